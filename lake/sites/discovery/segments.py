"""How the segments table cuts a long file into tasks."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from kinelake.lake.base.errors import InputError
from kinelake.lake.sites import names
from kinelake.lake.sites.fields import Fields, Value, number
from kinelake.lake.sites.tables import Known, SiteRow, SiteTable, key


class Segment(NamedTuple):
    suffix: str
    """What the recording's name gains."""
    cells: Fields


class Cutter:
    """A row's `task` is what the segment becomes. It also chooses the file, where files of several tasks fit."""

    def __init__(self, table: SiteTable) -> None:
        self.table = table
        self._tasks: dict[int, set[frozenset[str]]] = defaultdict(set)
        """By the identity of a row, the tasks of the files that fit it, each in all its spellings."""

    def register(self, known: Known) -> None:
        for row in self._fitting(known) if "task" in known else ():
            self._tasks[id(row.cells)].add(frozenset(known["task"]))

    def segments(self, known: Known, path: str) -> Iterator[Segment]:
        """In the table's order, so that a row added at the end renames no other."""
        seen: Counter[str] = Counter()
        for row in (row for row in self._fitting(known) if self._is_for(row, known, path)):
            cells = {field: value for field, value in row.cells.items() if field not in (*row.keys, "recording")}
            name = "_".join(cells[field].text for field in ("task", "trial", "segment") if field in cells) or "segment"
            seen[names.fold(name)] += 1
            count = seen[names.fold(name)]
            yield Segment(name if count == 1 else f"{name}_{count}", cells)

    def _fitting(self, known: Known) -> list[SiteRow]:
        return self.table.matching({field: known[field] for field in known if field != "task"})

    def _is_for(self, row: SiteRow, known: Known, path: str) -> bool:
        tasks = self._tasks[id(row.cells)]
        if len(tasks) < 2 or "task" not in row.cells:
            return True
        task = key("task", row.cells["task"].text)
        if not any(task in spellings for spellings in tasks):
            raise InputError(
                f'{self.table.file}: the row for "{row.cells["task"].text}" fits {path} and a file of another task. '
                "Say which it cuts, in a column recording.",
                "bad_field",
            )
        return task in known.get("task", ())


def window_s(cells: Fields, recording: str, table: str) -> tuple[float, float]:
    start_s, end_s = (number(cells.get(field, Value("", f"{table}, {field}"))) for field in ("start_s", "end_s"))
    if not 0 <= start_s < end_s:
        raise InputError(f"{table}: {recording} runs from {start_s:g} to {end_s:g} s. Correct its row.", "bad_field")
    return start_s, end_s

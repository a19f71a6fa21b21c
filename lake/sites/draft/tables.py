"""Finding the lab's own tables among a folder's files, and what their columns give."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import PurePosixPath

from kinelake.lake import formats
from kinelake.lake.base.errors import InputError
from kinelake.lake.formats import Rows
from kinelake.lake.sites import names
from kinelake.lake.sites.draft.files import Folder
from kinelake.lake.sites.draft.lines import line
from kinelake.lake.sites.tables import field_of

_TABLE_BYTES = 2**20
_HEADINGS = {
    "subject": r"(subject|subj|participant|patient|person)(_?(id|code|no|number))?|id|code",
    "visit": r"session|visit_\w+",
    "mass_kg": r"(body_?)?(mass|weight)(_?kg)?|poids\w*|gewicht\w*",
    "height_m": r"height|stature",
    "rate_hz": r"\w*(rate|freq)\w*",
    "serial": r"serial\w*|(sensor|device)(_id)?",
    "placement": r"location|position|place",
}

Tables = dict[str, tuple[Rows, dict[str, str]]]
"""By section: the table, and by field the column that seems to give it."""


def find_tables(folder: Folder) -> Tables:
    """A lab's table stands alone: no other file's name differs from its own only in digits or folders."""
    shapes = defaultdict(list)
    for file in folder.data_files():
        shapes[re.sub(r"\d+", "", file.path.rpartition("/")[2])].append(file)
    alone = [same[0] for same in shapes.values() if len(same) == 1 and same[0].size < _TABLE_BYTES]
    tables: Tables = {}
    for file in sorted(alone, key=lambda file: (file.path.count("/"), file.size))[:30]:
        with suppress(InputError, OSError):
            rows = formats.read_rows(folder.bytes_of(file.path), file.path)
            columns = _fields_in(rows)
            if section := _section(columns):
                tables.setdefault(section, (rows, columns))
    return tables


def _fields_in(rows: Rows) -> dict[str, str]:
    columns = {field_of(heading): heading for heading in rows.columns}
    for name, pattern in _HEADINGS.items():
        fitting = [word for word in columns if re.fullmatch(pattern, word)]
        if fitting and name not in columns:
            heading = columns.pop(fitting[0])
            if name == "height_m":
                digits = max((len(found[0]) for row in rows if (found := re.match(r"\d+", row[heading]))), default=1)
                name = {2: "height_in", 3: "height_cm", 4: "height_mm"}.get(digits, name)
            columns[name] = heading
    return columns


def _section(columns: dict[str, str]) -> str | None:
    has = set(columns)
    if any(re.search(r"time|acc|gyr", word) for word in has) and not has & {"serial", *names.MEASURES["mass"]}:
        return None
    for section, needed in (("devices", {"serial", "placement"}), ("segments", {"start_s", "end_s", "task"})):
        if needed <= has:
            return section
    if "reason" in has and has & set(names.KEYS):
        return "overrides"
    if has & {"recording", "trial", "task"}:
        return "trials"
    return "subjects" if "subject" in has else None


def listed(tables: Tables, field: str) -> set[str]:
    """The values that any table has for a field."""
    return {names.tidy(row[found[field]]) for rows, found in tables.values() if field in found for row in rows} - {""}


def gives(tables: Tables, quantity: str) -> bool:
    """Whether any table has a column of `mass` or `length`."""
    return any(columns.keys() & names.MEASURES[quantity] for _, columns in tables.values())


def table_lines(tables: Tables, paths: Sequence[str], *, many_trials: bool, files_give_mass: bool) -> Iterator[str]:
    """A section for each table that was found, and for each that has yet to be written."""
    stems = {names.fold(PurePosixPath(path).stem) for path in paths}
    for section, (rows, found) in tables.items():
        columns = {name: heading for name, heading in found.items() if field_of(heading) != name}
        if "trial" in found and any(names.fold(row[found["trial"]]) in stems for row in rows):
            columns["recording"] = found["trial"]
        if section == "subjects":
            columns = {
                name: heading for name, heading in columns.items() if name not in ("rate_hz", "serial", "placement")
            }
        yield from ("", f"[{section}]", line("file", rows.name, ""))
        if columns:
            yield line("columns", columns, "from the headings")
        person = [heading for name, heading in found.items() if name in names.BODY_FIELDS]
        if section == "trials" and person and "subject" not in found and "subjects" not in tables:
            yield line("person", person, "rows that agree in these are one person")
    if not (gives(tables, "mass") or files_give_mass):
        yield from ["# No column seems to give mass_kg."] if "subjects" in tables else _to_write("subjects", "mass_kg")
    if many_trials and "trials" not in tables:
        yield from _to_write("trials", "trial")


def _to_write(section: str, column: str) -> tuple[str, ...]:
    why = f"write this table, with the columns subject and {column}"
    return "", f"[{section}]", line("file", f"{section}.csv", why)

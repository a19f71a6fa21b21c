"""The figures in docs/performance.md. Rows are written one at a time, and each stays under the machine it ran on."""

from collections.abc import Sequence
from pathlib import Path

from benchmarks.figures import COLUMNS, Figure, line

PAGE = Path(__file__).parents[1] / "docs/performance.md"
_START, _END = "<!-- figures -->\n", "<!-- /figures -->"


def with_row(page: str, rows: Sequence[str], name: str, figures: Sequence[Figure], machine: str) -> str:
    """The page with that row's lines replaced. `rows` gives the order, and the lines of any other row are dropped."""
    start, end = page.index(_START) + len(_START), page.index(_END)
    kept = [(where, row, text) for where, row, text in _lines(page[start:end]) if row in rows and row != name]
    new = [(machine, name, line(f"`{name}`", *figure.cells)) for figure in figures]
    tables: dict[str, list[str]] = {}
    for where, _, text in sorted(kept + new, key=lambda each: rows.index(each[1])):
        tables.setdefault(where, [where, "", line(*COLUMNS), line(*COLUMNS.values())]).append(text)
    return page[:start] + "\n".join("\n".join(table) + "\n" for table in tables.values()) + page[end:]


def _lines(tables: str) -> list[tuple[str, str, str]]:
    """Each line of figures, after its machine and its row's name."""
    found, machine = [], ""
    for text in tables.splitlines():
        if text.startswith("| `"):
            found.append((machine, text.split("`")[1], text))
        elif text and not text.startswith("|"):
            machine = text
    return found

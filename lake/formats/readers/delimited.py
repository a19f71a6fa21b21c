"""Any table of delimited text, with or without column names, a row of units, and titles above them."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from kinelake.lake.base import units
from kinelake.lake.formats.document import Block, Channel
from kinelake.lake.formats.text.channels import padded
from kinelake.lake.formats.text.headings import spelling, understand
from kinelake.lake.formats.text.lines import BLANKS, Text, distinct
from kinelake.lake.formats.text.notation import is_missing, is_word, means_number
from kinelake.lake.formats.text.table import read_columns

_FILLED = re.compile(r'[^\s,;|"]')


def recognises(text: Text) -> bool:
    return True


def read(text: Text) -> list[Block]:
    header, start = _layout(text)
    stated_units: list[str] = []
    if header is None:
        width = max(len(text.cells(line)) for line in range(start, len(text.lines)))
        names = [""] * width
    else:
        names = list(text.cells(header))
        # NumPy and MATLAB write the names as a comment.
        if text.delimiter == BLANKS and names[0] in ("#", "%", "//"):
            del names[0]
        names[:1] = [name.lstrip("#%/ ") or name for name in names[:1]]
        if _is_units(text.cells(start)):
            stated_units, start = ["" if is_missing(cell) else cell for cell in text.cells(start)], start + 1
    labels = distinct([name or str(i) for i, name in enumerate(names, 1)])
    columns = read_columns(text, start, labels)
    facts: dict[str, str | float] = {**text.facts(start if header is None else header)}
    facts |= {label: column.word for label, column in zip(labels, columns, strict=True) if column.word}
    channels = [
        Channel(label, column.values, column.unit or (None if label.endswith((")", "]")) else spelling(unit)))
        for label, column, unit in zip(labels, columns, padded(stated_units, len(labels)), strict=True)
    ]
    return understand(channels, facts)


def _layout(text: Text) -> tuple[int | None, int]:
    """The line of the column names, if any, and the first line under them."""
    stated = text.options.header
    if not isinstance(stated, bool | None):
        if not text.cells(stated - 1):
            raise text.error(f"header = {stated}, but that line holds no column names. Lines count from 1.")
        return stated - 1, text.below(stated - 1)
    filled = [line for line, content in enumerate(text.lines) if _FILLED.search(content)]
    numeric = _numeric_columns([text.cells(line) for line in filled[-7:]])
    start = next((line for line in filled if numeric and _is_first_row(text, line, numeric)), None)
    if start is None:
        raise text.error("no rows of numbers were found. If it is a table of samples, set its delimiter and header.")
    if stated is False:
        return None, start
    above = [line for line in filled if line < start and _could_name(text.cells(line), numeric)]
    if len(above) > 1 and _is_units(text.cells(above[-1])):
        above.pop()
    if len(above) > 1 and above[-1] == text.above(start) and _counts_numbers(text.cells(above[-1])):
        return above[-2], above[-1]  # A first row with a bad cell, which must be reported rather than taken for names.
    if above:
        return above[-1], text.below(above[-1])
    if stated or _numbers_the_columns(text.cells(start), text.cells(text.below(start))):
        return start, text.below(start)
    return None, start


def _numeric_columns(rows: Sequence[Sequence[str]]) -> list[int]:
    rows = [row for row in rows if any(map(means_number, row))][-3:]
    columns = zip_longest(*rows, fillvalue="")
    return [i for i, cells in enumerate(columns) if sum(map(means_number, cells)) > sum(map(is_word, cells))]


def _is_first_row(text: Text, line: int, numeric: Sequence[int]) -> bool:
    cells = _pick(text.cells(line), numeric)
    numbers = sum(map(means_number, cells))
    if not numbers or is_word(cells[0]) or numbers < sum(map(is_word, cells)) or text.lines[line].startswith("#"):
        return False
    # A title may be a lone number, such as a year or a rate. Then the names are still to come.
    following = (_pick(text.cells(later), numeric) for later in range(line + 1, line + 6))
    return 2 * numbers > len(cells) or not any(all(map(is_word, later)) for later in following)


def _pick(cells: Sequence[str], columns: Sequence[int]) -> list[str]:
    return [cells[i] if i < len(cells) else "" for i in columns]


def _could_name(cells: Sequence[str], numeric: Sequence[int]) -> bool:
    """A title has fewer cells than the table. Names that are one short are still names, and the rows will show it."""
    return 2 * sum(map(bool, _pick(cells, numeric))) > len(numeric) or (_is_units(cells) and len(cells) > 1)


def _is_units(cells: Sequence[str]) -> bool:
    stated = [cell for cell in cells if not is_missing(cell)]
    known = sum(units.canonical(cell) is not None or cell[0] + cell[-1] in ("[]", "()") for cell in stated)
    return known > 0 and 2 * known >= len(stated) and not any(map(means_number, stated))


def _counts_numbers(cells: Sequence[str]) -> bool:
    return 2 * sum(map(means_number, cells)) >= len(cells) and not _numbers_the_columns(cells[1:], ["."])


def _numbers_the_columns(cells: Sequence[str], next_row: Sequence[str]) -> bool:
    """pandas heads unnamed columns 0, 1, 2."""
    names = [cell for cell in cells if cell]
    counting = any(names == [str(i) for i in range(first, first + len(names))] for first in (0, 1))
    return counting and len(names) > 2 and not all(cell.lstrip("-").isdigit() for cell in next_row)

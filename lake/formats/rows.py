"""The small tables that labs keep, such as subjects and trials. Every cell stays text."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from kinelake.lake.formats.binary.compression import unpacked
from kinelake.lake.formats.document import DEFAULT_OPTIONS, ReadOptions
from kinelake.lake.formats.readers import excel
from kinelake.lake.formats.text.lines import BLANKS, Text, distinct, split
from kinelake.lake.formats.text.notation import Notation, is_number

_Line = tuple[int, list[str]]
_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\u200e\u200f\u2060"))


@dataclass(frozen=True)
class Row:
    line: int
    """In the file or sheet, from 1."""
    cells: Mapping[str, str]
    """By column name, trimmed; an empty cell is ""."""

    def __getitem__(self, column: str) -> str:
        return self.cells[column]


@dataclass(frozen=True)
class Rows:
    name: str
    columns: tuple[str, ...]
    rows: tuple[Row, ...]
    notation: Notation

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)


def read_rows(data: bytes, name: str, options: ReadOptions = DEFAULT_OPTIONS) -> Rows:
    """A table of text or Excel, without its titles, comments and empty rows."""
    data = unpacked(data, name)
    workbook = excel.recognises(data)
    text = excel.as_text(data, name, options) if workbook else Text.of(data, name, options)
    delimiter = text.options.delimiter or _delimiter(text)
    lines = _lines(text, delimiter)
    names, body = _header(text, lines)
    body = [(number, cells) for number, cells in body if any(cells[: len(names)])]
    for number, cells in body:
        # A cell that a stray delimiter pushed out touches the table. One further right is a note in the margin.
        if any(cells[len(names) : len(names) + 1]) and not workbook:
            problem = f"the row has {len(cells)} cells, but the header has {len(names)}."
            raise text.error(f'{problem} Name every column, and quote cells that hold "{delimiter}".', number - 1)
    used = [i for i, column in enumerate(names) if column or any(any(cells[i : i + 1]) for _, cells in body)]
    columns = tuple(distinct([names[i] or str(i + 1) for i in used]))
    rows = tuple(
        Row(number, {column: cells[i] if i < len(cells) else "" for column, i in zip(columns, used, strict=True)})
        for number, cells in body
        if cells != names  # Tables that were pasted together repeat their header.
    )
    usual = "." if workbook or delimiter == "," else None
    notation = Notation.of((cell for row in rows for cell in row.cells.values()), options.decimal, usual)
    if workbook and not options.decimal:
        notation = Notation(".")  # Numeric cells arrive with a point, whatever was typed into those of text.
    return Rows(name, columns, rows, notation)


def _delimiter(text: Text) -> str:
    """The one that gives the most lines the same number of cells, which decimal commas under a header do not."""
    lines = [line for line in text.lines if line.strip(" \t,;|")]

    def agreement(delimiter: str) -> int:
        rows = [split(line, delimiter) for line in lines]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return sum(widths.values()) + max(widths.values(), default=0)

    best = max("\t;|,", key=agreement)
    if agreement(best) > len(lines):
        return best
    return BLANKS if agreement(BLANKS) == 2 * len(lines) > 2 else best if agreement(best) else ","


def _lines(text: Text, delimiter: str) -> list[_Line]:
    content = unicodedata.normalize("NFC", text.data.decode()).translate(_INVISIBLE)
    if delimiter == BLANKS:
        found = [(number, split(line, BLANKS)) for number, line in enumerate(content.split("\n"), 1)]
    else:
        found, number = [], 1
        reader = csv.reader(io.StringIO(content, newline=None), delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                found.append((number, cells))
                number = reader.line_num + 1
        except csv.Error as error:
            raise text.error(f"the row cannot be read ({error}). Check its quotes.", number - 1) from None
        if found and content.count('"') % 2 and any("\n" in cell for cell in found[-1][1]):
            raise text.error("a quote is opened and never closed. Close or remove it.", found[-1][0] - 1)
    lines = [(number, [_unwrapped(cell.strip()) for cell in cells]) for number, cells in found]
    for _, cells in lines:
        while cells and not cells[-1]:
            cells.pop()
    return [(number, cells) for number, cells in lines if cells and not _is_note(cells)]


def _unwrapped(cell: str) -> str:
    """`="007"` is how a CSV file keeps Excel from dropping the zeros."""
    return cell[2:-1] if re.fullmatch(r'="[^"]*"', cell) else cell


def _is_note(cells: Sequence[str]) -> bool:
    return cells[0].lower().startswith("sep=") or (len(cells) == 1 and cells[0].startswith(("# ", "//", "```")))


def _header(text: Text, lines: Sequence[_Line]) -> tuple[list[str], Sequence[_Line]]:
    stated = text.options.header
    if not lines:
        raise text.error("the table is empty. It needs a row of column names, and rows under it.")
    if stated is False:
        return [""] * max(len(cells) for _, cells in lines), lines
    if stated is None or stated is True:
        at = _names_line(lines)
    elif (at := next((i for i, (number, _) in enumerate(lines) if number == stated), -1)) < 0:
        raise text.error(f"header = {stated}, but that line holds no column names. Lines count from 1.")
    return lines[at][1], lines[at + 1 :]


def _names_line(lines: Sequence[_Line]) -> int:
    """The first line that spans most of the table. Titles are narrower, or end in a colon."""
    widths = [sum(map(bool, cells)) for _, cells in lines]
    least = max(max(widths) // 2 + 1, min(max(widths), 2))
    spanning = [i for i, width in enumerate(widths) if width >= least and not lines[i][1][0].endswith(":")]
    first = spanning[0] if spanning else 0
    # A title such as "Site, Geneva" spans a narrow table too, but then a wider line of words follows it.
    for i in spanning[1:3]:
        if widths[i] > widths[first] and not any(map(is_number, lines[i][1])):
            return i
    return first

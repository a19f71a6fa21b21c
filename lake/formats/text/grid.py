"""The rows under a header, made into a rectangle. A row that may have lost or gained a cell is refused."""

import csv
import io
import re
from array import array
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, pairwise

import numpy as np

from kinelake.lake.formats.text.lines import BLANKS, Text, split
from kinelake.lake.formats.text.notation import is_number, means_number

_CHUNK_BYTES = 1 << 18
"""NumPy counts bytes several times as fast as `bytes.count`, in chunks that stay in the processor's cache."""
_MARKER_CELLS = 3
_SHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?]|##+[,;\t])")
_Row = tuple[int, list[str]]
"""The line, and its cells."""


@dataclass(frozen=True, eq=False)
class Grid:
    data: bytes
    start: int
    """The byte of `data` at which the rows begin."""
    delimiter: str
    width: int
    lines: Sequence[int]
    """The line of the text that each row comes from."""


def as_written(text: Text, start: int) -> Grid | None:
    """The rows in place, if they have as many delimiters in all as the first of them promises.

    A short row can then hide only behind a long one, which the parser refuses unless it is the last.
    """
    first, stop = text.offsets[start], len(text.data)
    while stop > first and text.data[stop - 1] in b"\r\n":
        stop -= 1
    if text.delimiter == BLANKS or not _plainly_quoted(text, first):
        return None
    width = text.lines[start].count(text.delimiter) + 1
    body = np.frombuffer(text.data, np.uint8)[first:stop]
    rows, delimiters = 1, 0
    for at in range(0, len(body), _CHUNK_BYTES):
        chunk = body[at : at + _CHUNK_BYTES]
        rows += int(np.count_nonzero(chunk == ord("\n")))
        delimiters += int(np.count_nonzero(chunk == ord(text.delimiter)))
    last = text.data[text.data.rfind(b"\n", 0, stop) + 1 : stop].decode()
    ends = {len(split(line, text.delimiter)) for line in (text.lines[start], last)}
    if delimiters != rows * (width - 1) or ends != {width}:
        return None
    return Grid(text.data, first, text.delimiter, width, range(start, start + rows))


def tidied(text: Text, start: int, width: int, optional: Collection[int]) -> Grid:
    """The rows without blank lines, comments and closing notes. A row may leave out `optional` columns at its end."""
    delimiter = "\t" if text.delimiter == BLANKS else text.delimiter
    needed = max((i + 1 for i in range(width) if i not in optional), default=0)
    # The empty first line keeps Polars from taking rows that begin like a compressed file for one.
    out, kept = io.TextIOWrapper(io.BytesIO(), "utf-8", newline=""), array("q")
    writer = csv.writer(out, delimiter=delimiter, lineterminator="\n")
    writer.writerow([])
    for index, cells in _checked(text, _rows(text, start, width), width, needed):
        writer.writerow(cells[:width] + [""] * (width - len(cells)))
        kept.append(index)
    return Grid(out.detach().getvalue(), 1, delimiter, width, kept)


def _rows(text: Text, start: int, width: int) -> Iterator[_Row]:
    lines = islice(io.BytesIO(text.data), start, text.data.count(b"\n", 0, _last_row_end(text, start)) + 1)
    for index, line in enumerate(map(bytes.decode, lines), start):
        # Not every # begins a comment: #N/A and #DIV/0! are cells.
        if not line.strip() or (line.startswith(("#", "//")) and not _SHEET_ERROR.match(line)):
            continue
        cells = split(line.rstrip("\n"), text.delimiter)
        if any(map(is_number, cells[width:])):
            raise text.error(_wrong_count(len(cells), width), index)
        yield index, cells


def _checked(text: Text, rows: Iterator[_Row], width: int, needed: int) -> Iterator[_Row]:
    """Some programs leave out the empty cells at the end of a run of rows. One short row alone has lost something."""
    before: list[str] = []
    end: _Row = (0, [])
    for (index, cells), (_, after) in pairwise(chain(rows, [end])):
        if any(cells) and (text.delimiter == BLANKS or len(cells) not in (len(before), len(after))):
            if len(cells) < needed:
                raise text.error(_too_short(cells, width, last=not after), index)
            # Where all columns are optional, some may end for good, and a frame may lack its last markers.
            for other in (before, after) if needed else (after,):
                lost = _numbers(other) - _numbers(cells) if len(cells) < len(other) else 0
                if lost > 0 and (needed or lost % _MARKER_CELLS):
                    cause = f"the row has {len(cells)} cells, but the one beside it has {len(other)}. Mend the row."
                    raise text.error(cause, index)
        yield index, cells
        before = cells


def _numbers(cells: list[str]) -> int:
    return sum(map(means_number, cells))


def _plainly_quoted(text: Text, first: int) -> bool:
    """Polars panics at a quote that is never closed, and a delimiter in quotes would make up for a short row's."""
    plain = re.compile(rb'(?:[^"]*+"[^"\n%s]*+")*+[^"]*+' % re.escape(text.delimiter.encode()))
    return text.data.find(b'"', first) < 0 or bool(plain.fullmatch(text.data, first))


def _last_row_end(text: Text, start: int) -> int:
    """After the last line with a number in it, only notes follow."""
    end = len(text.data)
    while end > text.offsets[start]:
        begin = text.data.rfind(b"\n", 0, end) + 1
        if any(is_number(cell) or cell[:1].isdigit() for cell in split(text.data[begin:end].decode(), text.delimiter)):
            break
        end = begin - 1
    return end


def _wrong_count(cells: int, width: int) -> str:
    return f"the row has {cells} cells, but the table has {width} columns. Mend the row, or set the delimiter."


def _too_short(cells: list[str], width: int, last: bool) -> str:
    if any(cell.endswith('"') for cell in cells):
        return "a cell in quotes seems to go on from the line above. Take the line break out of it."
    if last:
        return "the file ends in the middle of a row, or in a note with a number. Copy it again, or delete this line."
    return _wrong_count(len(cells), width)

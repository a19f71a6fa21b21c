"""A text file as every text reader sees it: its first lines as cells, and the rest as untouched bytes."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

from kinelake.lake.base.errors import InputError
from kinelake.lake.base.limits import check_channels
from kinelake.lake.formats.document import ReadOptions
from kinelake.lake.formats.text.encoding import to_utf8
from kinelake.lake.formats.text.notation import Notation, is_number

HEAD_LINES = 120
BLANKS = " "
"""The delimiter that stands for any run of spaces and tabs."""

_QUOTED = re.compile(r'"[^"]*"')
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_NUMERIC = b"0123456789+-.,;|eE \t\r\n"
_HARD_SPACE = "\N{NO-BREAK SPACE}".encode()
_DIGITS = str.maketrans("", "", "0123456789")


@dataclass(frozen=True, eq=False)
class Text:
    """Lines are indexed from 0, and reported as an editor numbers them."""

    name: str
    data: bytes
    options: ReadOptions
    first_line: int = 1
    sidecars: Mapping[str, bytes] = field(default_factory=dict)
    """The files beside it that describe it, by path."""
    date_format: str | None = None
    """For `strptime`, where the file states how it writes dates that do not begin with the year."""
    _cells: dict[int, list[str]] = field(default_factory=dict, init=False, repr=False)

    @staticmethod
    def of(data: bytes, name: str, options: ReadOptions) -> "Text":
        if options.decimal not in (None, ".", ","):
            raise InputError(f'{name}: decimal must be "." or ",".')
        delimiter = options.delimiter
        if delimiter is not None and not (len(delimiter) == 1 and delimiter.isascii() and delimiter not in '"\r\n'):
            raise InputError(f'{name}: delimiter must be one character, such as "," or "\\t".')
        text = Text(name, to_utf8(data, name, options.encoding).replace(_HARD_SPACE, b" "), options)
        if not re.search(rb"[^\s,;]", text.data):
            raise text.error("the file is empty. Export or copy it again.")
        return text

    def part(self, start: int, end: int | None = None) -> "Text":
        """The lines between two byte offsets."""
        return replace(self, data=self.data[start:end], first_line=self.first_line + self.data.count(b"\n", 0, start))

    def sidecar(self, ending: str) -> tuple[str, bytes] | None:
        """The path and the bytes of the file beside it whose name ends so."""
        return next((found for found in self.sidecars.items() if found[0].endswith(ending)), None)

    def split_by(self, delimiter: str) -> "Text":
        return replace(self, options=replace(self.options, delimiter=delimiter))

    @cached_property
    def offsets(self) -> list[int]:
        """Where each of the first lines starts, and where the last of them ends."""
        found = [0]
        while len(found) <= HEAD_LINES and found[-1] < len(self.data):
            found.append(self.data.find(b"\n", found[-1]) + 1 or len(self.data))
        return found

    @cached_property
    def lines(self) -> list[str]:
        """The first lines. A `sep=` line, which is a note to Excel, reads as empty."""
        lines = [line.rstrip("\r") for line in self.data[: self.offsets[-1]].decode().split("\n")]
        return ["" if _SEP_LINE.fullmatch(line) else line for line in lines[: len(self.offsets) - 1]]

    @property
    def ends_a_line(self) -> bool:
        """A copy that broke off almost never does."""
        return self.data[-1:] == b"\n"

    @cached_property
    def _worded(self) -> list[int]:
        """The first lines but for those of numbers alone, which are most of them, and long."""
        spans = enumerate(pairwise(self.offsets))
        return [line for line, (start, end) in spans if self.data[start:end].translate(None, _NUMERIC)]

    @cached_property
    def delimiter(self) -> str:
        return self.options.delimiter or _sniff(self.lines)

    def cells(self, line: int) -> list[str]:
        """A line's cells, without the empty ones at its end; none for a line that is not there."""
        if line not in self._cells:
            cells = split(self.lines[line], self.delimiter) if 0 <= line < len(self.lines) else []
            while cells and not cells[-1]:
                cells.pop()
            check_channels(self.name, len(cells))
            self._cells[line] = cells
        return self._cells[line]

    def find(self, pattern: str, start: int = 0, stop: int = HEAD_LINES) -> int | None:
        """The first line of words that begins with `pattern`, whatever its case, quotes and indent."""
        begins = re.compile(rf"[\s\",;|]*+(?:{pattern})", re.IGNORECASE)
        return next((i for i in self._worded if start <= i < stop and begins.match(self.lines[i])), None)

    def require(self, pattern: str, what: str, start: int = 0) -> int:
        line = self.find(pattern, start)
        if line is None:
            raise self.error(f"{what} is missing. Export the file again, and leave its header as it is.")
        return line

    def below(self, line: int) -> int:
        """The next line that is not empty."""
        return next((i for i in range(line + 1, len(self.lines)) if self.cells(i)), len(self.lines))

    def above(self, line: int) -> int:
        """The previous line that is not empty, or -1."""
        return next((i for i in reversed(range(line)) if self.cells(i)), -1)

    def facts(self, stop: int) -> dict[str, str]:
        """The `key: value`, `key=value` and two-cell entries above a line."""
        found = {}
        for line in range(stop):
            first, *rest = self.cells(line) or [""]
            key, *value = re.split("[:=]", first.lstrip("#/% "), maxsplit=1)
            if key.strip() and (entry := " ".join([*value, *rest]).strip()):
                found[key.strip()] = entry
        return found

    def check_rows(self, found: int, stated: float | None) -> None:
        """Writers miscount by one, so only more than that shows that the file was cut."""
        if stated and found < stated - 1:
            raise self.error(
                f"the header states {stated:.0f} rows, but the file holds {found}. "
                "Copy it again, or correct the header if it was shortened on purpose."
            )

    def error(self, problem: str, line: int | None = None) -> InputError:
        place = "" if line is None else f", line {self.first_line + line}"
        return InputError(f"{self.name}{place}: {problem}")


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == BLANKS:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    if '"' in line:
        try:
            return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
        except csv.Error:
            pass
    return [cell.strip() for cell in line.split(delimiter)]


def entry(facts: dict[str, str], pattern: str) -> str | None:
    """The value of the first header entry whose key matches, whatever its case."""
    return next((value for key, value in facts.items() if re.fullmatch(pattern, key, re.IGNORECASE)), None)


def leading_number(text: str | None) -> float | None:
    """The number that a header entry such as `100,0Hz` begins with."""
    match = re.match(r"\s*([+-]?\d+(?:[.,]\d+)?(?:[eE][+-]?0?\d{1,2})?)", text or "", re.ASCII)
    return float(match[1].replace(",", ".")) if match else None


def notation_in(text: Text, cells: Iterable[str]) -> Notation:
    # Whoever separates cells by commas writes decimal points.
    return Notation.of(cells, text.options.decimal, "." if text.delimiter in (",", BLANKS) else None)


def distinct(names: Sequence[str]) -> list[str]:
    """Repeated names become `Fz#1`, `Fz#2`, so that asking for `Fz` fails rather than picks one."""
    total, seen = Counter(names), Counter[str]()
    result = []
    for name in names:
        seen[name] += 1
        result.append(name if total[name] == 1 else f"{name}#{seen[name]}")
    return result


def _sniff(lines: Sequence[str]) -> str:
    """Judged by the rows of numbers, since titles and notes hold every kind of punctuation."""
    filled = [line[:200] if _QUOTED.fullmatch(line) else _QUOTED.sub("0", line[:200]) for line in lines if line.strip()]
    filled = [line.rstrip(",.+-eE") if len(line) == 200 else line for line in filled]  # Cut inside a number.
    last = filled[-15:]
    rows = [row for row in last if sum(map(str.isalpha, row)) < len(row) - len(row.translate(_DIGITS))] or last
    for delimiter in "\t;|":
        if 2 * sum(delimiter in row.strip(" ").rstrip("\t") for row in rows) > len(rows):
            return delimiter
    spaced = sum(len(cells := row.split()) > 1 and all(map(is_number, cells)) for row in rows)
    if 2 * spaced > len(rows) and spaced > sum(all(map(is_number, split(row, ","))) for row in rows if "," in row):
        return BLANKS
    if any("\t" in row for row in rows) and not any("," in line for line in filled[:1]):
        return "\t"
    if "," not in "".join(rows) and 2 * sum(" " in row.strip() for row in rows) > len(rows):
        return BLANKS
    # One name above rows such as 9,81: a single column with decimal commas.
    if filled and "," not in filled[0] and not is_number(filled[0]) and all(map(is_number, filled[1:])):
        return ";"
    return ","

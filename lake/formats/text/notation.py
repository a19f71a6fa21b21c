"""Numbers as people write them: either decimal mark, grouped digits, and the many words for a missing value."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

# Windows programs pad these with zeros, to the number of decimals that they print.
_WINDOWS_NANS = [f"1.#{word}{'0' * zeros}" for word in ("qnan", "ind", "inf") for zeros in range(13)]
MISSING = frozenset(
    {"", "-", "--", "–", "—", ".", "na", "n/a", "n.a.", "#n/a", "#nv", "null", "none", "\\n", "<na>"}
    | {sign + word for sign in ("", "+", "-") for word in ("nan", "nan(ind)", "inf", "infinity", *_WINDOWS_NANS)}
)

_PLAIN = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’\xa0\u202f\u2009])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_MARRED = re.compile(
    r"[(<>~]?[+-]?\d*[.,]\d+(?:[eE][+-]?\d+)?(?:[)%-]| ?[^\W\d_][\w/^]{0,6})?|\(\d+\)|\d+-|\d+ [a-zA-Z]"
)
_OTHER_MARK = {".": ",", ",": "."}


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or _PLAIN.fullmatch(cell := _bare(cell)) or _GROUPED.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def means_number(cell: str) -> bool:
    """Also (0.5), 0.5- and 0.5 kg. They are refused, where a column of words would be passed over."""
    return is_number(cell) or bool(_MARRED.fullmatch(cell))


def is_word(cell: str) -> bool:
    return not means_number(cell) and not is_missing(cell)


@dataclass(frozen=True)
class Notation:
    """How one table writes its numbers. It matters only for a cell such as 1,234, which can be read in two ways."""

    decimal: str | None = None
    groups: bool = False
    """Whether the other mark is known to set off thousands."""

    @staticmethod
    def of(cells: Iterable[str], stated: str | None = None, usual: str | None = None) -> "Notation":
        """From the cells that can be read in one way only; `usual` is the mark to assume if there are none."""
        if stated:
            return Notation(stated, groups=True)
        marks, groups = set[str](), False
        for cell in map(_bare, cells):
            if _EITHER.fullmatch(cell):
                continue
            if _PLAIN.fullmatch(cell):
                marks.update(mark for mark in ".," if mark in cell)
            elif grouped := _GROUPED.fullmatch(cell):
                groups |= grouped[1] in _OTHER_MARK
                marks.update(_OTHER_MARK.get(grouped[1]) or (mark for mark in ".," if mark in cell))
        if len(marks) == 1:
            return Notation(marks.pop(), groups)
        return Notation(None if marks else usual)

    def parse(self, cell: str) -> float:
        """NaN for a missing value. Raises `ValueError`, with the cause and the remedy, if it is no sure number."""
        text = _bare(cell)
        if is_missing(text):
            return math.nan
        if (either := _EITHER.fullmatch(text)) and either[1] != self.decimal:
            whole = text.replace(either[1], "")
            if self.groups:
                return float(whole)
            raise ValueError(
                f'"{cell}" could be {text.replace(",", ".")} or {whole}. Set decimal = "." or decimal = ",".'
            )
        if not _PLAIN.fullmatch(text):
            if not (grouped := _GROUPED.fullmatch(text)):
                garbled = "" if cell.isascii() else ' If an editor shows it otherwise, set encoding = "utf-8".'
                raise ValueError(f'"{cell[:40]}" is not a number. Correct the cell, or empty it.{garbled}')
            text = text.replace(grouped[1], "")
        value = float(text.replace(",", "."))
        return value if math.isfinite(value) else math.nan


def _bare(cell: str) -> str:
    return cell.strip().replace("−", "-")

"""Users' text stays text when a spreadsheet opens our CSV."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_text(cell: str) -> str:
    """With an apostrophe before what a spreadsheet would run as a formula."""
    return f"'{cell}" if cell.startswith(_FORMULA_STARTS) else cell


def text_as_text(frame: "pl.DataFrame") -> "pl.DataFrame":
    """`as_text` for the header and every text column."""
    import polars as pl

    starts = "".join(f"\\x{ord(start):02x}" for start in _FORMULA_STARTS)
    return frame.with_columns(pl.col(pl.String).str.replace(f"^([{starts}])", "'$1")).rename(as_text)

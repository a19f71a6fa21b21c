"""Users' text stays text when a spreadsheet opens our CSV."""

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

FORMULA_START = r"^[=+\-@\t\r]"
"""A pattern that means the same to Python, Polars and DuckDB."""


def as_text(cell: str) -> str:
    """With an apostrophe before what a spreadsheet would run as a formula."""
    return f"'{cell}" if re.match(FORMULA_START, cell) else cell


def text_as_text(frame: "pl.DataFrame") -> "pl.DataFrame":
    """`as_text` for the header and every text column."""
    import polars as pl

    return frame.with_columns(pl.col(pl.String).str.replace(FORMULA_START, "'$0")).rename(as_text)

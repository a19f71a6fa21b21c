"""How a frame's rows become a table's cells."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from kinelake.lake.base.wording import MISSING, interval, number

Row = Mapping[str, Any]


class ReportColumn(NamedTuple):
    """One column of a table, as text."""

    header: str
    cells: tuple[str, ...]
    numeric: bool = True
    verbatim: bool = False


class Field(NamedTuple):
    """How to make a column from a frame's rows."""

    header: str
    cell: Callable[[Row], str]
    numeric: bool = True
    values: tuple[str, ...] = ()
    """The column that a download gives unrounded in place of the cells, or the two ends of an interval."""
    verbatim: bool = False
    """Whether it is text to be copied as it stands."""


def text(header: str, name: str) -> Field:
    return Field(header, lambda row: "" if row[name] is None else str(row[name]), numeric=False)


def figure(header: str, name: str, digits: int = 3) -> Field:
    return Field(header, lambda row: number(row[name], digits), values=(name,))


def bounds(header: str, low: str, high: str, digits: int = 3) -> Field:
    return Field(header, lambda row: interval(row[low], row[high], digits), values=(low, high))


def columns(rows: pl.DataFrame, fields: Iterable[Field]) -> tuple[ReportColumn, ...]:
    """Those with nothing to show are left out."""
    named = rows.to_dicts()
    made = (ReportColumn(f.header, tuple(map(f.cell, named)), f.numeric, f.verbatim) for f in fields)
    return tuple(column for column in made if set(column.cells) - {"", MISSING})


def breaks(rows: pl.DataFrame, keys: Sequence[str]) -> tuple[int, ...]:
    """Where the keys change, unless every block would be a single row."""
    values = rows.select(keys).rows()
    changes = tuple(i for i in range(1, len(values)) if values[i] != values[i - 1])
    return changes if len(changes) < len(values) - 1 else ()

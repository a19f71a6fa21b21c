"""The text-table core: the rows under a header, as columns of numbers.

The first rows only suggest a schema. Polars holds every row to it, and a table that does not fit is read again cell
by cell, which either makes sense of it or names the line at fault.
"""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest

import numpy as np
import polars as pl

from kinelake.lake.base.arrays import Array
from kinelake.lake.formats.conventions.clocks import DAY_S, unwrap
from kinelake.lake.formats.text.grid import Grid, as_written, tidied
from kinelake.lake.formats.text.lines import BLANKS, Text, notation_in
from kinelake.lake.formats.text.notation import MISSING, Notation, is_word, means_number

_SAMPLE_ROWS = 8
_TELLING = 200
_CLOCK_NAME = re.compile(r"time|stamp|count|frame|sample|packet|index|tick|^t(?![a-z])", re.IGNORECASE)
_FLOAT32_BELOW = 1e5
"""Larger values are clocks or counters more often than signals, and float32 would round their last digits."""
_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d[T _]\d\d:\d\d:\d\d")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d:\d\d([.,]\d+)?")
_NO_ROWS = "there are no rows of numbers under the header. Export the file again."
_PARSE_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)


@dataclass(frozen=True, eq=False)
class ParsedColumn:
    values: Array
    """NaN throughout for a column of words."""
    unit: str | None = None
    """Seconds, for a column of dates or times of day."""
    word: str | None = None
    """What a column of words says, if it says one thing only."""


def read_columns(text: Text, start: int, names: Sequence[str], *, ragged: bool = False) -> list[ParsedColumn]:
    start = text.below(start - 1)
    rows = list(islice(filter(None, map(text.cells, range(start, len(text.lines)))), _SAMPLE_ROWS))
    if not rows or not names:
        raise text.error(_NO_ROWS)
    sample = list(zip_longest(names, *rows, fillvalue=""))[: len(names)]
    numeric = {i for i, (_, *cells) in enumerate(sample) if _mostly_numbers(cells)}
    clocks = {i for i, (name, *cells) in enumerate(sample) if _CLOCK_NAME.search(name) or _rises(cells)}
    # Between blanks an empty cell leaves no trace, so nothing tells which columns a short row lacks.
    traced = text.delimiter != BLANKS
    optional = {i for i, name in enumerate(names) if ragged or not name or (traced and i not in numeric)}
    notation = notation_in(text, (cell for row in rows[:2] + rows[-1:] for cell in row))

    grid = as_written(text, start)
    frame = _parse(grid, notation, numeric, clocks) if grid and grid.width >= len(names) else None
    if grid is None or frame is None or any(frame[:, i].count() for i in range(len(names), frame.width)):
        grid = tidied(text, start, len(names), optional)
        frame = _parse(grid, notation, numeric, clocks, or_as_words=True) if grid.lines else None
    if frame is None:
        raise text.error("the rows from here on are not a table. Check their quotes and delimiters.", start)

    series = frame.get_columns()[: len(names)]
    if words := [column for column in series if column.dtype == pl.String and column.count()]:
        notation = notation_in(text, [*(cell for row in rows for cell in row), *_telling_cells(words)])
    columns, lines = [], grid.lines
    for i, column in enumerate(series):
        if column.dtype != pl.String:
            columns.append(ParsedColumn(column.to_numpy()))
            continue

        def refuse(row: int, problem: str, i: int = i) -> Exception:
            return text.error(f'in column "{names[i] or i + 1}", {problem}', lines[min(row, len(lines) - 1)])

        converted = _convert(column, notation, refuse, i in numeric, i in clocks, text.date_format)
        columns.append(converted)
    columns = _without_empty_rows(columns, timed=0 in clocks or any(map(_CLOCK_NAME.search, names)))
    if not len(columns[0].values):
        raise text.error(_NO_ROWS)
    return columns


def _mostly_numbers(cells: Sequence[str]) -> bool:
    numbers = sum(map(means_number, cells))
    return numbers == len(cells) or (numbers > 0 and numbers >= sum(map(is_word, cells)))


def _rises(cells: Sequence[str]) -> bool:
    try:
        values = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return False
    return values == sorted(values) and values[-1] > values[0]


def _parse(
    grid: Grid, notation: Notation, numeric: Collection[int], clocks: Collection[int], or_as_words: bool = False
) -> pl.DataFrame | None:
    def attempt(floats: Collection[int], exact: Collection[int] = ()) -> pl.DataFrame | None:
        kinds = {i: pl.Float64() if i in exact else pl.Float32() for i in floats}
        try:
            return pl.read_csv(
                grid.data,
                has_header=False,
                skip_lines=grid.data.count(b"\n", 0, grid.start),
                separator=grid.delimiter,
                schema={str(i): kinds.get(i, pl.String()) for i in range(grid.width)},
                decimal_comma=comma and bool(floats),
            ).head(len(grid.lines))
        except _PARSE_ERRORS:
            return None

    comma = notation.decimal == ","
    # Polars takes a point for a decimal mark even where commas are, so 1.234 must not reach it there.
    doubtful = notation.decimal != "." and grid.data.find(b".", grid.start) >= 0
    frame = None if doubtful or (comma and grid.delimiter == ",") else attempt(numeric, clocks)
    if frame is None:
        return attempt(()) if or_as_words else None
    large = {i for i, column in enumerate(frame) if column.dtype == pl.Float32 and _is_large(column.to_numpy())}
    return attempt(numeric, {*clocks, *large}) if large else frame


def _is_large(values: Array) -> bool:
    return bool(np.fmax.reduce(np.abs(values), initial=0) >= _FLOAT32_BELOW)


def _telling_cells(columns: Sequence[pl.Series]) -> list[str]:
    """A few cells that may show which mark is the decimal one."""
    patterns = (r"\.(\d{1,2}|\d{4,})$|(\b0|\d{4})\.", r",(\d{1,2}|\d{4,})$|(\b0|\d{4}),", r"[.,]\d{3}[.,]")

    def matches(pattern: str) -> Iterator[str]:
        for column in columns:
            yield from column.gather(column.str.contains(pattern).arg_true().head(_TELLING))

    return [cell for pattern in patterns for cell in islice(matches(pattern), _TELLING)]


def _convert(
    column: pl.Series,
    notation: Notation,
    refuse: Callable[[int, str], Exception],
    numeric: bool,
    clock: bool,
    dates: str | None,
) -> ParsedColumn:
    if not column.count():
        return ParsedColumn(np.full(len(column), np.nan, np.float32))
    cells = column.str.strip_chars()
    cells = cells.set(cells.str.to_lowercase().is_in(list(MISSING)).fill_null(False), None)
    filled = cells.drop_nulls()
    if len(filled) and (seconds := _seconds(cells, filled[0], dates)) is not None:
        if (bad := (seconds.is_null() & cells.is_not_null()).arg_true()).len():
            raise refuse(bad[0], f'"{cells[bad[0]][:40]}" is not a time like "{filled[0]}". Correct the cell.')
        times = seconds.to_numpy()
        return ParsedColumn(unwrap(times, DAY_S) if _TIME_OF_DAY.fullmatch(filled[0]) else times, "s")
    if not numeric and not _mostly_numbers(filled.gather_every(len(filled) // 200 + 1).to_list()):
        return ParsedColumn(np.full(len(cells), np.nan, np.float32), word=filled[0] if filled.n_unique() == 1 else None)

    easy = cells if notation.decimal == "." else cells.set(cells.str.contains(".", literal=True).fill_null(False), None)
    if notation.decimal == ",":
        easy = easy.str.replace(",", ".", literal=True)
    numbers = easy.cast(pl.Float64, strict=False)
    values = numbers.to_numpy(writable=True)
    hard = (numbers.is_null() & cells.is_not_null()).arg_true()
    for row, cell in zip(hard, cells.gather(hard), strict=True):
        try:
            values[row] = notation.parse(cell)
        except ValueError as problem:
            raise refuse(row, str(problem)) from None
    return ParsedColumn(values if clock or _is_large(values) else values.astype(np.float32))


def _seconds(cells: pl.Series, first: str, dates: str | None) -> pl.Series | None:
    """ISO dates as Unix time (UTC unless they name a zone), and times of day as seconds from midnight."""
    if _TIME_OF_DAY.fullmatch(first):
        return cells.str.replace(",", ".").str.to_time("%H:%M:%S%.f", strict=False).cast(pl.Int64) / 1e9
    if not _DATE.match(first):
        return _stated_dates(cells, dates) if dates else None
    if re.search(r"(:\d\d){2}:\d{3}$", first):  # A colon before the milliseconds.
        cells = cells.str.replace(r":(\d{3})$", ".$1")
    iso = cells.str.replace_many(["/", "T", "_", ",", "Z"], ["-", " ", " ", ".", "+00:00"])
    zone = "%#z" if re.search(r":\d\d[.,\d]* ?(Z|[+-]\d\d(:?\d\d)?)$", first) else ""
    return iso.str.to_datetime(f"%Y-%m-%d %H:%M:%S%.f{zone}", time_unit="us", strict=False).cast(pl.Int64) / 1e6


def _stated_dates(cells: pl.Series, dates: str) -> pl.Series | None:
    """None if the first is not such a date, as after a spreadsheet has rewritten them."""
    try:
        times = cells.str.replace(",", ".").str.to_datetime(f"{dates} %H:%M:%S%.f", time_unit="us", strict=False)
    except _PARSE_ERRORS:
        return None
    return None if times[0] is None else times.cast(pl.Int64) / 1e6


def _without_empty_rows(columns: list[ParsedColumn], timed: bool) -> list[ParsedColumn]:
    """Where the row number is the only clock, an empty row between others is a lost sample, and stays."""
    for i, column in enumerate(columns):
        # An infinity is large, so it is always in a float64 column.
        if column.values.dtype == np.float64 and np.isinf(column.values).any():
            columns[i] = replace(column, values=np.where(np.isinf(column.values), np.nan, column.values))
    keep = np.zeros(len(columns[0].values), bool)
    for column in columns:
        keep |= ~np.isnan(column.values)
        if keep.all():
            return columns
    if not timed:
        keep = np.logical_or.accumulate(keep[::-1])[::-1]
    return [replace(column, values=column.values[keep]) for column in columns]

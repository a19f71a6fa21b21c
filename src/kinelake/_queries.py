"""A query's rows as a table, CSV, JSON or Parquet, without Polars, which takes longer to import than a query."""

import csv
import json
import math
import sys
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

from duckdb import DuckDBPyRelation, IOException

from kinelake._output import print_table
from kinelake.lake.base.spreadsheets import as_text

FORMATS = ("table", "csv", "json", "parquet")
_TERMINAL_ROWS = 1000


def to_file(result: DuckDBPyRelation, format: str, path: Path) -> None:
    try:
        if format == "parquet":
            result.write_parquet(str(path))
        else:
            with path.open("w", encoding="utf-8", newline="") as file:
                to_stream(result, format, file)
    except IOException as error:
        if path.name not in str(error):  # It is the lake that could not be read.
            raise
        raise OSError(str(error).rpartition(": ")[2]) from error


def to_stream(result: DuckDBPyRelation, format: str, file: TextIO) -> None:
    # Not DuckDB's writers: they put NaN in JSON, and spell times, names and nulls otherwise than programs rely on.
    {"table": _table, "csv": _csv, "json": _json}[format](_distinct(result.columns), _rows(result), file)


def _rows(result: DuckDBPyRelation) -> Iterator[Sequence[Any]]:
    # Through text, a stored 0.1 stays 0.1 and does not become 0.10000000149.
    casts = {"FLOAT": "::VARCHAR::DOUBLE", "FLOAT[]": "::VARCHAR[]::DOUBLE[]", "TIMESTAMP WITH TIME ZONE": "::VARCHAR"}
    if any(str(kind) in casts for kind in result.types):
        result = result.project(", ".join(f"#{n}{casts.get(str(kind), '')}" for n, kind in enumerate(result.types, 1)))
    rows: Iterator[Sequence[Any]] = result.iter_rows()
    # The first row is fetched now, so that a query that fails prints nothing.
    return chain(list(islice(rows, 1)), rows)


def _distinct(names: Sequence[str]) -> list[str]:
    return [f"{name}_{names[:i].count(name)}" if name in names[:i] else name for i, name in enumerate(names)]


def _table(names: Sequence[str], rows: Iterator[Sequence[Any]], file: TextIO) -> None:
    print_table(names, list(islice(rows, _TERMINAL_ROWS if file.isatty() else None)), file)
    if next(rows, None) is not None:
        print(f"These are the first {_TERMINAL_ROWS:,} rows. For all, use --format csv or --out.", file=sys.stderr)


def _csv(names: Sequence[str], rows: Iterator[Sequence[Any]], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(as_text, names))
    for row in rows:
        cells = (json.dumps(_value(v), ensure_ascii=False) if isinstance(v, list | dict) else v for v in row)
        writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in cells)


def _json(names: Sequence[str], rows: Iterator[Sequence[Any]], file: TextIO) -> None:
    file.write("[")
    for number, row in enumerate(rows):
        file.write(
            (",\n " if number else "") + json.dumps(_value(dict(zip(names, row, strict=True))), ensure_ascii=False)
        )
    file.write("]\n")


def _value(value: object) -> object:
    """As JSON can hold it."""
    if isinstance(value, dict):
        return {str(key): _value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_value(item) for item in value]
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)

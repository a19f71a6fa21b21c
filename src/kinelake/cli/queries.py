"""`sql` and `models`. They fetch plain rows, since importing Polars would take longer than a small query."""

import csv
import json
import math
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import chain, islice
from typing import Any, TextIO

from duckdb import DuckDBPyRelation

from kinelake._api import TRAINED_MODELS
from kinelake.cli.output import opened, outside, print_table
from kinelake.lake.base.spreadsheets import as_text
from kinelake.lake.store.root import MARKER, locate
from kinelake.lake.store.snapshot import Snapshot

_TABLE_ROWS = 1000


def sql(arguments: Namespace) -> None:
    root = locate(arguments.lake)
    out = outside(root, arguments.out) if arguments.out else None
    kind = arguments.format or {".csv": "csv", ".json": "json"}.get(out.suffix.lower() if out else "", "table")
    with Snapshot(root).execute(arguments.query) as result, opened(out) as file:
        {"table": _table, "csv": _csv, "json": _json}[kind](_distinct(result.columns), _rows(result), file)


def models(arguments: Namespace) -> None:
    from kinelake.models import registry

    print_table(["method", "what it is"], [(name, registry.summary(name)) for name in registry.names()])
    root = locate(arguments.lake)
    trained = Snapshot(root).rows(TRAINED_MODELS) if (root / MARKER).exists() else []
    if not trained:
        print(f"\n{root} has no trained model yet; `kinelake train` makes one.", file=sys.stderr)
        return
    print()
    rows = [row | {"trained_at": f"{row['trained_at']:%Y-%m-%d %H:%M} UTC"} for row in trained]
    print_table(list(rows[0]), [list(row.values()) for row in rows])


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
    print_table(names, list(islice(rows, _TABLE_ROWS if file.isatty() else None)), file)
    if next(rows, None) is not None:
        print(f"These are the first {_TABLE_ROWS:,} rows. For all, use --format csv or --out.", file=sys.stderr)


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

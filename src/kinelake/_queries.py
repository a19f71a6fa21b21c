"""A query's rows as a table, CSV, JSON or Parquet. DuckDB writes them: Polars takes longer to import than a query."""

import shutil
import sys
import tempfile
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import TextIO

from duckdb import DuckDBPyRelation, IOException
from duckdb.sqltypes import DuckDBPyType

from kinelake._output import print_table
from kinelake.lake.base.spreadsheets import FORMULA_START, as_text

FORMATS = ("table", "csv", "json", "parquet")
_TERMINAL_ROWS = 1000
_FLOATS = ("float", "double")
_NESTED = ("list", "array", "map", "struct")


def to_file(result: DuckDBPyRelation, format: str, path: Path) -> None:
    try:
        if format == "parquet":
            result.write_parquet(str(path))
        elif format == "csv":
            _projected(result, _for_csv, as_text).write_csv(str(path), compression="none")
        else:
            with path.open("w", encoding="utf-8", newline="") as file:
                to_stream(result, format, file)
    except IOException as error:
        if path.name not in str(error):  # It is the lake that could not be read.
            raise
        raise OSError(str(error).rpartition(": ")[2]) from error


def to_stream(result: DuckDBPyRelation, format: str, file: TextIO) -> None:
    if format == "table":
        result = _projected(result, _shortest)
        rows = result.iter_rows()
        print_table(result.columns, list(islice(rows, _TERMINAL_ROWS if file.isatty() else None)), file)
        if next(rows, None) is not None:
            print(f"These are the first {_TERMINAL_ROWS:,} rows. For all, use --format csv or --out.", file=sys.stderr)
    elif format == "json":
        result = _projected(result, _for_json)
        members = ", ".join(f"{_quoted(name)} := #{n}" for n, name in enumerate(result.columns, 1))
        objects = result.project(f"to_json(struct_pack({members}))::VARCHAR").iter_rows()
        # The first is fetched before anything is written, so that a query that fails prints nothing.
        file.write("[" + next(objects, ("",))[0])
        file.writelines(f",\n {text}" for (text,) in objects)
        file.write("]\n")
    else:
        with tempfile.TemporaryDirectory() as scratch:
            to_file(result, format, path := Path(scratch, "rows.csv"))
            with path.open(encoding="utf-8", newline="") as written:
                shutil.copyfileobj(written, file)


def _projected(
    result: DuckDBPyRelation, cell: Callable[[str, DuckDBPyType], str], header: Callable[[str], str] = str
) -> DuckDBPyRelation:
    columns = zip(result.select("*").columns, result.types, strict=True)  # Selecting makes the names distinct.
    return result.project(
        ", ".join(f"{cell(f'#{n}', kind)} AS {_quoted(header(name))}" for n, (name, kind) in enumerate(columns, 1))
    )


def _shortest(value: str, kind: DuckDBPyType) -> str:
    # Through text, a stored 0.1 stays 0.1 and does not become 0.10000000149.
    casts = {"FLOAT": "::VARCHAR::DOUBLE", "FLOAT[]": "::VARCHAR[]::DOUBLE[]", "TIMESTAMP WITH TIME ZONE": "::VARCHAR"}
    return value + casts.get(str(kind), "")


def _for_json(value: str, kind: DuckDBPyType) -> str:
    """JSON has no NaN or infinity, which DuckDB would write all the same."""
    if kind.id in _FLOATS:
        return f"if(isfinite({value}), {_shortest(value, kind)}, NULL)"
    if str(kind) in ("FLOAT[]", "DOUBLE[]"):
        return f"[if(isfinite(item), item, NULL) FOR item IN {_shortest(value, kind)}]"
    return value


def _for_csv(value: str, kind: DuckDBPyType) -> str:
    if kind.id in _NESTED:
        return f"to_json({_for_json(value, kind)})::VARCHAR"
    if kind.id in ("varchar", "enum"):
        return rf"regexp_replace({value}::VARCHAR, '{FORMULA_START}', '''\0')"
    return f"CASE {value} WHEN true THEN 'True' WHEN false THEN 'False' END" if kind.id == "boolean" else value


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'

"""Immutable Parquet files, checked against their table's definition and named after their content."""

import hashlib
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from kinelake.lake.base.arrays import Indices, Mask
from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.locations import Location
from kinelake.lake.store.partitions import folder_for
from kinelake.lake.store.schema import DataFile, Row, Table

NAME = re.compile(r"-[0-9a-f]{24}\.parquet$")

_TYPES = {
    "VARCHAR": pa.string(),
    "BOOLEAN": pa.bool_(),
    "BIGINT": pa.int64(),
    "FLOAT": pa.float32(),
    "DOUBLE": pa.float64(),
    "TIMESTAMP": pa.timestamp("us"),
    "VARCHAR[]": pa.list_(pa.string()),
    "FLOAT[]": pa.list_(pa.float32()),
    "DOUBLE[]": pa.list_(pa.float64()),
    "MAP": pa.map_(pa.string(), pa.string()),
}
BATCH_ROWS = 20_000


@cache
def arrow_schema(table: Table) -> pa.Schema:
    return pa.schema([pa.field(column.name, _TYPES[column.type], column.nullable) for column in table.columns])


def content_hash(data: bytes | memoryview) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def is_named_after(path: str, content: bytes) -> bool:
    return path.endswith(f"-{content_hash(content)}.parquet")


def numbers(values: np.ndarray[Any, Any], dtype: type = np.float32, known: Mask | None = None) -> pa.Array:
    """An Arrow column in which NaN is null. It goes through Polars, since `pa.array` would import pandas."""
    values = np.asarray(values, dtype)
    unknown = np.flatnonzero(~(np.isfinite(values) if known is None else known))
    return (pl.Series(values).scatter(unknown, None) if len(unknown) else pl.Series(values)).to_arrow()


def flags(values: Mask) -> pa.Array:
    return pl.Series(values, dtype=pl.Boolean).to_arrow()


def labels(names: Sequence[str], which: Indices) -> pa.Array:
    """`names[which]` without a string for each row; a negative index is null."""
    distinct = list(dict.fromkeys(names))
    if len(distinct) < len(names):
        which = np.array([*map(distinct.index, names), -1], np.int32)[which]
    words = pl.Series(distinct, dtype=pl.String).to_arrow().cast(pa.string())
    return pa.DictionaryArray.from_arrays(numbers(which, np.int32, which >= 0), words, safe=False)


def write_samples(root: Location, table: Table, same: Mapping[str, str], columns: Mapping[str, pa.Array]) -> DataFile:
    """One revision's rows of one partition. `same` holds the text columns that have one value throughout.

    A column that is not given is null.
    """
    return write_sample_parts(root, table, table.partition, same, [columns])


def write_sample_parts(
    root: Location,
    table: Table,
    partition: Sequence[str],
    same: Mapping[str, str],
    parts: Iterable[Mapping[str, pa.Array]],
) -> DataFile:
    """As `write_samples`, a part at a time, in folders that are named after these columns of `same`."""
    stored = table.without(*partition)

    def whole(columns: Mapping[str, pa.Array]) -> pa.Table:
        first = np.zeros(len(next(iter(columns.values()))), np.int32)
        given = {name: labels([value], first) for name, value in same.items()} | dict(columns)
        arrays = [given[c.name] if c.name in given else pa.nulls(len(first), _TYPES[c.type]) for c in stored]
        schema = pa.schema([pa.field(c.name, array.type, c.nullable) for c, array in zip(stored, arrays, strict=True)])
        return pa.Table.from_arrays(arrays, schema=schema)

    folder = folder_for(root, table, {name: same[name] for name in partition})
    return write(root, table, map(whole, parts), folder + same["revision"])


def write_rows(root: Location, table: Table, rows: Sequence[Row], name: str) -> DataFile:
    keys = {(row["revision"], *(row.get(column) for column in table.key)) for row in rows}
    if len(keys) < len(rows):
        raise ValueError(f"{table.name}: rows repeat their key {table.key}")
    return write(root, table, [pa.Table.from_pylist(rows, arrow_schema(table))], name)


def write(root: Location, table: Table, parts: Iterable[pa.Table], name: str) -> DataFile:
    """One file of all the parts, of which only one is held uncompressed at a time."""
    text = [column.name for column in table.columns if column.type == "VARCHAR"]
    floats = [c.name for c in table.columns if table.partitioned and c.type in ("FLOAT", "DOUBLE")]
    sink, rest, rows = pa.BufferOutputStream(), iter(parts), 0
    if (first := next(rest, None)) is None:
        first = arrow_schema(table).empty_table()
    with pq.ParquetWriter(
        sink,
        first.schema,
        compression="zstd",
        # A dictionary would override the byte split, which halves the size of sensor data.
        use_dictionary=text,
        use_byte_stream_split=floats or False,
        write_statistics=[name for name in ("experiment", "recording", "model_id", "axis") if name in text],
        store_schema=False,
    ) as writer:
        for part in _gathered(itertools.chain([first], rest)):
            _check(table, part)
            writer.write_table(part)
            rows += len(part)
    content = memoryview(sink.getvalue())
    path = f"{name}-{content_hash(content)}.parquet"
    (root / f"{table.name}/{path}").write(content)
    return DataFile(table.name, path, len(content), rows)


def read(root: Location, table: Table, path: str) -> pa.Table:
    return _with_later_columns(table, _opened(root, table, path).read(use_threads=False))


def batches(root: Location, table: Table, path: str) -> Iterator[pa.Table]:
    """As `read`, a part at a time."""
    for batch in _opened(root, table, path).iter_batches(BATCH_ROWS, use_threads=False):
        yield _with_later_columns(table, pa.Table.from_batches([batch]))


def _gathered(parts: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Each part becomes a row group, and many small ones would make a file large and slow."""
    waiting: list[pa.Table] = []
    for part in parts:
        waiting.append(part)
        if sum(map(len, waiting)) >= BATCH_ROWS:
            yield pa.concat_tables(waiting)
            waiting = []
    if waiting:
        yield pa.concat_tables(waiting)


def _opened(root: Location, table: Table, path: str) -> pq.ParquetFile:
    """Its bytes are held against its name, so that damage never reaches a model or a merged file."""
    file = root / f"{table.name}/{path}"
    try:
        content = file.read()
    except FileNotFoundError as error:
        raise KinelakeError(f"{file} is missing. Run `kinelake verify`.") from error
    if not is_named_after(path, content):
        raise KinelakeError(f"{file} has been altered. Run `kinelake verify`.")
    return pq.ParquetFile(pa.BufferReader(content))


def _with_later_columns(table: Table, data: pa.Table) -> pa.Table:
    """Those that were added after the file was written are null."""
    schema = pa.schema(f for f in arrow_schema(table) if f.name not in table.partition)
    held = set(data.column_names)
    return pa.Table.from_arrays(
        [data[f.name] if f.name in held else pa.nulls(len(data), f.type) for f in schema], schema=schema
    )


def _check(table: Table, data: pa.Table) -> None:
    for name, values in zip(data.column_names, data.columns, strict=True):
        column = table.column(name)
        if values.null_count and not column.nullable:
            raise ValueError(f"{table.name}.{name} cannot be null")
        for chunk in values.chunks if column.allowed else ():
            found = (chunk.dictionary if pa.types.is_dictionary(chunk.type) else chunk).to_pylist()
            if wrong := set(found) - {*column.allowed, None}:
                raise ValueError(f"{table.name}.{name} cannot be {wrong.pop()!r}")

"""Parquet tables, understood by their headings like any plain table."""

import io

import numpy as np

from kinelake.lake.base.limits import check_channels, check_decompressed_size
from kinelake.lake.formats.binary.isolation import isolated
from kinelake.lake.formats.document import Block, Channel, ReadOptions
from kinelake.lake.formats.text.headings import understand


def recognises(data: bytes) -> bool:
    return data[:4] == b"PAR1" and (data[-4:] == b"PAR1" or b"\x15" in data[4:6])


def read(data: bytes, name: str, options: ReadOptions) -> list[Block]:
    return isolated(_read, data, name, name=name, what="Parquet", size_bytes=len(data))


def _read(data: bytes, name: str) -> list[Block]:
    import polars as pl

    scan = pl.scan_parquet(io.BytesIO(data))
    width = len(scan.collect_schema())
    check_channels(name, width)
    check_decompressed_size(name, 8 * width * scan.select(pl.len()).collect().item())
    channels = []
    facts: dict[str, str | float] = {}
    for column in scan.collect():
        if column.dtype in (pl.Datetime, pl.Duration, pl.Time):
            per_second = {"ms": 1e3, "us": 1e6, "ns": 1e9}[getattr(column.dtype, "time_unit", "ns")]
            channels.append(Channel(column.name, column.to_physical().to_numpy() / per_second, "s"))
        elif column.dtype.is_numeric() or column.dtype == pl.Boolean:
            numbers = column if column.dtype == pl.Float32 else column.cast(pl.Float64)
            channels.append(Channel(column.name, numbers.to_numpy()))
        else:
            channels.append(Channel(column.name, np.full(len(column), np.nan, np.float32)))
            if column.dtype in (pl.String, pl.Categorical, pl.Enum) and column.count() and column.n_unique() == 1:
                facts[column.name] = column[0]
    return understand(channels, facts)

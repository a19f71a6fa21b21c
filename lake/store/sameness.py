"""Whether a recording that was read again is what the lake already holds, up to rounding.

If so it keeps its revision, and every cohort and result that rests on it stands.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.locations import Location
from kinelake.lake.store import delta, parquet
from kinelake.lake.store.schema import Row, Table
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.tables import TABLES

_TABLES = [table for table in TABLES.values() if "recording" in table.kinds]
_REVISIONS_PER_QUERY = 500
_ROUNDING = 1e-6
# Samples are single precision, so filters round them in proportion to the whole signal's size.
_SAMPLE_ROUNDING = 1e-5


class Content(NamedTuple):
    """One revision of a recording, by table."""

    rows: Mapping[str, Sequence[Row]]
    files: Mapping[str, str]


def contents(snapshot: Snapshot, revisions: Sequence[str]) -> Iterator[Content]:
    """Each revision's, in turn. They are fetched as they are needed, since all of a large lake's would fill memory."""
    files = {t.name: {delta.revision_of(path): path for path in snapshot.files(t)} for t in _TABLES if t.partitioned}
    for start in range(0, len(revisions), _REVISIONS_PER_QUERY):
        some = list(revisions[start : start + _REVISIONS_PER_QUERY])
        rows: dict[str, dict[str, list[Row]]] = {revision: defaultdict(list) for revision in some}
        for table in (table for table in _TABLES if not table.partitioned):
            for row in snapshot.rows(f"FROM stored.{table.name} WHERE revision IN (SELECT unnest(?))", [some]):
                rows[row["revision"]][table.name].append(row)
        for revision in some:
            yield Content(rows[revision], {name: own[revision] for name, own in files.items() if revision in own})


def same_rows(stored: Content, rows: Mapping[str, Sequence[Row]], ignored: Collection[str]) -> bool:
    """`ignored` names the columns that may differ."""

    def values(table: Table, given: Sequence[Row]) -> list[list[object]]:
        ordered = sorted(given, key=lambda row: [row[name] for name in table.key if name != "revision"])
        return [[row.get(column.name) for column in table.without("revision", *ignored)] for row in ordered]

    return all(_close(values(t, stored.rows.get(t.name, ())), values(t, rows.get(t.name, ()))) for t in _TABLES)


def same_samples(root: Location, stored: Content, samples: Iterable[tuple[Table, Mapping[str, pa.Array]]]) -> bool:
    for table, columns in samples:
        try:
            held = parquet.read(root, table, stored.files[table.name])
        except (KeyError, KinelakeError):  # A new revision mends the damage.
            return False
        if not all(_close_columns(held[name].combine_chunks(), new) for name, new in columns.items()):
            return False
    return True


def _close(old: object, new: object) -> bool:
    if isinstance(old, list) and isinstance(new, list | tuple):
        return len(old) == len(new) and all(map(_close, old, new))
    if isinstance(old, float) and isinstance(new, float | np.floating):
        return abs(old - float(new)) <= _ROUNDING or (math.isnan(old) and math.isnan(new))
    return old == new


def _close_columns(old: pa.Array, new: pa.Array) -> bool:
    if pa.types.is_list(old.type):
        old, new = old.flatten(), new.flatten()
    if len(old) != len(new) or not pa.types.is_floating(old.type):
        return bool(old.equals(new.cast(old.type)))
    was, now = (column.to_numpy(zero_copy_only=False) for column in (old, new))
    margin = _ROUNDING if was.dtype == np.float64 else _SAMPLE_ROUNDING * np.nanmax(np.abs(was), initial=0)
    return np.allclose(now, was, rtol=0, atol=margin, equal_nan=True)

"""Recordings back from the lake, at any revision that it still holds."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.locations import Location
from kinelake.lake.recording import Body, Clock, Force, Imu, Insole, Recording, Source, Stance, Stream, Trial, Wear
from kinelake.lake.store import delta, parquet
from kinelake.lake.store.schema import Row
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.tables import TABLES


@dataclass(frozen=True, eq=False)
class StoredRecording:
    """All but the samples: small enough to plan with and to send to a worker."""

    root: Location
    revision: str
    trial: Trial
    body: Body
    streams: tuple[Row, ...]
    stances: tuple[Stance, ...]
    files: Mapping[str, str]

    def load(self) -> Recording:
        samples = {kind: parquet.read(self.root, TABLES[kind], path) for kind, path in self.files.items()}
        starts = dict.fromkeys(samples, 0)
        streams = []
        for row in self.streams:
            kind = row["kind"]
            streams.append(_BUILDERS[kind](row, samples[kind].slice(starts[kind], row["samples"])))
            starts[kind] += row["samples"]
        return self._with(streams)

    @cached_property
    def outline(self) -> Recording:
        """The recording with one made-up sample a stream: enough to tell what it can feed, with nothing read."""
        samples = (_one_sample("force" in row["signals"], row["acc_axes"]) for row in self.streams)
        return self._with([_BUILDERS[row["kind"]](row, one) for row, one in zip(self.streams, samples, strict=True)])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "outline"}

    def _with(self, streams: Sequence[Stream]) -> Recording:
        return Recording(
            trial=self.trial,
            body=self.body,
            imus=tuple(stream for stream in streams if isinstance(stream, Imu)),
            insoles=tuple(stream for stream in streams if isinstance(stream, Insole)),
            forces=tuple(stream for stream in streams if isinstance(stream, Force)),
            stances=self.stances,
        )


def stored_recordings(snapshot: Snapshot, revisions: Sequence[str]) -> list[StoredRecording]:
    """In the order of their ids."""

    def rows(table: str, order: str) -> list[dict[str, Any]]:
        query = f"SELECT * FROM stored.{table} WHERE revision IN (SELECT unnest(?)) ORDER BY {order}"
        return snapshot.rows(query, [list(revisions)])

    streams, stances = defaultdict(list), defaultdict(list)
    for row in rows("streams", "stream"):
        streams[row["revision"]].append(row)
    for row in rows("stances", "stance"):
        stances[row["revision"]].append(Stance(**_pick(Stance, row)))
    files = {kind: {delta.revision_of(path): path for path in snapshot.files(TABLES[kind])} for kind in _BUILDERS}
    found = [
        StoredRecording(
            snapshot.root,
            revision := row["revision"],
            Trial(**_pick(Trial, row)),
            Body(**_pick(Body, row) | {"attributes": row["subject_attributes"]}),
            tuple(streams[revision]),
            tuple(stances[revision]),
            {kind: files[kind][revision] for kind in _BUILDERS if revision in files[kind]},
        )
        for row in rows("recordings", "recording")
    ]
    if len(found) < len(set(revisions)) or any({s["kind"] for s in r.streams} != r.files.keys() for r in found):
        raise KinelakeError(
            f"{snapshot.root} has lost some of the recordings asked for. Run `kinelake verify`; after a repair, ingest "
            "and then freeze the cohort again."
        )
    return found


def _pick(kind: Any, row: Row) -> dict[str, Any]:
    return {field.name: row[field.name] for field in fields(kind)}


@cache
def _one_sample(has_force: bool, acc_axes: str | None) -> pa.Table:
    value = 0.0 if has_force else np.nan
    columns = {column.name: [value] for kind in _BUILDERS for column in TABLES[kind].columns}
    columns |= {f"acc_{axis}_mps2": [0.0] for axis in ("xyz" if acc_axes is None else acc_axes)}
    return pa.table(columns | {"cells_kpa": [[value]], "seated": [False]})


def _matrix(data: pa.Table, *names: str) -> Array:
    return np.column_stack([data[name].to_numpy() for name in names])


def _reshaped(values: list[float] | None, width: int) -> Array | None:
    return None if values is None else np.array(values).reshape(-1, width)


def _common(row: Row, data: pa.Table) -> dict[str, Any]:
    clock = Clock(
        row["device"], row["align_method"], row["offset_s"], row["drift_ppm"], row["align_confidence"], row["trusted"]
    )
    sources = tuple(map(Source, row["source_files"], row["source_hashes"]))
    return {
        "t_s": data["t_s"].to_numpy(),
        "rate_hz": row["rate_hz"],
        "clock": clock,
        "side": row["side"],
        "sources": sources,
    }


def _imu(row: Row, data: pa.Table) -> Imu:
    return Imu(
        **_common(row, data),
        segment=row["placement"].removesuffix(f"_{row['side']}"),
        acc_mps2=_matrix(data, *(f"acc_{axis}_mps2" for axis in "xyz")),
        gyr_radps=_matrix(data, *(f"gyr_{axis}_radps" for axis in "xyz")) if "gyr" in row["signals"] else None,
        origin=row["origin"],
        frame=row["frame"],
        to_segment=_reshaped(row["to_segment"], 3),
        wear=_wear(row) if row["wear_s"] else (),
        position=tuple(row["position"] or ()),
    )


def _wear(row: Row) -> tuple[Wear, ...]:
    periods = zip(
        np.reshape(row["wear_s"], (-1, 2)).tolist(), np.reshape(row["wear_to_segment"], (-1, 3, 3)), strict=True
    )
    return tuple(Wear(start_s, end_s, _if_known(matrix)) for (start_s, end_s), matrix in periods)


def _if_known(values: Array) -> Array | None:
    return values if np.isfinite(values).any() else None


def _insole(row: Row, data: pa.Table) -> Insole:
    cells = data["cells_kpa"].combine_chunks().flatten().to_numpy(zero_copy_only=False)
    return Insole(
        **_common(row, data),
        force_n=data["force_n"].to_numpy(),
        cop=_matrix(data, "cop_ap", "cop_ml") if "cop" in row["signals"] else None,
        cells_kpa=cells.reshape(len(data), -1) if "cells" in row["signals"] else None,
        cell_positions=_reshaped(row["cell_positions"], 2),
    )


def _force(row: Row, data: pa.Table) -> Force:
    return Force(
        **_common(row, data),
        force_n=_matrix(data, "f_ap_n", "f_ml_n", "f_v_n"),
        seated=data["seated"].to_numpy(),
        cop_m=_if_known(_matrix(data, "cop_ap_m", "cop_ml_m")),
        free_moment_nm=_if_known(data["free_moment_nm"].to_numpy()),
    )


_BUILDERS: Mapping[str, Callable[[Row, pa.Table], Stream]] = {"imu": _imu, "insole": _insole, "force": _force}

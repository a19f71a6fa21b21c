"""A recording as the lake's rows and files."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np
import pyarrow as pa

from kinelake.lake.base.arrays import Array, Indices
from kinelake.lake.base.locations import Location
from kinelake.lake.recording import Force, Imu, Insole, Recording, Stream
from kinelake.lake.store import tables
from kinelake.lake.store.parquet import flags, labels, numbers, write_samples
from kinelake.lake.store.publishing import finding_rows, now
from kinelake.lake.store.schema import DataFile, Row, Table

_S = TypeVar("_S", Imu, Insole, Force)


def write_streams(root: Location, recording: Recording, revision: str) -> list[DataFile]:
    trial = recording.trial
    same = {"subject": trial.subject, "task": trial.task, "recording": trial.recording, "revision": revision}
    return [write_samples(root, table, same, columns) for table, columns in samples(recording)]


def samples(recording: Recording) -> Iterator[tuple[Table, dict[str, pa.Array]]]:
    """Its columns in each table. Streams follow in the order of their names, which tells them apart when read back."""
    if recording.imus:
        yield tables.IMU, _imu_columns(_by_name(recording.imus))
    if recording.insoles:
        yield tables.INSOLE, _insole_columns(_by_name(recording.insoles))
    if recording.forces:
        yield tables.FORCE, _force_columns(_by_name(recording.forces))


def describe(recording: Recording, *, usable: bool = True) -> dict[str, Sequence[Row]]:
    trial, body = recording.trial, recording.body
    ids = {"subject": trial.subject, "recording": trial.recording}
    return {
        "recordings": [
            vars(trial)
            | vars(body)
            | {
                "duration_s": recording.span.end_s - recording.span.start_s,
                "usable": usable,
                "attributes": {**body.attributes, **trial.attributes},
                "subject_attributes": dict(body.attributes),
                "ingested_at": now(),
            }
        ],
        "streams": [ids | _stream_row(stream) for stream in recording.streams],
        "stances": [
            ids | vars(stance) | {"stance": number, "valid": stance.valid}
            for number, stance in enumerate(recording.stances, 1)
        ],
        "quality": finding_rows(trial.site, ((ids, finding) for finding in recording.findings)),
    }


def _by_name(streams: Sequence[_S]) -> list[_S]:
    return sorted(streams, key=lambda stream: stream.name)


def _stream_row(stream: Imu | Insole | Force) -> dict[str, object]:
    row: dict[str, object] = {
        "stream": stream.name,
        "kind": type(stream).__name__.lower(),
        "side": stream.side,
        "origin": "measured",
        "signals": list(stream.signals),
        "rate_hz": stream.rate_hz,
        "samples": len(stream.t_s),
        "device": stream.clock.device,
        "offset_s": stream.clock.offset_s,
        "drift_ppm": stream.clock.drift_ppm,
        "align_method": stream.clock.method,
        "align_confidence": stream.clock.confidence,
        "trusted": stream.clock.trusted,
        "candidate_offsets_s": list(stream.clock.candidates_s) or None,
        "source_files": [source.path for source in stream.sources],
        "source_hashes": [source.sha256 for source in stream.sources],
    }
    if isinstance(stream, Imu):
        row |= {"placement": stream.placement, "origin": stream.origin, "frame": stream.frame}
        row |= {"to_segment": _flat(stream.to_segment), "position": list(stream.position) or None}
        row["acc_axes"] = None if (axes := stream.acc_axes) == "xyz" else axes
        if stream.wear:
            row["wear_s"] = [time_s for period in stream.wear for time_s in (period.start_s, period.end_s)]
            row["wear_to_segment"] = [x for period in stream.wear for x in _flat(period.to_segment) or [np.nan] * 9]
    if isinstance(stream, Insole):
        row["cell_positions"] = _flat(stream.cell_positions)
    return row


def _flat(values: Array | None) -> list[float] | None:
    return None if values is None else values.ravel().tolist()


def _times(streams: Sequence[Stream], names: Sequence[str]) -> tuple[pa.Array, Indices]:
    """The time column, and each row's stream. With the names, the times are the table's key."""
    if len(set(names)) < len(names) or not all((np.diff(stream.t_s) > 0).all() for stream in streams):
        raise ValueError(f"The streams {names} repeat a name or a time")
    which = np.repeat(np.arange(len(streams), dtype=np.int32), [len(stream.t_s) for stream in streams])
    return numbers(np.concatenate([stream.t_s for stream in streams]), np.float64), which


def _split(names: Sequence[str], streams: Sequence[Stream], parts: Sequence[Array | None]) -> dict[str, pa.Array]:
    """One column for each name from the streams' (n, k) arrays; a stream that has none gets nulls."""
    columns = np.empty((len(names), sum(len(stream.t_s) for stream in streams)), np.float32)
    start = 0
    for stream, part in zip(streams, parts, strict=True):
        columns[:, start : start + len(stream.t_s)] = np.nan if part is None else part.T
        start += len(stream.t_s)
    return dict(zip(names, map(numbers, columns), strict=True))


def _imu_columns(imus: Sequence[Imu]) -> dict[str, pa.Array]:
    names = [imu.name for imu in imus]
    t_s, which = _times(imus, names)
    return {
        "stream": labels(names, which),
        "placement": labels([imu.placement for imu in imus], which),
        "origin": labels([imu.origin for imu in imus], which),
        "t_s": t_s,
        **_split([f"acc_{axis}_mps2" for axis in "xyz"], imus, [imu.acc_mps2 for imu in imus]),
        **_split([f"gyr_{axis}_radps" for axis in "xyz"], imus, [imu.gyr_radps for imu in imus]),
    }


def _insole_columns(insoles: Sequence[Insole]) -> dict[str, pa.Array]:
    sides = [insole.side for insole in insoles]
    t_s, which = _times(insoles, sides)
    return {
        "side": labels(sides, which),
        "t_s": t_s,
        **_split(["force_n"], insoles, [insole.force_n for insole in insoles]),
        **_split(["cop_ap", "cop_ml"], insoles, [insole.cop for insole in insoles]),
        "cells_kpa": pa.concat_arrays([_cells(insole) for insole in insoles]),
    }


def _cells(insole: Insole) -> pa.Array:
    if insole.cells_kpa is None:
        return pa.nulls(len(insole.t_s), pa.list_(pa.float32()))
    offsets = np.arange(len(insole.t_s) + 1) * insole.cells_kpa.shape[1]
    return pa.ListArray.from_arrays(numbers(offsets, np.int32), numbers(insole.cells_kpa.ravel()))


def _force_columns(forces: Sequence[Force]) -> dict[str, pa.Array]:
    sides = [force.side for force in forces]
    t_s, which = _times(forces, sides)
    seated = [np.zeros(len(force.t_s), bool) if force.seated is None else force.seated for force in forces]
    return {
        "side": labels(sides, which),
        "t_s": t_s,
        **_split(["f_ap_n", "f_ml_n", "f_v_n"], forces, [force.force_n for force in forces]),
        **_split(["cop_ap_m", "cop_ml_m"], forces, [force.cop_m for force in forces]),
        **_split(["free_moment_nm"], forces, [force.free_moment_nm for force in forces]),
        **_split(["faulty_v_n"], forces, [force.faulty_v_n for force in forces]),
        "seated": flags(np.concatenate(seated)),
    }

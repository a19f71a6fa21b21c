"""A stream from its row of `streams` and its samples: the reverse of `recording_rows`."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from kinelake.lake.base.arrays import Array
from kinelake.lake.recording import Clock, Force, Imu, Insole, Source, Stream, Wear
from kinelake.lake.store.schema import Row
from kinelake.lake.store.tables import TABLES

LAYOUT = ("stream", "kind", "placement", "side", "origin", "signals", "frame", "acc_axes", "device", "trusted")
"""The columns of `streams` that decide which inputs and references a recording can give."""


def stream_of(row: Row, data: pa.Table) -> Stream:
    return _BUILDERS[row["kind"]](row, data)


def outline_of(row: Row) -> Stream:
    """All that is not the layout's is blank, since it would be one recording's alone."""
    shared: dict[str, Any] = {name: row[name] if name in LAYOUT else None for name in row}
    shared |= {"source_files": [], "source_hashes": []}
    shared["cell_positions"] = [0.0, 0.0] if "cops" in row["signals"] else None
    return stream_of(shared, _one_sample("force" in row["signals"], row["acc_axes"]))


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
        device=row["device"],
        method=row["align_method"],
        offset_s=row["offset_s"],
        drift_ppm=row["drift_ppm"],
        confidence=row["align_confidence"],
        trusted=row["trusted"],
        candidates_s=tuple(row["candidate_offsets_s"] or ()),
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
        faulty_v_n=_if_known(data["faulty_v_n"].to_numpy()),
    )


_BUILDERS: Mapping[str, Callable[[Row, pa.Table], Stream]] = {"imu": _imu, "insole": _insole, "force": _force}

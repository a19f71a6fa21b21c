"""Dropouts: short ones are bridged and counted, long ones stay unknown."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.base.wording import counted
from kinelake.lake.quality.codes import finding
from kinelake.lake.recording import Finding, Stream
from kinelake.lake.signals.resampling import gap_limit_s, resample
from kinelake.lake.sites.conform.clocks import name_of

S = TypeVar("S", bound=Stream)

# A centre of pressure is rightly unknown whenever the foot is unloaded, so it is not among these.
_BRIDGED = ("acc_mps2", "gyr_radps", "force_n", "cells_kpa")


def bridged(stream: S, findings: list[Finding]) -> S:
    """Empty cells are filled in. Rows that are missing altogether are only counted: times may be uneven."""
    changes: dict[str, Any] = {}
    filled = np.zeros(len(stream.t_s), dtype=bool)
    for field in _BRIDGED:
        values = getattr(stream, field, None)
        if values is not None and _has_holes(values):
            changes[field], rows = _bridged(stream.t_s, values)
            filled |= rows
    if count := int(filled.sum()) + _lost_rows(stream):
        path, name = stream.sources[0].path, name_of(stream)
        message = (
            f"{path}: {name} lacks {counted(count, 'sample')} in gaps of up to {gap_limit_s(stream.t_s):.2g} s, "
            "which are bridged."
        )
        findings.append(finding("gaps_bridged", message, source_file=path, stream=name))
    return replace(stream, **changes) if changes else stream


def _has_holes(values: Array) -> bool:
    """A column that is empty throughout, as a cell outside the insole is, has none."""
    lacking = np.isnan(values.min(axis=0))
    return bool(lacking.any() and (lacking & ~np.isnan(np.fmax.reduce(values))).any())


def _bridged(t_s: Array, values: Array) -> tuple[Array, Mask]:
    """The values, and the rows that were filled."""
    table = values.reshape(len(values), -1)
    unknown = np.isnan(table)
    rows = np.flatnonzero((unknown & ~unknown.all(axis=0)).any(axis=1))
    # A curve through the neighbours may overshoot to where the sensor never was, such as below zero force.
    estimate = np.clip(resample(t_s, table, t_s)[rows], np.fmin.reduce(table), np.fmax.reduce(table))
    result, filled = np.array(table, order="F"), np.zeros(len(table), dtype=bool)
    result[rows] = np.where(unknown[rows], estimate, table[rows])
    filled[rows] = (unknown[rows] & ~np.isnan(estimate)).any(axis=1)
    return result.reshape(values.shape), filled


def _lost_rows(stream: Stream) -> int:
    """Only an otherwise even clock can tell a lost packet from a slow step."""
    steps = np.diff(stream.t_s) * stream.rate_hz
    if steps.max() < 1.75 or np.abs(steps - np.rint(steps)).mean() > 0.05:
        return 0
    short = steps[(steps >= 1.75) & (steps <= gap_limit_s(stream.t_s) * stream.rate_hz)]
    return int((np.rint(short) - 1).sum())

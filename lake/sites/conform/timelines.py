"""A file's times, made strictly rising without being made even."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinelake.lake.base.arrays import Array, Indices, Mask
from kinelake.lake.base.errors import InputError
from kinelake.lake.base.wording import counted
from kinelake.lake.formats.conventions.clocks import batched

_WILD_S = 1.0
"""A time this far out of order is no late packet, but a corrupt stamp or a clock that was set back."""
_MOST_DROPPED = 0.05
_FULL_BATCH_QUANTILE = 0.9


class Timeline(NamedTuple):
    t_s: Array
    rows: Indices | slice
    """The file's rows that these times belong to."""
    rate_hz: float
    epoch_s: float | None = None
    wraps_s: float | None = None
    """After how long the device's clock starts again."""

    @property
    def free_running(self) -> bool:
        """Whether the clock was running before the trial, so that its zero says nothing about the trial's start."""
        return self.epoch_s is not None or self.wraps_s is not None


class Mended(NamedTuple):
    t_s: Array
    rows: Indices | slice
    changes: tuple[str, ...] = ()


def rising(t_s: Array, columns: Sequence[Array], file: str) -> Mended:
    """`columns` tell a row that was written twice from two samples that share a stamp."""
    if (np.diff(t_s) > 0).all() and np.isfinite(t_s[[0, -1]]).all() and batched(t_s) is t_s:
        return Mended(t_s, slice(None))
    rows = np.flatnonzero(np.isfinite(t_s))
    untimed = np.zeros(len(t_s), dtype=bool)
    for column in columns if len(rows) < len(t_s) else ():
        untimed |= np.isfinite(column) & ~np.isfinite(t_s)
    ordered = rows[_in_order(t_s[rows], rows, file)] if len(rows) else rows
    single = ordered[~_copies(t_s[ordered], ordered, columns)]
    if len(np.unique(t_s[single])) < 2:
        raise InputError(
            f"{file}: its times never advance. Name the right `time` column, or give rate_hz.", "bad_clock"
        )
    stamps = batched(t_s[single])
    counts = {
        "dropped {} without a time": int(untimed.sum()),
        "dropped {} that stepped back in time": len(rows) - len(ordered),
        "dropped {} that had been written twice": len(ordered) - len(single),
        "spread out {} that repeated a time, or nearly did": int((np.diff(stamps) == 0).sum()),
    }
    changes = tuple(what.format(counted(count, "row")) for what, count in counts.items() if count)
    return Mended(_spread(stamps), single, changes)


def _in_order(t_s: Array, rows: Indices, file: str) -> Indices:
    # One stamp far in the future would otherwise make every later row a step back.
    spike = np.zeros(len(t_s), dtype=bool)
    spike[1:-1] = (t_s[1:-1] > t_s[2:] + _WILD_S) & (t_s[2:] >= t_s[:-2])
    latest = np.maximum.accumulate(np.where(spike, -np.inf, t_s))
    behind = latest - t_s
    wild = behind > _WILD_S
    if wild.sum() > 2 or (behind > 0).mean() > max(_MOST_DROPPED, 2 / len(t_s)):
        at = int(np.argmax(wild if wild.any() else behind > 0))
        raise InputError(
            f"{file}: time steps back by {behind[at]:.3g} s at sample {rows[at] + 1}, and {(behind > 0).sum()} rows "
            "are out of order. If the clock was reset or two recordings were joined, split the file there.",
            "bad_clock",
        )
    return np.flatnonzero(~spike & (behind <= 0))


def _copies(t_s: Array, rows: Indices, columns: Sequence[Array]) -> Mask:
    repeats = np.flatnonzero(np.diff(t_s) == 0) + 1
    for column in columns:
        this, before = column[rows[repeats]], column[rows[repeats - 1]]
        repeats = repeats[(this == before) | (np.isnan(this) & np.isnan(before))]
    copy = np.zeros(len(rows), dtype=bool)
    copy[repeats] = True
    if not len(repeats):
        return copy
    _, first, stamp, counts = np.unique(t_s, return_index=True, return_inverse=True, return_counts=True)
    # Where samples come in batches, equal ones are real, as an insole's zeros are in swing, up to the batch's size.
    batch = np.quantile(counts - np.add.reduceat(copy, first), _FULL_BATCH_QUANTILE, method="lower")
    copies_so_far = np.cumsum(copy)
    surplus: Mask = copy & (copies_so_far - copies_so_far[first][stamp] <= (counts - batch)[stamp])
    return surplus


def _spread(t_s: Array) -> Array:
    """Samples that share a stamp follow it at the usual step, or closer if the next stamp leaves no room."""
    stamps, first, counts = np.unique(t_s, return_index=True, return_counts=True)
    room_s = np.diff(stamps) / counts[:-1]
    usual_s = float(np.median(room_s))
    # Half as much again is allowed, so that a batch which is one sample short still fills its interval.
    step_s = np.append(np.where(room_s < 1.5 * usual_s, room_s, usual_s), usual_s)
    spread: Array = t_s + (np.arange(len(t_s)) - np.repeat(first, counts)) * np.repeat(step_s, counts)
    return spread

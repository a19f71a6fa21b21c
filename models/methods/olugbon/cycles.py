"""The gait cycles that Olugbon et al. feed their models: both feet's motion, angles and pressed cells."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.recording import Span
from kinelake.lake.signals.orientation import euler_angles, madgwick
from kinelake.models.contract import RATE_HZ, Example
from kinelake.models.features import Channels, known
from kinelake.models.phases import rows_of

_SWING_PER_STANCE = 2 / 3
"""In walking at a usual speed."""


class Cycle(NamedTuple):
    first_row: int
    inputs: Array
    """(samples, channels), from the heel's contact on."""
    certain: int
    """For how many samples no other contact of this foot can have come: all, or only those of the stance."""


def cycles(example: Example, channels: Channels, longest: int, notes: set[str]) -> Iterator[Cycle]:
    """A cycle for each stance whose inputs are known. It ends early at a gap, or after `longest` samples."""
    if not example.stances:
        return
    signals = channels.signals(example)
    feet = [name.removesuffix(".gyr") for name in signals if name.endswith(".gyr")]
    angles = [euler_angles(madgwick(signals[f"{foot}.acc"], signals[f"{foot}.gyr"], RATE_HZ)) for foot in feet]
    inputs = np.hstack([*signals.values(), *angles], dtype=np.float32)
    yaws = [-1 - 3 * i for i in range(len(feet))]
    stances = sorted(example.stances)
    for stance, following in zip(stances, [*stances[1:], None], strict=True):
        rows, duration_s = rows_of(example.t_s, stance), stance.end_s - stance.start_s
        if rows.stop - rows.start > longest:
            notes.add(f"Contacts of more than {longest} samples were left out.")
            continue
        # After a longer wait the next contact may be one that was not given, such as a step beside the plates.
        if following is not None and following.start_s - stance.end_s < duration_s:
            stop = certain = rows_of(example.t_s, following).start
        else:
            notes.add("Where the next contact was not given, a cycle was taken to last 5/3 of its stance.")
            swing = Span(stance.end_s, stance.end_s + _SWING_PER_STANCE * duration_s)
            stop, certain = rows_of(example.t_s, swing).stop, rows.stop
        cycle = inputs[rows.start : min(stop, rows.start + longest)]
        cycle = cycle[np.logical_and.accumulate(known(cycle))]
        if len(cycle) >= max(min(stop, rows.stop) - rows.start, 2):
            # Without a magnetometer only a change of heading means anything.
            cycle[:, yaws] = (cycle[:, yaws] - cycle[0, yaws] + np.pi) % (2 * np.pi) - np.pi
            yield Cycle(rows.start, cycle, min(certain - rows.start, len(cycle)))


def padded(values: Array, length: int, fill: float | None = None) -> Array:
    """(samples, k) values made `length` long with `fill`, or with their last row."""
    result = values[np.minimum(np.arange(length), len(values) - 1)]
    if fill is not None:
        result[len(values) :] = fill
    return result

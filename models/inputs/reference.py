"""What a model is held against: the force that plates or insoles measured."""

import numpy as np

from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.recording import Force, Insole, Recording, Side, Span
from kinelake.lake.signals.resampling import resample
from kinelake.lake.signals.runs import runs
from kinelake.models.contract import Target

_ON_GROUND_BW = 0.05


def sides_of(target: Target) -> tuple[Side, ...]:
    """The sides that the target's examples can have."""
    return ("both",) if target == "total" else ("left", "right", "unknown")


def total_streams(recording: Recording) -> tuple[Force, ...]:
    """The forces that add up to the total: that of both feet if it was measured as one, else each foot's."""
    by_side = {force.side: force for force in recording.forces if force.signals}
    if "both" in by_side:
        return (by_side["both"],)
    return (by_side["left"], by_side["right"]) if {"left", "right"} <= by_side.keys() else ()


def reference_streams(recording: Recording, target: Target, side: Side) -> tuple[Force | Insole, ...]:
    """The streams whose sum is the reference; none if the recording lacks it."""
    if target == "total":
        return total_streams(recording)
    streams: tuple[Force | Insole, ...] = recording.forces if target == "plate" else recording.insoles
    return tuple(stream for stream in streams if stream.side == side and "force" in stream.signals)[:1]


def reference_bw(recording: Recording, target: Target, side: Side, t_s: Array) -> Array:
    """The (n, 3) reference at those times, NaN where it is unknown. The recording must have it."""
    parts = [
        resample(s.t_s, unseated_n(s) if target == "total" and isinstance(s, Force) else s.force_n, t_s, max_gap_s=0)
        for s in reference_streams(recording, target, side)
    ]
    force_bw = np.full((len(t_s), 3), np.nan, np.float32)
    force_bw[:, 2 if target == "insole" else slice(None)] = sum(parts[1:], parts[0]) / recording.body.weight_n
    return force_bw


def reference_stances(recording: Recording, target: Target, side: Side) -> tuple[Span, ...]:
    """One foot's whole contacts."""
    return tuple(s.span for s in recording.stances if (s.source, s.side) == (target, side) and s.valid)


def unseated_n(force: Force) -> Array:
    """The force, unknown while a seat bears weight: the feet then do not add up to the total."""
    return force.force_n if force.seated is None else np.where(force.seated[:, None], np.nan, force.force_n)


def on_ground(total_bw: Array) -> Mask:
    """Where the (n, 3) total is known and some foot is down, which is what stance means for the total."""
    return np.asarray(total_bw[:, 2] > _ON_GROUND_BW)


def spans_on_ground(t_s: Array, total_bw: Array) -> tuple[Span, ...]:
    return tuple(Span(float(t_s[run.start]), float(t_s[run.stop - 1])) for run in runs(on_ground(total_bw)))

"""A sensor's axes in walking and running."""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.recording import Segment
from kinelake.lake.signals.axes.geometry import (
    FEET,
    TORSO,
    Axes,
    Excerpt,
    correlation,
    cross,
    main_direction,
    size,
    skew,
    unit,
)

Gait = Literal["walk", "run"]


class _Cue(NamedTuple):
    """A correlation that changes its sign when the sensor is turned to face backwards."""

    sign: int
    first: Literal["lift", "size", "jerk", "skew"]
    """A signal that does not depend on the heading. With `skew`, the cue is the skewness of `second` alone."""
    second: Literal["push", "speed", "pitch"]
    """Forward acceleration, its integral, or the rate of pitching forwards, which needs a gyroscope."""
    later_s: float = 0.0


# A foot is braked harder than it is launched.
_FOOT = (_Cue(-1, "skew", "push"), _Cue(-1, "size", "push"), _Cue(-1, "lift", "push"))
# A walker is slowest at the top of each step.
_WALKING_TORSO = (_Cue(1, "lift", "speed"),)
_CUES: Mapping[tuple[Segment, Gait], tuple[_Cue, ...]] = {
    **{(foot, gait): _FOOT for foot in FEET for gait in ("walk", "run")},
    # A shank is slowest in the stance that follows the impact, and gathers speed as that ends.
    ("shank", "walk"): (_Cue(-1, "jerk", "speed", 0.25), _Cue(1, "jerk", "push", 0.5), _Cue(1, "lift", "push")),
    # In running it is thrown forwards again soon after the impact.
    ("shank", "run"): (_Cue(1, "jerk", "push", 0.2), _Cue(1, "size", "push", 0.15)),
    # A thigh is lifted most as its extension ends, and speeds up from there.
    ("thigh", "walk"): (_Cue(1, "lift", "pitch", -0.2), _Cue(1, "lift", "speed"), _Cue(1, "size", "speed")),
    ("thigh", "run"): (_Cue(1, "lift", "pitch", -0.25), _Cue(1, "lift", "speed", 0.25), _Cue(1, "lift", "push", -0.2)),
    ("sacrum", "walk"): _WALKING_TORSO,
    ("trunk", "walk"): _WALKING_TORSO,
    # A runner is pushed forwards in the second half of each contact.
    ("sacrum", "run"): (_Cue(1, "lift", "push", 0.05), _Cue(-1, "lift", "push", 0.25)),
    ("trunk", "run"): (_Cue(-1, "lift", "push", 0.2), _Cue(-1, "jerk", "speed", 0.05)),
}
# A gyroscope shows plainly that a shank swings forwards faster than it rolls over the foot.
_SWINGING_SHANK = (_Cue(-1, "skew", "pitch"),)
_CLEAR = 0.1

# How far behind the segment's upright axis its mean acceleration points, in typical gait.
_LEAN_DEG: Mapping[tuple[Segment, Gait], float] = {
    **{(foot, "walk"): 15 for foot in FEET},
    **{(foot, "run"): 23 for foot in FEET},
    ("shank", "walk"): 13,
    ("shank", "run"): 31,
    ("thigh", "walk"): -10,
    ("thigh", "run"): -8,
    ("trunk", "walk"): 2,
    ("trunk", "run"): 9,
}
# A rest that is further than this from the gait's upright is sitting or leaning.
_UPRIGHT_COSINE = np.cos(np.radians(20))
_STANDING, _MOVING, _FLAT = 0.15, 0.25, 0.6
_SHORTEST_S = 0.9
_STRIDE_S = (0.5, 2.0)
_REPEATING = 0.3
_UNBROKEN_S, _REST_S = 2.2, 0.6


def gait_axes(signals: Excerpt, segment: Segment, movement: str, *, stated: bool = False) -> Axes:
    """`stated` says that the signals are in the axes that a site gave, which decide where the cues do not."""
    unrest = signals.unrest()
    effort = signals.mean_over(unrest, 0.7)
    if (moving := in_motion(signals, effort)) is None:
        return Axes(unit(signals.acc.sum(axis=1)))

    felt, gait = unit(moving.acc.sum(axis=1)), _gait(moving, segment, movement)
    rest, rested = _at_foot_flat(signals, unrest) if segment in FEET else _in_standing(signals, effort)
    up = rest if segment in FEET and (gait == "walk" or rested) else felt
    left = _pitch_axis(moving, up, segment)
    cues = _SWINGING_SHANK if segment == "shank" and moving.gyr is not None else _CUES[segment, gait]
    evidence = _evidence(moving, felt, left, cues)
    if segment in (*FEET, "shank"):
        # Over a stride both are pitched forwards of where they rest.
        evidence += min(max(2 * float(rest @ cross(left, felt)), -0.25), 0.25)
    if abs(evidence) < _CLEAR and stated and min(up[2], abs(left[1])) > 0.5:
        evidence = float(left[1])
    left = left if evidence >= 0 else -left
    if abs(evidence) < _CLEAR or up is rest:
        return Axes(up, left, abs(evidence) >= _CLEAR)

    lean_rad = np.radians(_LEAN_DEG.get((segment, gait), 0))
    up = np.cos(lean_rad) * felt + np.sin(lean_rad) * cross(left, felt)
    # People hold their torso more steadily from walk to walk than from one stand to the next.
    upright = rested and segment not in TORSO and rest @ up > _UPRIGHT_COSINE
    return Axes(rest if upright else up, left, certain=True)


def in_motion(signals: Excerpt, effort: Array | None = None) -> Excerpt | None:
    """The samples without the rests; None if they are less than a stride."""
    effort = signals.mean_over(signals.unrest(), 0.7) if effort is None else effort
    moving = signals.where(effort > 0.35 * effort.max())
    return None if effort.max() < _MOVING or len(moving.t_s) < _SHORTEST_S * signals.rate_hz else moving


def is_rhythmic(signals: Excerpt) -> bool:
    """Whether the acceleration repeats from stride to stride, as it does in no fidgeting or exercise on the spot."""
    moving = in_motion(signals)
    if moving is None:
        return False
    count = len(moving.t_s)
    # Jumps repeat too, but with a rest after each.
    if count < _UNBROKEN_S * moving.rate_hz * (1 + np.count_nonzero(np.diff(moving.t_s) > _REST_S)):
        return False
    smooth = np.array([moving.mean_over(axis, 0.1) - moving.mean_over(axis, 2.0) for axis in moving.acc])
    repeats = np.fft.irfft((np.abs(np.fft.rfft(smooth, 2 * count)) ** 2).sum(axis=0))[:count] / np.arange(count, 0, -1)
    shortest, longest = (round(stride_s * moving.rate_hz) for stride_s in _STRIDE_S)
    # A slow movement is like itself a moment later too. Gait is unlike itself in between, as stance is unlike swing.
    if repeats[:shortest].min() > 0:
        return False
    return bool(repeats[shortest : min(longest, count // 2)].max(initial=0) > _REPEATING * repeats[0])


def _gait(moving: Excerpt, segment: Segment, movement: str) -> Gait:
    """A fast walk is as vigorous as a slow run, so the label decides between those, and the signals beyond."""
    sizes_g = size(moving.acc) / GRAVITY_MPS2
    vigour, limits = (sizes_g.std(), (0.45, 0.65, 1.0)) if segment in TORSO else (sizes_g.mean(), (1.15, 1.65, 2.6))
    return "run" if vigour > limits[{"run": 0, "walk": 2}.get(movement, 1)] else "walk"


def _in_standing(signals: Excerpt, effort: Array) -> tuple[Array, bool]:
    still = effort < _STANDING
    return unit(signals.acc @ still), bool(still.any())


def _at_foot_flat(signals: Excerpt, unrest: Array) -> tuple[Array, bool]:
    """Once in every stride a foot lies still, as it does in standing. In a fast run that is too brief to be exact."""
    unrest = signals.mean_over(unrest, 0.06)
    rank = len(unrest) // 12
    limit = np.partition(unrest, rank)[rank]
    return unit(signals.acc @ (unrest <= limit)), bool(limit < _FLAT)


def _pitch_axis(moving: Excerpt, up: Array, segment: Segment) -> Array:
    """Pointing left or right."""
    if segment in TORSO:
        # Only fore-aft acceleration repeats with every step, as the vertical does; sideways it takes a stride.
        lift = up @ moving.acc
        phases = np.array([lift - lift.mean(), 25 * moving.integral(lift)])
        return cross(up, main_direction(moving.acc @ phases.T, up))
    if moving.gyr is not None:
        return main_direction(moving.gyr, up)
    return cross(up, main_direction(np.array([moving.integral(row) for row in moving.acc]), up))


def _evidence(moving: Excerpt, felt: Array, left: Array, cues: tuple[_Cue, ...]) -> float:
    """Positive if `left` points left; roughly from -1 to 1."""
    push = unit(cross(left, felt)) @ moving.acc
    signals: Mapping[str, Callable[[], Array]] = {
        "lift": lambda: moving.mean_over(felt @ moving.acc, 0.1),
        "size": lambda: moving.mean_over(size(moving.acc), 0.1),
        "jerk": lambda: np.log(moving.mean_over(moving.jerk(), 0.1) + 1),
        "push": lambda: moving.mean_over(push, 0.1),
        "speed": lambda: moving.integral(push),
    }
    values = {name: signal() for name, signal in signals.items() if any(name in cue for cue in cues)}
    if moving.gyr is None:
        cues = tuple(cue for cue in cues if cue.second != "pitch")
    else:
        values["pitch"] = left @ moving.gyr
    total = 0.0
    for sign, first, second, later_s in cues:
        if first == "skew":
            total += sign * skew(values[second])
        else:
            shift, count = round(later_s * moving.rate_hz), len(push)
            rows = slice(max(-shift, 0), count - max(shift, 0))
            total += sign * correlation(values[first][rows], values[second][rows.start + shift : rows.stop + shift])
    return total / len(cues)

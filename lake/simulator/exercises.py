"""Standing, squats and jumps: the centre of mass is led along a path, and the feet bear the force that this takes."""

from collections.abc import Sequence

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.recording import Side, Span
from kinelake.lake.simulator.body import LEFTWARD, Foot, MovementPlan, SegmentPose, rocked
from kinelake.lake.simulator.curves import acceleration, grid, rotation, smooth, spline
from kinelake.lake.simulator.people import Person

_HALF_STANCE_M = 0.15
_FIRST_S = 1.0
"""People stand still for this long before they begin."""


def stand(person: Person, span: Span, rng: np.random.Generator) -> MovementPlan:
    t_s = grid(*span)
    return _plan(person, t_s, np.zeros(len(t_s)), rng)


def squat(person: Person, span: Span, variability: float, left_share: float, rng: np.random.Generator) -> MovementPlan:
    """At the bottom of each squat the body has moved over the feet so that the left bears `left_share`."""
    t_s = grid(*span)
    period_s = 2.6 / person.cadence
    start_s, effort = _repetitions(span, period_s, variability, rng)
    down = spline(t_s, (start_s, 0, 0), (start_s + 0.4 * period_s, effort, 0), (start_s + 0.8 * period_s, 0, 0))
    down = smooth(down, 0.2)
    aside_m = (2 * left_share - 1) * _HALF_STANCE_M * person.size * down
    return _plan(person, t_s, -0.27 * person.size * person.bounce * down, rng, aside_m=aside_m)


def jump(person: Person, span: Span, variability: float, rng: np.random.Generator) -> MovementPlan:
    """Countermovement jumps on the spot."""
    t_s = grid(*span)
    start_s, effort = _repetitions(span, 2.8, variability, rng)
    launch_mps = 2.0 * person.bounce**0.5 * effort
    tiptoe_m, crouch_m, absorb_m = 0.02 * person.size, 0.22 * person.size, 0.2 * person.size / person.impact**0.5
    low_s = start_s + 0.6
    off_s = low_s + 1.85 * (crouch_m + tiptoe_m) / launch_mps
    on_s = off_s + 2 * launch_mps / GRAVITY_MPS2
    stop_s = on_s + 2.5 * (absorb_m + tiptoe_m) / launch_mps
    # The smoothing leaves a parabola's curvature as it is, and shortens the flight by this much at each end.
    ease_s = 0.024
    height_m = spline(
        t_s,
        (start_s, 0, 0),
        (low_s, -crouch_m, 0),
        (off_s, tiptoe_m, launch_mps),
        (on_s, tiptoe_m, -launch_mps),
        (stop_s, -absorb_m, 0),
        (stop_s + 0.7, 0, 0),
    )
    height_m = smooth(height_m, 2 * ease_s / 3)
    pitch = spline(t_s, (off_s - 0.12, 0, 0), (off_s + 0.07, 0.8, 0), (on_s - 0.04, 0.6, -2), (on_s + 0.11, 0, 0))
    off_s, on_s = off_s + ease_s, on_s - ease_s
    apex_m = GRAVITY_MPS2 * (on_s - off_s) ** 2 / 8
    lift_m = spline(
        t_s,
        (off_s - 1e-6, 0, 0),
        (off_s, 0, 1.5),
        ((off_s + on_s) / 2, apex_m, 0),
        (on_s, 0, -1.5),
        (on_s + 1e-6, 0, 0),
    )
    flights = [Span(float(a), float(b)) for a, b in zip(off_s, on_s, strict=True)]
    return _plan(
        person, t_s, height_m, rng, pitch_rad=smooth(pitch, 0.02), lift_m=smooth(lift_m, 0.02), flights=flights
    )


def _repetitions(span: Span, period_s: float, variability: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """When each begins, and its size as a multiple of the usual."""
    count = max(1, int((span.end_s - _FIRST_S) / period_s))
    late, effort = 2 * variability * rng.normal(size=(2, count)).clip(-2, 2)
    return _FIRST_S + period_s * np.arange(count) + late, 1 + effort


def _plan(
    person: Person,
    t_s: Array,
    height_m: Array,
    rng: np.random.Generator,
    *,
    aside_m: Array | float = 0.0,
    pitch_rad: Array | float = 0.0,
    lift_m: Array | float = 0.0,
    flights: Sequence[Span] = (),
) -> MovementPlan:
    half_m, zero = _HALF_STANCE_M * person.size, np.zeros(len(t_s))
    sway_m = np.array([0.003, 0.002]) * np.sin(np.outer(t_s, rng.uniform(1, 2, 2)) + rng.uniform(0, 2 * np.pi, 2))
    sway_m *= 0 if flights else person.sway  # Nothing can push a body in the air.
    centre_m = np.column_stack([0.04 + sway_m[:, 0], aside_m + sway_m[:, 1], height_m])
    total_bw = acceleration(centre_m) / GRAVITY_MPS2 + [0, 0, 1]
    for off_s, on_s in flights:
        total_bw[(t_s > off_s) & (t_s < on_s)] = 0
    # The feet share the load as the two ends of a beam do, under the point at which the force's line meets the floor.
    under_m = centre_m[:, 1] - total_bw[:, 1] * (person.size + height_m) / np.maximum(total_bw[:, 2], 0.1)
    crouch = smooth(np.maximum(-height_m, 0), 0.1) / person.size
    advance_m, ankle_m = person.size * np.array(rocked(pitch_rad + zero))
    edges_s = [float(t_s[0]), *(edge for flight in flights for edge in flight), float(t_s[-1])]

    def foot(side: Side) -> Foot:
        outward, toe_out = LEFTWARD[side], person.toe_out_rad
        force_bw = total_bw * np.clip(0.5 + outward * under_m / (2 * half_m), 0, 1)[:, None]
        force_bw[:, 1] -= outward * (0.03 + 0.2 * crouch) * total_bw[:, 2] / 2  # The legs splay against each other.
        origin_m = [advance_m * np.cos(toe_out), outward * (half_m + advance_m * np.sin(toe_out)), ankle_m + lift_m]
        along = 0.42 + 4 * sway_m[:, 0] + 0.4 * np.tanh(5 * pitch_rad + zero)
        return Foot(
            pose=SegmentPose(np.column_stack(origin_m), rotation(zero, pitch_rad, outward * toe_out)),
            force_bw=force_bw,
            cop=np.column_stack([along, 0.5 + zero]),
            contacts=tuple(Span(a, b) for a, b in zip(edges_s[::2], edges_s[1::2], strict=True) if a < b),
            knee_yaw_rad=outward * (toe_out + 0.5 * crouch),
        )

    return MovementPlan(
        t_s=t_s,
        centre_m=centre_m,
        feet={side: foot(side) for side in LEFTWARD},
        pelvis_axes=rotation(-0.6 * aside_m, 1.4 * crouch, zero),
        trunk_axes=rotation(-0.9 * aside_m, 2.2 * crouch, zero),
    )

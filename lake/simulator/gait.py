"""Walking and running in a straight line: footfalls give forces, and the forces move the centre of mass."""

from dataclasses import dataclass

import numpy as np

from kinelake.lake.base.arrays import Array, Indices
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.recording import Side, Span
from kinelake.lake.simulator.body import LEFTWARD, Foot, MovementPlan, SegmentPose, rocked
from kinelake.lake.simulator.curves import grid, integrate_twice, rotation, smooth, spline
from kinelake.lake.simulator.people import Person
from kinelake.lake.simulator.styles import GaitStyle

_LEAD_STRIDES = 5
"""Walked before and after the trial, so that the smoothing never meets an end."""
_CUSHION_S = 0.008
"""The shoe and the heel pad spread a landing over about this time."""


@dataclass(frozen=True)
class _Steps:
    """One foot's strides."""

    on_s: Array
    stance_s: Array
    stride_s: Array
    impulse_s: Array
    """The vertical impulse, in body weights times seconds."""
    noise: Array
    """(9, strides): how each stride departs from the usual one, as shares."""

    def phase(self, t_s: Array) -> tuple[Indices, Array]:
        """Each instant's stride, and the share of its stance that has passed, which goes beyond one in swing."""
        i = np.maximum(np.searchsorted(self.on_s, t_s) - 1, 0)
        return i, (t_s - self.on_s[i]) / self.stance_s[i]


def gait(person: Person, style: GaitStyle, span: Span, variability: float, rng: np.random.Generator) -> MovementPlan:
    lead_s = _LEAD_STRIDES * style.stride_s
    long_s = grid(span.start_s - lead_s, span.end_s + lead_s)
    steps = _footfalls(style, long_s, variability, rng)
    forces = {side: _force_bw(long_s, steps[side], style, side) for side in steps}
    forces, sway_m = _balanced(forces, style.stride_s)

    inside = (long_s >= span.start_s) & (long_s <= span.end_s)
    t_s = long_s[inside]
    landings_s = steps["left"].on_s
    cycle = 2 * np.pi * np.interp(t_s, landings_s, np.arange(len(landings_s)))
    turn, nod = style.pelvis_turn_rad, 0.015 * np.sin(2 * cycle)
    return MovementPlan(
        t_s=t_s,
        centre_m=sway_m[inside] + np.outer(t_s, [style.speed_mps, 0, 0]),
        feet={side: _foot(t_s, steps[side], forces[side][inside], person, style, side) for side in steps},
        pelvis_axes=rotation(0.04 * np.sin(cycle + 0.6), style.lean_rad / 2 - nod, -turn * np.cos(cycle)),
        trunk_axes=rotation(-0.015 * np.sin(cycle + 0.6), style.lean_rad + nod / 2, 0.7 * turn * np.cos(cycle)),
    )


def _footfalls(style: GaitStyle, t_s: Array, variability: float, rng: np.random.Generator) -> dict[Side, _Steps]:
    count = 2 * int(1.2 * (t_s[-1] - t_s[0]) / style.stride_s + 4)
    start_s = t_s[0] - style.stride_s * rng.uniform(1, 2)
    # A step resembles the one before it, so that stride times vary by `variability` and single steps hardly more.
    pace = np.convolve(rng.normal(size=count + 3), [0.56] * 3, "valid").clip(-2.5, 2.5)
    step_s = style.stride_s / 2 * (1 + variability * pace)
    on_s = start_s + np.cumsum(step_s)[:-1]
    around_s = step_s[:-1] + step_s[1:]
    stance_s = style.duty * around_s * (1 + 0.3 * variability * rng.normal(size=count))
    impulse_s = np.gradient(on_s + stance_s / 2)
    noise = variability * rng.normal(size=(9, count)).clip(-2.5, 2.5)
    return {
        side: _Steps(on_s[k::2], stance_s[k::2], np.diff(on_s[k::2], append=on_s[-1] + style.stride_s),
                     impulse_s[k::2], noise[:, k::2])
        for k, side in enumerate(LEFTWARD)
    }  # fmt: skip


def _force_bw(t_s: Array, steps: _Steps, style: GaitStyle, side: Side) -> Array:
    stride, phase = steps.phase(t_s)
    loaded = (phase > 0) & (phase < 1)
    i, angle = stride[loaded], np.pi * phase[loaded]
    dip = style.dip * (1 + 2 * steps.noise[0, i])
    skew = style.skew + 0.5 * steps.noise[1, i]
    jolt = np.sin(np.pi * np.minimum((t_s[loaded] - steps.on_s[i]) / 0.05, 1)) ** 2
    shape = np.sin(angle) + skew * np.sin(2 * angle) + dip * np.sin(3 * angle) + style.impact * jolt
    area_s = steps.stance_s[i] * 2 / np.pi * (1 + dip / 3) + style.impact * 0.025
    up = shape * steps.impulse_s[i] / area_s
    forward = -style.braking_bw * (1 + 2 * steps.noise[2, i]) * (np.sin(2 * angle) + 0.2 * np.sin(4 * angle))
    force = np.zeros((len(t_s), 3))
    force[loaded] = np.column_stack([forward, -LEFTWARD[side] * style.inward * (up - 0.7 * jolt), up])
    return force


def _balanced(forces: dict[Side, Array], stride_s: float) -> tuple[dict[Side, Array], Array]:
    """Trim the forces until they no longer carry the body off course; also the centre's path about that course."""
    for _ in range(3):
        excess = smooth(forces["left"] + forces["right"] - [0, 0, 1], stride_s)
        forces = {side: force - force[:, 2:] * excess for side, force in forces.items()}
    path_m = integrate_twice((forces["left"] + forces["right"] - [0, 0, 1]) * GRAVITY_MPS2)
    return forces, path_m - smooth(path_m, stride_s)


def _foot(t_s: Array, steps: _Steps, force_bw: Array, person: Person, style: GaitStyle, side: Side) -> Foot:
    """The foot rocks over heel and toe without slipping, then swings to its next footprint."""
    on_s, stance_s, noise = steps.on_s, steps.stance_s, steps.noise
    off_s, swing_s = on_s + stance_s, steps.stride_s - stance_s
    land, push = style.landing_rad * (1 + 3 * noise[3]), style.push_rad * (1 + noise[4])
    push_radps = style.push_rate * push / stance_s
    pitch = spline(
        t_s,
        (on_s, land, -land / stance_s * 5),
        (on_s + style.flat[0] * stance_s, 0, 0),
        (on_s + style.flat[1] * stance_s, 0, 0),
        (on_s + 0.8 * stance_s, style.heel_rise * push, 6 * style.heel_rise * push / stance_s),
        (off_s, push, push_radps),
        (off_s + style.kick_at * swing_s, push + style.kick_rad, 0),
        (off_s + 0.97 * swing_s, np.roll(land, -1) - 0.015, 0),
    )

    def ankle(pitch_rad: Array) -> Array:
        return person.size * np.array(rocked(pitch_rad))

    print_m = style.speed_mps * (on_s + style.footprint_at * stance_s)
    (x0, z0), (x1, z1) = ankle(push), ankle(np.roll(land, -1))
    vx0, vz0 = (ankle(push + 1e-4 * push_radps) - ankle(push)) / 1e-4
    x0, x1, end_s = print_m + x0, np.roll(print_m, -1) + x1, off_s + swing_s - 1e-6
    swing_x = spline(
        t_s,
        (off_s, x0, vx0),
        (off_s + swing_s / 2, x0 + style.halfway * (x1 - x0), style.whip * (x1 - x0) / swing_s),
        (end_s, x1, style.landing_mps[0]),
    )
    top, low = z0 + style.lift_m * (1 + 3 * noise[5]), z1 + style.clearance_m
    swing_z = spline(
        t_s,
        (off_s, z0, vz0),
        (off_s + style.kick_at * swing_s, top, 0),
        (off_s + 0.82 * swing_s, low, -0.8 * style.clearance_m / (0.18 * swing_s)),
        (end_s, z1, -style.landing_mps[1]),
    )

    i, phase = steps.phase(t_s)
    advance_m, height_m = ankle(pitch)
    outward = LEFTWARD[side]
    aloft = np.sin(np.pi * np.clip((t_s - off_s[i]) / swing_s[i], 0, 1)) ** 2
    ankle_m = np.column_stack(
        [
            np.where(phase < 1, print_m[i] + advance_m, swing_x),
            outward * (style.half_width_m + advance_m * np.sin(person.toe_out_rad) + 0.02 * aloft),
            np.where(phase < 1, height_m, swing_z),
        ]
    )
    # The sole turns inwards, and the shank outwards with it, at push-off and again before landing.
    supination = spline(
        t_s,
        (on_s, 0.15 + 1.5 * noise[6], 0),
        (on_s + style.flat[0] * stance_s, 0, 0),
        (on_s + style.flat[1] * stance_s, 0, 0),
        (off_s, 0.18 + 1.5 * noise[7], 0),
        (off_s + 0.3 * swing_s, 0, 0),
    )
    yaw = outward * (person.toe_out_rad + (0.1 + 2 * noise[8, i]) * aloft)
    angles = smooth(np.column_stack([-outward * supination, pitch, yaw]), _CUSHION_S)
    rolled = np.clip(phase, 0, 1)
    along = np.interp(rolled, [0, 0.2, 0.6, 0.85, 1], style.cop_path)
    return Foot(
        pose=SegmentPose(smooth(ankle_m, _CUSHION_S), rotation(*angles.T)),
        force_bw=force_bw,
        cop=np.column_stack([along, 0.5 + outward * (0.12 * np.sin(np.pi * rolled) - 0.15 * rolled**2)]),
        contacts=tuple(
            Span(float(a), float(b)) for a, b in zip(on_s, off_s, strict=True) if b > t_s[0] and a < t_s[-1]
        ),
        knee_yaw_rad=0.5 * angles[:, 2] - 0.7 * angles[:, 0],
    )

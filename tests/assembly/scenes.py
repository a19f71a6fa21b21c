"""Small labs whose physics is known by hand. The walker weighs 700 N and goes along x unless a scene is turned."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.capture import Capture, Lab, Markers, Plate
from kinelake.lake.recording import Body, Clock, Trial

WEIGHT_N = 700.0
SPEED_MPS, STANCE_S = 1.2, 0.6
CLOCK = Clock("lab")
LEFTWARD = {"left": 1, "right": -1}
LANDMARKS = {f"{end}_{side}": f"{end}_{side}" for end in ("heel", "toe") for side in LEFTWARD}
PELVIS = {"p1": (0.08, 0.12, 0), "p2": (0.08, -0.12, 0), "p3": (-0.12, 0.04, 0), "p4": (-0.12, -0.04, 0)}


def times(rate_hz, duration_s=3.0):
    return np.arange(round(duration_s * rate_hz) + 1) / rate_hz


def rows(t_s, x, y, z):
    return np.column_stack(np.broadcast_arrays(x, y, z, t_s)[:3]).astype(float)


def plate(name, t_s, force_n, **fields):
    return Plate(name=name, t_s=t_s, rate_hz=1 / (t_s[1] - t_s[0]), clock=CLOCK, force_n=force_n, **fields)


def scene(movement, plates=(), positions_m=None, **lab):
    markers = None
    if positions_m:
        t_s = np.arange(len(next(iter(positions_m.values())))) / 100
        markers = Markers(t_s=t_s, rate_hz=100, clock=CLOCK, positions_m=positions_m)
        lab = {"landmarks": LANDMARKS, "clusters": {"sacrum": tuple(PELVIS)}} | lab
    return Capture(
        trial=Trial(site="s", subject="s-1", recording="s-1", task=movement, movement=movement),
        body=Body(mass_kg=WEIGHT_N / GRAVITY_MPS2, height_m=1.7),
        plates=tuple(plates),
        markers=markers,
        lab=Lab(**lab),
    )


def body_markers(heels_m, pelvis_m):
    feet = {f"heel_{side}": at for side, at in heels_m.items()}
    feet |= {f"toe_{side}": at + np.array([0.19, 0, 0]) for side, at in heels_m.items()}
    return feet | {name: pelvis_m + at for name, at in PELVIS.items()}


def _cycle(side, t_s):
    """The right foot lands at 0.2, 1.2, 2.2 s with its heel at 0, 1.2, 2.4 m; the left 0.5 s and 0.6 m later."""
    stride, phase_s = np.divmod(t_s - (0.7 if side == "left" else 0.2), 1.0)
    return SPEED_MPS * stride + (0.6 if side == "left" else 0), phase_s


def heel_m(side, t_s):
    landed_m, phase_s = _cycle(side, t_s)
    swing = np.clip((phase_s - STANCE_S) / (1 - STANCE_S), 0, 1)
    return rows(
        t_s, landed_m + 0.6 * (1 - np.cos(np.pi * swing)), 0.1 * LEFTWARD[side], 0.1 * np.sin(np.pi * swing) ** 2
    )


def true_force_n(side, t_s):
    """Braking and then pushing, towards the other foot, and a half sine of 900 N upwards."""
    angle = np.pi * np.minimum(_cycle(side, t_s)[1] / STANCE_S, 1)
    return rows(t_s, -120 * np.sin(2 * angle), -40 * LEFTWARD[side] * np.sin(angle), 900 * np.sin(angle))


def walkway(*edges_m, corners=True):
    """A plate between each pair of `edges_m`. Pressure rolls from 4 to 21 cm ahead of the heel, over a 6 cm patch."""
    t_s, plates = times(1000), []
    for near_m, far_m in edges_m:
        force_n, moment = np.zeros((2, len(t_s), 3))
        for side, leftward in LEFTWARD.items():
            landed_m, phase_s = _cycle(side, t_s)
            x_m = landed_m + 0.04 + 0.17 * phase_s / STANCE_S
            share = np.clip(0.5 + np.minimum(x_m - near_m, far_m - x_m) / 0.06, 0, 1)
            borne_n = true_force_n(side, t_s) * share[:, None]
            force_n += borne_n
            moment += rows(t_s, np.clip(x_m, near_m, far_m), 0.1 * leftward, 0) * borne_n[:, 2:]
        corners_m = np.array([[near_m, -0.3, 0], [near_m, 0.3, 0], [far_m, 0.3, 0], [far_m, -0.3, 0]])
        cop_m = moment / np.where(force_n[:, 2:] > 1, force_n[:, 2:], np.nan)
        plates.append(plate(str(near_m), t_s, force_n, cop_m=cop_m, corners_m=corners_m if corners else None))
    t_s = times(100)
    heels_m = {side: heel_m(side, t_s) for side in LEFTWARD}
    return scene("walk", plates, body_markers(heels_m, rows(t_s, SPEED_MPS * t_s - 0.5, 0, 1)))


def treadmill(duration_s=12.0, markers=False):
    t_s = times(500, duration_s)
    belts = [plate(side, t_s, true_force_n(side, t_s), side=side) for side in LEFTWARD]
    if not markers:
        return scene("walk", belts, treadmill=True, forward=(1, 0))
    t_s = times(100, duration_s)
    heels_m = {side: heel_m(side, t_s) - rows(t_s, SPEED_MPS * t_s, 0, 0) for side in LEFTWARD}
    return scene("walk", belts, body_markers(heels_m, rows(t_s, -0.5, 0, 1)), treadmill=True)


def on_the_spot(movement, load_n, *, feet_z_m=0.0, pelvis_z_m=1.0):
    """Each foot on its own plate, which has no side and no corners. All arguments are at 100 Hz."""
    t_s = np.arange(len(load_n)) / 100
    plates = [
        plate(str(k), t_s, rows(t_s, 0, 0, load_n), cop_m=rows(t_s, 0.1, 0.15 * leftward, 0))
        for k, leftward in enumerate(LEFTWARD.values())
    ]
    heels_m = {side: rows(t_s, 0, 0.15 * leftward, feet_z_m) for side, leftward in LEFTWARD.items()}
    return scene(movement, plates, body_markers(heels_m, rows(t_s, 0.05, 0, pelvis_z_m)))


def turned(capture, degrees):
    """The same trial in a lab whose axes point elsewhere."""
    turn = Rotation.from_euler("z", degrees, degrees=True).as_matrix().T
    plates = tuple(
        replace(p, force_n=p.force_n @ turn, cop_m=p.cop_m @ turn, corners_m=p.corners_m @ turn) for p in capture.plates
    )
    return with_markers(
        replace(capture, plates=plates), {k: at @ turn for k, at in capture.markers.positions_m.items()}
    )


def with_markers(capture, positions_m):
    markers = replace(capture.markers, positions_m={**capture.markers.positions_m, **positions_m})
    return replace(capture, markers=markers)


def with_plates(capture, *forces_n, **fields):
    forces_n = forces_n or [p.force_n for p in capture.plates]
    plates = (replace(p, force_n=force_n, **fields) for p, force_n in zip(capture.plates, forces_n, strict=True))
    return replace(capture, plates=tuple(plates))


def drop_jump():
    """A second on a box, a fall of 0.25 s, half a second on the plates, and a flight of 0.5 s that peaks at 2 s."""
    t_s, g = times(100), GRAVITY_MPS2
    height_m = (g / 32 - g / 2 * np.where(t_s < 1.5, np.maximum(t_s - 1, 0), t_s - 2) ** 2).clip(0)
    load_n = 600.0 * ((np.abs(t_s - 1.5) < 0.25) | (t_s > 2.25))
    return on_the_spot("jump", load_n, feet_z_m=height_m, pelvis_z_m=1 + height_m)


def clip(capture, start_s, end_s):
    """The plates and markers of that time alone."""

    def within(stream):
        return (stream.t_s >= start_s) & (stream.t_s <= end_s)

    plates = tuple(
        replace(p, t_s=p.t_s[kept], force_n=p.force_n[kept], cop_m=None if p.cop_m is None else p.cop_m[kept])
        for p in capture.plates
        for kept in [within(p)]
    )
    if markers := capture.markers:
        positions_m = {name: at[within(markers)] for name, at in markers.positions_m.items()}
        markers = replace(markers, t_s=markers.t_s[within(markers)], positions_m=positions_m)
    return replace(capture, plates=plates, markers=markers)


def reasons(result):
    return [(stance.side, stance.reason) for stance in result.stances]


def codes(result):
    return [finding.code for finding in result.findings]


def force_at(result, side, t_s):
    (force,) = (force for force in result.forces if force.side == side)
    return force.force_n[np.searchsorted(force.t_s, np.asarray(t_s) - 1e-9)]

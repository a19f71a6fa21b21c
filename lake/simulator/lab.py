"""What a motion lab sees: markers, and either a split-belt treadmill or plates in the floor."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.capture import Lab, Markers, Plate
from kinelake.lake.recording import Clock, Side, Span
from kinelake.lake.simulator.body import ANKLE_M, HEEL_M, LEFTWARD, TOE_M
from kinelake.lake.simulator.curves import sample
from kinelake.lake.simulator.motion import Motion
from kinelake.lake.simulator.wearables import rate_of

# By segment, in its frame and for the left side. A limb's markers take L or R in front of their names.
_MARKERS: Mapping[str, Mapping[str, tuple[float, float, float]]] = {
    "thigh": {"TH1": (0.06, 0.07, -0.17), "TH2": (-0.03, 0.08, -0.22), "TH3": (0.06, 0.06, -0.3)},
    "shank": {"SH1": (0.04, 0.05, -0.19), "SH2": (-0.04, 0.05, -0.25), "SH3": (0.03, 0.04, -0.33)},
    "foot": {"HEE": (-0.065, 0.0, -0.045), "TOE": (0.16, -0.01, -0.045), "MT5": (0.11, 0.055, -0.05)},
    "pelvis": {"ASI": (0.06, 0.12, 0.08), "PSI": (-0.11, 0.045, 0.09)},
}
CLUSTERS = {
    f"{part}_{side}": tuple(side[0].upper() + name for name in _MARKERS[part])
    for part in ("thigh", "shank", "foot")
    for side in LEFTWARD
} | {"sacrum": ("LASI", "RASI", "LPSI", "RPSI")}
LANDMARKS = {"heel_left": "LHEE", "toe_left": "LTOE", "heel_right": "RHEE", "toe_right": "RTOE"}

_HALF_PLATE_M = np.array([0.3, 0.25])
FLOOR_PLATES_M = {"1": (-0.6, 0.0), "2": (0.0, 0.0), "3": (0.6, 0.0), "4": (0.0, 0.5)}
"""Their centres: three along the walkway, and one beside them for exercises."""
_PATCH_M = 0.022
"""Pressure reaches this far around its centre, so a foot across an edge loads both sides."""


@dataclass(frozen=True, eq=False)
class Room:
    """Where a trial takes place: its world is slid along a belt, shifted, and turned about if `facing` is -1."""

    motion: Motion
    belt_mps: float | None = None
    origin_m: tuple[float, float] = (0.0, 0.0)
    facing: int = 1

    @property
    def lab(self) -> Lab:
        treadmill = self.belt_mps is not None
        return Lab(clusters=CLUSTERS, landmarks=LANDMARKS, treadmill=treadmill, forward=(1, 0) if treadmill else None)

    def turned(self, vectors: Array) -> Array:
        return np.asarray(vectors * [self.facing, self.facing, 1])

    def point_m(self, segment: str, local_m: tuple[float, float, float], t_s: Array) -> Array:
        track_m = self.motion.segments[segment].point(self.motion.person.size * np.array(local_m))
        slid_m = np.outer(t_s, [self.belt_mps or 0, 0, 0])
        return self.turned(sample(self.motion.t_s, track_m, t_s) - slid_m - [*self.origin_m, 0])


def on_treadmill(motion: Motion) -> Room:
    return Room(motion, belt_mps=motion.speed_mps or 0.0)


def on_floor(motion: Motion, facing: int = 1) -> Room:
    """Walkers start where one foot will land near the middle of the plates. Where the others land is left to chance."""
    if motion.speed_mps is None:
        return Room(motion, origin_m=(0.05, -0.25 * facing), facing=facing)
    middles = [(side, sum(contact) / 2) for side, foot in motion.feet.items() for contact in foot.contacts]
    side, at_s = min(middles, key=lambda middle: abs(middle[1] - motion.duration_s / 2))
    ankle_m = sample(motion.t_s, motion.segments[f"foot_{side}"].origin_m, np.array([at_s]))[0, 0]
    return Room(motion, origin_m=(ankle_m + motion.rng("start").uniform(0, 0.14), 0), facing=facing)


def markers(room: Room, t_s: Array, clock: Clock, noise: float = 1.0) -> Markers:
    rng = room.motion.rng("markers")
    positions_m = {
        side[0].upper() + name: noise * rng.normal(0, 0.0002, (len(t_s), 3))
        + room.point_m(part if part == "pelvis" else f"{part}_{side}", (x, outward * y, z), t_s)
        for part, cluster in _MARKERS.items()
        for side, outward in LEFTWARD.items()
        for name, (x, y, z) in cluster.items()
    }
    return Markers(t_s=t_s, rate_hz=rate_of(t_s), clock=clock, positions_m=positions_m)


def plates(room: Room, t_s: Array, clock: Clock, noise: float = 1.0) -> tuple[Plate, ...]:
    """A belt under each foot, or the floor's four plates. Each has noise and a zero that is a few newtons off."""
    rng = room.motion.rng("plates")
    forces_n = np.array([room.turned(room.motion.force_n(side, t_s)) for side in LEFTWARD])
    cops_m = np.array([_cop_m(room, side, t_s) for side in LEFTWARD])

    def plate(name: str, shares: Array, side: Side = "unknown") -> Plate:
        borne_n = forces_n * shares[:, :, None]
        force_n = borne_n.sum(axis=0)
        return Plate(
            t_s=t_s,
            rate_hz=rate_of(t_s),
            clock=clock,
            side=side,
            name=name,
            force_n=force_n + noise * (rng.normal(0, 1, force_n.shape) + rng.uniform(-4, 4, 3)),
            cop_m=(cops_m * borne_n[:, :, 2:]).sum(axis=0) / np.maximum(force_n[:, 2:], 1e-9),
            corners_m=corners_m(name) if side == "unknown" else None,
        )

    if room.belt_mps is not None:
        return tuple(plate(side, np.eye(2)[:, [k]], side) for k, side in enumerate(LEFTWARD))
    return tuple(
        plate(name, np.clip(0.5 + _inside_m(cops_m, name) / (2 * _PATCH_M), 0, 1).prod(axis=2))
        for name in FLOOR_PLATES_M
    )


def corners_m(plate: str) -> Array:
    corners = FLOOR_PLATES_M[plate] + _HALF_PLATE_M * [[1, 1], [-1, 1], [-1, -1], [1, -1]]
    return np.column_stack([corners, np.zeros(4)])


def lands_whole(room: Room, side: Side, contact: Span) -> bool:
    """Whether one plate or belt bears all of this contact's force."""
    cop_m = _cop_m(room, side, np.linspace(*contact, 22)[1:-1])
    return room.belt_mps is not None or any(_inside_m(cop_m, name).min() >= _PATCH_M for name in FLOOR_PLATES_M)


def _inside_m(points_m: Array, plate: str) -> Array:
    return np.asarray(_HALF_PLATE_M - abs(points_m[..., :2] - FLOOR_PLATES_M[plate]))


def _cop_m(room: Room, side: Side, t_s: Array) -> Array:
    heel_m, toe_m = (room.point_m(f"foot_{side}", (x, 0, -ANKLE_M), t_s) for x in (HEEL_M, TOE_M))
    along = sample(room.motion.t_s, room.motion.feet[side].cop[:, :1], t_s)
    return np.asarray((heel_m + along * (toe_m - heel_m)) * [1, 1, 0])

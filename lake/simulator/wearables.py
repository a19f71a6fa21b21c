"""What IMUs and pressure insoles read on a moving body."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.recording import Clock, Imu, Insole, Segment, Side, placement_name
from kinelake.lake.simulator.body import LEFTWARD
from kinelake.lake.simulator.curves import RATE_HZ, acceleration, rotation, sample
from kinelake.lake.simulator.motion import Motion


class _Mount(NamedTuple):
    segment: str
    at_m: tuple[float, float, float]
    """On a left limb; the right one's is its mirror image."""


_MOUNTS: Mapping[Segment, _Mount] = {
    "trunk": _Mount("trunk", (-0.1, 0.0, 0.33)),
    "sacrum": _Mount("pelvis", (-0.11, 0.0, 0.07)),
    "thigh": _Mount("thigh", (0.02, 0.07, -0.24)),
    "shank": _Mount("shank", (0.02, 0.04, -0.28)),
    "foot": _Mount("foot", (0.07, 0.0, -0.01)),
    "insole_imu": _Mount("foot", (0.04, 0.0, -0.065)),
}
_MIDLINE: tuple[Side] = ("unknown",)
PLACES: Mapping[str, tuple[Segment, Side]] = {
    placement_name(part, side): (part, side)
    for part in _MOUNTS
    for side in (_MIDLINE if part in ("trunk", "sacrum") else LEFTWARD)
}

CELL_POSITIONS = np.array([(along, across) for along in np.linspace(0.08, 0.92, 8) for across in (0.25, 0.75)])
CELL_AREA_CM2 = 10.0


def imu(motion: Motion, placement: str, t_s: Array, clock: Clock, *, askew_rad: float = 0.0, noise: float = 1.0) -> Imu:
    """A sensor's reading at `t_s`, in the segment's axes but for a strap that is `askew_rad` off about each (SD).

    A `noise` of one is that of a consumer device: white noise, a bias and a position that differs by a centimetre.
    """
    part, side = PLACES[placement]
    mount, rng = _MOUNTS[part], motion.rng(placement)
    pose = motion.segments[placement_name(mount.segment, side)]
    at_m = motion.person.size * np.array(mount.at_m) * [1, LEFTWARD.get(side, 1), 1] + noise * rng.normal(0, 0.008, 3)
    felt = np.einsum("nij,ni->nj", pose.axes, acceleration(pose.point(at_m)) + np.array([0, 0, GRAVITY_MPS2]))
    strap = rotation(*rng.normal(0, askew_rad, 3))

    def read(values: Array, white: float, bias: float) -> Array:
        error = rng.normal(0, white, (len(t_s), 3)) + rng.normal(0, bias, 3)
        return np.asarray(sample(motion.t_s, values, t_s) @ strap + noise * error)

    return Imu(
        t_s=t_s,
        rate_hz=rate_of(t_s),
        clock=clock,
        side=side,
        segment=part,
        acc_mps2=read(felt, 0.04, 0.03),
        gyr_radps=read(_angular_velocity(pose.axes), 0.005, 0.003),
        frame="sensor" if askew_rad else "segment",
    )


def insole(motion: Motion, side: Side, t_s: Array, clock: Clock, *, noise: float = 1.0) -> Insole:
    """The load spreads over the cells around the centre of pressure. `noise` scales each cell's error of gain."""
    rng = motion.rng(f"insole_{side}")
    centre = sample(motion.t_s, motion.feet[side].cop, t_s)
    # A flat foot loads its whole length, the heel or the toes only a few cells.
    spread = 0.04 + 0.6 * centre[:, :1] * (1 - centre[:, :1])
    along, across = CELL_POSITIONS.T
    share = np.exp(-0.5 * ((along - centre[:, :1]) / spread) ** 2) * (0.5 - abs(across - centre[:, 1:]))
    share /= share.sum(axis=1, keepdims=True)
    gain = 1 + noise * (rng.normal(0, 0.04, len(along)) + rng.normal(0, 0.02, share.shape))
    cells_n = motion.force_n(side, t_s)[:, 2:] * share * gain
    cells_n += noise * abs(rng.normal(0, 0.15, share.shape))
    force_n = cells_n.sum(axis=1)
    return Insole(
        t_s=t_s,
        rate_hz=rate_of(t_s),
        clock=clock,
        side=side,
        force_n=force_n,
        cop=cells_n @ CELL_POSITIONS / np.where(force_n > 20, force_n, np.nan)[:, None],
        cells_kpa=10 * cells_n / CELL_AREA_CM2,
        cell_positions=CELL_POSITIONS,
    )


def rate_of(t_s: Array) -> float:
    return round((len(t_s) - 1) / float(t_s[-1] - t_s[0]), 3)


def _angular_velocity(axes: Array) -> Array:
    change = np.gradient(axes, axis=0) * RATE_HZ
    pairs = ((2, 1), (0, 2), (1, 0))
    return np.column_stack([np.einsum("ni,ni->n", axes[:, :, a], change[:, :, b]) for a, b in pairs])

"""What the network sees: each signal as three numbers near one, as if worn for the right foot."""

from collections import Counter
from collections.abc import Collection, Iterable
from functools import cache
from typing import NamedTuple, get_args

import numpy as np
import torch

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.recording import Origin, Side
from kinelake.models.contract import Target
from kinelake.models.inputs.pressed_cells import UNLOADED
from kinelake.models.mirror import mirrored, role
from kinelake.models.sensors import signal_of

FEATURES = 4
SIDE_UNKNOWN = 2
"""Its place among the `flags`."""
_PRESSED = (0.0, 0.0, 2.0)
_PRESSED_BEYOND = 0.01


class Kind(NamedTuple):
    columns: int
    centre: float
    unit: float


# Fixed physical scales, so that no scaler has to be fitted.
KINDS = {
    "acc": Kind(3, 0.0, GRAVITY_MPS2),
    "gyr": Kind(3, 0.0, 2.0),
    "force": Kind(1, 0.0, 0.5),
    "cop": Kind(2, 0.5, 0.25),
    "cops": Kind(2, 0.5, 0.25),
    "total": Kind(3, 0.0, 0.5),
}


class Task(NamedTuple):
    """What is estimated, and from what. Intervals are calibrated for each task on its own."""

    roles: tuple[str, ...]
    origin: Origin
    target: Target

    @staticmethod
    def of(keys: Iterable[str], side: Side, origin: Origin, target: Target) -> "Task":
        return Task(tuple(sorted(role(key, side) for key in keys)), origin, target)

    def kin(self) -> list["Task"]:
        return [Task(self.roles, origin, target) for origin in get_args(Origin) for target in get_args(Target)]

    def __str__(self) -> str:
        return f"{'+'.join(self.roles)}@{self.origin} to {self.target}"


def usable_keys(keys: Collection[str], side: Side) -> list[str]:
    """When the foot's side is unknown, a left and a right sensor share a role, and then neither can be used."""
    roles = Counter(role(key, side) for key in keys)
    return [key for key in keys if signal_of(key) in KINDS and roles[role(key, side)] == 1]


def standardised(key: str, side: Side, values: torch.Tensor) -> torch.Tensor:
    """An input mirrored, centred, scaled and widened to three columns."""
    matrix, offset = _affine(key, side)
    scaled = values @ torch.tensor(matrix) + torch.tensor(offset)
    if signal_of(key) not in ("cop", "cops"):
        return scaled
    # The centre of an unloaded insole lies close to that of a heel strike, so contact gets the spare column.
    away = (values - torch.tensor(UNLOADED)).abs().sum(1, keepdim=True)
    return (scaled + torch.tensor(_PRESSED)) * (away / _PRESSED_BEYOND).clamp(max=1)


@cache
def _affine(key: str, side: Side) -> tuple[Array, Array]:
    kind = KINDS[signal_of(key)]
    probes: Array = np.eye(kind.columns + 1, kind.columns, dtype=np.float32)
    if side == "left":
        probes = mirrored(key, probes)
    images = ((probes - kind.centre) / kind.unit @ np.eye(kind.columns, 3)).astype(np.float32)
    return images[:-1] - images[-1], images[-1]


def flags(target: Target, origin: Origin, side: Side) -> tuple[bool, bool, bool]:
    """What the network is told besides the signals."""
    return target == "insole", origin == "virtual", side == "unknown"


def features(signals: torch.Tensor) -> torch.Tensor:
    """(signals, 3, n) to (signals, `FEATURES`, n); all zero where a signal is unknown.

    The fourth is the magnitude, which no way of strapping a sensor on can change. It is never zero for a known
    sample, which tells a still sensor from an absent one.
    """
    squared = (signals * signals).sum(1, keepdim=True)
    known = squared < torch.inf
    # Impacts reach tens of g and differ most between devices, so large values are compressed.
    shrink = torch.rsqrt(torch.sqrt(1 + squared))
    magnitude = torch.sqrt(0.25 + squared)
    return torch.where(known, torch.cat([signals, magnitude], 1) * shrink, 0.0)

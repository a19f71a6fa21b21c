"""What the network sees: each signal as three numbers near one, as if worn for the right foot."""

from collections import Counter
from collections.abc import Collection, Iterable
from functools import cache
from typing import NamedTuple, get_args

import numpy as np
import torch
from torch.nn import functional

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.recording import Origin, Side
from kinelake.models.contract import RATE_HZ, Target
from kinelake.models.inputs.pressed_cells import UNLOADED
from kinelake.models.mirror import mirrored, role
from kinelake.models.sensors import signal_of

FEATURES = 4
VIRTUAL, SIDE_UNKNOWN, FLAGS = 1, 2, 4
"""Two places among the `flags`, and their number. After them come three for each role: the axes that it lacks."""
_TAPS = 21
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

    def with_any_source(self) -> list["Task"]:
        """The same sensors with every origin, and for a foot's force with either reference."""
        targets: tuple[Target, ...] = ("total",) if self.target == "total" else ("insole", "plate")
        return [Task(self.roles, origin, target) for origin in get_args(Origin) for target in targets]

    def __str__(self) -> str:
        return f"{'+'.join(self.roles)}@{self.origin} to {self.target}"


def usable_keys(keys: Collection[str], side: Side) -> list[str]:
    """When the foot's side is unknown, a left and a right sensor share a role, and then neither can be used."""
    roles = Counter(role(key, side) for key in keys)
    return [key for key in keys if signal_of(key) in KINDS and roles[role(key, side)] == 1]


def standardised(key: str, side: Side, values: torch.Tensor) -> torch.Tensor:
    """An input mirrored, centred, scaled and widened to three columns."""
    matrix, offset = _affine(key, side)
    if signal_of(key) == "acc":  # Axis by axis, so that one which is unknown leaves the others known.
        return values * torch.tensor(matrix.diagonal())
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


def flags(target: Target, origin: Origin, side: Side) -> tuple[bool, bool, bool, bool]:
    """What the network is told besides the signals."""
    return target == "insole", origin == "virtual", side == "unknown", target == "total"


def lacking_axes(signals: torch.Tensor) -> torch.Tensor:
    """Of (signals, 3, n), the (signals, 3) axes that are unknown throughout while another is not."""
    measured = (signals.abs() < torch.inf).any(2)
    return ~measured & measured.any(1, keepdim=True)


def low_passed(signals: torch.Tensor, cutoff_hz: float) -> torch.Tensor:
    """(signals, 3, n) through a zero-phase filter, which near a gap or an end weighs the samples that there are."""
    taps = np.sinc(2 * cutoff_hz / RATE_HZ * (np.arange(_TAPS) - _TAPS // 2)) * np.hamming(_TAPS)
    known = (signals * signals).sum(1, keepdim=True) < torch.inf
    padded = functional.pad(torch.cat([torch.where(known, signals, 0.0), known.float()], 1), (_TAPS // 2,) * 2)
    # For so few channels, PyTorch's own convolution takes ten times as long.
    sums = padded[..., _TAPS - 1 :] * float(taps[-1])
    for shift, tap in enumerate(taps[:-1].tolist()):
        sums = sums.add(padded[..., shift : shift + 1 - _TAPS], alpha=tap)
    return torch.where(known, sums[:, :3] / sums[:, 3:], torch.nan)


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

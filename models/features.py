"""From an example's inputs to the columns that a model sees: always those of a right foot."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.recording import Side
from kinelake.lake.signals.filters import lowpass
from kinelake.models.contract import AXES, RATE_HZ, Estimate, Example, Labelled
from kinelake.models.mirror import as_right_foot, mirror_force, role
from kinelake.models.sensors import SensorSet, signal_of

VERTICAL = slice(2, 3)
"""The vertical column of an (n, 3) force, kept two-dimensional."""

_WIDTHS = {"acc": 3, "gyr": 3, "force": 1, "cop": 2, "cops": 2, "total": 3}


@dataclass(frozen=True)
class Channels:
    """The inputs of a sensor set by role.

    A sensor on a fixed side is one foot's own and the other foot's opposite. It then gets columns for both roles, of
    which one is zero, and `matrix` adds a column that tells the feet apart.
    """

    sensors: str
    widths: Mapping[str, int]

    @staticmethod
    def of(sensors: SensorSet, train: Sequence[Labelled], sides: Sequence[Side] = ("right", "left")) -> "Channels":
        keys = {role(key, side): key for side in sides for key in sensors.inputs(side)}
        return Channels(str(sensors), {name: _width(key, train) for name, key in keys.items()})

    @cached_property
    def _roles(self) -> dict[Side, list[str]]:
        sensors = SensorSet.parse(self.sensors)
        sides: tuple[Side, ...] = ("left", "right", "both", "unknown")
        return {side: [role(key, side) for key in sensors.inputs(side)] for side in sides}

    def signals(self, example: Example) -> dict[str, Array]:
        roles = self._roles[example.side]
        # Two sensors share a role when the foot's side is unknown, and then neither can be used.
        given = as_right_foot(example) if len(set(roles)) == len(roles) else {}
        signals = {}
        for name, width in self.widths.items():
            if name not in roles or name not in given:
                fill = np.nan if name in roles else 0
                signals[name] = np.full((len(example.t_s), width), fill, np.float32)
            elif given[name].shape[1] == width:
                signals[name] = given[name]
            else:
                raise KinelakeError(
                    f"{name} has {given[name].shape[1]} channels here, but {width} in the first training recording. "
                    "Keep to one kind of insole, or use insole:cop or insole:cops."
                )
        return signals

    def matrix(self, example: Example) -> Array:
        columns = list(self.signals(example).values())
        if set(self._roles["left"]) != set(self._roles["right"]):
            columns.append(np.full((len(example.t_s), 1), example.side == "left", np.float32))
        return np.hstack(columns)

    def too_slow(self, example: Example, cutoff_hz: float) -> bool:
        """Whether an input was recorded so slowly that the cut-off lies above its Nyquist rate."""
        roles = self._roles[example.side]
        return any(hz <= 2 * cutoff_hz for key, hz in example.rates_hz.items() if role(key, example.side) in roles)

    def filtered(self, example: Example, cutoff_hz: float, order: int, notes: set[str]) -> Array:
        if self.too_slow(example, cutoff_hz):
            notes.add(f"The {cutoff_hz:g} Hz filter was skipped for inputs recorded at {2 * cutoff_hz:g} Hz or less.")
            return self.matrix(example)
        return lowpass(self.matrix(example), RATE_HZ, cutoff_hz, order)


@dataclass(frozen=True, eq=False)
class Scaler:
    """A column that was constant in training is always zero: nothing was learnt about other values."""

    centre: Array
    spread: Array

    @staticmethod
    def standard(blocks: Iterable[Array]) -> "Scaler":
        """To zero mean and unit deviation over the known values of (n, k) blocks."""
        count, total, squares = sum(
            (np.array([np.isfinite(b).sum(0), np.nansum(b, 0), np.nansum(b * b, 0)]) for b in _doubles(blocks)),
            start=np.zeros((3, 1)),
        )
        mean = total / np.maximum(count, 1)
        deviation = np.sqrt(np.maximum(squares / np.maximum(count, 1) - mean**2, 0))
        return Scaler(mean, np.where(deviation > 1e-6 * np.abs(mean), deviation, 0))

    @staticmethod
    def min_max(blocks: Iterable[Array]) -> "Scaler":
        """To [0, 1]."""
        ends = np.array([(np.fmin.reduce(b), np.fmax.reduce(b)) for b in _doubles(blocks)])
        low, high = np.fmin.reduce(ends[:, 0]), np.fmax.reduce(ends[:, 1])
        return Scaler(np.nan_to_num(low), np.nan_to_num(high - low))

    def apply(self, values: Array) -> Array:
        return np.asarray((values - self.centre) / np.where(self.spread > 0, self.spread, np.inf), np.float32)

    def undo(self, values: Array) -> Array:
        return values * self.spread + self.centre


def known(values: Array) -> Mask:
    """The rows of (n, k) values in which nothing is unknown."""
    return np.asarray(np.isfinite(values).all(axis=1))


def reference(labelled: Labelled) -> Array:
    """The (n, 3) reference, mirrored as the inputs are."""
    return mirror_force(labelled.force_bw, labelled.example.side)


def abstention(example: Example) -> Array:
    return np.full((len(example.t_s), len(AXES)), np.nan)


def estimate(force_bw: Array, example: Example) -> Estimate:
    """A right foot's (n, 3) force, as that of the example's foot."""
    return Estimate(mirror_force(force_bw, example.side))


def _width(key: str, train: Sequence[Labelled]) -> int:
    signal = signal_of(key)
    if signal != "cells":
        return _WIDTHS[signal]
    cells = (values for labelled in train for k, values in labelled.example.inputs.items() if k.endswith(".cells"))
    return next((int(values.shape[1]) for values in cells), 1)


def _doubles(blocks: Iterable[Array]) -> Iterable[Array]:
    return (block.astype(np.float64) for block in blocks)

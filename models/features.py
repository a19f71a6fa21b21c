"""From an example's inputs to the columns that a model sees: always those of a right foot."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.base.errors import KinelakeError, UsageError
from kinelake.lake.recording import Side
from kinelake.lake.signals.filters import lowpass
from kinelake.models.contract import AXES, RATE_HZ, Estimate, Example, Labelled
from kinelake.models.mirror import as_right_foot, mirror_force, role
from kinelake.models.sensors import SensorSet, signal_of

VERTICAL = slice(2, 3)
"""The vertical column of an (n, 3) force, kept two-dimensional."""

_IMU_AXES = "xyz"
_WIDTHS = {"acc": 3, "gyr": 3, "force": 1, "cop": 2, "cops": 2, "total": 3}


class MissingAxis(UsageError):
    """A sensor did not measure an axis that the model needs."""


@dataclass(frozen=True)
class Channels:
    """The inputs of a sensor set by role.

    A sensor on a fixed side is one foot's own and the other foot's opposite. It then gets columns for both roles, of
    which one is zero, and `matrix` adds a column that tells the feet apart.
    """

    sensors: str
    widths: Mapping[str, int]
    unmeasured: Mapping[str, list[int]] = field(default_factory=dict)
    """The axes of an IMU that no training example had. They are zero, whatever a later sensor measures."""

    @staticmethod
    def of(sensors: SensorSet, train: Sequence[Labelled], sides: Sequence[Side] = ("right", "left")) -> "Channels":
        keys = {role(key, side): key for side in sides for key in sensors.inputs(side)}
        widths = {name: _width(key, train) for name, key in keys.items()}
        return Channels(str(sensors), widths, _never_measured(train))

    @property
    def notes(self) -> set[str]:
        """What a fit should say of the axes that it lacked."""
        return {
            f"No training recording measured {_named(axes)} of {name}, so the model does without."
            for name, axes in self.unmeasured.items()
        }

    def require_axes(self, example: Example, needed: str = _IMU_AXES) -> None:
        """Raise `MissingAxis` if the example lacks one of those axes, unless the training examples did too."""
        for key, values in example.inputs.items():
            name, measured = role(key, example.side), _measured_axes(key, values)
            wanted = {_IMU_AXES.index(axis) for axis in needed} - set(self.unmeasured.get(name, ()))
            if measured and name in self._roles[example.side] and (lacking := wanted - measured):
                raise MissingAxis(
                    f"{key} does not measure {_named(lacking)}, which the model needs. Use a model that was trained "
                    "on sensors with the same axes, or `pretrained`."
                )

    def require_whole_imus(self) -> None:
        """For a method that finds a sensor's orientation, which takes every axis."""
        for name, axes in self.unmeasured.items():
            raise MissingAxis(
                f"No training recording measures {_named(axes)} of {name}, and this method needs all three axes to "
                "find the sensor's orientation. Use another method."
            )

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
                signals[name] = _zeroed(given[name], self.unmeasured[name]) if name in self.unmeasured else given[name]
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
    """An (n, 3) force that is unknown throughout."""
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


def _measured_axes(key: str, values: Array) -> set[int]:
    """Of an IMU's signal; none for another signal, or one that is unknown throughout."""
    return set(np.flatnonzero(np.isfinite(values).any(axis=0)).tolist()) if signal_of(key) in ("acc", "gyr") else set()


def _never_measured(train: Sequence[Labelled]) -> dict[str, list[int]]:
    lacking: dict[str, set[int]] = {}
    for example in (labelled.example for labelled in train):
        for key, values in example.inputs.items():
            if measured := _measured_axes(key, values):
                lacking.setdefault(role(key, example.side), {0, 1, 2}).difference_update(measured)
        has_imu = any(signal_of(key) in ("acc", "gyr") for key in example.inputs)
        if not has_imu or (
            lacking and not any(lacking.values())
        ):  # The usual case, which needs only the first example.
            break
    return {name: sorted(axes) for name, axes in lacking.items() if axes}


def _zeroed(values: Array, axes: list[int]) -> Array:
    values = values.copy()
    values[:, axes] = 0
    return values


def _named(axes: Iterable[int]) -> str:
    return " and ".join(_IMU_AXES[axis] for axis in sorted(axes))


def _doubles(blocks: Iterable[Array]) -> Iterable[Array]:
    return (block.astype(np.float64) for block in blocks)

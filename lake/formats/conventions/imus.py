"""What the formats of worn inertial sensors share."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from kinelake.lake.base import units
from kinelake.lake.formats.document import AXES, Channel, Quantity, ReadWarning

IOS_SIGN = ReadWarning("acceleration_negated", "iOS states acceleration with the opposite sign, so it is turned back.")
_SPAN_SAMPLES = 200


def steady_size(vector: Sequence[Channel]) -> float:
    """The usual length of a vector's mean over a few strides, which for raw acceleration is about 1 g. NaN if empty."""
    values = np.column_stack([channel.values for channel in vector])
    values = values[np.isfinite(values).all(axis=1)]
    if not len(values):
        return np.nan
    spans = np.array_split(values, max(len(values) // _SPAN_SAMPLES, 1))  # Short, since the sensor may be turned over.
    return float(np.median([np.linalg.norm(span.mean(axis=0)) for span in spans]))


def lacks_gravity(acc: Sequence[Channel]) -> bool:
    """Apps give raw and linear acceleration the same headings. The channels' unit must be one of acceleration."""
    return steady_size(acc) * units.factor(acc[0].unit or "", "acc") < units.GRAVITY_MPS2 / 2


def as_vector(channels: Iterable[Channel], quantity: Quantity, unit: str | None) -> list[Channel]:
    """Three channels as x, y and z. `unit` is for those that state none."""
    pairs = zip(AXES, channels, strict=False)
    return [replace(c, quantity=quantity, axis=axis, unit=c.unit or unit) for axis, c in pairs]


def from_ios(acc: Iterable[Channel]) -> list[Channel]:
    """An iPhone that lies face up reads -1 g along z. Every other device reads +1 g, as the lake does."""
    return [replace(channel, values=-channel.values, negated=True) for channel in acc]


def described(channels: Iterable[Channel], known: Iterable[Channel]) -> tuple[Channel, ...]:
    """The channels, with those of `known` in the place of their namesakes, or else at the end."""
    return tuple({channel.name: channel for channel in (*channels, *known)}.values())

"""The force plates of a C3D file: from analog channels to force and centre of pressure in the lab's frame."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from kinelake.lake.base import units
from kinelake.lake.base.arrays import Array
from kinelake.lake.base.errors import InputError
from kinelake.lake.formats.conventions.forces import acts_on_body, plate_axes
from kinelake.lake.formats.document import Block, vector

_LOADED_N = 10.0
"""Below this, a centre of pressure is noise divided by noise."""
_CHANNELS = {1: 6, 2: 6, 3: 8, 4: 6}
"""By plate type: force and centre of pressure; force and moment; Kistler's eight sensors; volts and a matrix."""


@dataclass(frozen=True)
class Parameters:
    values: Mapping[str, Any]
    """By `GROUP:NAME`, in the file's own letter case."""

    def stored(self, key: str) -> Any:
        return next((value for name, value in self.values.items() if name.upper() == key), ())

    def numbers(self, key: str) -> Array:
        """In the file's order, where the first index runs fastest."""
        return np.ravel(np.asarray(self.stored(key), np.float64), order="F")

    def number(self, key: str) -> float:
        return float(next(iter(self.numbers(key)), 0.0))

    def words(self, key: str, length: int | None = None) -> list[str]:
        """A list of over 255 goes on in KEY2, KEY3. It is cut or padded to `length`."""
        found = [str(word).strip() for word in self.stored(key)]
        for part in count(2):
            if not len(more := self.stored(f"{key}{part}")):
                break
            found += [str(word).strip() for word in more]
        return found if length is None else (found + [""] * length)[:length]


class Analogs(NamedTuple):
    samples: Array
    """(channels, n), scaled."""
    units: list[str]
    t_s: Array


def plate_blocks(
    name: str, parameters: Parameters, analogs: Analogs, rate_hz: float, facts: Mapping[str, str | float]
) -> list[Block]:
    blocks = []
    for index in range(int(parameters.number("FORCE_PLATFORM:USED"))):
        try:
            blocks.append(replace(_plate(index, parameters, analogs), rate_hz=rate_hz, facts=facts))
        except ValueError as problem:
            raise InputError(f"{name}: plate {index + 1} {problem}. Correct it in the lab's software.") from None
    return blocks


def _plate(index: int, parameters: Parameters, analogs: Analogs) -> Block:
    def setting(key: str, size: int) -> Array:
        shape = np.shape(parameters.stored(f"FORCE_PLATFORM:{key}"))
        stride = shape[0] if key == "CHANNEL" and len(shape) > 1 else size
        values = parameters.numbers(f"FORCE_PLATFORM:{key}")[index * stride :][:size]
        if len(values) < size or not np.isfinite(values).all():
            raise ValueError(f"has no FORCE_PLATFORM:{key}")
        return values

    kind = int(setting("TYPE", 1)[0])
    if kind not in _CHANNELS:
        raise ValueError(f"is of type {kind}, and only types 1 to 4 can be read")
    channels = setting("CHANNEL", _CHANNELS[kind]).astype(int) - 1
    if channels.min() < 0 or channels.max() >= len(analogs.samples):
        raise ValueError("refers to analog channels that the file does not hold")
    signals, stated = analogs.samples[channels].T, [analogs.units[channel] for channel in channels]
    corners = setting("CORNERS", 12).reshape(4, 3)
    length_m = _length_m(parameters.words("POINT:UNITS", 1)[0], corners)
    if kind == 4:
        matrix = setting("CAL_MATRIX", 36).reshape(6, 6)
        if not matrix.any():
            raise ValueError("has a calibration matrix of zeros")
        signals = signals @ matrix
    force, cop = _on_plate(kind, signals, stated, setting("ORIGIN", 3) * length_m, length_m)

    label = f"plate{index + 1}"
    plate = Block(kind="force", name=label, channels=(), t_s=analogs.t_s)
    axes = plate_axes(corners)
    if axes is None:  # Without corners there is no way to the lab's frame, so the site must state the axes.
        return replace(plate, channels=vector(f"{label}_force_", force.T, "N", "force"))
    corners_m = corners * length_m
    force, cop = force @ axes, cop @ axes + corners_m.mean(axis=0)
    vertical = int(np.abs(axes[2]).argmax())
    # The standard asks for the force on the body, but some systems store that on the plate.
    if acts_on_body(force[:, vertical]) is False:
        force = -force
    return replace(
        plate,
        channels=vector(f"{label}_force_", force.T, "N", "force") + vector(f"{label}_cop_", cop.T, "m", "cop"),
        corners_m=corners_m,
        up="z" if vertical == 2 else "y" if vertical == 1 else None,
        on_body=True,
    )


def _length_m(unit: str, corners: Array) -> float:
    if units.measures(unit, "length"):
        return units.factor(unit, "length")
    return 0.001 if np.ptp(corners, axis=0).max() > 20 else 1.0  # No plate is 20 m long, or 20 mm short.


def _on_plate(kind: int, signals: Array, stated: list[str], origin_m: Array, length_m: float) -> tuple[Array, Array]:
    """Force (N) and its point of action (m from the middle of the surface), along the plate's own axes."""
    newtons = units.factor(stated[2], "force") if units.measures(stated[2], "force") else 1.0
    if kind == 3:
        x12, x34, y14, y23, z1, z2, z3, z4 = signals.T * newtons
        force = np.column_stack([x12 + x34, y14 + y23, z1 + z2 + z3 + z4])
        a, b, depth = np.abs(origin_m)
        moment = np.column_stack([b * (z1 + z2 - z3 - z4), a * (z2 + z3 - z1 - z4)])
        surface = np.array([0, 0, -depth])
    else:
        force = signals[:, :3] * newtons
        # A moment's unit is a force's and a length's, such as N.mm. Volts become the file's own units.
        arm = stated[3] if kind == 1 else stated[3].lstrip("Nn*.-· ") if stated[3][:1] in ("N", "n") else ""
        arm_m = units.factor(arm, "length") if kind != 4 and units.measures(arm, "length") else length_m
        moment = signals[:, 3:5] * arm_m
        # The plate's z points down, so its surface lies at a negative z. Older files state the opposite vector.
        surface = -origin_m if origin_m[2] > 0 else origin_m
    fx, fy, fz = force.T
    fz = np.where(np.abs(fz) < _LOADED_N, np.nan, fz)
    if kind == 1:
        x, y = moment.T + 0 * fz  # These channels hold the point itself.
    else:
        x = (surface[2] * fx - moment[:, 1]) / fz - surface[0]
        y = (surface[2] * fy + moment[:, 0]) / fz - surface[1]
    return force, np.column_stack([x, y, 0 * fz])

"""The force plates of a C3D file: from analog channels to force, centre of pressure and free moment in the lab."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.polynomial import polyval2d

from kinelake.lake.base import units
from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.formats.conventions.forces import acts_on_body, plate_axes, unloaded
from kinelake.lake.formats.document import Block, Channel, ReadWarning, vector
from kinelake.lake.formats.readers.c3d.parameters import Parameters

_LOADED_N = 10.0
"""Below this, a centre of pressure is noise divided by noise."""
_MOST_PLATES = 255
_CHANNELS = {1: 6, 2: 6, 3: 8, 4: 6, 5: 8, 6: 12, 7: 8}
"""By type. 1 has the centre of pressure itself; 2, 4 and 5 give force and moment; 3, 6 and 7 four sensors' forces."""
_CALIBRATED = {4: 6, 5: 6, 6: 12, 7: 8}
"""By type, the rows of its calibration matrix."""
_OF_FOUR_SENSORS = (3, 6, 7)


@dataclass(frozen=True)
class _Setup:
    """One plate's share of the group FORCE_PLATFORM. What it lacks raises `ValueError`."""

    parameters: Parameters
    index: int

    def numbers(self, key: str, size: int) -> Array:
        shape = self.parameters.shape(f"FORCE_PLATFORM:{key}")
        stride = shape[-1] if key == "CHANNEL" and len(shape) > 1 else size
        values = self.parameters.numbers(f"FORCE_PLATFORM:{key}")[self.index * stride :][: min(size, stride)]
        if len(values) < size or not np.isfinite(values).all():
            raise ValueError(f"lacks values in FORCE_PLATFORM:{key}")
        return values

    @property
    def kind(self) -> int:
        if (kind := int(self.numbers("TYPE", 1)[0])) not in _CHANNELS:
            raise ValueError(f"is of type {kind}, and only types 1 to 7 can be read")
        return kind

    def matrix(self) -> Array:
        """(outputs, channels). Beside a plate with a larger one, it lies in a corner of its space or at the start."""
        rows, columns = _CALIBRATED[self.kind], _CHANNELS[self.kind]
        shape = self.parameters.shape("FORCE_PLATFORM:CAL_MATRIX")
        slow, fast = shape[-2:] if len(shape) > 2 else (columns, rows)
        stored = self.numbers("CAL_MATRIX", max(slow * fast, rows * columns))
        order = self.parameters.word("FORCE_PLATFORM:MATRIX_STORE").upper()
        by_row = order == "BYROW" or (not order and (slow, fast) == (rows, columns) != (columns, rows))
        height, width = (rows, columns) if by_row else (columns, rows)
        if stored[rows * columns :].any() and slow >= height and fast >= width:
            matrix = stored.reshape(slow, fast)[:height, :width]
        else:
            matrix = stored[: rows * columns].reshape(height, width)
        if not matrix.any():
            raise ValueError("has a calibration matrix of zeros")
        return matrix if by_row else matrix.T


def with_plates(analog: Block, parameters: Parameters) -> list[Block]:
    """A block for each sound plate, and `analog` without their channels. Each has a warning for every other plate."""
    plates, warnings, taken = [], list(analog.warnings), set[int]()
    for index in range(min(parameters.count("FORCE_PLATFORM:USED"), _MOST_PLATES)):
        setup = _Setup(parameters, index)
        try:
            numbers = setup.numbers("CHANNEL", _CHANNELS[setup.kind]).astype(int).tolist()
            if min(numbers) < 1 or max(numbers) > len(analog.channels):
                raise ValueError("refers to analog channels that the file does not hold")
            plates.append(_plate(analog, setup, [analog.channels[number - 1] for number in numbers]))
            taken.update(numbers)
        except ValueError as problem:
            warnings.append(ReadWarning("plate_unreadable", f"plate {index + 1} {problem}, so it is left out."))
    rest = tuple(channel for number, channel in enumerate(analog.channels, 1) if number not in taken)
    return [replace(block, warnings=tuple(warnings)) for block in (*plates, replace(analog, channels=rest))]


def _plate(analog: Block, setup: _Setup, channels: Sequence[Channel]) -> Block:
    corners = setup.numbers("CORNERS", 12).reshape(4, 3)
    length_m = _length_m(setup.parameters.word("POINT:UNITS"), corners)
    origin_m = setup.numbers("ORIGIN", 3) * length_m
    load = _load(setup, channels, origin_m, length_m)
    label = f"plate{setup.index + 1}"
    plate = replace(analog, kind="force", name=label, channels=vector(f"{label}_force_", load[:3], "N", "force"))
    if (axes := plate_axes(corners)) is None:  # There is no way to the lab's frame, so the site must state the axes.
        return plate
    # The plate's z points down and the standard asks for the force on the body, but systems differ in both.
    along_z = acts_on_body(load[2])
    upward = 1 if along_z else -1
    x, y, twist = _point_of_action(setup, load, unloaded(upward * load[2], analog.rate_hz or 1), origin_m)
    vertical = int(np.abs(axes[2]).argmax())
    force = axes.T @ load[:3] * (1 if along_z is None else upward * np.sign(axes[2, vertical]))
    corners_m = corners * length_m
    cop = axes[:2].T @ np.array([x, y]) + corners_m.mean(axis=0)[:, None]
    return replace(
        plate,
        channels=(
            *vector(f"{label}_force_", force, "N", "force"),
            *vector(f"{label}_cop_", cop, "m", "cop"),
            Channel(f"{label}_free_moment", upward * twist, "Nm", "free_moment"),
        ),
        corners_m=corners_m,
        up="z" if vertical == 2 else "y" if vertical == 1 else None,
        on_body=True,
    )


def _length_m(unit: str, corners: Array) -> float:
    if units.measures(unit, "length"):
        return units.factor(unit, "length")
    return 0.001 if np.ptp(corners, axis=0).max() > 20 else 1.0  # No plate is 20 m long, or 20 mm short.


def _load(setup: _Setup, channels: Sequence[Channel], origin_m: Array, length_m: float) -> Array:
    """(6, n): force (N) and moment (Nm) at the sensors' origin, in the plate's axes. Type 1 has x and y for Mx, My."""

    def factor(channel: Channel, quantity: str, usual: float) -> float:
        return units.factor(channel.unit or "", quantity) if units.measures(channel.unit, quantity) else usual

    kind, signals = setup.kind, np.array([channel.values for channel in channels])
    if kind in _CALIBRATED:  # It turns volts into newtons and the points' unit of length.
        signals, newtons, moment_nm = setup.matrix() @ signals, 1.0, length_m
    else:
        newtons = factor(channels[2], "force", 1.0)
        moment_nm = factor(channels[5 if kind == 1 else 3], "moment", length_m)
    if kind in _OF_FOUR_SENSORS:
        return _of_four_sensors(signals * newtons, *np.abs(origin_m[:2]))
    middle = factor(channels[3], "length", length_m) if kind == 1 else moment_nm
    return np.asarray(signals * np.c_[[newtons, newtons, newtons, middle, middle, moment_nm]])


def _of_four_sensors(forces_n: Array, a_m: float, b_m: float) -> Array:
    """They lie at (±a, ±b), numbered like the corners. Eight channels hold the sideways forces summed in pairs."""
    if len(forces_n) == 12:
        x, y, z = forces_n[0::3], forces_n[1::3], forces_n[2::3]
        forces_n = np.array([x[0] + x[1], x[2] + x[3], y[0] + y[3], y[1] + y[2], *z])
    x12, x34, y14, y23, z1, z2, z3, z4 = forces_n
    moment = b_m * (z1 + z2 - z3 - z4), a_m * (z2 + z3 - z1 - z4), b_m * (x34 - x12) + a_m * (y14 - y23)
    return np.array([x12 + x34, y14 + y23, z1 + z2 + z3 + z4, *moment])


def _point_of_action(setup: _Setup, load: Array, empty: Mask, origin_m: Array) -> tuple[Array, Array, Array]:
    """The centre of pressure (m from the middle of the surface), and the moment (Nm) that is left about the plate's z.

    An offset in any channel moves it by centimetres at the start and end of a stance, so the channels are zeroed first.
    """
    fx, fy, fz, mx, my, mz = load - np.median(load[:, empty], axis=1, keepdims=True) if empty.any() else load
    fz = np.where(np.abs(fz) < _LOADED_N, np.nan, fz)
    if setup.kind == 1:
        return load[3] + 0 * fz, load[4] + 0 * fz, mz + 0 * fz
    if setup.kind in _OF_FOUR_SENSORS:
        surface = np.array([0, 0, -abs(origin_m[2])])
    else:  # The plate's z points down, so its surface lies at a negative z. Older files state the opposite vector.
        surface = -origin_m if origin_m[2] > 0 else origin_m
    x, y = (surface[2] * fx - my) / fz, (surface[2] * fy + mx) / fz
    if setup.kind in _OF_FOUR_SENSORS:
        x, y = _corrected(setup, x, y)
    return x - surface[0], y - surface[1], mz - x * fy + y * fx


def _corrected(setup: _Setup, x_m: Array, y_m: Array) -> tuple[Array, Array]:
    """Kistler's polynomial, in mm, for the error that the plate's bending causes. Highest powers come first."""
    stated = setup.parameters.numbers("FORCE_PLATFORM:FPCOPPOLY")[12 * setup.index :][:12]
    if len(stated) < 12:
        return x_m, y_m
    of_x, of_y = stated.reshape(2, 2, 3)[:, ::-1, ::-1]
    x2, y2 = (1000 * x_m) ** 2, (1000 * y_m) ** 2
    return x_m * (1 - polyval2d(x2, y2, of_x)), y_m * (1 - polyval2d(y2, x2, of_y))

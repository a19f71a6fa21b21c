"""A file's IMUs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.errors import InputError
from kinelake.lake.formats.document import Block
from kinelake.lake.recording import Clock, Imu, placement_name
from kinelake.lake.signals.axes.geometry import turn
from kinelake.lake.signals.resampling import resample
from kinelake.lake.sites import names
from kinelake.lake.sites.conform.reading import Sheet, SourceColumn
from kinelake.lake.sites.conform.sensors import Columns, Raw, Sensor, by_axis, find, fixed_side
from kinelake.lake.sites.corrections import NOT_WORN
from kinelake.lake.sites.plan import Recipe
from kinelake.lake.sites.schema import ImuSpec

QUANTITIES = ("acc", "free_acc", "gyr")
_NO_GRAVITY = "has gravity removed, and raw acceleration cannot be had from it. Export the raw acceleration."


def imus(sheet: Sheet, spec: ImuSpec, recipe: Recipe) -> Iterator[Raw]:
    """A gyroscope with times of its own comes as an IMU without acceleration, for `with_gyroscopes` to join."""
    sensors = find(sheet, spec.placement, (spec.acc_columns, spec.gyr), QUANTITIES)
    placements = [placement_of(sensor, spec, recipe) for sensor in sensors]
    if spec.gyr and sensors and not any(sensor.columns(spec.gyr) for sensor in sensors):
        sheet.note("signal_absent", f"no sensor has gyroscope columns like {spec.gyr}.")
    # An IMU that a motion lab's file happens to hold must not cost its plates and markers.
    incidental = not sheet.source.imu and any(block.kind in ("force", "markers") for block in sheet.blocks)
    for sensor, placement in zip(sensors, placements, strict=True):
        if incidental and not sensor.described("acc"):
            sheet.note("sensor_unused", f"{' or '.join(sensor.labels)} has no raw acceleration, so it is left out.")
        elif placement is None:
            cause = f"nothing says where the sensor {' or '.join(sensor.labels)} was worn"
            remedy = "Give its placement in the site file or its [devices] table; to `predict`, with --placement."
            if not (any(placements) or incidental):
                raise sheet.error("unknown_placement", f"{cause}. {remedy}")
            sheet.note("sensor_unused", f"{cause}, so it is left out. {remedy}")
        elif placement != NOT_WORN:
            yield from _read(sensor, spec, placement, recipe)


def placement_of(sensor: Sensor, spec: ImuSpec, recipe: Recipe) -> str | None:
    tags = sensor.sheet.part.tags
    if stated := sensor.placed(spec.placement, recipe.devices):
        placement: str | None = {"insole_left": "insole_imu_left", "insole_right": "insole_imu_right"}.get(
            stated, stated
        )
    elif any(block.kind == "insole" for block in sensor.sheet.blocks):
        placement = placement_name("insole_imu", sensor.block.side)
    elif recipe.devices and "serial" in tags:
        placement = None  # A label inside the file may be from before the sensor was moved.
    elif names.word(tags.get("placement", "")) in names.PLACEMENTS:
        placement = names.word(tags["placement"])
    else:
        placement = next(filter(None, map(names.placement_in, (tags.get("placement", ""), *sensor.labels))), None)
    if placement in names.PAIRED:
        return placement_name(placement, sensor.side)
    return placement


def _read(sensor: Sensor, spec: ImuSpec, placement: str, recipe: Recipe) -> Iterator[Raw]:
    sheet = sensor.sheet
    segment, side = names.split_placement(placement)
    if segment in names.PAIRED:
        side = fixed_side(side, segment, recipe.fixes)
    name = placement_name(segment, side)
    acc = _by_axis(sensor, spec.acc_columns, spec.acc_axes, "acc", name)
    gyr = _by_axis(sensor, spec.gyr, "xyz", "gyr", name)
    if free := [each for each in acc.values() or sensor.described("free_acc") if each.channel.quantity == "free_acc"]:
        raise sheet.error("gravity_removed", f"{free[0].channel.name} {_NO_GRAVITY}")
    device = sensor.device(recipe.devices)
    up, forward = (device.up, device.forward) if device and device.up else (spec.up, spec.forward)
    rotation = to_segment(up, forward)
    absent = np.abs(np.eye(3) if rotation is None else rotation) @ [axis not in acc for axis in "xyz"]
    positions = spec.position if isinstance(spec.position, dict) else {placement: spec.position}

    def turned(columns: Mapping[str, SourceColumn], quantity: str, unit: str | None) -> Array | None:
        if not columns:
            return None
        values = sheet.values(list(columns.values()), quantity, unit, f"{quantity}_unit")
        if np.isnan(values[0]).any() and np.isnan(values).all():
            return None
        if len(columns) < 3:
            values, measured = np.full((len(values), 3), np.nan, order="F"), values
            values[:, ["xyz".index(axis) for axis in columns]] = measured
        return values if rotation is None else turn(values, rotation)

    def block(columns: Mapping[str, SourceColumn]) -> Block:
        return next(iter(columns.values())).block

    def raw(columns: Mapping[str, SourceColumn], acc_mps2: Array | None, gyr_radps: Array | None) -> Raw:
        line = sheet.timeline(block(columns))
        imu = Imu(
            t_s=line.t_s,
            rate_hz=line.rate_hz,
            clock=Clock(""),
            side=side,
            segment=segment,
            acc_mps2=np.empty((len(line.t_s), 0)) if acc_mps2 is None else acc_mps2,
            gyr_radps=gyr_radps,
            to_segment=rotation,
            position=positions.get(placement, positions.get(segment, ())),
            absent_axes="".join(axis for axis, lacks in zip("xyz", absent, strict=True) if lacks),
            stated_axes="all" if forward or rotation is None else "up",
        )
        return Raw(imu, sheet, line, spec.lag_s.get(placement, spec.lag_s.get(segment, 0.0)))

    acc_mps2, gyr_radps = turned(acc, "acc", spec.acc_unit), turned(gyr, "gyr", spec.gyr_unit)
    together = acc_mps2 is not None and gyr_radps is not None and sheet.same_rows(block(acc), block(gyr))
    if acc_mps2 is not None:
        yield raw(acc, acc_mps2, gyr_radps if together else None)
    if gyr_radps is not None and not together:
        yield raw(gyr, None, gyr_radps)


def _by_axis(sensor: Sensor, given: Columns | None, axes: str, quantity: str, name: str) -> dict[str, SourceColumn]:
    """The columns that are `given` for these `axes`, or else those that the format describes."""
    if given:
        if not (columns := sensor.columns(given)):
            sensor.sheet.note("sensor_absent", f"{name} has no {quantity} columns like {given}.", name)
        return dict(zip(axes, columns, strict=False))
    described = sensor.described(quantity)
    found = by_axis(described)
    if quantity == "acc" and len(described) == 1 and None in found:
        return {"z": described[0]}
    columns_by_axis = {axis: found[axis] for axis in "xyz" if axis in found}
    if len(columns_by_axis) < (1 if quantity == "acc" else 3) or (sensor.label and len(described) > 3):
        return {}
    if len(described) > 3:
        first = next(iter(columns_by_axis.values())).channel.name
        cause = f"{name} has several sets of {quantity} columns, and that of {first} is taken."
        sensor.sheet.note("sensor_unused", f"{cause} To take another, name it under `{quantity}`.", name)
    return columns_by_axis


@lru_cache(maxsize=32)
def to_segment(up: str | None, forward: str | None) -> Array | None:
    """The rotation whose rows are forward, left and up in the sensor's axes. Any forward will do if none is stated."""
    if up is None:
        return None
    forward = forward or ("+z" if up[1] == "x" else "+x")
    z, x = (np.eye(3)["xyz".index(axis[1])] * (-1 if axis[0] == "-" else 1) for axis in (up, forward))
    rotation: Array = np.array([x, np.cross(z, x), z]) + 0.0
    rotation.flags.writeable = False
    return rotation


def with_gyroscopes(parts: list[Imu]) -> list[Imu]:
    """Joins each lone gyroscope to the accelerometer of its placement and device, on that one's times."""
    whole = [imu for imu in parts if imu.acc_mps2.size]
    for lone in (imu for imu in parts if not imu.acc_mps2.size):
        path = lone.sources[0].path
        mates = [
            i
            for i, imu in enumerate(whole)
            if (imu.name, imu.clock, imu.gyr_radps is None) == (lone.name, lone.clock, True)
        ]
        if not mates or lone.gyr_radps is None:
            cause = f"{lone.name} has a gyroscope but no acceleration. Name its acc columns, or give the source that"
            raise InputError(f"{path}: {cause} has them the same `device`.", "missing_signal")
        mate = whole[mates[0]]
        gyr_radps = resample(lone.t_s, lone.gyr_radps, mate.t_s)
        if lone.to_segment is not None:
            gyr_radps = turn(gyr_radps, lone.to_segment.T)
        if mate.to_segment is not None:
            gyr_radps = turn(gyr_radps, mate.to_segment)
        whole[mates[0]] = replace(mate, gyr_radps=gyr_radps, sources=tuple(dict.fromkeys(mate.sources + lone.sources)))
    return whole

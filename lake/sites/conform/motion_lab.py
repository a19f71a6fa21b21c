"""A file's force plates and markers, in the lab's frame with z up."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.errors import InputError
from kinelake.lake.capture import Lab, Markers, Plate
from kinelake.lake.formats.document import Block
from kinelake.lake.recording import Clock
from kinelake.lake.signals.vertical import up_axis
from kinelake.lake.sites import names, patterns, schema
from kinelake.lake.sites.conform.reading import Sheet, SourceColumn
from kinelake.lake.sites.conform.sensors import Columns, Raw, Sensor, by_axis, find, fixed_side
from kinelake.lake.sites.plan import Fixes, Recipe

# By vertical axis: which of the file's axes become x, y and z, and their signs. Each is a rotation.
_TURNS = {
    "+z": ([0, 1, 2], [1, 1, 1]),
    "-z": ([0, 1, 2], [1, -1, -1]),
    "+y": ([0, 2, 1], [1, -1, 1]),
    "-y": ([0, 2, 1], [1, 1, -1]),
    "+x": ([1, 2, 0], [1, 1, 1]),
    "-x": ([1, 2, 0], [1, -1, -1]),
}
_UNLOADED_N = 10.0
_LOADED_N = 150.0


def _declared_up(sheet: Sheet, block: Block) -> str:
    return sheet.source.up or f"+{block.up or 'z'}"


def z_up(vectors: Array, up: str) -> Array:
    """By moving columns, since a product with a matrix would spread an unmeasured axis's NaN to the others."""
    order, signs = _TURNS[up]
    return vectors if up == "+z" else vectors[..., order] * np.array(signs)


def plates(sheet: Sheet, spec: schema.PlateSpec, recipe: Recipe) -> Iterator[Raw]:
    """The plates that one entry of the site file describes, with their force acting on the body."""
    sensors = find(sheet, spec.side, (spec.force,), ("force",))
    sensors = [sensor for sensor in sensors if spec.force or sensor.block.kind == "force"]
    # One side cannot be meant for several plates.
    alone = len(sensors) == 1 and len(sheet.source.plate) < 2
    fixes = recipe.fixes if alone else replace(recipe.fixes, side=None)
    found = [(s, plate) for s in sensors if (plate := _plate(s, spec, fixes, _declared_up(sheet, s.block)))]
    if up := _other_up([plate for _, plate in found]):
        # Without markers to agree with, the columns may as well be named in the wrong order.
        if sheet.source.up or not (recipe.lab.landmarks or recipe.lab.clusters):
            raise sheet.error("bad_axes", f'its force is mostly horizontal. Set the source\'s `up` to "{up[1]}".')
        sheet.note("vertical_axis", f"its force shows that {up[1]} is up, so it is read that way.")
        found = [(s, plate) for s in sensors if (plate := _plate(s, spec, fixes, up))]
    return (Raw(plate, sheet, sheet.timeline(sensor.block)) for sensor, plate in found)


def _plate(sensor: Sensor, spec: schema.PlateSpec, fixes: Fixes, up: str) -> Plate | None:
    block = sensor.block
    force_n = _vectors(sensor, spec.force, "force", spec.force_unit, up)
    if force_n is None:
        return None
    on_body = spec.acts_on == "body" if spec.acts_on else block.on_body is not False
    sign = 1 if on_body else -1
    cop_m = _vectors(sensor, spec.cop, "cop", spec.cop_unit, up)
    if cop_m is not None:
        cop_m[:, 2] = np.nan_to_num(cop_m[:, 2])
        cop_m[~(np.abs(force_n[:, 2]) > _UNLOADED_N)] = np.nan
    moment_nm = _free_moment_nm(sensor, spec, up)
    corners_m = np.array(spec.corners_m) if spec.corners_m else block.corners_m
    line, side = sensor.sheet.timeline(block), sensor.stated(spec.side) or sensor.side
    return Plate(
        t_s=line.t_s,
        rate_hz=line.rate_hz,
        clock=Clock(""),
        side="both" if side == "both" else fixed_side(side, "plate", fixes),
        name=sensor.label or (block.name if block.kind == "force" else "") or "plate",
        force_n=sign * force_n,
        cop_m=cop_m,
        free_moment_nm=None if moment_nm is None else sign * moment_nm,
        corners_m=None if corners_m is None else z_up(corners_m, up),
        file_up=up,
    )


def _vectors(sensor: Sensor, given: Columns | None, quantity: str, unit: str | None, up: str) -> Array | None:
    if given:
        named = sensor.columns(given)
        columns = dict(zip("xyz" if len(named) == 3 else up[1], named, strict=False))
    else:
        described = by_axis(sensor.described(quantity) if sensor.block.kind == "force" else ())
        columns = {axis: column for axis, column in described.items() if axis}
        if quantity == "force" and not columns and None in described:
            columns = {up[1]: described[None]}
        if quantity == "cop" and not (unit or all(column.channel.unit for column in columns.values())):
            return None
    if not columns:
        return None
    values = sensor.sheet.values(list(columns.values()), quantity, unit, f"{quantity}_unit")
    vectors = np.full((len(values), 3), np.nan)
    vectors[:, ["xyz".index(axis) for axis in columns]] = values
    return z_up(vectors, up)


def _free_moment_nm(sensor: Sensor, spec: schema.PlateSpec, up: str) -> Array | None:
    """A format gives it about the upward normal. A column that the site names is about the file's vertical axis."""
    if spec.free_moment:
        columns, sign = sensor.columns(spec.free_moment), -1 if up[0] == "-" else 1
    else:
        columns, sign = [c for c in sensor.described("free_moment") if c.channel.unit or spec.free_moment_unit], 1
    if not columns:
        return None
    return sign * sensor.sheet.values(columns[:1], "moment", spec.free_moment_unit, "free_moment_unit")[:, 0]


def _other_up(found: Sequence[Plate]) -> str | None:
    """The file's axis along which the force mostly acts, if that is not the one which was taken for vertical.

    The most loaded plate tells, since the others may hold only drift.
    """
    plate = max(found, key=lambda each: float(np.abs(np.nan_to_num(each.force_n)).max()), default=None)
    if plate is None:
        return None
    force_n = np.nan_to_num(plate.force_n)
    loaded = force_n[(np.abs(force_n) > _LOADED_N).any(axis=1)]
    mean_n = np.abs(loaded.mean(axis=0)) if len(loaded) > 2 else np.zeros(3)
    if mean_n[:2].max() <= max(_LOADED_N, 2 * mean_n[2]):
        return None
    return "+" + "xyz"[_TURNS[plate.file_up][0][mean_n.argmax()]]


def markers(sheet: Sheet, spec: schema.MarkersSpec, recipe: Recipe) -> Iterator[Raw]:
    """The file's markers as one stream, if it has any."""
    regex = patterns.column_regex(spec.position) if spec.position else None
    found: dict[str, dict[str, SourceColumn]] = defaultdict(dict)
    for block in sheet.blocks:
        for channel in block.channels:
            if regex and (match := regex.fullmatch(names.tidy(channel.name))):
                found[match["marker"]].setdefault(match["axis"].lower(), SourceColumn(block, channel))
            elif not regex and channel.marker and channel.axis and block.kind == "markers":
                found[channel.marker].setdefault(channel.axis, SourceColumn(block, channel))
    whole = {marker: axes for marker, axes in found.items() if len(axes) == 3}
    # The lab's own spelling, so that a marker is found whatever its letter case in this file.
    lab = recipe.lab
    spelt = {names.fold(name): name for each in (*lab.clusters.values(), lab.landmarks.values()) for name in each}
    if not whole:
        return
    columns = [axes[axis] for axes in whole.values() for axis in "xyz"]
    block = columns[0].block
    table = sheet.values(columns, "position", spec.position_unit, "position_unit").reshape(-1, len(whole), 3)
    # Exporters write an unseen marker as 0,0,0.
    table[~table.any(axis=2)] = np.nan
    up = _checked_up(sheet, block, up_axis(dict(zip(whole, table.swapaxes(0, 1), strict=True))))
    table = z_up(table, up)
    positions_m = {}
    for index, marker in enumerate(whole):
        name = marker if marker in spelt.values() else spelt.get(names.fold(marker), marker)
        positions_m[marker if name in positions_m else name] = table[:, index]
    line = sheet.timeline(block)
    stream = Markers(t_s=line.t_s, rate_hz=line.rate_hz, clock=Clock(""), positions_m=positions_m, file_up=up)
    yield Raw(stream, sheet, line)


def _checked_up(sheet: Sheet, block: Block, shown: str | None) -> str:
    """A format's vertical axis is only a habit, which the markers overrule. The site's word is not overruled."""
    declared = _declared_up(sheet, block)
    if shown is None or shown == declared:
        return declared
    axis, other = shown.removeprefix("+"), declared.removeprefix("+")
    if sheet.source.up:
        cause = f'the site file says up = "{other}", but the markers show a person upright along {axis}.'
        raise sheet.error("bad_axes", f'{cause} Set up = "{axis}", or remove `up`.')
    sheet.note("vertical_axis", f"its markers show that {axis} is up, not {other}, so it is read that way.")
    return shown


def lab_of(lab: schema.LabSpec, raws: Sequence[Raw]) -> Lab:
    """The site's `[lab]`, with its `forward` turned as the first plate or markers were."""
    forward = None
    turned = [(raw.sheet, raw.stream.file_up) for raw in raws if isinstance(raw.stream, Plate | Markers)]
    if lab.forward and turned:
        sheet, up = turned[0]
        x, y, z = z_up(np.eye(3)["xyz".index(lab.forward[1])] * (-1 if lab.forward[0] == "-" else 1), up).tolist()
        if z:
            raise InputError(f"{sheet.path}: lab.forward is {lab.forward}, but that axis is vertical here.", "bad_axes")
        forward = (x + 0.0, y + 0.0)
    landmarks = {str(place): marker for place, marker in lab.landmarks.items()}
    return Lab(clusters=lab.clusters, landmarks=landmarks, treadmill=lab.treadmill, forward=forward)

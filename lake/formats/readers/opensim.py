"""OpenSim's MOT and STO tables. Columns that end in vx, vy and vz are a force on the body, with Y up.

A table that OpenSim made of a C3D file names each plate's force, point and moment f1, p1 and m1, in that lab's axes.
"""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.formats.conventions.clocks import nominal_rate
from kinelake.lake.formats.conventions.forces import acts_on_body
from kinelake.lake.formats.document import AXES, Block, Channel, vector
from kinelake.lake.formats.text.headings import side_in
from kinelake.lake.formats.text.lines import BLANKS, Text, distinct, entry, leading_number
from kinelake.lake.formats.text.table import read_columns

_COMPONENT = re.compile(r"(.*(?:force|grf|ground|plate|fp).*?)[_.]?([vpf])([xyz])(_[lr]|_?\d+)?(#\d+)?", re.IGNORECASE)
_NO_LOAD = re.compile(r"torque|moment|_on_.+_in_", re.IGNORECASE)
"""The last is how a joint's reaction is named: hip_r_on_femur_r_in_ground_fx."""
_OF_C3D = re.compile(r"f(\d+)_?[1x]", re.IGNORECASE)
_LOADED_N = 50.0


def recognises(text: Text) -> bool:
    return text.find(r"endheader\b") is not None


def read(text: Text) -> list[Block]:
    end = text.require(r"endheader\b", "the line endheader")
    facts = text.facts(end)
    for line in text.lines[:end]:
        if old_style := re.match(r"(name|datarows|datacolumns|range) +([^\t,;]+)", line):
            facts[old_style[1]] = old_style[2].strip()
    header = text.below(end)
    if text.delimiter == "\t" and len(text.cells(header)) == 1:
        text = text.split_by(BLANKS)
    names = text.cells(header)
    if (entry(facts, "DataType") or "").lower().startswith(("vec", "unitvec", "quaternion", "spatialvec")):
        text, names = _flattened(text, header)
    names = distinct(names)
    columns = [column.values for column in read_columns(text, header + 1, names)]
    if not text.ends_a_line:  # Tools that crop a trial leave nRows as it was, so that alone proves nothing.
        text.check_rows(len(columns[0]), leading_number(entry(facts, "nRows|datarows")))
    t_s = next((values for name, values in zip(names, columns, strict=True) if name.lower() == "time"), None)
    rate_hz = None if t_s is None else nominal_rate(t_s)
    table = Block(kind="other", name="table", channels=(), t_s=t_s, rate_hz=rate_hz, up="y", facts=facts)

    loads: dict[str, list[Channel]] = defaultdict(list)
    for name, values in zip(names, columns, strict=True):
        if (part := _COMPONENT.fullmatch(name)) and not _NO_LOAD.search(name):
            load, axis = part[1] + (part[4] or "") + (part[5] or ""), AXES["xyz".index(part[3].lower())]
            is_point = part[2].lower() == "p"
            loads[load].append(Channel(name, values, "m" if is_point else "N", "cop" if is_point else "force", axis))
    by_name = dict(zip(names, columns, strict=True))
    blocks = [
        replace(
            table, kind="force", name=load, channels=_completed(channels, by_name), side=side_in(load), on_body=True
        )
        for load, channels in loads.items()
        if sum(channel.quantity == "force" for channel in channels) == len(AXES)
    ]
    blocks += _plates_of_c3d(table, by_name)
    taken = {channel.name for block in blocks for channel in block.channels}
    rest = tuple(Channel(name, values) for name, values in zip(names, columns, strict=True) if name not in taken)
    return [*blocks, replace(table, channels=rest)]


def _flattened(text: Text, header: int) -> tuple[Text, list[str]]:
    """Cells such as 0.1,0.2,0.3 as columns of their own, named as OpenSim does: `pelvis_1`, `pelvis_2`, `pelvis_3`."""
    text = text.split_by(BLANKS)
    time, *vectors = text.cells(header) or [""]
    size = max((cell.count(",") for cell in text.cells(text.below(header))), default=0) + 1
    names = [time, *(f"{name}_{i + 1}" for name in vectors for i in range(size))]
    return replace(text, data=text.data.replace(b",", b" ")), names


def _completed(channels: list[Channel], columns: Mapping[str, Array]) -> tuple[Channel, ...]:
    """With the point's true unit, and the free moment: the torque about the vertical, where there is a point."""
    force = [channel for channel in channels if channel.quantity == "force"]
    points = [channel.values for channel in channels if channel.quantity == "cop"]
    unit = _length_unit(points, [channel.values for channel in force])
    vertical = force[_vertical([channel.values for channel in force])].name
    torques = (re.sub(r"(?i)force(.*?)[vf]([xyz])", swap, vertical) for swap in (r"torque\1\2", r"force\1m\2"))
    name = next((name for name in torques if points and name != vertical and name in columns), None)
    moment = [Channel(name, columns[name], f"N{unit}", "free_moment")] if name else []
    return (*(replace(c, unit=unit) if c.quantity == "cop" else c for c in channels), *moment)


def _plates_of_c3d(table: Block, columns: Mapping[str, Array]) -> list[Block]:
    def named(letter: str, first: str) -> list[str]:
        names = [letter + first[1:-1] + axis for axis in ("123" if first[-1] == "1" else "xyz")]
        return names if all(name in columns for name in names) else []

    firsts = [name for name in columns if _OF_C3D.fullmatch(name) and named("f", name)]
    if not firsts:
        return []
    forces = [np.array([columns[name] for name in named("f", first)]) for first in firsts]
    vertical = _vertical(np.hstack(forces))
    plates = []
    for first, force in zip(firsts, forces, strict=True):
        label = "plate" + _OF_C3D.sub(r"\1", first)
        channels = tuple(Channel(n, columns[n], "N", "force", a) for n, a in zip(named("f", first), AXES, strict=True))
        point, moment = (np.array([columns[name] for name in named(letter, first)]) for letter in "pm")
        if len(point) and len(moment):
            channels += _point_of_action(label, force, point, moment, vertical)
        plate = replace(table, kind="force", name=label, channels=channels, up="z" if vertical == 2 else "y")
        plates.append(replace(plate, on_body=acts_on_body(force[vertical]) is not False))
    return plates


def _point_of_action(label: str, force: Array, point: Array, moment: Array, vertical: int) -> tuple[Channel, ...]:
    """The point is the centre of pressure or, by default, the plate's middle. The moment about it tells the rest."""
    upward = np.where(np.abs(force[vertical]) > _LOADED_N / 5, force[vertical], np.nan)
    arm = np.cross(np.eye(3)[vertical], moment, axisb=0, axisc=0) / upward
    unit = _length_unit([*(point + arm), *(5 * arm)], force)  # Nor is a foot 20 m from the plate's middle.
    twist = (moment - np.cross(arm, force, axis=0))[vertical]
    free_moment = Channel(f"{label}_free_moment", twist, f"N{unit}", "free_moment")
    return (*vector(f"{label}_cop_", point + arm, unit, "cop"), free_moment)


def _vertical(force: Sequence[Array] | Array) -> int:
    """The axis that bears the load; Y if none does."""
    sizes = np.abs(np.nan_to_num(force))
    return int(sizes.sum(axis=1).argmax()) if sizes.max(initial=0) > _LOADED_N else 1


def _length_unit(points: Sequence[Array], force: Sequence[Array] | Array) -> str:
    """Conversions from C3D often leave the point in mm. No foot is 100 m from the lab's origin."""
    loaded = np.max(np.abs(force), axis=0) > _LOADED_N
    sizes = (np.abs(point[loaded & np.isfinite(point)]) for point in points)
    return "mm" if any(len(size) and np.median(size) > 100 for size in sizes) else "m"

"""OpenSim's MOT and STO tables. Columns that end in vx, vy and vz are a force on the body, with Y up."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from kinelake.lake.formats.conventions.clocks import nominal_rate
from kinelake.lake.formats.document import AXES, Block, Channel
from kinelake.lake.formats.text.headings import side_in
from kinelake.lake.formats.text.lines import BLANKS, Text, distinct, entry, leading_number
from kinelake.lake.formats.text.table import read_columns

_COMPONENT = re.compile(r"(.*(?:force|grf|ground|plate|fp).*?)[_.]?([vpf])([xyz])(_[lr]|_?\d+)?(#\d+)?", re.IGNORECASE)
_NO_LOAD = re.compile(r"torque|moment|_on_.+_in_", re.IGNORECASE)
"""The last is how a joint's reaction is named: hip_r_on_femur_r_in_ground_fx."""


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
    blocks = [
        replace(table, kind="force", name=load, channels=_with_point_unit(channels), side=side_in(load), on_body=True)
        for load, channels in loads.items()
        if sum(channel.quantity == "force" for channel in channels) == len(AXES)
    ]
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


def _with_point_unit(channels: list[Channel]) -> tuple[Channel, ...]:
    """Conversions from C3D often leave the point in mm. No foot is 100 m from the lab's origin."""
    loaded = np.max([np.abs(c.values) for c in channels if c.quantity == "force"], axis=0) > 50
    points = (np.abs(c.values[loaded & np.isfinite(c.values)]) for c in channels if c.quantity == "cop")
    in_mm = any(len(point) and np.median(point) > 100 for point in points)
    return tuple(replace(c, unit="mm") if in_mm and c.quantity == "cop" else c for c in channels)

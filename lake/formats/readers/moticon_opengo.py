"""Moticon OpenGo text exports: each insole's 16 cells, total force, centre of pressure and own IMU."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.formats.conventions.clocks import nominal_rate
from kinelake.lake.formats.document import Block, Channel
from kinelake.lake.formats.text.channels import components, named, read_channels, with_vectors
from kinelake.lake.formats.text.headings import split_unit
from kinelake.lake.formats.text.lines import Text, entry, leading_number
from kinelake.lake.recording import Side

_NAMES = r'#?\s*time[\s",;|]+(left|right)\s'
_UNIT = r"\s*(\[.*\])?"
_SIDES: tuple[Side, ...] = ("left", "right")
# The left insole reports a mirror image, in which these have the other sign.
_MIRRORED = (("left", "acc", "y"), ("left", "gyr", "x"), ("left", "gyr", "z"))
# The cells' centres in the export's own frame: from the middle towards the toes, and towards the other foot. They are
# the weights with which the exported centre of pressure follows from the cells, found by least squares.
_CELLS_X = (-0.40, -0.42, -0.27, -0.29, -0.13, -0.15, 0.08, -0.01, 0.26, 0.24, 0.23, 0.21, 0.17, 0.41, 0.41, 0.36)
_CELLS_Y = (0.11, -0.17, 0.09, -0.22, 0.06, -0.27, 0.24, -0.39, 0.27, 0.06, -0.12, -0.29, -0.46, 0.18, -0.08, -0.31)


def recognises(text: Text) -> bool:
    header = text.find(_NAMES)
    return header is not None and (
        text.find("#.*Sensor insoles", stop=header) is not None or "left pressure 16[" in text.lines[header]
    )


def read(text: Text) -> list[Block]:
    header = text.require(_NAMES, 'the line that begins with "# time"')
    names = ["time", *text.cells(header)[1:]]
    time, *channels = read_channels(text, header + 1, names, [split_unit(name)[1] or "" for name in names])
    facts = text.facts(header)
    started_ms = leading_number(entry(facts, "Start timestamp"))
    table = Block(
        kind="other",
        name="events",
        channels=(),
        t_s=time.values,
        rate_hz=nominal_rate(time.values),
        epoch_s=started_ms / 1000 if started_ms else None,
        facts=facts,
    )
    blocks = []
    for side in _SIDES:
        serial = re.search(rf"{side} (\w+)", entry(facts, "Sensor insoles") or "", re.IGNORECASE)
        own = replace(table, side=side, serial=serial[1] if serial else None)
        mine = with_vectors(
            [channel for channel in channels if channel.name.lower().startswith(side)],
            {"acc": (rf".* acceleration {{}}{_UNIT}", "g"), "gyr": (rf".* angular {{}}{_UNIT}", "deg/s")},
        )
        if any(np.isfinite(channel.values).any() for channel in mine):
            blocks.append(_insole(own, [channel for channel in mine if not channel.quantity]))
            inertial = tuple(_unmirrored(channel, side) for channel in mine if channel.quantity)
            blocks.append(replace(own, kind="imu", name=f"insole_imu_{side}", channels=inertial))
    return [*blocks, replace(table, channels=tuple(c for c in channels if not c.name.lower().startswith(_SIDES)))]


def _unmirrored(channel: Channel, side: Side) -> Channel:
    return replace(channel, values=-channel.values) if (side, channel.quantity, channel.axis) in _MIRRORED else channel


def _insole(table: Block, channels: Sequence[Channel]) -> Block:
    cells = components(channels, rf"\w+ pressure {{}}{_UNIT}", [str(i) for i in range(1, len(_CELLS_X) + 1)])
    known = [replace(cell, quantity="pressure", unit=cell.unit or "N/cm2") for cell in cells]
    if total := named(channels, rf".* total force{_UNIT}"):
        known.append(replace(total, quantity="force", unit=total.unit or "N"))
    if cop := components(channels, rf".* center of pressure {{}}{_UNIT}", "xy"):
        x, y = (channel.values for channel in cop)
        unloaded = (x == 0) & (y == 0)
        along, across = np.where(unloaded, np.nan, _fractions(x, y, table.side))
        known.append(Channel(f"{table.side} cop_ap", along, "fraction", "cop", "x"))
        known.append(Channel(f"{table.side} cop_ml", across, "fraction", "cop", "y"))
    taken = {channel.name for channel in known}
    return replace(
        table,
        kind="insole" if known else "other",
        name=f"insole_{table.side}",
        channels=(*known, *(channel for channel in channels if channel.name not in taken)),
        cell_positions=_fractions(np.array(_CELLS_X), np.array(_CELLS_Y), table.side).T if cells else None,
    )


def _fractions(x: Array, y: Array, side: Side) -> Array:
    """The export mirrors the left foot; the lake counts from the right edge on both."""
    return np.array([0.5 + x, 0.5 + y if side == "right" else 0.5 - y])

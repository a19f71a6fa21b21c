"""novel loadsol text exports. Each insole and each IMU has its own time column, and a dropout is written as -1."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from kinelake.lake.base import units
from kinelake.lake.formats.conventions.clocks import nominal_rate
from kinelake.lake.formats.document import Block, Channel, Kind
from kinelake.lake.formats.text.channels import padded, read_channels, with_vectors
from kinelake.lake.formats.text.headings import side_in, split_unit
from kinelake.lake.formats.text.lines import Text
from kinelake.lake.recording import Side, placement_name

_UNITS = r'Time ?\[secs?\][\s",;|]+Force ?\['
_DROPOUT = -1


def recognises(text: Text) -> bool:
    # A pedar force export has the same headings, under a header that states its scanning rate.
    # A load cell's table may have them too, but under no line of serial numbers.
    header = text.find(_UNITS)
    return header is not None and text.above(header) >= 0 and text.find(".*time per frame") is None


def read(text: Text) -> list[Block]:
    header = text.require(_UNITS, "the line that begins with Time[secs]")
    headings = text.cells(header)
    starts = [i for i, heading in enumerate(headings) if heading.lower().startswith("time")]
    owners = text.cells(text.above(header))
    if len(stated := list(filter(None, owners))) == len(headings) - len(starts):
        # In their order, since an editor may have trimmed the empty cell above the first time.
        owners = ["" if i in starts else stated.pop(0) for i in range(len(headings))]
    owners = padded(owners, len(headings))
    names = [owner or heading for owner, heading in zip(owners, headings, strict=True)]
    channels = read_channels(text, header + 1, names, [split_unit(h)[1] or "" for h in headings], ragged=True)
    comment = text.find("comment", stop=header)
    facts = {} if comment is None else {"comment": " ".join(text.cells(comment)).removeprefix("comment").strip()}
    groups = [channels[start:end] for start, end in zip(starts, [*starts[1:], None], strict=False)]
    devices = [(time, list(own)) for time, *rest in groups for _, own in groupby(rest, _side)]
    return [block for time, own in devices for block in _device(time, own, facts)]


def _side(channel: Channel) -> Side:
    serial = channel.name.partition("::")[0]
    suffix = re.search(r"[-_ ]([LR])\b", serial, re.IGNORECASE)
    return side_in(suffix[1] if suffix else serial)


def _device(time: Channel, channels: Sequence[Channel], facts: dict[str, str]) -> list[Block]:
    serial, side = channels[0].name.partition("::")[0], _side(channels[0])
    rate_hz = nominal_rate(np.unique(time.values))  # A repeated time is a row written twice, not a further sample.
    table = Block(
        kind="imu", name="", channels=(), t_s=time.values, rate_hz=rate_hz, side=side, serial=serial, facts=facts
    )
    forces = [channel for channel in channels if units.measures(channel.unit, "force")]
    rest = [channel for channel in channels if channel not in forces]
    inertial = with_vectors(rest, {"acc": (".*{}Acc", "g"), "gyr": (".*{}Gyro", "rad/s")})
    kind: Kind = "imu" if any(channel.quantity for channel in inertial) else "other"
    return [
        replace(table, kind="insole", name=placement_name("insole", side), channels=_loads(serial, forces)),
        replace(table, kind=kind, name=placement_name("insole_imu", side), channels=inertial),
    ]


def _loads(serial: str, forces: Sequence[Channel]) -> tuple[Channel, ...]:
    """The zones and their total. During a dropout the export states a total of 0 N, which is false."""
    if not forces:
        return ()
    lost = np.any([channel.values == _DROPOUT for channel in forces], axis=0)
    forces = [replace(channel, values=np.where(lost, np.nan, channel.values)) for channel in forces]
    zones = [channel for channel in forces if "::" in channel.name]
    totals = [channel for channel in forces if channel not in zones]
    total = totals[-1] if totals else Channel(serial, np.sum([zone.values for zone in zones], axis=0), zones[0].unit)
    return (*zones, *totals[:-1], replace(total, quantity="force"))

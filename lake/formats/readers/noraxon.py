"""Noraxon myoMOTION exports: each segment's sensor among many columns of angles, in one table."""

import re
from collections import defaultdict
from dataclasses import replace

from kinelake.lake.base import units
from kinelake.lake.formats.conventions.clocks import nominal_rate, on_grid
from kinelake.lake.formats.document import Block, Channel
from kinelake.lake.formats.text.channels import Vectors, named, read_channels, with_vectors
from kinelake.lake.formats.text.headings import side_in
from kinelake.lake.formats.text.lines import Text, entry, leading_number

_NAMES = r".*(Accel Sensor [XYZ]\b|Segments-.*-Gyroscope-[xyz]\b)"
_UNIT = re.compile(r".*[(,] *([^(),]+)\)?")
# "Accel Earth" and "Acceleration" are in the lab's axes, and are no raw signals.
_VECTORS: Vectors = {"acc": (r".*Accel Sensor {}\b.*", "mg"), "gyr": (r".*-Gyroscope-{}\b.*", "deg/s")}
_SENSOR = re.compile(r"(.*)Accel Sensor [XYZ]\b([\w ]*)|.*Segments-(.*)-Gyroscope-[xyz]\b", re.IGNORECASE)
_SIDES = {"LT": "left", "RT": "right"}


def recognises(text: Text) -> bool:
    return text.find(_NAMES) is not None


def read(text: Text) -> list[Block]:
    header = text.require(_NAMES, "the line of column names, with Accel Sensor X,")
    keys = text.find(r"type\b.*frequency", stop=header)
    facts = {} if keys is None else dict(zip(text.cells(keys), text.cells(text.below(keys)), strict=False))
    names = text.cells(header)
    stated = [found[1] if (found := _UNIT.fullmatch(name)) else "" for name in names]
    channels = read_channels(text, header + 1, names, stated)
    text.check_rows(len(channels[0].values), None if text.ends_a_line else leading_number(entry(facts, "count")))
    table = Block(
        kind="other", name="table", channels=(), rate_hz=leading_number(entry(facts, "frequency")), facts=facts
    )
    clock = named(channels, r"time\b.*")
    if clock and units.measures(unit := clock.unit or entry(facts, "time_units") or "s", "time"):
        t_s = on_grid(clock.values * units.factor(unit, "time"), table.rate_hz)
        table = replace(table, t_s=t_s, rate_hz=nominal_rate(t_s))
    sensors: dict[str, list[Channel]] = defaultdict(list)
    for channel in channels:
        sensors[_sensor(channel.name)].append(channel)
    rest = replace(table, channels=tuple(sensors.pop("", ())))
    imus = [
        replace(table, kind="imu", name=name, side=side_in(name), channels=with_vectors(own, _VECTORS))
        for name, own in sensors.items()
    ]
    return [*imus, rest]


def _sensor(heading: str) -> str:
    """`Shank left`, wherever LT stands in the heading; empty for a column of no sensor."""
    match = _SENSOR.match(heading)
    words = " ".join(filter(None, match.groups())).split() if match else []
    return " ".join(_SIDES.get(word.upper(), word) for word in sorted(words, key=lambda word: word.upper() in _SIDES))

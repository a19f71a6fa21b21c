"""What the headings of a plain table say: `Gyroscope X (deg/s)`, `ax_m/s/s`, `Time [ms]`.

A column is understood only if its heading states a unit. Nothing is inferred from a name alone.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kinelake.lake.base import units
from kinelake.lake.base.arrays import Array
from kinelake.lake.formats.conventions.clocks import first_known, nominal_rate, split_epoch
from kinelake.lake.formats.conventions.imus import lacks_gravity
from kinelake.lake.formats.document import AXES, Axis, Block, Channel, Kind, Quantity
from kinelake.lake.recording import Side

_BRACKETED = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_WORD = re.compile(r"[A-Z]+(?![^\W\d_A-Z])|[A-Z]?[^\W\d_A-Z]+|\d+")
_TIME = re.compile(r"time|^t\b|^zeit|^temps|^tiempo|^elapsed|^epoch?\b|^date|^1$")
"""The first column of a table without names has a unit of time only if it holds dates."""
_QUANTITY_WORDS: Mapping[Quantity, re.Pattern[str]] = {
    "acc": re.compile(r"a|acc|accel\w*|raw|axis"),
    "gyr": re.compile(r"g|w|gyr\w*|ang|angular|vel|velocity|rate|rotation|omega|raw|axis"),
    "force": re.compile(r"f|force|grf"),
}
_WITHOUT_GRAVITY = {"linear", "lin", "free", "user", "earth", "dynamic", "without"}
_PER_BODY = ("BW", "%BW", "N/kg")
_SIDES: Mapping[str, Side] = {"left": "left", "l": "left", "right": "right", "r": "right"}


class _Meaning(NamedTuple):
    sensor: str
    quantity: Quantity
    axis: Axis
    named: bool
    """Whether the heading names the quantity, rather than its unit alone."""


def words_in(name: str) -> list[str]:
    """`LTibia_01` holds `l`, `tibia` and `01`."""
    return [word.lower() for word in _WORD.findall(unicodedata.normalize("NFC", name))]


@lru_cache(maxsize=1024)
def side_in(name: str) -> Side:
    sides = {_SIDES[word] for word in words_in(name) if word in _SIDES}
    return sides.pop() if len(sides) == 1 else "unknown"


@lru_cache(maxsize=4096)
def split_unit(heading: str) -> tuple[str, str | None]:
    """A heading without its unit, and that unit."""
    if (bracketed := _BRACKETED.fullmatch(heading)) and not bracketed[2].isdigit():
        return bracketed[1], spelling(bracketed[2])
    bare = heading.rstrip("_")
    for gap in re.finditer(r"[_ ]", bare):
        if unit := units.canonical(bare[gap.end() :]):
            return bare[: gap.start()], unit
    return heading, None


def spelling(unit: str) -> str | None:
    """A stated unit in the lake's spelling, if it has one."""
    return units.canonical(unit) or unit.strip("[]() ") or None


def understand(channels: Sequence[Channel], facts: Mapping[str, str | float]) -> list[Block]:
    """One block per sensor or plate that the headings describe, and one for whatever else there is."""
    channels = [replace(c, unit=c.unit or split_unit(c.name)[1]) for c in channels]
    table = Block(kind="other", name="table", channels=tuple(channels), facts=facts)
    clocks = [c for c in channels if units.measures(c.unit, "time") and _TIME.search(" ".join(words_in(c.name)))]
    # With a clock per sensor, only the site file can say which belongs to which.
    if clocks and len({split_unit(c.name)[0].partition("#")[0] for c in clocks}) == len(clocks) <= 2:
        clock = max(clocks, key=lambda c: np.count_nonzero(np.diff(c.values[:1000]) > 0))
        t_s, epoch_s = split_epoch(clock.values.astype(np.float64) * units.factor(clock.unit or "s", "time"))
        if all(c is clock or np.allclose(_elapsed_s(c), _elapsed_s(clock), atol=1.0, equal_nan=True) for c in clocks):
            table = replace(table, t_s=t_s, epoch_s=epoch_s, rate_hz=nominal_rate(t_s))

    sensors = _sensors(channels) or _sensors(channels, all_axes=False)
    known = {channel.name: channel for members in sensors.values() for channel in members}
    blocks = [
        replace(table, kind=kind, name=sensor or kind, side=side_in(sensor), channels=tuple(members))
        for (kind, sensor), members in sensors.items()
    ]
    if len(blocks) == 1:
        return [replace(blocks[0], channels=tuple(known.get(c.name, c) for c in channels))]
    rest = tuple(c for c in channels if c.name not in known)
    return [*blocks, replace(table, channels=rest)] if rest else blocks


def with_imus(table: Block) -> list[Block]:
    """A block for each IMU that the headings describe among a lab's analog channels, and the table without them."""
    imus = [
        replace(table, kind="imu", name=sensor or "imu", side=side_in(sensor), channels=tuple(members))
        for (kind, sensor), members in _sensors(table.channels).items()
        if kind == "imu"
    ]
    taken = {channel.name for imu in imus for channel in imu.channels}
    return [*imus, replace(table, channels=tuple(c for c in table.channels if c.name not in taken))]


def _elapsed_s(clock: Channel) -> Array:
    return (clock.values - first_known(clock.values)) * units.factor(clock.unit or "s", "time")


def _sensors(channels: Sequence[Channel], all_axes: bool = True) -> dict[tuple[Kind, str], list[Channel]]:
    """Without `all_axes`, an accelerometer that its headings call one may have a single axis or two."""
    vectors = defaultdict(list)
    for channel in channels:
        if channel.unit and (meaning := _meaning(channel.name, channel.unit)):
            vectors[meaning.sensor, meaning.quantity, meaning.named].append(replace(channel, axis=meaning.axis))
    sensors: dict[tuple[Kind, str], list[Channel]] = defaultdict(list)
    for (sensor, quantity, named), vector in vectors.items():
        least = 1 if quantity == "acc" and named and not all_axes else len(AXES)
        if not least <= len({channel.axis for channel in vector}) == len(vector):
            continue
        if quantity == "acc" and not named and lacks_gravity(vector):
            quantity = "free_acc"
        members = sensors["force" if quantity == "force" else "imu", sensor]
        if all(channel.quantity != quantity for channel in members):
            members += [replace(channel, quantity=quantity) for channel in vector]
    return sensors


@lru_cache(maxsize=4096)
def _meaning(heading: str, unit: str) -> _Meaning | None:
    quantity = next((quantity for quantity in _QUANTITY_WORDS if units.measures(unit, quantity)), None)
    relative = units.canonical(unit) in _PER_BODY
    quantity = "force" if relative else quantity
    if quantity is None:
        return None
    names_it = _QUANTITY_WORDS[quantity].fullmatch
    words = []
    for word in words_in(split_unit(heading)[0]):
        words += [word[:-1], word[-1]] if word[-1] in AXES and names_it(word[:-1]) else [word]
    axes = [axis for axis in AXES if axis in words]
    named = any(names_it(word) for word in words if word != "axis")
    sensor = [word for word in words if word not in AXES and not names_it(word)]
    # A magnetometer's gauss is spelled like g, and a joint's angular velocity has a gyroscope's unit.
    if len(axes) != 1 or (sensor and not named) or "gravity" in words:
        return None
    if relative and not set(sensor) <= {*_SIDES, "ground"}:  # A model's joint forces have these units too.
        return None
    if quantity == "acc" and _WITHOUT_GRAVITY.intersection(sensor):
        quantity, sensor = "free_acc", [word for word in sensor if word not in {*_WITHOUT_GRAVITY, "g"}]
    return _Meaning(" ".join(sensor), quantity, axes[0], named)

"""Delsys Trigno exports, of Trigno Discover and of EMGworks. Each channel has its own rate, and so its own length."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.formats.conventions.clocks import nominal_rate, on_grid
from kinelake.lake.formats.document import Block, Channel
from kinelake.lake.formats.text.channels import Vectors, padded, read_channels, spread, with_vectors
from kinelake.lake.formats.text.headings import side_in, spelling, split_unit
from kinelake.lake.formats.text.lines import Text, leading_number

_DISCOVER = r"Application:.*Trigno Discover"
_EMGWORKS = r"X ?\[s\].*: ?(EMG|ACC|GYRO)"
_LABELS = re.compile(rb'(?:"?Label: .*Sampling frequency.*\n)*')
_LABEL = re.compile(r"Label: (.*?) Sampling frequency: (\S+).*? Unit: (\S+)")
_TIME = re.compile(r"X ?\[s\]|Time Series \(s\)", re.IGNORECASE)
# ACC X (G), Acc 1.X (IM) [g] and ACC X 1 all occur.
_VECTORS: Vectors = {
    "acc": (r".*: ?Acc[ \d.]*{}\b.*", "g"),
    "gyr": (r".*: ?Gyro[ \d.]*{}\b.*", "deg/s"),
}


class _TimedChannel(NamedTuple):
    sensor: str
    channel: Channel
    times: Array | None
    rate_hz: float | None


def recognises(text: Text) -> bool:
    return text.find(rf"{_DISCOVER}|{_EMGWORKS}|Label: .*Sampling frequency") is not None


def read(text: Text) -> list[Block]:
    signals = _of_discover(text) if text.find(_DISCOVER) is not None else _of_emgworks(text)
    groups: dict[tuple[str, float | None], list[_TimedChannel]] = defaultdict(list)
    for signal in signals:
        rate_hz = signal.rate_hz or (None if signal.times is None else nominal_rate(signal.times))
        groups[signal.sensor, rate_hz].append(signal)
    return [_block(sensor, rate_hz, group) for (sensor, rate_hz), group in groups.items()]


def _of_discover(text: Text) -> Iterator[_TimedChannel]:
    """Rows of sensors, their modes, channels, rates and, in later versions, periods. Time columns are an option."""
    modes = text.require("sensor mode", "the line of sensor modes")
    header = text.below(modes)
    headings, rates = text.cells(header), text.below(header)
    if not any(cell.endswith("Hz") for cell in text.cells(rates)):
        raise text.error("this line must state each channel's rate in Hz. Export the file again.", rates)
    start = text.below(rates)
    start += any(cell.endswith(" s") for cell in text.cells(start))
    sensors = spread(text.cells(text.above(modes)), len(headings))
    names = [f"{sensor}: {heading}" for sensor, heading in zip(sensors, headings, strict=True)]
    channels = read_channels(text, start, names, [split_unit(each)[1] or "" for each in headings], ragged=True)
    times = None
    for sensor, channel, rate in zip(sensors, channels, padded(text.cells(rates), len(names)), strict=True):
        if _TIME.search(channel.name):
            times = channel.values
        else:
            yield _TimedChannel(sensor, channel, times, leading_number(rate))


def _of_emgworks(text: Text) -> Iterator[_TimedChannel]:
    """A column X[s] times the channels to its right. Lines with each channel's rate and unit may come first."""
    at = text.offsets[text.find("Label: ") or 0]
    labels = found[0] if (found := _LABELS.match(text.data, at)) else b""
    stated = {label: (rate, unit) for label, rate, unit in _LABEL.findall(labels.decode())}
    # Sixteen sensors' lines would push the column names out of sight.
    rest = text.data[:at] + text.data[at + len(labels) :]
    text = replace(text, data=rest, first_line=text.first_line + labels.count(b"\n"))
    header = text.require(r"X ?\[s\]", "the line of column names, which begins with X[s],")
    headings, times = text.cells(header), None
    for heading, channel in zip(headings, read_channels(text, header + 1, headings, ragged=True), strict=True):
        if _TIME.search(heading):
            times = channel.values
            continue
        bracketed = re.fullmatch(r"(.*?) *\[(.*)\]", heading)
        rate, unit = stated.get(bracketed[1] if bracketed else heading, ("", bracketed[2] if bracketed else ""))
        yield _TimedChannel(
            heading.rpartition(":")[0], replace(channel, unit=spelling(unit)), times, leading_number(rate)
        )


def _block(sensor: str, rate_hz: float | None, signals: list[_TimedChannel]) -> Block:
    """The empty cells or zero times below a slower channel are no samples."""
    times = signals[0].times
    filled = np.any([np.isfinite(signal.channel.values) for signal in signals], axis=0)
    if times is not None:
        filled &= ~(times <= times[0])
    samples = int(np.flatnonzero(filled).max(initial=-1)) + 1
    channels = with_vectors([replace(s.channel, values=s.channel.values[:samples]) for s in signals], _VECTORS)
    if times is None and rate_hz:
        times = np.arange(samples) / rate_hz
    name, serial = named.groups() if (named := re.fullmatch(r"(.+?) *\((\d+)\)", sensor)) else (sensor, None)
    return Block(
        kind="imu" if any(channel.quantity for channel in channels) else "other",
        name=name or "analog",
        channels=channels,
        t_s=None if times is None else on_grid(times[:samples], rate_hz),
        rate_hz=rate_hz,
        side=side_in(name),
        serial=serial,
    )

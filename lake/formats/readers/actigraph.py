"""ActiLife's raw CSV exports, in g and deg/s. Line 1 states the rate and how dates are written."""

import re
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from kinelake.lake.formats.conventions.clocks import on_grid, split_epoch
from kinelake.lake.formats.conventions.imus import as_vector, described
from kinelake.lake.formats.document import Block
from kinelake.lake.formats.text.channels import Vectors, read_channels, with_vectors
from kinelake.lake.formats.text.lines import Text, leading_number
from kinelake.lake.formats.text.notation import is_number

_TITLE = r"-+ *Data File Created By ActiGraph"
_ENTRY = re.compile(r"(Serial Number|Start Time|Start Date|Epoch Period)(?: \(hh:mm:ss\))?:? +([^\s,;\"]+)")
_DATE_FIELDS = {"d": "%d", "dd": "%d", "M": "%m", "MM": "%m", "MMM": "%b", "yy": "%y", "yyyy": "%Y"}
_VECTORS: Vectors = {"acc": ("(Accelerometer )?{}", "g"), "gyr": ("Gyroscope {}", "deg/s")}


def recognises(text: Text) -> bool:
    return text.find(_TITLE) is not None


def read(text: Text) -> list[Block]:
    title = text.require(_TITLE, "the line Data File Created By ActiGraph")
    rules = (line for line in range(title + 1, len(text.lines)) if "-" * 10 in text.lines[line])
    if (rule := next(rules, None)) is None:
        raise text.error("the line of dashes that ends the header is missing. Export the file again.")
    facts = dict(_ENTRY.findall("\n".join(text.lines[title:rule])))
    if re.search("[1-9]", facts.get("Epoch Period", "")):
        raise text.error("it holds activity counts by epoch, not acceleration. Export the raw data from ActiLife.")
    stated = re.search(r" at (\S+) ?Hz", text.lines[title])
    if not (rate_hz := leading_number(stated[1] if stated else None)):
        raise text.error('this line must state the rate, as in "at 100 Hz". Export the file again.', title)
    written = re.search(r"date format (.+?) at ", text.lines[title])
    dates = re.sub(r"[a-zA-Z]+", lambda field: _DATE_FIELDS.get(field[0], ""), written[1] if written else "M/d/yyyy")

    first = text.below(rule)
    unnamed = any(map(is_number, text.cells(first)))  # Column names and times are both options of the export.
    names = [""] * len(text.cells(first)) if unnamed else text.cells(first)
    channels = with_vectors(read_channels(replace(text, date_format=dates), first + (not unnamed), names), _VECTORS)
    signals = [channel for channel in channels if channel.unit != "s" and np.isfinite(channel.values).any()]
    if len(signals) == 3 and not any(channel.quantity for channel in signals):
        channels = described(channels, as_vector(signals, "acc", "g"))
    if channels[0].unit == "s":
        t_s, epoch_s = split_epoch(channels[0].values)
    else:
        t_s, epoch_s = np.arange(len(channels[0].values)) / rate_hz, _start_s(facts, dates)
    imu = Block(kind="imu", name="imu", channels=channels, serial=facts.get("Serial Number"), facts=facts)
    return [replace(imu, t_s=on_grid(t_s, rate_hz), rate_hz=rate_hz, epoch_s=epoch_s)]


def _start_s(facts: dict[str, str], dates: str) -> float | None:
    try:
        start = datetime.strptime(f"{facts['Start Date']} {facts['Start Time']}", f"{dates} %H:%M:%S")
    except (KeyError, ValueError, re.error):
        return None
    return start.replace(tzinfo=UTC).timestamp()

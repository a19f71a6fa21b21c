"""Qualisys Track Manager's TSV exports: one plate, the markers or the analog channels, under KEYWORD lines."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.formats.conventions.clocks import first_known, on_grid
from kinelake.lake.formats.conventions.forces import acts_on_body, plate_axes
from kinelake.lake.formats.conventions.markers import marker_channels
from kinelake.lake.formats.document import Block, Channel, vector
from kinelake.lake.formats.text.channels import components, read_channels, values_of, with_vectors
from kinelake.lake.formats.text.headings import side_in
from kinelake.lake.formats.text.lines import Text, entry, leading_number
from kinelake.lake.formats.text.notation import is_number, is_word

_FORCE_COLUMNS = [f"{quantity}_{axis}" for quantity in ("Force", "Moment", "COP") for axis in "XYZ"]
_CORNERS = ("POSX_POSY", "NEGX_POSY", "NEGX_NEGY", "POSX_NEGY")
# From version 2 of the format on, an analog file states these for each channel.
_COUNT = "NO_OF_FRAMES|NO_OF_SAMPLES|CHANNEL_SAMPLE_COUNTS"
_RATE = "FREQUENCY|CHANNEL_FREQUENCIES"
_EVENTS = re.compile(rb'(?:"?EVENT\b.*\n)*')


def recognises(text: Text) -> bool:
    return text.find(rf"(?:{_COUNT})\b") is not None and text.find(rf"(?:{_RATE})\b") is not None


def read(text: Text) -> list[Block]:
    text = _without_events(text)
    keywords = text.require(_RATE, "the line FREQUENCY")
    rows = (line for line in range(keywords, len(text.lines)) if text.cells(line) and not is_word(text.cells(line)[0]))
    if (start := next(rows, None)) is None:
        raise text.error("there are no rows of numbers under the header. Export the file again.")
    facts = text.facts(start)
    rate_hz = leading_number(entry(facts, _RATE))
    if not rate_hz or rate_hz < 0:
        raise text.error("FREQUENCY must be the sampling rate. Export the file again.", keywords)
    if len({leading_number(rate) for rate in _listed(text, "CHANNEL_FREQUENCIES")}) > 1:
        raise text.error("the channels differ in their rates. Export the trial as C3D, which has one.", keywords)
    included = (entry(facts, "DATA_INCLUDED") or "").lower()
    labels = _listed(text, "MARKER_NAMES") if included.startswith("3d") else []
    channels = read_channels(text, start, _names(text, start, labels, included), ragged=bool(labels))
    count = len(channels[0].values)
    text.check_rows(count, leading_number(entry(facts, _COUNT)))
    times = values_of(channels, "time")
    if times is None:  # Not from FIRST_SAMPLE: the markers' file has none, and must start together with the plates'.
        times = np.arange(count) / rate_hz
    t_s = on_grid(times, rate_hz)
    t_s = t_s - first_known(t_s) + np.round(first_known(t_s) * rate_hz) / rate_hz
    table = Block(kind="other", name="table", channels=tuple(channels), t_s=t_s, rate_hz=rate_hz, up="z", facts=facts)
    if labels:
        found = [components(channels, re.escape(label) + " {}") for label in labels]
        if not all(found):
            raise text.error("the columns are not the X, Y and Z of the markers in MARKER_NAMES.", text.above(start))
        markers = marker_channels(labels, [_matrix(xyz) for xyz in found], "mm")
        return [replace(table, kind="markers", name="markers", channels=markers)]
    return [_plate(table, facts) if components(channels, "Force_{}") else table]


def _without_events(text: Text) -> Text:
    """Each takes a line, so a treadmill's would push the rest of the header out of sight."""
    line = text.find(r"EVENT\b")
    if line is None or not (events := _EVENTS.match(text.data, text.offsets[line])):
        return text
    data = text.data[: events.start()] + text.data[events.end() :]
    return replace(text, data=data, first_line=text.first_line + events[0].count(b"\n"))


def _listed(text: Text, keyword: str) -> list[str]:
    line = text.find(keyword)
    return [] if line is None else text.cells(line)[1:]


def _names(text: Text, start: int, labels: Sequence[str], included: str) -> list[str]:
    """Column names and the time columns are both options of the export."""
    above = text.cells(text.above(start))
    if above and re.fullmatch(r"frame|sample|time|force_x|.* x", above[0], re.IGNORECASE):
        return above
    expected = [f"{label} {axis}" for label in labels for axis in "XYZ"] or _listed(text, "CHANNEL_NAMES")
    expected = _FORCE_COLUMNS if included.startswith("force") else expected
    first = text.cells(start)
    if len(first) == len(expected) + 2 and all(map(is_number, first[:2])):
        return ["Frame", "Time", *expected]
    if expected and len(first) == len(expected) + 3 and first[0].isdigit() and not any(map(is_word, first[3:])):
        return ["Frame", "Time", "Timestamp", *expected]
    if expected and len(first) != len(expected):
        problem = f"the row has {len(first)} cells, but the header promises {len(expected)}."
        raise text.error(f"{problem} Export the file again, with its column headers.", start)
    return expected or [""] * len(first)


def _matrix(channels: Sequence[Channel]) -> Array:
    return np.column_stack([channel.values for channel in channels])


def _plate(table: Block, facts: dict[str, str]) -> Block:
    name = entry(facts, "FORCE_PLATE_NAME") or "plate"
    stated = [[leading_number(entry(facts, f"FORCE_PLATE_CORNER_{at}_{axis}")) for axis in "XYZ"] for at in _CORNERS]
    corners_mm = np.array(stated, np.float64)
    axes = plate_axes(corners_mm)
    plate = replace(table, kind="force", name=name, side=side_in(name))
    channels = with_vectors(table.channels, {"force": ("Force_{}", "N"), "cop": ("COP_{}", "mm")})
    force = _matrix(components(channels, "Force_{}"))
    if "local" in (entry(facts, "DESCRIPTION") or "").lower():
        if axes is None:  # There is no way to the lab's frame, so the site must state the axes.
            return replace(plate, channels=channels, up=None)
        force = force @ axes
        channels = table.channels + vector("lab_force_", force.T, "N", "force")
        if cop := components(table.channels, "COP_{}"):
            channels += vector("lab_cop_", (_matrix(cop) @ axes + corners_mm.mean(axis=0)).T, "mm", "cop")
    y_up = axes is not None and abs(axes[2, 1]) > abs(axes[2, 2])
    return replace(
        plate,
        channels=channels,
        up="y" if y_up else "z",
        on_body=bool(acts_on_body(force[:, 1 if y_up else 2])),
        corners_m=None if axes is None else corners_mm / 1000,
    )

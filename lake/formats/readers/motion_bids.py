"""Motion-BIDS: a table without column names. `_channels.tsv` beside it describes them, and `_motion.json` the rate."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from kinelake.lake.base import units
from kinelake.lake.base.errors import InputError
from kinelake.lake.formats.conventions.clocks import nominal_rate
from kinelake.lake.formats.conventions.imus import as_vector, lacks_gravity
from kinelake.lake.formats.conventions.markers import marker_channels
from kinelake.lake.formats.document import AXES, Block, Channel, Quantity
from kinelake.lake.formats.rows import read_rows
from kinelake.lake.formats.text.channels import read_channels
from kinelake.lake.formats.text.encoding import decode
from kinelake.lake.formats.text.headings import side_in
from kinelake.lake.formats.text.lines import Text, leading_number
from kinelake.lake.formats.text.notation import is_missing

_REQUIRED = ("name", "component", "type", "tracked_point", "units")
_INERTIAL: Mapping[str, Quantity] = {"ACCEL": "acc", "GYRO": "gyr"}


def recognises(text: Text) -> bool:
    return text.sidecar("_channels.tsv") is not None


def read(text: Text) -> list[Block]:
    rows, facts = _descriptions(text), _facts(text)
    names, start = [row["name"] for row in rows], text.below(-1)
    start += text.cells(start) == names  # Early data sets have them.
    channels = read_channels(text, start, names, [row["units"] for row in rows])
    rates = (facts.get("SamplingFrequencyEffective"), facts.get("SamplingFrequency"), rows[0].get("sampling_frequency"))
    rate_hz = next(filter(None, (leading_number(str(rate)) for rate in rates)), None)
    latencies = (c.values for c, row in zip(channels, rows, strict=True) if row["type"].upper() == "LATENCY")
    if (t_s := next(latencies, None)) is not None:
        t_s, rate_hz = t_s.astype(np.float64), nominal_rate(t_s)
    elif rate_hz:
        t_s = np.arange(len(channels[0].values)) / rate_hz
    table = Block(kind="other", name="table", channels=(), t_s=t_s, rate_hz=rate_hz, facts=facts)

    found: dict[tuple[str, str], dict[str, Channel]] = defaultdict(dict)
    for channel, row in zip(channels, rows, strict=True):
        found[row["tracked_point"], row["type"].upper()].setdefault(row["component"].lower(), channel)
    vectors = {key: [axes[axis] for axis in AXES] for key, axes in found.items() if axes.keys() >= set(AXES)}
    places = {row["tracked_point"]: row.get("placement") for row in rows}
    blocks = [_markers(table, {point: xyz for (point, kind), xyz in vectors.items() if kind == "POS"})]
    for point, place in places.items():
        inertial = [c for kind in _INERTIAL for c in _inertial(vectors.get((point, kind), ()), _INERTIAL[kind])]
        name = place if place and list(places.values()).count(place) == 1 else point or "imu"
        blocks.append(replace(table, kind="imu", name=name, side=side_in(name), channels=tuple(inertial)))
    taken = {channel.name for (_, kind), xyz in vectors.items() if kind in ("POS", *_INERTIAL) for channel in xyz}
    return [*blocks, replace(table, channels=tuple(c for c in channels if c.name not in taken))]


def _descriptions(text: Text) -> list[dict[str, str]]:
    if (sidecar := text.sidecar("_channels.tsv")) is None:
        raise text.error("its columns are described in a file that ends in _channels.tsv. Put that beside it.")
    rows = read_rows(sidecar[1], sidecar[0])
    if not rows or not set(rows.columns) >= set(_REQUIRED):
        raise InputError(f"{rows.name}: it needs a row for each channel, under the columns {', '.join(_REQUIRED)}.")
    return [{key: "" if is_missing(cell) else cell for key, cell in row.cells.items()} for row in rows]


def _facts(text: Text) -> dict[str, str | float]:
    path, data = text.sidecar("_motion.json") or ("", b"{}")
    try:
        stated = json.loads(decode(data, path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: it is not valid JSON ({error.msg}). Correct it.") from None
    entries = stated.items() if isinstance(stated, dict) else ()
    return {key: value for key, value in entries if isinstance(value, str | int | float)}


def _markers(table: Block, positions: Mapping[str, Sequence[Channel]]) -> Block:
    tracks = [np.column_stack([channel.values for channel in xyz]) for xyz in positions.values()]
    unit = next((xyz[0].unit for xyz in positions.values()), None)
    return replace(table, kind="markers", name="markers", channels=marker_channels(list(positions), tracks, unit))


def _inertial(xyz: Sequence[Channel], quantity: Quantity) -> list[Channel]:
    """The standard does not say whether ACCEL includes gravity."""
    free = quantity == "acc" and xyz and units.measures(xyz[0].unit, "acc") and lacks_gravity(xyz)
    return as_vector(xyz, "free_acc" if free else quantity, None)

"""APDM Opal CSV exports, with several sensors side by side: `Format=7`, and two older layouts."""

from collections import defaultdict
from dataclasses import replace

from kinelake.lake.formats.conventions.clocks import nominal_rate, split_epoch
from kinelake.lake.formats.document import Block
from kinelake.lake.formats.text.channels import (
    Vectors,
    padded,
    read_channels,
    read_with_units,
    spread,
    values_of,
    with_vectors,
)
from kinelake.lake.formats.text.headings import side_in, split_unit
from kinelake.lake.formats.text.lines import Text, entry, leading_number

_NUMBERED = r"Format=\d"
_OLDER_NAMES = r'Time[\s",;|].*/(Acceleration|Angular Velocity|Orientation)/[XS]'
_METADATA_NAMES = r'Metadata[\s",;|].*\bTime\b.*(Acceleration|Angular Velocity) X \('
_VECTORS: Vectors = {
    "acc": (r".*/(Acceleration|Accelerometer)/{}|Acceleration {} \(.*\)", "m/s2"),
    "gyr": (r".*/(Angular Velocity|Gyroscope)/{}|Angular Velocity {} \(.*\)", "rad/s"),
}


def recognises(text: Text) -> bool:
    return text.find(f"{_OLDER_NAMES}|{_METADATA_NAMES}") is not None or (
        text.find(_NUMBERED) is not None and text.find(r"Time\b") is not None
    )


def read(text: Text) -> list[Block]:
    if (header := text.find(_METADATA_NAMES)) is not None:
        return _monitors(text, header)
    serials: dict[str, str] = {}
    if (first := text.find(_NUMBERED)) is not None:
        header = text.require(r"Time\b", "the line that begins with Time", first)
        names, serials = _numbered_names(text, first, header)
        time, *channels = read_channels(text, text.below(header) + 1, names)
        facts, per_second = {}, 1e6
    else:
        header = text.require(_OLDER_NAMES, "the line that begins with Time")
        time, *channels = read_with_units(text, header, text.cells(header))
        facts, per_second = text.facts(header), {"us": 1e6, "ms": 1e3}.get(time.unit or "s", 1.0)
    t_s, epoch_s = split_epoch(time.values / per_second)
    rate_hz = leading_number(entry(facts, "Sample Rate")) or round(nominal_rate(t_s) or 0, 1) or None
    table = Block(kind="imu", name="", channels=(), t_s=t_s, rate_hz=rate_hz, epoch_s=epoch_s, facts=facts)
    sensors = defaultdict(list)
    for channel in channels:
        sensors[channel.name.partition("/")[0]].append(channel)
    return [
        replace(table, name=name, channels=with_vectors(own, _VECTORS), side=side_in(name), serial=serials.get(name))
        for name, own in sensors.items()
    ]


def _monitors(text: Text, header: int) -> list[Block]:
    """The same columns for each sensor, its time among them. The header runs down the first column, beside the rows."""
    names = text.cells(header)
    channels = read_channels(text, header + 1, names, [split_unit(name)[1] or "" for name in names])
    notes = (cell.partition("=") for line in range(header + 1, len(text.lines)) for cell in text.cells(line)[:1])
    facts = {key: value.strip() for key, _, value in notes if value.strip()}
    starts = [i for i, name in enumerate(names) if name in names[1:2]]
    serials, labels = (
        padded((entry(facts, key) or "").removeprefix(":").split(":"), len(starts))
        for key in ("Monitor Case IDs", "Monitor Labels")
    )
    blocks: list[Block] = []
    epoch_s: float | None = None
    for start, end, serial, label in zip(starts, [*starts[1:], None], serials, labels, strict=False):
        if (time_us := values_of(channels[start:end], "Time")) is None:
            raise text.error("a sensor has no column Time. Export the file again.", header)
        epoch_s = epoch_s or split_epoch(time_us / 1e6)[1]
        t_s = time_us / 1e6 - (epoch_s or 0)
        blocks.append(
            Block(
                kind="imu",
                name=label if label and labels.count(label) == 1 else serial or str(len(blocks) + 1),
                channels=with_vectors(channels[start:end], _VECTORS),
                t_s=t_s,
                rate_hz=round(nominal_rate(t_s) or 0, 1) or None,
                epoch_s=epoch_s,
                side=side_in(label),
                serial=serial or None,
                facts=facts,
            )
        )
    return blocks


def _numbered_names(text: Text, first: int, header: int) -> tuple[list[str], dict[str, str]]:
    """Three sparse rows: each sensor's serial number and, further right, its label; then quantities; then axes."""
    axes = text.cells(text.below(header))
    width = max(len(axes), len(text.cells(header)))
    top, quantities = padded(text.cells(first), width), padded(text.cells(header), width)
    starts = [i for i in range(1, width) if quantities[i] == quantities[1]]
    owners, serials = [""], dict[str, str]()
    for start, end in zip(starts, [*starts[1:], width], strict=False):
        serial = top[start] or str(len(serials) + 1)
        label = next(filter(None, top[start + 1 : end]), serial).replace("/", " ")
        label = f"{label} {serial}" if label in serials else label
        serials[label] = serial
        owners += [label] * (end - start)
    rows = zip(owners, spread(quantities, width), padded(axes, width), strict=True)
    return ["/".join(filter(None, parts)) for parts in rows], serials

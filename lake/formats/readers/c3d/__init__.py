"""C3D files, through ezc3d: markers, force plates and the remaining analog channels, on one clock."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.errors import InputError
from kinelake.lake.formats.binary.isolation import isolated
from kinelake.lake.formats.conventions.markers import marker_channels
from kinelake.lake.formats.document import Block, Channel, ReadOptions
from kinelake.lake.formats.readers.c3d import layout as c3d_layout
from kinelake.lake.formats.readers.c3d.plates import Analogs, Parameters, plate_blocks
from kinelake.lake.formats.text.headings import spelling
from kinelake.lake.formats.text.lines import distinct

_COMPUTED_POINTS = ("ANGLES", "FORCES", "MOMENTS", "POWERS", "SCALARS", "REACTIONS")
"""A gait model stores its results as points, and lists their labels under these names."""
_TECHNICAL_GROUPS = ("POINT", "ANALOG", "FORCE_PLATFORM", "EVENT", "EVENT_CONTEXT", "ROTATION", "SEG")


def recognises(data: bytes) -> bool:
    return c3d_layout.processor(data) is not None


def read(data: bytes, name: str, options: ReadOptions) -> list[Block]:
    if not recognises(data):
        raise InputError(f"{name}: the file does not begin as a C3D file does. Export or copy it again.")
    # ezc3d reads only from a path. The copy is made here, so that it is removed even if the reader crashes.
    with tempfile.TemporaryDirectory(prefix="kinelake-") as folder:
        path = Path(folder, "trial.c3d")
        path.write_bytes(data)
        return isolated(_read, path, name, name=name, what="C3D", size_bytes=len(data))


def _read(path: Path, name: str) -> list[Block]:
    import ezc3d

    data = path.read_bytes()
    if c3d_layout.processor(data) == c3d_layout.MIPS:
        path.write_bytes(data := c3d_layout.to_intel(data))
    layout = c3d_layout.Layout.of(data)
    layout.check_whole(name, layout.frames)
    file = ezc3d.c3d(str(path))
    parameters = Parameters(
        {
            f"{group}:{key}": entry["value"]
            for group, entries in file["parameters"].items()
            for key, entry in entries.items()
            if key != "__METADATA__"
        }
    )
    points, samples = file["data"]["points"], file["data"]["analogs"][0]
    frames = _frames(parameters, layout, points.shape[2])
    layout.check_whole(name, frames)
    per_frame = layout.analog_values // max(len(samples), 1)
    if points.shape[2] < frames or samples.shape[1] < frames * per_frame or (layout.analog_values and not len(samples)):
        raise InputError(f"{name}: not all of the file's {frames} frames can be read. Export it again.")

    point_hz = parameters.number("POINT:RATE") or float(file["header"]["points"]["frame_rate"])
    analog_hz = point_hz * per_frame or parameters.number("ANALOG:RATE")
    if not (point_hz if points.shape[1] else analog_hz) > 0:
        raise InputError(f"{name}: the file states no sampling rate. Export it again.")
    start_s = (layout.first_frame - 1) / (point_hz or analog_hz / per_frame)
    facts = _facts(parameters.values)
    blocks = []
    if len(samples) and per_frame:
        count = frames * per_frame
        samples = _with_true_offsets(samples[:, :count], data, parameters, frames, points.shape[1])
        stated = parameters.words("ANALOG:UNITS", len(samples))
        analogs = Analogs(samples, stated, start_s + np.arange(count) / analog_hz)
        blocks = plate_blocks(name, parameters, analogs, analog_hz, facts)
        blocks.append(_other_analogs(parameters, analogs, analog_hz, facts))
    if points.shape[1]:
        unseen = file["data"]["meta_points"]["residuals"][0] < 0
        positions = np.where(unseen, np.nan, points[:3])[:, :, :frames].transpose(1, 2, 0)
        markers = Block(
            kind="markers",
            name="markers",
            channels=_markers(parameters, positions),
            t_s=start_s + np.arange(frames) / point_hz,
            rate_hz=point_hz,
            up=next((block.up for block in blocks if block.up), None),
            facts=facts,
        )
        blocks.insert(0, markers)
    return blocks


def _frames(parameters: Parameters, layout: c3d_layout.Layout, found: int) -> int:
    """The header counts to 65,535. Each vendor states a longer recording's length elsewhere, or not at all."""
    if not layout.may_be_longer:
        return layout.frames
    first, last = (parameters.numbers(f"TRIAL:ACTUAL_{end}_FIELD") % 2**16 for end in ("START", "END"))
    fields = (last - first) @ (1, 2**16) + 1 if len(first) == len(last) == 2 else 0
    stated = max(fields, parameters.number("POINT:LONG_FRAMES"))
    return int(stated) if stated >= layout.frames else min(found, layout.frames_held)


def _with_true_offsets(samples: Array, data: bytes, parameters: Parameters, frames: int, points: int) -> Array:
    """ezc3d drops the sign of ANALOG:OFFSET, and takes every integer as signed. Such files are scaled here."""

    def per_channel(key: str, default: float) -> Array:
        stated = np.concatenate([parameters.numbers(key), parameters.numbers(f"{key}2"), [default] * len(samples)])
        return stated[: len(samples)]

    offsets = per_channel("ANALOG:OFFSET", 0)
    # Older files do not state their format, but only an unsigned converter has its zero near 32,768.
    unsigned = parameters.words("ANALOG:FORMAT", 1)[0].upper() == "UNSIGNED" or bool(np.abs(offsets).max() > 2**14)
    if not unsigned and offsets.min() >= 0:
        return samples
    stored = c3d_layout.stored_analogs(data, frames, points, samples.size // frames, unsigned=unsigned)
    scales = per_channel("ANALOG:SCALE", 1) * (parameters.number("ANALOG:GEN_SCALE") or 1)
    return np.asarray((stored.reshape(-1, len(samples)) - (offsets % 2**16 if unsigned else offsets)) * scales).T


def _markers(parameters: Parameters, positions: Any) -> tuple[Channel, ...]:
    labels = [label or f"*{i}" for i, label in enumerate(parameters.words("POINT:LABELS", len(positions)), 1)]
    computed = {label for kind in _COMPUTED_POINTS for label in parameters.words(f"POINT:{kind}")}
    kept = [i for i, label in enumerate(labels) if label not in computed]
    # Some systems write the subject before each label with no colon, and list these prefixes.
    prefixes = [prefix for prefix in parameters.words("SUBJECTS:LABEL_PREFIXES") if prefix]
    if len(prefixes) == 1:
        labels = [label.removeprefix(prefixes[0]) for label in labels]
    unit = spelling(parameters.words("POINT:UNITS", 1)[0])
    return marker_channels([labels[i] for i in kept], [positions[i] for i in kept], unit)


def _other_analogs(parameters: Parameters, analogs: Analogs, rate_hz: float, facts: Mapping[str, str | float]) -> Block:
    labels = parameters.words("ANALOG:LABELS", len(analogs.samples))
    of_plates = set(parameters.numbers("FORCE_PLATFORM:CHANNEL")) if parameters.number("FORCE_PLATFORM:USED") else set()
    channels = tuple(
        Channel(label, analogs.samples[i].copy(), spelling(analogs.units[i]))
        for i, label in enumerate(distinct([label or str(i) for i, label in enumerate(labels, 1)]))
        if i + 1 not in of_plates
    )
    return Block(kind="other", name="analog", channels=channels, t_s=analogs.t_s, rate_hz=rate_hz, facts=facts)


def _facts(values: Mapping[str, Any]) -> dict[str, str | float]:
    """Single values as `GROUP:NAME`; a group's list of VALUES under its LABELS or NAMES."""
    facts: dict[str, str | float] = {}
    for key, value in values.items():
        group, _, parameter = key.partition(":")
        items = np.ravel(value).tolist()
        if group.upper() in _TECHNICAL_GROUPS:
            continue
        if parameter == "VALUES":
            labels = values.get(f"{group}:LABELS", values.get(f"{group}:NAMES", ()))
            if len(labels) == len(items):
                facts |= {f"{group}:{label}": item for label, item in zip(labels, items, strict=True)}
        elif len(items) == 1:
            facts[key] = items[0]
    # Seven digits are all that the file's float32 holds: 72.3 kg should not come back as 72.30000305.
    return {key: item if isinstance(item, str) else float(f"{item:.7g}") for key, item in facts.items()}

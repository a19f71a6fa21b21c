"""The signals in a file: those that its format describes, and those that a plain table's column names suggest."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kinelake.lake.base import units
from kinelake.lake.base.arrays import Array
from kinelake.lake.formats.document import Block, Channel, Document
from kinelake.lake.formats.text.headings import side_in, split_unit, words_in
from kinelake.lake.sites.names import placement_in

_PLAIN_FORMATS = ("delimited", "excel", "matlab", "hdf5", "parquet")
# In these, NUL stands where a series of names has its axis or its number.
_WORDS = {
    "acc": r"acc[a-z]*|(?<![a-z])a(?=\0)",
    "gyr": r"gyr[a-z]*|angular[ _]?(vel[a-z]*)?|omega|(?<![a-z])[gw](?=\0)",
    "cop": r"cop|cent(er|re)[ _]?of[ _]?pressure|(ground_)?force_p(?=\0)",
    "force": r"(total|ground[ _]?(reaction)?)?[ _]?force(_v(?=\0))?|v?grf|(?<![a-z])f((?=\0)|[zv](?![a-z]))",
    "cells": r"(pressure|cell|zone|(?<![a-z])p)[ _]?(?=\0)",
    "other": r"mag|quat|euler|moment|torque|angle|vel|(?<![a-z])m(?=\0)",
}
_AXIS_WORDS = {
    "x": {"x", "ap", "anterior", "anteroposterior", "forward"},
    "y": {"y", "ml", "lateral", "medial", "mediolateral"},
    "z": {"z", "v", "vt", "vert", "vertical", "axial", "longitudinal"},
}
_DERIVED = re.compile(r"free|linear|user|resultant|norm|magn|accura|peak", re.IGNORECASE)
_OF_A_PLATE = re.compile(r"grf|ground|plate|belt|(?<![a-z])f[zv]", re.IGNORECASE)
_TIME = re.compile(r"time|^t(?![a-z])|stamp", re.IGNORECASE)
FEWEST_MARKERS = 6

Columns = str | tuple[str, ...] | Mapping[str, str]


class SensorSignal(NamedTuple):
    """One quantity of one sensor, plate or marker."""

    kind: str
    """The section of a site file that reads it: `imu`, `insole`, `plate` or `markers`."""
    quantity: str
    label: str
    block: Block
    channels: tuple[Channel, ...]
    columns: Columns | None = None
    """As a site file names them. None where the format describes them."""

    @property
    def values(self) -> Array:
        """(n, channels), in the file's unit."""
        return np.column_stack([channel.values for channel in self.channels]).astype(np.float64)

    @property
    def unit(self) -> str | None:
        """As the file states it, if it is one of this quantity."""
        unit = self.channels[0].unit
        return unit if units.measures(unit, "pressure" if self.quantity == "cells" else self.quantity) else None


class TimeColumn(NamedTuple):
    channel: Channel
    step: float
    unit: str


@dataclass(frozen=True)
class SampledTrial:
    """What one file holds of one trial."""

    path: str
    blocks: tuple[Block, ...]
    signals: tuple[SensorSignal, ...]
    time: TimeColumn | None

    def of(self, kind: str, quantity: str) -> list[SensorSignal]:
        return [signal for signal in self.signals if (signal.kind, signal.quantity) == (kind, quantity)]

    def rate_hz(self, block: Block) -> float | None:
        if block.rate_hz or not self.time:
            stated = block.facts.get(rate_fact(block) or "")
            return block.rate_hz or (stated if isinstance(stated, float | int) and stated > 0 else None)
        return 1 / (self.time.step * units.factor(self.time.unit, "time"))


def rate_fact(block: Block) -> str | None:
    """The entry of a file's header that seems to be its rate."""
    return next((name for name in block.facts if re.search("(?i)rate|freq", name)), None)


def trials_in(path: str, document: Document) -> Iterator[SampledTrial]:
    for trial in sorted({block.trial for block in document.blocks if block.trial}) or [0]:
        blocks = tuple(block for block in document.blocks if block.trial in (trial, None))
        named = list(_named(blocks)) if document.format in _PLAIN_FORMATS else []
        taken = {channel.name for signal in named for channel in signal.channels}
        described = [each for block in blocks for each in _described(block) if each.channels[0].name not in taken]
        yield SampledTrial(path, blocks, (*named, *described), _time_column(blocks))


def _time_column(blocks: Sequence[Block]) -> TimeColumn | None:
    for channel in (channel for block in blocks for channel in block.channels if _TIME.search(channel.name)):
        steps = np.diff(channel.values[np.isfinite(channel.values)])
        if len(steps) and (step := float(np.median(steps))) > 0:
            unit = "s" if step < 0.2 else "ms" if step < 200 else "us" if step < 200_000 else "ns"
            return TimeColumn(channel, step, str(channel.unit) if units.measures(channel.unit, "time") else unit)
    return None


def _described(block: Block) -> Iterator[SensorSignal]:
    found = defaultdict(list)
    for channel in block.channels:
        if channel.quantity and channel.quantity != "free_acc":
            found[channel.quantity, channel.marker or block.name].append(channel)
    for (quantity, label), channels in found.items():
        kind = "imu" if quantity in ("acc", "gyr") else "plate" if block.kind == "force" else block.kind
        # Of several sets, such as an accelerometer's two ranges, an ingest takes the first.
        by_axis = {channel.axis: channel for channel in reversed(channels)}
        taken = channels if None in by_axis else [by_axis[axis] for axis in sorted(by_axis, key=str)]
        yield SensorSignal(kind, "cells" if quantity == "pressure" else quantity, label, block, tuple(taken))


def _named(blocks: Sequence[Block]) -> Iterator[SensorSignal]:
    columns = {channel.name: (block, channel) for block in blocks for channel in block.channels}
    signals: dict[tuple[str, str], SensorSignal] = {}
    points, lone_axes = defaultdict(list), []
    for marked, members in _series(list(columns)):
        block, channels = columns[members[0]][0], tuple(columns[name][1] for name in members)
        quantity, label, template = _meaning(marked)
        lettered = marked.replace("\0", "x").lower() == members[0].lower()
        if quantity == "cells" and len(members) > 1 and not lettered:
            signals[quantity, label] = SensorSignal("insole", quantity, label, block, channels, template)
        elif quantity in ("acc", "gyr", "force", "cop") and len(members) == 3:
            kind, named = "imu" if quantity in ("acc", "gyr") else "plate", template if lettered else tuple(members)
            signals[quantity, label] = SensorSignal(kind, quantity, label, block, channels, named)
        elif quantity == "force":
            signals |= {(quantity, each.label): each for each in _scalar_forces(block, channels)}
        elif quantity == "acc":
            lone_axes += [(block, channel) for channel in channels]
        elif not quantity and lettered and (found := re.fullmatch(r"(.+?)([ _.:]?\0.*)", marked)):
            points[found[2]].append((found[1], block, channels))
    for (quantity, _), signal in signals.items():
        yield signal._replace(kind="insole") if quantity == "force" and _is_insole(signal, signals) else signal
    if not any(quantity == "acc" for quantity, _ in signals):
        yield from _accelerometers(lone_axes)
    ending, markers = max(points.items(), key=lambda each: len(each[1]), default=("", []))
    for label, block, channels in markers if len(markers) >= FEWEST_MARKERS else ():
        yield SensorSignal("markers", "position", label, block, channels, "{marker}" + ending.replace("\0", "{axis}"))


def _is_insole(force: SensorSignal, signals: Mapping[tuple[str, str], SensorSignal]) -> bool:
    """A foot's total force is an insole's, unless its name speaks of the ground."""
    sided = side_in(force.label) != "unknown" and not _OF_A_PLATE.search(force.channels[0].name)
    return len(force.channels) == 1 and (("cells", force.label) in signals or sided)


def _axis_in(name: str) -> str | None:
    words = words_in(split_unit(name)[0])
    return next((axis for axis, spellings in _AXIS_WORDS.items() if spellings.intersection(words)), None)


def _scalar_forces(block: Block, channels: Sequence[Channel]) -> Iterator[SensorSignal]:
    """Vertical forces. Horizontal ones in columns of their own cannot be given to a site file without a third."""
    for channel in channels:
        if _axis_in(channel.name) in ("z", None):
            _, label, template = _meaning(channel.name)
            if all(word in _AXIS_WORDS["z"] for word in words_in(label)):
                label, template = "", channel.name
            yield SensorSignal("plate", "force", label, block, (channel,), template)


def _accelerometers(columns: Sequence[tuple[Block, Channel]]) -> Iterator[SensorSignal]:
    """Those whose axes are not called x, y and z, or that have only one or two. A lone axis is taken as z."""
    sensors: dict[str, dict[str, tuple[Block, Channel]]] = defaultdict(dict)
    for block, channel in columns:
        axis = _axis_in(channel.name) or "z"
        words = words_in(split_unit(channel.name)[0])
        label = " ".join(word for word in words if word not in _AXIS_WORDS[axis] and not word.startswith("acc"))
        sensors[label].setdefault(axis, (block, channel))
    for label, axes in sensors.items():
        blocks, channels = zip(*(axes[axis] for axis in sorted(axes)), strict=True)
        named = {axis: channel.name for axis, channel in zip(sorted(axes), channels, strict=True)}
        yield SensorSignal(
            "imu", "acc", label, blocks[0], channels, tuple(named.values()) if len(named) == 3 else named
        )


def _series(names: Sequence[str]) -> Iterator[tuple[str, list[str]]]:
    """Names that differ only in an axis or a number, with NUL in its place; then the names that stand alone."""
    present, taken = set(names), set()
    for name in names:
        for at in reversed([found.start() for found in re.finditer("[xX]", name)]):
            members = [name[:at] + axis + name[at + 1 :] for axis in ("xyz" if name[at] == "x" else "XYZ")]
            if present.issuperset(members):
                taken.update(members)
                yield name[:at] + "\0" + name[at + 1 :], members
                break
    numbered = defaultdict(list)
    for name in names:
        if name not in taken:
            bare = split_unit(name)[0]
            numbered[re.sub(r"\d+(?=\D*$)", "\0", bare) + name[len(bare) :]].append(name)
    for marked, members in numbered.items():
        # `acc1` to `acc3` and `force[1]` to `force[3]` are axes, but `Fz1` to `Fz3` are three plates.
        if len(members) > 1 and (marked.endswith("[\0]") or _meaning(marked)[0] in ("cells", "acc", "gyr")):
            yield marked, members
        else:
            yield from ((name, [name]) for name in members)


def _meaning(marked: str) -> tuple[str, str, str]:
    """The quantity (empty if none is named), the sensor's label, and the template of its columns."""
    bare = split_unit(marked)[0]
    quantity, word = next(((q, m) for q, words in _WORDS.items() if (m := re.search(words, bare, re.I))), ("", None))
    if not word or _DERIVED.search(bare):
        return "other" if word else "", "", marked
    blanked = bare[: word.start()] + "\0" * len(word[0]) + bare[word.end() :]
    parts = list(re.finditer(r"[^\W_]([^\0]*[^\W_])?", blanked))
    label, template = parts[0][0] if parts else "", marked
    # `Shank Acc X Left` names its sensor in two places, which one `{sensor}` cannot stand for.
    telling = [each[0] for each in parts[1:] if _tells_sensor(each[0])] if quantity in ("acc", "gyr") else []
    if telling:
        label = " ".join([label, *telling])
    elif parts:
        template = marked[: parts[0].start()] + "{sensor}" + marked[parts[0].end() :]
    return quantity, label, template.replace("\0", "{cell}" if quantity == "cells" else "{axis}")


def _tells_sensor(part: str) -> bool:
    return part.isdigit() or side_in(part) != "unknown" or bool(placement_in(part))

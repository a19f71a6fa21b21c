"""Guessing a source's keys from a few of its files: the time, the sensors' columns, their units and placements."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kinelake.lake.base import units
from kinelake.lake.formats.document import Block, Channel, Document
from kinelake.lake.formats.text.headings import side_in, split_unit, words_in
from kinelake.lake.sites import names

_AXIS = "{axis}"
_WORDS = {
    "acc": r"acc[a-z]*|(?<![a-z])a(?=\0)",
    "gyr": r"gyr[a-z]*|angular[ _]?(vel[a-z]*)?|omega|(?<![a-z])[gw](?=\0)",
    "cop": r"cop|cent(er|re)[ _]?of[ _]?pressure",
    "force": r"(total|ground[ _]?(reaction)?)?[ _]?force|grf|(?<![a-z])f(?=\0)",
    "cells": r"(pressure|cell|zone|(?<![a-z])p)[ _]?(?=\0)",
    "other": r"mag|quat|euler|moment|torque|(?<![a-z])m(?=\0)",
}
_INITIALS = {"f": "foot", "s": "shank", "t": "thigh", "i": "insole_imu", "sa": "sacrum", "tr": "trunk"}
_TIME = re.compile(r"time|^t(?![a-z])|stamp", re.IGNORECASE)
_AREAS = "# cell_areas_cm2 = 1.5  # GUESS: one area, or one per cell. Without them there is no force."


def line(key: str, value: object, guess: str | None = None) -> str:
    """A line of TOML. `guess` marks it, with what the guess rests on."""
    return f"{_key(key)} = {_toml(value)}" + ("" if guess is None else f"  # GUESS{': ' * bool(guess)}{guess}")


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_]+", key) else _toml(key)


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(line(key, each) for key, each in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def _placement_line(serials: Sequence[str]) -> str:
    """For files of one sensor each, which only the `serials` in their paths tell apart."""
    if not serials:
        return line("placement", "?", "where the sensor was worn")
    return line("placement", dict.fromkeys(serials, "?"), "by serial number. If sensors move, write a [devices] table")


class _Signal(NamedTuple):
    template: str | tuple[str, ...]
    channels: list[Channel]


class Contents:
    """What the sampled files of one source hold between them."""

    def __init__(self, documents: Sequence[Document]) -> None:
        self.blocks = [block for document in documents for block in document.blocks]
        self.kinds = {block.kind for block in self.blocks}
        self.many_trials = any((block.trial or 1) > 1 for block in self.blocks)
        self.channels: dict[str, Channel] = {}
        for channel in (channel for block in self.blocks for channel in block.channels):
            # The liveliest sample of each column, since units show best in a trial with movement.
            if _peak([channel]) >= _peak([self.channels.get(channel.name, channel)]):
                self.channels[channel.name] = channel
        self.signals: dict[str, dict[str, _Signal]] = defaultdict(dict)
        for marked, members in _series(self.channels):
            if found := _meaning(marked, len(members)):
                quantity, label, template = found
                listed = tuple(members) if marked.endswith("[\0]") and quantity != "cells" else None
                self.signals[quantity][label] = _Signal(listed or template, [self.channels[each] for each in members])
        # A vendor's format says all this itself.
        if documents[0].format not in ("delimited", "excel", "matlab", "hdf5", "parquet"):
            self.signals.clear()
        self.plates = {label: signal for label, signal in self.signals["force"].items() if not self._is_insole(label)}

    def _is_insole(self, label: str) -> bool:
        scalar = len(self.signals["force"][label].channels) == 1
        return scalar and (label in self.signals["cells"] or side_in(label) != "unknown")

    @property
    def in_lab(self) -> bool:
        """Whether it holds plates or markers, and nothing that is worn."""
        worn = self.signals["acc"] or self.signals["cells"] or self.kinds & {"imu", "insole"}
        return bool(self.plates or self.kinds & {"force", "markers"}) and not worn

    def up(self) -> str | None:
        forces = [signal.channels for signal in self.plates.values() if len(signal.channels) == 3]
        if not forces:
            return next((block.up for block in self.blocks if block.up), None)
        return "y" if _peak([each[1] for each in forces]) > _peak([each[2] for each in forces]) else "z"

    def clock(self, *, rates_listed: bool) -> Iterator[str]:
        if all(block.t_s is not None or block.rate_hz for block in self.blocks):
            return
        for name, channel in self.channels.items():
            steps = np.diff(channel.values[np.isfinite(channel.values)])
            if _TIME.search(name) and len(steps) and (step := float(np.median(steps))) > 0:
                yield line("time", name, "")
                if not units.measures(channel.unit, "time"):
                    unit = "s" if step < 0.2 else "ms" if step < 200 else "us" if step < 200_000 else "ns"
                    yield line("time_unit", unit, f"it advances by {step:.3g}")
                return
        fact = next((name for block in self.blocks for name in block.facts if re.search("(?i)rate|freq", name)), None)
        if fact:
            yield line("rate_hz", f"{{{fact}}}", "from the file's header")
        elif not rates_listed:
            yield line("rate_hz", "?", "the files have no times, so write the rate as a number")

    def streams(self, *, placed: bool, serials: Sequence[str], tracked: bool) -> Iterator[str]:
        """`placed`: the path or the devices table tells where each sensor is. `tracked`: the site has markers."""
        entries = [*self._imus(placed, serials), *self._insoles(), *self._plates(), *self._left_open(tracked)]
        if entries:
            # Once one kind is listed, the others that the format describes must be too.
            listed = "\n".join(entries)
            for kind, section in (("imu", "imu"), ("insole", "insole"), ("force", "plate"), ("markers", "markers")):
                if kind in self.kinds and f"[[source.{section}]]" not in listed:
                    entries += ["", f"[[source.{section}]]"]
        yield from entries

    def _left_open(self, tracked: bool) -> Iterator[str]:
        """What a vendor's format does not say, and without which it gives no force."""
        sides = {block.name: block.side for block in self.blocks if block.kind == "force"}
        if "unknown" in sides.values() and not (tracked or self.plates):
            why = "left or right, if that foot alone stands on it. Off a treadmill, no side means no force"
            yield from ("", "[[source.plate]]", line("side", sides, why))
        for block in self.blocks:
            has_force = block.cell_areas_cm2 is not None or any(each.quantity == "force" for each in block.channels)
            if block.kind == "insole" and not has_force:
                yield from ("", "[[source.insole]]", _AREAS)
                break

    def _imus(self, placed: bool, serials: Sequence[str]) -> Iterator[str]:
        groups = defaultdict(list)
        for label, acc in self.signals["acc"].items():
            gyr = self.signals["gyr"].get(label)
            groups[acc.template, gyr.template if gyr else None].append(label)
        for (acc_columns, gyr_columns), labels in groups.items():
            yield from ("", "[[source.imu]]")
            places = {label: self._placement(label) for label in labels}
            if labels != [""]:
                yield line("placement", places, "from the columns' names")
            elif not placed:
                yield _placement_line(serials)
            yield line("acc", acc_columns)
            acc_channels = [self.signals["acc"][label].channels for label in labels]
            size = min(filter(None, map(_size, acc_channels)), default=0.0)
            unit = "g" if size < 4 else "m/s2" if size < 100 else "mg"
            yield from _unit("acc", "acc", acc_channels[0], unit, f"its usual size is {size:.3g}")
            if gyr_columns:
                yield line("gyr", gyr_columns)
                peak = _peak(channels := [each for label in labels for each in self.signals["gyr"][label].channels])
                yield from _unit("gyr", "gyr", channels, "deg/s" if peak > 40 else "rad/s", f"it reaches {peak:.3g}")
        described = [block for block in self.blocks if block.kind == "imu"]
        if not groups and not placed and "insole" not in self.kinds and described:
            places = {block.serial or block.name: self._placement(block.name) for block in described}
            named = line("placement", places, "from the sensors' names. Remove those that are not wanted")
            yield from ("", "[[source.imu]]", _placement_line(serials) if serials or "imu" in places else named)

    def _placement(self, label: str) -> str:
        side = side_in(label)
        if spelt := names.placement_in(label):
            return spelt
        if side != "unknown" and label in self.signals["force"]:
            return f"insole_imu_{side}"
        last = (words_in(label) or [""])[-1]
        if len(last) == 2 and last[0] in "lr" and last[1] in _INITIALS:
            return f"{_INITIALS[last[1]]}_{side_in(last[0])}"
        return _INITIALS[last] if last in ("sa", "tr") else "?"

    def _insoles(self) -> Iterator[str]:
        forces = {label: signal for label, signal in self.signals["force"].items() if label not in self.plates}
        cells = self.signals["cells"]
        if not (labels := list(forces or cells)):
            return
        sides = {label: side_in(label) for label in labels}
        yield from ("", "[[source.insole]]")
        if labels != [""]:
            yield line("side", sides, "from the columns' names")
        if force := forces.get(labels[0]):
            yield line("force", force.template)
            yield from _force_unit(force.channels)
        if pressure := cells.get(labels[0]):
            yield line("cells", pressure.template)
            peak = _peak(pressure.channels)
            unit = "N/cm2" if peak < 70 or "cm" in pressure.template else "kPa"
            yield from _unit("cells", "pressure", pressure.channels, unit, f"they reach {peak:.3g}")
            if not force:
                yield _AREAS

    def _plates(self) -> Iterator[str]:
        groups = defaultdict(list)
        for label, signal in self.plates.items():
            groups[signal.template].append(label)
        for template, labels in groups.items():
            yield from ("", "[[source.plate]]")
            if labels != [""]:
                yield line("side", {label: side_in(label) for label in labels}, "from the columns' names")
            yield line("force", template)
            channels = [channel for label in labels for channel in self.plates[label].channels]
            yield from _force_unit(channels)
            if np.nansum(max(channels, key=lambda channel: _peak([channel])).values) < 0:
                yield line("acts_on", "plate", "the vertical force is negative")


def _series(channels: Mapping[str, Channel]) -> Iterator[tuple[str, list[str]]]:
    """Names that differ only in an axis or a number, with NUL in its place; then the names that stand alone."""
    taken: set[str] = set()
    for name in channels:
        for at in reversed([found.start() for found in re.finditer("[xX]", name)]):
            members = [name[:at] + axis + name[at + 1 :] for axis in ("xyz" if name[at] == "x" else "XYZ")]
            if all(each in channels for each in members):
                taken.update(members)
                yield name[:at] + "\0" + name[at + 1 :], members
                break
    numbered = defaultdict(list)
    for name in channels:
        if name not in taken:
            bare = split_unit(name)[0]
            numbered[re.sub(r"\d+(?=\D*$)", "\0", bare) + name[len(bare) :]].append(name)
    for marked, members in numbered.items():
        yield (marked if len(members) > 1 else members[0]), members


def _meaning(marked: str, count: int) -> tuple[str, str, str] | None:
    """The quantity, the sensor's label and the template."""
    bare = split_unit(marked)[0]
    quantity, word = next(((q, m) for q, words in _WORDS.items() if (m := re.search(words, bare, re.I))), ("", None))
    fits = {"acc": count == 3, "gyr": count == 3, "force": count in (1, 3), "cells": count > 1}
    if not word or not fits.get(quantity) or re.search("(?i)free|linear", bare):
        return None
    blanked = bare[: word.start()] + "\0" * len(word[0]) + bare[word.end() :]
    template = marked
    if label := re.search(r"[^\W_]([^\0]*[^\W_])?", blanked):
        template = marked[: label.start()] + "{sensor}" + marked[label.end() :]
    return quantity, label[0] if label else "", template.replace("\0", "{cell}" if quantity == "cells" else _AXIS)


def _peak(channels: Sequence[Channel]) -> float:
    return max(float(np.fmax.reduce(np.abs(channel.values), initial=0)) for channel in channels)


def _size(vector: Sequence[Channel]) -> float:
    """The typical length of a vector. Its columns may come from trials of different lengths."""
    return float(np.linalg.norm([np.median(np.abs(np.nan_to_num(channel.values))) for channel in vector]))


def _unit(key: str, quantity: str, channels: Sequence[Channel], guess: str, why: str) -> Iterator[str]:
    if not units.measures(channels[0].unit, quantity):
        yield line(f"{key}_unit", guess, why)


def _force_unit(channels: Sequence[Channel]) -> Iterator[str]:
    peak = _peak(channels)
    return _unit("force", "force", channels, "N" if peak > 20 else "kN", f"it reaches {peak:.3g}")


def lab_markers(blocks: Sequence[Block]) -> Iterator[str]:
    """The clusters and landmarks that the usual marker names suggest."""
    markers = list(dict.fromkeys(channel.marker for block in blocks for channel in block.channels if channel.marker))

    def named(side: str, pattern: str) -> list[str]:
        return [name for name in markers if re.fullmatch(rf"{side}[._]?({pattern})", name, re.IGNORECASE)]

    clusters = {"sacrum": named("", r"sa(c|cr)?\d") or named("[lr]", "[ap]si|[ap]sis|i[ap]s")}
    landmarks: dict[str, str] = {}
    for side in ("left", "right"):
        heel, toe = named(side[0], "hee|heel|cal|calc|fcc"), named(side[0], "toe|fm2")
        clusters[f"thigh_{side}"] = named(side[0], r"(t|th|thigh)\d|ftc|fle|fme")
        clusters[f"shank_{side}"] = named(side[0], r"(s|sh|sk|tb|shank)\d|shank_\w+|fax|ttc|fal|tam")
        clusters[f"foot_{side}"] = named(side[0], r"f\d") or heel + toe + named(side[0], "mt[15]|fm[15]|5meta")
        landmarks |= {f"{part}_{side}": found[0] for part, found in (("heel", heel), ("toe", toe)) if found}
    for section, entries in (("clusters", {k: v for k, v in clusters.items() if len(v) > 2}), ("landmarks", landmarks)):
        if entries:
            yield from ("", f"[lab.{section}]", *(line(key, value, "") for key, value in entries.items()))

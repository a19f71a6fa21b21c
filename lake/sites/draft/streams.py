"""The `[[source.imu]]`, `insole`, `plate` and `markers` entries of a draft, and the channels that they leave unused."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.formats.text.headings import side_in, words_in
from kinelake.lake.sites import names
from kinelake.lake.sites.draft import unit_guesses
from kinelake.lake.sites.draft.body_motion import mean
from kinelake.lake.sites.draft.columns import SensorSignal
from kinelake.lake.sites.draft.lines import commented_out, line, listing
from kinelake.lake.sites.draft.movement import bears_both_feet
from kinelake.lake.sites.draft.source import DraftSource, vertical_axis, vertical_forces

_INITIALS = {"f": "foot", "s": "shank", "t": "thigh", "i": "insole_imu", "sa": "sacrum", "tr": "trunk"}
_AREAS = "# cell_areas_cm2 = 1.5  # GUESS: one area, or one per cell. Without them there is no force."
_BY_NAMES = "from the columns' names"


class _Entry(NamedTuple):
    kind: str
    lines: list[str]
    signals: list[SensorSignal]
    """Those that it reads. An entry that reads none is only a suggestion."""


def stream_lines(source: DraftSource, *, placed: bool, tracked: bool, own_markers: bool) -> Iterator[str]:
    """The entries, and a comment on the channels that none of them reads.

    Args:
        source: The source that they belong to.
        placed: Whether the path or the devices table tells where each sensor is worn.
        tracked: Whether the site has markers, which tell each contact's foot.
        own_markers: Whether this source's markers are the ones to read.
    """
    entries = [*_imus(source, placed), *_insoles(source), *_plates(source, tracked)]
    entries += _markers(source) if own_markers else ()
    if not source.kinds:
        why = "no columns look like acceleration with gravity in it. Name them, or write another kind of entry"
        asked = [line("placement", "?", ""), line("acc", ["?"] * 3, why), line("acc_unit", "?", "")]
        yield from ("", "[[source.imu]]", *asked)
    # A source with no entries gives all that its format describes. One with any gives only those.
    for entry in entries if any(entry.lines for entry in entries) else ():
        lines = [f"[[source.{entry.kind}]]", *entry.lines]
        yield from ("", *(lines if entry.signals else commented_out(lines)))
    used = {id(channel) for entry in entries for signal in entry.signals for channel in signal.channels}
    yield from listing("Channels not used", _unused(source, used))


def _unused(source: DraftSource, used: set[int]) -> Iterator[str]:
    for trial in source.trials:
        time = trial.time.channel.name if trial.time else None
        for block in trial.blocks:
            left = (each for each in block.channels if id(each) not in used and each.name != time)
            yield from (each.name for each in left if not _is_clock(each.values, block.t_s))


def _is_clock(values: Array, t_s: Array | None) -> bool:
    return t_s is not None and np.allclose(np.diff(values[:100]), np.diff(t_s[:100]), rtol=0.01)


def _flat(groups: Iterable[Sequence[SensorSignal]]) -> list[SensorSignal]:
    return [signal for signals in groups for signal in signals]


def _signal_lines(key: str, signals: Sequence[SensorSignal], guess: Callable[[], unit_guesses.Guess]) -> list[str]:
    """The columns and their unit, as far as the file does not describe them."""
    lines = [line(key, signals[0].columns)] if signals and signals[0].columns else []
    return lines + ([line(f"{key}_unit", *guess())] if signals and not signals[0].unit else [])


def _values(signals: Iterable[SensorSignal]) -> list[Array]:
    return [signal.values for signal in signals]


def _imus(source: DraftSource, placed: bool) -> Iterator[_Entry]:
    accs, gyrs = source.by_label("imu", "acc"), source.by_label("imu", "gyr")
    if not accs:
        # The acceleration may be in another source's files.
        accs = {label: [] for label in gyrs}
    groups = defaultdict(list)
    for label in accs:
        groups[repr([(each[0].columns, each[0].unit) for each in (accs[label], gyrs.get(label)) if each])].append(label)
    for labels in groups.values():
        places = {label: _placement(source, label) for label in labels}
        # A lab's file is of use without the sensors among its analog channels, so these raise no question.
        optional = [label for label in labels if source.in_lab and places[label] == "?"]
        for chosen in filter(None, ([label for label in labels if label not in optional], optional)):
            acc, gyr = (_flat(each.get(label, ()) for label in chosen) for each in (accs, gyrs))
            lines = _placement_lines(source, {label: places[label] for label in chosen}, (acc or gyr)[0], placed)
            lines += _imu_lines(acc, gyr)
            yield _Entry("imu", lines, [] if chosen is optional else acc + gyr)


def _imu_lines(acc: Sequence[SensorSignal], gyr: Sequence[SensorSignal]) -> list[str]:
    def gyr_unit() -> unit_guesses.Guess:
        # Sensors of one entry share their unit, so the liveliest speaks for all.
        pairs = [(a.values, g.values) for g in gyr for a in acc if a.label == g.label and a.block.t_s is g.block.t_s]
        pairs = [(a, g) for a, g in pairs if len(a) == len(g)]
        return unit_guesses.angular_velocity(pairs or [(np.full_like(each, np.nan), each) for each in _values(gyr)])

    acc_lines = _signal_lines("acc", acc, lambda: unit_guesses.acceleration(_values(acc)))
    return acc_lines + _signal_lines("gyr", gyr, gyr_unit)


def _placement_lines(source: DraftSource, places: dict[str, str], first: SensorSignal, placed: bool) -> list[str]:
    label, place = next(iter(places.items()))
    if isinstance(first.columns, str) and "{sensor}" in first.columns:
        return [line("placement", places, _BY_NAMES)]
    if first.columns and label:
        return [line("placement", place, _BY_NAMES)]
    if placed or (first.columns is None and "insole" in source.kinds):
        return []
    if serials := sorted({fields["serial"] for fields in source.fields.values() if "serial" in fields}):
        why = "by serial number. If sensors move, write a [devices] table"
        return [line("placement", dict.fromkeys(serials, "?"), why)]
    if len(places) == 1 and label in ("", "imu"):
        return [line("placement", "?", "where the sensor was worn")]
    serial_of = {each.name: each.serial for trial in source.trials for each in trial.blocks if each.kind == "imu"}
    # A name that tells the place stays right when the device is exchanged.
    keyed = {(serial_of.get(label) if place == "?" else None) or label: place for label, place in places.items()}
    return [line("placement", keyed, "from the sensors' names. Remove those that are not wanted")]


def _placement(source: DraftSource, label: str) -> str:
    side = side_in(label)
    if spelt := names.placement_in(label):
        return spelt
    if side != "unknown" and label in source.by_label("insole", "force"):
        return f"insole_imu_{side}"
    last = (words_in(label) or [""])[-1]
    if len(last) == 2 and last[0] in "lr" and last[1] in _INITIALS:
        return f"{_INITIALS[last[1]]}_{side_in(last[0])}"
    return _INITIALS[last] if last in ("sa", "tr") else "?"


def _insoles(source: DraftSource) -> Iterator[_Entry]:
    forces, cells = source.by_label("insole", "force"), source.by_label("insole", "cells")
    force, pressure = _flat(forces.values()), _flat(cells.values())
    if not (labels := list(forces or cells)):
        return
    first = (force or pressure)[0]
    named = first.columns and labels != [""]
    lines = [line("side", {label: side_in(label) for label in labels}, _BY_NAMES)] if named else []
    if first.columns:
        in_cm2 = pressure and "cm" in str(pressure[0].columns)
        lines += _signal_lines("force", force, lambda: _force_unit(source, force))
        guess = unit_guesses.pressure(_values(pressure)) if pressure else ("?", "")
        lines += _signal_lines("cells", pressure, lambda: ("N/cm2", "from the names") if in_cm2 else guess)
    if not force and first.block.cell_areas_cm2 is None:
        lines.append(_AREAS)
    yield _Entry("insole", lines, force + pressure + _flat(source.by_label("insole", "cop").values()))


def _plates(source: DraftSource, tracked: bool) -> Iterator[_Entry]:
    forces, cops = source.by_label("plate", "force"), source.by_label("plate", "cop")
    groups = defaultdict(list)
    for label, signals in forces.items():
        groups[signals[0].columns].append(label)
    for columns, labels in groups.items():
        force, cop = (_flat(each.get(label, ()) for label in labels) for each in (forces, cops))
        lines = _side_lines(source, labels, force, tracked)
        lines += _signal_lines("force", force, partial(_force_unit, source, force))
        if force[0].block.on_body is None and _is_negative(force):
            lines.append(line("acts_on", "plate", "the vertical force is negative"))
        lines += _signal_lines("cop", cop, partial(unit_guesses.centre_of_pressure, _values(cop)))
        moments = _flat(source.by_label("plate", "free_moment").values()) if columns is None else []
        yield _Entry("plate", lines, force + cop + moments)


def _force_unit(source: DraftSource, force: Sequence[SensorSignal]) -> unit_guesses.Guess:
    """Insoles, a treadmill and a plate that someone stands on all bear one body weight on average."""
    kind, weights = force[0].kind, []
    for trial, evidence in zip(source.trials, source.evidence, strict=True):
        own, activity = trial.of(kind, "force"), evidence.activity
        if own and (kind == "insole" or activity.treadmill or activity.movement == "stand"):
            verticals, rate_hz = vertical_forces(own), trial.rate_hz(own[0].block)
            one_foot = len(own) == 1 and (kind == "insole" or not (rate_hz and bears_both_feet(verticals[0], rate_hz)))
            weights.append(sum(float(mean(each)) for each in verticals) * (2 if one_foot else 1))
    return unit_guesses.force(_values(force), weights)


def _is_negative(force: Sequence[SensorSignal]) -> bool:
    axis = vertical_axis(force)
    return sum(float(np.nansum(each.values[:, axis if len(each.channels) == 3 else -1])) for each in force) < 0


def _side_lines(source: DraftSource, labels: Sequence[str], force: Sequence[SensorSignal], tracked: bool) -> list[str]:
    sides: dict[str, str] = {each.label: side_in(each.label) if each.columns else each.block.side for each in force}
    if len(labels) == 1 and sides[labels[0]] == "unknown" and not tracked and _under_both_feet(source):
        both = {labels[0]: "both"} if "{sensor}" in str(force[0].columns) else "both"
        return [line("side", both, "it bears the body throughout")]
    if "{sensor}" in str(force[0].columns):
        return [line("side", sides, _BY_NAMES)]
    if force[0].columns or tracked or "unknown" not in sides.values():
        return []
    return [
        line("side", sides, "left or right, if that foot alone stands on it. Off a treadmill, no side means no force")
    ]


def _under_both_feet(source: DraftSource) -> bool:
    votes = [
        len(plates) == 1 and bears_both_feet(vertical_forces(plates)[0], rate_hz)
        for trial in source.trials
        if (plates := trial.of("plate", "force")) and (rate_hz := trial.rate_hz(plates[0].block))
    ]
    return bool(votes) and all(votes)


def _markers(source: DraftSource) -> Iterator[_Entry]:
    if first := next(filter(None, (trial.of("markers", "position") for trial in source.trials)), None):
        lines = _signal_lines("position", first, lambda: unit_guesses.position(_values(first)))
        yield _Entry("markers", lines, _flat(source.by_label("markers", "position").values()))

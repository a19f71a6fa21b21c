"""From a recording to what a model sees: each foot's inputs on the 100 Hz grid, and apart from them, its reference."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from kinelake.lake.assembly.stances import worn_stances
from kinelake.lake.assembly.streams import combine
from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.recording import OTHER_SIDE, Force, Imu, Insole, Origin, Recording, Side, Span, Stream
from kinelake.lake.signals.resampling import resample
from kinelake.models.contract import RATE_HZ, Events, Example, Labelled, Target
from kinelake.models.inputs.pressed_cells import UNLOADED, pressed_centre
from kinelake.models.sensors import TOTAL_KEY, SensorSet, signal_of

VERSION = 1
"""Rises whenever the same recording would give other examples."""

_SIDES: tuple[Side, ...] = ("left", "right", "unknown")
_ORIGINS: tuple[Origin, ...] = ("measured", "virtual")
_TARGETS: tuple[Target, ...] = ("insole", "plate")
# Where an insole is pressed, against its own force, teaches what few steps on plates cannot. It is never scored.
_INSOLE_INPUTS: Mapping[Target, tuple[str, ...]] = {"plate": ("force", "cop", "cops"), "insole": ("cop", "cops")}


class Slot(NamedTuple):
    """Which example of a recording. It follows from the streams' descriptions, so planning reads no samples."""

    side: Side
    target: Target
    origin: Origin
    inputs: tuple[str, ...]


def grid(span: Span) -> Array:
    """Whole hundredths of a second, so that every model and sensor set is scored at the same instants."""
    return np.arange(math.ceil(span.start_s * RATE_HZ - 1e-6), math.floor(span.end_s * RATE_HZ + 1e-6) + 1) / RATE_HZ


def in_spans(t_s: Array, spans: Iterable[Span]) -> Mask:
    inside = np.zeros(len(t_s), bool)
    for start_s, end_s in spans:
        inside[np.searchsorted(t_s, start_s) : np.searchsorted(t_s, end_s, "right")] = True
    return inside


def reference_stream(recording: Recording, target: Target, side: Side) -> Force | Insole | None:
    streams: tuple[Force | Insole, ...] = recording.forces if target == "plate" else recording.insoles
    return next((s for s in streams if s.side == side and "force" in s.signals), None)


def reference_bw(recording: Recording, stream: Force | Insole, t_s: Array) -> Array:
    force_bw = np.full((len(t_s), 3), np.nan, np.float32)
    axes = slice(None) if isinstance(stream, Force) else 2
    force_bw[:, axes] = resample(stream.t_s, stream.force_n, t_s, max_gap_s=0) / recording.body.weight_n
    return force_bw


def reference_stances(recording: Recording, target: Target, side: Side) -> tuple[Span, ...]:
    return tuple(s.span for s in recording.stances if (s.source, s.side) == (target, side) and s.valid)


def input_streams(recording: Recording, origin: Origin) -> dict[str, tuple[Stream, ...]]:
    """Every input that the recording can give, and the streams that it is made from."""
    found: dict[str, tuple[Stream, ...]] = {}
    worn: tuple[Imu | Insole, ...] = (*recording.imus, *recording.insoles)
    for stream in worn:
        if isinstance(stream, Insole) or stream.origin == origin:
            placement = stream.placement if isinstance(stream, Imu) else stream.name
            found |= {f"{placement}.{signal}": (stream,) for signal in stream.signals}
    feet = tuple(force for force in recording.forces if force.side != "unknown")
    return found | ({TOTAL_KEY: feet} if len(feet) == 2 else {})


def in_step(streams: Iterable[Stream]) -> bool:
    """Whether the streams' times can be set against each other."""
    return all(combine(one, other) for one, other in combinations({stream.clock for stream in streams}, 2))


def unlabelled_slots(recording: Recording, sensors: SensorSet, target: Target) -> list[Slot]:
    """One for each foot whose sensors are there, on clocks that agree."""
    available = input_streams(recording, sensors.origin)
    # A sacrum sensor has no side, yet there are two feet; a shank sensor of unknown side serves one.
    has_own = sensors.inputs("left") != sensors.inputs("right")
    return [
        Slot(side, target, sensors.origin, keys)
        for side in _SIDES
        if (side != "unknown" or has_own)
        and set(keys := sensors.inputs(side)) <= available.keys()
        and in_step(_streams(available, keys))
    ]


def slots(recording: Recording, sensors: SensorSet, target: Target) -> list[Slot]:
    """One for each foot that has the sensors and a reference, on clocks that agree."""
    available = _oriented(input_streams(recording, sensors.origin))
    return [
        Slot(reference.side, target, sensors.origin, keys)
        for reference in _references(recording, target)
        if set(keys := sensors.inputs(reference.side)) <= available.keys()
        and in_step([reference, *_streams(available, keys)])
    ]


def shared_slots(recording: Recording, asked: Iterable[SensorSet] = ()) -> list[Slot]:
    """For a shared fit: each foot, target and origin, with all the worn inputs that may be used for it.

    The total holds much of the answer, so it is among them only if one of the sets that are `asked` for names it.
    """
    total = ("total",) if any("total" in sensors.signals for sensors in asked) else ()
    found = []
    for origin, target in product(_ORIGINS, _TARGETS):
        available = _oriented(input_streams(recording, origin))
        signals = ("acc", "gyr", *total, *(_INSOLE_INPUTS[target] if origin == "measured" else ()))
        offered = [key for key in available if signal_of(key) in signals]
        for reference in _references(recording, target):
            if keys := tuple(key for key in offered if in_step([reference, *available[key]])):
                found.append(Slot(reference.side, target, origin, keys))
    return found


def example(recording: Recording, slot: Slot, events: Events) -> Example:
    available, weight_n = input_streams(recording, slot.origin), recording.body.weight_n
    streams = _streams(available, slot.inputs)
    # The inputs alone set the grid: a reference must leave no trace in an example, not even its length.
    t_s = grid(Span(min(float(s.t_s[0]) for s in streams), max(float(s.t_s[-1]) for s in streams)))

    def stances(side: Side) -> tuple[Span, ...]:
        if events == "reference":
            return reference_stances(recording, slot.target, side)
        return _estimated_stances(streams, slot.inputs, side, weight_n) if events == "estimated" else ()

    return Example(
        t_s=t_s,
        inputs={key: _values(key, available[key], t_s, weight_n) for key in slot.inputs},
        rates_hz={key: available[key][0].rate_hz for key in slot.inputs},
        side=slot.side,
        target=slot.target,
        mass_kg=recording.body.mass_kg,
        height_m=recording.body.height_m,
        origin=slot.origin,
        stances=stances(slot.side),
        other_stances=() if slot.side == "unknown" else stances(OTHER_SIDE[slot.side]),
        attributes={**recording.body.attributes, **recording.trial.attributes},
    )


def label(recording: Recording, slot: Slot, events: Events) -> Labelled:
    reference = reference_stream(recording, slot.target, slot.side)
    assert reference is not None, "the slot is one of `slots` or `shared_slots`"
    inputs = example(recording, slot, events)
    return Labelled(
        example=inputs,
        force_bw=reference_bw(recording, reference, inputs.t_s),
        stances=reference_stances(recording, slot.target, slot.side),
        subject=recording.trial.subject,
        site=recording.trial.site,
        movement=recording.trial.movement,
    )


def labelled(recording: Recording, sensors: SensorSet, target: Target, events: Events) -> list[Labelled]:
    return [label(recording, slot, events) for slot in slots(recording, sensors, target)]


def labelled_with_everything(recording: Recording, asked: Iterable[SensorSet] = ()) -> list[Labelled]:
    return [label(recording, slot, "none") for slot in shared_slots(recording, asked)]


def _oriented(available: Mapping[str, tuple[Stream, ...]]) -> dict[str, tuple[Stream, ...]]:
    """An IMU whose axes neither its signals nor its site could tell would teach and score the wrong thing."""
    return {
        key: streams for key, streams in available.items() if not isinstance(streams[0], Imu) or streams[0].oriented
    }


def _references(recording: Recording, target: Target) -> list[Force | Insole]:
    return [stream for side in _SIDES if (stream := reference_stream(recording, target, side))]


def _streams(available: Mapping[str, tuple[Stream, ...]], keys: Iterable[str]) -> list[Stream]:
    return list(dict.fromkeys(stream for key in keys for stream in available[key]))


def _values(key: str, streams: tuple[Stream, ...], t_s: Array, weight_n: float) -> Array:
    signal = key.split(".")[1]
    parts = [resample(stream.t_s, _signal(stream, signal, weight_n), t_s) for stream in streams]
    return np.asarray(parts[0] if len(parts) == 1 else np.sum(parts, axis=0), np.float32)


def _signal(stream: Stream, signal: str, weight_n: float) -> Array:
    values: Array | None = None
    match stream, signal:
        case Imu() as imu, _:
            values = imu.acc_mps2 if signal == "acc" else imu.gyr_radps
        case Force() as force, _:
            values = force.force_n if force.seated is None else np.where(force.seated[:, None], np.nan, force.force_n)
        case Insole() as insole, "force":
            values = insole.force_n[:, None]
        case Insole(cells_kpa=np.ndarray() as cells, cell_positions=np.ndarray() as positions), "cops":
            values = pressed_centre(cells, positions)
        case Insole(cop=np.ndarray() as cop) as insole, "cop":
            # A foot in the air has no centre of pressure, but that is no gap.
            values = np.where(np.isnan(cop) & np.isfinite(insole.force_n)[:, None], UNLOADED, cop)
        case Insole() as insole, "cells":
            values = insole.cells_kpa
    assert values is not None, "input_streams offers only the signals that a stream has"
    return values / weight_n if signal == "force" else values


def _estimated_stances(streams: list[Stream], keys: tuple[str, ...], side: Side, weight_n: float) -> tuple[Span, ...]:
    """From the set's own signals alone, as they would be where nothing else is worn."""
    imus = [stream for stream in streams if isinstance(stream, Imu)]
    imus = [imu if f"{imu.placement}.gyr" in keys else replace(imu, gyr_radps=None) for imu in imus]
    insoles = [stream for stream in streams if isinstance(stream, Insole)]
    return tuple(worn_stances(imus, insoles, side, weight_n))

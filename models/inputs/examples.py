"""From a recording to what a model sees: each foot's inputs on the 100 Hz grid, and apart from them, its reference."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import combinations, product
from typing import NamedTuple, get_args

import numpy as np

from kinelake.lake.assembly.stances import worn_stances
from kinelake.lake.assembly.streams import combine
from kinelake.lake.base.arrays import Array
from kinelake.lake.recording import OTHER_SIDE, Force, Imu, Insole, Origin, Recording, Side, Span, Stream
from kinelake.lake.signals.resampling import resample
from kinelake.models.contract import Events, Example, Labelled, Target
from kinelake.models.inputs.grid import grid_over
from kinelake.models.inputs.pressed_cells import UNLOADED, pressed_centre
from kinelake.models.inputs.reference import (
    reference_bw,
    reference_stances,
    reference_streams,
    sides_of,
    spans_on_ground,
    total_streams,
    unseated_n,
)
from kinelake.models.sensors import TOTAL_KEY, SensorSet, is_of_unknown_side, signal_of

VERSION = 1
"""Rises whenever the same recording would give other examples."""

_ORIGINS: tuple[Origin, ...] = ("measured", "virtual")
_ONE_FOOT: tuple[Target, ...] = ("insole", "plate")


class Slot(NamedTuple):
    """Which example of a recording. It follows from the streams' descriptions, so planning reads no samples."""

    side: Side
    target: Target
    origin: Origin
    inputs: tuple[str, ...]


def input_streams(recording: Recording, origin: Origin) -> dict[str, tuple[Stream, ...]]:
    """Every input that the recording can give, and the streams that it is made from."""
    found: dict[str, tuple[Stream, ...]] = {}
    worn: tuple[Imu | Insole, ...] = (*recording.imus, *recording.insoles)
    for stream in worn:
        if isinstance(stream, Insole) or stream.origin == origin:
            placement = stream.placement if isinstance(stream, Imu) else stream.name
            found |= {f"{placement}.{signal}": (stream,) for signal in stream.signals}
    return found | ({TOTAL_KEY: total} if (total := total_streams(recording)) else {})


def in_step(streams: Iterable[Stream]) -> bool:
    """Whether the streams' times can be set against each other."""
    return all(combine(one, other) for one, other in combinations({stream.clock for stream in streams}, 2))


def unlabelled_slots(recording: Recording, sensors: SensorSet, target: Target) -> list[Slot]:
    """One for each foot whose sensors are there, on clocks that agree; for the total, one in all."""
    available = input_streams(recording, sensors.origin)
    return [
        Slot(side, target, sensors.origin, keys)
        for side in sides_of(target)
        # A sacrum sensor has no side, yet there are two feet; a shank sensor of unknown side serves one.
        if (side != "unknown" or sensors.needs_a_foot)
        and set(keys := sensors.inputs(side)) <= available.keys()
        and in_step(_streams(available, keys))
    ]


def slots(recording: Recording, sensors: SensorSet, target: Target) -> list[Slot]:
    """One for each foot that has the sensors and a reference, on clocks that agree; for the total, one in all."""
    available = _oriented(input_streams(recording, sensors.origin))
    return [
        Slot(side, target, sensors.origin, keys)
        for side in sides_of(target)
        if (reference := reference_streams(recording, target, side))
        and set(keys := sensors.inputs(side)) <= available.keys()
        and in_step([*reference, *_streams(available, keys)])
    ]


def shared_slots(recording: Recording, asked: Iterable[SensorSet] = (), *, total: bool = False) -> list[Slot]:
    """For a shared fit: each foot, target and origin, with all the worn inputs that may be used for it.

    The total holds much of a foot's force, so it is an input only if one of the sets that are `asked` for names it.
    With `total` it is also a target.
    """
    total_is_input = any("total" in sensors.signals for sensors in asked)
    found = []
    for origin, target in product(_ORIGINS, get_args(Target) if total else _ONE_FOOT):
        available = _oriented(input_streams(recording, origin))
        offered = [key for key in available if _may_teach(key, target, origin, total_is_input)]
        for side in sides_of(target):
            reference = reference_streams(recording, target, side)
            if reference and (keys := tuple(key for key in offered if in_step([*reference, *available[key]]))):
                found.append(Slot(side, target, origin, keys))
    return found


def example(recording: Recording, slot: Slot, events: Events) -> Example:
    """The slot's inputs on the grid, with stance times from where `events` says."""
    available, weight_n = input_streams(recording, slot.origin), recording.body.weight_n
    streams = _streams(available, slot.inputs)
    # The inputs alone set the grid: a reference must leave no trace in an example, not even its length.
    t_s = grid_over(streams)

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
    """The example with its reference. The slot is one of `slots` or `shared_slots`."""
    inputs = example(recording, slot, events)
    force_bw = reference_bw(recording, slot.target, slot.side, inputs.t_s)
    is_total = slot.target == "total"
    return Labelled(
        example=inputs,
        force_bw=force_bw,
        stances=spans_on_ground(inputs.t_s, force_bw)
        if is_total
        else reference_stances(recording, slot.target, slot.side),
        subject=recording.trial.subject,
        site=recording.trial.site,
        movement=recording.trial.movement,
    )


def labelled(recording: Recording, sensors: SensorSet, target: Target, events: Events) -> list[Labelled]:
    """The recording's examples for that sensor set and target, each with its reference."""
    return [label(recording, slot, events) for slot in slots(recording, sensors, target)]


def labelled_with_everything(
    recording: Recording, asked: Iterable[SensorSet] = (), *, total: bool = False
) -> list[Labelled]:
    """The examples that a shared fit gets of the recording."""
    return [label(recording, slot, "none") for slot in shared_slots(recording, asked, total=total)]


def _may_teach(key: str, target: Target, origin: Origin, total_is_input: bool) -> bool:
    signal = signal_of(key)
    if signal == "total":
        return total_is_input and target != "total"
    if target == "total" and is_of_unknown_side(key):
        return False  # It would be taken for the right leg's.
    if signal in ("acc", "gyr"):
        return True
    # Where an insole is pressed, against its own force, teaches what few steps on plates cannot. It is never scored.
    return origin == "measured" and signal in (("cop", "cops") if target == "insole" else ("force", "cop", "cops"))


def _oriented(available: Mapping[str, tuple[Stream, ...]]) -> dict[str, tuple[Stream, ...]]:
    """An IMU whose axes neither its signals nor its site could tell would teach and score the wrong thing."""
    return {
        key: streams for key, streams in available.items() if not isinstance(streams[0], Imu) or streams[0].oriented
    }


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
            values = unseated_n(force)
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

"""Each device's streams on one clock that starts at zero, and what the site knows of the offsets between devices."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kinelake.lake.base.errors import InputError
from kinelake.lake.capture import Markers, Sync
from kinelake.lake.recording import Clock, Source, Stream
from kinelake.lake.sites import names, schema
from kinelake.lake.sites.conform.reading import Sheet
from kinelake.lake.sites.conform.sensors import Raw
from kinelake.lake.sites.conform.timelines import Timeline
from kinelake.lake.sites.fields import number
from kinelake.lake.sites.plan import Recipe

SAMPLED = ("acc_mps2", "gyr_radps", "force_n", "cop", "cells_kpa", "cop_m", "free_moment_nm")
"""The fields of a stream that have a row per sample."""


class _Device(NamedTuple):
    raws: list[Raw]
    shifts_s: list[float]
    """What to add to each stream's times, for the device's first sample to be at zero."""
    start_s: float
    """The time of that sample by its own clock; Unix time if the files tell it."""
    duration_s: float

    @property
    def sheet(self) -> Sheet:
        return self.raws[0].sheet

    @property
    def source(self) -> schema.SourceSpec:
        return self.sheet.source


def name_of(stream: Stream) -> str:
    return getattr(stream, "name", "markers")


def on_device_clocks(
    raws: Sequence[Raw], recipe: Recipe, hashes: Mapping[str, str]
) -> tuple[list[Stream], dict[str, Sync]]:
    grouped = defaultdict(list)
    for raw in raws:
        grouped[_device_name(raw)].append(raw)
    devices = {name: _device(name, its) for name, its in grouped.items()}
    syncs, window_s = _syncs(devices, recipe), _window_s(devices, recipe)
    streams = []
    for name, device in devices.items():
        rows: list[slice] = [slice(None)] * len(device.raws)
        later_s = 0.0
        if window_s:
            rows, later_s = _cut(name, device, syncs[name], window_s)
            syncs[name] = replace(syncs[name], offset_s=syncs[name].offset_s + later_s - window_s[0])
        clock = Clock(name)
        for raw, shift_s, kept in zip(device.raws, device.shifts_s, rows, strict=True):
            if len(t_s := raw.stream.t_s[kept]) < 2:
                raw.sheet.note("sensor_absent", f"{name_of(raw.stream)} was not recording in this segment.")
                continue
            sources = (Source(raw.sheet.path, hashes[raw.sheet.path]),)
            samples = rows_of(raw.stream, kept) if window_s else {}
            t_s = t_s + (shift_s - later_s - raw.lag_s)
            streams.append(replace(raw.stream, t_s=t_s, clock=clock, sources=sources, **samples))
    return streams, _from_first({name: syncs[name] for name in dict.fromkeys(each.clock.device for each in streams)})


def rows_of(stream: Stream, rows: Any) -> dict[str, Any]:
    if isinstance(stream, Markers):
        return {"positions_m": {name: values[rows] for name, values in stream.positions_m.items()}}
    return {field: values[rows] for field in SAMPLED if (values := getattr(stream, field, None)) is not None}


def _device_name(raw: Raw) -> str:
    """An insole and the IMU inside it are one device."""
    source = raw.sheet.source
    return (source.device or source.name).replace("{stream}", name_of(raw.stream).replace("insole_imu", "insole"))


def _bases_s(lines: Sequence[Timeline]) -> list[float]:
    """What to add to each file's times to have them on the first one's, which spares the digits of a Unix time."""
    first = lines[0]
    if first.wraps_s and all(line.wraps_s for line in lines):
        # Sensors that share a counter agree to the sample, where their headers' start times agree to the second.
        return [first.wraps_s * round((first.t_s[0] - line.t_s[0]) / first.wraps_s) for line in lines]
    epochs_s = [line.epoch_s for line in lines if line.epoch_s is not None]
    return [epoch_s - epochs_s[0] for epoch_s in epochs_s] if len(epochs_s) == len(lines) else [0.0] * len(lines)


def _device(name: str, raws: list[Raw]) -> _Device:
    kinds = {(raw.timeline.wraps_s, raw.timeline.free_running): raw.sheet.path for raw in raws}
    if len(paths := list(dict.fromkeys(kinds.values()))) > 1:
        raise InputError(
            f"{paths[0]} and {paths[1]} count time in different ways, so they cannot both be on the clock of {name}. "
            'Give each its own `device`, with sync = "same_clock" if one trigger started them.',
            "bad_clock",
        )
    bases_s = _bases_s([raw.timeline for raw in raws])
    firsts_s = [base_s + float(raw.stream.t_s[0]) for base_s, raw in zip(bases_s, raws, strict=True)]
    lasts_s = [base_s + float(raw.stream.t_s[-1]) for base_s, raw in zip(bases_s, raws, strict=True)]
    early, late = raws[int(np.argmin(lasts_s))].sheet, raws[int(np.argmax(firsts_s))].sheet
    if (apart_s := max(firsts_s) - min(lasts_s)) > 0 and early.path != late.path:
        raise InputError(
            f"{late.path} starts {apart_s:.3g} s after {early.path} ends, though both are on the clock of {name}. "
            'If each has its own clock, give each its own `device` ("{stream}" does that for a whole source).',
            "bad_clock",
        )
    start_s = min(firsts_s)
    return _Device(
        raws,
        [base_s - start_s for base_s in bases_s],
        (raws[0].timeline.epoch_s or 0) + start_s,
        max(lasts_s) - start_s,
    )


def _syncs(devices: Mapping[str, _Device], recipe: Recipe) -> dict[str, Sync]:
    (first_name, first), *others = devices.items()
    _check_fixes(first, dict(others), recipe)
    is_first, anchor_s = _starts_as_first(first_name, first, recipe), _anchor_s(first_name, first, recipe)
    syncs = {first_name: Sync("same_clock")}
    for name, device in others:
        method = device.source.sync
        if (offset_s := _override_s(name, device, recipe.fixes.recording_offsets_s)) is not None:
            syncs[name] = Sync("stated", offset_s)
        elif (offset_s := _stated_offset_s(name, device, recipe)) is not None:
            syncs[name] = Sync("auto") if anchor_s is None else Sync("stated", offset_s - anchor_s)
            if anchor_s is None and _override_s(name, device, recipe.fixes.offsets_s) is not None:
                cause = f"the override for {name} counts from {recipe.first_device}, which this recording lacks"
                device.sheet.note("unused_row", f"{cause}. Give it a row of its own, counted from {first_name}.")
        elif method == "same_clock":
            syncs[name] = Sync(method, _triggered_offset_s(device, first)) if is_first else Sync("auto")
        elif method == "timestamps":
            syncs[name] = Sync(method, _stamped_offset_s(device, first))
        else:
            syncs[name] = Sync(method)
    return syncs


def _starts_as_first(name: str, device: _Device, recipe: Recipe) -> bool:
    return recipe.first_device in (name, device.source.device) or device.source.sync == "same_clock"


def _anchor_s(name: str, first: _Device, recipe: Recipe) -> float | None:
    """Offsets and segments are stated against the site's first device, which this recording may lack."""
    return 0.0 if _starts_as_first(name, first, recipe) else _stated_offset_s(name, first, recipe)


def _window_s(devices: Mapping[str, _Device], recipe: Recipe) -> tuple[float, float] | None:
    """The segment, from the first sample of the first device that is there."""
    if not recipe.window_s:
        return None
    name, first = next(iter(devices.items()))
    if (anchor_s := _anchor_s(name, first, recipe)) is None:
        cause = f"segments count from the start of {recipe.first_device}, which this recording lacks."
        raise first.sheet.error("bad_clock", f'{cause} Add its file, or give {name} sync = "stated".')
    return recipe.window_s[0] - anchor_s, recipe.window_s[1] - anchor_s


def _check_fixes(first: _Device, others: Mapping[str, _Device], recipe: Recipe) -> None:
    known = {names.fold(each) for name, device in others.items() for each in (name, device.source.name)}
    if unknown := {*recipe.fixes.offsets_s, *recipe.fixes.recording_offsets_s} - known:
        cause = f'an override gives an offset to "{min(unknown)}". The devices that can have one are:'
        raise first.sheet.error("bad_field", f"{cause} {', '.join(others) or 'none in this recording'}.")


def _triggered_offset_s(device: _Device, first: _Device) -> float:
    """Files that count from the trigger keep their times, though one be cropped. Others start together."""
    offset_s = device.start_s - first.start_s
    from_trigger = not any(each.raws[0].timeline.free_running for each in (device, first))
    return offset_s if from_trigger and -device.duration_s < offset_s < first.duration_s else 0.0


def _stamped_offset_s(device: _Device, first: _Device) -> float:
    correction_s = _setting_s(device) - (_setting_s(first) if first.source.sync == "timestamps" else 0)
    offset_s = device.start_s - first.start_s + correction_s
    if not -device.duration_s < offset_s < first.duration_s:
        cause = f"by its timestamps it starts {offset_s:+,.1f} s from {first.sheet.path}, with no overlap."
        raise device.sheet.error("bad_clock", f"{cause} Correct a time zone with offset_s, or choose another `sync`.")
    return offset_s


def _setting_s(device: _Device, otherwise: float | str = 0.0) -> float:
    sheet = device.sheet
    setting = otherwise if sheet.source.offset_s is None else sheet.source.offset_s
    if (value := sheet.lookup.resolve(setting, "offset_s")) is None:
        raise sheet.error("bad_clock", f"nothing gives {setting} for this trial. Add it to the [trials] table.")
    return number(value, small=True)


def _override_s(name: str, device: _Device, offsets_s: Mapping[str, float]) -> float | None:
    return offsets_s.get(names.fold(name), offsets_s.get(names.fold(device.source.name)))


def _stated_offset_s(name: str, device: _Device, recipe: Recipe) -> float | None:
    if (offset_s := _override_s(name, device, recipe.fixes.offsets_s)) is not None:
        return offset_s
    return _setting_s(device, "{offset_s}") if device.source.sync == "stated" and name != recipe.first_device else None


def _cut(name: str, device: _Device, sync: Sync, window_s: tuple[float, float]) -> tuple[list[slice], float]:
    """Each stream's rows in the window, and how long after the device's first sample the first of them comes."""
    if not sync.is_known:
        cause = f"segments are cut before signals are matched, so the offset of {name} must be known."
        raise device.sheet.error("bad_clock", f'{cause} Set its sync to "same_clock", "stated" or "timestamps".')
    rows, firsts_s = [], []
    for raw, shift_s in zip(device.raws, device.shifts_s, strict=True):
        edges_s = np.array(window_s) - sync.offset_s - shift_s - 1e-6
        start, stop = np.searchsorted(raw.stream.t_s, edges_s).tolist()
        rows.append(slice(start, stop))
        if stop - start > 1:
            firsts_s.append(float(raw.stream.t_s[start]) + shift_s)
    return rows, min(firsts_s, default=0.0)


def _from_first(syncs: dict[str, Sync]) -> dict[str, Sync]:
    """A cut moves the first device's first sample too, and the recording's clock starts there."""
    if not syncs:
        return syncs
    (first, anchor), *others = syncs.items()
    moved = {name: replace(sync, offset_s=sync.offset_s - anchor.offset_s) for name, sync in others}
    return {first: Sync("same_clock"), **moved}

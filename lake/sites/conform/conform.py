"""From a plan and its files' bytes to a capture: SI units, z up, force on the body, rising times."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from kinelake.lake.base.errors import InputError
from kinelake.lake.capture import Capture, Markers, Plate
from kinelake.lake.formats.document import Document
from kinelake.lake.quality.codes import finding
from kinelake.lake.recording import Body, Finding, Imu, Insole, Stream, Trial, placement_name
from kinelake.lake.sites import fields, names
from kinelake.lake.sites.conform.clocks import name_of, on_device_clocks
from kinelake.lake.sites.conform.gaps import bridged
from kinelake.lake.sites.conform.imus import imus, with_gyroscopes
from kinelake.lake.sites.conform.insoles import insoles
from kinelake.lake.sites.conform.motion_lab import lab_of, markers, plates
from kinelake.lake.sites.conform.reading import Sheet, parse
from kinelake.lake.sites.conform.sensors import Raw, fixed_side
from kinelake.lake.sites.corrections import NOT_WORN
from kinelake.lake.sites.plan import PlannedFile, Recipe, RecordingPlan

_LOAD_N = 100.0
_ROUNDING_N = 1.0
_FASTEST_WORN_HZ = 10_000

_last_parsed: dict[str, Document] = {}
"""The files of the last plan that used only a part of them: the next plan is likely to want another."""


def capture(plan: RecordingPlan, files: Mapping[str, bytes], hashes: Mapping[str, str] | None = None) -> Capture:
    """`files` and their SHA-256 `hashes` are keyed by path. Raises `InputError` if the recording cannot be used."""
    recipe = plan.recipe
    if recipe.problem:
        raise InputError(*recipe.problem)
    paths = dict.fromkeys(part.path for part in recipe.parts)
    hashes = {path: (hashes or {}).get(path) or hashlib.sha256(files[path]).hexdigest() for path in paths}
    return conform(plan, list(_documents(recipe, files, hashes)), hashes)


def _documents(recipe: Recipe, files: Mapping[str, bytes], hashes: Mapping[str, str]) -> Iterator[Document]:
    global _last_parsed
    earlier, kept = _last_parsed, {}
    for part in recipe.parts:
        if recipe.window_s or part.source.many_trials:
            key = hashes[part.path] + part.source.model_dump_json() + repr(part.sidecars)
            kept[key] = earlier.get(key) or parse(part, files[part.path])
            yield kept[key]
        else:
            yield parse(part, files[part.path])
    _last_parsed = kept


def conform(plan: RecordingPlan, documents: Sequence[Document], hashes: Mapping[str, str]) -> Capture:
    """`documents` are those of the recipe's parts."""
    recipe = plan.recipe
    findings = [finding("overridden", f"Changed by an override: {reason}") for reason in recipe.fixes.reasons]
    known = dict(recipe.fields)
    sheets = [Sheet(part, document, known, findings) for part, document in zip(recipe.parts, documents, strict=True)]
    trial, body = _describe(plan, sheets, findings)
    for sheet in sheets:
        sheet.mass_kg = body.mass_kg
    findings += _unlisted(recipe.parts, documents)
    raws = _read(sheets, recipe)
    streams, syncs = on_device_clocks(raws, recipe, hashes)
    if not streams:
        start_s, end_s = recipe.window_s or (0, 0)
        raise sheets[0].error("bad_field", f"it has no samples from {start_s:g} to {end_s:g} s. Correct the segment.")
    streams = [stream if isinstance(stream, Markers) else bridged(stream, findings) for stream in streams]
    worn = with_gyroscopes([stream for stream in streams if isinstance(stream, Imu)])
    soles = [stream for stream in streams if isinstance(stream, Insole)]
    tracked = [stream for stream in streams if isinstance(stream, Markers)]
    _check_worn_rates([*worn, *soles])
    _check_once_each([*worn, *soles, *tracked])
    _check_plates_differ(floor := [stream for stream in streams if isinstance(stream, Plate)])
    findings += _absent(recipe, set(map(name_of, (*worn, *soles))))
    return Capture(
        trial=trial,
        body=body,
        imus=tuple(worn),
        insoles=tuple(soles),
        plates=_named_apart(floor),
        markers=tracked[0] if tracked else None,
        lab=lab_of(recipe.lab, raws),
        syncs=syncs,
        contacts=recipe.fixes.contacts,
        accepted=recipe.fixes.accepted,
        findings=tuple(findings),
    )


def _describe(plan: RecordingPlan, sheets: Sequence[Sheet], findings: list[Finding]) -> tuple[Trial, Body]:
    recipe = plan.recipe
    lookup = fields.Lookup(recipe.fields, {name: fact for sheet in sheets[::-1] for name, fact in sheet.facts.items()})
    defaults = {
        name: value for name, given in recipe.defaults.items() if (value := lookup.resolve(given, "[defaults]"))
    }
    label = {"task": defaults["task"]} if "task" in defaults else {}
    known = fields.layered(fields.with_task(fields.layered(recipe.fields, label), recipe.tasks), defaults)
    if (mass_kg := fields.measure(known, "mass")) is None:
        raise InputError(recipe.no_mass, "unknown_subject")
    task = known["task"].text if "task" in known else None
    if stated := known.get("movement"):
        movement = fields.choice(stated, names.word(stated.text), names.MOVEMENTS, "movement")
    elif not (movement := fields.movement_in(task or "") or ""):
        movement = "other"
        cause = f'Nothing says what movement "{task}" is' if task else "Nothing names the task"
        remedy = "Add it under [tasks]." if task else "Put {task} in the source's path, or movement under [defaults]."
        findings.append(finding("unknown_movement", f"{cause}, so it counts as other. {remedy}"))
    speed_mps = fields.measure(known, "speed")
    trial = Trial(
        site=plan.site,
        subject=plan.subject,
        recording=plan.recording,
        task=task or movement,
        movement=movement,
        visit=known["visit"].text if "visit" in known else None,
        speed_mps=speed_mps,
        speed_source=None if speed_mps is None else "stated",
        synthetic=recipe.synthetic,
        attributes=fields.attributes({name: value for name, value in known.items() if name not in recipe.personal}),
    )
    return trial, fields.body(known, mass_kg, recipe.personal)


def streams_in(sheet: Sheet, recipe: Recipe) -> list[Raw]:
    source = sheet.source.spelt_out()
    return [
        *(raw for spec in source.imu for raw in imus(sheet, spec, recipe)),
        *(raw for spec in source.insole for raw in insoles(sheet, spec, recipe)),
        *(raw for spec in source.plate for raw in plates(sheet, spec, recipe)),
        *(
            raw._replace(lag_s=recipe.lab.markers_lag_s)
            for spec in source.markers
            for raw in markers(sheet, spec, recipe)
        ),
    ]


def _read(sheets: Sequence[Sheet], recipe: Recipe) -> list[Raw]:
    found = [(sheet, streams_in(sheet, recipe)) for sheet in sheets]
    with_streams = {sheet.path for sheet, raws in found if raws}
    for sheet in sheets:
        if sheet.path not in with_streams:
            held = [channel.name for block in sheet.blocks for channel in block.channels]
            has = f" It has {', '.join(held[:8])}{', …' * (len(held) > 8)}." if held else ""
            raise sheet.error(
                "missing_signal",
                f'it holds no IMU, insole, plate or markers as source "{sheet.source.name}" describes them.{has} '
                "See `kinelake inspect`, and name the columns in the site file.",
            )
    return [raw for _, raws in found for raw in raws]


def _unlisted(parts: Sequence[PlannedFile], documents: Sequence[Document]) -> Iterator[Finding]:
    for part, document in zip(parts, documents, strict=True):
        held = sorted({block.trial for block in document.blocks if block.trial}) if part.listed else []
        if left := ", ".join(trial for trial in map(str, held) if trial not in part.listed):
            message = f"{part.path}: these of its trials have no row in the [trials] table, and are left out: {left}."
            yield finding("trial_unlisted", message, source_file=part.path)


def _check_once_each(streams: Sequence[Stream]) -> None:
    seen: dict[str, Stream] = {}
    for stream in streams:
        if (first := seen.setdefault(name_of(stream), stream)) is not stream:
            where = " and ".join(dict.fromkeys((first.sources[0].path, stream.sources[0].path)))
            remedy = "Give each its own placement or side; if they are two trials, put {trial} in the source's path."
            raise InputError(f"{where}: two streams are both {name_of(stream)}. {remedy}", "unknown_placement")


def _check_plates_differ(found: Sequence[Plate]) -> None:
    """Plates are summed, so a second export of one would double the force."""
    for one, other in combinations(found, 2):
        paths, n = {one.sources[0].path, other.sources[0].path}, min(len(one.t_s), len(other.t_s))
        ours, theirs = (np.nan_to_num(plate.force_n[:n, 2]) for plate in (one, other))
        if np.ptp(ours) > _LOAD_N and np.allclose(ours, theirs, atol=_ROUNDING_N):
            remedy = "Remove the copy." if len(paths) > 1 else "Describe it in one [[source.plate]] only."
            where = " and ".join(sorted(paths))
            raise InputError(f"{where}: one plate's force comes twice. {remedy}", "duplicate_file")


def _check_worn_rates(streams: Sequence[Stream]) -> None:
    for stream in (stream for stream in streams if stream.rate_hz > _FASTEST_WORN_HZ):
        cause = f"its times give {stream.rate_hz:,.0f} Hz, which is too fast for a worn sensor."
        raise InputError(f"{stream.sources[0].path}: {cause} Check the source's time_unit or rate_hz.", "bad_clock")


def _named_apart(found: Sequence[Plate]) -> tuple[Plate, ...]:
    if len({plate.name for plate in found}) == len(found):
        return tuple(found)
    return tuple(replace(plate, name=f"{plate.name} ({number})") for number, plate in enumerate(found, 1))


def _absent(recipe: Recipe, present: set[str]) -> list[Finding]:
    expected: dict[str, str] = {}
    for part in recipe.parts:
        for prefix, places in (
            *(("", spec.placement) for spec in part.source.imu),
            *(("insole_", spec.side) for spec in part.source.insole),
        ):
            for place in places.values() if isinstance(places, dict) else filter(None, [places]):
                expected.setdefault(prefix + place, part.path)
    for device in recipe.devices.values():
        expected.setdefault(device.placement, recipe.parts[0].path)
    expected.pop(NOT_WORN, None)
    missing: dict[str, list[str]] = {}
    for place, path in expected.items():
        segment, side = names.split_placement(place)
        name = placement_name(segment, fixed_side(side, segment, recipe.fixes))
        if not any(each == name or (side == "unknown" and each.startswith(segment)) for each in present):
            missing.setdefault(path, []).append(name)
    return [
        finding("sensor_absent", f"{path}: it has no {', '.join(lacking)}.", source_file=path)
        for path, lacking in missing.items()
    ]

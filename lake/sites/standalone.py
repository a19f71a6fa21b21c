"""Files that lie anywhere, of a person who is in no table, read exactly as an ingest would read them."""

import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import PurePosixPath

from kinelake.lake import formats
from kinelake.lake.base.errors import InputError, KinelakeError, UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.capture import Capture
from kinelake.lake.formats.document import Document
from kinelake.lake.sites import corrections, names
from kinelake.lake.sites.conform import imus
from kinelake.lake.sites.conform.clocks import name_of
from kinelake.lake.sites.conform.conform import conform, streams_in
from kinelake.lake.sites.conform.reading import Sheet, parse
from kinelake.lake.sites.conform.sensors import find
from kinelake.lake.sites.corrections import NOT_WORN
from kinelake.lake.sites.discovery.discover import list_files
from kinelake.lake.sites.discovery.grouping import Matcher
from kinelake.lake.sites.discovery.planner import Planner
from kinelake.lake.sites.fields import Fields, Value, layered, measure
from kinelake.lake.sites.plan import PlannedFile, Recipe, RecordingPlan
from kinelake.lake.sites.schema import ImuSpec, SourceSpec
from kinelake.lake.sites.site import Site
from kinelake.lake.sites.tables import key, merged


@dataclass(frozen=True)
class _File:
    part: PlannedFile
    document: Document
    fields: Fields | None = None
    """What its name says, if that fits a pattern of the site."""
    folder: str | None = None
    """Where that pattern begins, if the file lies in folders like the site's."""

    @property
    def sheet(self) -> Sheet:
        """Its first trial, which shows what all of them hold."""
        sheet = Sheet(self.part, self.document, {"trial": Value("1", ""), "rate_hz": Value("100", "")}, [])
        sheet.mass_kg = 1.0
        return sheet


def capture_files(
    paths: Sequence[str],
    *,
    mass_kg: float,
    height_m: float | None = None,
    site: Site | None = None,
    placements: Sequence[str] = (),
    contents: Mapping[str, bytes] | None = None,
) -> list[Capture]:
    """One capture per trial. `placements` are those of the files' IMUs, in order; a single one serves every file.

    Given the files' `contents`, it reads nothing from any disk, and so none of the site's tables.
    """
    body = {"mass_kg": Value(repr(float(mass_kg)), "the mass")}
    body |= {} if height_m is None else {"height_m": Value(repr(float(height_m)), "the height")}
    try:
        measure(body, "length")
        if measure(body, "mass") is None:
            raise UsageError("The mass must be a number, in kg.")
    except InputError as error:
        raise UsageError(str(error).partition(" Correct it")[0]) from None
    files, hashes = _read(paths, site, contents)
    if placements:
        files = _placed(files, placements)
    order = [source.name for source in site.settings.source] if site else []
    groups = [sorted(group, key=lambda f: order.index(f.part.source.name) if order else 0) for group in _trials(files)]
    folders = {group[0].folder for group in groups if group[0].fields}
    planners = {folder: _tables(site, folder) for folder in folders} if site and contents is None else {}
    captures = []
    for group, name in zip(groups, _names([group[0].part.path for group in groups]), strict=True):
        held = {block.trial for file in group if file.part.source.many_trials for block in file.document.blocks}
        for trial in sorted(filter(None, held)) or [0]:
            plan = _plan(group, name, trial, body, site, planners.get(group[0].folder))
            captures.append(conform(plan, [file.document for file in group], hashes))
    return captures


def imus_in(contents: Mapping[str, bytes]) -> list[tuple[str, str]]:
    """The file and the label of each IMU, in the order in which `capture_files` takes their placements."""
    files, _ = _read(list(contents), None, contents)
    return [(file.part.path, label) for file in files for _, labels in _imus(file) for label in labels]


def _read(
    paths: Sequence[str], site: Site | None, contents: Mapping[str, bytes] | None
) -> tuple[list[_File], dict[str, str]]:
    """The files, and the hash of each."""
    files, hashes = [], {}
    describing = {each for path in paths for each in formats.sidecars(path)}
    for path in (path for path in dict.fromkeys(paths) if path not in describing):
        try:
            data = Location.of(path).read() if contents is None else contents[path]
        except OSError as error:
            raise UsageError(
                f"{path}: {error.strerror or 'cannot be read'}. Give the path of a recording's file."
            ) from None
        hashes[path], sidecars = hashlib.sha256(data).hexdigest(), _sidecars(path, contents)
        files += _of_site(path, data, sidecars, site) if site else [_as_it_is(path, data, sidecars)]
    return files, hashes


def _names(paths: Sequence[str]) -> list[str]:
    """The files' stems, behind as many of their folders as it takes to tell them apart."""
    steps = [_unpacked(Location.of(path).url.replace(os.sep, "/")).with_suffix("").parts for path in paths]
    for depth in range(1, max(map(len, steps), default=0)):
        if len(set(found := ["_".join(each[-depth:]) for each in steps])) == len(found):
            return found
    return list(paths)


def _unpacked(path: str) -> PurePosixPath:
    """`walk.csv.gz` is named as `walk.csv` is."""
    return PurePosixPath(path[:-3] if path.lower().endswith(".gz") else path)


def _sidecars(path: str, contents: Mapping[str, bytes] | None) -> dict[str, bytes]:
    if contents is not None:
        return {each: contents[each] for each in formats.sidecars(path) if each in contents}
    beside = {each: Location.of(each) for each in formats.sidecars(path)}
    return {each: location.read() for each, location in beside.items() if location.exists()}


def _as_it_is(path: str, data: bytes, sidecars: Mapping[str, bytes]) -> _File:
    document = formats.read(data, path, sidecars=sidecars)
    # A vendor's sensors share a clock; two vendors' do not.
    source = SourceSpec(name=document.format, path="*", many_trials=any(block.trial for block in document.blocks))
    stem = _unpacked(path).stem
    alone = sum(block.kind == "imu" for block in document.blocks) == 1
    return _File(PlannedFile(path, source, {"placement": stem} if alone and names.placement_in(stem) else {}), document)


def _of_site(path: str, data: bytes, sidecars: Mapping[str, bytes], site: Site) -> list[_File]:
    steps = Location.of(path).url.replace(os.sep, "/").split("/")
    sources = {source.name: source for source in site.settings.source}
    by_name = [source.model_copy(update={"path": source.path.rpartition("/")[2]}) for source in sources.values()]
    whole = Matcher(list(sources.values()))
    fits = ((whole.match("/".join(steps[-n:])), "/".join(steps[:-n]) or "/") for n in range(1, len(steps)))
    found, folder = next((each for each in fits if each[0]), ([], None))
    # Without its folders, a name that fits several patterns says nothing.
    if not found and len(found := Matcher(by_name).match(steps[-1])) > 1:
        found = []
    files = []
    for part, fields in found:
        part = PlannedFile(path, sources[part.source.name], part.tags, sidecars=sidecars)
        # Files of one name in two folders are two trials, unless the pattern tells what the folders are.
        unsaid = {name: Value("/".join(steps[:-1]), path) for name in part.source.trial_fields if name not in fields}
        files.append(_File(part, parse(part, data), {} if part.source.many_trials else fields | unsaid, folder))
    return files or [_by_content(path, data, sidecars, site)]


def _by_content(path: str, data: bytes, sidecars: Mapping[str, bytes], site: Site) -> _File:
    fits, errors = [], []
    for source in site.settings.source:
        try:
            file = _File(part := PlannedFile(path, source, {}, sidecars=sidecars), parse(part, data))
            if any(sensors for _, sensors in _imus(file)) or _holds(file):
                fits.append(file)
        except InputError as error:
            errors.append(error)
    suffix = _unpacked(path).suffix.lower()
    fits = [file for file in fits if _unpacked(file.part.source.path.lower()).name.endswith(suffix)] or fits
    if len(fits) == 1:
        return fits[0]
    if not fits and len(errors) == len(site.settings.source):
        raise errors[0]
    which = f"the sources {' and '.join(file.part.source.name for file in fits)}" if fits else "no source"
    patterns = ", ".join(source.path for source in site.settings.source)
    raise UsageError(f"{path}: its content fits {which} of {site.file}. Name it by its source's pattern: {patterns}.")


def _holds(file: _File) -> set[str]:
    return {name_of(raw.stream) for raw in streams_in(file.sheet, Recipe(parts=(file.part,), first_device=""))}


def _imus(file: _File) -> list[tuple[ImuSpec, list[str]]]:
    """Each IMU entry of the file's source, with a label for each sensor that it finds."""
    specs, sheet = file.part.source.spelt_out().imu, file.sheet
    found = ((spec, find(sheet, spec.placement, (spec.acc_columns, spec.gyr), imus.QUANTITIES)) for spec in specs)
    return [(spec, [sensor.labels[0] for sensor in sensors]) for spec, sensors in found]


def _placed(files: Sequence[_File], placements: Sequence[str]) -> list[_File]:
    try:
        wanted = [
            names.choose(names.placement(each), (*names.PLACEMENTS, NOT_WORN), "placement") for each in placements
        ]
    except ValueError as error:
        raise UsageError(str(error)) from None
    entries = [_imus(file) for file in files]
    labels = [[label for _, its in entry for label in its] for entry in entries]
    if not any(labels):
        raise InputError(
            f"{files[0].part.path}: no IMU was found in it to place. See `kinelake inspect`, and if it has raw "
            "acceleration, name its columns in a site file.",
            "missing_signal",
        )
    if len(wanted) == 1 and max(map(len, labels)) == 1:
        wanted *= sum(map(len, labels))
    if len(wanted) != sum(map(len, labels)):
        held = "; ".join(
            f"{file.part.path}: {', '.join(its) or 'none'}" for file, its in zip(files, labels, strict=True)
        )
        raise UsageError(f"Give one placement for each IMU, or {NOT_WORN} to leave it out, in this order. {held}.")
    remaining = iter(wanted)
    placed = []
    for file, entry in zip(files, entries, strict=True):
        specs = [
            spec.model_copy(update={"placement": {label: next(remaining) for label in its}}) for spec, its in entry
        ]
        source = file.part.source.spelt_out().model_copy(update={"imu": tuple(specs)})
        placed.append(replace(file, part=file.part._replace(source=source)))
    return placed


def _trials(files: Sequence[_File]) -> Iterable[list[_File]]:
    """Files whose names say nothing are one trial if no two hold the same sensor, and one each if all do."""
    named: dict[object, list[_File]] = {}
    for file in files:
        if file.fields is not None:
            identity = frozenset((name, key(name, value.text)) for name, value in file.fields.items())
            named.setdefault(identity or file.part.path, []).append(file)
    rest = [file for file in files if file.fields is None]
    held = [_holds(file) for file in rest] if len(rest) > 1 else []
    shared = {bool(one & other) for one, other in combinations(held, 2)}
    if len(shared) > 1:
        listed = ", ".join(file.part.path for file in rest)
        raise UsageError(f"Nothing tells which of {listed} were recorded together. Give one trial's files at a time.")
    return [*named.values(), *([[file] for file in rest] if True in shared else filter(None, [rest]))]


def _tables(site: Site, folder: str | None) -> Planner | None:
    """The tables of trials, devices and overrides: from the files' `folder`, else from the site's if it is at hand."""
    settings = site.settings.model_copy(update={"subjects": None, "segments": None})
    if not (tables := list(filter(None, (settings.trials, settings.devices, settings.overrides)))):
        return None
    if folder and any((Location.of(folder) / table.file).exists() for table in tables):
        site = replace(site, root_override=folder)
    try:
        files = list_files(site)
    except KinelakeError:
        return None
    return Planner(replace(site, settings=settings), files)


def _plan(
    group: Sequence[_File], name: str, trial: int, body: Fields, site: Site | None, planner: Planner | None
) -> RecordingPlan:
    """`trial` counts from 1 in a file of many, and is 0 otherwise."""
    parts = tuple(file.part for file in group)
    first = site.settings.source[0] if site else parts[0].source
    name += f"_{trial}" if trial else ""
    said = group[0].fields or {}
    fields = {field: value for field, value in said.items() if "/" not in value.text}
    fields |= {"trial": Value(str(trial), parts[0].path)} if trial else {}
    recipe = Recipe(parts=parts, first_device=first.device or first.name)
    if site:
        settings = site.settings
        defaults = {field: value for field, value in settings.defaults.items() if field not in names.BODY_FIELDS}
        recipe = replace(
            recipe, tasks=settings.tasks, defaults=defaults, lab=settings.lab, synthetic=settings.synthetic
        )
    if planner and said:
        known = planner.identities.known(said, planner.identities.own_name(said), _unpacked(parts[0].path).stem)
        row = merged(planner.trials.matching(known), name)
        fields = layered(fields, {field: value for field, value in row.items() if field not in names.BODY_FIELDS})
        devices = corrections.devices(planner.devices.matching(known), name)
        recipe = replace(
            recipe, devices=devices, fixes=corrections.fixes(planner.overrides.matching(known, wholly=True), name)
        )
    return RecordingPlan(
        site=site.name if site else "",
        root=Location.of("."),
        recording=name,
        subject=fields["subject"].text if "subject" in fields else "",
        files=(),
        settings_digest="",
        recipe=replace(recipe, fields=layered(body, fields)),
    )

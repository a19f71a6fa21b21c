"""From a group of files and the site's tables to plans."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from kinelake.lake.base.digests import digest
from kinelake.lake.base.errors import InputError
from kinelake.lake.base.locations import FileInfo
from kinelake.lake.base.validation import Validated
from kinelake.lake.quality.codes import finding
from kinelake.lake.recording import Finding
from kinelake.lake.sites import corrections, names, patterns
from kinelake.lake.sites.discovery import grouping
from kinelake.lake.sites.discovery.grouping import FileGroup
from kinelake.lake.sites.discovery.identities import Identities
from kinelake.lake.sites.discovery.segments import Cutter, Segment, window_s
from kinelake.lake.sites.fields import Fields, Value, layered, task_for
from kinelake.lake.sites.plan import PlannedFile, Recipe, RecordingPlan
from kinelake.lake.sites.schema import SourceSpec
from kinelake.lake.sites.site import Site
from kinelake.lake.sites.tables import Known, SiteRow, load_table, merged


class Waiting(NamedTuple):
    """A recording that still lacks a file or a row."""

    recording: str
    finding: Finding


class Planner:
    """Holds a site's tables, and makes each group of files a plan, or says what it waits for."""

    def __init__(self, site: Site, files: Mapping[str, FileInfo]) -> None:
        self.site, self.settings, self.root, self.files = site, site.settings, site.root, files
        listing = {names.fold(path): path for path in files}
        tables = [
            load_table(site, name, listing) for name in ("subjects", "trials", "devices", "segments", "overrides")
        ]
        self.subjects, self.trials, self.devices, self.segments, self.overrides = tables
        self.cutter = Cutter(self.segments)
        self.table_files = {table.file for table in tables}
        self.identities = Identities(site, self.subjects, self.trials)
        self.tags = {source.name: patterns.PathPattern(source.path).fields for source in self.settings.source}
        # A source's pattern only selects files, so a wider one must not ingest the old files again.
        self.source_values = {
            source.name: _plain(source, exclude={"path", "optional"}) for source in self.settings.source
        }
        self.site_values = _plain(self.settings, include={"lab", "synthetic", "defaults"})

    def index_segments(self, groups: Sequence[FileGroup]) -> None:
        """Which file a segment's row is for depends on the other files that it fits."""
        for group in groups if self.segments.rows else ():
            with suppress(InputError):
                self.cutter.register(self.identities.uncut(group))

    def plans(self, group: FileGroup) -> list[RecordingPlan | Waiting]:
        """One for the group, or one for each of its segments."""
        cuts: list[Segment] = []
        try:
            if self.segments.rows:
                cuts = list(self.cutter.segments(self.identities.uncut(group), group.parts[0].path))
        except InputError as error:
            group = replace(group, problem=group.problem or error)
        return [self._plan_of(group, cut) for cut in cuts] or [self._plan_of(group, None)]

    def excludes(self, recording: str, subject: str) -> bool:
        """For a recording whose files have gone, so that only its ids are known."""
        name, person = (each.removeprefix(f"{self.site.name}-") for each in (recording, subject))
        rows = self.overrides.matching(self.identities.known({"subject": Value(person, "")}, name), wholly=True)
        with suppress(InputError):
            return corrections.exclusion(rows) is not None
        return False

    def _plan_of(self, group: FileGroup, cut: Segment | None) -> RecordingPlan | Waiting:
        try:
            fields = self.identities.fields(group, cut)
        except InputError as error:
            group, fields = replace(group, problem=group.problem or error), group.fields
        name = grouping.trial_name(self.identities.template, group.fields, fields)
        if cut:
            return self._plan(group, layered(cut.cells, fields), (f"{name}_{cut.suffix}", name))
        if self.settings.segments and "task" not in fields and not group.problem:
            return self._waiting(name, fields, group.parts, f"a row in {self.segments.file}")
        return self._plan(group, fields, (name,))

    def _plan(self, group: FileGroup, fields: Fields, spellings: tuple[str, ...]) -> RecordingPlan | Waiting:
        recording = f"{self.site.name}-{spellings[0]}"
        known = self.identities.known(fields, self.identities.own_name(group.fields), *spellings)
        overrides = self.overrides.matching(known, wholly=True)
        first = self.settings.source[0]
        recipe = Recipe(parts=tuple(group.parts), first_device=first.device or first.name)
        excluded = None
        try:
            excluded = corrections.exclusion(overrides)
            if group.problem:
                raise group.problem
            recipe = self._recipe(recipe, fields, known, overrides, recording)
            if not excluded and (missing := self._missing(recipe)):
                return self._waiting(spellings[0], fields, group.parts, " and ".join(missing))
            _check_copies(recipe.parts, recording)
        except InputError as error:
            recipe = replace(recipe, problem=(str(error), error.code))
        subject = self.identities.subject(fields["subject"].text if "subject" in fields else "unknown")
        return RecordingPlan(
            site=self.site.name,
            root=self.root,
            recording=recording,
            subject=subject,
            files=tuple(self.files[path] for path in dict.fromkeys(part.path for part in recipe.parts)),
            settings_digest=self._digest(recipe, subject, excluded),
            others=tuple(other for other in self._others(fields, recipe) if other != subject),
            excluded=excluded,
            recipe=recipe,
        )

    def _recipe(
        self, bare: Recipe, fields: Fields, known: Known, overrides: Sequence[SiteRow], recording: str
    ) -> Recipe:
        subject = fields["subject"].text
        rows = self.subjects.matching({field: known[field] for field in ("subject", "visit") if field in known})
        person = {field: value for field, value in merged(rows, subject).items() if field not in names.KEYS}
        devices = corrections.devices(self.devices.matching(known), recording)
        unworn = {serial for serial, device in devices.items() if device.placement == corrections.NOT_WORN}
        worn = tuple(part for part in bare.parts if _serial(part) not in unworn)
        tasks = self.settings.tasks
        if "task" in fields:  # Only its own entry, so that adding a task leaves the other recordings as they are.
            entry = task_for(fields["task"].text, tasks)
            tasks = {fields["task"].text: entry[1].model_copy(update={"task": entry[0]})} if entry else {}
        cut = self.settings.segments and fields.keys() & {"start_s", "end_s"}
        return replace(
            bare,
            parts=worn or bare.parts,
            fields=layered(fields, person),
            personal=tuple(sorted(person.keys() - fields.keys())),
            defaults=self.settings.defaults,
            tasks=tasks,
            devices=devices,
            window_s=window_s(fields, recording, self.segments.file) if cut else None,
            fixes=corrections.fixes(overrides, recording),
            lab=self.settings.lab,
            synthetic=self.settings.synthetic,
            no_mass=self._no_mass(subject, listed=bool(rows)),
        )

    def _others(self, fields: Fields, recipe: Recipe) -> tuple[str, ...]:
        if "subject" not in fields:
            return self.identities.named_in(*(part.path for part in recipe.parts))
        alike = self._but_for_zeros(fields["subject"].text) if not recipe.personal else None
        return (self.identities.subject(alike),) if alike else ()

    def _but_for_zeros(self, subject: str) -> str | None:
        others = (other for other in self.identities.spellings.values() if other != subject)
        return next((other for other in others if other.lstrip("0") == subject.lstrip("0")), None)

    def _no_mass(self, subject: str, *, listed: bool) -> str:
        table = self.subjects.file
        if not table:
            return f"Nothing gives the mass of {subject}. Add a [subjects] table, or mass_kg under [defaults]."
        if listed:
            return f"{table}: no mass for {subject}. Fill it in, in a column mass_kg or one that `columns` names."
        alike = self._but_for_zeros(subject)
        hint = f' It has "{alike}": leading zeros count, and spreadsheets drop them.' if alike else ""
        when = " at this visit" if "visit" in self.subjects.fields.values() else ""
        return f"{table}: no row for subject {subject}{when}.{hint} Add the row."

    def _missing(self, recipe: Recipe) -> list[str]:
        required = [source for source in self.settings.source if not source.optional]
        missing = []
        for source in required:
            present = [part for part in recipe.parts if part.source is source]
            if not present:
                missing.append(f"a file like {source.path}")
                continue
            for tag in {"sensor", "serial"}.intersection(self.tags[source.name]):
                there = {corrections.serial_key(part.tags[tag]) for part in present}
                wanted = (name for name in _sensor_names(source) if corrections.serial_key(name) not in there)
                missing += [f"the file of sensor {name}" for name in wanted]
        by_serial = [source for source in self.settings.source if "serial" in self.tags[source.name]]
        if by_serial and not any(source.optional for source in by_serial):
            there = {_serial(part) or "" for part in recipe.parts}
            for serial, device in recipe.devices.items():
                if device.placement != corrections.NOT_WORN and serial not in there:
                    missing.append(f"the file of the {device.placement} sensor (serial …{serial.upper()})")
        return missing

    def _waiting(self, name: str, fields: Fields, parts: Sequence[PlannedFile], missing: str) -> Waiting:
        message = f"{parts[0].path}: the recording waits for {missing}."
        subjects = self.people(fields, parts[0].path)
        waits = finding("waiting", message, source_file=parts[0].path, subjects=subjects)
        return Waiting(f"{self.site.name}-{name}", waits)

    def people(self, fields: Fields, text: str) -> tuple[str, ...]:
        """The subject that the fields give, or else those whom `text` names."""
        if "subject" in fields:
            return (self.identities.subject(fields["subject"].text),)
        return self.identities.named_in(text)

    def _digest(self, recipe: Recipe, subject: str, excluded: str | None) -> str:
        """Of plain values, without those left at their defaults, so that neither new names nor new keys change it."""
        return digest(
            [(part.path, self.source_values[part.source.name], dict(part.tags), part.listed) for part in recipe.parts],
            [hashlib.sha256(data).hexdigest() for part in recipe.parts for data in part.sidecars.values()],
            {field: value.text for field, value in recipe.fields.items()},
            [(label, _plain(task)) for label, task in recipe.tasks.items()],
            {serial: _given(device._asdict()) for serial, device in recipe.devices.items()},
            _given(vars(recipe.fixes)),
            (self.site_values, recipe.first_device, recipe.personal, recipe.problem, subject, excluded),
        )


def _plain(section: Validated, **which: Any) -> dict[str, Any]:
    return section.model_dump(mode="json", exclude_defaults=True, **which)


def _given(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value}


def _serial(part: PlannedFile) -> str | None:
    return corrections.serial_key(part.tags["serial"]) if "serial" in part.tags else None


def _sensor_names(source: SourceSpec) -> list[str]:
    places = [*(spec.placement for spec in source.imu), *(spec.side for spec in source.insole + source.plate)]
    return list(dict.fromkeys(name for each in places if isinstance(each, dict) for name in each))


def _check_copies(parts: Sequence[PlannedFile], recording: str) -> None:
    """Files of one name in two folders are two trials, unless the folders name their sensors."""
    seen: dict[tuple[str, ...], str] = {}
    for part in parts:
        name = names.fold(part.path.rpartition("/")[2]).removesuffix(".gz")
        mark = (part.source.name, name, *map(names.fold, part.tags.values()))
        if seen.setdefault(mark, part.path) != part.path:
            raise InputError(clash(recording, seen[mark], part.path), "duplicate_recording")


def clash(recording: str, first: str, second: str) -> str:
    return (
        f"{first} and {second} are two trials with one id, {recording}. Rename one, or put what tells them apart in "
        "the source's path as {visit} or {trial}."
    )

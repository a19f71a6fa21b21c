"""A site's folder set against the ledger: what is new, what is as it was, and what has gone. No file is read."""

import re
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from posixpath import splitext

from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.locations import FileInfo
from kinelake.lake.quality.codes import finding
from kinelake.lake.recording import Finding
from kinelake.lake.sites.discovery.discover import Discovery, Earlier, discover, list_files
from kinelake.lake.sites.names import fold
from kinelake.lake.sites.plan import RecordingPlan
from kinelake.lake.sites.schema import TableSpec
from kinelake.lake.sites.site import Site
from kinelake.lake.store.publishing import Publication
from kinelake.lake.store.root import State
from kinelake.pipelines.ingest.task import FORGOTTEN, stamp


@dataclass
class Changes:
    site: str
    unmatched: tuple[str, ...]
    to_read: list[RecordingPlan] = field(default_factory=list)
    unchanged: list[RecordingPlan] = field(default_factory=list)
    gone: dict[str, Finding] = field(default_factory=dict)
    """By recording: those in the lake that have lost a source. They stay."""
    remains: dict[str, RecordingPlan] = field(default_factory=dict)
    """Of those, the ones whose other files would still make a recording."""
    dropped: list[Publication] = field(default_factory=list)
    """What the site file no longer yields, though its files are there, and what has gone and is excluded."""
    held: list[tuple[str | None, Finding]] = field(default_factory=list)
    """Why a recording waits, and remarks on the site as a whole."""
    same_person: Mapping[str, str] = field(default_factory=dict)
    """The ids that the site file points at others."""


def changes(site: Site, ledger: Mapping[str, Publication], state: State, settle_s: float = 0) -> Changes:
    """A file that changed in the last `settle_s` is taken to be still being copied."""
    own = {key: entry for key, entry in ledger.items() if entry.site == site.name}

    def is_unchanged(plan: RecordingPlan) -> bool:
        return plan.recording in own and own[plan.recording].stamp == stamp(plan)

    settled_ns = time.time_ns() - int(settle_s * 1e9)
    same_person = {old: new for old, new in _same_person(site) if not state.has_forgotten(old, new)}
    # A table that is half there would make sound recordings look wrong, or look as if they had gone.
    fresh_tables = [file.path for file in _tables(site) if file.modified_ns > settled_ns] if settle_s else []

    def still_copying(path: str, *subjects: str) -> Finding:
        message = f"{path} changed in the last {settle_s:g} s, so it waits for the next ingest."
        return finding("still_copying", message, source_file=path, subjects=subjects)

    recordings = {path: key for key, entry in own.items() for path in entry.sources}
    earlier = Earlier(recordings, is_unchanged, {key: str(entry.subject) for key, entry in own.items()})
    try:
        discovery = discover(site, earlier)
    except UsageError:
        if fresh_tables:
            return Changes(site.name, (), held=[(None, still_copying(fresh_tables[0]))], same_person=same_person)
        if not own or list_files(site):
            raise
        discovery = Discovery((), (), ())  # All has been archived, and the tables with it.
    if not discovery.plans and not discovery.waiting and not fresh_tables:
        _check_nothing_is_missed(site, discovery.unmatched, recordings)
    found = Changes(site.name, discovery.unmatched, same_person=same_person)
    remarks = (*discovery.findings, *_misspelt_same_persons(site, ledger), *_absentees(site, discovery, own))
    for recording, each in (*discovery.waiting, *((None, each) for each in remarks)):
        # Where nothing says whose it is, any of its words may be a forgotten person's id.
        if not state.has_forgotten(
            *(each.subjects or (f"{site.name}-{w}" for w in re.findall(r"[^\W_]+", each.message)))
        ):
            found.held.append((recording, each))
        elif recording:
            found.held.append((None, FORGOTTEN))
    plans = [plan for plan in discovery.plans if not _is_forgotten(plan, state)]
    found.held += [(None, FORGOTTEN)] * (len(discovery.plans) - len(plans))
    for plan in plans:
        entry = ledger.get(plan.recording)
        if entry and entry.site != site.name and entry.status == "done":
            raise UsageError(f"{site.file}: {plan.recording} is also a recording of {entry.site}. Rename one site.")
        if is_unchanged(plan):
            found.unchanged.append(plan)
        elif entry and _has_only_lost_files(plan, entry) and (gone := _gone(site, entry)):
            found.gone[plan.recording], found.remains[plan.recording] = gone, plan
        elif fresh := [file.path for file in plan.files if settle_s and file.modified_ns > settled_ns] + fresh_tables:
            found.held.append((plan.recording, still_copying(fresh[0], plan.subject)))
        else:
            found.to_read.append(plan)
    for key in sorted(own.keys() - {plan.recording for plan in plans}):
        if own[key].status == "done" and key not in discovery.excluded and (gone := _gone(site, own[key])):
            found.gone[key] = gone
        elif own[key].fingerprint and fresh_tables:
            found.held.append((key, still_copying(fresh_tables[0], *filter(None, [own[key].subject]))))
        elif own[key].fingerprint:
            found.dropped.append(own[key])
    return found


def _is_forgotten(plan: RecordingPlan, state: State) -> bool:
    """Files that the site now gives to nobody still bear the person's id, which their rejection would repeat."""
    return state.has_forgotten(plan.subject, *(plan.others if plan.subject == f"{plan.site}-unknown" else ()))


def _tables(site: Site) -> list[FileInfo]:
    named = {fold(spec.file) for _, spec in site.settings if isinstance(spec, TableSpec)}
    return [file for path, file in list_files(site).items() if fold(path) in named]


def _same_person(site: Site) -> Iterator[tuple[str, str]]:
    for former, same in site.settings.same_person.items():
        yield f"{site.name}-{former}", f"{site.name}-{same}" if isinstance(same, str) else f"{same.site}-{same.subject}"


def _check_nothing_is_missed(site: Site, unmatched: Sequence[str], known: Collection[str]) -> None:
    """Archiving may leave notes behind. Files of the recordings' own types mean that a pattern is wrong."""
    endings = {splitext(path)[1] for path in known}
    if missed := [path for path in unmatched if not known or splitext(path)[1] in endings]:
        raise UsageError(
            f"{site.file}: no pattern fits any of the {len(unmatched)} files in {site.root}, such as {missed[0]}. "
            "Check `root` and each source's `path`, and that the folder is mounted."
        )


def _misspelt_same_persons(site: Site, ledger: Mapping[str, Publication]) -> Iterator[Finding]:
    """A misspelt id under [same_person] leaves one person as two, whom a split may then separate."""
    elsewhere = [same for same in site.settings.same_person.values() if not isinstance(same, str)]
    sites = {same.site for same in elsewhere}
    subjects = {name: {entry.subject for entry in ledger.values() if entry.site == name} for name in sites}
    for same in elsewhere:
        if subjects[same.site] and (subject := f"{same.site}-{same.subject}") not in subjects[same.site]:
            message = f"same_person: {same.site} has no subject {subject}. Spell it as the view `subjects` does."
            yield finding("unused_row", message, subjects=[subject])


def _absentees(site: Site, discovery: Discovery, own: Mapping[str, Publication]) -> Iterator[Finding]:
    """Without this the lake would not know of them, and could not say that all their trials are missing."""
    seen = {plan.subject for plan in discovery.plans} | {e.subject for e in own.values() if e.status == "done"}
    seen.update(subject for each in discovery.waiting for subject in each.finding.subjects)
    for subject in sorted(discovery.enrolled - seen) if site.settings.protocol else ():
        yield finding("nothing_received", f"No file of {subject} has arrived.", subjects=[subject])


def _has_only_lost_files(plan: RecordingPlan, entry: Publication) -> bool:
    return entry.status == "done" and not plan.excluded and {file.path for file in plan.files} < entry.sources.keys()


def _gone(site: Site, entry: Publication) -> Finding | None:
    for path in entry.sources:
        if not (site.root / path).exists():
            message = f"{path} is no longer in the site's folder. {entry.key} stays as it was, and takes no correction."
            return finding("source_gone", message, source_file=path, subjects=filter(None, [entry.subject]))
    return None

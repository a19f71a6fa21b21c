"""A site's folder set against the ledger: what is new, what is as it was, and what has gone. No file is read."""

import re
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from kinelake.lake.base.errors import UsageError
from kinelake.lake.quality.codes import finding
from kinelake.lake.recording import Finding
from kinelake.lake.sites.discovery.discover import Earlier, discover
from kinelake.lake.sites.plan import RecordingPlan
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
    whose: Mapping[Finding, str] = field(default_factory=dict)
    """The subjects of those findings, where known."""


def changes(site: Site, ledger: Mapping[str, Publication], state: State, settle_s: float = 0) -> Changes:
    """A file that changed in the last `settle_s` is taken to be still being copied."""
    own = {key: entry for key, entry in ledger.items() if entry.site == site.name}

    def is_unchanged(plan: RecordingPlan) -> bool:
        return plan.recording in own and own[plan.recording].stamp == stamp(plan)

    recordings = {path: key for key, entry in own.items() for path in entry.sources}
    surveyed = discover(
        site, Earlier(recordings, is_unchanged, {key: str(entry.subject) for key, entry in own.items()})
    )
    if not surveyed.plans and not surveyed.waiting:
        example = f", such as {surveyed.unmatched[0]}" if surveyed.unmatched else ""
        if example or own:
            raise UsageError(
                f"{site.file}: no pattern fits any of the {len(surveyed.unmatched)} files in {site.root}{example}. "
                "Check `root` and each source's `path`, and that the folder is mounted."
            )
    strangers = dict(_strangers(site, ledger))
    found = Changes(site.name, surveyed.unmatched, whose={**surveyed.whose, **strangers})
    for recording, each in (*surveyed.waiting, *((None, each) for each in (*surveyed.findings, *strangers))):
        # Where nothing says whose it is, any of its words may be a forgotten person's id.
        words = [f"{site.name}-{word}" for word in re.findall(r"[^\W_]+", each.message)]
        if not state.has_forgotten(*([found.whose[each]] if each in found.whose else words)):
            found.held.append((recording, each))
        elif recording:
            found.held.append((None, FORGOTTEN))
    plans = [plan for plan in surveyed.plans if not state.has_forgotten(plan.subject)]
    found.held += [(None, FORGOTTEN)] * (len(surveyed.plans) - len(plans))
    settled_ns = time.time_ns() - int(settle_s * 1e9)
    for plan in plans:
        entry = ledger.get(plan.recording)
        if entry and entry.site != site.name and entry.status == "done":
            raise UsageError(f"{site.file}: {plan.recording} is also a recording of {entry.site}. Rename one site.")
        if is_unchanged(plan):
            found.unchanged.append(plan)
        elif entry and _has_only_lost_files(plan, entry) and (gone := _gone(site, entry)):
            found.gone[plan.recording], found.remains[plan.recording] = gone, plan
        elif fresh := [file.path for file in plan.files if settle_s and file.modified_ns > settled_ns]:
            message = f"{fresh[0]} changed in the last {settle_s:g} s, so it waits for the next ingest."
            found.held.append((plan.recording, finding("still_copying", message, source_file=fresh[0])))
        else:
            found.to_read.append(plan)
    for key in sorted(own.keys() - {plan.recording for plan in plans}):
        if own[key].status == "done" and key not in surveyed.excluded and (gone := _gone(site, own[key])):
            found.gone[key] = gone
        elif own[key].fingerprint:
            found.dropped.append(own[key])
    return found


def _strangers(site: Site, ledger: Mapping[str, Publication]) -> Iterator[tuple[Finding, str]]:
    """A misspelt id under [same_person] leaves one person as two, whom a split may then separate."""
    elsewhere = [same for same in site.settings.same_person.values() if not isinstance(same, str)]
    sites = {same.site for same in elsewhere}
    subjects = {name: {entry.subject for entry in ledger.values() if entry.site == name} for name in sites}
    for same in elsewhere:
        if subjects[same.site] and (subject := f"{same.site}-{same.subject}") not in subjects[same.site]:
            message = f"same_person: {same.site} has no subject {subject}. Spell it as the view `subjects` does."
            yield finding("unused_row", message), subject


def _has_only_lost_files(plan: RecordingPlan, entry: Publication) -> bool:
    return entry.status == "done" and not plan.excluded and {file.path for file in plan.files} < entry.sources.keys()


def _gone(site: Site, entry: Publication) -> Finding | None:
    for path in entry.sources:
        if not (site.root / path).exists():
            message = f"{path} is no longer in the site's folder. {entry.key} stays as it was, and takes no correction."
            return finding("source_gone", message, source_file=path)
    return None

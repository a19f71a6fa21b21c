"""Finding a site's recordings from its file names and tables. Only grouping by overlap opens a file of samples."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from kinelake.lake.base.digests import digest
from kinelake.lake.base.errors import KinelakeError, UsageError
from kinelake.lake.base.locations import FileInfo
from kinelake.lake.formats import sidecars
from kinelake.lake.quality.codes import finding
from kinelake.lake.recording import Finding
from kinelake.lake.sites import names
from kinelake.lake.sites.discovery import grouping
from kinelake.lake.sites.discovery.planner import Planner, Waiting, clash
from kinelake.lake.sites.fields import Fields
from kinelake.lake.sites.plan import RecordingPlan
from kinelake.lake.sites.site import Site
from kinelake.lake.sites.tables import CORRECTIONS, SiteTable

__all__ = ["Discovery", "Earlier", "RecordingPlan", "Waiting", "discover"]


@dataclass(frozen=True)
class Discovery:
    plans: tuple[RecordingPlan, ...]
    waiting: tuple[Waiting, ...]
    """Recordings that still lack a file."""
    unmatched: tuple[str, ...]
    """Files that no pattern fits."""
    findings: tuple[Finding, ...] = ()
    """About the site as a whole: rows of its tables that apply to nothing."""
    excluded: frozenset[str] = frozenset()
    """Those of the earlier recordings that have no plan now, and that an override excludes."""
    enrolled: frozenset[str] = frozenset()
    """The people whom the subjects table lists, by their ids in the lake."""


class Earlier(NamedTuple):
    """What the last ingest found, which spares `group_by = "overlap"` from reading the same files again."""

    recordings: Mapping[str, str]
    """By a file's path, the id of its recording."""
    unchanged: Callable[[RecordingPlan], bool]
    subjects: Mapping[str, str] = {}
    """By a recording's id."""


def discover(site: Site, earlier: Earlier | None = None) -> Discovery:
    """A fault of one recording does not stop discovery: `capture` raises it for that plan."""
    files = list_files(site)
    planner = Planner(site, files)
    describing = planner.table_files.union(*map(sidecars, files))
    data = [file for path, file in files.items() if path not in describing]
    groups, unmatched = grouping.by_path(site.settings.source, data, planner.trials)
    groups = [grouping.with_sidecars(group, files, planner.root) for group in groups]
    planner.index_segments(groups)
    results = sorted((each for group in groups for each in _plans(group, planner, earlier)), key=lambda x: x.recording)
    subjects = earlier.subjects if earlier else {}
    planless = subjects.keys() - {each.recording for each in results if isinstance(each, RecordingPlan)}
    excluded = frozenset(recording for recording in planless if planner.excludes(recording, subjects[recording]))
    return Discovery(
        plans=_without_clashes([each for each in results if isinstance(each, RecordingPlan)]),
        waiting=tuple(each for each in results if isinstance(each, Waiting)),
        unmatched=tuple(path for path in unmatched if not path.endswith(".toml")),
        findings=tuple(_unused(planner)),
        excluded=excluded,
        enrolled=frozenset(map(planner.identities.subject, planner.identities.spellings.values())),
    )


def _plans(group: grouping.FileGroup, planner: Planner, earlier: Earlier | None) -> Iterable[RecordingPlan | Waiting]:
    if planner.settings.group_by == "path":
        return planner.plans(group)
    if earlier:
        plans = [plan for each in grouping.as_before(group, earlier.recordings) for plan in planner.plans(each)]
        if plans and all(isinstance(plan, RecordingPlan) and earlier.unchanged(plan) for plan in plans):
            return plans
    return [plan for each in grouping.by_overlap(group, planner.root) for plan in planner.plans(each)]


def list_files(site: Site) -> dict[str, FileInfo]:
    root = site.root
    try:
        return {file.path: file for file in sorted(root.files()) if not grouping.is_litter(file.path)}
    except KinelakeError:  # An object store's, which says more.
        raise
    except OSError as error:
        cause = f"{error.strerror}: {error.filename}" if error.strerror else "it does not exist, or cannot be reached"
        # A folder in the site file may be unmounted for now; one that was just typed is more likely misspelt.
        raise (UsageError if site.root_override else KinelakeError)(
            f"{site.file}: the site's folder {root} cannot be listed ({cause}). Mount it, or correct `root`."
        ) from None


def _without_clashes(plans: Sequence[RecordingPlan]) -> tuple[RecordingPlan, ...]:
    by_id = defaultdict(list)
    for plan in plans:
        by_id[names.fold(plan.recording)].append(plan)
    return tuple(same[0] if len(same) == 1 else _rejected(same) for same in by_id.values())


def _rejected(same: Sequence[RecordingPlan]) -> RecordingPlan:
    message = clash(same[0].recording, same[0].files[0].path, same[1].files[0].path)
    recipe = replace(same[0].recipe, problem=(message, "duplicate_recording"))
    others = (same[1].subject,) if same[1].subject != same[0].subject else ()
    return replace(same[0], recipe=recipe, others=others, excluded=None, settings_digest=digest(message))


def _unused(planner: Planner) -> Iterator[Finding]:
    def about(table: SiteTable, row: Fields, cause: str) -> Finding:
        keys = ", ".join(f"{key} {row[key].text}" for key in ("serial", *names.KEYS) if key in row)
        subjects = planner.people(row, row["recording"].text if "recording" in row else "")
        message = f"{table.file}: the row for {keys} {cause}"
        return finding("unused_row", message, source_file=table.file, subjects=subjects)

    unmatched = planner.overrides.unused()
    for row in planner.overrides.rows:
        if row in unmatched:
            yield about(planner.overrides, row, "applies to no recording. Check its spelling.")
        elif not row.keys() & CORRECTIONS:
            yield about(planner.overrides, row, f"changes nothing. Fill in one of {', '.join(sorted(CORRECTIONS))}.")
    for table in (planner.subjects, planner.trials, planner.devices):
        for row in table.unused_exceptions():
            yield about(table, row, "applies to no recording. If it is misspelt, a general row was taken instead.")

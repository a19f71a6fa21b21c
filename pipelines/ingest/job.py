"""Ingest: new and changed recordings into the lake, while a bad one costs only itself."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.base.wording import counted
from kinelake.lake.sites.plan import RecordingPlan
from kinelake.lake.sites.site import Site
from kinelake.lake.store.people import new_links
from kinelake.lake.store.publishing import Publication, Writer, current
from kinelake.lake.store.root import MARKER, State, require
from kinelake.lake.store.schema import Row
from kinelake.lake.store.snapshot import Snapshot
from kinelake.pipelines.engines import dask_engine
from kinelake.pipelines.engines.processes import worker_count
from kinelake.pipelines.ingest.intake import Intake
from kinelake.pipelines.ingest.protocols import new_protocols
from kinelake.pipelines.ingest.site_changes import Changes, changes
from kinelake.pipelines.ingest.task import NOTHING_USABLE, IngestTask, Postponed, crashed, ingest_recording
from kinelake.pipelines.progress import progress

# Below this, starting Dask would take longer than the work.
_TRIVIAL_RECORDINGS = 4
_TRIVIAL_BYTES = 8 << 20
_REASONS_SHOWN = 10


@dataclass(frozen=True)
class Ingested:
    """How one site stands after an ingest. The numbers count recordings, but for `warnings`, which counts findings."""

    site: str
    added: int
    replaced: int
    unchanged: int
    withdrawn: int
    rejected: tuple[str, ...]
    """A message for each recording that is not in the lake for a fault, found now or earlier."""
    warnings: int
    waiting: int
    unmatched: tuple[str, ...]
    """Files that no pattern fits."""
    unusable: tuple[str, ...] = ()
    """A message for each recording that is stored but yields nothing usable, and so joins no cohort."""
    held: str | None = None
    """Why a scheduled ingest changed nothing, and the site waits for a person."""

    def __str__(self) -> str:
        counts = {"replaced": self.replaced, "unchanged": self.unchanged, "withdrawn": self.withdrawn}
        counts |= {"rejected": len(self.rejected), "with nothing usable": len(self.unusable), "waiting": self.waiting}
        parts = [f"{self.added:,} added", *(f"{count:,} {word}" for word, count in counts.items() if count)]
        parts += [counted(self.warnings, "warning")] if self.warnings else []
        parts += [f"{counted(len(self.unmatched), 'file')} matched no pattern"] if self.unmatched else []
        parts += ["waits for a person"] if self.held else []
        return f"{self.site}: {', '.join(parts)}"

    def account(self) -> str:
        """The summary, and the first reasons why recordings are rejected or of no use.

        Returns:
            Lines of text, which may name people and their files.
        """
        reasons = [*(f"Rejected {each}" for each in self.rejected), *(f"Not usable: {each}" for each in self.unusable)]
        more = len(reasons) - _REASONS_SHOWN
        rest = [f"The view `quality` has these and {more:,} more."] if more > 0 else []
        return "\n  ".join([str(self), *filter(None, [self.held]), *reasons[:_REASONS_SHOWN], *rest])


def ingest(
    root: Location,
    sites: Sequence[Site],
    *,
    dask_address: str | None = None,
    settle_s: float = 0,
    unattended: bool = False,
) -> list[Ingested]:
    """Bring in what is new or changed.

    Args:
        settle_s: A file or table that changed more recently than this is taken to be still being copied.
        unattended: A site that would lose many of its recordings is left as it is, until a person ingests it.
    """
    state, found = _state(root), preview(root, sites, settle_s)
    with Writer(root) as writer:
        if writer.state.sweep != state.sweep or writer.state.forgotten != state.forgotten:  # Upkeep has run since.
            found = preview(root, sites, settle_s)
        snapshot = Snapshot(root)
        writer.publish(new_protocols(snapshot, sites))
        intake = Intake(writer, snapshot, found, unattended=unattended)
        plans = [plan for site in found for plan in site.to_read]
        with progress("Ingesting", len(plans)) as advance:
            tasks = _tasks(snapshot, plans, intake.ledger, writer.state)
            for result, plan in zip(_results(tasks, plans, dask_address), plans, strict=True):
                intake.take(plan, result)
                advance()
        for plan in intake.to_read_again:
            intake.take(plan, ingest_recording(IngestTask(root, plan, None, writer.state)))
        intake.finish(snapshot := _fresh(snapshot))
        if any(site.same_person or intake.actions(site.site) for site in found):
            stated = {site.site: site.same_person for site in found}
            writer.publish(new_links(snapshot := _fresh(snapshot), stated, intake.vacated()))
    snapshot = _fresh(snapshot)
    return [_summary(snapshot, site, intake.actions(site.site)) for site in found]


def preview(root: Location, sites: Sequence[Site], settle_s: float = 0) -> list[Changes]:
    if twice := [name for name, count in Counter(site.name for site in sites).items() if count > 1]:
        raise UsageError(f"Two site files are called {twice[0]}. A site takes its file's name, so rename one.")
    ledger = current(Snapshot(root), "recording") if (root / MARKER).exists() else {}
    return [changes(site, ledger, _state(root), settle_s) for site in sites]


def _fresh(snapshot: Snapshot) -> Snapshot:
    return snapshot if snapshot.is_current() else Snapshot(snapshot.root)


def _state(root: Location) -> State:
    return require(root) if (root / MARKER).exists() else State()


def _tasks(
    snapshot: Snapshot, plans: Sequence[RecordingPlan], ledger: Mapping[str, Publication], state: State
) -> Iterator[IngestTask]:
    from kinelake.lake.store.sameness import contents

    entries = [ledger.get(plan.recording) for plan in plans]
    stored = contents(snapshot, [entry.revision for entry in entries if entry and entry.status == "done"])
    for plan, entry in zip(plans, entries, strict=True):
        yield IngestTask(snapshot.root, plan, entry, state, next(stored) if entry and entry.status == "done" else None)


def _results(
    tasks: Iterator[IngestTask], plans: Sequence[RecordingPlan], address: str | None
) -> Iterator[Publication | Postponed]:
    if not plans:
        return iter(())
    size = sum(file.size for plan in plans for file in plan.files)
    if len(plans) <= _TRIVIAL_RECORDINGS and size <= _TRIVIAL_BYTES and worker_count() > 1:
        return map(ingest_recording, tasks)
    return dask_engine.in_order(ingest_recording, tasks, address, crashed, count=len(plans))


def _summary(snapshot: Snapshot, site: Changes, actions: Mapping[str, str]) -> Ingested:
    query = "FROM published.quality WHERE site = ? AND severity <> 'info' ORDER BY recording, finding"
    findings = snapshot.rows(query, [site.site])
    errors = {row["recording"]: _with_its_file(row) for row in findings if row["severity"] == "error"}
    stored = snapshot.rows("SELECT key FROM published.ledger WHERE kind = 'recording' AND status = 'done'")
    planned = {plan.recording for plan in (*site.unchanged, *site.to_read)} - {key for key, _ in site.held}
    counts = Counter(actions.values())
    return Ingested(
        site=site.site,
        added=counts["added"],
        replaced=counts["replaced"],
        unchanged=len((planned & {row["key"] for row in stored}) - actions.keys()),
        withdrawn=counts["withdrawn"],
        rejected=tuple(errors.values()),
        warnings=sum(row["severity"] == "warning" for row in findings),
        waiting=sum(each.code in ("waiting", "still_copying") for _, each in site.held),
        unmatched=site.unmatched,
        unusable=tuple(_with_its_file(row) for row in findings if row["code"] == NOTHING_USABLE),
        held=next((each.message for _, each in site.held if each.code == "awaiting_review"), None),
    )


def _with_its_file(finding: Row) -> str:
    file, message = finding["source_file"], str(finding["message"])
    return message if file is None or file in message else f"{file}: {message}"

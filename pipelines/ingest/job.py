"""Ingest: new and changed recordings into the lake, while a bad one costs only itself."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from kinelake.lake.base.digests import digest
from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.base.wording import counted
from kinelake.lake.quality.codes import finding
from kinelake.lake.sites.plan import RecordingPlan
from kinelake.lake.sites.site import Site
from kinelake.lake.store.publishing import Publication, Writer, current, finding_rows, new_revision
from kinelake.lake.store.root import MARKER, State, require
from kinelake.lake.store.snapshot import Snapshot
from kinelake.pipelines.engines import dask_engine
from kinelake.pipelines.ingest.site_changes import Changes, changes
from kinelake.pipelines.ingest.task import FORGOTTEN, IngestTask, Postponed, crashed, ingest_recording, rejected
from kinelake.pipelines.progress import progress

# A commit costs the same for one recording as for hundreds; a crash costs what has not been committed.
_COMMIT_EVERY_S = 10
_COMMIT_EVERY_RECORDINGS = 500
# Below this, starting Dask would take longer than the work.
_TRIVIAL_RECORDINGS = 4
_TRIVIAL_BYTES = 8 << 20
_REASONS_SHOWN = 10


@dataclass(frozen=True)
class Ingested:
    """How one site stands after an ingest."""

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

    def __str__(self) -> str:
        counts = {"replaced": self.replaced, "unchanged": self.unchanged, "withdrawn": self.withdrawn}
        counts |= {"rejected": len(self.rejected), "waiting": self.waiting}
        parts = [f"{self.added:,} added", *(f"{count:,} {word}" for word, count in counts.items() if count)]
        parts += [counted(self.warnings, "warning")] if self.warnings else []
        parts += [f"{counted(len(self.unmatched), 'file')} matched no pattern"] if self.unmatched else []
        return f"{self.site}: {', '.join(parts)}"

    def account(self) -> str:
        """The summary, and the first reasons for rejections."""
        lines = [str(self), *(f"  Rejected {message}" for message in self.rejected[:_REASONS_SHOWN])]
        more = len(self.rejected) - _REASONS_SHOWN
        return "\n".join([*lines, f"  The view `quality` has these and {more:,} more."] if more > 0 else lines)


def ingest(
    root: Location, sites: Sequence[Site], *, dask_address: str | None = None, settle_s: float = 0
) -> list[Ingested]:
    state, found = _state(root), preview(root, sites, settle_s)
    with Writer(root) as writer:
        if writer.state != state:  # Upkeep has run since, and may have forgotten somebody.
            found = preview(root, sites, settle_s)
        snapshot = Snapshot(root)
        ledger = current(snapshot, "recording")
        plans = [plan for site in found for plan in site.to_read]
        intake = _Intake(writer, ledger, {site.site: site for site in found})
        orders = [IngestTask(root, plan, ledger.get(plan.recording), writer.state) for plan in plans]
        with progress("Ingesting", len(orders)) as advance:
            for result, plan in zip(_results(orders, dask_address), plans, strict=True):
                intake.take(plan, result)
                advance()
        for plan in intake.bereft:
            intake.take_again(plan, ingest_recording(IngestTask(root, plan, None, writer.state)))
        intake.finish(current(_fresh(snapshot), "site"))
    snapshot = _fresh(snapshot)
    return [_summary(snapshot, site, intake.counts) for site in found]


def preview(root: Location, sites: Sequence[Site], settle_s: float = 0) -> list[Changes]:
    if twice := [name for name, count in Counter(site.name for site in sites).items() if count > 1]:
        raise UsageError(f"Two site files are called {twice[0]}. A site takes its file's name, so rename one.")
    ledger = current(Snapshot(root), "recording") if (root / MARKER).exists() else {}
    return [changes(site, ledger, _state(root), settle_s) for site in sites]


def _fresh(snapshot: Snapshot) -> Snapshot:
    return snapshot if snapshot.is_current() else Snapshot(snapshot.root)


def _state(root: Location) -> State:
    return require(root) if (root / MARKER).exists() else State()


def _results(orders: Sequence[IngestTask], address: str | None) -> Iterator[Publication | Postponed]:
    size = sum(file.size for order in orders for file in order.plan.files)
    if len(orders) <= _TRIVIAL_RECORDINGS and size <= _TRIVIAL_BYTES:
        return map(ingest_recording, orders)
    return dask_engine.in_order(ingest_recording, orders, address, crashed)


class _Intake:
    """Takes the workers' results in order, makes the checks that span recordings, and publishes in batches."""

    def __init__(self, writer: Writer, ledger: Mapping[str, Publication], sites: Mapping[str, Changes]) -> None:
        self.counts = Counter[tuple[str, str]]()
        self.bereft: list[RecordingPlan] = []
        """Recordings that were withdrawn because a file of theirs now belongs to another, and that have more."""
        self._writer, self._ledger, self._sites = writer, ledger, sites
        self._committed_at = time.monotonic()
        dropped = [entry for site in sites.values() for entry in site.dropped]
        # They go with the first batch, so that a trial is never in the lake under both its old and its new name.
        self._batch = [self._withdraw(entry) for entry in dropped]
        leaving = {plan.recording for site in sites.values() for plan in site.to_read} | {e.key for e in dropped}
        self._owners: dict[str, tuple[str, Publication]] = {}
        for entry in ledger.values():
            if entry.status == "done" and entry.key not in leaving:
                self._own(entry)

    def take(self, plan: RecordingPlan, result: Publication | Postponed) -> None:
        if isinstance(result, Postponed):
            self._sites[plan.site].held.append(
                (None if result.finding == FORGOTTEN else plan.recording, result.finding)
            )
            return
        if result.status == "done" and not plan.excluded:
            result = self._unless_copied(plan, result)
        before = self._ledger.get(plan.recording)
        if result.status == "done":
            self._own(result)
            change = "added" if not before or before.status != "done" else "replaced"
            self.counts[plan.site, "unchanged" if before and before.revision == result.revision else change] += 1
        if not before or (result.fingerprint, result.stamp) != (before.fingerprint, before.stamp):
            self._batch.append(result)
        if len(self._batch) >= _COMMIT_EVERY_RECORDINGS or time.monotonic() - self._committed_at > _COMMIT_EVERY_S:
            self._commit()

    def take_again(self, plan: RecordingPlan, result: Publication | Postponed) -> None:
        self._commit()  # Its withdrawal must come first.
        self.take(plan, result)
        self.counts[plan.site, "withdrawn"] -= isinstance(result, Publication) and result.status == "done"

    def finish(self, remarks: Mapping[str, Publication]) -> None:
        for site in self._sites.values():
            about = [*site.held, *site.gone.items()]
            rows = finding_rows(
                site.site, (({"recording": key, "subject": site.whose.get(each)}, each) for key, each in about)
            )
            entry = Publication(
                kind="site", key=site.site, site=site.site, fingerprint=digest(rows), rows={"quality": rows}
            )
            if entry.fingerprint != (remarks[site.site].fingerprint if site.site in remarks else digest([])):
                self._batch.append(entry)
        self._commit()

    def _commit(self) -> None:
        self._writer.publish(self._batch)
        self._batch, self._committed_at = [], time.monotonic()

    def _own(self, entry: Publication) -> None:
        for path, sha256 in entry.sources.items():
            self._owners.setdefault(sha256, (path, entry))

    def _withdraw(self, entry: Publication) -> Publication:
        self.counts[str(entry.site), "withdrawn"] += entry.status == "done"
        return replace(entry, revision=new_revision(), status="withdrawn", fingerprint="", stamp=None, sources={})

    def _unless_copied(self, plan: RecordingPlan, result: Publication) -> Publication:
        """The same bytes under two names would count twice, and could stand on both sides of a split."""
        for path, sha256 in result.sources.items():
            first_path, first = self._owners.get(sha256, (path, result))
            if (first.site, first_path) == (plan.site, path) or first.key == plan.recording:
                continue
            site = self._sites[plan.site]
            if first.site == plan.site and not (plan.root / first_path).exists():  # Renamed, not copied.
                for key in [key for key in site.gone if sha256 in self._ledger[key].sources.values()]:
                    del site.gone[key]
                    self._batch.append(self._withdraw(self._ledger[key]))
                    self.bereft += [site.remains[key]] if key in site.remains else []
                del self._owners[sha256]
                continue
            message = f"{path} has the same bytes as {first_path} of {first.key}. Remove or replace the wrong one."
            return rejected(plan, result.sources, [finding("duplicate_file", message, source_file=path)])
        return result


def _summary(snapshot: Snapshot, site: Changes, counts: Counter[tuple[str, str]]) -> Ingested:
    findings = snapshot.rows(
        "SELECT * FROM quality WHERE site = ? AND severity <> 'info' ORDER BY recording, finding",
        [site.site],
    )
    errors = {
        row["recording"]: _with_its_file(row["message"], row["source_file"])
        for row in findings
        if row["severity"] == "error"
    }
    return Ingested(
        site=site.site,
        added=counts[site.site, "added"],
        replaced=counts[site.site, "replaced"],
        unchanged=counts[site.site, "unchanged"] + sum(plan.recording not in errors for plan in site.unchanged),
        withdrawn=counts[site.site, "withdrawn"],
        rejected=tuple(errors.values()),
        warnings=sum(row["severity"] == "warning" for row in findings),
        waiting=sum(each.code in ("waiting", "still_copying") for _, each in site.held),
        unmatched=site.unmatched,
    )


def _with_its_file(message: str, file: str | None) -> str:
    return message if file is None or file in message else f"{file}: {message}"

"""The driver's half of an ingest: the checks that span recordings, and publishing the workers' results in batches."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from kinelake.lake.base.digests import digest
from kinelake.lake.quality.codes import finding
from kinelake.lake.sites.plan import RecordingPlan
from kinelake.lake.store.publishing import Publication, Writer, current, finding_rows, new_revision, now
from kinelake.lake.store.schema import Row
from kinelake.lake.store.snapshot import Snapshot
from kinelake.pipelines.ingest.site_changes import Changes
from kinelake.pipelines.ingest.task import FORGOTTEN, Postponed, rejected

# A commit costs the same for one recording as for hundreds; a crash costs what has not been committed.
_COMMIT_EVERY_S = 10
_COMMIT_EVERY_RECORDINGS = 500
# With nobody watching, a site may lose one recording, or this share of them.
_TOLERATED_LOSS = 0.1


class Intake:
    """Takes the workers' results in order. If `unattended`, it publishes nothing of a site that would lose much."""

    def __init__(self, writer: Writer, snapshot: Snapshot, sites: Sequence[Changes], *, unattended: bool) -> None:
        self.ledger = current(snapshot, "recording")
        self.to_read_again: list[RecordingPlan] = []
        """Recordings that were withdrawn because a file of theirs now belongs to another, and that have more."""
        self._writer, self._sites = writer, {site.site: site for site in sites}
        self._ingest = f"{now():%Y%m%d-%H%M%S}-{new_revision()[:6]}"
        self._committed_at = time.monotonic()
        self._actions: dict[str, tuple[str | None, str]] = {}
        self._batch: dict[str, Publication] = {}
        self._sizes = Counter(entry.site for entry in self.ledger.values() if entry.status == "done")
        self._deferred: dict[str | None, dict[str, Publication]] = {
            site.site: {} for site in sites if unattended and self._is_much(site.site, self._at_risk(site))
        }
        # They go with the first batch, so that a trial is never in the lake under both its old and its new name.
        dropped = [entry for site in sites for entry in site.dropped]
        for entry in dropped:
            self._withdraw(entry)
        leaving = {plan.recording for site in sites for plan in site.to_read} | {entry.key for entry in dropped}
        self._owners: dict[str, tuple[str, Publication]] = {}
        for entry in self.ledger.values():
            if entry.status == "done" and entry.key not in leaving:
                self._own(entry)

    def take(self, plan: RecordingPlan, result: Publication | Postponed) -> None:
        if isinstance(result, Postponed):
            self._sites[plan.site].held.append(
                (None, FORGOTTEN)
                if result.finding == FORGOTTEN
                else (plan.recording, replace(result.finding, subjects=(plan.subject,)))
            )
            return
        if result.status == "done":
            result = self._unless_copied(plan, result)
        if result.status == "done":
            self._own(result)
        before = self.ledger.get(plan.recording)
        if not before or (result.fingerprint, result.stamp) != (before.fingerprint, before.stamp):
            self._queue(result)
        if len(self._batch) >= _COMMIT_EVERY_RECORDINGS or time.monotonic() - self._committed_at > _COMMIT_EVERY_S:
            self._commit()

    def finish(self, snapshot: Snapshot) -> None:
        """Publish the rest, with what was found about each site as a whole."""
        published, remarks, waiting = current(snapshot, "site"), [], []
        for name, site in self._sites.items():
            self._release_or_hold(site)
            about = [*site.held, *site.gone.items()]
            rows = finding_rows(
                name, (({"recording": key, "subject": next(iter(f.subjects), None)}, f) for key, f in about)
            )
            if digest(rows) == (published[name].fingerprint if name in published else digest([])):
                continue
            earlier = (
                snapshot.rows("FROM quality WHERE revision = ?", [published[name].revision])
                if name in published
                else []
            )
            since = {(row["recording"], row["code"], row["message"]): row["found_at"] for row in earlier}
            dated = [{**row, "found_at": since.get((row["recording"], row["code"], row["message"]))} for row in rows]
            remarks.append(
                Publication(kind="site", key=name, site=name, fingerprint=digest(rows), rows={"quality": dated})
            )
            waited = {row["recording"] for row in earlier if row["code"] != "source_gone"}
            new = {row["recording"]: row for row in rows[: len(site.held)] if row["recording"] not in {None, *waited}}
            waiting += [{**row, "action": "waiting"} for row in new.values()]
        self._commit(remarks, waiting)

    def actions(self, site: str) -> dict[str, str]:
        """By recording, the last thing that this ingest has done to it."""
        return {recording: action for recording, (own, action) in self._actions.items() if own == site}

    def vacated(self) -> set[str]:
        """The ids that this ingest took a recording from, and under which their site has no file left."""
        losers = {self.ledger[key].subject for key in self._actions if key in self.ledger}
        plans = (
            plan for site in self._sites.values() for plan in (*site.to_read, *site.unchanged, *site.remains.values())
        )
        held = (subject for site in self._sites.values() for key, each in site.held if key for subject in each.subjects)
        return set(filter(None, losers)) - {*(plan.subject for plan in plans), *held}

    def _queue(self, entry: Publication) -> None:
        self._deferred.get(entry.site, self._batch)[entry.key] = entry

    def _commit(self, remarks: Sequence[Publication] = (), waiting: Sequence[Row] = ()) -> None:
        arrivals = [*filter(None, map(self._arrival, self._batch.values()))]
        self._actions |= {row["recording"]: (row["site"], row["action"]) for row in arrivals}
        done = {row["recording"] for row in arrivals}
        arrivals += [row for row in waiting if row["recording"] not in done]
        rows = [{**row, "ingest": self._ingest, "arrived_at": now()} for row in arrivals]
        record = [Publication(kind="arrivals", key=new_revision(), fingerprint=self._ingest, rows={"arrivals": rows})]
        self._writer.publish([*self._batch.values(), *remarks, *(record if rows else ())])
        self._batch, self._committed_at = {}, time.monotonic()

    def _arrival(self, entry: Publication) -> Row | None:
        before = self.ledger.get(entry.key)
        was_in = before is not None and before.status == "done"
        if (before and before.revision == entry.revision) or (entry.status == "withdrawn" and not was_in):
            return None
        about = {"site": entry.site, "subject": entry.subject, "recording": entry.key}
        if entry.status == "done":
            return about | {"action": "replaced" if was_in else "added", "recording_revision": entry.revision}
        errors = (row["code"] for row in entry.rows.get("quality", ()) if row["severity"] == "error")
        return about | {"action": entry.status, "code": next(errors, None)}

    def _at_risk(self, site: Changes) -> int:
        keys = [*(entry.key for entry in site.dropped), *(plan.recording for plan in site.to_read), *site.gone]
        return sum(key in self.ledger and self.ledger[key].status == "done" for key in keys)

    def _is_much(self, site: str, lost: int) -> bool:
        return lost > max(1, _TOLERATED_LOSS * self._sizes[site])

    def _release_or_hold(self, site: Changes) -> None:
        """A recording whose files have come in under another name is no loss."""
        entries = self._deferred.pop(site.site, {})
        were_in = {key for key in entries if key in self.ledger and self.ledger[key].status == "done"}
        added = [entry for key, entry in entries.items() if entry.status == "done" and key not in were_in]
        moved = {sha256 for entry in added for sha256 in entry.sources.values()}
        lost = [k for k in were_in if entries[k].status != "done" and moved.isdisjoint(self.ledger[k].sources.values())]
        if not self._is_much(site.site, len(lost)):
            self._batch |= entries
            return
        causes = Counter((self._arrival(entries[key]) or {}).get("code") or "no longer found" for key in lost)
        message = (
            f"This ingest would have taken {len(lost):,} of the {self._sizes[site.site]:,} recordings of {site.site} "
            f"out of the lake ({', '.join(f'{cause}: {count:,}' for cause, count in sorted(causes.items()))}), so it "
            "changed nothing. Check the site's tables and files; if the loss is meant, run `kinelake ingest` by hand."
        )
        site.held.append((None, finding("awaiting_review", message)))

    def _own(self, entry: Publication) -> None:
        for path, sha256 in entry.sources.items():
            self._owners.setdefault(sha256, (path, entry))

    def _withdraw(self, entry: Publication) -> None:
        self._queue(replace(entry, revision=new_revision(), status="withdrawn", fingerprint="", stamp=None, sources={}))

    def _unless_copied(self, plan: RecordingPlan, result: Publication) -> Publication:
        """The same bytes under two names would count twice, and could stand on both sides of a split."""
        for path, sha256 in result.sources.items():
            first_path, first = self._owners.get(sha256, (path, result))
            if (first.site, first_path) == (plan.site, path) or first.key == plan.recording:
                continue
            site = self._sites[plan.site]
            if first.site == plan.site and not (plan.root / first_path).exists():  # Renamed, not copied.
                for key in [key for key in site.gone if sha256 in self.ledger[key].sources.values()]:
                    del site.gone[key]
                    self._withdraw(self.ledger[key])
                    self.to_read_again += [site.remains[key]] if key in site.remains else []
                del self._owners[sha256]
                continue
            if plan.excluded:
                continue
            message = f"{path} has the same bytes as {first_path} of {first.key}. Remove or replace the wrong one."
            copied = finding("duplicate_file", message, source_file=path, subjects=filter(None, [first.subject]))
            return rejected(plan, result.sources, [copied])
        return result

"""`forget`: one commit takes a person out of the ledger, and a sweep deletes what the ledger no longer needs."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from difflib import get_close_matches

from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.sites.names import fold
from kinelake.lake.store import tables
from kinelake.lake.store.locks import Lease, lock
from kinelake.lake.store.parquet import Row
from kinelake.lake.store.publishing import Publication, add_to_tables
from kinelake.lake.store.root import record, require
from kinelake.lake.store.schema import Table
from kinelake.lake.store.upkeep.damage import sound_inventory, upgraded_inventory
from kinelake.lake.store.upkeep.inventory import Inventory, model_ids
from kinelake.lake.store.upkeep.sweeping import settle, sweep, withdrawal

_REASON = "It rested on a person who has since been forgotten. Train again."
_QUOTED = re.compile(r"'(?:[^']|'')*'")


@dataclass(frozen=True)
class Forgotten:
    recordings: tuple[str, ...]
    cohorts: tuple[str, ...]
    models: tuple[str, ...]
    """The ids of those that were trained or tested on the person."""


def forget(root: Location, subject: str, *, dry_run: bool = False) -> Forgotten:
    require(root)
    if dry_run:
        return _Erasure(sound_inventory(root), subject).summary
    with lock(root, "forget") as lease:
        erasure = _Erasure(upgraded_inventory(root, lease), subject)
        state = require(root)
        state = replace(state, salt=state.salt or os.urandom(16).hex())
        mark = state.mark(subject)
        forgotten = state.forgotten | {mark, *map(state.mark, erasure.own_files.values())}
        record(root, replace(state, forgotten=forgotten, forgetting=state.forgetting | {mark}))
        erasure.commit(lease)
        sweep(sound_inventory(root), lease)
        lease.check()
        state = require(root)
        record(root, replace(state, forgetting=state.forgetting - {mark}))
    return erasure.summary


class _Erasure:
    """The revisions that must go for one person's sake, and those that take their place."""

    def __init__(self, inventory: Inventory, subject: str) -> None:
        self._inventory, self._subject = inventory, fold(subject)
        entries = [entry for entry in inventory.entries if entry["kind"] == "recording"]
        # A recording's earlier revisions may bear another id, from before the site corrected or joined it.
        self._recordings = {e["key"] for e in inventory.current.values() if e["kind"] == "recording" and self._is(e)}
        own = [entry for entry in entries if self._is(entry) or entry["key"] in self._recordings]
        self._revisions = {entry["revision"] for entry in own}
        others = [e for e in entries if e["revision"] in inventory.needed and e["revision"] not in self._revisions]
        shared = {sha256 for entry in others if entry["status"] == "done" for sha256 in entry["sources"].values()}
        sources = (source for entry in own if entry["status"] == "done" for source in entry["sources"].items())
        self.own_files = {path: sha256 for path, sha256 in sources if sha256 not in shared}
        self._ids = _any_of({subject, *(entry["key"] for entry in own)})
        # Without its site's name, an id or a path means this person at their own sites only.
        self._sites = {subject.partition("-")[0], *(entry["site"] for entry in own)}
        paths = {path for entry in own for path in entry["sources"]}
        self._bare = _any_of(paths | {subject.removeprefix(f"{site}-") for site in self._sites})

        self._drop = {entry["revision"] for entry in inventory.needed.values() if self._is(entry)} | self._revisions
        folds = self._folds()
        models = model_ids(inventory, folds)
        self._drop |= folds | self._estimates(set(models))
        rejections = self._rejections()
        self._drop |= rejections
        self._new = [*self._failed(folds), *self._cohorts(), *self._remarks(), *self._withdrawals(rejections)]
        self._drop |= {inventory.current[each.kind, each.key]["revision"] for each in self._new}
        cohorts = {each.key.rpartition("/")[0] for each in self._new if each.kind == "cohort"}
        recordings = {entry["key"] for entry in own}
        self.summary = Forgotten(tuple(sorted(recordings)), tuple(sorted(cohorts)), tuple(sorted(models)))
        if not own and not self._has_remarks() and not require(inventory.root).has_forgotten(subject):
            close = get_close_matches(subject, {entry["subject"] for entry in entries if entry["subject"]}, 1)
            hint = f"Did you mean {close[0]!r}?" if close else "The view `subjects` lists them."
            raise UsageError(f"{inventory.root} has nobody called {subject!r}. {hint}")

    def commit(self, lease: Lease) -> None:
        add_to_tables(self._inventory.root, self._new, lease)
        settle(self._inventory, lease, self._drop, self._new)

    def _is(self, row: Row) -> bool:
        return row["subject"] is not None and fold(row["subject"]) == self._subject

    def _is_named_in(self, finding: Row) -> bool:
        text = " ".join(finding[column] or "" for column in ("recording", "source_file", "message"))
        return self._is(finding) or bool(
            self._ids.search(text) or (finding["site"] in self._sites and self._bare.search(text))
        )

    def _blanked(self, quoted: re.Match[str]) -> str:
        named = self._ids.search(quoted[0]) or ("%" in quoted[0] and self._bare.search(quoted[0]))
        return "'(forgotten)'" if named else quoted[0]

    def _by_publication(self, table: Table) -> Iterator[tuple[Row, list[Row]]]:
        grouped: dict[str, list[Row]] = defaultdict(list)
        for row in self._inventory.rows(table):
            grouped[row["revision"]].append(row)
        return ((self._inventory.needed[revision], rows) for revision, rows in grouped.items())

    def _folds(self) -> set[str]:
        inventory = self._inventory
        members = inventory.rows(tables.COHORTS, "cohort", "cohort_version", "subject", "pinned")
        ids = defaultdict(set)
        for row in members:
            if row["pinned"] in self._revisions:
                ids[row["cohort"], row["cohort_version"]].add(row["subject"])
        asked = inventory.rows(tables.EXPERIMENTS, "experiment", "cohort", "cohort_version")
        known_as = {row["experiment"]: ids[row["cohort"], row["cohort_version"]] for row in asked}

        def is_among(subjects: Sequence[str], row: Row) -> bool:
            return any(fold(each) == self._subject or each in known_as.get(row["experiment"], ()) for each in subjects)

        fits = inventory.rows(tables.FOLDS, "experiment", "trained_on", "reason")
        found = {
            row["revision"] for row in fits if is_among(row["trained_on"], row) or self._ids.search(row["reason"] or "")
        }
        scores = inventory.rows(tables.SCORES, "experiment", "subject")
        found |= {row["revision"] for row in scores if is_among([row["subject"]], row)}
        # A shared fit goes for all its experiments.
        return found.union(*(folds for folds in model_ids(inventory).values() if folds & found))

    def _estimates(self, models: set[str]) -> set[str]:
        return {
            entry["revision"]
            for entry in self._inventory.needed.values()
            if entry["kind"] == "estimate"
            and (entry["key"].partition("/")[0] in models or entry["key"].split("/", 3)[-1] in self._recordings)
        }

    def _failed(self, folds: set[str]) -> Iterator[Publication]:
        """An experiment with a failed fold is not ranked, and reports give the reason."""
        erased: Row = {"status": "failed", "reason": _REASON, "notes": [], "model_id": None, "trained_on": []}
        for entry, rows in self._by_publication(tables.FOLDS):
            if entry["revision"] in folds:
                yield replace(_successor(entry, {"folds": [{**rows[0], **erased}]}), status="failed")

    def _cohorts(self) -> Iterator[Publication]:
        for entry, rows in self._by_publication(tables.COHORTS):
            condition = _QUOTED.sub(self._blanked, rows[0]["condition"])
            members = (row for row in rows if not self._is(row) and row["pinned"] not in self._revisions)
            if (kept := [{**row, "condition": condition} for row in members]) != rows:
                yield _successor(entry, {"cohorts": kept}) if kept else withdrawal(entry)

    def _remarks(self) -> Iterator[Publication]:
        for entry, rows in self._by_publication(tables.QUALITY):
            if entry["kind"] == "site" and (kept := [row for row in rows if not self._is_named_in(row)]) != rows:
                yield replace(_successor(entry, {"quality": kept}), fingerprint="forgotten")

    def _rejections(self) -> set[str]:
        """Those that name the person but are another's or nobody's. The next ingest renews what it must."""
        found = {row["revision"] for row in self._inventory.rows(tables.QUALITY) if self._is_named_in(row)}
        for entry in self._inventory.current.values():
            nobodys = entry["site"] in self._sites and entry["subject"] == f"{entry['site']}-unknown"
            if nobodys and self._bare.search(entry["key"]):
                found.add(entry["revision"])
        needed = self._inventory.needed
        return {each for each in found - self._drop if needed[each]["status"] in ("rejected", "withdrawn")}

    def _withdrawals(self, rejections: set[str]) -> Iterator[Publication]:
        """Where a rejection hides a revision that a cohort pins, something must take its place."""
        needed = self._inventory.needed
        staying = {(entry["kind"], entry["key"]) for revision, entry in needed.items() if revision not in self._drop}
        return (withdrawal(needed[each]) for each in rejections if ("recording", needed[each]["key"]) in staying)

    def _has_remarks(self) -> bool:
        return any(map(self._is, self._inventory.rows(tables.QUALITY, "subject")))


def _successor(entry: Row, rows: Mapping[str, Sequence[Row]]) -> Publication:
    return Publication(**{name: entry[name] for name in ("kind", "key", "fingerprint", "site")}, rows=rows)


def _any_of(names: Set[str]) -> re.Pattern[str]:
    """Finds one of the names, but not as a part of a longer word or number."""
    return re.compile(rf"(?<![^\W_])(?:{'|'.join(map(re.escape, sorted(names)))})(?![^\W_])", re.IGNORECASE)

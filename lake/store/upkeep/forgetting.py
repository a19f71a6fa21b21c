"""`forget`: one commit takes a person out of the ledger, and a sweep deletes what the ledger no longer needs.

Cohorts and results grow with people times versions, so they are searched and copied in SQL, and never held in memory.
"""

import os
from collections.abc import Iterator, Set
from dataclasses import dataclass, replace

from kinelake.lake.base.locations import Location
from kinelake.lake.store import tables
from kinelake.lake.store.keys import CohortKey, EstimateKey, FoldKey
from kinelake.lake.store.ledger import Publication, add_to_tables
from kinelake.lake.store.locks import Lease, lock
from kinelake.lake.store.model_names import NameEntry, histories, name_of
from kinelake.lake.store.people import without_forgotten
from kinelake.lake.store.root import State, record, require
from kinelake.lake.store.schema import Row, Table
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.statements import literal
from kinelake.lake.store.upkeep.copying import among, copies, texts
from kinelake.lake.store.upkeep.damage import sound_inventory, upgraded
from kinelake.lake.store.upkeep.data_subject import DataSubject
from kinelake.lake.store.upkeep.inventory import Inventory, model_ids
from kinelake.lake.store.upkeep.remains import remains
from kinelake.lake.store.upkeep.sweeping import settle, sweep, withdrawal

_CONDITIONS = ("condition", "test_condition")


@dataclass(frozen=True)
class Forgotten:
    """What `forget` erased, or would erase."""

    recordings: tuple[str, ...]
    cohorts: tuple[str, ...]
    models: tuple[str, ...]
    """The ids of those that were trained or tested on the person, or started from one that was."""
    ids: tuple[str, ...] = ()
    """Every id that the person has had, the present one first."""
    related: tuple[str, ...] = ()
    """Other people who have or had some of the same files, and so may be the same person. They are not erased."""
    remains: tuple[str, ...] = ()
    """Where one of the ids was still found afterwards, as in the name that a user gave to a cohort."""
    descendants: tuple[str, ...] = ()
    """Those of the `models` that started from another of them, or from one that has been dropped."""
    names: tuple[str, ...] = ()
    """The names that pointed at one of the `models`. They now point at nothing, until somebody moves them."""
    erased_names: tuple[str, ...] = ()
    """The names that hold one of the ids and are left with no model. They go, with their history."""


def forget(root: Location, subject: str, *, dry_run: bool = False) -> Forgotten:
    require(root)
    if dry_run:
        return _Erasure(sound_inventory(root), subject).summary
    with lock(root, "forget") as lease:
        erasure = _Erasure(upgraded(sound_inventory(root), lease), subject)
        person, state = erasure.person, require(root)
        state = replace(state, salt=state.salt or os.urandom(16).hex())
        marks = set(map(state.mark, person.ids))
        forgotten = state.forgotten | marks | set(map(state.mark, person.files))
        record(root, state := replace(state, forgotten=forgotten, forgetting=state.forgetting | {state.mark(subject)}))
        erasure.commit(state, lease)
        sweep(sound_inventory(root), lease)
        left = tuple(remains(root, person, replace(state, forgotten=frozenset(marks))))
        lease.check()
        state = require(root)
        record(root, replace(state, forgetting=state.forgetting - marks))
    return replace(erasure.summary, remains=left)


class _Erasure:
    """The revisions that must go for one person's sake, and those that take their place."""

    def __init__(self, inventory: Inventory, subject: str) -> None:
        self._inventory, self._snapshot = inventory, Snapshot(inventory.root)
        self.person = person = DataSubject(inventory, self._snapshot, subject)
        self._sites = {entry["site"] for entry in inventory.entries if entry["site"]}
        self._is_member = f"({among('subject', person.ids)} OR {among('pinned', person.revisions)})"
        versions = self._snapshot.rows(
            f"""SELECT cohort, cohort_version, revision, condition, test_condition,
                       bool_or({self._is_member}) AS has_them, bool_and({self._is_member}) AS has_only_them
                FROM published.cohorts GROUP BY ALL"""
        )
        self._versions = {CohortKey(row["cohort"], row["cohort_version"]): row for row in versions}
        self._emptied = {key for key, row in self._versions.items() if row["has_only_them"]}
        asked = self._snapshot.rows(
            "SELECT DISTINCT experiment, cohort, cohort_version, model, evaluated FROM published.experiments"
        )
        self._experiments = {r["experiment"] for r in asked if (r["cohort"], r["cohort_version"]) in self._emptied}
        self._left_empty: set[str] = set()
        self._folds, descendants = self._folds_that_rest_on_them()
        self._models = set(model_ids(inventory, self._folds))
        self._names = histories(self._snapshot)
        orphaned = {name for name, history in self._names.items() if history.model_id in self._models}
        unused = orphaned | {name for name, history in self._names.items() if history.model_id is None}
        erased_names = {name for name in unused if any(person.is_named_in(name, site) for site in person.sites)}
        # An evaluation bears the name that it was asked for by, and a schedule's adds a word to it.
        self._experiments |= {
            r["experiment"] for r in asked if r["evaluated"] and r["model"].partition(" ")[0] in erased_names
        }
        self.summary = Forgotten(
            recordings=tuple(sorted(person.recordings)),
            cohorts=tuple(sorted({key.cohort for key, row in self._versions.items() if row["has_them"]})),
            models=tuple(sorted(self._models)),
            ids=tuple(person.ids),
            related=tuple(sorted(person.related)),
            descendants=tuple(sorted(descendants & self._models)),
            names=tuple(sorted(orphaned - erased_names)),
            erased_names=tuple(sorted(erased_names)),
        )

    def commit(self, state: State, lease: Lease) -> None:
        """`state` already has the person's marks."""
        inventory = self._inventory
        findings = {row["revision"] for row in inventory.rows(tables.QUALITY) if self.person.is_concerned_by(row)}
        drop = {revision for revision, entry in inventory.needed.items() if self._is_theirs(entry)}
        rejections = self._rejections(findings) - drop
        new = [
            *self._failed_folds(drop),
            *self._cohorts(state),
            *self._runs(),
            *self._blanked_reasons(state),
            *self._arrivals(),
            *self._remarks(findings),
            *self._withdrawals(rejections, drop | rejections),
        ]
        drop |= rejections | self._folds | {inventory.current[each.kind, each.key]["revision"] for each in new}
        erased = NameEntry("erased", None, "Its model rested on a person who has been forgotten.")
        new += [self._names[name].followed_by(erased) for name in self.summary.names]
        add_to_tables(inventory.root, new, lease)
        settle(inventory, lease, drop | self._left_empty, new)

    def _is_theirs(self, entry: Row) -> bool:
        """Whether it goes whole, with nothing in its place."""
        person, kind, key = self.person, entry["kind"], entry["key"]
        if entry["subject"] in person.ids or entry["revision"] in person.revisions:
            return True
        if kind == "estimate":
            return EstimateKey.parse(key).model_id in self._models or entry["fingerprint"] in person.revisions
        if kind in ("cohort", "pin"):
            return CohortKey.parse(key) in self._emptied
        if kind == "fold":
            return FoldKey.parse(key).experiment in self._experiments
        if kind == "common_scores":  # Any may rest on a fold that goes. The next run sums them again.
            return True
        if kind == "name":
            return name_of(key) in self.summary.erased_names
        return kind == "former_id" and key in person.ids

    def _folds_that_rest_on_them(self) -> tuple[set[str], set[str]]:
        """Their revisions, and the ids of the models that have a parent among them."""
        # In each cohort version they count under the ids that it froze their recordings with.
        ids = f"""(SELECT experiment, list_distinct(coalesce(list(subject), []) || {texts(self.person.ids)}) AS ids
                   FROM (SELECT DISTINCT experiment, cohort, cohort_version FROM published.experiments)
                   LEFT JOIN (SELECT DISTINCT cohort, cohort_version, subject FROM published.cohorts
                              WHERE {self._is_member}) USING (cohort, cohort_version) GROUP BY experiment)"""
        theirs = f"coalesce(ids, {texts(self.person.ids)})"
        found = self._revisions(
            f"""SELECT revision FROM stored.folds LEFT JOIN {ids} USING (experiment)
                WHERE list_has_any(trained_on, {theirs}) OR {among("experiment", self._experiments)}
                UNION SELECT revision FROM stored.scores LEFT JOIN {ids} USING (experiment) WHERE subject IN {theirs}"""
        )
        fits = self._snapshot.rows(
            """SELECT folds.revision, reason, coalesce(model_id, dropped_model_id) AS model_id,
                      coalesce(parent, evaluated) AS source FROM stored.folds
               LEFT JOIN (SELECT DISTINCT experiment, evaluated FROM published.experiments) USING (experiment)"""
        )
        fits = [fit for fit in fits if fit["revision"] in self._inventory.needed]
        found |= {fit["revision"] for fit in fits if self.person.is_named_in(fit["reason"])}
        # A shared fit goes for all its experiments, and a model with all that started from it or scored it.
        while True:
            models = {fit["model_id"] for fit in fits if fit["revision"] in found} - {None}
            if not (more := {fit["revision"] for fit in fits if {fit["model_id"], fit["source"]} & models} - found):
                return found, {fit["model_id"] for fit in fits if fit["source"] in models}
            found |= more

    def _failed_folds(self, dropped: Set[str]) -> list[Publication]:
        """An experiment with a failed fold is not ranked, and reports give the reason."""
        reason = literal(f"{tables.ERASED} Train or evaluate again.")
        query = f"""SELECT * REPLACE ('failed' AS status, {reason} AS reason, []::VARCHAR[] AS notes,
                                      NULL::VARCHAR AS model_id, NULL::VARCHAR AS parent, NULL::VARCHAR AS chosen,
                                      NULL::VARCHAR AS dropped_model_id, []::VARCHAR[] AS trained_on)
                    FROM stored.folds"""
        return [replace(each, status="failed") for each in self._copies(self._folds - dropped, tables.FOLDS, query)]

    def _cohorts(self, state: State) -> list[Publication]:
        conditions = {row[name] for row in self._versions.values() for name in _CONDITIONS if row[name]}
        blanked = {old: new for old in conditions if (new := without_forgotten(old, state, self._sites)) != old}
        changed = {
            row["revision"]
            for key, row in self._versions.items()
            if key not in self._emptied and (row["has_them"] or any(row[name] in blanked for name in _CONDITIONS))
        }
        change = f"map({texts(blanked)}, {texts(blanked.values())})"
        columns = ", ".join(f"coalesce({change}[{name}], {name}) AS {name}" for name in _CONDITIONS)
        query = f"SELECT * REPLACE ({columns}) FROM stored.cohorts WHERE NOT {self._is_member}"
        return self._copies(changed, tables.COHORTS, query)

    def _runs(self) -> list[Publication]:
        return self._copies_without(tables.EXPERIMENTS, among("experiment", self._experiments))

    def _blanked_reasons(self, state: State) -> Iterator[Publication]:
        """Why a name moved may speak of a cohort that was called after the person."""
        for name in self._names.keys() - set(self.summary.erased_names):
            for entry in self._names[name].entries:
                if entry.reason and (blanked := without_forgotten(entry.reason, state, self._sites)) != entry.reason:
                    yield replace(entry, reason=blanked).publication(name)

    def _arrivals(self) -> list[Publication]:
        person = self.person
        ids, recordings = among("subject", person.ids), among("recording", person.recordings)
        unowned = self._snapshot.rows("SELECT DISTINCT site, recording FROM published.arrivals WHERE action <> 'added'")
        named = among("recording", (r["recording"] for r in unowned if self._is_nobodys(r) and self._names_them(r)))
        theirs = f"({ids} OR {recordings} OR {named} OR {among('recording_revision', person.revisions)})"
        return self._copies_without(tables.ARRIVALS, theirs)

    def _is_nobodys(self, row: Row) -> bool:
        entry = self._inventory.current.get(("recording", row["recording"]))
        return entry is None or entry["subject"] == f"{entry['site']}-unknown"

    def _names_them(self, row: Row) -> bool:
        return self.person.is_named_in(row["recording"], row["site"])

    def _remarks(self, findings: Set[str]) -> Iterator[Publication]:
        for entry in self._current(findings):
            if entry["kind"] == "site":
                # From the view, which dates each finding.
                rows = self._snapshot.rows("FROM quality WHERE revision = ?", [entry["revision"]])
                kept = {"quality": [row for row in rows if not self.person.is_concerned_by(row)]}
                yield Publication(kind="site", key=entry["key"], site=entry["site"], fingerprint="forgotten", rows=kept)

    def _rejections(self, findings: Set[str]) -> set[str]:
        """Those that name the person but are another's or nobody's. The next ingest renews what it must."""
        needed = self._inventory.needed
        rows = ({**entry, "recording": entry["key"]} for entry in needed.values() if entry["kind"] == "recording")
        found = {*findings, *(row["revision"] for row in rows if self._is_nobodys(row) and self._names_them(row))}
        return {each for each in found if needed[each]["status"] in ("rejected", "withdrawn")}

    def _withdrawals(self, rejections: Set[str], dropped: Set[str]) -> Iterator[Publication]:
        """Where a rejection hides a revision that a cohort pins, something must take its place."""
        needed = self._inventory.needed
        staying = {(entry["kind"], entry["key"]) for revision, entry in needed.items() if revision not in dropped}
        return (withdrawal(needed[each]) for each in rejections if ("recording", needed[each]["key"]) in staying)

    def _copies_without(self, table: Table, unwanted: str) -> list[Publication]:
        """A publication that is left with no row gets no copy."""
        query = f"SELECT revision, bool_and({unwanted}) AS is_empty FROM published.{table.name} GROUP BY revision"
        touched = self._snapshot.rows(f"{query} HAVING bool_or({unwanted})")
        self._left_empty |= {row["revision"] for row in touched if row["is_empty"]}
        kept = {row["revision"] for row in touched} - self._left_empty
        return self._copies(kept, table, f"FROM stored.{table.name} WHERE NOT {unwanted}")

    def _copies(self, revisions: Set[str], table: Table, query: str) -> list[Publication]:
        return copies(self._snapshot, self._current(revisions), {table: query})

    def _current(self, revisions: Set[str]) -> list[Row]:
        return [entry for entry in self._inventory.current.values() if entry["revision"] in revisions]

    def _revisions(self, query: str) -> set[str]:
        return {row["revision"] for row in self._snapshot.rows(query)} & self._inventory.needed.keys()

"""Dropping a cohort's old versions. Their members, predictions, outcomes and models go; their scores stay."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.store import tables
from kinelake.lake.store.keys import CohortKey, EstimateKey, FoldKey
from kinelake.lake.store.model_names import histories
from kinelake.lake.store.publishing import Publication, Writer, current
from kinelake.lake.store.root import require
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.upkeep.copying import copies
from kinelake.lake.store.upkeep.inventory import Inventory, model_ids


def pin(root: Location, cohort: str, version: int, *, undo: bool = False) -> None:
    """Keep a version whatever the retention rule says, or with `undo` no longer."""
    require(root)
    with Writer(root) as writer:
        _protection(Snapshot(root), key := CohortKey(cohort, version))
        writer.publish([Publication(kind="pin", key=key.text, fingerprint="", status="withdrawn" if undo else "done")])


def expired(snapshot: Snapshot, keep_versions: int | None) -> list[CohortKey]:
    """The versions that the rule lets go: of each cohort all but the last few, unless something protects them."""
    if keep_versions is None:
        return []
    if keep_versions < 1:
        raise UsageError(
            f"keep_versions is {keep_versions}, but a cohort's newest version always stays. Give 1 or more."
        )
    protections = _protections(snapshot)
    query = """SELECT DISTINCT cohort, cohort_version FROM published.cohorts
               QUALIFY dense_rank() OVER (PARTITION BY cohort ORDER BY cohort_version DESC) > ? ORDER BY ALL"""
    old = (CohortKey(*row.values()) for row in snapshot.rows(query, [keep_versions]))
    return [key for key in old if not protections[key]]


def droppable(snapshot: Snapshot, key: CohortKey) -> CohortKey:
    if reason := _protection(snapshot, key):
        raise UsageError(f"Version {key.version} of {key.cohort} cannot be dropped: {reason}.")
    return key


def _protection(snapshot: Snapshot, key: CohortKey) -> str | None:
    if key in (protections := _protections(snapshot)):
        return protections[key]
    held = ", ".join(str(each.version) for each in sorted(protections) if each.cohort == key.cohort)
    hint = f"Its versions are {held}" if held else "The view `cohorts` lists the cohorts"
    raise UsageError(f"{snapshot.root} has no version {key.version} of a cohort {key.cohort!r}. {hint}.")


def _protections(snapshot: Snapshot) -> dict[CohortKey, str | None]:
    """For every version, why it must stay, if it must."""
    pinned = {CohortKey.parse(key) for key, entry in current(snapshot, "pin").items() if entry.status == "done"}
    rows = snapshot.rows(
        """WITH kinds AS (SELECT cohort, max(cohort_version) FILTER (complete) AS last_good,
                                 max(cohort_version) AS asked, max(asked) OVER (PARTITION BY cohort) AS last_asked
                          FROM experiments GROUP BY cohort, model, sensors, target, events)
           SELECT cohort, cohort_version, CASE
               WHEN cohort_version = max(cohort_version) OVER (PARTITION BY cohort) THEN 'it is the newest'
               WHEN locked THEN 'it is locked'
               WHEN (cohort, cohort_version) IN (SELECT (cohort, last_good) FROM kinds WHERE asked = last_asked
                                                 AND last_good NOT NULL
                                                 UNION SELECT (cohort, max(last_good)) FROM kinds GROUP BY cohort)
                   THEN 'it has the last complete results. Train on the newest version first'
               END AS reason
           FROM (SELECT DISTINCT cohort, cohort_version, locked FROM published.cohorts)"""
    )
    reasons = {CohortKey(row["cohort"], row["cohort_version"]): row["reason"] for row in rows}
    reasons |= dict.fromkeys(pinned & reasons.keys(), "it is pinned. Undo that with `kinelake pin --undo`")
    return reasons | {key: reason for key, reason in _kept_by_names(snapshot) if key in reasons}


def _kept_by_names(snapshot: Snapshot) -> Iterator[tuple[CohortKey, str]]:
    """The versions with a name's model, with the one that a roll-back would return to, or with their ancestors.

    Not those of all its earlier models: a name that moves with each retraining would then keep every version.
    """
    rows = snapshot.rows("SELECT DISTINCT model_id, parent, cohort, cohort_version FROM runs WHERE model_id NOT NULL")
    fits = {row["model_id"]: row for row in rows}
    for name, history in histories(snapshot).items():
        if history.entries[-1].action == "removed":
            continue
        before = next((each for each in history.earlier if each in fits), None)
        for model_id, role in ((before, "would go back to"), (history.model_id, "points at")):
            while fit := fits.get(model_id):
                key = CohortKey(fit["cohort"], fit["cohort_version"])
                yield key, f"the name {name} {role} its model {model_id}. `kinelake name {name} --remove` frees it"
                model_id, role = fit["parent"], "keeps a descendant of"


class Dropping:
    """What goes with these versions."""

    def __init__(self, inventory: Inventory, snapshot: Snapshot, versions: Collection[CohortKey]) -> None:
        self._snapshot, self.versions = snapshot, tuple(versions)
        asked = snapshot.rows("SELECT DISTINCT experiment, cohort, cohort_version FROM published.experiments")
        experiments = {row["experiment"] for row in asked if (row["cohort"], row["cohort_version"]) in versions}
        entries = [entry for entry in inventory.current.values() if entry["status"] == "done"]
        self._folds = [e for e in entries if e["kind"] == "fold" and FoldKey.parse(e["key"]).experiment in experiments]
        self.revisions = {entry["revision"] for entry in self._folds}
        self.models = {model for model, folds in model_ids(inventory).items() if folds <= self.revisions}
        self.revisions |= {
            entry["revision"]
            for entry in entries
            if (entry["kind"] in ("cohort", "common_scores") and CohortKey.parse(entry["key"]) in versions)
            or (entry["kind"] == "estimate" and EstimateKey.parse(entry["key"]).model_id in self.models)
        }

    def replacements(self) -> list[Publication]:
        """Writes the rows that stay."""
        kept = {
            tables.FOLDS: """SELECT * REPLACE (NULL::VARCHAR AS model_id, model_id AS dropped_model_id)
                             FROM stored.folds""",
            tables.SCORES: "FROM stored.scores",
        }
        versions = (Publication(kind="cohort", key=key.text, fingerprint="") for key in self.versions)
        return [replace(each, status="dropped") for each in (*copies(self._snapshot, self._folds, kept), *versions)]

"""`verify --repair`: mend from the sound files what can be mended, and withdraw the rest. No data file is deleted."""

from kinelake.lake.base.locations import Location
from kinelake.lake.store.keys import CohortKey
from kinelake.lake.store.locks import lock
from kinelake.lake.store.migrations import upgrade
from kinelake.lake.store.model_names import name_of
from kinelake.lake.store.root import require
from kinelake.lake.store.tables import COHORTS, EXPERIMENTS, LEDGER
from kinelake.lake.store.upkeep.damage import Verified, faults, verdict
from kinelake.lake.store.upkeep.inventory import Inventory
from kinelake.lake.store.upkeep.sweeping import cut_down, settle, unfinished, withdrawal

_COMMAND = "verify --repair"


def repair(root: Location) -> Verified:
    """Returns what was found. What it touches is made again by the next ingest, freeze and training."""
    require(root)
    with lock(root, "repair") as lease:
        inventory = Inventory(root, thorough=True)
        found = faults(inventory)
        result = verdict(inventory, found)
        if not found and require(root).unfinished != _COMMAND:
            return result
        with unfinished(root, _COMMAND, lease):
            lost = {revision for fault in found for revision in fault.lost} | _runs_without_cohort(inventory)
            lost |= _rest_of_names(inventory, lost)
            withdrawn = [withdrawal(entry) for entry in inventory.current.values() if entry["revision"] in lost]
            settle(inventory, lease, lost, withdrawn)
            cut_down(inventory, lease, inventory.needed.keys() - lost)
            upgrade(root, lease)
    return result


def _rest_of_names(inventory: Inventory, lost: set[str]) -> set[str]:
    """A name that has lost an entry goes whole, or it might point at an earlier model with nobody the wiser."""
    names = {each: name_of(entry["key"]) for each, entry in inventory.needed.items() if entry["kind"] == "name"}
    damaged = {names[each] for each in lost & names.keys()}
    return {each for each, name in names.items() if name in damaged}


def _runs_without_cohort(inventory: Inventory) -> set[str]:
    """A lost version's number is given out again, perhaps for other recordings, and must not come with old results."""
    if not inventory.folders[COHORTS].damaged and not inventory.folders[LEDGER].damaged:
        return set()
    version = ("cohort", "cohort_version")
    frozen = {(row["cohort"], row["cohort_version"]) for row in inventory.rows(COHORTS, *version)}
    frozen |= {
        CohortKey.parse(e["key"]) for e in inventory.entries if (e["kind"], e["status"]) == ("cohort", "dropped")
    }
    asked = inventory.rows(EXPERIMENTS, *version)
    return {row["revision"] for row in asked if (row["cohort"], row["cohort_version"]) not in frozen}

"""`verify`: the files that are missing, cut or altered, and which publications each of them touches."""

import hashlib
import json
from collections.abc import Iterator, Set
from dataclasses import dataclass
from typing import NamedTuple

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.locations import Location
from kinelake.lake.store import delta, tables
from kinelake.lake.store.keys import CohortKey, FoldKey
from kinelake.lake.store.ledger import publish
from kinelake.lake.store.locks import Lease
from kinelake.lake.store.migrations import upgrade
from kinelake.lake.store.model_names import name_of
from kinelake.lake.store.people import new_links
from kinelake.lake.store.root import MANIFEST, model_folder, require
from kinelake.lake.store.schema import Row, Table
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.upkeep.inventory import Inventory, TableFolder, model_ids


class DamagedFile(NamedTuple):
    file: str
    fault: str
    lost: Set[str] = frozenset()
    """The needed revisions that are not whole, or cannot be shown to be."""


@dataclass(frozen=True)
class Damage:
    """One missing, cut or altered file."""

    file: str
    """Below the lake's folder."""
    fault: str
    touches: tuple[str, ...]
    """The recordings, cohorts and results that are lost with it unless a backup has the file."""


@dataclass(frozen=True)
class Verified:
    """What `verify` found: how many data files it read, which are damaged, and whether a `forget` was cut short."""

    files: int
    damage: tuple[Damage, ...]
    unfinished_forget: bool

    @property
    def ok(self) -> bool:
        """Whether all is well."""
        return not self.damage and not self.unfinished_forget


def verify(root: Location) -> Verified:
    """It takes no lock and writes nothing, so it also serves for a backup that is read-only."""
    before = require(root)
    inventory = Inventory(root, thorough=True)
    found = faults(inventory)
    if found and require(root).sweep != before.sweep:
        raise KinelakeError(f"{root} was vacuumed while it was being verified. Run the command again.")
    return verdict(inventory, found)


def verdict(inventory: Inventory, found: list[DamagedFile]) -> Verified:
    names = _names(inventory) if found else {}
    unknown = _unpublished_recordings(inventory) if inventory.folders[tables.LEDGER].faults else set()
    damage = (
        Damage(file, fault, tuple(sorted({names[each] for each in lost} | (unknown if _is_ledger(file) else set()))))
        for file, fault, lost in found
    )
    files = sum(len(folder.logged) for folder in inventory.folders.values())
    return Verified(files, tuple(damage), bool(require(inventory.root).forgetting))


def faults(inventory: Inventory) -> list[DamagedFile]:
    return [*_of_tables(inventory), *_of_models(inventory)]


def sound_inventory(root: Location) -> Inventory:
    """For the jobs that delete. In a damaged lake, a file that seems spare may be the last copy of something."""
    inventory = Inventory(root)
    if found := next(_of_tables(inventory), None):
        raise KinelakeError(f"{root / found.file} is {found.fault}. Run `kinelake verify`, and mend the lake first.")
    return inventory


def upgraded(inventory: Inventory, lease: Lease) -> Inventory:
    """Prepare a sound lake for a sweep, and look at it again if that has changed it.

    The sweep ends the ledger's history, so what that shows of people's ids is noted first, in case an ingest was
    stopped before it could.
    """
    root, before = inventory.root, require(inventory.root)
    changed = upgrade(root, lease) != before or inventory.unmade
    linked = publish(root, new_links(Snapshot(root), {}), lease)
    return sound_inventory(root) if changed or linked else inventory


def _of_tables(inventory: Inventory) -> Iterator[DamagedFile]:
    for folder in () if inventory.unmade else inventory.folders.values():
        yield from _of_table(inventory, folder)


def _of_table(inventory: Inventory, folder: TableFolder) -> Iterator[DamagedFile]:
    table, needed = folder.table, inventory.needed.keys()
    absent = _must_have_rows(inventory, table) - folder.holders.keys()
    if table.partitioned:
        lost = {path: {delta.revision_of(path)} & needed for path in folder.faults}
        absent -= {revision for each in lost.values() for revision in each}
        if folder.handle is None and not folder.sizes and table in (tables.PREDICTIONS, tables.ESTIMATES):
            absent |= _may_have_rows(inventory, table)
    else:
        if (folder.handle is None and not folder.sizes) or (folder.faults and not _is_salvaged(inventory, folder)):
            absent |= _in_doubt(inventory, folder)
        lost, absent = dict.fromkeys(folder.faults, absent), set() if folder.faults else absent
    yield from (DamagedFile(f"{table.name}/{path}", fault, lost[path]) for path, fault in folder.faults.items())
    yield from (DamagedFile(f"{table.name}/{path}", fault, absent) for path, fault in folder.log_faults.items())
    unlogged = table is not tables.LEDGER and folder.holding(needed).keys() - folder.logged.keys()
    if not folder.log_faults and (absent or (unlogged and not folder.faults)):
        yield DamagedFile(f"{table.name}/{delta.LOG}", "short of a commit", absent)


def _must_have_rows(inventory: Inventory, table: Table) -> set[str]:
    if table in (tables.IMU, tables.INSOLE, tables.FORCE):
        return {row["revision"] for row in inventory.rows(tables.STREAMS, "kind") if row["kind"] == table.name}
    if table in (
        tables.RECORDINGS,
        tables.STREAMS,
        tables.COHORTS,
        tables.EXPERIMENTS,
        tables.FOLDS,
        tables.MODEL_NAMES,
    ):
        return _may_have_rows(inventory, table)
    return set()


def _may_have_rows(inventory: Inventory, table: Table) -> set[str]:
    def may(entry: Row) -> bool:
        if entry["kind"] not in table.kinds or not entry["fingerprint"]:
            return False
        if table in (tables.QUALITY, tables.FOLDS) or (table is tables.SCORES and entry["status"] == "dropped"):
            return True
        return entry["status"] == "done" and not (entry["kind"] == "fold" and FoldKey.parse(entry["key"]).fold is None)

    return {revision for revision, entry in inventory.needed.items() if may(entry)}


def _is_salvaged(inventory: Inventory, folder: TableFolder) -> bool:
    """Whether the files that were merged into the damaged ones are still there, with as many rows."""
    published = {entry["revision"] for entry in inventory.entries}
    taken = folder.holding(published).items()
    spare = sum(folder.sound[path][each] for path, own in taken if path not in folder.logged for each in own)
    return folder.handle is not None and spare == sum(folder.logged[path].rows for path in folder.faults)


def _in_doubt(inventory: Inventory, folder: TableFolder) -> set[str]:
    """A lost file does not say whose rows it had. But what was published together shares a file in each table."""
    if folder.table is tables.LEDGER:
        return set()
    batch = {entry["revision"]: entry["sequence"] for entry in reversed(inventory.entries)}
    whole = {batch[revision] for revision in folder.holders if revision in batch}
    return {revision for revision in _may_have_rows(inventory, folder.table) if batch[revision] not in whole}


def _of_models(inventory: Inventory) -> Iterator[DamagedFile]:
    for model_id, revisions in model_ids(inventory).items():
        for path, fault in _of_model(model_folder(inventory.root, model_id), model_id):
            yield DamagedFile(f"models/{model_id}/{path}", fault, revisions)


def _of_model(folder: Location, model_id: str) -> Iterator[tuple[str, str]]:
    try:
        manifest = json.loads((folder / MANIFEST).read())
        hashes = dict(manifest["files"])
        if manifest["model_id"] != model_id:
            yield MANIFEST, "altered"
    except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
        yield MANIFEST, "missing" if isinstance(error, FileNotFoundError) else "cut or altered"
        return
    for path, sha256 in hashes.items():
        if ".." in path.split("/") or path.startswith("/") or not (folder / path).exists():
            yield path, "missing"
        elif hashlib.sha256((folder / path).read()).hexdigest() != sha256:
            yield path, "cut or altered"


def _names(inventory: Inventory) -> dict[str, str]:
    """What to call each needed revision."""
    experiments = {row["experiment"]: row for row in inventory.rows(tables.EXPERIMENTS)}

    def name(entry: Row) -> str:
        kind, key = entry["kind"], entry["key"]
        if kind == "recording":
            frozen = inventory.current[kind, key]["revision"] != entry["revision"]
            return f"recording {key}{' as a cohort froze it' if frozen else ''}"
        if kind == "fold":
            experiment, fold = FoldKey.parse(key)
            fit = "the whole-cohort fit" if fold is None else f"fold {fold}"
            label = "{model} on {sensors} → {target} in {cohort}"
            return f"{fit} of {label.format(**experiments[experiment]) if experiment in experiments else experiment}"
        if kind == "cohort":
            return "cohort {}, version {}".format(*CohortKey.parse(key))
        if kind == "name":
            return f"the name {name_of(key)}"
        return f"the remarks on site {key}" if kind == "site" else f"{kind} {key}"

    return {revision: name(entry) for revision, entry in inventory.needed.items()}


def _unpublished_recordings(inventory: Inventory) -> set[str]:
    unknown = inventory.folders[tables.RECORDINGS].holders.keys() - {entry["revision"] for entry in inventory.entries}
    return {f"recording {row['recording']}" for row in inventory.rows(tables.RECORDINGS, "recording", of=unknown)}


def _is_ledger(file: str) -> bool:
    return file.startswith(f"{tables.LEDGER.name}/")

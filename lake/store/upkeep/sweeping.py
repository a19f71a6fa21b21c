"""`vacuum`, and the two steps that it shares with repairing and forgetting.

First one commit to the ledger settles what is needed. Then each table is cut down to that. The second step only
ever removes what the ledger does not show, so it can stop anywhere and be run again.
"""

from collections.abc import Callable, Iterator, Sequence, Set
from contextlib import contextmanager
from dataclasses import dataclass, replace

import pyarrow as pa

from kinelake.lake.base.locations import Location
from kinelake.lake.base.wording import counted
from kinelake.lake.store import delta, parquet
from kinelake.lake.store.keys import CohortKey
from kinelake.lake.store.ledger import Publication, add_to_tables, ledger_entry, new_revision
from kinelake.lake.store.locks import Lease, lock
from kinelake.lake.store.root import CHECKPOINTS, MODELS, listing, record, require
from kinelake.lake.store.schema import DataFile, Row
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.tables import LEDGER, RECORDINGS, TABLES
from kinelake.lake.store.upkeep import logs, retention
from kinelake.lake.store.upkeep.damage import sound_inventory, upgraded
from kinelake.lake.store.upkeep.inventory import Inventory, TableFolder, model_ids, parts_of


@dataclass(frozen=True)
class Vacuumed:
    """What a vacuum deleted, or would delete."""

    files: int
    """How many fewer there are."""
    freed_bytes: int
    versions: tuple[CohortKey, ...] = ()
    """The dropped versions, each as its cohort's name and its number."""
    models: tuple[str, ...] = ()
    """The ids of the models that went with them."""
    dry_run: bool = False
    """Nothing was deleted. The figures then leave out rows of the small tables, so they are a little low."""

    def __str__(self) -> str:
        lines = [f"{'Would drop' if self.dry_run else 'Dropped'} {cohort}, version {n}" for cohort, n in self.versions]
        models = f", among them {counted(len(self.models), 'model')}" if self.models else ""
        freed = f"{self.freed_bytes / 1e6:,.1f} MB in {counted(self.files, 'file')}{models}"
        return "\n".join([*lines, f"{'Would free about' if self.dry_run else 'Freed'} {freed}"])


def vacuum(root: Location, *, keep_versions: int | None = None, dry_run: bool = False) -> Vacuumed:
    """Delete what nothing needs. With `keep_versions`, first drop each cohort's versions before its last so many."""
    return _vacuum(root, lambda snapshot: retention.expired(snapshot, keep_versions), dry_run)


def drop(root: Location, cohort: str, version: int, *, dry_run: bool = False) -> Vacuumed:
    """Drop one version of a cohort, and vacuum."""
    return _vacuum(root, lambda snapshot: [retention.droppable(snapshot, CohortKey(cohort, version))], dry_run)


def _vacuum(root: Location, choose: Callable[[Snapshot], Sequence[CohortKey]], dry_run: bool) -> Vacuumed:
    require(root)
    if dry_run:
        inventory, snapshot = sound_inventory(root), Snapshot(root)
        return _foreseen(inventory, retention.Dropping(inventory, snapshot, choose(snapshot)))
    with lock(root, "vacuum") as lease:
        before, inventory = listing(root), sound_inventory(root)
        versions = choose(snapshot := Snapshot(root))
        dropping = retention.Dropping(inventory, snapshot, versions)
        # These go before anything is written, which makes room on a full disk.
        for folder in inventory.folders.values():
            if folder.table.partitioned:
                _delete(root / folder.table.name, folder.sizes.keys() - folder.logged.keys(), lease)
        with unfinished(root, "vacuum", lease):
            inventory = upgraded(inventory, lease)
            if versions:
                add_to_tables(root, replacements := dropping.replacements(), lease)
                settle(inventory, lease, dropping.revisions, replacements)
                inventory = sound_inventory(root)
            settle(inventory, lease)
            sweep(inventory, lease)
        after = listing(root)
    freed = sum(file.size for file in before) - sum(file.size for file in after)
    return Vacuumed(max(len(before) - len(after), 0), max(freed, 0), dropping.versions, tuple(sorted(dropping.models)))


def _foreseen(inventory: Inventory, dropping: retention.Dropping) -> Vacuumed:
    current = {entry["revision"] for entry in inventory.current.values()} - dropping.revisions
    needed, models = current | inventory.sources_of(current), model_ids(inventory).keys() - dropping.models
    sizes = [file.size for file in listing(inventory.root / MODELS) if file.path.partition("/")[0] not in models]
    sizes += [file.size for file in listing(inventory.root / CHECKPOINTS)]
    for table, folder in inventory.folders.items():
        kept = {path for path in folder.logged if not table.partitioned or delta.revision_of(path) in needed}
        sizes += [size for path, size in folder.sizes.items() if path not in kept]
        sizes += logs.history_sizes(inventory.root, table)
    return Vacuumed(len(sizes), sum(sizes), dropping.versions, tuple(sorted(dropping.models)), dry_run=True)


@contextmanager
def unfinished(root: Location, command: str, lease: Lease) -> Iterator[None]:
    """Until the work inside has ended well, the marker says that it has not, and `status` reports it."""
    record(root, replace(require(root), unfinished=command))
    yield
    lease.check()
    record(root, replace(require(root), unfinished=""))


def settle(inventory: Inventory, lease: Lease, drop: Set[str] = frozenset(), new: Sequence[Publication] = ()) -> None:
    """Leave in the ledger the needed revisions but for `drop`, and publish `new`, whose rows are in their tables."""
    root, sequence = inventory.root, max((entry["sequence"] for entry in inventory.entries), default=0) + 1
    entries = [row for row in inventory.entries if row["revision"] in inventory.needed and row["revision"] not in drop]
    entries += [ledger_entry(publication, sequence) for publication in new]
    data = pa.Table.from_pylist(entries, parquet.arrow_schema(LEDGER))
    files = [parquet.write(root, LEDGER, [data], new_revision())] if entries else []
    _set_files(root, inventory.folders[LEDGER], files, lease)


def withdrawal(entry: Row) -> Publication:
    """It takes the entry's place, so that no older revision comes to light, and the next job makes it anew."""
    same = {name: entry[name] for name in ("kind", "key", "site", "subject")}
    return Publication(**same, fingerprint="", status="withdrawn")


def cut_down(inventory: Inventory, lease: Lease, revisions: Set[str]) -> None:
    """Leave only these revisions in the tables' logs."""
    _warn_readers(inventory.root, lease)
    # A recording's own row goes first: a cohort that pins it then fails, and never gets a part of it.
    for folder in sorted(inventory.folders.values(), key=lambda folder: folder.table is not RECORDINGS):
        if folder.table is not LEDGER:
            files = [_only(inventory.root, folder, path, own) for path, own in folder.holding(revisions).items()]
            _set_files(inventory.root, folder, files, lease)


def sweep(inventory: Inventory, lease: Lease) -> None:
    """Delete every row, file, folder and log entry that the inventory does not need. The ledger must be settled."""
    root, models = inventory.root, model_ids(inventory)
    cut_down(inventory, lease, inventory.needed.keys())
    for table in TABLES.values():
        logs.drop_history(root, table, lease)
    _warn_readers(root, lease)
    for table in TABLES.values():
        kept = set(delta.paths(delta.load(root, table), table))
        _delete(root / table.name, delta.sizes_in_folder(root, table, kept).keys() - kept, lease)
        if table.partitioned:
            # By the disk's spelling, which may differ in case from the log's.
            used = {"/".join(file.path.split("/")[:depth]) for file in listing(root / table.name) for depth in (1, 2)}
            _delete(root / table.name, set(_folders(root / table.name, depth=2)) - used - {delta.LOG}, lease)
    _delete(root / MODELS, set(_folders(root / MODELS, depth=1)) - models.keys(), lease)
    _delete(root, {CHECKPOINTS}, lease)


def _only(root: Location, folder: TableFolder, path: str, revisions: Set[str]) -> DataFile:
    if revisions == folder.sound[path].keys():
        return folder.file(path)
    return parquet.write(root, folder.table, parts_of(root, folder.table, path, revisions), new_revision())


def _set_files(root: Location, folder: TableFolder, files: Sequence[DataFile], lease: Lease) -> None:
    if folder.handle is None or folder.log_faults:
        logs.rebuild(root, folder.table, files, lease)
    else:
        logs.set_files(folder.handle, folder.table, files, lease)


def _warn_readers(root: Location, lease: Lease) -> None:
    lease.check()
    record(root, replace(require(root), sweep=new_revision()))


def _delete(folder: Location, paths: Set[str], lease: Lease) -> None:
    for path in sorted(paths):
        lease.check()
        (folder / path).delete()


def _folders(folder: Location, depth: int) -> Iterator[str]:
    """Even an empty one names a person, and object stores too keep markers for them."""
    if depth == 0 or not folder.exists():
        return
    for name in folder.folders():
        yield name
        if name != delta.LOG:
            yield from (f"{name}/{inner}" for inner in _folders(folder / name, depth - 1))

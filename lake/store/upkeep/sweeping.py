"""`vacuum`, and the two steps that it shares with repairing and forgetting.

First one commit to the ledger settles what is needed. Then each table is cut down to that. The second step only
ever removes what the ledger does not show, so it can stop anywhere and be run again.
"""

import os
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from kinelake.lake.base.locations import Location
from kinelake.lake.base.remote import s3
from kinelake.lake.store import delta, parquet
from kinelake.lake.store.locks import Lease, lock
from kinelake.lake.store.publishing import Publication, ledger_entry, new_revision
from kinelake.lake.store.root import MODELS, listing, record, require
from kinelake.lake.store.schema import DataFile, Row
from kinelake.lake.store.tables import LEDGER, RECORDINGS, TABLES
from kinelake.lake.store.upkeep import logs
from kinelake.lake.store.upkeep.damage import upgraded_inventory
from kinelake.lake.store.upkeep.inventory import Inventory, TableFolder, model_ids


@dataclass(frozen=True)
class Vacuumed:
    files: int
    """How many fewer there are."""
    freed_bytes: int

    def __str__(self) -> str:
        return f"Freed {self.freed_bytes / 1e6:,.1f} MB in {self.files:,} file{'' if self.files == 1 else 's'}"


def vacuum(root: Location) -> Vacuumed:
    require(root)
    with lock(root, "vacuum") as lease:
        before = listing(root)
        inventory = upgraded_inventory(root, lease)
        # These go before anything is written, which makes room on a full disk.
        for folder in inventory.folders.values():
            if folder.table.partitioned:
                _delete(root / folder.table.name, folder.sizes.keys() - folder.logged.keys(), lease)
        settle(inventory, lease)
        sweep(inventory, lease)
        after = listing(root)
    freed = sum(file.size for file in before) - sum(file.size for file in after)
    return Vacuumed(max(len(before) - len(after), 0), max(freed, 0))


def settle(inventory: Inventory, lease: Lease, drop: Set[str] = frozenset(), new: Sequence[Publication] = ()) -> None:
    """Leave in the ledger the needed revisions but for `drop`, and publish `new`, whose rows are in their tables."""
    root, sequence = inventory.root, max((entry["sequence"] for entry in inventory.entries), default=0) + 1
    entries = [row for row in inventory.entries if row["revision"] in inventory.needed and row["revision"] not in drop]
    entries += [ledger_entry(publication, sequence) for publication in new]
    data = pa.Table.from_pylist(entries, parquet.arrow_schema(LEDGER))
    files = [parquet.write(root, LEDGER, data, new_revision())] if entries else []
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
        found = {file.path for file in listing(root / table.name) if not file.path.startswith(f"{delta.LOG}/")}
        kept = set(delta.paths(delta.load(root, table), table))
        _delete(root / table.name, found - kept, lease)
        if table.partitioned:
            used = {"/".join(path.split("/")[:depth]) for path in kept for depth in (1, 2)}
            _delete(root / table.name, set(_folders(root / table.name, depth=2)) - used - {delta.LOG}, lease)
    _delete(root / MODELS, set(_folders(root / MODELS, depth=1)) - models.keys(), lease)


def _only(root: Location, folder: TableFolder, path: str, revisions: Set[str]) -> DataFile:
    if revisions == folder.sound[path].keys():
        return folder.file(path)
    data = parquet.read(root, folder.table, path)
    kept = data.filter(pc.is_in(data["revision"], pa.array(sorted(revisions))))
    return parquet.write(root, folder.table, kept, new_revision())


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
    if folder.remote:
        from pyarrow.fs import FileSelector

        with s3(folder.url) as store:
            found = store.get_file_info(FileSelector(folder.url.removeprefix("s3://")))
        names = [info.base_name for info in found if not info.is_file]
    else:
        names = [name for name in os.listdir(folder.url) if os.path.isdir((folder / name).url)]
    for name in names:
        yield name
        if name != delta.LOG:
            yield from (f"{name}/{inner}" for inner in _folders(folder / name, depth - 1))

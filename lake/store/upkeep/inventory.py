"""What a lake's folder really holds, found without trusting its logs or its files. All upkeep starts from this."""

from collections import Counter
from collections.abc import Iterator, Set
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from deltalake import DeltaTable

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.locations import Location
from kinelake.lake.store import delta, parquet
from kinelake.lake.store.root import require
from kinelake.lake.store.schema import DataFile, Row, Table
from kinelake.lake.store.tables import COHORTS, FOLDS, LEDGER, TABLES
from kinelake.lake.store.upkeep import logs


@dataclass
class TableFolder:
    """One table's folder. Paths are below it."""

    table: Table
    handle: DeltaTable | None = None
    logged: dict[str, DataFile] = field(default_factory=dict)
    sizes: dict[str, int] = field(default_factory=dict)
    """Of all that is in the folder, but for the log."""
    log_faults: dict[str, str] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    sound: dict[str, Counter[str]] = field(default_factory=dict)
    """The rows of each revision in each sound file. Those of the log come first, then merged ones and leftovers."""

    @property
    def damaged(self) -> bool:
        return bool(self.faults or self.log_faults)

    @cached_property
    def holders(self) -> dict[str, str]:
        """The first sound file of each revision. A small table has all of a revision's rows in each of its files."""
        return {revision: path for path in reversed(self.sound) for revision in self.sound[path]}

    def holding(self, revisions: Set[str]) -> dict[str, set[str]]:
        """The files from which those revisions can be had once, and which of them to take from each."""
        taken = {
            path: {
                each for each in rows if each in revisions and (self.table.partitioned or self.holders[each] == path)
            }
            for path, rows in self.sound.items()
        }
        return {path: own for path, own in taken.items() if own}

    def file(self, path: str) -> DataFile:
        return DataFile(self.table.name, path, self.sizes[path], self.sound[path].total())


class Inventory:
    """The ledger is read first, so writers may carry on meanwhile. Only `thorough` reads the samples' bytes."""

    def __init__(self, root: Location, *, thorough: bool = False) -> None:
        self.root, self._thorough = root, thorough
        empty = not delta.holds_data(root)
        self.folders = {LEDGER: self._folder(LEDGER)}
        self.unmade = empty and self.folders[LEDGER].handle is None
        """A job was stopped while it made the tables. The next one makes the rest."""
        self.entries = self._ledger_entries()
        """All that the ledger ever published, oldest first."""
        self.current = {(entry["kind"], entry["key"]): entry for entry in self.entries}
        self.folders[COHORTS] = self._folder(COHORTS)
        current = {entry["revision"] for entry in self.current.values()}
        failed_fits = {entry["revision"] for entry in self.entries if entry["status"] == "failed"}
        wanted = current | failed_fits | self.sources_of(current)
        self.needed = {entry["revision"]: entry for entry in self.entries if entry["revision"] in wanted}
        """By revision, the current entries, those that a cohort or an estimate rests on, and the failed fits."""
        made = require(root).tables
        for table in TABLES.values():
            if table not in self.folders and (table.name in made or (root / f"{table.name}/{delta.LOG}").exists()):
                self.folders[table] = self._folder(table)

    def rows(self, table: Table, *columns: str, of: Set[str] | None = None) -> Iterator[dict[str, Any]]:
        """A small table's rows of the needed revisions, or `of` others, as far as sound files have them."""
        for part in self._parts(table, self.needed.keys() if of is None else of):
            yield from (part.select([*columns, "revision"]) if columns else part).to_pylist(maps_as_pydicts="strict")

    def sources_of(self, revisions: Set[str]) -> set[str]:
        """The recordings' revisions that the cohorts among these freeze, and that the estimates were made from.

        Only an estimate's source tells `forget` whose it is, if the trial was filed under somebody else at the time.
        """
        pinned = {each for part in self._parts(COHORTS, revisions) for each in part["pinned"].unique().to_pylist()}
        estimates = (entry for entry in self.entries if entry["kind"] == "estimate" and entry["revision"] in revisions)
        return pinned | {entry["fingerprint"] for entry in estimates}

    def _parts(self, table: Table, of: Set[str]) -> Iterator[pa.Table]:
        for path, revisions in self.folders.get(table, TableFolder(table)).holding(of).items():
            yield from parts_of(self.root, table, path, revisions)

    def _ledger_entries(self) -> list[Row]:
        folder = self.folders[LEDGER]
        # A leftover is a commit that never took place, so it counts only if the log cannot be relied on.
        paths = [path for path in reversed(folder.sound) if folder.damaged or path in folder.logged]
        rows = (
            row for path in paths for row in parquet.read(self.root, LEDGER, path).to_pylist(maps_as_pydicts="strict")
        )
        return [row for _, row in sorted({(row["sequence"], row["kind"], row["key"]): row for row in rows}.items())]

    def _folder(self, table: Table) -> TableFolder:
        folder = TableFolder(table)
        try:
            handle = delta.load(self.root, table)
            folder.handle, folder.logged = handle, {file.path: file for file in delta.files(handle, table)}
        except KinelakeError as error:
            if isinstance(error, OSError):  # The store failed, which says nothing of the log.
                raise
        folder.log_faults = dict(logs.faults(self.root, table, folder.handle))
        folder.sizes = delta.sizes_in_folder(self.root, table, folder.logged)
        others = [path for path in sorted(folder.sizes.keys() - folder.logged.keys()) if parquet.NAME.search(path)]
        if table.partitioned:
            others = [path for path in others if delta.revision_of(path) in self.needed]
        for path in (*folder.logged, *others):
            rows = self._examine(folder, path)
            if isinstance(rows, Counter):
                folder.sound[path] = rows
            elif path in folder.logged or folder.handle is None:
                folder.faults[path] = rows
        return folder

    def _examine(self, folder: TableFolder, path: str) -> Counter[str] | str:
        """The file's rows by revision, or what is wrong with it."""
        logged, size = folder.logged.get(path), folder.sizes.get(path)
        if size is None:
            return "missing"
        if logged and folder.table.partitioned and size == logged.size and not self._thorough:
            return Counter({delta.revision_of(path): logged.rows})
        try:
            content = (self.root / f"{folder.table.name}/{path}").read()
        except FileNotFoundError:
            return "missing"
        if not parquet.is_named_after(path, content):
            return "cut" if logged and size < logged.size else "altered"
        file = pq.ParquetFile(pa.BufferReader(content))
        if logged and (size, file.metadata.num_rows) != (logged.size, logged.rows):
            folder.log_faults.setdefault(delta.LOG, "altered")
        if folder.table.partitioned:
            return Counter({delta.revision_of(path): file.metadata.num_rows})
        counts = Counter[str]()
        for batch in file.iter_batches(columns=["revision"], use_threads=False):
            counts.update({each["values"]: each["counts"] for each in batch["revision"].value_counts().to_pylist()})
        return counts


def parts_of(root: Location, table: Table, path: str, revisions: Set[str]) -> Iterator[pa.Table]:
    """A file's rows of these revisions, a part at a time."""
    wanted = pa.array(sorted(revisions), pa.string())
    return (part.filter(pc.is_in(part["revision"], wanted)) for part in parquet.batches(root, table, path))


def model_ids(inventory: Inventory, of: Set[str] | None = None) -> dict[str, set[str]]:
    """The revisions of the folds that rest on each model."""
    found: dict[str, set[str]] = {}
    for row in inventory.rows(FOLDS, "model_id", of=of):
        if row["model_id"]:
            found.setdefault(row["model_id"], set()).add(row["revision"])
    return found

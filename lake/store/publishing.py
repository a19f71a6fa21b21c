"""Commits. Delta commits one table at a time, so rows go in unseen, and a last commit to the ledger shows them."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from types import TracebackType
from typing import TYPE_CHECKING, Any, Literal, Self

from deltalake.exceptions import DeltaError

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.locations import Location
from kinelake.lake.store import delta
from kinelake.lake.store.keys import Kind
from kinelake.lake.store.locks import Lease, lock
from kinelake.lake.store.migrations import upgrade
from kinelake.lake.store.root import mark, require
from kinelake.lake.store.schema import DataFile, Row, Table
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.statements import literal
from kinelake.lake.store.tables import LEDGER, TABLES

if TYPE_CHECKING:  # It loads NumPy, which an ingest with nothing to do can spare.
    from kinelake.lake.recording import Finding

_MERGE_FROM_FILES = 12
_MERGE_BELOW_BYTES = 16 << 20


def new_revision() -> str:
    return os.urandom(10).hex()


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


@dataclass(frozen=True, kw_only=True)
class Publication:
    """What becomes visible at once, in place of whatever had the same kind and key."""

    kind: Kind
    key: str
    """A name, or the `text` of a key of several parts."""
    fingerprint: str
    revision: str = field(default_factory=new_revision)
    status: Literal["done", "rejected", "withdrawn", "failed"] = "done"
    stamp: str | None = None
    site: str | None = None
    subject: str | None = None
    sources: Mapping[str, str] = field(default_factory=dict)
    files: Sequence[DataFile] = ()
    """Sample files, already written."""
    rows: Mapping[str, Sequence[Row]] = field(default_factory=dict)
    """For the other tables, by table; the revision is added."""


def current(snapshot: Snapshot, kind: Kind) -> dict[str, Publication]:
    """The ledger's newest entries of a kind, by key, without their rows and files."""
    rows = snapshot.rows(
        f"SELECT * EXCLUDE (sequence, published_at) FROM published.ledger WHERE kind = {literal(kind)}"
    )
    return {row["key"]: Publication(**row) for row in rows}


def finding_rows(site: str, findings: "Iterable[tuple[Row, Finding]]") -> list[Row]:
    """Each finding comes with what it is about: its subject and recording, where it has them."""
    return [
        {"site": site, "finding": number, **about, **vars(finding)}
        | {"subjects": sorted({*finding.subjects, about.get("subject")} - {None})}
        for number, (about, finding) in enumerate(findings, 1)
    ]


def ledger_entry(publication: Publication, sequence: int) -> Row:
    entry = {column.name: getattr(publication, column.name, None) for column in LEDGER.columns}
    return entry | {"sequence": sequence, "published_at": now(), "sources": dict(publication.sources)}


def add_to_tables(root: Location, publications: Sequence[Publication], lease: Lease) -> set[Table]:
    """Commit their rows and files, which stay unseen. Returns the tables that changed."""
    from kinelake.lake.store.parquet import write_rows

    changed = set()
    for table in TABLES.values():
        files = [file for each in publications for file in each.files if file.table == table.name]
        rows = [{**row, "revision": p.revision} for p in publications for row in p.rows.get(table.name, ())]
        if rows:
            files.append(write_rows(root, table, rows, new_revision()))
        if files:
            delta.append(root, table, files, lease)
            changed.add(table)
    return changed


class Writer:
    """A job's way into a lake, which it makes if there is none. Many may write at once, but none during upkeep."""

    def __init__(self, root: Location) -> None:
        self.root = root
        self._changed: set[Table] = set()

    def __enter__(self) -> Self:
        mark(self.root)
        with ExitStack() as held:
            self._lease = held.enter_context(lock(self.root, "write"))
            if require(self.root).forgetting:
                raise KinelakeError(
                    f"{self.root}: a `kinelake forget` did not finish. Run it again for the same person."
                )
            self.state = upgrade(self.root, self._lease)
            self._held = held.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: BaseException | TracebackType | None) -> None:
        with self._held:
            for table in self._changed if kind is None else ():
                # All is published by now. After a lost race, a full disk or damage, a later writer will tidy.
                with suppress(DeltaError, KinelakeError, OSError):
                    _tidy(self.root, table, self._lease)

    def publish(self, publications: Sequence[Publication]) -> None:
        if not publications:
            return
        self._changed |= add_to_tables(self.root, publications, self._lease)
        delta.retry(lambda: self._enter_in_ledger(publications))
        self._changed.add(LEDGER)

    def _enter_in_ledger(self, publications: Sequence[Publication]) -> None:
        from kinelake.lake.store.parquet import write_rows

        snapshot = Snapshot(self.root)
        assert snapshot.ledger is not None
        query = "SELECT * FROM published.ledger WHERE key IN (SELECT unnest(?))"
        known = {(row["kind"], row["key"]): row for row in snapshot.rows(query, [[p.key for p in publications]])}
        # Not the log's version, which starts anew if the log has to be rebuilt.
        sequence = snapshot.rows("SELECT coalesce(max(sequence), 0) + 1 AS next FROM published.ledger")[0]["next"]
        if entries := [ledger_entry(p, sequence) for p in publications if _is_news(p, known.get((p.kind, p.key)))]:
            file = write_rows(self.root, LEDGER, entries, new_revision())
            self._lease.check()
            delta.commit(snapshot.ledger, LEDGER, [file])


def _is_news(publication: Publication, known: Mapping[str, Any] | None) -> bool:
    """A rival's equal work stands, so that two jobs at once end as one would have."""
    if known is None:
        return True
    if publication.kind in ("cohort", "fold"):
        return bool(known["status"] != "done")
    if publication.revision == known["revision"]:
        return bool(publication.stamp != known["stamp"])
    return (publication.fingerprint, publication.status) != (known["fingerprint"], known["status"])


def _tidy(root: Location, table: Table, lease: Lease) -> None:
    """Keep queries quick. Merged files stay on disk until `vacuum`, so no reader loses one."""
    import pyarrow as pa

    from kinelake.lake.store import parquet

    handle = delta.load(root, table)
    small = [] if table.partitioned else [f.path for f in delta.files(handle, table) if f.size < _MERGE_BELOW_BYTES]
    if len(small) >= _MERGE_FROM_FILES:
        rows = pa.concat_tables([parquet.read(root, table, path) for path in small])
        merged = parquet.write(root, table, rows, new_revision())
        lease.check()
        delta.commit(handle, table, [merged], small)
        handle = delta.load(root, table)
    handle.create_checkpoint()

"""Commits. Delta commits one table at a time, so rows go in unseen, and a last commit to the ledger shows them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Literal

from kinelake.lake.base.locations import Location
from kinelake.lake.store import delta
from kinelake.lake.store.keys import Kind
from kinelake.lake.store.locks import Lease
from kinelake.lake.store.schema import DataFile, Row, Table
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.statements import literal
from kinelake.lake.store.tables import LEDGER, TABLES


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
    status: Literal["done", "rejected", "withdrawn", "failed", "dropped"] = "done"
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


def publish(root: Location, publications: Sequence[Publication], lease: Lease) -> set[Table]:
    """All of them become visible at once. Returns the tables that changed."""
    if not publications:
        return set()
    changed = add_to_tables(root, publications, lease)
    delta.retry(lambda: _enter(root, publications, lease))
    return changed | {LEDGER}


def _enter(root: Location, publications: Sequence[Publication], lease: Lease) -> None:
    from kinelake.lake.store.parquet import write_rows

    snapshot = Snapshot(root)
    assert snapshot.ledger is not None
    # From `stored`, since `published.ledger` is a copy in memory of every current entry.
    query = """SELECT kind, key, revision, status, fingerprint, stamp FROM stored.ledger
               WHERE key IN (SELECT unnest(?)) ORDER BY sequence"""
    known = {(row["kind"], row["key"]): row for row in snapshot.rows(query, [[p.key for p in publications]])}
    # Not the log's version, which starts anew if the log has to be rebuilt.
    sequence = snapshot.rows("SELECT coalesce(max(sequence), 0) + 1 AS next FROM stored.ledger")[0]["next"]
    if entries := [ledger_entry(p, sequence) for p in publications if _is_news(p, known.get((p.kind, p.key)))]:
        file = write_rows(root, LEDGER, entries, new_revision())
        lease.check()
        delta.commit(snapshot.ledger, LEDGER, [file])


def _is_news(publication: Publication, known: Row | None) -> bool:
    """A rival's equal work stands, so that two jobs at once end as one would have."""
    if known is None:
        return True
    if publication.kind in ("cohort", "fold", "name"):
        return bool(known["status"] not in ("done", "dropped"))
    if publication.revision == known["revision"] or publication.kind == "estimate":
        return (publication.fingerprint, publication.stamp) != (known["fingerprint"], known["stamp"])
    return (publication.fingerprint, publication.status) != (known["fingerprint"], known["status"])

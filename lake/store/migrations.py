"""Bringing a lake up to this release's tables. Any job that writes does it first; readers never need it.

Every step can be run twice, and by two jobs at once. The marker changes last, so a job that is killed midway leaves a
lake of the old format, and the next job goes on.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

from kinelake.lake.base.locations import Location
from kinelake.lake.store import delta
from kinelake.lake.store.ledger import new_revision, publish
from kinelake.lake.store.locks import Lease
from kinelake.lake.store.people import new_links
from kinelake.lake.store.root import State, record, require
from kinelake.lake.store.schema import Row
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.tables import FORMAT_VERSION, QUALITY, SCHEMA_DIGEST, TABLES


def upgrade(root: Location, lease: Lease) -> State:
    """Make the tables and columns that the lake lacks, and run the migrations that it has not had."""
    state, is_new = require(root), delta.ledger(root) is None
    if not is_new and (state.format_version, state.schema) == (FORMAT_VERSION, SCHEMA_DIGEST):
        return state
    # The ledger is made last, so a lake that has one has every table that its marker lists.
    for table in TABLES.values():
        if is_new or table.name not in state.tables:
            delta.create(root, table)
        delta.widen(root, table, lease)
    for version, migrate in MIGRATIONS.items():
        if version > state.format_version:
            migrate(root, lease)
    upgraded = replace(state, format_version=FORMAT_VERSION, schema=SCHEMA_DIGEST, tables=frozenset(TABLES))
    if upgraded != state:
        lease.check()
        record(root, upgraded)
    return upgraded


def _to_format_2(root: Location, lease: Lease) -> None:
    """Link people's ids as far as the ledger's history still shows them, and list whom each finding concerns."""
    publish(root, new_links(Snapshot(root), {}), lease)
    delta.retry(lambda: _list_subjects(root, lease))


def _list_subjects(root: Location, lease: Lease) -> None:
    from kinelake.lake.store import parquet

    handle = delta.load(root, QUALITY)
    files = {path: parquet.read(root, QUALITY, path) for path in delta.paths(handle, QUALITY)}
    if not (old := [path for path, rows in files.items() if rows["subjects"].null_count]):
        return
    entries = Snapshot(root).rows("FROM stored.ledger WHERE kind = 'recording' AND subject NOT NULL ORDER BY sequence")
    whose = {entry[name]: entry["subject"] for entry in entries for name in ("key", "subject")}

    def listed(row: Row) -> Row:
        words = (row["recording"], *(word.strip(".,:") for word in row["message"].split()))
        return {**row, "subjects": sorted({row["subject"], *(row["subjects"] or ()), *map(whose.get, words)} - {None})}

    rows = [listed(row) for path in old for row in files[path].to_pylist()]
    file = parquet.write_rows(root, QUALITY, rows, new_revision())
    lease.check()
    delta.commit(handle, QUALITY, [file], old)


MIGRATIONS: Mapping[int, Callable[[Location, Lease], None]] = {2: _to_format_2}
"""What brings the rows to each format from the one before. New tables and columns need nothing here."""

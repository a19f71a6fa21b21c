"""Bringing a lake up to this release's tables. Any job that writes does it first; readers never need it.

Every step can be run twice, and by two jobs at once. The marker changes last, so a job that is killed midway leaves a
lake of the old format, and the next job goes on.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

from kinelake.lake.base.locations import Location
from kinelake.lake.store import delta
from kinelake.lake.store.locks import Lease
from kinelake.lake.store.root import State, record, require
from kinelake.lake.store.tables import FORMAT_VERSION, SCHEMA_DIGEST, TABLES

MIGRATIONS: Mapping[int, Callable[[Location, Lease], None]] = {}
"""What fills in the rows of each format, from the one before. New tables and columns need nothing here."""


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

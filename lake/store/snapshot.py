"""The lake as it was published at one moment, in DuckDB.

The ledger is opened first. Other tables only gain rows, so whatever they hold by the time a query binds them, it
includes all that this ledger publishes, and the rest is hidden. Upkeep alone removes rows, and it changes the marker
first, which a query looks at once it has bound its tables.
"""

import os
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

import duckdb

from kinelake.lake.base.errors import KinelakeError, UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.base.offline import DUCKDB
from kinelake.lake.store import delta
from kinelake.lake.store.root import require
from kinelake.lake.store.schema import Table
from kinelake.lake.store.statements import Only, examine, literal
from kinelake.lake.store.tables import LEDGER, TABLES
from kinelake.lake.store.views import VIEWS

if TYPE_CHECKING:
    import polars as pl

Params = Sequence[Any] | Mapping[str, Any] | None

_ALL = Only()


class Snapshot:
    """Besides the public views it has `stored.<table>`, with every row, and `published.<table>`, with current ones."""

    def __init__(self, root: Location) -> None:
        self._state = require(root)
        self.root = root
        self.ledger = delta.ledger(root)
        self._bound: dict[str, Only] = {}
        self._lock = threading.RLock()
        self._database = _connect(root)

    @property
    def version(self) -> int:
        """Rises with every publication."""
        return -1 if self.ledger is None else self.ledger.version()

    def is_current(self) -> bool:
        """Whether nothing has been published, removed or upgraded since."""
        now = delta.find(self.root, LEDGER)
        if now is None or self.ledger is None or require(self.root) != self._state:
            return False
        return (now.metadata().id, now.version()) == (self.ledger.metadata().id, self.version)

    def sql(self, query: str, params: Params = None) -> "pl.DataFrame":
        with self.execute(query, params) as result:
            frame: pl.DataFrame = result.pl()
            return frame

    def rows(self, query: str, params: Params = None) -> list[dict[str, Any]]:
        with self.execute(query, params) as result:
            names = result.columns
            return [dict(zip(names, row, strict=True)) for row in result.fetchall()]

    @contextmanager
    def execute(self, query: str, params: Params = None) -> Iterator[duckdb.DuckDBPyRelation]:
        with self._lock:
            statement = examine(self._database, query)
            try:
                for name in VIEWS if statement.tables is None else statement.tables:
                    self._bind(name, statement.only)
                self._check_not_swept()
                yield self._database.sql(query, params=params)
            except duckdb.CatalogException as error:
                raise UsageError(f"{str(error).splitlines()[0]} The views are {', '.join(VIEWS)}.") from error
            except duckdb.Error as error:
                if self.root.url in str(error) and ".parquet" in str(error):
                    self._check_not_swept()
                    raise KinelakeError(f"{str(error).splitlines()[0]} Run `kinelake verify`.") from error
                raise UsageError(str(error)) from error

    def files(self, table: Table, subject: str | None = None) -> list[str]:
        """Every file of the table, published or not."""
        files = self._files(table, subject)
        self._check_not_swept()
        return files

    def _check_not_swept(self) -> None:
        if require(self.root).sweep != self._state.sweep:
            raise KinelakeError(f"Old data were removed from {self.root} while it was being read. Ask again.")

    def _files(self, table: Table, subject: str | None) -> list[str]:
        if self.ledger is None or (table.name not in self._state.tables and delta.find(self.root, table) is None):
            return []
        return delta.paths(self.ledger if table is LEDGER else delta.load(self.root, table), table, subject)

    @cached_property
    def _current_revisions(self) -> set[str]:
        self._bind("published.ledger")
        return {row[0] for row in self._database.execute("SELECT revision FROM published.ledger").fetchall()}

    def _bind(self, name: str, only: Only = _ALL) -> None:
        """Make a view and those it rests on. Sample tables leave out the folders that `only` rules out."""
        schema, _, bare = name.rpartition(".")
        if schema in ("stored", "published") and bare in TABLES:
            only = only if TABLES[bare].partitioned else _ALL
            if self._bound.get(name) not in (_ALL, only):
                self._database.execute(self._definition(schema, TABLES[bare], only))
                self._bound[name] = only
        elif name in VIEWS:
            for table in VIEWS[name].tables:
                self._bind(table, only)
            if name not in self._bound:
                self._database.execute(f'CREATE VIEW "{name}" AS {VIEWS[name].sql}')
                self._bound[name] = _ALL

    def _definition(self, schema: str, table: Table, only: Only) -> str:
        files = self._files(table, only.subject)
        if only.experiment and files and "experiment" in delta.partition_of(files[0]):
            files = [path for path in files if delta.partition_of(path)["experiment"] == only.experiment]
        if schema == "published" and table.partitioned:
            files = [path for path in files if delta.revision_of(path) in self._current_revisions]
        rows = self._scan(table, files)
        if schema == "published" and table is LEDGER:
            return f"""CREATE TABLE published.ledger AS {rows}
                       QUALIFY sequence = max(sequence) OVER (PARTITION BY kind, key)"""
        if schema == "published" and not table.partitioned:
            self._bind("published.ledger")
            rows = f"SELECT * FROM ({rows}) SEMI JOIN published.ledger USING (revision)"
        return f'CREATE OR REPLACE VIEW {schema}."{table.name}" AS {rows}'

    def _scan(self, table: Table, files: Sequence[str]) -> str:
        if not files:
            nulls = ", ".join(f'NULL::{column.sql_type} AS "{column.name}"' for column in table.columns)
            return f"SELECT {nulls} WHERE false"
        # As one text, which DuckDB binds far sooner than a list of thousands. No path of a lake holds a star.
        listed = literal("*".join(f"{self.root}/{table.name}/{path}" for path in files))
        # A file that is older than a column reads as null there. `union_by_name` would open every file to find out.
        stored = table.without(*delta.partition_of(files[0]))
        schema = ", ".join(
            f"'{c.name}': {{name: '{c.name}', type: '{c.sql_type}', default_value: NULL}}" for c in stored
        )
        # Without autocast, a task called 12 stays text.
        return f"""SELECT * FROM read_parquet(string_split({listed}, '*'), schema = MAP {{{schema}}},
                                              hive_partitioning = {table.partitioned}, hive_types_autocast = 0)"""


def _connect(root: Location) -> duckdb.DuckDBPyConnection:
    database = duckdb.connect(
        config={
            **DUCKDB,
            "python_enable_replacements": False,
            # Large sorts spill to disk, and by default into the current folder.
            "temp_directory": os.path.join(tempfile.gettempdir(), f"kinelake-{os.urandom(8).hex()}"),
        }
    )
    database.execute("CREATE SCHEMA stored; CREATE SCHEMA published; SET parquet_metadata_cache = true")
    if root.remote:
        from kinelake.lake.base.remote import duckdb_filesystem

        database.register_filesystem(duckdb_filesystem())
    return database

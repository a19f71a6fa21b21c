"""A publication never changes. To take rows out of one, upkeep publishes a copy without them in its place."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pyarrow as pa

from kinelake.lake.store import parquet
from kinelake.lake.store.ledger import Publication, new_revision
from kinelake.lake.store.schema import DataFile, Row, Table
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.statements import literal


def texts(values: Iterable[str]) -> str:
    """As a list in SQL. With parameters, DuckDB would hold a query's whole result in memory."""
    return f"[{', '.join(map(literal, values))}]::VARCHAR[]"


def among(column: str, values: Iterable[str]) -> str:
    """A condition in SQL that is never null."""
    return f"coalesce({column} IN (SELECT unnest({texts(values)})), false)"


def copies(snapshot: Snapshot, entries: Sequence[Row], queries: Mapping[Table, str]) -> list[Publication]:
    """Write the copies' rows, a batch at a time.

    Args:
        entries: The ledger's, for the publications to copy.
        queries: For each table in which the copies are to have rows, a SELECT of the rows as they should be.
    """
    same = ("kind", "key", "fingerprint", "status", "site")
    made = [Publication(**{name: entry[name] for name in same}) for entry in entries]
    old, new = texts(entry["revision"] for entry in entries), texts(each.revision for each in made)

    def written(table: Table) -> DataFile:
        columns = ", ".join("copy AS revision" if c.name == "revision" else f'"{c.name}"' for c in table.columns)
        renamed = f"SELECT unnest({old}) AS revision, unnest({new}) AS copy"
        with snapshot.execute(f"SELECT {columns} FROM ({queries[table]}) JOIN ({renamed}) USING (revision)") as rows:
            batches = rows.to_arrow_reader(parquet.BATCH_ROWS)
            parts = (pa.Table.from_batches([batch]).cast(parquet.arrow_schema(table)) for batch in batches)
            return parquet.write(snapshot.root, table, parts, new_revision())

    # They share a file in each table, as all that is published together does.
    return [replace(made[0], files=[file for file in map(written, queries) if file.rows]), *made[1:]] if made else []

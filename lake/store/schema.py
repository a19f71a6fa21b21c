"""How tables and views are defined. One definition gives the schema, the checks on write and the page in the docs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from kinelake.lake.store.keys import Kind

Type = Literal[
    "VARCHAR", "BOOLEAN", "BIGINT", "FLOAT", "DOUBLE", "TIMESTAMP", "VARCHAR[]", "FLOAT[]", "DOUBLE[]", "MAP"
]

Row = Mapping[str, Any]


class Column(NamedTuple):
    name: str
    type: Type
    meaning: str
    nullable: bool = False
    allowed: tuple[str, ...] = ()

    @property
    def sql_type(self) -> str:
        return "MAP(VARCHAR, VARCHAR)" if self.type == "MAP" else self.type

    def or_null(self, meaning: str | None = None) -> "Column":
        return self._replace(nullable=True, meaning=meaning or self.meaning)


@dataclass(frozen=True, eq=False)
class Table:
    """A Delta table. Each row carries the `revision` through which the ledger publishes it."""

    name: str
    row: str
    """What one row stands for."""
    key: tuple[str, ...]
    """Unique among published rows."""
    columns: tuple[Column, ...]
    kinds: tuple[Kind, ...] = ()
    """The publications that can have rows here."""
    partition: tuple[str, ...] = ()
    """The columns that name its folders in a new lake. An existing lake's log says which they are there."""

    @property
    def partitioned(self) -> bool:
        """Whether it holds samples. Each file is then of one revision, which begins its name, and is never merged."""
        return bool(self.partition)

    def column(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)

    def without(self, *names: str) -> tuple[Column, ...]:
        return tuple(column for column in self.columns if column.name not in names)

    def only(self, *names: str) -> tuple[Column, ...]:
        return tuple(map(self.column, names))


class DataFile(NamedTuple):
    table: str
    path: str
    """Below the table's folder: `[<column>=<value>/…]<revision>-<hash of its bytes>.parquet`."""
    size: int
    rows: int


@dataclass(frozen=True, eq=False)
class View:
    name: str
    row: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    query: str
    """Gives at least `columns`. It reads the current rows of stored tables, as `published.<table>`, or all rows,
    as `stored.<table>`."""

    @property
    def tables(self) -> set[str]:
        return set(re.findall(r"(?:published|stored)\.\w+", self.query))

    @property
    def sql(self) -> str:
        return "SELECT {} FROM ({})".format(", ".join(f'"{column.name}"' for column in self.columns), self.query)

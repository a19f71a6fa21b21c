"""What a query would do, read from DuckDB's own parse tree.

DuckDB's settings cannot make it read-only: a COPY inside a WITH can overwrite a lake's file. This guards against
such accidents. It is no sandbox, so free SQL is for a lake's owner alone.
"""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import duckdb

from kinelake.lake.base.errors import UsageError

_READING_NODES = {"SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "CTE_NODE"}
_RUN_OTHER_SQL = {"query", "json_execute_serialized_sql", "enable_logging", "enable_profiling"}
_ONLY_READS = "The lake is read-only to SQL: give one SELECT. Save its result with --out; write PIVOT with an IN list."


class Only(NamedTuple):
    """Each is set if a statement reads one table, and only the rows with that value."""

    subject: str | None = None
    experiment: str | None = None


class Statement(NamedTuple):
    tables: frozenset[str] | None
    """Those it names, with their schema if it gives one; None if it may look at any."""
    only: Only


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def examine(connection: duckdb.DuckDBPyConnection, query: str) -> Statement:
    tree = json.loads(connection.execute(f"SELECT json_serialize_sql({literal(query)})").fetchall()[0][0])
    if tree["error"] and tree["error_type"] == "parser":
        raise UsageError(f"The SQL cannot be read: {tree['error_message']}.")
    if tree["error"] or len(tree["statements"]) != 1:
        raise UsageError(_ONLY_READS)
    nodes = list(_nodes(tree))
    kinds = {kind for node in nodes if isinstance(kind := node.get("type"), str)}
    functions = {node["function_name"].lower() for node in nodes if "function_name" in node}
    if {kind for kind in kinds if kind.endswith("_NODE")} - _READING_NODES or functions & _RUN_OTHER_SQL:
        raise UsageError(_ONLY_READS)
    named = [node for node in nodes if node.get("type") == "BASE_TABLE"]
    tables = {f"{n['schema_name']}.{n['table_name']}".lower().removeprefix("main").removeprefix(".") for n in named}
    catalogue = ("information_schema", "duckdb_", "pragma_", "query_table")
    if "SHOW_REF" in kinds or any(name.startswith(catalogue) for name in tables | functions):
        return Statement(None, Only())
    select = tree["statements"][0]["node"]
    plain = len(named) == 1 and select.get("from_table") is named[0] and not named[0]["column_name_alias"]
    condition = select["where_clause"] if plain else None
    return Statement(frozenset(tables), Only(*(_required(column, condition) for column in Only._fields)))


def _nodes(tree: Any) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict):
        yield tree
    for child in tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ():
        yield from _nodes(child)


def _required(column: str, condition: dict[str, Any] | None) -> str | None:
    match condition:
        case {"type": "CONJUNCTION_AND", "children": children}:
            return next(filter(None, (_required(column, child) for child in children)), None)
        case {
            "type": "COMPARE_EQUAL",
            "left": {"column_names": [*_, name]},
            "right": {"literal": {"kind": "STRING", "text": str(value)}},
        } if name == column:
            return value
    return None

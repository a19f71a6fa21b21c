"""Delta logs: the files that a table holds, and commits of files that were written beforehand."""

import json
import random
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from urllib.parse import unquote

from deltalake import CommitProperties, DeltaTable, Schema
from deltalake.exceptions import CommitFailedError, DeltaError, TableNotFoundError
from deltalake.transaction import AddAction, RemoveAction

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.locations import Location
from kinelake.lake.base.remote import delta_options, explained
from kinelake.lake.store.locks import Lease
from kinelake.lake.store.root import listing
from kinelake.lake.store.schema import DataFile, Table
from kinelake.lake.store.tables import LEDGER, TABLES

LOG = "_delta_log"
_ATTEMPTS = 60
_NO_RETRIES = CommitProperties(max_commit_retries=0)


def revision_of(path: str) -> str:
    return path.rpartition("/")[2].partition("-")[0]


def partition_of(path: str) -> dict[str, str]:
    return {name: unquote(value) for name, _, value in (part.partition("=") for part in path.split("/")[:-1])}


def address(root: Location, table: Table) -> str:
    """Delta reads an s3:// address as a URL, in which a # would end the path."""
    url = (root / table.name).url
    return url.replace("#", "%23") if root.remote else url


def find(root: Location, table: Table) -> DeltaTable | None:
    if not (root / f"{table.name}/{LOG}").exists():
        return None
    try:
        with explained(root.url):
            return DeltaTable(address(root, table), storage_options=delta_options(root.url))
    except TableNotFoundError:
        return None
    except DeltaError as error:
        cause = str(error).splitlines()[0]
        raise KinelakeError(f"{root / table.name}: its log cannot be read ({cause}). Run `kinelake verify`.") from error


def load(root: Location, table: Table) -> DeltaTable:
    if (handle := find(root, table)) is None:
        raise KinelakeError(f"{root / table.name} has lost its log. Run `kinelake verify`.")
    return handle


def ledger(root: Location) -> DeltaTable | None:
    """None in a lake that is still being made. One that holds data must never pass for that, and so for empty."""
    if (handle := find(root, LEDGER)) is None and holds_data(root):
        return load(root, LEDGER)
    return handle


def holds_data(root: Location) -> bool:
    return any(file.path.endswith(".parquet") for table in reversed(TABLES) for file in listing(root / table))


def paths(handle: DeltaTable, table: Table, subject: str | None = None) -> list[str]:
    """The table's files, as `DataFile.path`. With a subject, only theirs, if the folders tell them apart."""
    partition = handle.metadata().partition_columns if table.partitioned else []
    theirs = [("subject", "=", subject)] if subject and "subject" in partition else None
    uris = handle.file_uris(file_pruning_predicate=theirs)
    return ["/".join(uri.replace("\\", "/").rsplit("/", len(partition) + 1)[1:]) for uri in uris]


def files(handle: DeltaTable, table: Table) -> list[DataFile]:
    added = handle.get_add_actions()
    columns = (added.column(name).to_pylist() for name in ("path", "size_bytes", "num_records"))
    by_name = {path.rpartition("/")[2]: (size, rows or 0) for path, size, rows in zip(*columns, strict=True)}
    return [DataFile(table.name, path, *by_name[path.rpartition("/")[2]]) for path in paths(handle, table)]


def sizes_in_folder(root: Location, table: Table, logged: Iterable[str]) -> dict[str, int]:
    """Of every file but the log's, by path. One of those `logged` keeps the log's spelling.

    A disk that ignores case keeps `task=Walk` and `task=walk` in one folder, and lists it under only one of them.
    """
    folder, spellings = root / table.name, {path.lower(): path for path in logged}

    def spelled(listed: str) -> str:
        path = spellings.get(listed.lower(), listed)
        return path if path == listed or (folder / path).exists() else listed

    return {spelled(file.path): file.size for file in listing(folder) if not file.path.startswith(f"{LOG}/")}


def partition_by(table: Table) -> list[str] | None:
    return list(table.partition) or None


def additions(added: Sequence[DataFile]) -> list[AddAction]:
    now_ms = int(time.time() * 1000)
    return [
        AddAction(file.path, file.size, partition_of(file.path), now_ms, True, json.dumps({"numRecords": file.rows}))
        for file in added
    ]


def create(root: Location, table: Table) -> None:
    """Make the table, unless it is there."""
    from kinelake.lake.store.parquet import arrow_schema

    url = address(root, table)
    try:
        with writing(url):
            DeltaTable.create(
                url,
                arrow_schema(table),
                "error",
                partition_by(table),
                storage_options=delta_options(url),
                commit_properties=_NO_RETRIES,
            )
    except (KinelakeError, CommitFailedError):
        if find(root, table) is None:  # Else a rival made it, or an earlier job that was stopped.
            raise


def widen(root: Location, table: Table, lease: Lease) -> None:
    """Give the log the columns that the table has gained, and let those be null that now may."""
    from kinelake.lake.store.parquet import arrow_schema

    def attempt() -> None:
        handle = load(root, table)
        logged = {field.name: field for field in handle.schema().fields}
        wanted = Schema.from_arrow(arrow_schema(table)).fields
        lease.check()
        with writing(handle.table_uri):
            if new := [field for field in wanted if field.name not in logged]:
                handle.alter.add_columns(new, commit_properties=_NO_RETRIES)
            for field in wanted:
                if field.nullable and not logged.get(field.name, field).nullable:
                    handle.alter.drop_column_not_null(field.name, commit_properties=_NO_RETRIES)

    retry(attempt)


def commit(handle: DeltaTable, table: Table, add: Sequence[DataFile], remove: Sequence[str] = ()) -> None:
    """Raises `CommitFailedError` if the table has changed since the handle was opened."""
    # A checkpoint repeats recent removals, and a sample file's path names its person. These count as long past.
    removed_ms = 0 if table.partitioned else int(time.time() * 1000)
    removals = [RemoveAction(path=path, data_change=True, deletion_timestamp=removed_ms) for path in remove]
    partition = handle.metadata().partition_columns or None
    with writing(handle.table_uri):
        handle.create_write_transaction(
            [*additions(add), *removals], "append", handle.schema(), partition, commit_properties=_NO_RETRIES
        )


@contextmanager
def writing(url: str) -> Iterator[None]:
    """Say plainly that a log could not be written, as on a full disk. A lost race is left to the caller."""
    try:
        with explained(url):
            yield
    except (CommitFailedError, KinelakeError):
        raise
    except (DeltaError, OSError) as error:
        cause = " ".join(re.sub(r"\x1b\[\d*m|↳", "", str(error)).split())
        folder = url.removeprefix("file://").rstrip("/")
        raise KinelakeError(
            f"{folder}: its log cannot be written ({cause}). Nothing is lost; mend this and run the command again."
        ) from error


def append(root: Location, table: Table, added: Sequence[DataFile], lease: Lease | None = None) -> None:
    def attempt() -> None:
        handle = load(root, table)
        if lease:
            lease.check()
        commit(handle, table, added)

    retry(attempt)


def retry(attempt: Callable[[], object]) -> None:
    for number in range(_ATTEMPTS):
        try:
            attempt()
            return
        except CommitFailedError as error:
            last = error
            time.sleep(random.uniform(0, min(0.02 * 2**number, 0.5)))
    raise KinelakeError(f"The lake could not be written ({last}). Nothing is lost; run the command again.") from last

"""Delta logs as upkeep needs them: checked, set to a list of files, and cut off from their past."""

import json
import re
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable, Schema
from deltalake.exceptions import CommitFailedError
from deltalake.transaction import create_table_with_add_actions

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.locations import Location
from kinelake.lake.base.remote import delta_options
from kinelake.lake.store import delta
from kinelake.lake.store.delta import LOG
from kinelake.lake.store.locks import Lease
from kinelake.lake.store.parquet import arrow_schema
from kinelake.lake.store.root import listing
from kinelake.lake.store.schema import DataFile, Table

_POINTER = "_last_checkpoint"
_ENTRY = re.compile(r"(\d{20})\.(json|checkpoint\.parquet)")


def faults(root: Location, table: Table, handle: DeltaTable | None) -> Iterator[tuple[str, str]]:
    """Each damaged file of the log, below the table's folder, and what is wrong with it."""
    folder = _folder(root, table)
    # Read before the listing, so that a writer's newer checkpoint is not missed in it.
    pointed = _pointed_version(folder / _POINTER)
    names = {file.path for file in listing(folder) if _ENTRY.fullmatch(file.path)}
    found = {name: "cut or altered" for name in names if not _is_readable(folder / name)}
    commits = [int(name[:20]) for name in names if name.endswith(".json")]
    last = max(handle.version() if handle else max(commits, default=-1), pointed or -1)
    expected = {_commit(version) for version in range(min(commits, default=max(last, 0)), last + 1)}
    if pointed is None:
        found[_POINTER] = "cut or altered"
    elif pointed >= 0:
        expected.add(_checkpoint(pointed))
    found |= dict.fromkeys(expected - names, "missing")
    yield from ((f"{LOG}/{name}", fault) for name, fault in sorted(found.items()))
    if handle is None and not found:
        yield LOG, "unreadable" if names else "missing"


def set_files(handle: DeltaTable, table: Table, files: Sequence[DataFile], lease: Lease) -> None:
    """One commit, after which the table holds these files alone."""
    before, after = set(delta.paths(handle, table)), {file.path for file in files}
    if before != after:
        _commit_alone(handle, table, [file for file in files if file.path not in before], sorted(before - after), lease)


def rebuild(root: Location, table: Table, files: Sequence[DataFile], lease: Lease) -> None:
    """A new log in place of a damaged one."""
    _delete_oldest_first(_folder(root, table), set(), lease)
    schema, actions = Schema.from_arrow(arrow_schema(table)), delta.additions(files)
    # A lake that an earlier release made may have other folders than a new one gets.
    partition = list(delta.partition_of(files[0].path) if files else table.partition) or None
    with delta.writing(url := delta.address(root, table)):
        create_table_with_add_actions(url, schema, actions, "error", partition, storage_options=delta_options(url))


def drop_history(root: Location, table: Table, lease: Lease) -> None:
    """Leave a checkpoint of the table as it is. Earlier commits name files, and so people, that it no longer holds."""
    handle = delta.load(root, table)
    keep = {_commit(0)}
    if handle.version() > 0:
        # A log keeps its last commit, so that one must name nothing.
        _commit_alone(handle, table, (), (), lease)
        handle = delta.load(root, table)
        with delta.writing(handle.table_uri):
            handle.create_checkpoint()
        keep = {_commit(handle.version()), _checkpoint(handle.version()), _POINTER}
    _delete_oldest_first(_folder(root, table), keep, lease)


def history_sizes(root: Location, table: Table) -> list[int]:
    """Those of the files that `drop_history` would spare the log: all but a commit, a checkpoint and its pointer."""
    return [file.size for file in sorted(listing(_folder(root, table)))[:-3]]


def _commit_alone(
    handle: DeltaTable, table: Table, add: Sequence[DataFile], remove: Sequence[str], lease: Lease
) -> None:
    lease.check()
    try:
        delta.commit(handle, table, add, remove)
    except CommitFailedError as error:
        raise KinelakeError(f"Another job wrote to {table.name} meanwhile. Run the command again.") from error


def _delete_oldest_first(folder: Location, keep: set[str], lease: Lease) -> None:
    """In this order, a log that a crash leaves half deleted is either whole or unreadable, and never out of date."""
    names = {file.path for file in listing(folder)}
    lease.check()
    for name in sorted(names - keep, key=lambda name: (name != _POINTER, name)):
        (folder / name).delete()


def _folder(root: Location, table: Table) -> Location:
    return root / f"{table.name}/{LOG}"


def _commit(version: int) -> str:
    return f"{version:020}.json"


def _checkpoint(version: int) -> str:
    return f"{version:020}.checkpoint.parquet"


def _pointed_version(pointer: Location) -> int | None:
    """-1 if there is no pointer, which a log can do without, and None if it is damaged."""
    try:
        return int(json.loads(pointer.read())["version"])
    except FileNotFoundError:
        return -1
    except (ValueError, KeyError, TypeError):
        return None


def _is_readable(file: Location) -> bool:
    content = file.read()
    try:
        if file.url.endswith(".json"):
            return bool([json.loads(line) for line in content.splitlines()])
        return bool(pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False).num_rows)
    except (ValueError, OSError, pa.ArrowException):
        return False

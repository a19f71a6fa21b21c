"""A lake's folder: where things are in it, and the marker file that holds its format version and its state."""

import hashlib
import json
import os
import unicodedata
from dataclasses import dataclass
from functools import cache

from kinelake.lake.base.errors import KinelakeError, UsageError
from kinelake.lake.base.locations import FileInfo, Location
from kinelake.lake.store.tables import FORMAT_1_TABLES, FORMAT_VERSION, LEDGER, SCHEMA_DIGEST, TABLES

DEFAULT_LAKE = "kinelake-data"
MARKER = "kinelake.json"
MODELS = "models"
CHECKPOINTS = "checkpoints"
MANIFEST = "kinelake-model.json"
# Delta takes some of these for escapes, and DuckDB takes the others for wildcards or for partition columns.
_UNSAFE = "[]*?%=\\"
_LISTINGS = 20


def folded(name: str) -> str:
    """An id, however its accents, spaces and letter case are spelled."""
    return unicodedata.normalize("NFC", " ".join(name.split())).casefold()


@dataclass(frozen=True)
class State:
    """What the marker says. But for an upgrade, only a job that has shut all others out may change it."""

    format_version: int = FORMAT_VERSION
    schema: str = SCHEMA_DIGEST
    """A hash of the tables' columns when the lake was last upgraded."""
    tables: frozenset[str] = frozenset(TABLES)
    """Those that it had by then. One of these that is missing has been lost; any other is still to be made."""
    sweep: str = ""
    """Changes before rows or files are removed, so that a reader can tell."""
    salt: str = ""
    forgotten: frozenset[str] = frozenset()
    """The marks of forgotten people's ids, and of the hashes of their files."""
    forgetting: frozenset[str] = frozenset()
    """The marks of those whose erasure has begun and not ended."""
    unfinished: str = ""
    """The command of a vacuum or a repair that has begun and not ended."""

    def mark(self, name: str) -> str:
        return hashlib.sha256(f"{self.salt}{folded(name)}".encode()).hexdigest()[:32]

    def has_forgotten(self, *names: str | None) -> bool:
        return bool(self.forgotten) and any(name and self.mark(name) in self.forgotten for name in names)


def locate(path: str | os.PathLike[str] | Location | None = None) -> Location:
    root = Location.of(path or os.environ.get("KINELAKE_LAKE") or DEFAULT_LAKE)
    if not root.remote:
        root = Location.of(os.path.realpath(root.url))
    if unsafe := [sign for sign in _UNSAFE if sign in root.url]:
        raise UsageError(f"{root}: a lake's path cannot hold {unsafe[0]!r}. Choose another folder with --lake.")
    return root


def model_folder(root: Location, model_id: str) -> Location:
    return root / f"{MODELS}/{model_id}"


@cache
def require_on_worker(root: Location) -> None:
    """A worker that cannot see the lake would write its files to its own disk, and the driver would commit them."""
    if not (root / MARKER).exists():
        raise KinelakeError(f"A worker cannot see the lake {root}. Mount it at that path on every node, or use s3://.")


def require(root: Location) -> State:
    """Refuse a folder that is not a lake, or is one of a later release."""
    if not (root / MARKER).exists() and not (root / f"{LEDGER.name}/_delta_log").exists():
        raise UsageError(f"{root} holds no lake. Name one with --lake, or make one with `kinelake ingest SITE.toml`.")
    try:
        fields = json.loads((root / MARKER).read())
        if (version := int(fields["format_version"])) > FORMAT_VERSION:
            raise KinelakeError(
                f"{root} has format version {version}, and this Kinelake knows only {FORMAT_VERSION}. Upgrade Kinelake."
            )
        forgotten, forgetting = (frozenset(fields.get(name, ())) for name in ("forgotten", "forgetting"))
        sweep, salt, unfinished = (fields.get(name, "") for name in ("sweep", "salt", "unfinished"))
        schema, tables = fields.get("schema", ""), frozenset(fields.get("tables", FORMAT_1_TABLES))
        return State(version, schema, tables, sweep, salt, forgotten, forgetting, unfinished)
    except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
        raise KinelakeError(
            f"{root / MARKER} is missing or damaged. Restore it from a backup. Failing that, write "
            f'{{"format_version": {FORMAT_VERSION}}} into it; forgotten people are then no longer kept out.'
        ) from error


def record(root: Location, state: State) -> None:
    fields = {name: value for name, value in vars(state).items() if value}
    (root / MARKER).write(json.dumps(fields, default=sorted).encode())


def mark(root: Location) -> None:
    """Make an empty folder a lake. `vacuum` deletes what it does not know, so other folders are refused."""
    # The marker is a new lake's first file: if a rival wrote what was listed here, the marker is there by now.
    if not (root / MARKER).exists() and _holds_files(root) and not (root / MARKER).exists():
        if (root / f"{LEDGER.name}/_delta_log").exists():
            require(root)
        raise UsageError(f"{root} holds other files and no lake. Give --lake a new or empty folder.")
    if not (root / MARKER).exists():
        record(root, State())
    require(root)


def listing(folder: Location) -> list[FileInfo]:
    """Every file below a folder that may be absent, and in which others may be writing."""
    for _ in range(_LISTINGS - 1):
        try:
            return list(folder.files())
        except FileNotFoundError:  # Or a file was renamed between being listed and being measured.
            if not folder.exists():
                return []
    return list(folder.files())


def _holds_files(root: Location) -> bool:
    return any(not file.path.startswith(".") for file in listing(root))

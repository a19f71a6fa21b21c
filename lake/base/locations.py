"""A folder or file, on disk or in an object store. Local paths import nothing heavy."""

import ntpath
import os
import posixpath
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

from kinelake.lake.base.errors import UsageError

T = TypeVar("T")

_S3 = "s3://"
_ON_WINDOWS = os.name == "nt"
_PAUSES_S = (0.01, 0.03, 0.1, 0.3, 1.0)


class FileInfo(NamedTuple):
    path: str
    """Relative to the listed folder, with forward slashes."""
    size: int
    modified_ns: int
    """When it last changed or came here. Copying tools can put back a file's old time, but not this one."""
    written_ns: int
    """The time that it shows. On Windows, only this one tells that an older file was copied over it."""


@dataclass(frozen=True)
class Location:
    url: str
    """An absolute path with forward slashes, on Windows too, or `s3://bucket/key`."""

    @staticmethod
    def of(path: "str | os.PathLike[str] | Location") -> "Location":
        if isinstance(path, Location):
            return path
        text = os.fspath(path)
        if text.startswith(_S3):
            if "@" in text.split("/")[2] or "?" in text:
                raise UsageError("An s3:// address must hold no credentials or options. Set the AWS_* variables.")
            if not text.split("/")[2]:
                raise UsageError(f"{text} names no bucket. Write s3://bucket/folder.")
            return Location(_S3 + posixpath.normpath(text.removeprefix(_S3)))
        if "://" in text:
            raise UsageError(f"{text.partition('://')[0]}:// is not supported. Give a folder or an s3:// address.")
        return Location(os.path.abspath(os.path.expanduser(text)).replace(os.sep, "/"))

    def __truediv__(self, relative: str) -> "Location":
        return Location(posixpath.join(self.url, relative))

    def __str__(self) -> str:
        return self.url

    @property
    def remote(self) -> bool:
        return self.url.startswith(_S3)

    @property
    def _key(self) -> str:
        return posixpath.normpath(self.url.removeprefix(_S3))

    @property
    def _path(self) -> str:
        return _verbatim(self.url) if _ON_WINDOWS else self.url

    def _s3(self) -> AbstractContextManager[Any]:
        from kinelake.lake.base.remote import s3

        return s3(self.url)

    def _info(self) -> Any:
        with self._s3() as s3:
            return s3.get_file_info(self._key)

    def exists(self) -> bool:
        return bool(self._info().type.name != "NotFound") if self.remote else os.path.exists(self._path)

    def size(self) -> int:
        return int(self._info().size or 0) if self.remote else os.path.getsize(self._path)

    @contextmanager
    def _opened(self) -> Iterator[IO[bytes]]:
        if self.remote:
            with self._s3() as s3, s3.open_input_stream(self._key, compression=None) as stream:
                yield stream
        else:
            with patiently(lambda: Path(self._path).open("rb")) as stream:
                yield stream

    def read(self) -> bytes:
        with self._opened() as stream:
            return stream.read()

    def write(self, data: bytes | memoryview) -> None:
        """The file appears whole or not at all."""
        if self.remote:
            with self._s3() as s3, s3.open_output_stream(self._key, compression=None) as stream:
                stream.write(data)
            return
        path = Path(self._path)
        path.parent.mkdir(parents=True, exist_ok=True)
        aside = path.with_name(f".{os.urandom(16).hex()}.part")
        try:
            aside.write_bytes(data)
            patiently(aside.replace, path)
        finally:
            aside.unlink(missing_ok=True)

    def files(self) -> Iterator[FileInfo]:
        """Every file below this folder. A folder that is missing or cannot be read raises `OSError`."""
        if not self.remote:
            yield from _walk(self._path, "", frozenset())
            return
        from pyarrow.fs import FileSelector

        with self._s3() as s3:
            files = [info for info in s3.get_file_info(FileSelector(self._key, recursive=True)) if info.is_file]
        yield from (FileInfo(i.path[len(self._key) + 1 :], i.size, i.mtime_ns, i.mtime_ns) for i in files)

    def folders(self) -> list[str]:
        """The names of those directly in this one. An object store too keeps markers for empty ones."""
        if not self.remote:
            with os.scandir(self._path) as entries:
                return [entry.name for entry in entries if entry.is_dir()]
        from pyarrow.fs import FileSelector

        with self._s3() as s3:
            return [info.base_name for info in s3.get_file_info(FileSelector(self._key)) if not info.is_file]

    def delete(self) -> None:
        """Remove the file, or the folder with all in it, if it is there."""
        if self.remote:
            if (kind := self._info().type.name) != "NotFound":
                with self._s3() as s3:
                    (s3.delete_file if kind == "File" else s3.delete_dir)(self._key)
        elif os.path.isdir(self._path):
            patiently(shutil.rmtree, self._path)
        else:
            with suppress(FileNotFoundError):
                patiently(os.unlink, self._path)

    def make_folder(self) -> None:
        """On a disk, with those above it, unless it is there."""
        os.makedirs(self._path, exist_ok=True)

    def link(self, other: "Location") -> None:
        """Give this file on a disk a second name."""
        os.link(self._path, other._path)


def patiently(action: Callable[..., T], *args: object) -> T:
    """Windows refuses to replace or delete a file while a reader or a virus scanner has it open, so try again."""
    for pause_s in _PAUSES_S if _ON_WINDOWS else ():
        with suppress(PermissionError):
            return action(*args)
        time.sleep(pause_s)
    return action(*args)


def _verbatim(path: str) -> str:
    """The form in which Windows takes a path of over 260 characters, and takes `aux.csv` for a file, not a device."""
    path = ntpath.normpath(path)
    if path.startswith(("\\\\?\\", "\\\\.\\")):
        return path
    return rf"\\?\UNC{path[1:]}" if path.startswith(r"\\") else rf"\\?\{path}"


def _walk(folder: str, prefix: str, above: frozenset[str]) -> Iterator[FileInfo]:
    real = os.path.realpath(folder)
    if real in above:  # A link back to a parent would never end.
        return
    with os.scandir(folder) as entries:
        for entry in entries:
            with suppress(FileNotFoundError):  # It went after it was listed, as a copying tool's partial file does.
                if entry.is_dir():
                    yield from _walk(entry.path, f"{prefix}{entry.name}/", above | {real})
                elif entry.is_file():
                    stat = entry.stat()
                    # On Windows `st_ctime` is when the file was made here, elsewhere when it last changed.
                    modified_ns = max(stat.st_mtime_ns, stat.st_ctime_ns)
                    yield FileInfo(prefix + entry.name, stat.st_size, modified_ns, stat.st_mtime_ns)

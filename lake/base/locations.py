"""A folder or file, on disk or in an object store. Local paths import nothing heavy."""

import os
import posixpath
import shutil
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

from kinelake.lake.base.errors import UsageError

_S3 = "s3://"


class FileInfo(NamedTuple):
    path: str
    """Relative to the listed folder, with forward slashes."""
    size: int
    modified_ns: int


@dataclass(frozen=True)
class Location:
    url: str
    """An absolute path, or `s3://bucket/key`."""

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
        return Location(os.path.abspath(os.path.expanduser(text)))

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

    def _s3(self) -> AbstractContextManager[Any]:
        from kinelake.lake.base.remote import s3

        return s3(self.url)

    def _info(self) -> Any:
        with self._s3() as s3:
            return s3.get_file_info(self._key)

    def exists(self) -> bool:
        return bool(self._info().type.name != "NotFound") if self.remote else os.path.exists(self.url)

    def size(self) -> int:
        return int(self._info().size or 0) if self.remote else os.path.getsize(self.url)

    @contextmanager
    def _opened(self) -> Iterator[IO[bytes]]:
        if self.remote:
            with self._s3() as s3, s3.open_input_stream(self._key, compression=None) as stream:
                yield stream
        else:
            with open(self.url, "rb") as stream:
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
        path = Path(self.url)
        path.parent.mkdir(parents=True, exist_ok=True)
        aside = path.with_name(f".{uuid.uuid4().hex}.part")
        try:
            aside.write_bytes(data)
            aside.replace(path)
        finally:
            aside.unlink(missing_ok=True)

    def files(self) -> Iterator[FileInfo]:
        """Every file below this folder. A folder that is missing or cannot be read raises `OSError`."""
        if not self.remote:
            yield from _walk(self.url, "", frozenset())
            return
        from pyarrow.fs import FileSelector

        with self._s3() as s3:
            listed = s3.get_file_info(FileSelector(self._key, recursive=True))
        yield from (FileInfo(i.path[len(self._key) + 1 :], i.size, i.mtime_ns) for i in listed if i.is_file)

    def folders(self) -> list[str]:
        """The names of those directly in this one. An object store too keeps markers for empty ones."""
        if not self.remote:
            return [entry.name for entry in Path(self.url).iterdir() if entry.is_dir()]
        from pyarrow.fs import FileSelector

        with self._s3() as s3:
            return [info.base_name for info in s3.get_file_info(FileSelector(self._key)) if not info.is_file]

    def delete(self) -> None:
        """Remove the file, or the folder with all in it, if it is there."""
        if self.remote:
            if (kind := self._info().type.name) != "NotFound":
                with self._s3() as s3:
                    (s3.delete_file if kind == "File" else s3.delete_dir)(self._key)
        elif os.path.isdir(self.url):
            shutil.rmtree(self.url)
        else:
            Path(self.url).unlink(missing_ok=True)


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
                    # Copying tools can put back a file's old modification time, but not its change time.
                    yield FileInfo(prefix + entry.name, stat.st_size, max(stat.st_mtime_ns, stat.st_ctime_ns))

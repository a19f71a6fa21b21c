"""Long data in scratch files, so that a long recording takes hardly more memory than a short one.

What comes back is an ordinary array, frame or buffer, mapped from a file that has no name and goes with its last
reference. Outside `spooling`, and for short data, it is plain memory.
"""

import errno
import math
import mmap
import os
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain, islice
from typing import IO, TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import DTypeLike

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.errors import KinelakeError

if TYPE_CHECKING:
    import polars as pl
    import pyarrow as pa

Bytes = bytes | mmap.mmap

LONG_BYTES = 2**18
BLOCK_ROWS = 2**15
_RELEASE_S = 0.005

_spooling = ContextVar("spooling", default=False)
_maps: dict[int, "weakref.ref[mmap.mmap]"] = {}


@contextmanager
def spooling() -> Iterator[None]:
    done = threading.Event()

    def keep_releasing() -> None:
        while not done.wait(_RELEASE_S):
            release()

    if not _spooling.get():
        threading.Thread(target=keep_releasing, daemon=True).start()
    before = _spooling.set(True)
    try:
        yield
    finally:
        _spooling.reset(before)
        done.set()


def release() -> None:
    """Hand back the mapped pages; using one brings it in again.

    The system takes them by itself when it needs room. Until then they count as the process's memory, and a cluster's
    scheduler may end a job by that count.
    """
    for reference in _maps.copy().values():
        if (pages := reference()) is not None:
            pages.madvise(mmap.MADV_DONTNEED)


def blocks(rows: int) -> list[slice]:
    """At least one, so that no rows give an empty result rather than none."""
    return [slice(start, start + BLOCK_ROWS) for start in range(0, rows or 1, BLOCK_ROWS)]


def empty(shape: tuple[int, ...], dtype: DTypeLike = np.float64, order: Literal["C", "F"] = "C") -> Array:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not _takes(size):
        return np.empty(shape, dtype, order)
    # Written out, since a full disk would end the process without a word when a page is first used.
    zeros = (bytes(min(LONG_BYTES, size - start)) for start in range(0, size, LONG_BYTES))
    return np.ndarray(shape, dtype, _mapped(lambda file: file.writelines(zeros)), order=order)


def kept(values: Array) -> Array:
    """The same values, in the same layout."""
    if not _takes(values.nbytes) or _is_mapped(values):
        return values
    result = empty(values.shape, values.dtype, "F" if values.flags.f_contiguous else "C")
    result[...] = values
    return result


def joined(pieces: Iterable[bytes]) -> Bytes:
    rest, first, size = iter(pieces), [], 0
    for piece in rest:
        first.append(piece)
        if _takes(size := size + len(piece)):
            return _mapped(lambda file: file.writelines(chain(first, rest)))
    return b"".join(first)


def table(parts: Iterable["pa.Table"]) -> "pa.Table":
    """The rows of one or more tables of one schema."""
    import pyarrow as pa

    rest = iter(parts)
    first = list(islice(rest, 2))
    if len(first) == 1 or not _takes(first[0].nbytes):
        return pa.concat_tables(chain(first, rest))

    def write(file: IO[bytes]) -> None:
        with pa.ipc.new_stream(file, first[0].schema) as writer:
            for part in chain(first, rest):
                writer.write_table(part)

    return pa.ipc.open_stream(pa.py_buffer(_mapped(write))).read_all()


def frame(parts: Iterable["pl.DataFrame"]) -> "pl.DataFrame":
    """`table` for Polars, in its own layout, so that nothing is converted either way."""
    import polars as pl

    rest = iter(parts)
    if len(first := list(islice(rest, 2))) == 1:
        return first[0]
    whole = table(part.to_arrow(compat_level=pl.CompatLevel.newest()) for part in chain(first, rest))
    return pl.DataFrame(pl.from_arrow(whole, rechunk=False))


def _takes(size_bytes: int) -> bool:
    # Each map holds a file open, and the rest of the program needs some too.
    return _spooling.get() and size_bytes >= LONG_BYTES and len(_maps) < os.sysconf("SC_OPEN_MAX") // 2


def _is_mapped(values: object) -> bool:
    return _is_mapped(values.base) if isinstance(values, np.ndarray) else isinstance(values, mmap.mmap)


def _mapped(write: Callable[[IO[bytes]], None]) -> mmap.mmap:
    try:
        with tempfile.TemporaryFile() as file:
            write(file)
            file.flush()
            pages = mmap.mmap(file.fileno(), 0)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise KinelakeError(
            f"{tempfile.gettempdir()}: there is no room for a long recording's scratch files ({error.strerror}). "
            "Free some, or set TMPDIR to a folder that has more."
        ) from None
    key = id(pages)
    _maps[key] = weakref.ref(pages, lambda _: _maps.pop(key))
    return pages

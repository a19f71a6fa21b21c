"""A text's bytes some thousands of lines at a time, since the whole may be too long to copy."""

from collections.abc import Callable, Iterator

from kinelake.lake.spool import Bytes, joined

PIECE_BYTES = 2**21


def pieces(data: Bytes, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
    """Each but the last ends a line."""
    stop = len(data) if stop is None else stop
    while start < stop:
        end = data.find(b"\n", start + PIECE_BYTES, stop) + 1 or stop
        yield data[start:end]
        start = end


def count(data: Bytes, mark: bytes, start: int = 0, stop: int | None = None) -> int:
    # Looking is many times faster than counting, and the mark is mostly absent.
    return sum(piece.count(mark) for piece in pieces(data, start, stop) if mark in piece)


def rewritten(data: Bytes, change: Callable[[bytes], bytes]) -> Bytes:
    """`change` takes whole lines."""
    return joined(map(change, pieces(data)))


def end_before(data: Bytes, trailing: bytes) -> int:
    """Where the data ends without any of these bytes."""
    end = len(data)
    while end and not (kept := data[(start := max(end - 4096, 0)) : end].rstrip(trailing)):
        end = start
    return end and start + len(kept)

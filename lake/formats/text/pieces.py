"""A text's bytes some thousands of lines at a time, since the whole may be too long to copy."""

from collections.abc import Callable, Iterator

PIECE_BYTES = 2**21


def pieces(data: bytes, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
    """Each but the last ends a line."""
    return (data[first:end] for first, end in _spans(data, start, stop))


def under_empty_lines(data: bytes, start: int, stop: int) -> Iterator[bytes]:
    """`pieces` from the start of a line, each behind a line end. Taking the one that is there spares a copy."""
    return (data[first - 1 : end] if first else b"\n" + data[:end] for first, end in _spans(data, start, stop))


def holds(data: bytes, mark: bytes, start: int = 0) -> bool:
    """One search of the whole would bring in all of a scratch file's pages at once."""
    return any(data.find(mark, *span) >= 0 for span in _spans(data, start, None))


def rewritten(data: bytes, change: Callable[[bytes], bytes]) -> bytes:
    """`change` takes whole lines."""
    return b"".join(map(change, pieces(data)))


def end_before(data: bytes, trailing: bytes) -> int:
    """Where the data ends without any of these bytes."""
    end = len(data)
    while end and not (kept := data[(start := max(end - 4096, 0)) : end].rstrip(trailing)):
        end = start
    return end and start + len(kept)


def _spans(data: bytes, start: int, stop: int | None) -> Iterator[tuple[int, int]]:
    stop = len(data) if stop is None else stop
    while start < stop:
        end = data.find(b"\n", start + PIECE_BYTES, stop) + 1 or stop
        yield start, end
        start = end

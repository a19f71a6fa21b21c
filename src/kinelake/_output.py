"""What the API writes: tables for a terminal, and files that appear whole or not at all."""

import codecs
import io
import json
import os
import re
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from kinelake.lake.base.errors import KinelakeError, UsageError
from kinelake.lake.base.locations import patiently
from kinelake.lake.base.wording import counted as counted

StrPath = str | os.PathLike[str]

_SIGNS = {"→": "->", "−": "-", "–": "-", "×": "x", "±": "+/-", "≥": ">=", "≤": "<=", "…": "...", "“": '"', "”": '"'}


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    """Our own signs in ASCII, and any other letter as the escape that JSON and TOML read back."""
    assert isinstance(error, UnicodeEncodeError)
    return "".join(_SIGNS.get(c) or json.dumps(c)[1:-1] for c in error.object[error.start : error.end]), error.end


codecs.register_error(__name__, _spelled_out)


@contextmanager
def lenient(stream: TextIO, encoding: str | None = None) -> Iterator[TextIO]:
    """Inside, what the stream's encoding lacks is spelled out, and stops no report halfway."""
    if not isinstance(stream, io.TextIOWrapper):
        yield stream
        return
    before = stream.encoding, stream.errors
    stream.reconfigure(encoding=encoding, errors=__name__)
    try:
        yield stream
    finally:
        with suppress(OSError):  # This writes what is left, which fails again if the block failed on it.
            stream.reconfigure(encoding=before[0], errors=before[1])


def as_typed(*words: str) -> str:
    """As they would be typed into this system's shell."""
    if sys.platform == "win32":
        return " ".join(word if re.fullmatch(r"[\w:.=/\\-]+", word) else f'"{word}"' for word in words)
    return shlex.join(words)


def plain(text: str) -> str:
    """With control characters spelled out, so that a name from a file cannot move the terminal's cursor."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def print_table(names: Sequence[str], rows: Sequence[Sequence[object]], file: TextIO | None = None) -> None:
    """Numbers stand to the right. Nothing is cut, so a wide table wraps. Rich takes a hundred times as long."""
    cells = [[_cell(value) for value in row] for row in (names, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    numeric = [any(type(row[i]) in (int, float) for row in rows) for i in range(len(names))]
    for line in (cells[0], ["-" * width for width in widths], *cells[1:]):
        padded = (c.rjust(w) if right else c.ljust(w) for c, w, right in zip(line, widths, numeric, strict=True))
        print("  ".join(padded).rstrip(), file=file)


def outside(lake: StrPath | None, path: StrPath) -> Path:
    """The path, if a result may be written there."""
    from kinelake.lake.store.root import locate

    with suppress(UsageError):  # No lake can be at such a place, and the work may need none.
        lake = locate(lake).url
    if lake and Path(path).resolve().is_relative_to(lake):
        raise UsageError(f"{path} is inside the lake, whose files only Kinelake may write. Choose another place.")
    if not Path(path).resolve().parent.is_dir():
        raise UsageError(f"{path}: there is no folder {Path(path).parent}. Make it first.")
    return Path(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Where to write what takes the place of `path` if the block ends well."""
    aside = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        yield aside
        patiently(aside.replace, path)
    except OSError as error:
        raise KinelakeError(
            f"{path} could not be written ({error.strerror or error}), and is as it was. "
            "Mend this, or choose another place."
        ) from error
    finally:
        aside.unlink(missing_ok=True)


def _cell(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_cell, value))
    if isinstance(value, float):
        return f"{value:.6g}" if abs(value) < 1000 else f"{value:.3f}".rstrip("0").rstrip(".")
    return "" if value is None else plain(str(value))

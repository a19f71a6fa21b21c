"""Which reader takes which file. Readers are tried in order, by content, and imported when first needed."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from typing import Protocol, cast

import numpy as np

from kinelake.lake.base.errors import InputError
from kinelake.lake.base.limits import check_channels, check_duration, check_file_size
from kinelake.lake.formats.document import DEFAULT_OPTIONS, Block, Document, ReadOptions
from kinelake.lake.formats.readers import excel
from kinelake.lake.formats.text.lines import Text

# A format's name is its module's. The last text format takes any table.
_BINARY = ("c3d", "matlab", "hdf5", "parquet")
_TEXT = (
    "opensim",
    "trc",
    "vicon_nexus",
    "qualisys_tsv",
    "kistler_bioware",
    "movella_dot",
    "xsens_mt",
    "apdm",
    "shimmer",
    "moticon_opengo",
    "loadsol",
    "pedar",
    "tekscan",
    "delimited",
)
FORMATS = (*_BINARY, "excel", *_TEXT)


class BinaryReader(Protocol):
    def recognises(self, data: bytes) -> bool: ...
    def read(self, data: bytes, name: str, options: ReadOptions) -> list[Block]: ...


class TextReader(Protocol):
    def recognises(self, text: Text) -> bool: ...
    def read(self, text: Text) -> list[Block]: ...


def read(data: bytes, name: str, *, format: str | None = None, options: ReadOptions = DEFAULT_OPTIONS) -> Document:
    """What a file holds. `name` is only for messages. Whatever is wrong with the file raises `InputError`."""
    check_file_size(name, len(data))
    if format is not None and format not in FORMATS:
        raise InputError(f'{name}: "{format}" is not a format. Use one of: {", ".join(FORMATS)}.')
    with np.errstate(all="ignore"):  # Absurd numbers in a file become NaN or are refused; they are no cause to warn.
        format, blocks = _read(data, name, format, options)
        return Document(format, _checked(name, blocks))


def _read(data: bytes, name: str, format: str | None, options: ReadOptions) -> tuple[str, list[Block]]:
    format = format or next((each for each in _BINARY if _binary(each).recognises(data)), None)
    if format in _BINARY:
        return format, _binary(format).read(data, name, options)
    workbook = format == "excel" or excel.recognises(data)
    text = excel.as_text(data, name, options) if workbook else Text.of(data, name, options)
    if format is None or format == "excel":
        format = next(each for each in _TEXT if _text(each).recognises(text))
    return "excel" if workbook and format == "delimited" else format, _text(format).read(text)


def _binary(format: str) -> BinaryReader:
    return cast(BinaryReader, import_module(f"{__package__}.readers.{format}"))


def _text(format: str) -> TextReader:
    return cast(TextReader, import_module(f"{__package__}.readers.{format}"))


def _checked(name: str, blocks: Sequence[Block]) -> tuple[Block, ...]:
    blocks = [block for block in blocks if block.samples]
    if not blocks:
        raise InputError(f"{name}: the file holds no samples that can be read. Export it again, as plain numbers.")
    for block in blocks:
        check_channels(name, len(block.channels))
        if block.t_s is not None:
            # Steps are summed without the largest, so that one corrupt timestamp does not make a file years long.
            steps = np.sort(np.abs(np.diff(block.t_s[np.isfinite(block.t_s)])))
            check_duration(name, float(steps[: -2 if len(steps) > 10 else None].sum()))
    return tuple(block if 0 < (block.rate_hz or 1) < np.inf else replace(block, rate_hz=None) for block in blocks)

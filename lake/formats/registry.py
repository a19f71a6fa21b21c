"""Which reader takes which file. Readers are tried in order, by content, and imported when first needed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Protocol, cast

import numpy as np

from kinelake.lake.base.errors import InputError
from kinelake.lake.base.limits import check_channels, check_duration
from kinelake.lake.formats.binary.compression import unpacked
from kinelake.lake.formats.conventions.arrays import check_axes, trials_of_table
from kinelake.lake.formats.document import DEFAULT_OPTIONS, Block, Document, ReadOptions
from kinelake.lake.formats.readers import excel, unsupported
from kinelake.lake.formats.text.lines import Text

# A format's name is its module's. The last text format takes any table.
_BINARY = ("c3d", "matlab", "hdf5", "parquet")
_TEXT = (
    "motion_bids",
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
    "delsys",
    "noraxon",
    "actigraph",
    "geneactiv",
    "sensorlog",
    "sensor_logger",
    "axivity",
    "delimited",
)
FORMATS = (*_BINARY, "excel", *_TEXT)
_PLAIN_TABLES = ("delimited", "excel", "parquet")
# By the end of a file's path, what stands there in the paths of the files that describe it.
_SIDECARS = {
    r"_motion\.tsv(\.gz)?$": ("_channels.tsv", "_motion.json"),
    r"Accelerometer\.csv(\.gz)?$": ("Gravity.csv", "Metadata.csv"),
}


class BinaryReader(Protocol):
    def recognises(self, data: bytes) -> bool: ...
    def read(self, data: bytes, name: str, options: ReadOptions) -> list[Block]: ...


class TextReader(Protocol):
    def recognises(self, text: Text) -> bool: ...
    def read(self, text: Text) -> list[Block]: ...


def sidecars(path: str) -> tuple[str, ...]:
    """The paths of the files that may lie beside this one and describe it. Most files have none."""
    found = ((re.search(pattern, path), ends) for pattern, ends in _SIDECARS.items())
    return tuple(path[: match.start()] + end for match, ends in found if match for end in ends)


def read(
    data: bytes,
    name: str,
    *,
    format: str | None = None,
    options: ReadOptions = DEFAULT_OPTIONS,
    sidecars: Mapping[str, bytes] | None = None,
) -> Document:
    """What a file holds.

    Args:
        data: The file's bytes, which may be packed by gzip.
        name: Its path, for messages.
        format: One of `FORMATS`, if the content is not to decide.
        options: Settles what the file leaves ambiguous.
        sidecars: The bytes of those of its `sidecars` that exist, by path.

    Returns:
        Its channels as it states them, in blocks that share their rows.

    Raises:
        InputError: Whatever is wrong with the file.
    """
    if format is not None and format not in FORMATS:
        raise InputError(f'{name}: "{format}" is not a format. Use one of: {", ".join(FORMATS)}.')
    if options.array_axes is not None:
        check_axes(options.array_axes, name)
    with np.errstate(all="ignore"):  # Absurd numbers in a file become NaN or are refused; they are no cause to warn.
        format, blocks = _read(unpacked(data, name), name, format, options, sidecars or {})
        if options.array_axes and format in _PLAIN_TABLES:
            blocks = trials_of_table(blocks, name, options.array_axes)
        return Document(format, _checked(name, blocks))


def _read(
    data: bytes, name: str, format: str | None, options: ReadOptions, sidecars: Mapping[str, bytes]
) -> tuple[str, list[Block]]:
    format = format or next((each for each in _BINARY if _binary(each).recognises(data)), None)
    if format in _BINARY:
        return format, _binary(format).read(data, name, options)
    if format is None:
        unsupported.refuse_if_known(data, name)
    workbook = format == "excel" or excel.recognises(data)
    text = excel.as_text(data, name, options) if workbook else Text.of(data, name, options)
    text = replace(text, sidecars=sidecars)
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
            # By the usual step, since a clock that jumps makes a file no larger.
            steps = np.abs(np.diff(block.t_s[np.isfinite(block.t_s)]))
            check_duration(name, float(np.quantile(steps, 0.5, method="lower")) * len(steps) if len(steps) else 0)
    return tuple(block if 0 < (block.rate_hz or 1) < np.inf else replace(block, rate_hz=None) for block in blocks)

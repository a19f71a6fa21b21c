"""The steps between a table's header and its channels that the vendors' formats share."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

from kinelake.lake.base.arrays import Array
from kinelake.lake.formats.conventions.imus import as_vector, described
from kinelake.lake.formats.document import AXES, Channel, Quantity
from kinelake.lake.formats.text.headings import spelling
from kinelake.lake.formats.text.lines import Text, distinct
from kinelake.lake.formats.text.notation import is_number
from kinelake.lake.formats.text.table import read_columns

Vectors = Mapping[Quantity, tuple[str, str | None]]
"""By quantity: a pattern for its names, with `{}` where the axis stands, and its unit if the file states none."""


def read_channels(
    text: Text, start: int, names: Sequence[str], units: Sequence[str] = (), *, ragged: bool = False
) -> list[Channel]:
    """One channel per name, from line `start` on. Rows of a `ragged` table may end early."""
    labels = distinct([name or str(i) for i, name in enumerate(names, 1)])
    columns = read_columns(text, start, labels, ragged=ragged)
    return [
        Channel(label, column.values, column.unit or spelling(unit))
        for label, column, unit in zip(labels, columns, padded(units, len(names)), strict=True)
    ]


def read_with_units(text: Text, header: int, names: Sequence[str]) -> list[Channel]:
    """The channels under line `header`, with their units if the next line states them."""
    below = text.below(header)
    units = [] if any(map(is_number, text.cells(below))) else text.cells(below)
    return read_channels(text, below + bool(units), names, units)


def padded(cells: Sequence[str], width: int) -> list[str]:
    return [*cells, *[""] * width][:width]


def spread(cells: Sequence[str], width: int) -> list[str]:
    """A header row that names only the first column of each group, with each name carried to the right."""
    last = ""
    return [last := cell or last for cell in padded(cells, width)]


def named(channels: Iterable[Channel], pattern: str) -> Channel | None:
    """The first channel whose whole name matches, whatever its case."""
    return next((c for c in channels if re.fullmatch(rf"(?:{pattern})(#\d+)?", c.name, re.IGNORECASE)), None)


def values_of(channels: Iterable[Channel], pattern: str) -> Array | None:
    channel = named(channels, pattern)
    return None if channel is None else channel.values


def components(channels: Sequence[Channel], pattern: str, axes: Iterable[str] = AXES) -> list[Channel]:
    """The channels that `pattern` names for each axis in turn; none unless all are there."""
    found = [named(channels, pattern.replace("{}", axis)) for axis in axes]
    return [channel for channel in found if channel] if all(found) else []


def with_vectors(channels: Sequence[Channel], vectors: Vectors) -> tuple[Channel, ...]:
    """The channels, with quantity and axis set on those that make up a whole vector."""
    found = (as_vector(components(channels, pattern), quantity, unit) for quantity, (pattern, unit) in vectors.items())
    return described(channels, chain.from_iterable(found))

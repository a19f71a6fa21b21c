"""What a reader returns: a file's channels as the file states them. Readers convert no units and know no sites."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from kinelake.lake.base.arrays import Array
from kinelake.lake.recording import Side

Kind = Literal["imu", "insole", "force", "markers", "other"]
Quantity = Literal["acc", "free_acc", "gyr", "force", "cop", "free_moment", "pressure", "position"]
Axis = Literal["x", "y", "z"]

AXES: tuple[Axis, ...] = ("x", "y", "z")


@dataclass(frozen=True, eq=False)
class Channel:
    """One signal, such as a column of a table."""

    name: str
    values: Array
    """One per row; NaN where the file has none."""
    unit: str | None = None
    """Stated by the file or fixed by its format, in a spelling that `lake.units` knows where there is one."""
    quantity: Quantity | None = None
    axis: Axis | None = None
    """None for a scalar, such as an insole's force, a cell's pressure, or the free moment about the upward axis."""
    marker: str | None = None
    """The marker that a `position` belongs to."""
    modelled: bool = False
    """Whether a model computed that marker, as it does a joint's centre."""
    negated: bool = False
    """Whether the file has the opposite sign, as iOS has for acceleration."""


class ReadWarning(NamedTuple):
    """Something that a reader left out, mended or doubts. It becomes a finding of the recording."""

    code: str
    message: str
    """Without the file's name."""


def vector(prefix: str, columns: Iterable[Array], unit: str | None, quantity: Quantity) -> tuple[Channel, ...]:
    """Three columns as channels named `prefix` and their axis."""
    pairs = zip(AXES, columns, strict=True)
    return tuple(Channel(prefix + axis, values, unit, quantity, axis) for axis, values in pairs)


@dataclass(frozen=True, kw_only=True, eq=False)
class Block:
    """Channels that share their rows: one sensor, insole or plate, a file's markers, or a table of unknown meaning."""

    kind: Kind
    name: str
    channels: tuple[Channel, ...]
    t_s: Array | None = None
    """One per row, on the clock that the file's blocks share; counters unwrapped. Times may repeat or step back."""
    wraps_s: float | None = None
    """Set where a session's files share a running clock: after how long it starts again, perhaps between two files."""
    counter: Array | None = None
    """Each row's packet number, unwrapped, where the file has no times: divide it by the rate, as packets get lost."""
    rate_hz: float | None = None
    """The nominal rate."""
    epoch_s: float | None = None
    """The Unix time at which `t_s` is zero."""
    side: Side = "unknown"
    serial: str | None = None
    trial: int | None = None
    """Which of a file's several trials, from 1."""
    up: Literal["y", "z"] | None = None
    """The lab's vertical axis, where the format fixes it."""
    on_body: bool | None = None
    """Whether a force acts on the body or on the plate, where the format fixes it."""
    corners_m: Array | None = None
    """(4, 3): a plate's corners in the lab's frame."""
    cell_positions: Array | None = None
    """(cells, 2) for the `pressure` channels in their order, as in `recording.Insole`."""
    cell_areas_cm2: Array | None = None
    facts: Mapping[str, str | float] = field(default_factory=dict)
    """Header entries and scalar fields, which a site file can refer to."""
    warnings: tuple[ReadWarning, ...] = ()

    @property
    def samples(self) -> int:
        return len(self.channels[0].values) if self.channels else 0


@dataclass(frozen=True, eq=False)
class Document:
    """All that one file holds."""

    format: str
    blocks: tuple[Block, ...]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Settles what a file leaves ambiguous. None means that it is found from the content."""

    delimiter: str | None = None
    """One character; a space stands for any run of blanks."""
    decimal: str | None = None
    """A point or a comma."""
    encoding: str | None = None
    header: bool | int | None = None
    """Whether a plain table has column names, or their line, from 1. Without names, columns are "1", "2", ..."""
    sheet: str | int | None = None
    """A workbook's sheet, by name or from 1."""
    array_axes: tuple[str, ...] | None = None
    """What each axis of the file's arrays or table is: `trial`, `sample` or `channel`."""


DEFAULT_OPTIONS = ReadOptions()

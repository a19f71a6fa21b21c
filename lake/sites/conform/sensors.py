"""The sensors in a file: those that its format describes, or those whose columns the site file names."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from kinelake.lake.formats.document import Block
from kinelake.lake.formats.text.headings import side_in
from kinelake.lake.recording import OTHER_SIDE, Side, Stream
from kinelake.lake.sites import names, patterns
from kinelake.lake.sites.conform.reading import Sheet, SourceColumn
from kinelake.lake.sites.conform.timelines import Timeline
from kinelake.lake.sites.corrections import NOT_WORN, serial_key
from kinelake.lake.sites.plan import Device, Fixes

Columns = str | tuple[str, ...]
Places = str | Mapping[str, str] | None


class Raw(NamedTuple):
    """A stream that is still on its file's clock."""

    stream: Stream
    sheet: Sheet
    timeline: Timeline
    lag_s: float = 0.0
    """How much later than its device's other streams it shows the same instant."""


@dataclass(frozen=True)
class Sensor:
    sheet: Sheet
    block: Block
    """Where its first column lies."""
    label: str | None = None
    """What `{sensor}` stands for in its columns."""

    @property
    def labels(self) -> list[str]:
        """The names that a site may know it by, the most telling first."""
        tags = self.sheet.part.tags
        if self.label:
            return [self.label]
        return list(filter(None, (tags.get("sensor"), tags.get("serial"), self.block.serial, self.block.name)))

    @property
    def side(self) -> Side:
        """By the path, the format, or the name that its columns have."""
        if "side" in self.sheet.part.tags:
            return side_in(self.sheet.part.tags["side"])
        return side_in(self.label) if self.label else self.block.side

    def stated(self, places: Places) -> str | None:
        if not isinstance(places, Mapping):
            return places
        by_key = {serial_key(name): place for name, place in places.items()}
        return next((by_key[key] for key in map(serial_key, self.labels) if key in by_key), None)

    def device(self, devices: Mapping[str, Device]) -> Device | None:
        return next((devices[key] for key in map(serial_key, self.labels) if key in devices), None) if devices else None

    def placed(self, places: Places, devices: Mapping[str, Device], prefix: str = "") -> str | None:
        """Where the site file and the devices table say that it was worn; the table may add a side, or `none`."""
        stated, device = self.stated(places), self.device(devices)
        if not device or stated == NOT_WORN:
            return stated
        if not stated or device.placement == NOT_WORN:
            return device.placement
        (part, side), (listed_part, listed_side) = (
            names.split_placement(each.replace("insole_imu", "insole").removesuffix("_unknown"))
            for each in (prefix + stated, device.placement)
        )
        if part != listed_part or {side, listed_side} == {"left", "right"}:
            cause = f"the sensor {self.labels[0]} is placed at {prefix}{stated}, but [devices] has {device.placement}."
            raise self.sheet.error("unknown_placement", f"{cause} Give its place in only one of them.")
        return stated if listed_side == "unknown" else device.placement

    def columns(self, given: Columns) -> list[SourceColumn]:
        """All the columns that a key names, or none. To have only some is an error."""
        wanted = self._names(given)
        found = {name: self._column(name) for name in wanted}
        missing = [name for name, column in found.items() if not column]
        if missing and len(missing) < len(found):
            cause = f"it has {next(name for name in found if found[name])} but no column {missing[0]}."
            remedy = (
                "See `kinelake inspect`, and correct the site file. If an accelerometer lacks an axis, list the rest."
            )
            raise self.sheet.error("missing_signal", f"{cause} {remedy}")
        return [column for name in wanted if (column := found[name])]

    def _names(self, given: Columns) -> list[str]:
        sensor = {"sensor": self.label or ""}
        if not isinstance(given, str):
            return [patterns.fill(name, sensor) for name in given]
        template = patterns.fill(given, sensor)
        if "{axis}" in template:
            return [template.replace("{axis}", axis) for axis in "xyz"]
        if "{cell}" not in template:
            return [template]
        regex = patterns.column_regex(template)
        cells = {int(found["cell"]): name for name in self.sheet.columns if (found := regex.fullmatch(name))}
        # A cell that is missing from the run of numbers would shift all later areas and positions.
        run = range(min(cells), min(max(cells), min(cells) + len(cells)) + 1) if cells else ()
        return [cells.get(cell, template.replace("{cell}", str(cell))) for cell in run]

    def _column(self, name: str) -> SourceColumn | None:
        found = self.sheet.named(name)
        own = [column for column in found if column.block is self.block]
        if len(own) > 1:
            raise self.sheet.error("missing_signal", f"{len(own)} columns are called {name}. Rename all but one.")
        return own[0] if own else found[0] if len(found) == 1 else None

    def described(self, quantity: str) -> list[SourceColumn]:
        """The columns that the format knows to hold this quantity."""
        return [SourceColumn(self.block, channel) for channel in self.block.channels if channel.quantity == quantity]


def find(sheet: Sheet, places: Places, named: Sequence[Columns | None], quantities: Collection[str]) -> list[Sensor]:
    """`named` has the entry's columns. Without any, each block that has one of `quantities` is a sensor."""
    firsts = [given if isinstance(given, str) else given[0] for given in named if given]
    if not firsts:
        blocks = [block for block in sheet.blocks if any(channel.quantity in quantities for channel in block.channels)]
        found = [Sensor(sheet, block) for block in blocks]
    else:
        by_label: dict[str | int, Sensor] = {}
        for template in firsts:
            for sensor in _having(sheet, template, places):
                by_label.setdefault(names.fold(sensor.label) if sensor.label else id(sensor.block), sensor)
            if by_label and "{sensor}" not in template:
                break
        found = list(by_label.values())
    return [sensor for sensor in found if sensor.stated(places)] if isinstance(places, Mapping) else found


def _having(sheet: Sheet, template: str, places: Places) -> list[Sensor]:
    if isinstance(places, Mapping) and "{sensor}" in template and "{cell}" not in template:
        first = template.replace("{axis}", "x")
        found = ((label, sheet.named(first.replace("{sensor}", label))) for label in places)
        return [Sensor(sheet, columns[0].block, label) for label, columns in found if columns]
    regex = patterns.column_regex(template if template in sheet.columns else template.removeprefix("-"))
    return [
        Sensor(sheet, block, match.groupdict().get("sensor"))
        for block in sheet.blocks
        for channel in block.channels
        if (match := regex.fullmatch(names.tidy(channel.name)))
    ]


def by_axis(columns: Sequence[SourceColumn]) -> dict[str | None, SourceColumn]:
    """The first column of each axis."""
    return {column.channel.axis: column for column in reversed(columns)}


def fixed_side(side: str, part: str, fixes: Fixes) -> Side:
    """The side after the overrides."""
    known = side_in(side)
    if known == "unknown":
        return side_in(fixes.side or "")
    return OTHER_SIDE[known] if "all" in fixes.swap or part.removesuffix("_imu") in fixes.swap else known

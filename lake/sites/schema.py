"""The keys of a site file. `docs/sites.md` explains each of them."""

# Pydantic copies a default for each instance.
# ruff: noqa: RUF012

import re
from collections.abc import Callable
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from kinelake.lake.base import units
from kinelake.lake.base.validation import Validated
from kinelake.lake.capture import SyncMethod
from kinelake.lake.formats import FORMATS, ReadOptions
from kinelake.lake.recording import Position
from kinelake.lake.sites import names
from kinelake.lake.sites.patterns import PathPattern, slots


def _one_of(what: str, allowed: tuple[str, ...], tidy: Callable[[str], str] = names.word) -> AfterValidator:
    return AfterValidator(lambda text: names.choose(tidy(text) or text, allowed, what))


def _unit_of(quantity: str) -> AfterValidator:
    def check(unit: str) -> str:
        units.factor(unit, quantity, mass_kg=1)
        return units.canonical(unit) or unit

    return AfterValidator(check)


def _inside_root(path: str) -> str:
    path = path.replace("\\", "/").removeprefix("./")
    if not path or re.match(r"/|~|\w:|\w+://", path) or ".." in path.split("/"):
        raise ValueError(f'"{path}" does not lie in the site\'s folder. Give a path relative to `root`, without "..".')
    return path


def _pattern(path: str) -> str:
    PathPattern(path)
    return path


def _reference(text: str) -> str:
    if not re.fullmatch(r"\{[^{}]+\}", text):
        raise ValueError(f'"{text}" must be a number without quotes, or the name of a field in braces: "{{rate}}".')
    return text


def _columns(*allowed: str) -> AfterValidator:
    def check(text: str) -> str:
        for slot in slots(text):
            names.choose(slot, allowed, "placeholder here")
        return text

    return AfterValidator(check)


def _listed(given: object) -> object:
    """One name stands for a list of it, and a visit may be a bare number."""
    items = given if isinstance(given, list | tuple) else [given]
    return [names.tidy(str(item)) if type(item) in (str, int) else item for item in items]


def _sensors(given: tuple[str, ...]) -> tuple[str, ...]:
    """As `feet+shanks+plate`, or as a list. A plural means both sides."""
    words = (names.placement(word) for text in given for word in re.split("[+,]", text))
    chosen = (names.choose(word, (*_PAIRS, *_SENSORS), "sensor") for word in words)
    return tuple(dict.fromkeys(sensor for word in chosen for sensor in _PAIRS.get(word, (word,))))


_SENSORS = (*names.PLACEMENTS, "insole_left", "insole_right", "insole", "plate", "markers")
_PAIRS = {
    "feet" if part == "foot" else f"{part}s": (f"{part}_left", f"{part}_right") for part in (*names.PAIRED, "insole")
} | {"plates": ("plate",)}

Visits = Annotated[tuple[str, ...], BeforeValidator(_listed), AfterValidator(lambda v: tuple(dict.fromkeys(v)))]
Sensors = Annotated[tuple[str, ...], BeforeValidator(_listed), AfterValidator(_sensors)]
Positive = Annotated[float, Field(gt=0)]
Reference = Annotated[str, AfterValidator(_reference)]
RelativePath = Annotated[str, AfterValidator(_inside_root)]
Placement = Annotated[str, _one_of("placement", names.PLACEMENTS, names.placement)]
Side = Annotated[str, _one_of("side", names.SIDES)]
PlateSide = Annotated[str, _one_of("side", (*names.SIDES, "both"))]
Axis = Annotated[str, _one_of("axis", names.AXES, names.axis)]
Movement = Annotated[str, _one_of("movement", names.MOVEMENTS)]
Column = Annotated[str, _columns("sensor")]
Vector = Annotated[str, _columns("sensor", "axis")] | tuple[Column, Column, Column]
SomeAxes = (
    Annotated[str, _columns("sensor", "axis")]
    | Annotated[tuple[Column, ...], Field(min_length=1, max_length=3)]
    | Annotated[dict[Literal["x", "y", "z"], Column], Field(min_length=1)]
)
Cells = Annotated[str, _columns("sensor", "cell")] | tuple[Column, ...]
Point = tuple[float, float, float]
Fraction = Annotated[float, Field(ge=0, le=1)]


class ImuSpec(Validated):
    placement: Placement | dict[str, Placement] | None = None
    position: tuple[Position, ...] | dict[Placement, tuple[Position, ...]] = ()
    acc: SomeAxes | None = None
    acc_unit: Annotated[str, _unit_of("acc")] | None = None
    gyr: Vector | None = None
    gyr_unit: Annotated[str, _unit_of("gyr")] | None = None
    up: Axis | None = None
    forward: Axis | None = None
    lag_s: dict[Placement, Annotated[float, Field(ge=-1, le=1)]] = {}

    @field_validator("position", mode="before")
    @classmethod
    def _words(cls, given: object) -> object:
        """`"distal medial"` is a list of two words, and `"front"` is `anterior`."""
        if isinstance(given, dict):
            return {placement: cls._words(each) for placement, each in given.items()}
        return names.position(given) if isinstance(given, str) else given

    @property
    def acc_columns(self) -> str | tuple[str, ...] | None:
        return tuple(self.acc[axis] for axis in sorted(self.acc)) if isinstance(self.acc, dict) else self.acc

    @property
    def acc_axes(self) -> str:
        """The sensor's axes that `acc_columns` give, in their order."""
        return (
            "".join(sorted(self.acc))
            if isinstance(self.acc, dict)
            else "xyz"[: len(self.acc) if isinstance(self.acc, tuple) else 3]
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names.check_axes(self.up, self.forward)
        _check_sensor_slot(self.placement, "placement", self.acc_columns, self.gyr)
        for key, columns in (("acc", self.acc), ("gyr", self.gyr)):
            if isinstance(columns, str) and "axis" not in slots(columns):
                raise ValueError(f'{key} needs three columns. Write "{key}_{{axis}}", or list those that there are.')
        return self


class CopEdges(Validated):
    """What the file's centre of pressure reads at the insole's edges."""

    heel: float
    toe: float
    lateral: float | None = None
    medial: float | None = None
    right: float | None = None
    left: float | None = None

    @model_validator(mode="after")
    def _one_pair(self) -> Self:
        if self.model_fields_set - {"heel", "toe"} not in ({"lateral", "medial"}, {"right", "left"}):
            raise ValueError("Besides heel and toe, give either lateral and medial, or right and left.")
        if self.heel == self.toe or (self.lateral, self.right) == (self.medial, self.left):
            raise ValueError("Opposite edges cannot have the same value.")
        return self


class InsoleSpec(Validated):
    side: Side | dict[str, Side] | None = None
    force: Column | None = None
    force_unit: Annotated[str, _unit_of("force")] | None = None
    cells: Cells | None = None
    cells_unit: Annotated[str, _unit_of("pressure")] | None = None
    cell_areas_cm2: Positive | tuple[Positive, ...] | None = None
    cell_positions: tuple[tuple[Fraction, Fraction], ...] | None = None
    cop: tuple[Column, Column] | None = None
    cop_edges: CopEdges | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _check_sensor_slot(self.side, "side", self.force, self.cells, self.cop)
        if self.cop and not self.cop_edges:
            raise ValueError("cop needs cop_edges, such as { heel = 0, toe = 1, right = 0, left = 1 }.")
        if isinstance(self.cells, str) and "cell" not in slots(self.cells):
            raise ValueError('cells needs several columns. Write "pressure_{cell}", or list them.')
        return self


class PlateSpec(Validated):
    side: PlateSide | dict[str, PlateSide] | None = None
    force: Vector | None = None
    force_unit: Annotated[str, _unit_of("force")] | None = None
    acts_on: Literal["body", "plate"] | None = None
    cop: Vector | None = None
    cop_unit: Annotated[str, _unit_of("length")] | None = None
    free_moment: Column | None = None
    free_moment_unit: Annotated[str, _unit_of("moment")] | None = None
    corners_m: tuple[Point, Point, Point, Point] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _check_sensor_slot(self.side, "side", self.force, self.cop, self.free_moment)
        return self


class MarkersSpec(Validated):
    position: Annotated[str, _columns("marker", "axis")] | None = None
    position_unit: Annotated[str, _unit_of("length")] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.position and set(slots(self.position)) != {"marker", "axis"}:
            raise ValueError('position needs both placeholders, as in "{marker}_{axis}".')
        return self


def _check_sensor_slot(places: str | dict[str, str] | None, key: str, *columns: str | tuple[str, ...] | None) -> None:
    for given in filter(None, columns):
        for column in (given,) if isinstance(given, str) else given:
            if isinstance(places, str) and "sensor" in slots(column):
                raise ValueError(f'"{column}" has {{sensor}}, so {key} must say what each is: {{ name = "{places}" }}.')


class File(Validated):
    """What sources and tables share: whether the file may be absent, and what its content may leave open."""

    optional: bool = False
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    header: bool | Annotated[int, Field(ge=1)] | None = None
    sheet: str | None = None

    @property
    def read_options(self) -> ReadOptions:
        return ReadOptions(
            delimiter=self.delimiter, decimal=self.decimal, encoding=self.encoding, header=self.header, sheet=self.sheet
        )


class SourceSpec(File):
    name: Annotated[str, Field(min_length=1)]
    path: Annotated[RelativePath, AfterValidator(_pattern)]
    many_trials: bool = False
    array_axes: tuple[Literal["trial", "sample", "channel"], ...] | None = None
    format: Annotated[str, _one_of("format", FORMATS)] | None = None
    time: str | None = None
    time_unit: Annotated[str, _unit_of("time")] | None = None
    rate_hz: Positive | Reference | None = None
    device: str | None = None
    sync: SyncMethod = "auto"
    offset_s: float | Reference | None = None
    up: Annotated[str, _one_of("vertical axis", names.AXES, names.axis)] | None = None
    imu: tuple[ImuSpec, ...] = ()
    insole: tuple[InsoleSpec, ...] = ()
    plate: tuple[PlateSpec, ...] = ()
    markers: tuple[MarkersSpec, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.offset_s is not None and self.sync not in ("stated", "timestamps"):
            raise ValueError('offset_s applies only with sync = "stated" or "timestamps".')
        for slot in slots(self.device or ""):
            names.choose(slot, ("stream",), "placeholder in device")
        return self

    def spelt_out(self) -> Self:
        """A source that lists no streams takes all that its format describes."""
        if self.imu or self.insole or self.plate or self.markers:
            return self
        kinds = {"imu": (ImuSpec(),), "insole": (InsoleSpec(),), "plate": (PlateSpec(),), "markers": (MarkersSpec(),)}
        return self.model_copy(update=kinds)

    @property
    def numbers_columns(self) -> bool:
        """Whether it names a column by its number, as those of a table without headings are."""
        named = [
            self.time,
            *(columns for spec in self.imu for columns in (spec.acc_columns, spec.gyr)),
            *(columns for spec in self.insole for columns in (spec.force, spec.cells)),
            *(spec.force for spec in self.plate),
        ]
        firsts = (columns if isinstance(columns, str) else columns[0] for columns in named if columns)
        return any(first.removeprefix("-").isdigit() for first in firsts)

    @property
    def trial_fields(self) -> list[str]:
        return PathPattern(self.path).trial_fields + ["trial"] * self.many_trials


class TableSpec(File):
    FIELDS: ClassVar[tuple[str, ...]] = ()

    file: RelativePath
    columns: dict[str, str] = {}

    @model_validator(mode="after")
    def _known_fields(self) -> Self:
        for name in self.columns:
            names.choose(name, self.FIELDS, "field of this table")
        return self


class Subjects(TableSpec):
    FIELDS = ("subject", "visit", *names.BODY_FIELDS)


class Trials(TableSpec):
    FIELDS = (*names.KEYS, *names.TRIAL_FIELDS, *names.BODY_FIELDS, "rate_hz", "offset_s")

    person: tuple[str, ...] = ()


class Devices(TableSpec):
    FIELDS = (*names.KEYS, "serial", "placement", "up", "forward")


class Segments(TableSpec):
    FIELDS = (*names.KEYS, *names.TRIAL_FIELDS, "segment", "start_s", "end_s")


class Overrides(TableSpec):
    FIELDS = (*names.KEYS, "exclude", "swap", "side", "device", "offset_s", "contact_s", "accept", "reason")


class TaskSpec(Validated):
    movement: Movement
    task: str | None = None
    speed_mps: Annotated[float, Field(ge=0)] | None = None


class LabSpec(Validated):
    treadmill: bool = False
    markers_lag_s: Annotated[float, Field(ge=-1, le=1)] = 0.0
    forward: Axis | None = None
    clusters: dict[Placement, tuple[str, ...]] = {}
    landmarks: dict[Literal["heel_left", "toe_left", "heel_right", "toe_right"], str] = {}

    @model_validator(mode="after")
    def _enough_markers(self) -> Self:
        for placement, markers in self.clusters.items():
            # The hip serves as a thigh's third point.
            if len(markers) < (least := 2 if placement in ("thigh_left", "thigh_right") else 3):
                raise ValueError(f"clusters.{placement} needs at least {least} markers.")
        return self


class ProtocolTaskSpec(Validated):
    trials: Annotated[int, Field(ge=0, le=10_000)] = 1
    visits: Visits | None = None
    sensors: Sensors | None = None


class ProtocolSpec(Validated):
    """What each person should have. A task that names no visits or sensors of its own takes these."""

    visits: Visits = ()
    sensors: Sensors = ()
    tasks: dict[
        str, Annotated[ProtocolTaskSpec, BeforeValidator(lambda v: v if isinstance(v, dict) else {"trials": v})]
    ] = {}

    @model_validator(mode="after")
    def _known_visits(self) -> Self:
        for task in self.tasks.values() if self.visits else ():
            for visit in task.visits or ():
                names.choose(visit, self.visits, "visit of the protocol")
        return self


class Elsewhere(Validated):
    site: str
    subject: str


class SiteFile(Validated):
    root: str = "."
    synthetic: bool = False
    group_by: Literal["path", "overlap"] = "path"
    source: Annotated[tuple[SourceSpec, ...], Field(min_length=1)]
    subjects: Subjects | None = None
    trials: Trials | None = None
    devices: Devices | None = None
    segments: Segments | None = None
    overrides: Overrides | None = None
    defaults: dict[Annotated[str, _one_of("field", names.DEFAULTS)], str | float] = {}
    tasks: dict[str, Annotated[TaskSpec, BeforeValidator(lambda v: {"movement": v} if isinstance(v, str) else v)]] = {}
    same_person: dict[str, str | Elsewhere] = {}
    lab: LabSpec = Field(default_factory=LabSpec)
    protocol: ProtocolSpec | None = None

    def task_name(self, label: str) -> str:
        """A protocol may call a task by its label under `[tasks]`, or by the name that it gets there."""
        renamed = {names.fold(own): task.task for own, task in self.tasks.items()}
        return label if label in renamed.values() else renamed.get(names.fold(label)) or label

    @model_validator(mode="after")
    def _tasks_differ(self) -> Self:
        labels: dict[str, str] = {}
        for label in self.protocol.tasks if self.protocol else ():
            if (first := labels.setdefault(names.fold(self.task_name(label)), label)) != label:
                raise ValueError(f'protocol.tasks: "{first}" and "{label}" are one task. Give it one entry.')
        return self

    @model_validator(mode="after")
    def _sources_agree(self) -> Self:
        first = self.source[0]
        wanted = first.trial_fields
        for index, source in enumerate(self.source):
            if any(source.name == other.name for other in self.source[:index]):
                raise ValueError(f'Two sources are called "{source.name}". To share a clock, give them one `device`.')
            if set(found := source.trial_fields) != set(wanted):
                raise ValueError(
                    f'The path of source "{source.name}" has the fields {", ".join(found) or "(none)"}, but that of '
                    f'"{first.name}" has {", ".join(wanted) or "(none)"}. All sources need the same.'
                )
            if source.many_trials and not self.trials:
                raise ValueError(f'Source "{source.name}" has many_trials, so [trials] must list them.')
        return self

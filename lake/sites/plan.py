"""A plan: all that a worker needs to make one recording, without the site file or its tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from kinelake.lake.base.locations import FileInfo, Location
from kinelake.lake.recording import Side
from kinelake.lake.sites.fields import Value
from kinelake.lake.sites.schema import LabSpec, SourceSpec, TaskSpec

_NO_LAB = LabSpec.model_construct()


class PlannedFile(NamedTuple):
    """One file, and how to read it."""

    path: str
    source: SourceSpec
    tags: Mapping[str, str]
    """What its path says about the sensor: `serial`, `sensor`, `placement`, `side`."""
    listed: tuple[str, ...] = ()
    """In a file of many trials, all that the trials table lists. Only the last has them, and reports any others."""
    sidecars: Mapping[str, bytes] = {}
    """By path, the small files beside it that describe it, such as Motion-BIDS's list of channels."""


class Device(NamedTuple):
    """A row of the devices table."""

    placement: str
    up: str | None = None
    forward: str | None = None


@dataclass(frozen=True)
class Fixes:
    """What the overrides table changes."""

    swap: tuple[str, ...] = ()
    side: str | None = None
    offsets_s: Mapping[str, float] = field(default_factory=dict)
    """By folded device name, from the start of the site's first device."""
    recording_offsets_s: Mapping[str, float] = field(default_factory=dict)
    """Those whose row names the recording. They count from its own first device, as a review's offsets do."""
    reasons: tuple[str, ...] = ()
    contacts: Mapping[float, Side | None] = field(default_factory=dict)
    """As in `Capture`."""
    accepted: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Everything but the files' bytes that decides the result."""

    parts: tuple[PlannedFile, ...]
    """In the order of their sources in the site file."""
    first_device: str
    """That of the site's first source, which this recording may lack."""
    fields: Mapping[str, Value] = field(default_factory=dict)
    personal: tuple[str, ...] = ()
    """The fields that describe the person, not the trial."""
    defaults: Mapping[str, str | float] = field(default_factory=dict)
    tasks: Mapping[str, TaskSpec] = field(default_factory=dict)
    devices: Mapping[str, Device] = field(default_factory=dict)
    """By `serial_key`."""
    window_s: tuple[float, float] | None = None
    fixes: Fixes = Fixes()
    lab: LabSpec = _NO_LAB
    synthetic: bool = False
    no_mass: str = ""
    """The message for when nothing gives a mass."""
    problem: tuple[str, str] | None = None
    """The message and code of a fault that discovery found."""


@dataclass(frozen=True, kw_only=True)
class RecordingPlan:
    """One recording that discovery found: its ids, its files and how to read them."""

    site: str
    root: Location
    recording: str
    subject: str
    files: tuple[FileInfo, ...]
    settings_digest: str
    """Changes when the recipe does, and only then."""
    others: tuple[str, ...] = ()
    """The other people whose ids or files the message of its rejection may name."""
    excluded: str | None = None
    """The reason that an override gives."""
    recipe: Recipe

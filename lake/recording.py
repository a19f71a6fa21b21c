"""A recording: the same object from ingest, from the lake and from a new file. SI units; NaN is unknown."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.base.units import GRAVITY_MPS2

Side = Literal["left", "right", "both", "unknown"]
"""Only a force, a plate or a stance is of `both` feet together."""
Origin = Literal["measured", "virtual"]
Segment = Literal["foot", "shank", "thigh", "insole_imu", "sacrum", "trunk"]
Position = Literal["anterior", "posterior", "lateral", "medial", "proximal", "distal"]
Severity = Literal["info", "warning", "error"]
AlignMethod = Literal["same_clock", "stated", "timestamps", "angular_velocity", "foot_contact", "stride_times", "none"]

OTHER_SIDE: Mapping[Side, Side] = {"left": "right", "right": "left", "both": "both", "unknown": "unknown"}


def placement_name(part: str, side: Side) -> str:
    """`shank_left`, or `shank` alone where the side is unknown."""
    return part if side == "unknown" else f"{part}_{side}"


class Span(NamedTuple):
    """A stretch of time."""

    start_s: float
    end_s: float


class Source(NamedTuple):
    """A file that a stream was read from."""

    path: str
    """Relative to the site's folder."""
    sha256: str


@dataclass(frozen=True)
class Clock:
    """How a stream's times were brought onto the recording's clock."""

    device: str
    """Streams of one device were sampled together, so they agree with each other even when the match is doubtful."""
    method: AlignMethod = "same_clock"
    offset_s: float = 0.0
    """What was added to the device's own times."""
    drift_ppm: float = 0.0
    confidence: float | None = None
    """From 0 to 1; None where nothing was estimated."""
    trusted: bool = True
    candidates_s: tuple[float, ...] = ()
    """Of a doubtful match: the device's offset that fits best, which is used, and then its rivals."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Stream:
    """What every instrument's signals have: their times, and how those came onto the recording's clock."""

    t_s: Array
    """Float64, strictly rising, not always evenly."""
    rate_hz: float
    clock: Clock
    side: Side = "unknown"
    sources: tuple[Source, ...] = ()


@dataclass(frozen=True, eq=False)
class Wear:
    """A period in which a sensor stayed in one place on its segment, on the recording's clock."""

    start_s: float
    end_s: float
    to_segment: Array | None = None
    """The (3, 3) matrix that has been applied to the sensor's own axes in this period, if any."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Imu(Stream):
    """An accelerometer, with or without a gyroscope, on one segment of the body."""

    segment: Segment
    acc_mps2: Array
    """(n, 3), gravity included: a still sensor reads +g upwards. An axis that is not measured is NaN throughout."""
    gyr_radps: Array | None = None
    origin: Origin = "measured"
    frame: Literal["sensor", "segment"] = "sensor"
    """The segment frame is x forward, y left, z up in upright stance."""
    to_segment: Array | None = None
    """The (3, 3) matrix that has been applied to the sensor's own axes, if any; with `wear`, its longest period's."""
    wear: tuple[Wear, ...] = ()
    """Empty if it was worn one way throughout. Otherwise the signals are NaN outside these periods."""
    position: tuple[Position, ...] = ()
    """Where on its segment it sits, as far as the site states that: `("distal", "medial")` is above the inner ankle."""
    absent_axes: str = ""
    """In a capture, the axes of `acc_mps2` that the sensor does not have, as against those whose column is empty."""
    stated_axes: Literal["up", "all"] = "all"
    """In a capture, how much of `to_segment` the site stated."""

    @property
    def placement(self) -> str:
        return placement_name(self.segment, self.side)

    @property
    def name(self) -> str:
        return self.placement + ("@virtual" if self.origin == "virtual" else "")

    @property
    def oriented(self) -> bool:
        """Whether its axes are the segment's. A `to_segment` alone may lack the heading, or be contradicted."""
        return self.frame == "segment"

    @property
    def unworn(self) -> tuple[Span, ...]:
        """The stretches before, between and after its periods of wear."""
        edges_s = [
            float(self.t_s[0]),
            *(t for each in self.wear for t in (each.start_s, each.end_s)),
            float(self.t_s[-1]),
        ]
        between = map(Span, edges_s[::2], edges_s[1::2]) if self.wear else ()
        return tuple(span for span in between if span.end_s - span.start_s > 1.5 / self.rate_hz)

    @property
    def acc_axes(self) -> str:
        """The axes of acceleration that are measured: `xyz`, or fewer, such as `xz`."""
        return "".join(axis for axis, values in zip("xyz", self.acc_mps2.T, strict=True) if np.isfinite(values).any())

    @property
    def signals(self) -> tuple[str, ...]:
        return ("acc",) if self.gyr_radps is None else ("acc", "gyr")


@dataclass(frozen=True, kw_only=True, eq=False)
class Insole(Stream):
    """A pressure insole. Its own IMU, if any, is an `Imu` on the segment `insole_imu`."""

    force_n: Array
    """(n,); all NaN where the cells' areas are unknown."""
    cop: Array | None = None
    """(n, 2), as fractions of the insole: from heel (0) to toe (1), and from its right edge (0) to its left (1)."""
    cells_kpa: Array | None = None
    """(n, cells)"""
    cell_positions: Array | None = None
    """(cells, 2), in the fractions of `cop`."""

    @property
    def name(self) -> str:
        return placement_name("insole", self.side)

    @property
    def signals(self) -> tuple[str, ...]:
        has = {
            "force": bool(np.isfinite(self.force_n).any()),
            "cop": self.cop is not None,
            "cops": self.cells_kpa is not None and self.cell_positions is not None,
            "cells": self.cells_kpa is not None,
        }
        return tuple(signal for signal in has if has[signal])


@dataclass(frozen=True, kw_only=True, eq=False)
class Force(Stream):
    """The force on one foot, plates summed: zero while it is known to be in the air, NaN while it is unmeasured.

    With the side `both` it is the total of the two feet.
    """

    force_n: Array
    """(n, 3): forward, left, up. An axis that the plates do not measure is NaN throughout."""
    seated: Mask | None = None
    """Where a seat bears weight, so that the feet do not add up to the total."""
    cop_m: Array | None = None
    """(n, 2), the centre of pressure: along the foot from the heel, and to the left of its long axis."""
    free_moment_nm: Array | None = None
    """(n,), acting on the body, about the vertical through the centre of pressure; anticlockwise seen from above."""
    faulty_v_n: Array | None = None
    """(n,), the vertical reading in the contacts that a faulty plate spoilt. It shows the fault, and is no force."""

    @property
    def name(self) -> str:
        return placement_name("force", self.side)

    @property
    def signals(self) -> tuple[str, ...]:
        return ("force",) if np.isfinite(self.force_n).any() else ()


@dataclass(frozen=True)
class Stance:
    """A foot's contact with the ground, from initial contact to toe-off, as one kind of instrument shows it."""

    source: Literal["plate", "insole", "imu"]
    side: Side
    start_s: float
    end_s: float
    peak_v_bw: float | None = None
    reason: str | None = None
    """Why the contact is not one whole foot from landing to lift-off; None if it is."""

    @property
    def valid(self) -> bool:
        return self.reason is None

    @property
    def span(self) -> Span:
        return Span(self.start_s, self.end_s)


@dataclass(frozen=True)
class Finding:
    """What a quality check or a step of ingest has to say. An error makes the recording unusable."""

    code: str
    """A key of `quality.codes.CODES`."""
    severity: Severity
    message: str
    source_file: str | None = None
    stream: str | None = None
    start_s: float | None = None
    """With `end_s`, the part of the recording that it concerns, on the recording's clock."""
    end_s: float | None = None
    subjects: tuple[str, ...] = ()
    """Every person whom it concerns, or whose id or files it names. Its recording's own person may be left out."""


@dataclass(frozen=True, kw_only=True)
class Body:
    """The person who was recorded."""

    mass_kg: float
    """At this visit."""
    height_m: float | None = None
    sex: str | None = None
    attributes: Mapping[str, str] = field(default_factory=dict)

    @property
    def weight_n(self) -> float:
        return self.mass_kg * GRAVITY_MPS2


@dataclass(frozen=True, kw_only=True)
class Trial:
    """Whose recording it is, and what they did. `task` is the protocol's label, and `movement` its class."""

    site: str
    subject: str
    recording: str
    task: str
    movement: str
    visit: str | None = None
    speed_mps: float | None = None
    speed_source: Literal["stated", "markers"] | None = None
    synthetic: bool = False
    attributes: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, eq=False)
class Recording:
    """One trial of one person: its streams on one clock, their foot contacts, and what the checks found.

    Example:
        >>> shank = next(imu for imu in recording.imus if imu.name == "shank_left")
        >>> upward_g = shank.acc_mps2[:, 2] / 9.80665
        >>> contacts = [s.span for s in recording.stances if s.source == "plate" and s.valid]
    """

    trial: Trial
    body: Body
    imus: tuple[Imu, ...] = ()
    insoles: tuple[Insole, ...] = ()
    forces: tuple[Force, ...] = ()
    stances: tuple[Stance, ...] = ()
    findings: tuple[Finding, ...] = ()

    @property
    def streams(self) -> tuple[Imu | Insole | Force, ...]:
        return (*self.imus, *self.insoles, *self.forces)

    @property
    def span(self) -> Span:
        return Span(min(float(s.t_s[0]) for s in self.streams), max(float(s.t_s[-1]) for s in self.streams))

    @property
    def usable(self) -> bool:
        return all(finding.severity != "error" for finding in self.findings)

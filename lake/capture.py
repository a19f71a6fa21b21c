"""A capture: one trial's files in SI units, each device still on its own clock. `assembly` makes it a recording."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from kinelake.lake.base.arrays import Array
from kinelake.lake.recording import Body, Finding, Imu, Insole, Side, Stream, Trial

GAITS = ("walk", "run")
ON_THE_SPOT = ("stand", "squat", "sit_to_stand", "jump")
SyncMethod = Literal["auto", "same_clock", "stated", "timestamps", "angular_velocity", "foot_contact", "stride_times"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Plate(Stream):
    """One force plate or belt, in the lab's right-handed frame with z up. `side` is known only if it is stated."""

    name: str
    force_n: Array
    """(n, 3), acting on the body. An axis that is not measured is NaN throughout."""
    cop_m: Array | None = None
    """(n, 3): the centre of pressure."""
    free_moment_nm: Array | None = None
    """(n,): about the vertical through the centre of pressure, acting on the body; anticlockwise from above."""
    corners_m: Array | None = None
    """(4, 3)"""
    file_up: str = "+z"
    """The axis of the file that became z."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Markers(Stream):
    """The trajectories of a motion capture system; NaN where a marker is unseen."""

    positions_m: Mapping[str, Array]
    """(n, 3) by marker name, in the plates' frame."""
    file_up: str = "+z"
    """The axis of the file that became z."""


@dataclass(frozen=True, kw_only=True)
class Lab:
    """What the site says about its motion lab."""

    clusters: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """By placement (`shank_left`, `sacrum`), the markers that move with that segment. Absent ones are passed over."""
    landmarks: Mapping[str, str] = field(default_factory=dict)
    """The marker at `heel_left`, `toe_left`, `heel_right` and `toe_right`."""
    treadmill: bool = False
    forward: tuple[float, float] | None = None
    """The way that people face, as the lab's (x, y), for trials whose markers cannot tell."""


@dataclass(frozen=True)
class Sync:
    """How to bring one device onto the recording's clock. `auto` tries the signals' angular velocity, then contacts."""

    method: SyncMethod
    offset_s: float = 0.0
    """For `stated` and `timestamps`: what to add to the device's times."""

    @property
    def is_known(self) -> bool:
        """Whether the site gives the offset, so that no signals need be matched."""
        return self.method in ("same_clock", "stated", "timestamps")


@dataclass(frozen=True, kw_only=True, eq=False)
class Capture:
    """An IMU whose axes the site states is already turned to them: `frame` is `sensor` and `to_segment` is set."""

    trial: Trial
    body: Body
    imus: tuple[Imu, ...] = ()
    insoles: tuple[Insole, ...] = ()
    plates: tuple[Plate, ...] = ()
    markers: Markers | None = None
    lab: Lab = field(default_factory=Lab)
    syncs: Mapping[str, Sync] = field(default_factory=dict)
    """By `Clock.device`, in the site file's order. The first device's clock becomes the recording's."""
    contacts: Mapping[float, Side | None] = field(default_factory=dict)
    """Overrides, by a time in a plate contact on the recording's clock: its foot, or None to exclude it."""
    accepted: Mapping[str, str] = field(default_factory=dict)
    """From the site's overrides, by a warning's code: why it is accepted."""
    findings: tuple[Finding, ...] = ()

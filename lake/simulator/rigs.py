"""A set of instruments and their clocks, and what they capture of a motion."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

from kinelake.lake.base.arrays import Array
from kinelake.lake.capture import Capture, Sync
from kinelake.lake.recording import Clock, Stream, Trial
from kinelake.lake.simulator import lab, wearables
from kinelake.lake.simulator.curves import grid
from kinelake.lake.simulator.motion import Motion

_S = TypeVar("_S", bound=Stream)


@dataclass(frozen=True, kw_only=True)
class Rig:
    """The IMUs and insoles are the device `wearables`, whose clock is the motion's. Plates and markers are `lab`."""

    placements: tuple[str, ...] = tuple(wearables.PLACES)
    rate_hz: float = 100.0
    jitter: float = 0.0
    """How far a sample's time may stray, as a share of the period."""
    askew_rad: float = 0.08
    insoles: bool = True
    insole_lag_s: float = 0.0
    """How late the insoles and their own IMUs report."""

    plates: Literal["treadmill", "floor"] | None = "treadmill"
    plate_rate_hz: float = 500.0
    markers: bool = False
    facing: Literal[1, -1] = 1
    """Which way along the floor's x the person faces."""
    lab_start_s: float = 0.0
    """When the lab's clock reads zero, and so the offset that aligns it."""
    lab_duration_s: float | None = None
    lab_sync: Sync | None = None
    """By default, the true offset is stated."""

    noise: float = 1.0

    def room(self, motion: Motion) -> lab.Room:
        return lab.on_floor(motion, self.facing) if self.plates == "floor" else lab.on_treadmill(motion)

    def lab_end_s(self, motion: Motion) -> float:
        return min(self.lab_start_s + (self.lab_duration_s or motion.duration_s), motion.duration_s)


def record(motion: Motion, rig: Rig, trial: Trial) -> Capture:
    worn, fixed, room = Clock("wearables"), Clock("lab"), rig.room(motion)
    t_s = grid(0, motion.duration_s, rig.rate_hz)[:-1]
    t_s[1:] += motion.rng("clock").uniform(-rig.jitter, rig.jitter, len(t_s) - 1) / rig.rate_hz
    late_s = t_s - rig.insole_lag_s
    imus = (
        wearables.imu(motion, at, late_s if "insole" in at else t_s, worn, askew_rad=rig.askew_rad, noise=rig.noise)
        for at in rig.placements
    )
    insoles = (wearables.insole(motion, side, late_s, worn, noise=rig.noise) for side in motion.feet if rig.insoles)

    plate_s, marker_s = (grid(0, rig.lab_end_s(motion) - rig.lab_start_s, hz)[:-1] for hz in (rig.plate_rate_hz, 100))
    plates = lab.plates(room, plate_s + rig.lab_start_s, fixed, rig.noise) if rig.plates else ()
    markers = lab.markers(room, marker_s + rig.lab_start_s, fixed, rig.noise) if rig.markers else None
    syncs: Mapping[str, Sync] = {"wearables": Sync("auto"), "lab": rig.lab_sync or Sync("stated", rig.lab_start_s)}
    return Capture(
        trial=trial,
        body=motion.person.body,
        imus=tuple(_stamped(imu, t_s) for imu in imus),
        insoles=tuple(_stamped(insole, t_s) for insole in insoles),
        plates=tuple(_stamped(plate, plate_s) for plate in plates),
        markers=_stamped(markers, marker_s) if markers else None,
        lab=room.lab if markers else replace(room.lab, clusters={}, landmarks={}, forward=(room.facing, 0)),
        syncs={device: sync for device, sync in syncs.items() if device == "wearables" or plates or markers},
    )


def _stamped(stream: _S, t_s: Array) -> _S:
    """With the times that the device believes, in place of the true ones."""
    return replace(stream, t_s=t_s)

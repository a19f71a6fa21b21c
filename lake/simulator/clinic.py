"""A clinic: one Xsens file per sensor, named by serial number, with the sensors in other places at the second visit."""

from collections.abc import Sequence

from kinelake.lake.capture import Capture
from kinelake.lake.simulator import exports, faults
from kinelake.lake.simulator.design import Files, PlannedTrial, PlantedFault, ProtocolTask, SiteDesign
from kinelake.lake.simulator.motion import seeded
from kinelake.lake.simulator.rigs import Rig

_SERIALS = ("00B4A101", "00B4A102", "00B4A1C7", "00B4A2D0", "00B4A2E5")
# By placement, the sensor's axes that point up and forward.
_AXES = {
    "foot_left": ("+z", "-x"),
    "foot_right": ("+z", "-x"),
    "shank_left": ("+x", "-y"),
    "shank_right": ("+x", "+y"),
    "sacrum": ("+x", "-z"),
}


def _serials(visit: str | None) -> dict[str, str]:
    """By placement."""
    return dict(zip(_AXES, _SERIALS if visit == "V1" else _SERIALS[3:] + _SERIALS[:3], strict=True))


def _files(trial: PlannedTrial, capture: Capture) -> Files:
    folder = f"{trial.person.name}/{trial.visit}/{trial.task.name}"
    first_packet = int(seeded(0, trial.name).integers(64_500, 66_000))
    files = {}
    for imu in capture.imus:
        serial, (up, forward) = _serials(trial.visit)[imu.name], _AXES[imu.name]
        files[f"{folder}_{serial}.txt"] = exports.xsens_mt(serial, imu, first_packet, up=up, forward=forward)
    belts = {"time": capture.plates[0].t_s}
    for plate in capture.plates:
        belts |= exports.axes(plate.name + " F{}", exports.y_up(plate.force_n) / 1000)
    return files | {f"{folder}_belts.csv": exports.delimited(belts, ";", decimals=5)}


def _tables(trials: Sequence[PlannedTrial]) -> Files:
    visits = [trial.person_row for trial in trials]
    devices = [
        {"visit": t.visit, "serial": serial, "placement": at, "up": _AXES[at][0], "forward": _AXES[at][1]}
        for t in trials
        for at, serial in _serials(t.visit).items()
    ]
    return {"visits.csv": exports.table(visits, ";"), "devices.csv": exports.table(devices, ";")}


DESIGN = SiteDesign(
    name="clinic",
    tasks=(
        ProtocolTask("walk_slow", "walk", 1.0),
        ProtocolTask("walk", "walk", 1.4),
        ProtocolTask("run", "run", 2.4),
        ProtocolTask("squat_right", "squat", left_share=0.32),
        ProtocolTask("stand", "stand"),
    ),
    revisits=True,
    rig=lambda motion: Rig(placements=tuple(_AXES), insoles=False, plate_rate_hz=250),
    files=_files,
    tables=_tables,
    planted_faults=(
        PlantedFault(faults.WRONG_MASS, 0, None, "V2"),
        PlantedFault(faults.gap("shank_right"), 1, "walk", "V1"),
        PlantedFault(faults.dead_channel("sacrum"), 3, "run", "V1"),
    ),
)

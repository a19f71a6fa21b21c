"""A running lab: wearables in one wide CSV on an uneven clock, and a treadmill's forces in MATLAB files."""

from collections.abc import Sequence

import numpy as np

from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.capture import Capture
from kinelake.lake.simulator import exports, faults
from kinelake.lake.simulator.design import Files, PlannedTrial, PlantedFault, ProtocolTask, SiteDesign
from kinelake.lake.simulator.motion import Motion, seeded
from kinelake.lake.simulator.rigs import Rig

# By placement: the columns' prefix, and the sensor's axes that point up and forward.
_SENSORS = {
    "foot_left": ("LF", "+z", "+y"),
    "foot_right": ("RF", "+z", "+y"),
    "shank_left": ("LS", "-x", "+z"),
    "shank_right": ("RS", "-x", "+z"),
    "sacrum": ("SA", "+y", "-z"),
    "insole_imu_left": ("LI", "+z", "+x"),
    "insole_imu_right": ("RI", "+z", "+x"),
}


def _rig(motion: Motion) -> Rig:
    return Rig(
        placements=tuple(_SENSORS),
        rate_hz=120,
        jitter=0.25,
        # A standing foot does not turn, so nothing in a squat could reveal a lag.
        insole_lag_s=0 if motion.movement == "squat" else round(seeded(0, motion.person).uniform(0.02, 0.06), 3),
        plate_rate_hz=1000,
        lab_start_s=round(motion.rng("trigger").uniform(0.1, 0.5), 3),
    )


def _files(trial: PlannedTrial, capture: Capture) -> Files:
    columns = {"time_ms": 1000 * capture.imus[0].t_s}
    for imu in sorted(capture.imus, key=lambda imu: imu.name):
        prefix, up, forward = _SENSORS[imu.name]
        acc_mps2, gyr_radps = exports.strapped(imu, up=up, forward=forward)
        columns |= exports.axes(prefix + "_acc_{}", acc_mps2 / GRAVITY_MPS2)
        columns |= exports.axes(prefix + "_gyr_{}", np.degrees(gyr_radps).round(2))
    for insole in capture.insoles:
        assert insole.cells_kpa is not None
        prefix, cells = insole.side[0].upper(), (insole.cells_kpa / 10).round(2)
        # The insoles are mirror images, so each numbers its cells from the outer edge.
        cells = cells[:, np.arange(cells.shape[1]) ^ (insole.side == "left")]
        columns[f"{prefix}_force"] = insole.force_n.round(1)
        columns |= {f"{prefix}_p{number}": cell for number, cell in enumerate(cells.T, 1)}
    belts = {"t": capture.plates[0].t_s}
    for plate in capture.plates:
        belts |= exports.axes(plate.name + "_F{}", -plate.force_n)
    stem = f"{trial.person.name}/{trial.task.name}"
    return {f"{stem}_wearables.csv": exports.delimited(columns), f"{stem}_treadmill.mat": exports.matlab(belts)}


def _tables(trials: Sequence[PlannedTrial]) -> Files:
    subjects = [trial.person_row for trial in trials]
    rows = [
        {"subject": t.person.name, "task": t.task.name, "speed_mps": t.task.speed_mps, "offset_s": t.rig.lab_start_s}
        for t in trials
    ]
    return {"subjects.csv": exports.table(subjects), "trials.csv": exports.table(rows)}


DESIGN = SiteDesign(
    name="runlab",
    tasks=(
        ProtocolTask("walk_slow", "walk", 0.9),
        ProtocolTask("walk", "walk", 1.3),
        ProtocolTask("walk_fast", "walk", 1.7),
        ProtocolTask("run_slow", "run", 2.6),
        ProtocolTask("run", "run", 3.3),
        ProtocolTask("run_fast", "run", 4.2),
        ProtocolTask("squat", "squat"),
        ProtocolTask("jump", "jump"),
    ),
    rig=_rig,
    files=_files,
    tables=_tables,
    planted_faults=(
        PlantedFault(faults.upside_down("shank_left"), 0, "walk"),
        PlantedFault(faults.clipping("foot_right"), 1, "run"),
        PlantedFault(faults.insole_drift("left"), 2, "walk_fast"),
        PlantedFault(faults.SAME_FILE_TWICE, 3, "run_fast"),
    ),
)

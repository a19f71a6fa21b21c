"""A gait lab: IMUs in a CSV, and on another clock the markers and floor plates in OpenSim's formats."""

from collections.abc import Sequence

from kinelake.lake.base.arrays import Array
from kinelake.lake.capture import Capture
from kinelake.lake.simulator import exports, faults
from kinelake.lake.simulator.design import Files, PlannedTrial, PlantedFault, ProtocolTask, SiteDesign
from kinelake.lake.simulator.motion import Motion
from kinelake.lake.simulator.rigs import Rig

_PLACEMENTS = ("foot_left", "foot_right", "shank_left", "shank_right", "thigh_left", "thigh_right", "sacrum")
_VOLUME_M = 8.0
"""The length of walkway that the cameras see."""


def _rig(motion: Motion) -> Rig:
    rng = motion.rng("walkway")
    seen_s = min(0.8 * motion.duration_s, _VOLUME_M / (motion.speed_mps or 0.1))
    return Rig(
        placements=_PLACEMENTS,
        rate_hz=200,
        insoles=False,
        plates="floor",
        markers=True,
        facing=1 if rng.random() < 0.5 else -1,
        lab_start_s=round((motion.duration_s - seen_s) / 2 + rng.uniform(-0.06, 0.06) * seen_s, 3),
        lab_duration_s=seen_s,
    )


def _files(trial: PlannedTrial, capture: Capture) -> Files:
    assert capture.markers is not None
    imus = {"Time (s)": capture.imus[0].t_s}
    for imu in sorted(capture.imus, key=lambda imu: imu.name):
        acc_mps2, gyr_radps = exports.strapped(imu, up="+y", forward="+x")
        imus |= exports.axes(imu.name + " a{}", acc_mps2) | exports.axes(imu.name + " w{}", gyr_radps)
    forces: dict[str, Array] = {}
    for plate in capture.plates:
        assert plate.cop_m is not None
        forces |= exports.axes(f"{plate.name}_ground_force_v{{}}", exports.y_up(plate.force_n).round(2))
        forces |= exports.axes(f"{plate.name}_ground_force_p{{}}", exports.y_up(plate.cop_m))
    return {
        f"imu/{trial.name}.tsv": exports.delimited(imus, "\t"),
        f"mocap/{trial.name}.trc": exports.trc(trial.name, capture.markers),
        f"mocap/{trial.name}.mot": exports.mot(trial.name, capture.plates[0].t_s, forces),
    }


def _tables(trials: Sequence[PlannedTrial]) -> Files:
    headings = {"subject": "ID", "mass_kg": "Weight"}
    rows = [{headings.get(field, field): value for field, value in trial.person_row.items()} for trial in trials]
    return {"participants.csv": exports.table(rows)}


DESIGN = SiteDesign(
    name="gaitlab",
    tasks=(
        ProtocolTask("walk_slow", "walk", 1.1),
        ProtocolTask("walk", "walk", 1.35),
        ProtocolTask("walk_brisk", "walk", 1.6),
        ProtocolTask("walk_fast", "walk", 1.85),
        ProtocolTask("run", "run", 2.8),
        ProtocolTask("squat_left", "squat", left_share=0.7),
        ProtocolTask("jump", "jump"),
    ),
    variability=0.035,  # No belt sets the pace.
    rig=_rig,
    files=_files,
    tables=_tables,
    planted_faults=(
        PlantedFault(faults.swapped_feet(), 0, "walk"),
        PlantedFault(faults.wrong_unit("sacrum"), 1, "walk_slow"),
        PlantedFault(faults.CUT_FILE, 2, "walk_brisk"),
    ),
)

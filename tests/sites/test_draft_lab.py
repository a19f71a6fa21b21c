"""Drafts for motion labs that the simulator makes, with markers whose names say nothing."""

import tomllib
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from kinelake.lake.assembly.assemble import assemble
from kinelake.lake.simulator import exports, lab
from kinelake.lake.simulator.curves import grid
from kinelake.lake.sites.discovery.discover import discover
from kinelake.lake.sites.site import load_site
from tests.assembly.simulated import capture, motion
from tests.formats.c3d_writer import c3d
from tests.sites.folders import captured, table, write
from tests.sites.test_draft import drafted

SUBJECTS = {"subjects.csv": "subject,mass_kg\nP1,70\n"}
T = grid(0, 3, 100)[:-1]
# On the left side, in their segment's frame: a wand on the thigh and the shank, the joints, the heel and the toe.
SPARSE = {
    "thigh": {"wand": (0.03, 0.12, -0.26), "knee": (0.0, 0.06, -0.43)},
    "shank": {"stick": (0.03, 0.11, -0.25), "ankle": (0.0, 0.045, -0.43)},
    "foot": {"back": (-0.065, 0.0, -0.04), "tip": (0.15, 0.0, -0.045)},
    "pelvis": {"front": (0.06, 0.12, 0.08), "rear": (-0.11, 0.045, 0.09)},
}


@cache
def seen(movement="walk", floor="treadmill", facing=1):
    return capture(
        motion(movement, duration_s=3), placements=(), insoles=False, markers=True, plates=floor, facing=facing
    )


def placed(layout, movement="walk"):
    room = lab.on_treadmill(motion(movement, duration_s=3))
    noise = np.random.default_rng(0)
    return {
        f"{name}{number}": room.point_m(part if part == "pelvis" else f"{part}_{side}", (x, outward * y, z), T)
        + noise.normal(0, 0.0003, (len(T), 3))
        for part, markers in layout.items()
        for number, side, outward in ((1, "left", 1), (2, "right", -1))
        for name, (x, y, z) in markers.items()
    }


def as_c3d(positions_m, **parameters):
    points = np.stack(list(positions_m.values()), axis=1) * 1000
    hidden = np.isnan(points).any(axis=2, keepdims=True)
    points = np.concatenate([np.nan_to_num(points), np.where(hidden, -1, 1)], axis=2)
    return c3d(points, list(positions_m), parameters=parameters)


def draft_of(tmp_path, files):
    write(tmp_path / "new", files)
    return drafted(tmp_path / "new", tmp_path)


def settings(tmp_path, files):
    return tomllib.loads(draft_of(tmp_path, SUBJECTS | files).read_text())


def clusters_of(tmp_path, positions_m):
    found = settings(tmp_path, {"P1_a.c3d": as_c3d(positions_m)})["lab"]
    return {place: set(names) for place, names in found["clusters"].items()}, found["landmarks"]


def comments(file):
    return " ".join(line.lstrip("# ") for line in file.read_text().splitlines() if line.startswith("#"))


@pytest.mark.parametrize(
    ("movement", "floor", "facing"),
    [
        ("walk", "treadmill", 1),
        ("run", "treadmill", 1),
        ("walk", "floor", -1),
        ("run", "floor", 1),
        ("squat", "floor", -1),
    ],
)
def test_clusters_movement_and_treadmill_are_found_with_no_names(tmp_path, movement, floor, facing):
    positions_m = seen(movement, floor, facing).markers.positions_m
    code = {name: f"M{number}" for number, name in enumerate(sorted(positions_m, key=lambda name: name[::-1]))}
    found = settings(tmp_path, {"P1_a.c3d": as_c3d({code[name]: positions_m[name] for name in code})})

    assert (found["defaults"]["movement"], found["lab"]["treadmill"]) == (movement, floor == "treadmill")
    assert {place: set(names) for place, names in found["lab"]["clusters"].items()} == {
        place: {code[name] for name in names} for place, names in lab.CLUSTERS.items()
    }
    assert found["lab"]["landmarks"] == {end: code[name] for end, name in lab.LANDMARKS.items()}


def test_a_sparse_set_shares_its_joints_and_leaves_the_thigh_two_markers(tmp_path):
    clusters, landmarks = clusters_of(tmp_path, placed(SPARSE))
    assert clusters["thigh_right"] == {"wand2", "knee2"}
    assert clusters["shank_left"] == {"knee1", "stick1", "ankle1"}
    assert clusters["foot_left"] == {"ankle1", "back1", "tip1"}
    assert (landmarks["heel_right"], landmarks["toe_right"]) == ("back2", "tip2")


def test_hands_room_markers_and_a_models_outputs_join_no_cluster(tmp_path):
    positions_m = dict(seen().markers.positions_m)
    swing_m = np.outer(np.sin(6 * T), [0.15, 0, 0])
    positions_m |= {
        f"hand{n}": positions_m["LASI"] + swing_m + at for n, at in enumerate(np.eye(3) / 20 + (0, 0.1, -0.2))
    }
    positions_m |= {
        f"corner{n}": np.tile(positions_m["LHEE"][0] * (1, 1, 0) + at, (300, 1)) for n, at in enumerate(np.eye(3) / 9)
    }
    positions_m |= placed({"shank": {"axis": (0.1, 0, -0.4), "LAJC": (0, 0, -0.43)}})
    room = lab.on_treadmill(motion("walk", duration_s=3))
    positions_m |= {f"bone{n}": room.point_m("shank_left", at, T) for n, at in enumerate(np.eye(3) / 10 - (0, 0, 0.3))}
    del positions_m["axis1"], positions_m["axis2"]

    clusters, _ = clusters_of(tmp_path, positions_m)
    assert clusters == {place: set(names) for place, names in lab.CLUSTERS.items()}
    assert "Model outputs and unlabelled points, not used: LAJC1, LAJC2" in comments(tmp_path / "drafts/new.toml")
    assert "Markers not used: hand0, hand1, hand2, corner0" in comments(tmp_path / "drafts/new.toml")


def test_markers_on_one_leg_give_that_leg(tmp_path):
    one = {name: at for name, at in seen().markers.positions_m.items() if name[0] == "R" or name.endswith("SI")}
    clusters, landmarks = clusters_of(tmp_path, one)
    assert clusters == {place: set(names) for place, names in lab.CLUSTERS.items() if "left" not in place}
    assert landmarks == {"heel_right": "RHEE", "toe_right": "RTOE"}


def test_hidden_markers_and_empty_frames_do_no_harm(tmp_path):
    positions_m = {name: at.copy() for name, at in seen("walk", "floor").markers.positions_m.items()}
    for number, at in enumerate(positions_m.values()):
        at[:60] = at[70 + 8 * number : 85 + 8 * number] = np.nan
    assert clusters_of(tmp_path, positions_m)[0] == {place: set(names) for place, names in lab.CLUSTERS.items()}


def test_names_tell_the_sides_in_a_left_handed_lab(tmp_path):
    clusters, _ = clusters_of(tmp_path, {name: at * (1, -1, 1) for name, at in seen().markers.positions_m.items()})
    assert clusters["shank_left"] == {"LSH1", "LSH2", "LSH3"}


def test_names_alone_serve_where_people_only_stand(tmp_path):
    clusters, landmarks = clusters_of(tmp_path, seen("stand", "floor").markers.positions_m)
    assert (clusters, landmarks) == ({place: set(names) for place, names in lab.CLUSTERS.items()}, lab.LANDMARKS)


def test_the_markers_tell_which_way_is_up_whatever_the_format_assumes(tmp_path):
    turned = {name: exports.y_up(at) for name, at in seen().markers.positions_m.items()}
    found = settings(tmp_path, {"P1_a.c3d": as_c3d(turned)})
    assert (found["source"][0]["up"], found["lab"]["landmarks"]) == ("y", lab.LANDMARKS)


def test_signals_overrule_only_a_label_that_may_mean_either_gait(tmp_path):
    run, jump, stand = (
        as_c3d(seen(*how).markers.positions_m) for how in (["run"], ["jump", "floor"], ["stand", "floor"])
    )
    files = {"P1_Gait.c3d": run, "P1_walk.c3d": run, "P1_b.c3d": jump} | {f"P1_c{n}.c3d": stand for n in range(5)}
    assert settings(tmp_path, files)["tasks"] == {"Gait": "run", "walk": "walk", "b": "jump", "c*": "stand"}
    assert "but the sampled files show run in 1" in (tmp_path / "drafts/new.toml").read_text()


@pytest.mark.parametrize(("masses_kg", "asks"), [((61.0, 72.0, 83.0), False), ((70.0, 70.0, 70.0), True)])
def test_mass_and_height_come_from_the_files_unless_they_are_a_templates(tmp_path, masses_kg, asks):
    bodies = [{"PROCESSING:Bodymass": mass_kg, "PROCESSING:Height": 1000 + 10 * mass_kg} for mass_kg in masses_kg]
    files = {f"P{n}/P{n}walk.c3d": as_c3d(seen().markers.positions_m, **body) for n, body in enumerate(bodies)}
    file = draft_of(tmp_path, files)
    assert ("[subjects]" in file.read_text()) == asks
    if not asks:
        found = [captured(plan).body for plan in discover(load_site(file)).plans]
        assert [(body.mass_kg, round(body.height_m, 3)) for body in found] == [(61, 1.61), (72, 1.72), (83, 1.83)]


def test_a_lab_in_plain_tables_gives_stances_and_virtual_imus(tmp_path):
    made = seen("walk", "floor")
    markers, forces = {"time": made.markers.t_s}, {"time": made.plates[0].t_s}
    for name, at in made.markers.positions_m.items():
        markers |= exports.axes(name + "_{}", 1000 * exports.y_up(at))
    for plate in made.plates:
        forces |= exports.axes(f"FP{plate.name}_F{{}}", -exports.y_up(plate.force_n))
        forces |= exports.axes(f"FP{plate.name}_COP{{}}", 1000 * exports.y_up(plate.cop_m))
    subjects = {"subjects.csv": f"subject,mass_kg\nP1,{made.body.mass_kg}\n"}
    file = draft_of(tmp_path, subjects | {"P1/a_markers.csv": table(markers), "P1/a_forces.csv": table(forces)})

    (plan,) = discover(load_site(file)).plans
    read, true = (
        assemble(captured(plan)),
        assemble(replace(made, plates=tuple(replace(p, corners_m=None) for p in made.plates))),
    )
    assert (
        [(each.side, each.valid) for each in read.stances] == [(each.side, each.valid) for each in true.stances] != []
    )
    for one, other in zip(read.imus, true.imus, strict=True):
        assert one.name == other.name
        np.testing.assert_allclose(one.acc_mps2, other.acc_mps2, atol=0.01)


@pytest.mark.parametrize(("movement", "unit"), [("walk", "N"), ("run", "BW"), ("walk", "N/kg"), ("run", "kN")])
def test_force_alone_tells_the_movement_the_treadmill_its_unit_and_the_way_forward(tmp_path, movement, unit):
    made = seen(movement)
    per_n = {"N": 1, "kN": 1e-3, "BW": 1 / made.body.weight_n, "N/kg": 1 / made.body.mass_kg}[unit]
    columns = {"time": made.plates[0].t_s}
    for plate in made.plates:
        columns |= exports.axes(f"{plate.side}_F{{}}", per_n * plate.force_n[:, [1, 0, 2]] * (1, -1, 1))
    found = settings(tmp_path, {"P1_a.csv": table(columns)})
    assert (found["defaults"]["movement"], found["lab"]) == (movement, {"treadmill": True, "forward": "-y"})
    assert found["source"][0]["plate"][0]["force_unit"] == unit


@pytest.mark.parametrize("movement", ["walk", "run"])
def test_one_belt_under_both_feet_is_told_from_one_under_a_single_foot(tmp_path, movement):
    left, right = (plate.force_n[:, 2] for plate in seen(movement).plates)
    for name, force_n, side in (("one", left, None), ("two", left + right, "both")):
        found = settings(tmp_path / name, {"P1_a.csv": table({"time": seen(movement).plates[0].t_s, "Fz": force_n})})
        assert (found["defaults"]["movement"], found["source"][0]["plate"][0].get("side")) == (movement, side)


def test_files_with_no_signal_and_files_that_cannot_be_read_are_named_and_left_out(tmp_path):
    angles = exports.mot("a", T, {"knee_angle_r": np.sin(T), "hip_flexion_r": np.cos(T)})
    files = {"P1/a.c3d": as_c3d(seen().markers.positions_m), "P1/a_ik.mot": angles, "P1/a.raw": bytes(range(256))}
    file = draft_of(tmp_path, SUBJECTS | files)
    assert [source.path for source in load_site(file).settings.source] == ["{subject}/a.c3d"]
    assert "Channels not used: knee_angle_r, hip_flexion_r" in comments(file)
    assert "could not be read: P1/a.raw" in comments(file)


def test_markers_that_were_exported_twice_are_read_once(tmp_path):
    markers = seen().markers
    files = {"P1/walk.c3d": as_c3d(markers.positions_m), "P1/walk.trc": exports.trc("walk", markers)}
    file = draft_of(tmp_path, SUBJECTS | files)
    assert captured(discover(load_site(file)).plans[0]).markers.positions_m.keys() == markers.positions_m.keys()
    assert "left out, since an earlier source has the same kind of data" in comments(file)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "harm",
    [
        lambda at: at * np.nan,
        lambda at: at[:1],
        lambda at: at[:25],
        lambda at: np.ones_like(at),
        lambda at: at / 1000,
        lambda at: np.where(np.arange(len(at))[:, None] % 2, at, np.nan),
        lambda at: np.random.default_rng(round(abs(at.sum()) * 1000)).normal(0, 0.3, at.shape),
    ],
)
def test_markers_that_show_no_body_still_give_a_draft_that_loads(tmp_path, harm):
    broken = as_c3d({name: harm(at) for name, at in seen().markers.positions_m.items()})
    site = load_site(draft_of(tmp_path, SUBJECTS | {"P1_walk.c3d": broken}))
    assert set(site.settings.lab.clusters["shank_left"]) == {"LSH1", "LSH2", "LSH3"}


def test_one_belt_in_body_weights_is_ingested_as_the_total_in_newtons(tmp_path):
    made = seen()
    t_s, total_n = made.plates[0].t_s, sum(plate.force_n[:, 2] for plate in made.plates)
    file = draft_of(tmp_path, SUBJECTS | {"P1_a.csv": table({"time": t_s, "vGRF": total_n / made.body.weight_n})})
    (plate,) = captured(discover(load_site(file)).plans[0]).plates
    assert plate.side == "both"
    np.testing.assert_allclose(plate.force_n[:, 2], total_n * 70 / made.body.mass_kg, rtol=1e-5)


def test_where_only_some_trials_are_on_a_treadmill_their_markers_are_left_to_tell(tmp_path):
    belt, floor = (as_c3d(seen("walk", where).markers.positions_m) for where in ("treadmill", "floor"))
    assert not settings(tmp_path, {"P1_a.c3d": belt, "P1_b.c3d": belt, "P1_c.c3d": floor})["lab"]["treadmill"]
    assert "only 2 of 3 sampled trials" in (tmp_path / "drafts/new.toml").read_text()

"""`lake.recording`, `lake.dataset`, and the notebook that shows them."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from torch.utils.data import DataLoader

import kinelake
from kinelake.lake.quality.codes import finding
from kinelake.models.inputs.examples import labelled
from kinelake.models.sensors import SensorSet
from tests.lakes import simulated, store

NOTEBOOK = Path(__file__).parents[2] / "examples/notebook.ipynb"


@pytest.fixture(scope="module")
def recordings():
    return [*simulated(4, [("walk", 1.0)], duration_s=5), *simulated(4, [("walk", 1.7)], duration_s=4)]


@pytest.fixture(scope="module")
def lake(tmp_path_factory, recordings):
    lake = kinelake.open(store(tmp_path_factory.mktemp("lake"), recordings).url)
    lake.cohort("everyone", split="kfold:2")
    return lake


@pytest.fixture
def copy(lake, tmp_path):
    return kinelake.open(shutil.copytree(lake.path, tmp_path / "lake"))


def test_a_recording_has_the_lakes_samples_and_plots_them(lake, recordings):
    name = recordings[0].trial.recording
    walk = lake.recording(name)
    up_n = lake.sql("SELECT f_v_n FROM force WHERE recording = ? AND side = 'left' ORDER BY t_s", [name])["f_v_n"]
    np.testing.assert_array_equal(walk["force_left"].force_n[:, 2], up_n)
    assert walk.stances == recordings[0].stances
    assert walk.frame()["force_left.f_v_n"].mean() == pytest.approx(up_n.mean(), rel=0.01)
    figure = walk.plot("shank_right")
    plate = next(trace for trace in figure.data if trace.name == "Force plate")
    assert np.nanmax(plate.y) == pytest.approx(up_n.max() / walk.body.weight_n)
    assert "Shank right, acceleration" in str(figure.layout.annotations)
    assert "[synthetic]" in figure.layout.title.text
    with pytest.raises(kinelake.UsageError, match=f"Did you mean '{name}'"):
        lake.recording(f"{name}x")


def test_a_recording_with_no_force_and_a_doubtful_clock_warns_and_still_plots(tmp_path, recordings):
    imus = tuple(replace(imu, clock=replace(imu.clock, trusted=False)) for imu in recordings[0].imus[:1])
    said = (finding("unaligned", "It could not be aligned."),)
    store(tmp_path, [replace(recordings[0], imus=imus, insoles=(), forces=(), stances=(), findings=said)])
    with pytest.warns(UserWarning, match="1 stream may be out of step"):
        walk = kinelake.open(tmp_path).recording(recordings[0].trial.recording)
    assert [each.code for each in walk.findings] == ["unaligned"]
    assert "out of step" in walk.plot().layout.title.text


def test_items_are_what_a_model_is_given_and_batch_though_their_lengths_differ(lake, recordings):
    data = lake.dataset("everyone", "shank:acc+insole:force", "plate")
    assert data.channels == ("shank.acc.x", "shank.acc.y", "shank.acc.z", "insole.force")
    assert (len(data), data.marks) == (16, ("synthetic",))
    given = labelled(recordings[0], SensorSet.parse("shank:acc+insole:force"), "plate", "none")
    for item, one in zip(data[data["recording"] == recordings[0].trial.recording], given, strict=True):
        np.testing.assert_allclose(item["inputs"], np.hstack([*one.example.inputs.values()]), atol=1e-4)
        np.testing.assert_allclose(item["force_bw"], one.force_bw, atol=1e-5)
    (batch,) = DataLoader(data, batch_size=16)
    assert len(set(batch["samples"].tolist())) > 1
    assert batch["inputs"].isfinite().all(dim=2).sum(dim=1).tolist() == batch["samples"].tolist()
    assert batch["subject"] == data["subject"].tolist()


def test_folds_are_the_cohorts_and_keep_their_people_apart(lake):
    data = lake.dataset("everyone", "foot", "insole")
    assert len(data.folds) == 2
    for number, (train, test) in enumerate(data.folds, 1):
        roles = lake.sql("SELECT recording, role FROM cohorts WHERE fold = ?", [number])
        assert set(train["recording"]) == set(roles.filter(role="train")["recording"])
        assert set(test["recording"]) == set(roles.filter(role="test")["recording"])
        assert set(train["subject"]).isdisjoint(test["subject"])


def test_stances_run_from_contact_to_toe_off_and_a_mirror_makes_the_feet_alike(lake):
    plain, mirrored = (lake.dataset("everyone", "shanks", "plate", stances=True, mirror=m) for m in (False, True))
    stored = lake.sql("FROM stances WHERE source = 'plate' AND valid ORDER BY recording, side, start_s")
    np.testing.assert_allclose(plain["t_s"][:, [0, -1]], stored.select("start_s", "end_s"))
    np.testing.assert_allclose(plain["force_bw"][:, :, 2].max(axis=1), stored["peak_v_bw"], atol=0.03)
    assert next(iter(DataLoader(plain, batch_size=8)))["inputs"].shape == (8, 101, 12)

    def sideways(data):
        return [np.sign(data[data["side"] == side]["force_bw"][:, :, 1].mean()) for side in ("left", "right")]

    assert (sideways(plain), sideways(mirrored)) == ([-1, 1], [1, 1])


def test_a_stance_in_which_a_sensor_has_a_gap_is_left_out_aloud(tmp_path, recordings):
    whole = recordings[0]
    stances = [stance for stance in whole.stances if stance.source == "plate" and stance.valid]
    middle_s = np.mean(stances[2].span)
    imu = next(imu for imu in whole.imus if imu.name == f"shank_{stances[2].side}")
    holed = replace(imu, acc_mps2=np.where(abs(imu.t_s - middle_s)[:, None] < 0.15, np.nan, imu.acc_mps2))
    store(tmp_path, [replace(whole, imus=tuple(holed if each is imu else each for each in whole.imus))])
    kinelake.open(tmp_path).cohort("one", split="none")
    with pytest.warns(UserWarning, match="Left out 1 stance that"):
        data = kinelake.open(tmp_path).dataset("one", "shank", "plate", stances=True)
    assert (len(data), data.folds) == (len(stances) - 1, [])


def test_a_personal_split_trains_on_the_first_seconds_alone_and_says_so(copy):
    copy.cohort("own", split="personal:3")
    with pytest.warns(UserWarning, match="also trains on its test people"):
        data = copy.dataset("own", "shank", "plate")
    assert (len(data.folds), "within-subject" in data.marks) == (4, True)
    for train, test in data.folds:
        assert set(train["subject"]) == set(test["subject"])
        assert set(train["recording"]).isdisjoint(test["recording"])
        assert train["samples"].tolist() == pytest.approx([300, 300], abs=2)


def test_a_locked_cohorts_people_are_in_no_dataset(copy):
    copy.cohort("held", "subject = 'sim-P01'", "none", locked=True)
    with pytest.warns(UserWarning, match="Left out 1 person"):
        assert set(copy.dataset("everyone", "shank", "plate")["subject"]) == {"sim-P02", "sim-P03", "sim-P04"}
    with pytest.raises(kinelake.UsageError, match="locked test set"):
        copy.dataset("held", "shank", "plate")


@pytest.mark.parametrize(
    ("sensors", "target", "options", "message"),
    [
        ("shank@virtual", "plate", {}, "No recording of everyone has shank@virtual"),
        ("shank", "plates", {}, "Use insole, plate, total"),
        ("shanks", "total", {"stances": True}, "has no stances"),
        ("shank_left", "plate", {"mirror": True}, "on one side only"),
    ],
)
def test_what_cannot_be_given_is_refused(lake, sensors, target, options, message):
    with pytest.raises(kinelake.UsageError, match=message):
        lake.dataset("everyone", sensors, target, **options)


@pytest.mark.slow
def test_the_notebook_runs_and_its_network_learns(lake, monkeypatch):
    monkeypatch.setenv("KINELAKE_LAKE", lake.path)
    cells, names = json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"], {}
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        exec("".join(cell["source"]), names)
    assert len(names["people"]) == 4
    assert names["people"]["rmse_bw"].mean() < names["measured"].std()
    # A faster walk dips lower in mid-stance.
    assert names["by_speed"].difference[50] < 0

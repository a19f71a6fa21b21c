import io
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from kinelake.lake.base.errors import UsageError
from kinelake.models.contract import Job
from kinelake.models.inputs.examples import labelled
from kinelake.models.methods.baselines.ridge import Ridge
from kinelake.models.sensors import SensorSet
from kinelake.models.trained.export import export
from tests.kinenet.fits import SETS, fitted, recordings, unseen
from tests.trained.models import packed

RUNNER = Path(__file__).parents[2] / "examples" / "run_onnx.py"


def exported(model, folder, sensors, target="plate"):
    export(packed(model, [(sensors, target)]), folder)
    return json.loads((folder / "model.json").read_text())


def test_an_export_replaces_an_earlier_one_whole(tmp_path):
    assert "unknown" in exported(fitted(), tmp_path, "shank:acc")["graphs"]
    (tmp_path / "notes.txt").write_text("mine")
    exported(fitted(), tmp_path, "feet")
    assert {path.name for path in tmp_path.iterdir()} == {
        "left.onnx",
        "right.onnx",
        "model.json",
        "README.md",
        "notes.txt",
        "fitted.json",
        "fitted.safetensors",
        "kinelake-model.json",
    }


@pytest.mark.parametrize("name", ["README.md", "model.json", "left.onnx", "fitted.json", "kinelake-model.json"])
def test_an_export_replaces_no_file_of_the_users(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(UsageError, match=f"{name} is in the way"):
        exported(fitted(), tmp_path, "feet")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["{}"]


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setenv("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    return lambda file, inputs: onnxruntime.InferenceSession(file).run(None, inputs)


@pytest.mark.parametrize(("sensors", "target"), [(SETS[2], "plate"), ("feet", "insole")])
def test_the_graphs_match_kinelake_on_both_feet_at_any_length_and_over_gaps(tmp_path, run, sensors, target):
    graphs = exported(fitted(), tmp_path, sensors, target)["graphs"]
    assert list(graphs) == ["left", "right"]
    for item in unseen(sensors, target)[:2]:
        for samples in (3, 250, 499):
            inputs = {key: values[:samples].copy() for key, values in item.example.inputs.items()}
            for index, values in enumerate(inputs.values()):
                values[100 : 120 + 10 * index] = np.nan
            ours = fitted().predict(replace(item.example, t_s=item.example.t_s[:samples], inputs=inputs))
            theirs = run(tmp_path / graphs[item.example.side]["file"], inputs)
            np.testing.assert_allclose(theirs, [ours.force_bw, ours.lower_bw, ours.upper_bw], atol=1e-4)


def test_the_example_gives_kinelakes_newtons_without_importing_it(tmp_path):
    exported(fitted(), tmp_path, "shank:acc")
    example = unseen("shank:acc")[0].example
    np.savez(tmp_path / "signals.npz", **example.inputs)
    for module in ("kinelake", "torch", "onnx"):
        (tmp_path / f"{module}.py").write_text("raise ImportError")
    command = [sys.executable, RUNNER, tmp_path, tmp_path / "signals.npz", example.side, "70"]
    done = subprocess.run(command, env={**os.environ, "PYTHONPATH": str(tmp_path)}, capture_output=True, check=True)
    table = np.genfromtxt(io.BytesIO(done.stdout), delimiter=",", names=True)
    estimate = fitted().predict(example)
    np.testing.assert_allclose(table["force_v_n"], estimate.force_bw[:, 2] * 70 * 9.80665, atol=0.1)
    np.testing.assert_allclose(table["lower_ap_n"], estimate.lower_bw[:, 0] * 70 * 9.80665, atol=0.1)


def test_the_files_say_what_the_graphs_expect(tmp_path):
    description = exported(fitted(), tmp_path, "thigh")
    assert (description["rate_hz"], description["frame"]) == (100, "segment")
    graph = description["graphs"]["unknown"]
    assert graph["inputs"]["thigh.gyr"]["unit"] == "rad/s"
    assert graph["outputs"] == ["force_bw"]
    card = (tmp_path / "README.md").read_text(encoding="utf-8")
    assert card.startswith("# tiny\n")
    assert "100 Hz" in card


def test_the_total_has_one_graph_that_says_its_data_were_simulated(tmp_path, run):
    chosen = SensorSet.parse("sacrum:acc")
    train = [item for recording in recordings(0, 9)[:4] for item in labelled(recording, chosen, "total", "none")]
    model = Ridge().fit(train, Job(sensors=(chosen,), targets=("total",), settings={"taps": 4}))
    description = exported(model, tmp_path, "sacrum:acc", "total")
    assert list(description["graphs"]) == ["both"]
    assert "simulated" in description["warnings"][0]
    (theirs,) = run(tmp_path / "both.onnx", dict(train[0].example.inputs))
    np.testing.assert_allclose(theirs, model.predict(train[0].example).force_bw, atol=1e-3)


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(UsageError, match="taken"):
        exported(ridge("sacrum:acc", "none"), tmp_path / "taken", "sacrum:acc")


def ridge(sensors, events):
    chosen = SensorSet.parse(sensors)
    train = [item for recording in recordings(0, 9)[:6] for item in labelled(recording, chosen, "plate", events)]
    return Ridge().fit(train, Job(sensors=(chosen,), targets=("plate",), settings={"taps": 4}))


def test_ridge_is_exported_too(tmp_path, run):
    model = ridge("shank_right+insole", "none")
    graphs = exported(model, tmp_path, "shank_right+insole")["graphs"]
    for item in unseen("shank_right+insole")[:2]:
        inputs = {key: values.copy() for key, values in item.example.inputs.items()}
        inputs["shank_right.gyr"][200:230] = np.nan
        (theirs,) = run(tmp_path / graphs[item.example.side]["file"], inputs)
        np.testing.assert_allclose(theirs, model.predict(replace(item.example, inputs=inputs)).force_bw, atol=1e-3)


@pytest.mark.parametrize(
    ("sensors", "events", "cause"), [("shank:acc", "reference", "stance times"), ("total", "none", "total")]
)
def test_a_model_that_needs_more_than_worn_signals_has_no_graph_and_says_why(tmp_path, sensors, events, cause):
    exported(fitted(), tmp_path, "feet")
    export(packed(ridge(sensors, events), [(sensors, "plate")]), tmp_path)
    assert not [*tmp_path.glob("*.onnx"), *tmp_path.glob("model.json")]
    assert cause in (tmp_path / "README.md").read_text(encoding="utf-8").partition("There are none.")[2]

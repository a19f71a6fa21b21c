"""The model that ships. `python -m tests.kinenet.test_pretrained NAME` records a new one's forces, once."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import kinelake
from kinelake.models.contract import Estimate
from kinelake.models.inputs.examples import labelled
from kinelake.models.methods.kinenet.ensemble import Ensemble
from kinelake.models.sensors import SensorSet
from kinelake.models.trained import folder
from kinelake.pipelines.study import load_study
from recipes import pretrained as recipe
from tests.kinenet import shank_files
from tests.models.record import walker

RECORDED = Path(__file__).with_name("recorded")
USES = [("shank:acc", "plate"), ("sacrum+shanks+feet", "plate"), ("insoles", "plate"), ("foot", "insole")]


def forces(name):
    examples = {
        f"{sensors} {target}": labelled(walker(0), SensorSet.parse(sensors), target, "none")[0].example
        for sensors, target in (*USES, ("sacrum:acc", "total"))
    }
    total = examples["sacrum:acc total"]
    examples["two axes"] = replace(total, inputs={"sacrum.acc": total.inputs["sacrum.acc"] * [1, np.nan, 1]})
    fitted = folder.find(name).fitted
    return {
        use: np.hstack(list(vars(fitted.predict(each)).values()))[::29].astype(float) for use, each in examples.items()
    }


@pytest.mark.parametrize("name", folder.shipped())
def test_a_shipped_model_always_gives_the_same_forces(name):
    recorded = json.loads((RECORDED / f"{name}.json").read_text())
    for use, found in forces(name).items():
        np.testing.assert_allclose(found, np.array(recorded[use], float), atol=1e-3, err_msg=use)
        assert np.ptp(found[:, 2]) > 0.2


def test_it_is_small_and_its_card_credits_all_that_it_learnt_from_and_none_of_that_tested_it():
    assert sum(file.stat().st_size for file in (folder.SHIPPED / recipe.NAME).iterdir()) < 3e6
    model = folder.find("pretrained")
    sites = {site.site for site in model.manifest.training.sites}
    assert sites == model.manifest.credits.keys() == {file.stem for file in load_study(recipe.STUDY).site_files}
    assert {error.site for error in model.accuracy.unseen_labs} == set(recipe.UNSEEN_LABS)
    assert sites.isdisjoint(recipe.UNSEEN_LABS)
    assert not model.synthetic


@pytest.mark.parametrize(("movement", "speed_mps"), [("walk", 1.3), ("run", 3.0)])
def test_two_shank_files_give_forces_that_bear_the_bodys_weight_and_leave_nothing(
    tmp_path, monkeypatch, movement, speed_mps
):
    monkeypatch.chdir(tmp_path)
    truth = shank_files.write(tmp_path, movement, speed_mps)
    placements = ["shank_left", "shank_right"]
    forces = kinelake.predict("pretrained", "left.csv", "right.csv", mass_kg=72, placements=placements).forces
    assert 2 * forces["f_v_bw"].mean() == pytest.approx(1, abs=0.1)
    for plate in truth.forces:
        foot = forces.filter(pl.col("side") == plate.side)
        assert np.corrcoef(foot["f_v_bw"], np.interp(foot["t_s"], plate.t_s, plate.force_n[:, 2]))[0, 1] > 0.9
    assert sorted(path.name for path in tmp_path.iterdir()) == ["left.csv", "right.csv"]


def of_left_shank(folder, change, movement="walk", speed_mps=1.3):
    shank_files.write(folder, movement, speed_mps)
    change(pl.read_csv(folder / "left.csv")).write_csv(folder / "changed.csv")
    return kinelake.predict("pretrained", folder / "changed.csv", mass_kg=72, placements=["shank_left"])


def after_stillness(rows, seconds, reading):
    """The rows, after a time in which the sensor reads that, with a little sway and noise."""
    t_s, rng = np.arange(100 * seconds) / 100, np.random.default_rng(0)
    noise = {name: 0.05 * np.sin(t_s) + rng.normal(0, 0.02, len(t_s)) for name in rows.columns[1:]}
    still = pl.DataFrame({"time (s)": t_s, **{name: reading.get(name, 0) + each for name, each in noise.items()}})
    return pl.concat([still, rows.with_columns(pl.col("time (s)") + seconds)])


def test_a_walk_after_a_minute_of_standing_gives_the_same_peaks(tmp_path):
    alone = of_left_shank(tmp_path, lambda rows: rows)
    late = of_left_shank(tmp_path, lambda rows: after_stillness(rows, 65, {"acc_z (m/s2)": 9.81}))
    assert late.steps["peak_v_bw"].median() == pytest.approx(alone.steps["peak_v_bw"].median(), abs=0.03)
    assert not any("axes" in warning for warning in late.warnings)


def test_a_single_axis_that_first_lies_on_its_side_is_in_the_right_unit_and_names_no_movement(tmp_path):
    found = of_left_shank(tmp_path, lambda rows: after_stillness(rows.select("time (s)", "acc_z (m/s2)"), 30, {}))
    assert found.steps.height >= 5
    assert set(found.forces["activity"]).isdisjoint({"walk", "run", "jump"})


def test_a_clip_of_running_is_a_warning_and_a_whole_run_is_not(tmp_path):
    clip, whole = (of_left_shank(tmp_path, lambda rows, n=n: rows.head(n), "run", 3.0) for n in (150, 1000))
    assert any("A run of under" in warning for warning in clip.warnings)
    assert whole.warnings == ()


@pytest.mark.parametrize(("factor", "said"), [(0.5, "bearing the body's weight takes 0.5"), (np.nan, "No force")])
def test_an_estimate_that_cannot_bear_the_body_is_a_warning(tmp_path, monkeypatch, factor, said):
    real = Ensemble.predict
    monkeypatch.setattr(Ensemble, "predict", lambda *arguments: Estimate(factor * real(*arguments).force_bw))
    assert any(said in warning for warning in of_left_shank(tmp_path, lambda rows: rows).warnings)


@pytest.mark.slow
def test_its_errors_in_unseen_labs_are_those_of_its_card(real_data, tmp_path):
    def figures(accuracy):
        return {
            (each.site, each.movement, each.sensors, each.target): (each.rmse_bw, each.coverage_pct)
            for each in accuracy.unseen_labs
            if each.axis == "v"
        }

    found = figures(recipe.accuracy_in_unseen_labs("pretrained", kinelake.open(tmp_path)))
    stated = figures(folder.find("pretrained").accuracy)
    assert found.keys() == stated.keys()
    for row, (rmse_bw, coverage_pct) in stated.items():
        assert found[row] == (pytest.approx(rmse_bw, abs=0.002), pytest.approx(coverage_pct, abs=1)), row


if __name__ == "__main__":
    RECORDED.mkdir(exist_ok=True)
    with (RECORDED / f"{sys.argv[1]}.json").open("x") as file:
        json.dump({use: values.round(4).tolist() for use, values in forces(sys.argv[1]).items()}, file)

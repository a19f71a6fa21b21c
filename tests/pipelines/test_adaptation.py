"""`adapt` in a lake. What it does to the forces is in tests/kinenet/test_adaptation.py."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import kinelake
from kinelake.lake.base.errors import KinelakeError, UsageError
from kinelake.models.contract import Estimate, HeldBackError, Needs
from kinelake.models.trained import inference
from kinelake.models.trained.card import card
from kinelake.pipelines import saved_models
from tests.compatibility.release import RELEASES
from tests.lakes import simulated, store, train_here

pytestmark = pytest.mark.slow

QUICKLY = {"steps": 2}


class Level:
    """A constant force. Adapting goes half the way to the mean of the new data."""

    needs = Needs()

    def __init__(self, force_bw=0.0, held_back_errors=()):
        self.force_bw, self.held_back_errors = force_bw, held_back_errors

    def settings(self, budget):
        return {"start": None}

    def fit(self, train, job):
        return Level(2.0)

    def adapt(self, parent, train, job):
        force_bw = (parent.force_bw + np.nanmean([each.force_bw[:, 2] for each in train])) / 2
        error = HeldBackError(sensors="shank", target="plate", held_back="people", people=2, before_bw=2, after_bw=1)
        return Level(force_bw, [error])

    def predict(self, example):
        return Estimate(np.full((len(example.t_s), 3), self.force_bw))

    def save(self, folder):
        (folder / "level.txt").write_text(str(self.force_bw))

    def load(self, folder):
        return Level(float((folder / "level.txt").read_text()))


def with_heavy_plates(recording):
    return replace(recording, forces=tuple(replace(each, force_n=1.2 * each.force_n) for each in recording.forces))


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    path = tmp_path_factory.mktemp("adapt") / "lake"
    store(path, map(with_heavy_plates, simulated(3, [("walk", 1.2)], 4)))
    lake = kinelake.open(path)
    lake.cohort("all")
    lake.cohort("held", "subject = 'sim-P03'", "none", locked=True)
    return lake


@pytest.fixture(scope="module")
def adapted(lake):
    return lake.adapt("pretrained", cohort="all", sensors="shank", name="lab", settings=QUICKLY)


def trained(lake, method):
    lake.cohort("whole", split="none")
    run = train_here(lake.path, {"cohorts": "whole", "models": method, "sensors": "shank", "targets": "plate"}).run
    return lake.sql("SELECT model_id FROM runs WHERE run = ? AND model = ?", [run, method]).item()


def test_it_makes_one_model_of_the_unlocked_people_and_reuses_it(lake, adapted):
    rows = lake.sql("SELECT fold, model_id, parent, trained_on FROM runs WHERE model = 'kinenet-adapted'").rows()
    assert rows == [(None, adapted.model_id, adapted.parent_id, ["sim-P01", "sim-P02"])]
    assert adapted.errors[0].gain == pytest.approx(1.2, abs=0.08)
    assert "synthetic" in str(adapted)
    assert lake.adapt("pretrained", cohort="all", sensors="shank", settings=QUICKLY) == adapted


def test_it_prefers_the_sensors_that_it_was_adapted_on_and_serves_all_of_its_parents(lake, adapted):
    model, parent = (saved_models.resolve(name, lake.path) for name in ("lab", "pretrained"))
    (run,) = simulated(1, [("run", 3.0)], 4, seed=1)
    assert str(inference.choose(model, run, None, None).sensors) == "shank"
    for asked in (("feet", None), (None, "total")):
        use = inference.choose(model, run, *asked)
        assert use == inference.choose(parent, run, *asked)
        ours, theirs = (next(inference.estimate(each, run, use)) for each in (model, parent))
        np.testing.assert_array_equal(ours.estimate.force_bw, theirs.estimate.force_bw)
        assert any("adapted on shank → plate, and not on" in warning for warning in ours.warnings)
    assert next(inference.estimate(model, run, inference.uses(model)[0])).activities.where("run").mean() > 0.9
    assert f"| shank | plate | people | 2 | {adapted.errors[0].before_bw:.3f} |" in card(model)
    assert f"Through {adapted.parent_id}" in card(model)


def test_a_method_of_ones_own_adapts_and_is_told_that_its_parent_had_seen_the_people(lake):
    adapted = lake.adapt(trained(lake, f"{__name__}:Level"), cohort="all", sensors="shank")
    # Each foot bears half of the body's weight, of which these plates read a fifth too much.
    assert saved_models.resolve(adapted.model_id, lake.path).fitted.force_bw == pytest.approx((2 + 0.6) / 2, abs=0.02)
    assert "2.000 BW before and 1.000 BW after" in str(adapted)
    assert "had seen 2 people of these" in str(adapted)
    assert "does not check itself" not in str(adapted)


def test_what_cannot_be_adapted_is_refused_with_the_reason(lake):
    with pytest.raises(UsageError, match="a model of mean-curve, which Kinelake cannot adapt"):
        lake.adapt(trained(lake, "mean-curve"), cohort="all", sensors="shank")
    with pytest.raises(UsageError, match="belongs to a locked test set"):
        lake.adapt("pretrained", cohort="held", sensors="shank")
    with pytest.raises(UsageError, match="no recording of the cohort has those sensors"):
        lake.adapt("pretrained", cohort="all", sensors="shank@virtual")
    with pytest.raises(UsageError, match="leave out the setting `start`"):
        lake.adapt("pretrained", cohort="all", sensors="shank", settings={"start": "lab"})


def test_a_kinenet_of_the_first_release_is_adapted(tmp_path):
    shutil.unpack_archive(RELEASES / "0.1.0-every-method.tar.gz", tmp_path, filter="data")
    lake = kinelake.open(tmp_path / "lake")
    query = "FROM runs WHERE method = 'kinenet' AND fold IS NULL AND sensors NOT LIKE '%total%' ORDER BY model_id"
    old = lake.sql(query).row(0, named=True)
    asked = {"cohort": old["cohort"], "sensors": old["sensors"]}
    (error,) = lake.adapt(old["model_id"], **asked, target=old["target"], name="new", settings={"steps": 40}).errors
    assert error.after_bw < error.before_bw
    assert not lake.evaluate("new", **asked).failures
    with pytest.raises(KinelakeError, match="never learnt the target total"):
        lake.adapt(old["model_id"], cohort=old["cohort"], sensors="sacrum", target="total")

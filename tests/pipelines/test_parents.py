"""No test person reaches a fit through the model that it starts from, and `pretrained` stands beside the baselines."""

import json
import shutil
from dataclasses import replace

import pytest

import kinelake
from kinelake.lake.store.root import locate, model_folder
from kinelake.models.analysis import select
from kinelake.models.trained import folder
from kinelake.models.trained.manifest import TrainingData, TrainingRecording
from kinelake.pipelines.train.evaluation import evaluate
from tests.lakes import simulated, train_here
from tests.pipelines.test_evaluation import as_person, from_file
from tests.pipelines.test_training import lake_of, training

HEIR = "tests.pipelines.spies:Heir"


@pytest.fixture(scope="module", autouse=True)
def no_baselines():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("kinelake.models.registry.BASELINES", ())
        yield


@pytest.fixture(scope="module")
def walks():
    return [from_file(each, each.trial.subject) for each in simulated(4, tasks=[("walk", 1.2)], duration_s=3)]


def adapted(lake, start, cohort="all", **settings):
    variant = {"method": HEIR, "settings": {"start": start, **settings}}
    return train_here(lake.path, training("heir", cohorts=cohort, whole_cohort=True), models={"heir": variant})


def model_of_one(lake, subject, start):
    lake.cohort(subject, f"subject = '{subject}'", "none")
    return lake.sql("SELECT model_id FROM runs WHERE run = ?", [adapted(lake, start, subject).run]).item()


@pytest.fixture(scope="module")
def family(tmp_path_factory, walks):
    """A model of the first person, and its child, which was given the second alone."""
    lake = lake_of(tmp_path_factory.mktemp("family") / "lake", walks)
    first = model_of_one(lake, "sim-P01", None)
    return lake, first, model_of_one(lake, "sim-P02", first)


@pytest.fixture
def lake(family, tmp_path):
    return kinelake.open(shutil.copytree(family[0].path, tmp_path / "lake"))


def test_a_test_person_whom_an_ancestor_has_seen_is_refused_before_any_work(family, lake):
    lake.cohort("all", "subject <> 'sim-P02'")
    with pytest.raises(kinelake.UsageError, match=rf"starts from {family[2]}, which has seen 1 of the 3 .*\(sim-P01\)"):
        adapted(lake, family[2])
    assert lake.sql("FROM experiments WHERE cohort = 'all'").is_empty()


def test_people_whom_the_parent_has_seen_may_train_and_each_fold_records_its_parent(family, lake):
    lake.cohort("all", test="subject = 'sim-P04'")
    lake.name("clinic", family[2])
    assert adapted(lake, "clinic").failures == ()
    parent, settings, notes = lake.sql("SELECT parent, settings, notes FROM runs WHERE fold NOT NULL").row(0)
    assert parent == json.loads(settings)["start"] == family[2]
    assert notes == ["parent: parent: sim-P01", "parent: sim-P02", "sim-P01", "sim-P02", "sim-P03"]
    lake.name("clinic", family[1])
    assert adapted(lake, "clinic").reused == 0


@pytest.mark.slow
def test_in_another_lake_an_ancestors_person_is_known_by_their_files(family, walks, tmp_path):
    lake = lake_of(tmp_path, [as_person(walks[0], "other-A"), as_person(walks[3], "other-B")])
    with pytest.raises(kinelake.UsageError, match=r"has seen 1 of the 2 .*\(other-A\)"):
        adapted(lake, str(model_folder(locate(family[0].path), family[2])))


@pytest.mark.slow
def test_a_parent_that_does_not_say_whom_it_has_seen_is_refused(family, lake, tmp_path):
    model = folder.read(model_folder(locate(lake.path), family[1]))
    folder.write(
        replace(model, manifest=replace(model.manifest, model_id="foreign", training=None)), locate(tmp_path / "old")
    )
    with pytest.raises(kinelake.UsageError, match="does not say whom"):
        adapted(lake, str(tmp_path / "old"))


@pytest.mark.slow
def test_tuning_starts_from_the_parent_and_is_given_no_test_person(family, lake, monkeypatch):
    from tests.pipelines.spies import Heir

    given, adapt = [], Heir.adapt

    def watched(self, parent, train, job):
        given.append(sorted({item.subject for item in train}))
        return adapt(self, parent, train, job)

    monkeypatch.setattr(Heir, "adapt", watched)
    lake.cohort("all", "subject <> 'sim-P01'", test="subject = 'sim-P04'")
    variant = {"method": HEIR, "settings": {"start": family[1], "taste": [1, 2]}}
    train_here(lake.path, training("heir"), models={"heir": variant})
    assert sorted(given) == [["sim-P02"], ["sim-P02"], ["sim-P02", "sim-P03"], ["sim-P03"], ["sim-P03"]]
    with pytest.raises(kinelake.UsageError, match="give one model"):
        adapted(lake, list(family[1:]))


@pytest.mark.slow
def test_a_locked_person_whom_an_ancestor_has_seen_is_noted_and_never_counts_as_new(family, lake):
    lake.cohort("final", "subject IN ('sim-P01', 'sim-P04')", "none", locked=True)
    grandchild = model_of_one(lake, "sim-P03", family[2])
    notes = lake.sql("SELECT notes FROM runs WHERE model_id = ?", [grandchild]).item()
    assert "has seen people of a locked test set" in notes[0]
    result = evaluate(locate(lake.path), grandchild, "final")
    assert (result.new_people, result.seen_people) == (("sim-P04",), ("sim-P01",))


@pytest.mark.slow
def test_pretrained_joins_on_the_same_folds_where_it_applies_and_scores_as_in_an_evaluation(lake):
    lake.cohort("all", split="kfold:2")
    asked = training("mean-curve", ["shank", "insole:cells"], ["plate", "insole"], pretrained=True)
    result = train_here(lake.path, asked)
    assert (result.fitted, result.failures) == (6, ())
    joined = lake.sql(
        "SELECT sensors, target, split, folds_done, evaluated FROM experiments WHERE model = 'pretrained'"
    )
    assert joined.rows() == [("shank", "plate", "kfold:2", 2, folder.shipped()[-1])]
    folds = "SELECT DISTINCT subject, fold FROM scores WHERE model = ? ORDER BY ALL"
    assert lake.sql(folds, ["pretrained"]).equals(lake.sql(folds, ["mean-curve"]))
    ranked = [each for group in select(lake, result.run).groups for each in group.experiments]
    assert [each.baseline for each in ranked if each.model == "pretrained"] == [True]
    errors = "SELECT rmse_bw FROM scores WHERE model = 'pretrained' AND run = ? ORDER BY recording, side, span, axis"
    beside = lake.sql(errors, [result.run])
    assert beside.equals(lake.sql(errors, [evaluate(locate(lake.path), "pretrained", "all", ["shank"], ["plate"]).run]))


@pytest.mark.slow
def test_pretrained_is_no_baseline_for_people_whom_it_has_seen(lake, monkeypatch, capsys):
    shipped, find = folder.find("pretrained"), folder.find
    seen = TrainingData.of([TrainingRecording("sim", "sim-P03", "walk", None, True, 70, 3, [])])
    shipped = replace(shipped, manifest=replace(shipped.manifest, training=seen))
    monkeypatch.setattr(folder, "find", lambda model: shipped if model == "pretrained" else find(model))
    train_here(lake.path, training("mean-curve", pretrained=True))
    assert lake.sql("FROM experiments WHERE model = 'pretrained'").is_empty()
    assert "`pretrained` is no baseline in all: it was trained on 1 of the 4 people" in capsys.readouterr().err

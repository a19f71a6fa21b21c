import shutil
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal

import kinelake
from kinelake.lake.recording import Source
from kinelake.lake.store.root import locate, model_folder
from kinelake.pipelines.steps import freeze_cohorts
from kinelake.pipelines.study import study_of
from kinelake.pipelines.train.evaluation import evaluate
from tests.lakes import simulated, store, train_here
from tests.pipelines.test_training import training

PEOPLE = "SELECT DISTINCT split, subject FROM subject_scores WHERE run = ? AND model = ? ORDER BY ALL"


def from_file(recording, name):
    sources = (Source(name, sha256(name.encode()).hexdigest()),)
    return replace(recording, imus=tuple(replace(imu, sources=sources) for imu in recording.imus))


def as_person(recording, subject):
    return replace(recording, trial=replace(recording.trial, site="other", subject=subject, recording=f"{subject}-1"))


def lake_of(path, recordings, **cohorts):
    freeze_cohorts(store(path, recordings), study_of({"cohorts": {"everyone": {"split": "none"}, **cohorts}}))
    return kinelake.open(path)


@pytest.fixture(scope="module")
def walks():
    """The first two are in files of their own, and the others share one."""
    recordings = simulated(4, tasks=[("walk", 1.2)], duration_s=4)
    return list(map(from_file, recordings, ["1.csv", "2.csv", "rest.mat", "rest.mat"]))


@pytest.fixture(scope="module")
def trained(tmp_path_factory, walks):
    """The one fold trains on the first three people, and tests on the last."""
    lake = lake_of(tmp_path_factory.mktemp("trained") / "lake", walks, all={"test": "subject = 'sim-P04'"})
    train_here(lake.path, training(sensors="sacrum:acc", targets=["plate", "total"]))
    return lake


@pytest.fixture
def lake(trained, tmp_path):
    return kinelake.open(shutil.copytree(trained.path, tmp_path / "lake"))


def model_id(lake, target="plate"):
    return lake.sql("SELECT model_id FROM runs WHERE model = 'ridge' AND target = ?", [target]).item()


def folder_of(lake, target="plate"):
    return str(model_folder(locate(lake.path), model_id(lake, target)))


def test_a_folds_model_gets_its_folds_results_and_the_people_it_has_seen_are_kept_apart(lake):
    model = model_id(lake)
    result = evaluate(locate(lake.path), model, "everyone")
    assert (result.new_people, result.seen_people) == (("sim-P04",), ("sim-P01", "sim-P02", "sim-P03"))
    assert lake.sql(PEOPLE, [result.run, model]).rows() == [
        ("none", "sim-P04"),
        *(("seen", p) for p in result.seen_people),
    ]
    for view, columns in {
        "predictions": "recording, side, axis, t_s, in_stance, reference_bw, estimate_bw",
        "outcomes": "recording, stance, outcome, measured, estimated",
        "subject_scores": "subject, span, axis, n, round(rmse_bw, 9)",
    }.items():
        query = f"SELECT {columns} FROM {view} WHERE model = ? AND target = 'plate' AND split <> 'seen' ORDER BY ALL"
        assert lake.sql(query, [model]).height > 0
        assert_frame_equal(lake.sql(query, [model]), lake.sql(query, ["ridge"]))
    assert (
        lake.sql("SELECT complete, newest FROM experiments WHERE evaluated = ?", [model]).rows() == [(True, True)] * 2
    )
    again = evaluate(locate(lake.path), model, "everyone")
    assert set(lake.sql("SELECT computed_by FROM runs WHERE run = ?", [again.run]).to_series()) == {result.run}


@pytest.mark.slow
def test_a_baseline_is_scored_on_the_models_new_people(lake):
    result = evaluate(locate(lake.path), model_id(lake, "total"), "everyone")
    assert lake.sql(PEOPLE, [result.run, "mass-acceleration"]).rows() == [("none", "sim-P04")]


def test_under_another_id_in_another_lake_a_person_is_known_by_any_of_their_files(trained, walks, tmp_path):
    later_visit = from_file(as_person(walks[0], "other-A"), "later.csv")
    first_visit = replace(walks[0], trial=replace(later_visit.trial, recording="other-A-0", task="earlier"))
    recordings = [
        first_visit,
        later_visit,
        from_file(as_person(walks[1], "other-B"), "new.csv"),
        as_person(walks[3], "other-C"),
    ]
    lake = lake_of(tmp_path, recordings, later={"where": "task <> 'earlier'", "split": "none"})
    result = evaluate(locate(lake.path), folder_of(trained), "later")
    people = lake.sql(PEOPLE, [result.run, folder_of(trained)]).rows()
    assert people == [("none", "other-B"), ("seen", "other-A"), ("seen", "other-C")]


def test_unfamiliar_stretches_are_scored_and_counted_and_the_untrained_baseline_joins(trained, tmp_path):
    walk, run = simulated(1, tasks=[("walk", 1.2), ("run", 4.0)], duration_s=4, site="new")
    lake = lake_of(tmp_path, [walk, run])
    evaluate(locate(lake.path), folder_of(trained, "total"), "everyone")
    rows = lake.sql(
        """SELECT model = 'mass-acceleration', movement, n, n_unfamiliar / n FROM scores
           WHERE span = 'all' AND axis = 'v' ORDER BY ALL"""
    ).rows()
    shares = [pytest.approx(1, abs=0.1), pytest.approx(0, abs=0.1), None, None]
    assert rows == list(zip([False, False, True, True], ["run", "walk"] * 2, [400] * 4, shares, strict=True))
    assert "simulated" in lake.sql("SELECT notes[1] FROM runs WHERE model <> 'mass-acceleration'").item()


@pytest.mark.slow
def test_a_locked_cohort_counts_its_uses_and_no_other_cohort_shows_its_people(lake):
    final = {"where": "subject = 'sim-P04'", "split": "none", "locked": True}
    root, model = locate(lake.path), model_id(lake)
    freeze_cohorts(root, study_of({"cohorts": {"final": final}}))
    others = evaluate(root, model, "everyone")
    assert (others.new_people, others.locked_uses) == ((), None)
    assert evaluate(root, model, "final").locked_uses == 1
    assert "locked test set has been used 2 times" in str(evaluate(root, model, "final"))


@pytest.mark.slow
@pytest.mark.parametrize(("person", "others_stay"), [("sim-P01", False), ("new-P01", True)])
def test_forgetting_a_person_erases_their_scores_and_those_of_a_model_trained_on_them(lake, person, others_stay):
    root, model = store(lake.path, simulated(1, tasks=[("walk", 1.2)], duration_s=4, site="new")), model_id(lake)
    freeze_cohorts(root, study_of({"cohorts": {"everyone": {"split": "none"}}}))
    evaluate(root, model, "everyone")
    assert (model in lake.forget(person).models) != others_stay
    scored = set(lake.sql("SELECT subject FROM scores WHERE model = ?", [model]).to_series())
    assert scored == ({f"sim-P0{n}" for n in range(1, 5)} if others_stay else set())
    files = [path for path in Path(lake.path).rglob("*") if path.is_file()]
    assert [path for path in files if person in str(path) or person.encode() in path.read_bytes()] == []


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"sensors": ["shank"]}, "was trained for sacrum:acc"),
        ({"targets": ["insole"]}, "was trained for sacrum:acc"),
        ({"sensors": ["sacrum:acc@virtual"]}, "no recording of the cohort"),
    ],
)
def test_what_cannot_be_evaluated_is_refused_before_any_work(trained, asked, message):
    with pytest.raises(kinelake.UsageError, match=message):
        evaluate(locate(trained.path), model_id(trained), "everyone", **asked)
    assert trained.sql("SELECT count(DISTINCT run) FROM run_experiments").item() == 1


@pytest.mark.slow
def test_a_large_cohort_is_scored_on_ray_to_the_same_results(lake, monkeypatch):
    monkeypatch.setattr("kinelake.pipelines.train.evaluation._SAMPLES_WITHOUT_RAY", 0)
    assert evaluate(locate(lake.path), model_id(lake), "everyone").failures == ()
    query = (
        "SELECT rmse_bw FROM scores WHERE model = ? AND target = 'plate' AND split <> 'seen' ORDER BY side, span, axis"
    )
    assert_frame_equal(lake.sql(query, [model_id(lake)]), lake.sql(query, ["ridge"]))

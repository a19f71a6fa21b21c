"""`predict --cohort`: the view `steps`, what is done again, and where the work runs."""

import shutil
from dataclasses import replace

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import kinelake
from kinelake.lake.store.keys import EstimateKey
from kinelake.lake.store.publishing import Publication, Writer
from kinelake.lake.store.root import locate
from kinelake.models.trained import folder
from kinelake.models.trained.prediction import predict
from kinelake.pipelines.engines import ray_engine
from kinelake.pipelines.predict import cohort
from tests.lakes import simulated, store

RECORDINGS = [
    replace(each, trial=replace(each.trial, visit="V1"), imus=tuple(i for i in each.imus if i.segment != "trunk"))
    for each in simulated(3, [("walk", 1.2)])
]
STEPS = "SELECT * EXCLUDE (estimated_at) FROM steps ORDER BY recording, start_s"


@pytest.fixture(scope="module")
def frozen(tmp_path_factory):
    store(path := tmp_path_factory.mktemp("frozen"), RECORDINGS[:2])
    kinelake.open(path).cohort("all", split="none")
    return path


@pytest.fixture
def lake(frozen, tmp_path):
    return kinelake.open(shutil.copytree(frozen, tmp_path / "lake"))


def test_the_view_has_the_steps_of_predict_with_their_person_visit_and_marks(lake, monkeypatch):
    monkeypatch.delattr(ray_engine, "as_finished")  # So little work starts no cluster.
    lake.predict_cohort("pretrained", "all", sensors="sacrum", target="plate")
    trial, alone = RECORDINGS[0].trial, predict(folder.find("pretrained"), RECORDINGS[:1], "sacrum", "plate")
    steps = lake.sql(STEPS).filter(recording=trial.recording)
    assert steps.height >= 6
    assert_frame_equal(steps.select(alone.steps.columns).drop("synthetic"), alone.steps.drop("synthetic"), abs_tol=1e-3)
    about = steps.select("model_id", "subject", "visit", "movement", "synthetic", "outdated").unique()
    assert about.rows() == [(alone.model_id, trial.subject, "V1", "walk", True, False)]
    assert "can hardly tell which foot" in " ".join(steps["warnings"][0])


def test_only_new_and_replaced_recordings_are_estimated_again(lake):
    root = locate(lake.path)
    first = cohort.predict_cohort(root, "pretrained", None, "sacrum", "plate")
    kept = f"SELECT DISTINCT estimated_at FROM steps WHERE subject = '{RECORDINGS[0].trial.subject}'"
    before = lake.sql(kept).item()
    store(lake.path, RECORDINGS[1:])
    assert lake.sql("SELECT DISTINCT subject FROM steps WHERE outdated").item() == RECORDINGS[1].trial.subject
    second = cohort.predict_cohort(root, "pretrained", None, "sacrum", "plate")
    assert (first.recordings, first.reused, second.recordings, second.reused) == (2, 0, 3, 1)
    assert set(first.warnings) <= set(second.warnings)
    assert lake.sql(kept).item() == before
    assert lake.sql("SELECT count(DISTINCT recording), bool_or(outdated) FROM steps").row(0) == (3, False)


def test_an_estimate_of_the_first_release_gets_its_steps(lake):
    with Writer(locate(lake.path)) as writer:
        for name, revision in lake.sql("SELECT recording, revision FROM recordings").rows():
            key = EstimateKey(folder.shipped()[-1], "shank", "plate", name)
            writer.publish([Publication(kind="estimate", key=key.text, fingerprint=revision)])
    lake.predict_cohort("pretrained", "all", sensors="shank")
    assert lake.sql("SELECT DISTINCT recording FROM steps").height == 2


def test_the_copy_is_of_the_sensors_asked_for_whatever_was_estimated_since(lake, tmp_path):
    for sensors in ("shank", "foot", "shank"):
        estimated = lake.predict_cohort("pretrained", "all", sensors=sensors)
    copies = [lake.sql(query, params) for query, params in cohort.queries(estimated)]
    assert [copy["sensors"].unique().to_list() for copy in copies] == [["shank"], ["shank"]]
    assert copies[1].height == lake.sql("FROM steps WHERE sensors = 'shank'").height


def test_a_cohort_without_the_sensors_is_an_error_but_a_whole_lake_is_not(lake):
    with pytest.raises(kinelake.UsageError, match="the model needs trunk"):
        lake.predict_cohort("pretrained", "all", sensors="trunk")
    assert len(cohort.predict_cohort(locate(lake.path), "pretrained", None, "trunk").lacking_sensors) == 2


def test_a_task_holds_whole_people():
    rows = pl.DataFrame({"subject": list("aaabcdde"), "work_s": 10}).to_dicts()
    assert ["".join(row["subject"] for row in share) for share in cohort._by_people(rows, 20)] == [
        "aaa",
        "bc",
        "dd",
        "e",
    ]


@pytest.mark.slow
def test_on_ray_the_steps_are_the_same(lake, frozen, tmp_path, monkeypatch):
    lake.predict_cohort("pretrained", "all")
    other, tasks = kinelake.open(shutil.copytree(frozen, tmp_path / "other")), []
    on_ray = ray_engine.as_finished
    monkeypatch.setattr(ray_engine, "as_finished", lambda *args, **more: tasks.extend(args[2]) or on_ray(*args, **more))
    monkeypatch.setattr(cohort, "_WITHOUT_RAY_S", 0)
    monkeypatch.setattr(cohort, "_TASK_S", 1)
    other.predict_cohort("pretrained", "all")
    assert len(tasks) == 2
    assert_frame_equal(other.sql(STEPS), lake.sql(STEPS), abs_tol=1e-3)

"""Sums that are kept in place of samples, and the files of the samples themselves."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import kinelake
from kinelake.lake.store.publishing import Writer
from kinelake.lake.store.root import locate
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models.analysis import Filter, select, subject_accuracy
from kinelake.pipelines import common_scores
from tests.analysis.lakes import Foot, Result, build
from tests.store.test_migrations import HISTORY
from tests.upkeep.contents import traces

FEET = [Foot(person, task, strides=2) for person in range(3) for task in ("walk", "run")]
FROM_SAMPLES = """
    SELECT model, subject, count(*) AS n, sqrt(avg((est - ref) ** 2)) AS rmse_bw, corr(est, ref) AS r,
           100 * rmse_bw / (max(ref) - min(ref)) AS nrmse_pct
    FROM (SELECT *, estimate_bw::DOUBLE AS est, reference_bw::DOUBLE AS ref FROM predictions
          WHERE model IN $models AND axis = $axis AND (in_stance OR $span = 'all') AND task LIKE $task
          QUALIFY count(est) OVER (PARTITION BY recording, side, t_s) = len($models))
    GROUP BY ALL ORDER BY ALL"""


def noisy(model, share, seed, **more):
    """It abstains on that share of the samples, at random."""
    random = np.random.default_rng(seed)

    def error(foot):
        return np.where(random.random(len(foot.t_s)) < share, np.nan, random.normal(0, 0.1, len(foot.t_s)))

    return Result(model, "foot", error, ("ap", "v"), fit={"model_id": None}, **more)


def keep(path, run="run-1"):
    with Writer(locate(path)) as writer:
        common_scores.keep(writer, run, fewest_samples=1)
    return Snapshot(writer.root)


def figures(lake, **where):
    (group,) = select(lake, where=Filter(**where)).groups
    return subject_accuracy(group).select("model", "subject", "n", "rmse_bw", "r", "nrmse_pct").sort("model", "subject")


def assert_as_from_samples(found, lake, models=("a", "b", "ridge"), axis="v", span="stance", movements=("%",)):
    expected = lake.sql(FROM_SAMPLES, {"models": list(models), "axis": axis, "span": span, "task": movements[0]})
    assert found.rows() == [pytest.approx(row) for row in expected.rows()]


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kept")
    build(folder, FEET, [noisy("ridge", 0, 1), noisy("a", 0.05, 2), noisy("b", 0.05, 3)], folds=3)
    return keep(folder)


@pytest.fixture(scope="module")
def without_samples(kept, tmp_path_factory):
    folder = shutil.copytree(kept.root.url, tmp_path_factory.mktemp("bare") / "lake")
    for file in folder.glob("predictions/experiment=*/*"):
        file.unlink()
    return Snapshot(locate(folder))


@pytest.mark.parametrize("where", [{}, {"axis": "ap", "span": "all"}, {"movements": ("run",)}])
def test_kept_sums_give_what_the_common_samples_give_without_reading_them(kept, without_samples, where):
    assert_as_from_samples(figures(without_samples, **where), kept, **where)


def test_a_model_that_is_filtered_out_takes_no_samples_from_the_others(kept):
    assert_as_from_samples(figures(kept, models=("a",)), kept, ("a", "ridge"))


@pytest.mark.slow
def test_the_sums_of_an_earlier_fit_are_not_taken_for_a_later_one(kept, tmp_path):
    """`verify --repair` withdraws the folds, and they are made again with other errors on the same samples."""
    folder = shutil.copytree(kept.root.url, tmp_path / "lake")
    experiment = kept.sql("SELECT experiment FROM experiments WHERE model = 'ridge'").item()
    shutil.rmtree(folder / f"predictions/experiment={experiment}")
    kinelake.open(folder).verify(repair=True)
    lake = build(folder, FEET, [noisy("ridge", 0, 9, columns={"experiment": experiment})], "run-2", folds=3)
    assert_as_from_samples(figures(lake), lake)


def test_a_fold_is_one_file_and_a_query_on_one_experiment_needs_no_other(kept, tmp_path):
    folder = shutil.copytree(kept.root.url, tmp_path / "lake")
    assert len(list(folder.glob("predictions/experiment=*/*"))) == 3 * 3
    assert len(pl.read_delta(str(folder / "predictions"))) == 3 * len(FEET) * 200 * 2
    wanted, *others = kept.sql("SELECT experiment FROM experiments ORDER BY model")["experiment"]
    for other in others:
        shutil.rmtree(folder / f"predictions/experiment={other}")
    query = f"SELECT count(*) FROM predictions WHERE experiment = '{wanted}' AND subject = 'lab-P1'"
    assert kinelake.open(folder).sql(query).item() == 2 * 200 * 2


@pytest.mark.slow
def test_kept_sums_go_with_a_forgotten_person_and_with_a_dropped_version(kept, tmp_path):
    lake = kinelake.open(shutil.copytree(kept.root.url, tmp_path / "forget"))
    assert any(path.startswith("common_scores") for path in traces(lake, "lab-P1"))
    assert lake.forget("lab-P1").remains == ()
    assert traces(lake, "lab-P1") == set()

    folder = shutil.copytree(kept.root.url, tmp_path / "drop")
    build(folder, FEET, [noisy(m, 0, 1, columns={"cohort_version": 2}) for m in ("a", "b", "ridge")], "run-2")
    (lake := kinelake.open(folder)).drop("c", 1)
    assert lake.sql("FROM stored.common_scores").is_empty()
    assert lake.verify().ok


@pytest.mark.slow
def test_a_lake_of_format_1_takes_new_predictions_in_the_folders_that_its_log_names(tmp_path):
    shutil.unpack_archive(HISTORY, tmp_path, filter="data")
    folder = Path(tmp_path, "lake")
    build(folder, FEET, [noisy("ridge", 0, 1), noisy("a", 0.05, 2), noisy("b", 0.05, 3)])
    assert len(list(folder.glob("predictions/subject=lab-P0/task=run/*"))) == 3
    assert set(pl.read_delta(str(folder / "predictions"))["subject"]) == {"lab-P0", "lab-P1", "lab-P2"}
    assert_as_from_samples(figures(lake := keep(folder)), lake)
    shutil.rmtree(folder / "predictions/_delta_log")
    kinelake.open(folder).verify(repair=True)
    assert_as_from_samples(figures(lake := Snapshot(lake.root), models=("a",)), lake, ("a", "ridge"))

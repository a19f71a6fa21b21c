import itertools
import os
import shutil
import signal
from pathlib import Path

import pytest

import kinelake
from kinelake.lake.simulator.bulk import write_bulk_site
from kinelake.lake.store.root import MARKER, locate
from kinelake.lake.store.tables import TABLES
from kinelake.pipelines.ingest import job as ingest
from kinelake.pipelines.ingest import task as ingest_task
from kinelake.pipelines.study import study_of
from kinelake.pipelines.train import job as training
from tests.lakes import train_here
from tests.pipelines.spies import FittedSpy, Spy
from tests.upkeep.contents import RECORDED, RESULTS, files, rows, shorten, train
from tests.upkeep.mishaps import FORKS, call, killed_at, on_a_full_disk, started, status


@pytest.fixture
def one_walk(site):
    for person in ("S0002", "S0003", "S0004"):
        shutil.rmtree(site.parent / "bulk" / person)
    return site


@pytest.fixture
def start(one_walk, tmp_path):
    """A lake whose one recording has since changed at the site."""
    lake = kinelake.open(tmp_path / "start")
    lake.ingest(one_walk)
    shorten(one_walk.parent / "bulk/S0001/walk_0001.csv")
    return lake


def test_a_killed_ingest_shows_nothing_and_the_next_one_does_it_all(original_site, original_lake, tmp_path):
    lake = kinelake.open(tmp_path)
    assert killed_at(len(TABLES) + 10, call, lake.path, "ingest", original_site)
    assert lake.sql("SELECT count(*) FROM stored.imu").item() > 0 == lake.sql("SELECT count(*) FROM imu").item()
    assert lake.verify().ok
    assert lake.ingest(original_site)[0].added == 4
    assert rows(lake, RECORDED) == rows(original_lake, RECORDED)


@pytest.mark.slow
def test_a_first_ingest_can_be_killed_while_it_makes_the_lake(one_walk, tmp_path):
    undisturbed = kinelake.open(tmp_path / "undisturbed")
    undisturbed.ingest(one_walk)
    # The marker, the lock, an early table, the ledger, and the first samples.
    for step in (1, 2, 4, len(TABLES) + 2, len(TABLES) + 3):
        lake = kinelake.open(tmp_path / str(step))
        assert killed_at(step, call, lake.path, "ingest", one_walk)
        assert step == 1 or lake.verify().ok, step
        assert lake.ingest(one_walk)[0].added == 1
        assert rows(lake, RECORDED) == rows(undisturbed, RECORDED), step


@pytest.mark.slow
def test_an_ingest_killed_at_any_step_shows_the_old_recording_or_the_new(one_walk, start, copy_of):
    end = copy_of(start, "end")
    end.ingest(one_walk)
    old, new, seen = rows(start, RECORDED), rows(end, RECORDED), []
    for step in itertools.count(1):
        lake = copy_of(start, str(step))
        if not killed_at(step, call, lake.path, "ingest", one_walk):
            break
        assert lake.verify().ok, step
        seen.append([old, new].index(rows(lake, RECORDED)))
        lake.ingest(one_walk)
        assert rows(lake, RECORDED) == new, step
    assert seen == sorted(seen)
    assert seen.count(0) > 8
    assert seen[-1] == 1


@pytest.mark.slow
def test_training_killed_at_any_step_ends_as_an_undisturbed_one(site, tmp_path, copy_of):
    start = kinelake.open(tmp_path / "start")
    start.ingest(site)
    start.cohort("all", "subject <= 'bulk-S0002'")
    end = copy_of(start, "end")
    train(end.path, whole_cohort=False)
    whole, folds_seen = rows(end, RESULTS), set()
    for step in itertools.count(1):
        lake = copy_of(start, str(step))
        if not killed_at(step, train, lake.path, False):
            break
        assert lake.verify().ok, step
        counts = lake.sql("SELECT (SELECT count(*) FROM runs), (SELECT count(*) FROM predictions)").row(0)
        assert counts in ((0, 0), (4, whole["predictions"][0])), step
        folds_seen.add(counts[0])
        assert train(lake.path, whole_cohort=False).reused == counts[0]
        assert rows(lake, RESULTS) == whole, step
    assert folds_seen == {0, 4}


@pytest.mark.slow
def test_a_dask_worker_that_is_killed_after_writing_doubles_nothing(tmp_path, monkeypatch):
    site = write_bulk_site(tmp_path, recordings=5, people=5, duration_s=4)
    lake, undisturbed, mark = kinelake.open(tmp_path / "lake"), kinelake.open(tmp_path / "other"), tmp_path / "killed"
    with monkeypatch.context() as patch:
        patch.setattr(ingest, "_TRIVIAL_RECORDINGS", 5)
        undisturbed.ingest(site)

    def dies_once(task):
        result = ingest_task.ingest_recording(task)
        if task.plan.subject == "bulk-S0002" and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return result

    monkeypatch.setenv("KINELAKE_WORKERS", "2")
    monkeypatch.setattr(ingest, "ingest_recording", dies_once)
    assert lake.ingest(site)[0].added == 5
    assert len(files(lake, "imu/subject=bulk-S0002/**/*.parquet")) == 2
    assert lake.verify().ok
    assert rows(lake, RECORDED) == rows(undisturbed, RECORDED)


class DiesOnceItIsSaved(Spy):
    def load(self, folder) -> FittedSpy:
        if not (mark := Path(os.environ["KILLED_MARK"])).exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return super().load(folder)


@pytest.mark.slow
def test_a_ray_worker_that_is_killed_after_saving_its_model_doubles_nothing(lake, copy_of, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    monkeypatch.setenv("KILLED_MARK", str(tmp_path / "killed"))
    monkeypatch.setenv("KINELAKE_WORKERS", "2")
    asked = {"cohorts": "all", "models": f"{__name__}:DiesOnceItIsSaved", "sensors": "shank", "targets": "insole"}
    asked["events"] = "reference"
    undisturbed = copy_of(lake, "undisturbed")
    assert training.train(locate(lake.path), study_of({"train": [asked]})).failures == ()
    train_here(undisturbed.path, asked)
    assert len(os.listdir(f"{lake.path}/models")) == len(os.listdir(f"{undisturbed.path}/models")) + 1
    assert lake.verify().ok
    assert rows(lake, RESULTS) == rows(undisturbed, RESULTS)


def error_on_a_full_disk(lake, free_bytes, *job):
    errors = FORKS.SimpleQueue()
    assert status(started(on_a_full_disk, lake.path, free_bytes, errors, *job)) == 0
    return errors.get()


@pytest.mark.slow
def test_a_disk_that_fills_at_any_point_of_an_ingest_costs_nothing(one_walk, start, copy_of):
    end = copy_of(start, "end")
    end.ingest(one_walk)
    samples_bytes = sum(file.stat().st_size for file in files(start, "i*/subject=*/**/*.parquet"))
    old, new, failures = rows(start, RECORDED), rows(end, RECORDED), 0
    for free_bytes in itertools.chain([0], itertools.count(samples_bytes // 4096 * 4096, 4 * 4096)):
        lake = copy_of(start, str(free_bytes))
        error = error_on_a_full_disk(lake, free_bytes, "ingest", one_walk)
        assert lake.verify().ok, free_bytes
        assert rows(lake, RECORDED) == (old if error else new), free_bytes
        if not error:
            break
        assert "No space left" in error or "too large" in error
        lake.ingest(one_walk)
        assert rows(lake, RECORDED) == new, free_bytes
        failures += 1
    assert failures > 1


def test_a_lost_marker_is_not_taken_for_no_lake(lake, original_site):
    Path(lake.path, MARKER).unlink()
    for job in (lake.verify, lambda: lake.ingest(original_site)):
        with pytest.raises(kinelake.KinelakeError, match="missing or damaged"):
            job()
    Path(lake.path, MARKER).write_text('{"format_version": 1}')
    assert lake.verify().ok

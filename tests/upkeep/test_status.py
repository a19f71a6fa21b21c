from datetime import UTC, datetime, timedelta

import pytest

import kinelake
from kinelake.cli import main
from kinelake.lake.store import jobs
from kinelake.lake.store.root import locate
from kinelake.lake.store.upkeep import sweeping
from tests.lakes import train_here
from tests.pipelines.spies import Spy
from tests.upkeep.contents import files


class Failing(Spy):
    def fit(self, train, job):
        raise kinelake.KinelakeError("It diverged.")


def ago(**span):
    return datetime.now(UTC) - timedelta(**span)


def test_a_rejected_file_is_listed_and_is_no_failure(lake, site, capsys):
    (site.parent / "bulk/S0002/walk_0002.csv").write_bytes(b"\x00")
    lake.ingest(site)
    before = files(lake)
    assert main(["status", "--lake", lake.path]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("bulk: 4 recordings of 4 people, last changed ")
    assert (lines[-2].startswith("Rejected bulk-S0002_walk_0002"), lines[-1]) == (True, "All is well.")
    assert files(lake) == before


@pytest.mark.parametrize(
    ("last_run", "problem"),
    [
        ({"started_at": ago(minutes=2), "ended_at": ago(minutes=1)}, None),
        ({"started_at": ago(minutes=2), "ended_at": ago(minutes=1), "failures": ["ingest lyon"]}, "at: ingest lyon"),
        ({"started_at": ago(days=2), "ended_at": ago(days=2)}, "is overdue"),
        ({}, "is overdue"),
        ({"started_at": ago(minutes=2)}, "cut short"),
    ],
)
def test_a_scheduled_job_that_failed_was_killed_or_is_overdue_needs_a_person(lake, last_run, problem):
    cron = f"0 {ago(hours=12).hour} * * *"
    jobs.update(root := locate(lake.path), "study", "ingest", cron=cron, scheduled_since=ago(days=9), **last_run)
    assert [problem in each for each in lake.status().problems] == [True] * bool(problem)
    with jobs.running(root):  # It is under way, or waits for its turn.
        assert lake.status().ok == ("failures" not in last_run)


def test_a_vacuum_that_was_cut_short_is_reported_until_one_has_ended(lake, monkeypatch):
    def interrupted(*_):
        assert lake.status().ok  # It is still at work.
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(sweeping, "sweep", interrupted)
        with pytest.raises(KeyboardInterrupt):
            lake.vacuum()
    assert lake.status().problems == ("A `kinelake vacuum` did not finish. Run it again.",)
    lake.vacuum()
    assert lake.status().ok


@pytest.mark.slow
def test_failed_fits_are_a_problem_until_made_and_stay_on_record_after(lake, monkeypatch):
    asked = {"cohorts": "all", "models": f"{__name__}:Failing", "sensors": "shank", "targets": "insole"}
    failed = train_here(lake.path, asked | {"events": "reference"})
    lake.evaluate(lake.models()["model_id"][0], cohort="all")  # As a schedule does next, for a name.
    assert main(["status", "--lake", lake.path]) == 1
    monkeypatch.delattr(Failing, "fit")
    train_here(lake.path, asked | {"events": "reference"})
    lake.vacuum()
    assert (lake.status().ok, lake.verify().ok) == (True, True)
    query = "SELECT count(*) FROM fits WHERE computed_by = ? AND reason = 'It diverged.'"
    assert lake.sql(query, [failed.run]).item() == len(failed.failures) == 5

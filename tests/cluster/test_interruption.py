"""Jobs that are stopped or killed leave no process, and the next one does only the rest."""

import os
import re
import shutil
import signal
from pathlib import Path

import httpx
import psutil
import pytest

import kinelake
from tests.cluster.servers import until
from tests.cluster.studies import Prefect, processes_of, sockets_beyond_loopback, write_study

pytestmark = pytest.mark.slow

STALLING = "tests.cluster.studies:Stalling"
RETRAIN = "kinelake-scheduled-retrain"


def stop(process, folder, sign):
    """Ctrl-C goes to the whole foreground group, and `kill` to the one process."""
    family = processes_of(folder) + psutil.Process(process.pid).children(recursive=True)
    (os.killpg if sign == signal.SIGINT else os.kill)(process.pid, sign)
    status = process.wait(timeout=300)
    try:
        until(lambda: not processes_of(folder) and not any(map(is_alive, family)), patience_s=90)
    except AssertionError:
        left = [each for each in {*family, *processes_of(folder)} if is_alive(each)]
        names = [each.cmdline()[:4] for each in left]
        for each in left:
            each.kill()
        pytest.fail(f"Left behind: {names}")
    return status


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def finished_fits(folder):
    return set(kinelake.open(folder / "lake").sql("SELECT model_id FROM runs WHERE status = 'done'")["model_id"])


def revisions(folder):
    return set(kinelake.open(folder / "lake").sql("SELECT revision FROM recordings")["revision"])


def wait_until_stalled(folder, process):
    until(lambda: (folder / "stalled").exists() and finished_fits(folder), process)


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGKILL], ids=lambda sign: sign.name)
def test_an_ingest_takes_dask_with_it(tmp_path, start, sign):
    write_study(tmp_path, people=6)
    ingest = start(tmp_path, "ingest", "runlab.toml")
    until(
        lambda: any("multiprocessing-fork" in " ".join(each.info["cmdline"]) for each in processes_of(tmp_path)), ingest
    )
    assert stop(ingest, tmp_path, sign) == (130 if sign == signal.SIGINT else -sign)
    assert sign == signal.SIGKILL or len(ingest.log.read_text().splitlines()) == 1, ingest.log.read_text()
    assert kinelake.open(tmp_path / "lake").sql("FROM quality WHERE severity = 'error'").is_empty()


def test_three_runs_share_a_new_prefect_database_and_each_ends_whole(tmp_path, start):
    folders = {sign: tmp_path / sign.name for sign in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL)}
    write_study(tmp_path / "first", people=2, model=STALLING)
    kinelake.open(tmp_path / "first/lake").ingest(tmp_path / "first/runlab.toml")
    for folder in folders.values():
        shutil.copytree(tmp_path / "first", folder)
        (folder / "runlab.toml").write_text(
            (folder / "runlab.toml").read_text().replace('"runlab"', '"../first/runlab"')
        )
    runs = {sign: start(folder, "run", "study.toml") for sign, folder in folders.items()}
    for sign, run in runs.items():
        wait_until_stalled(folders[sign], run)
        assert stop(run, folders[sign], sign) == (-sign if sign == signal.SIGKILL else 130), run.log.read_text()
        ours = ("runlab: 0 added", "Cohort ", "Training: ", "Stopped. ")
        assert all(line.startswith(ours) for line in run.log.read_text().splitlines()), run.log.read_text()


def test_a_killed_scheduler_resumes_and_prefect_learns_nothing_of_people(tmp_path, start, prefect_home):
    schedule = '[schedule]\nretrain = "0 3 29 2 *"\nsettle_s = 0\n'
    write_study(tmp_path, 2, STALLING, ["away.toml", "wrong.toml", "runlab.toml"], schedule)
    site = (tmp_path / "runlab.toml").read_text()
    (tmp_path / "away.toml").write_text(site.replace('"runlab"', '"unmounted"'))
    (tmp_path / "wrong.toml").write_text(site.replace("{subject}/", "{subject}/nowhere/"))
    (tmp_path / "runlab/P01/jump_treadmill.mat").write_bytes(b"cut short")

    def scheduler():
        process = start(tmp_path, "schedule", "study.toml")
        until(lambda: "Waiting for the first run" in process.log.read_text(), process)
        address, file = re.search(r"runs at (\S+)\. Its password is in (\S+)\.", process.log.read_text()).groups()
        assert httpx.post(f"{address}/api/flow_runs/filter", trust_env=False, timeout=120).status_code == 401
        prefect = Prefect(address, Path(file).read_text().strip())
        return process, prefect

    first, prefect = scheduler()
    killed = prefect.trigger(RETRAIN)
    wait_until_stalled(tmp_path, first)
    assert sockets_beyond_loopback(processes_of(tmp_path)) == []
    stop(first, tmp_path, signal.SIGKILL)
    kept, fits = revisions(tmp_path), finished_fits(tmp_path)
    assert len(kept) == 15

    (tmp_path / "go").touch()
    assert "was cut short" in kinelake.open(tmp_path / "lake").status().problems[0]
    second, prefect = scheduler()
    rival = start(tmp_path, "schedule", "study.toml")
    assert rival.wait(timeout=300) == 2
    assert "already scheduled" in rival.log.read_text()
    (resumed,) = until(lambda: [run["id"] for run in prefect.runs("FAILED") if "catch-up" in run["name"]], second)
    assert killed in [run["id"] for run in prefect.runs("CRASHED")]
    summary = prefect.summary(resumed)
    assert f"{9 - len(fits)} fits made, {len(fits)} reused" in summary
    assert all(line in summary for line in ("15 unchanged, 1 rejected", "Failed: ingest away", "Failed: ingest wrong"))
    assert revisions(tmp_path) == kept
    assert fits < finished_fits(tmp_path)

    (tmp_path / "go").unlink()
    (tmp_path / "stalled").unlink()
    (tmp_path / "study.toml").write_text("seed = 1\n" + (tmp_path / "study.toml").read_text())
    log = second.log.read_text()
    prefect.trigger(RETRAIN)
    until((tmp_path / "stalled").exists, second)
    stop(second, tmp_path, signal.SIGTERM)

    # A folder that is away is tried four times, and a site file that is wrong once.
    assert (log.count("cannot be listed"), log.count("no pattern fits")) == (4, 1)
    assert "P01/jump_treadmill.mat" in log
    assert "Traceback" not in second.log.read_text()
    known = b"".join(file.read_bytes() for file in prefect_home.rglob("*") if file.is_file() and "ui" not in file.parts)
    assert b"15 unchanged" in known
    assert [word for word in (b"runlab-P0", b"P01/", b"_treadmill", b"_wearables") if word in known] == []

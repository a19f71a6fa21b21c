"""Wrong schedules and addresses, which need no server to be refused."""

import os
import subprocess
import sys

import pytest

from kinelake import KinelakeError, UsageError
from kinelake.lake.base.locations import Location
from kinelake.pipelines import steps
from kinelake.pipelines.engines import dask_engine, ray_engine
from kinelake.pipelines.engines.processes import supervised_child
from kinelake.pipelines.study import study_of
from tests.cluster.servers import LOOPBACK, free_ports, plain_environment
from tests.lakes import simulated, store, train_here


@pytest.mark.parametrize("cron", ["", "nightly", "0 2 * *", "0 0 2 * * *", "0 25 * * *", "0 0 30 2 *"])
def test_a_cron_line_that_names_no_time_is_refused_with_its_key(cron):
    with pytest.raises(UsageError, match=r"schedule\.retrain = .* five fields"):
        study_of({"schedule": {"ingest": "*/5 1-3 * * mon-fri", "retrain": cron}})


@pytest.mark.parametrize("zone", ["Paris", "", "../etc", "Europe"])
def test_an_unknown_time_zone_is_refused(zone):
    with pytest.raises(UsageError, match=r"schedule\.timezone"):
        study_of({"schedule": {"timezone": zone}})


@pytest.mark.parametrize("address", ["head", "head:port", ":6379"])
def test_a_clusters_address_needs_its_host_and_port(address):
    with pytest.raises(UsageError, match=r"cluster\.ray.*host:port"):
        study_of({"cluster": {"ray": address}})


@pytest.mark.parametrize("address", ["s3://", "s3://key:secret@bucket/lake", "gs://bucket"])
def test_an_unusable_store_address_is_refused_without_its_secret(address):
    with pytest.raises(UsageError) as refusal:
        Location.of(address)
    assert "secret" not in str(refusal.value)


def test_two_site_files_of_one_name_are_refused():
    with pytest.raises(UsageError, match="would be one site"):
        steps.check(study_of({"sites": ["2025/lyon.toml", "2026/lyon.toml"]}))


def test_a_dead_address_in_the_environment_is_one_error(monkeypatch):
    address = f"{LOOPBACK}:{free_ports(1)[0]}"
    monkeypatch.setenv("KINELAKE_RAY_ADDRESS", address)
    monkeypatch.setenv("KINELAKE_DASK_ADDRESS", f"tcp://{address}")
    with pytest.raises(KinelakeError, match=f"No Ray cluster answers at {address}"):
        next(ray_engine.as_finished(max, 0, [1], address=None, died=abs))
    with pytest.raises(KinelakeError, match=f"No Dask scheduler answers at tcp://{address}"):
        next(dask_engine.in_order(abs, [1], None, abs, count=1))


def test_a_dead_prefect_address_is_one_error(tmp_path):
    (tmp_path / "study.toml").write_text("")
    env = plain_environment() | {"PREFECT_API_URL": f"http://{LOOPBACK}:{free_ports(1)[0]}/api"}
    env["PREFECT_HOME"] = str(tmp_path / "prefect")
    command = [sys.executable, "-m", "kinelake", "run", "study.toml"]
    done = subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert "PREFECT_API_URL names does not answer" in line


def test_a_child_that_does_not_start_is_one_error_with_its_last_words():
    with pytest.raises(KinelakeError, match=r"^The child did not start: .*No such file.*absent"):  # noqa: SIM117
        with supervised_child(os.stat, "absent", ready="never", what="The child"):
            pass


def test_training_is_due_until_every_fit_of_the_newest_cohort_has_been_tried(tmp_path):
    *early, late = simulated(3, [("walk", 1.0)], duration_s=4)
    asked = {"cohorts": "all", "models": "mean-curve", "sensors": "shank", "targets": "insole"}
    study = study_of({"cohorts": {"all": {}}, "train": [asked]})
    due = []
    for recordings in (early, [], [late]):
        root = store(tmp_path, recordings)
        steps.freeze_cohorts(root, study)
        due.append(steps.needs_training(root, study))
        train_here(tmp_path, asked)
    assert due == [True, False, True]

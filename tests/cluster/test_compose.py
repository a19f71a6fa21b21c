"""The Compose file's own commands as plain processes: a scheduled study on Prefect, Ray, Dask and SeaweedFS.

Only what a container would give is replaced: host names by loopback, ports by free ones, and volumes by folders.
The one exception is the second Ray node's command, for the reason that `ray_node.py` gives.
"""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
from contextlib import ExitStack
from graphlib import TopologicalSorter
from pathlib import Path
from types import SimpleNamespace

import httpx
import numpy as np
import pytest

import kinelake
from kinelake.pipelines.engines.ray_engine import EMBEDDED_RAY, ray_home
from tests.cluster.servers import (
    LOOPBACK,
    aws_environment,
    free_ports,
    need,
    plain_environment,
    running,
    until,
    use_aws,
)
from tests.cluster.studies import Prefect, processes_of, sockets_beyond_loopback, write_study
from tests.lakes import train_here

INFRA = Path(__file__).parents[2] / "infra"
SECRETS = {name: secrets.token_hex(16) for name in ("S3_SECRET", "RAY_TOKEN", "PREFECT_PASSWORD")}
SCHEDULE = '[schedule]\nretrain = "* * * * *"\ntimezone = "Europe/Zurich"\nsettle_s = 0\n'


def configure(**variables):
    if not shutil.which("docker-compose"):
        need("docker")
    program = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
    if subprocess.run([*program, "version"], capture_output=True).returncode:
        pytest.skip("Docker has no Compose plugin")
    command = [*program, "--env-file", os.devnull, "-f", INFRA / "compose.yaml", "config", "--format", "json"]
    return subprocess.run(command, env=plain_environment() | variables, capture_output=True, text=True)


def services_of(**variables):
    done = configure(STUDY_FOLDER="/study", **SECRETS, **variables)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)["services"]


def test_ports_are_published_on_loopback_only():
    published = {name: port["host_ip"] for name, each in services_of().items() for port in each.get("ports", ())}
    assert published == dict.fromkeys(("dashboard", "prefect", "s3"), LOOPBACK)


@pytest.mark.parametrize("secret", SECRETS)
def test_no_secret_has_a_default(secret):
    done = configure(STUDY_FOLDER="/study", **SECRETS | {secret: ""})
    assert done.returncode != 0
    assert secret in done.stderr


def as_processes(services, folder):
    ports = sorted(
        set(
            re.findall(r"(?:port(?:\.grpc)?[= ])(\d{4,5})", " ".join(" ".join(s["command"]) for s in services.values()))
        )
    )
    free = dict(zip(ports, map(str, free_ports(len(ports))), strict=True))
    places = {"/data": folder / "data", "/study": folder / "study", "/home/kinelake": folder}

    def local(text):
        text = re.sub(rf"\b({'|'.join(services)})(?=:\d)|0\.0\.0\.0", LOOPBACK, text).replace("eth0", "lo")
        text = re.sub(r"\b\d{4,5}\b", lambda port: free.get(port[0], port[0]), text)
        return re.sub("|".join(places), lambda place: str(places[place[0]]), text, count=1)

    return {
        name: SimpleNamespace(
            command=["weed"] * ("image" in each) + [local(word) for word in each["command"]],
            env={key: local(value) for key, value in each.get("environment", {}).items()},
            healthy=[local(word) for word in each.get("healthcheck", {}).get("test", ["CMD", "true"])[1:]],
            after=each.get("depends_on", {}),
            address=each.get("ports") and f"http://{LOOPBACK}:{free[str(each['ports'][0]['target'])]}",
        )
        for name, each in services.items()
    }


def is_met(condition, service, process, env):
    if condition == "service_completed_successfully":
        assert process.wait(timeout=600) == 0, process.log.read_text()
    elif condition == "service_healthy":
        until(lambda: subprocess.run(service.healthy, env=env, capture_output=True).returncode == 0, process)


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """The study has been trained on two people, and then, by the clock, on a third who came later."""
    need("weed")
    need("wget")
    folder = tmp_path_factory.mktemp("compose")
    (folder / "data").mkdir()
    write_study(folder / "study", people=3, model="tests.cluster.studies:Whereabouts", more=SCHEDULE)
    (folder / "study/runlab/P03").rename(folder / "P03")
    services = as_processes(services_of(WORKERS="1"), folder)
    services["ray-worker"].command[:2] = [sys.executable, Path(__file__).with_name("ray_node.py")]
    with ExitStack() as stack:
        home = stack.enter_context(ray_home())
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        env = plain_environment() | EMBEDDED_RAY | {"HOME": home, "PATH": path, "STUDY": str(folder)}
        env |= {"PREFECT_HOME": str(folder / ".prefect"), "PREFECT_RUNNER_POLL_FREQUENCY": "2", "RAY_TMPDIR": home}
        env["PYTHONPATH"] = str(INFRA.parent)
        started = {}
        for name in TopologicalSorter({name: each.after for name, each in services.items()}).static_order():
            for other, needed in services[name].after.items():
                is_met(needed["condition"], services[other], started[other], env)
            log = folder / f"{name}.log"
            started[name] = stack.enter_context(running(services[name].command, log, env | services[name].env, folder))
        lasting = [process for name, process in started.items() if name != "bucket"]
        prefect = Prefect(services["prefect"].address, services["scheduler"].env["PREFECT_API_AUTH_STRING"])

        def trainings(count):
            assert not prefect.runs("FAILED", "CRASHED"), started["scheduler"].log.read_text()
            runs = [run for run in prefect.runs("COMPLETED") if "fits made" in prefect.summary(run["id"])]
            return runs if len(runs) >= count else None

        until(lambda: "Waiting for the first run" in started["scheduler"].log.read_text(), *lasting)
        prefect.trigger("kinelake-scheduled-retrain")
        until(lambda: trainings(1), *lasting)
        (folder / "P03").rename(folder / "study/runlab/P03")
        runs = until(lambda: trainings(2), *lasting)
        keys = {name: value for name, value in services["scheduler"].env.items() if name.startswith("AWS_")}
        use_aws(stack.enter_context(pytest.MonkeyPatch.context()), aws_environment(0, folder) | keys)
        lake = kinelake.open(services["scheduler"].env["KINELAKE_LAKE"])
        yield SimpleNamespace(
            folder=folder, services=services, started=started, prefect=prefect, runs=runs, lake=lake, env=env
        )


@pytest.mark.slow
def test_a_scheduled_run_picks_up_new_files_and_retrains(stack):
    assert stack.runs[1]["auto_scheduled"]
    assert "runlab: 8 added, 16 unchanged" in stack.prefect.summary(stack.runs[1]["id"])
    query = "SELECT cohort_version, count(DISTINCT subject) FROM subject_scores GROUP BY ALL ORDER BY ALL"
    assert stack.lake.sql(query).rows() == [(1, 2), (2, 3)]
    (schedule,) = stack.prefect.deployment("kinelake-scheduled-retrain")["schedules"]
    assert (schedule["schedule"]["cron"], schedule["schedule"]["timezone"]) == ("* * * * *", "Europe/Zurich")


@pytest.mark.slow
def test_with_no_change_a_run_trains_nothing_and_no_runs_overlap(stack):
    run = stack.prefect.trigger("kinelake-scheduled-retrain")
    until(lambda: run in [each["id"] for each in stack.prefect.runs("COMPLETED")], stack.started["scheduler"])
    assert "runlab: 0 added, 24 unchanged" in stack.prefect.summary(run)
    assert stack.lake.sql("SELECT count(DISTINCT run) FROM runs").item() == 2
    times = [run[end] for run in stack.prefect.runs("COMPLETED") for end in ("start_time", "end_time")]
    assert times == sorted(times)


@pytest.mark.slow
def test_the_cluster_gives_the_local_scores_within_a_millionth_of_body_weight(stack, tmp_path):
    local = kinelake.open(tmp_path)
    local.ingest(stack.folder / "study/runlab.toml")
    local.cohort("all")
    train_here(tmp_path, {"cohorts": "all", "models": "ridge", "sensors": "shank", "targets": "plate"})
    query = """SELECT model, recording, side, span, axis, n, rmse_bw FROM scores
               WHERE cohort_version = ? AND model IN ('ridge', 'mean-curve') ORDER BY ALL"""
    there, here = stack.lake.sql(query, [2]), local.sql(query, [1])
    assert here["rmse_bw"].count() > 100
    assert there.drop("rmse_bw").equals(here.drop("rmse_bw"))
    np.testing.assert_allclose(there["rmse_bw"], here["rmse_bw"], rtol=0, atol=1e-6)


@pytest.mark.slow
def test_the_work_was_done_by_the_dask_worker_and_by_both_ray_nodes(stack):
    from distributed import Client

    with Client(stack.services["scheduler"].env["KINELAKE_DASK_ADDRESS"], set_as_default=False) as client:
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == 24
    nodes = stack.lake.sql("SELECT DISTINCT notes FROM runs WHERE model LIKE '%Whereabouts'")
    assert len(nodes) == 2


@pytest.mark.slow
def test_every_socket_is_on_loopback_and_the_pages_are_served(stack):
    assert sockets_beyond_loopback(processes_of(stack.folder)) == []
    for name in ("dashboard", "prefect"):
        assert (
            "<html" in httpx.get(stack.services[name].address, trust_env=False, follow_redirects=True, timeout=120).text
        )
    logs = "".join(process.log.read_text() for process in stack.started.values())
    assert [name for name, secret in SECRETS.items() if secret in logs] == []

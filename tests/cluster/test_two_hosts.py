"""Training across two machines. Both are network namespaces that reach nothing but each other."""

import json
import secrets
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest
import torch

import kinelake
from kinelake.lake.base.offline import ENVIRONMENT
from kinelake.pipelines.engines.processes import ONE_THREAD
from kinelake.pipelines.engines.ray_engine import ray_home
from tests.cluster.servers import PATIENCE_S, PATIENT_RAY, need, plain_environment, running, until
from tests.cluster.studies import processes_of, write_study

pytestmark = pytest.mark.slow

HEAD, LAPTOP = "10.77.0.1", "10.77.0.2"
BIN = Path(sys.executable).parent


def on(host, *command):
    return ["nsenter", f"--target={host.pid}", "--net", *map(str, command)]


@pytest.fixture
def hosts(tmp_path):
    for program in ("ip", "nsenter", "unshare"):
        need(program)
    if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        pytest.skip("this user cannot make network namespaces")
    with ExitStack() as stack:
        command = ["unshare", "--net", "sh", "-c", "echo ready; exec sleep infinity"]
        head, laptop = (stack.enter_context(running(command, tmp_path / f"{n}.log", None)) for n in (HEAD, LAPTOP))
        until(lambda: head.log.read_text() and laptop.log.read_text(), head, laptop)
        cable = f"ip link add eth0 type veth peer name eth0 netns {laptop.pid}"
        subprocess.run(on(head, *cable.split()), check=True)
        for host, address in ((head, HEAD), (laptop, LAPTOP)):
            up = f"ip link set lo up && ip address add {address}/24 dev eth0 && ip link set eth0 up"
            subprocess.run(on(host, "sh", "-c", up), check=True)
        yield head, laptop


def cluster_environment():
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(16)}
    root = {"PYTHONPATH": str(Path(__file__).parents[2])}
    return plain_environment() | ENVIRONMENT | ONE_THREAD | PATIENT_RAY | token | root


@contextmanager
def ray_node(host, address, folder, env):
    """With one core. Ray gives a node a fixed 30 s to start, which a busy machine may miss, so it has three tries."""
    role = ["--head", "--include-dashboard=false"] if address == HEAD else [f"--address={HEAD}:6379"]
    start = on(host, BIN / "ray", "start", *role, f"--node-ip-address={address}", "--num-cpus=1", "--block")
    for _ in range(3):
        with (
            ray_home() as home,
            running(start, folder / f"ray-{address}.log", env | {"HOME": home, "RAY_TMPDIR": home}) as node,
        ):
            until(lambda: node.poll() is not None or "Ray runtime started" in node.log.read_text())
            if node.poll() is None:
                yield node
                return
    pytest.fail(node.log.read_text())


def test_a_machine_outside_the_cluster_trains_on_it_and_leaves_no_process(hosts, tmp_path):
    head, laptop = hosts
    write_study(tmp_path, people=2)
    lake = kinelake.open(tmp_path / "lake")
    lake.ingest(tmp_path / "runlab.toml")
    lake.cohort("all")
    env = cluster_environment()
    train = [BIN / "kinelake", "train", "--lake", lake.path, "--cohort", "all", "--sensors", "shank"]
    train += ["--target", "plate", "--model", "tests.cluster.studies:Whereabouts"]
    with ray_node(head, HEAD, tmp_path, env) as ray:
        env |= {"KINELAKE_RAY_ADDRESS": f"{HEAD}:6379", "STUDY": str(tmp_path)}
        done = subprocess.run(on(laptop, *train), env=env, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stderr
        until(lambda: not processes_of(tmp_path), ray, patience_s=60)
    notes = lake.sql("SELECT DISTINCT notes[1] FROM runs WHERE model LIKE '%Whereabouts'")
    assert notes.to_series().to_list() == [HEAD]


def saved_steps(lake):
    """Those of the one checkpoint that the lake holds, if it does."""
    with suppress(FileNotFoundError):
        files = [file for file in (Path(lake.path) / "checkpoints").rglob("[0-9]") if file.is_file()]
        return max((torch.load(file, weights_only=True)["steps"] for file in files), default=None)
    return None


def train_workers(node):
    found = []
    for process in psutil.Process(node.pid).children(recursive=True):
        with suppress(psutil.Error):
            found += [process] if "RayTrainWorker" in " ".join(process.cmdline()) else []
    return found


def test_a_network_on_two_nodes_loses_a_worker_and_ends_within_one_percent_of_an_undisturbed_one(hosts, tmp_path):
    write_study(tmp_path, people=4)
    lake = kinelake.open(tmp_path / "lake")
    lake.ingest(tmp_path / "runlab.toml")
    lake.cohort("all", test="subject LIKE '%01'")
    # The buffer holds a part of the cohort, so the workers must also find their places in that again.
    settings = {"steps": 300, "members": 1, "width": 16, "workers": 2, "pool_mb": 0.5}
    asked = {"cohorts": "all", "models": ["one", "other"], "sensors": "shank", "targets": "plate"}
    study = {
        "train": [asked | {"whole_cohort": False, "pretrained": False}],
        "models": {name: {"method": "tests.cluster.hasty:KineNet", "settings": settings} for name in asked["models"]},
        "cluster": {"ray": f"{HEAD}:6379"},
    }
    env = cluster_environment()
    with ExitStack() as stack:
        nodes = [
            stack.enter_context(ray_node(*each, tmp_path, env)) for each in zip(hosts, (HEAD, LAPTOP), strict=True)
        ]
        command = on(hosts[0], sys.executable, "-m", "tests.cluster.hasty", lake.path, json.dumps(study))
        driver = stack.enter_context(running(command, tmp_path / "driver.log", env))

        until(lambda: (saved_steps(lake) or 0) >= 60, driver)
        (survivor,), (victim,) = map(train_workers, nodes)
        victim.kill()
        steps = [saved_steps(lake)]
        assert steps[0] < 300
        while steps[-1] is not None:  # Until this fit ends and deletes its checkpoint, however slowly it gets on.
            until(lambda: saved_steps(lake) != steps[-1], driver)
            steps.append(saved_steps(lake))
        assert not survivor.is_running()
        assert driver.wait(3 * PATIENCE_S) == 0, driver.log.read_text()
    assert min(steps[:-1]) == steps[0], "it started again from the beginning"
    query = "SELECT model, rmse_bw FROM subject_scores WHERE span = 'all' AND axis = 'v'"
    rmse_bw = dict(lake.sql(query).rows())
    assert rmse_bw["one"] == pytest.approx(rmse_bw["other"], rel=0.01)
    assert rmse_bw["one"] < 0.3 * rmse_bw["mean-curve"]
    assert saved_steps(lake) is None

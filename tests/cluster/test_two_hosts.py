"""A laptop that trains on another machine's Ray. Both are network namespaces that reach nothing but each other."""

import secrets
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

import kinelake
from kinelake.lake.base.offline import ENVIRONMENT
from kinelake.pipelines.engines.ray_engine import ray_home
from tests.cluster.servers import need, plain_environment, running, until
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


def test_a_machine_outside_the_cluster_trains_on_it_and_leaves_no_process(hosts, tmp_path):
    head, laptop = hosts
    write_study(tmp_path, people=2)
    lake = kinelake.open(tmp_path / "lake")
    lake.ingest(tmp_path / "runlab.toml")
    lake.cohort("all")
    env = plain_environment() | ENVIRONMENT | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(16)}
    env["PYTHONPATH"] = str(Path(__file__).parents[2])
    start = [BIN / "ray", "start", "--head", f"--node-ip-address={HEAD}", "--include-dashboard=false", "--num-cpus=1"]
    train = [BIN / "kinelake", "train", "--lake", lake.path, "--cohort", "all", "--sensors", "shank"]
    train += ["--target", "plate", "--model", "tests.cluster.studies:Whereabouts"]
    with (
        ray_home() as home,
        running(on(head, *start, "--block"), tmp_path / "ray.log", env | {"HOME": home, "RAY_TMPDIR": home}) as ray,
    ):
        until(lambda: "Ray runtime started" in ray.log.read_text(), ray)
        env |= {"KINELAKE_RAY_ADDRESS": f"{HEAD}:6379", "STUDY": str(tmp_path)}
        done = subprocess.run(on(laptop, *train), env=env, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stderr
        until(lambda: not processes_of(tmp_path), ray, patience_s=60)
    notes = lake.sql("SELECT DISTINCT notes[1] FROM runs WHERE model LIKE '%Whereabouts'")
    assert notes.to_series().to_list() == [HEAD]

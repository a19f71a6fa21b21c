"""Small studies, and a view of what Prefect knows of them."""

import time
from functools import partial
from pathlib import Path

import httpx
import psutil

from kinelake.lake.simulator.sites import write_sites
from tests.cluster.servers import until
from tests.pipelines.spies import FittedSpy, Spy

STUDY = """
sites = {sites}

[cohorts.all]

[[train]]
cohorts = "all"
models = "{model}"
sensors = "shank"
targets = "plate"
pretrained = false
"""


class Stalling(Spy):
    """It goes last, and makes the file `stalled` in the study's folder. It ends only once the file `go` is there."""

    cost = 0

    def fit(self, train, job):
        folder = Path(train.places[0][0].root.url).parent
        while not (folder / "go").exists():
            (folder / "stalled").touch()
            time.sleep(0.5)
        return super().fit(train, job)


class Whereabouts(Spy):
    """Notes the Ray node that fitted it."""

    def fit(self, train, job):
        import ray

        return FittedSpy([ray.util.get_node_ip_address(), ray.get_runtime_context().get_node_id()])


def write_study(folder, people, model="ridge", sites=("runlab.toml",), more=""):
    write_sites(folder, people_per_site=people, duration_s=4, faults=False, sites=["runlab"])
    (folder / "study.toml").write_text(STUDY.format(sites=list(sites), model=model) + more)
    return folder / "study.toml"


def processes_of(folder):
    """Those that carry the mark `STUDY`, whoever their parent is by now."""
    found = psutil.process_iter(["environ", "cmdline"])
    return [process for process in found if (process.info["environ"] or {}).get("STUDY") == str(folder)]


def sockets_beyond_loopback(processes):
    sockets = [each for each in psutil.net_connections() if each.pid in {process.pid for process in processes}]
    assert sockets
    ends = {(each.pid, *end) for each in sockets for end in (each.laddr, each.raddr) if end}
    return sorted(end for end in ends if not end[1].endswith("127.0.0.1") and end[1] != "::1")


class Prefect:
    def __init__(self, address, password):
        self._address, self._auth = address, tuple(password.split(":"))

    def post(self, path, body=None):
        ask = partial(httpx.post, json=body or {}, auth=self._auth, timeout=120, trust_env=False)
        # The server answers 503 while SQLite is busy, and Prefect's own client then asks again too.
        answer = until(lambda: (answer := ask(f"{self._address}/api/{path}")).status_code != 503 and answer)
        return answer.raise_for_status().json()

    def deployment(self, flow):
        (found,) = self.post("deployments/filter", {"flows": {"name": {"any_": [flow]}}})
        return found

    def trigger(self, flow):
        return self.post(f"deployments/{self.deployment(flow)['id']}/create_flow_run")["id"]

    def runs(self, *states):
        wanted = {"state": {"type": {"any_": states}}}
        return self.post("flow_runs/filter", {"flow_runs": wanted, "sort": "START_TIME_ASC"})

    def summary(self, run):
        wanted = {"flow_run_id": {"any_": [run]}, "key": {"any_": ["kinelake-summary"]}}
        (artifact,) = self.post("artifacts/filter", {"artifacts": wanted})
        return artifact["data"]

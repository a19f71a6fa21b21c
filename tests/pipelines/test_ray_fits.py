"""The parts of one fit on Ray's idle cores, and one part on two workers of Ray Train."""

import os
import time

import pytest

from kinelake.lake.base.errors import KinelakeError
from kinelake.models import parallel
from kinelake.pipelines.engines import ray_engine
from kinelake.pipelines.engines.processes import environment
from tests.cluster.servers import PATIENT_RAY
from tests.pipelines.connections import assert_only_loopback, traced_python

pytestmark = pytest.mark.slow

ADDING_UP = """
from kinelake.models import parallel
from kinelake.pipelines.engines import ray_engine

def add_up(number):
    import torch

    torch.distributed.all_reduce(total := torch.tensor(number + parallel.RANK.get().number))
    return total

def task(_, number):
    return next(parallel.each(add_up, [number], workers=2)).item()

print(*ray_engine.as_finished(task, None, [20], address=None, died=str, workers=lambda _: 2))
"""


def test_two_workers_of_ray_train_talk_over_loopback_alone(tmp_path):
    done = traced_python(["-c", ADDING_UP], tmp_path / "calls", {"KINELAKE_WORKERS": "2"})
    assert done.stdout == f"[{20 + 21}]\n", done.stderr
    assert_only_loopback(tmp_path / "calls")


@pytest.fixture(scope="module")
def ray():
    with environment(PATIENT_RAY | {"KINELAKE_WORKERS": "2"}), ray_engine._cluster(None) as ray:
        yield ray


def in_a_task(ray, part, items, idle=1):
    """The task's own process, and the results of its parts. It begins once just so many cores are idle."""

    def task(*_):
        while ray.available_resources().get("CPU", 0) != idle:
            time.sleep(0.1)
        return os.getpid(), list(parallel.each(part, items))

    ((result,),) = ray_engine.as_finished(task, None, [0], address=None, died=str)
    return result


def test_parts_go_to_other_workers_and_come_back_in_order_though_one_dies(ray, tmp_path):
    def part(number):
        if number == 0 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return number, os.getpid()

    own, results = in_a_task(ray, part, range(5))
    assert [number for number, _ in results] == [0, 1, 2, 3, 4]
    assert own not in {process for _, process in results}
    assert (tmp_path / "died").exists()


def test_a_parts_error_is_the_fits(ray):
    def part(number):
        raise KinelakeError("Training diverged.")

    with pytest.raises(KinelakeError, match=r"^Training diverged\.$"):
        in_a_task(ray, part, range(2))


def test_with_no_core_idle_the_parts_stay_in_their_task(ray):
    busy = ray.remote(num_cpus=1)(lambda: time.sleep(600)).remote()
    own, processes = in_a_task(ray, lambda _: os.getpid(), range(3), idle=0)
    ray.cancel(busy)
    assert processes == [own] * 3

import os

import distributed
import pytest
import torch
from threadpoolctl import threadpool_info

from kinelake import KinelakeError
from kinelake.pipelines.engines import dask_engine, ray_engine
from kinelake.pipelines.engines.processes import environment


def whereabouts(*given):
    return os.getpid(), given


def on_dask():
    return list(dask_engine.in_order(whereabouts, [1, 2], None, str, count=2))


def on_ray(function=whereabouts, **options):
    groups = ray_engine.as_finished(function, "shared", [1, 2], address=None, died=str, **options)
    return [result for group in groups for result in group]


@pytest.fixture(autouse=True)
def no_cluster_is_named(monkeypatch):
    for name in ("KINELAKE_DASK_ADDRESS", "KINELAKE_RAY_ADDRESS", "KINELAKE_DEVICE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("KINELAKE_WORKERS", "1")


def test_with_one_worker_the_tasks_run_here_and_it_is_said(capsys):
    assert on_dask() == [(os.getpid(), (1,)), (os.getpid(), (2,))]
    assert on_ray() == [(os.getpid(), ("shared", 1)), (os.getpid(), ("shared", 2))]
    assert capsys.readouterr().err.splitlines() == [
        f"With one worker, the tasks run in this process, without {engine}." for engine in ("Dask", "Ray")
    ]


def test_where_an_engine_cannot_start_the_tasks_run_here_and_the_cause_is_said(monkeypatch, capsys):
    def forbidden(*_, **__):
        raise PermissionError("Sockets are forbidden.")

    monkeypatch.setenv("KINELAKE_WORKERS", "2")
    monkeypatch.setattr(distributed, "LocalCluster", forbidden)
    with environment(ray_engine.EMBEDDED_RAY):  # Ray reads it on import, and later tests start a real one.
        monkeypatch.setattr("ray.init", forbidden)
    assert [pid for pid, _ in on_dask() + on_ray()] == [os.getpid()] * 4
    assert capsys.readouterr().err.splitlines() == [
        f"{engine} cannot start here (Sockets are forbidden), so the tasks run in this process, one at a time."
        for engine in ("Dask", "Ray")
    ]


def test_a_task_has_one_thread_as_on_a_worker_and_the_caller_gets_its_own_back():
    def threads(*_):
        return {torch.get_num_threads(), *(pool["num_threads"] for pool in threadpool_info())}

    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        assert (on_ray(threads), torch.get_num_threads()) == ([{1}, {1}], 2)
    finally:
        torch.set_num_threads(before)


def test_the_choice_of_device_holds_here_too(monkeypatch):
    monkeypatch.setenv("KINELAKE_DEVICE", "cpu")
    assert on_ray(lambda *_: os.environ["CUDA_VISIBLE_DEVICES"]) == ["-1", "-1"]
    monkeypatch.setenv("KINELAKE_DEVICE", "gpu")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert len(on_ray()) == 2, "tasks that train no network do not mind"
    with pytest.raises(KinelakeError, match="asks for a GPU"):
        on_ray(wants_gpu=bool)

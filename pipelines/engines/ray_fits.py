"""One fit on many workers: its parts as tasks of their own, and one network on several workers through Ray Train."""

import os
import pickle
import socket
import tempfile
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from ipaddress import ip_address
from pathlib import Path
from typing import Any, TypeVar

import psutil

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.offline import RAY_TRAIN, keep_local
from kinelake.models import parallel
from kinelake.pipelines.engines import gpus

Item = TypeVar("Item")
Result = TypeVar("Result")

RETRIES = 2
DIED = "The worker died each time it tried. It may have run out of memory."

_MOST_AT_ONCE = 256
_PATIENT = {"RAY_TRAIN_WORKER_GROUP_START_TIMEOUT_S": "600"}
"""Cores come free only as other fits end. Each time that this runs out, the workers lose their place in the queue."""


def start_launcher(ray: Any) -> Any:
    """The actor that runs Ray Train for this driver's tasks, on the driver's node.

    A task cannot run it itself: if it died, Ray would keep its workers' cores reserved, and its retry would find none.
    """
    here = ray.util.scheduling_strategies.NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), False)
    return ray.remote(num_cpus=0, max_concurrency=_MOST_AT_ONCE, scheduling_strategy=here)(_Launcher).remote()


def on_idle_cores(
    launcher: Any, work: Callable[[Item], Result], items: Sequence[Item], workers: int
) -> Iterator[Result]:
    """The executor of a running task. It does the items itself for as long as the cluster has no core to spare."""
    import ray

    cores = int(ray.cluster_resources()["CPU"])
    if launcher and (workers := min(workers, cores)) > 1:
        pickled = _sent(ray, partial(launcher.train.remote, workers), work, items, at_once=cores // workers)
        yield from map(pickle.loads, pickled)
        return
    for done, item in enumerate(items):
        # A task that waits gives its core away. Were other fits queued, they would all start, and fill the memory.
        if len(items) - done > 1 and ray.available_resources().get("CPU", 0) >= 1:
            task: Any = ray.remote(num_cpus=1, max_retries=RETRIES)(_part)
            yield from _sent(ray, task.remote, work, items[done:], at_once=cores)
            return
        yield work(item)


def result_of(ray: Any, reference: Any, died: Callable[[], Result]) -> Result:
    """What a task returned or raised; that of `died` if its worker never came back."""
    try:
        result: Result = ray.get(reference)
    except ray.exceptions.RayTaskError as error:
        raise error.cause from error
    except (
        ray.exceptions.WorkerCrashedError,
        ray.exceptions.OutOfMemoryError,
        ray.exceptions.NodeDiedError,
        ray.exceptions.RayActorError,
    ):
        return died()
    return result


def _sent(
    ray: Any, send: Callable[..., Any], work: Callable[[Item], Result], items: Sequence[Item], at_once: int
) -> Iterator[Any]:
    def died() -> Result:
        raise KinelakeError(DIED)

    stored, running = ray.put(work), deque[Any]()
    try:
        for item in items:
            running.append(send(stored, item))
            if len(running) == at_once:
                yield result_of(ray, running.popleft(), died)
        while running:
            yield result_of(ray, running.popleft(), died)
    finally:
        for reference in running:
            ray.cancel(reference)


def _part(work: Callable[[Item], Result], item: Item) -> Result:
    gpus.hide()
    return work(item)


class _Launcher:
    def __init__(self) -> None:
        keep_local(RAY_TRAIN | _PATIENT)

    def train(self, workers: int, work: Callable[[Item], Result], item: Item) -> Any:
        """Each worker does the item. If one dies, Ray Train starts them all again, and they take up the checkpoint."""
        from ray.train.v2.api.config import FailureConfig, RunConfig, ScalingConfig
        from ray.train.v2.api.data_parallel_trainer import DataParallelTrainer
        from ray.train.v2.api.exceptions import WorkerGroupError

        with tempfile.TemporaryDirectory() as unused:  # Else Ray Train leaves a folder in the user's home.
            # Ray annotates the trainer with the types of its first version, and refuses those when it runs.
            settings: Any = RunConfig(storage_path=unused, failure_config=FailureConfig(max_failures=RETRIES))
            trainer: Any = DataParallelTrainer(
                lambda: _as_one_of_several(work, item),
                scaling_config=ScalingConfig(num_workers=workers),
                run_config=settings,
            )
            try:
                return trainer.fit().return_value
            except WorkerGroupError as error:
                # A worker that fails takes the others with it, and their errors are not the cause.
                for cause in error.worker_failures.values():
                    if isinstance(cause, KinelakeError | OSError):
                        raise cause from error
                last = str(error).strip().splitlines()[-1]
                raise KinelakeError(f"The workers of a network failed each time they tried ({last}).") from error


def _as_one_of_several(work: Callable[[Item], Result], item: Item) -> bytes:
    """The result comes pickled, since Ray Train refuses to return tensors.

    Its own set-up for PyTorch would listen on every address, and look this machine's name up in the DNS.
    """
    gpus.hide()
    import ray.train.collective
    from torch import distributed

    context, address = ray.train.get_context(), ray.util.get_node_ip_address()
    rank = parallel.Rank(context.get_world_rank(), context.get_world_size())
    for interface, addresses in psutil.net_if_addrs().items():
        if address in (each.address for each in addresses):
            os.environ.setdefault("GLOO_SOCKET_IFNAME", interface)
    meeting = ray.train.collective.broadcast_from_rank_zero(_meeting_place(address))
    distributed.init_process_group("gloo", meeting, rank=rank.number, world_size=rank.of)
    with parallel.using(parallel.RANK, rank):
        result = work(item)
    distributed.destroy_process_group()
    return pickle.dumps(result)


def _meeting_place(address: str) -> str:
    """Where the workers tell each other their ports. On one machine a file will do, which opens none."""
    if ip_address(address).is_loopback:
        return Path(tempfile.gettempdir(), f"kinelake-{uuid.uuid4().hex}").as_uri()
    with socket.create_server((address, 0)) as probe:
        return f"tcp://{address}:{probe.getsockname()[1]}"

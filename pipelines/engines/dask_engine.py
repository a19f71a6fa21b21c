"""Dask, for ingest: one task per recording."""

import logging
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from itertools import islice
from multiprocessing import resource_tracker
from types import ModuleType
from typing import Any, TypeVar

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.offline import LOCAL_DASK
from kinelake.pipelines.engines.own_process import unless_started
from kinelake.pipelines.engines.processes import (
    ONE_THREAD,
    WAIT_FOR_WORKERS_S,
    environment,
    require_answer,
    worker_count,
)

Item = TypeVar("Item")
Result = TypeVar("Result")

_WHAT = "Dask scheduler"
_CHUNK = 128
_LOCAL_SETTINGS = {
    "logging.distributed": "critical",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "1s",
    "distributed.scheduler.allowed-failures": 0,
    # Tasks are short, so a worker with none in reserve would spend much of its time waiting for the next.
    "distributed.scheduler.worker-saturation": 8,
    "distributed.scheduler.work-stealing": False,
    "distributed.worker.profile.enabled": False,
    # Dask's own setting hands memory back at once, and NumPy then pays for every new array.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 256 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 << 20,
}


def in_order(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    address: str | None,
    died: Callable[[Item], Result],
    *,
    count: int,
) -> Iterator[Result]:
    """Each of the `count` items' result. One that kills its worker, even when tried alone, gets that of `died`."""
    address = address or os.environ.get("KINELAKE_DASK_ADDRESS")
    with unless_started("Dask", _client(address, count), embedded=not address) as client:
        if client is None:
            yield from map(function, items)
            return
        from distributed import KilledWorker

        def one_by_one(chunk: Sequence[Item], futures: list[Any]) -> Iterator[Result]:
            for item, future in zip(chunk, futures, strict=True):
                if not isinstance(future.exception(), KilledWorker):
                    yield future.result()
                    continue
                # A death fails all that waited at that worker, so let the rest end before anything is blamed.
                for other in (*futures, *(f for _, later in running for f in later)):
                    other.exception()
                again = client.submit(function, item, pure=False)
                yield died(item) if isinstance(again.exception(), KilledWorker) else again.result()

        def oldest() -> list[Result]:
            chunk, futures = running.popleft()
            # The wait is here, since a `gather` that Ctrl-C cuts short prints a traceback for each future.
            for future in reversed(futures):
                if not future.done():
                    future.exception()
            try:
                results: list[Result] = client.gather(futures)
            except KilledWorker:
                results = list(one_by_one(chunk, futures))
            return results

        # Only a few chunks are out at a time, which keeps memory flat however many recordings there are.
        running: deque[tuple[Sequence[Item], list[Any]]] = deque()
        size = min(_CHUNK, max(8, count // 12))
        ahead = 2 + sum(client.nthreads().values()) * 8 // size
        remaining = iter(items)
        for start in range(0, count, size):
            chunk = list(islice(remaining, size))
            running.append((chunk, client.map(function, chunk, pure=False, priority=-start)))
            if len(running) > ahead:
                yield from oldest()
        while running:
            yield from oldest()


@contextmanager
def _client(address: str | None, tasks: int) -> Iterator[Any]:
    if address:
        require_answer(address, _WHAT)
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        stack.enter_context(_quiet())
        if address:
            try:
                client = stack.enter_context(Client(address, set_as_default=False))
            except OSError as error:
                raise KinelakeError(f"What answers at {address} is no {_WHAT}. Correct the address.") from error
            try:
                client.wait_for_workers(1, timeout=WAIT_FOR_WORKERS_S)
            except TimeoutError as error:
                raise KinelakeError(f"The {_WHAT} at {address} has no worker. Start one.") from error
            try:
                yield client
            except CancelledError as error:
                raise KinelakeError(f"The {_WHAT} at {address} was lost. What was finished is kept.") from error
            return
        stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
        stack.enter_context(environment(ONE_THREAD))
        stack.enter_context(_main_hidden())
        workers = min(worker_count(), tasks)
        with _deaf_children():
            cluster = LocalCluster(
                n_workers=workers, threads_per_worker=1, memory_limit=0, silence_logs=logging.CRITICAL, **LOCAL_DASK
            )
            stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster, set_as_default=False))


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Ctrl-C is for the driver, which ends the workers. Their dying of it would look like a file's fault."""
    if sys.platform == "win32":  # It has no signal masks.
        yield
        return
    resource_tracker.ensure_running()  # Its start would lift the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A spawned worker imports its parent's script, and would run a user's unguarded one again."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask tells of every connection, and Kinelake of what matters."""
    logger = logging.getLogger("distributed")
    handlers, propagate = logger.handlers, logger.propagate
    if not os.environ.get("KINELAKE_DEBUG"):
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    try:
        yield
    finally:
        logger.handlers, logger.propagate = handlers, propagate

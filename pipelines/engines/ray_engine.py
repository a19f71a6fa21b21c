"""Ray, for training and inference: an embedded cluster unless an address names another."""

import logging
import os
import secrets
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.remote import AWS_FILES
from kinelake.models import parallel
from kinelake.pipelines.engines import gpus, own_process, ray_fits
from kinelake.pipelines.engines.processes import (
    GATHER_S,
    ONE_THREAD,
    WAIT_FOR_WORKERS_S,
    environment,
    host_and_port,
    is_this_machine,
    require_answer,
    supervised_child,
    worker_count,
)

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

# Without it, Ray binds the machine's LAN address. It is read on import, and a real cluster must not have it.
EMBEDDED_RAY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}

# Ray's sockets lie below its folder, and a socket's path holds about 100 bytes.
_LONGEST_PARENT = 12
_OBJECT_STORE_BYTES = 1 << 30
_EMBEDDED: dict[str, Any] = {"include_dashboard": False, "object_store_memory": _OBJECT_STORE_BYTES}
_CREDENTIALS = {**AWS_FILES, "RAY_AUTH_TOKEN_PATH": "~/.ray/auth_token"}
# Ray reads its token once per process, so every embedded cluster of this one must have the same.
_TOKEN = secrets.token_hex(32)
# Else glibc hands every tensor back to the system, and each training step pays for some 2,000 new pages.
_KEEP_FREED_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(256 << 20), "MALLOC_MMAP_THRESHOLD_": str(32 << 20)}
# Else Ray starts a process for each core, however few the tasks.
_WORKERS_ON_DEMAND = {"RAY_prestart_worker_first_driver": "0", "RAY_enable_worker_prestart": "0"}
_WHAT = "Ray cluster"
_JOINED = "Ray runtime started"


def as_finished(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    *,
    address: str | None,
    died: Callable[[Item], Result],
    wants_gpu: Callable[[Item], bool] = lambda _: False,
    workers: Callable[[Item], int] = lambda _: 1,
) -> Iterator[list[Result]]:
    """Results in groups, soon after they end. Items start in their order; `shared` is sent to each node once.

    An item that `wants_gpu` gets one to itself if the cluster has any that PyTorch can use. The others see none, and
    may send parts of their work to idle cores, through `parallel.each`. `workers` is how many share each such part.
    """
    address = address or os.environ.get("KINELAKE_RAY_ADDRESS")
    embedded = not (address or ("ray" in sys.modules and sys.modules["ray"].is_initialized()))
    with own_process.unless_started("Ray", _cluster(address), embedded=embedded) as ray:
        if ray is None:
            yield from own_process.as_finished(function, shared, items, wants_gpu=any(map(wants_gpu, items)))
            return
        use_gpus = any(map(wants_gpu, items)) and gpus.are_usable(ray)
        on_gpu = ray.remote(num_cpus=1, num_gpus=1, max_retries=ray_fits.RETRIES)(function) if use_gpus else None
        on_cpu = ray.remote(num_cpus=1, max_retries=ray_fits.RETRIES)(_on_processor)
        launcher = ray_fits.start_launcher(ray) if not use_gpus and any(workers(each) > 1 for each in items) else None
        stored = ray.put(shared)
        waiting, running = list(reversed(items)), dict[Any, Item]()
        while waiting or running:
            while waiting and _has_room(ray, [workers(each) if launcher else 1 for each in running.values()]):
                item = waiting.pop()
                if on_gpu and wants_gpu(item):
                    running[on_gpu.remote(stored, item)] = item
                else:
                    running[on_cpu.remote(launcher, function, stored, item)] = item
            ray.wait(list(running))
            ready, _ = ray.wait(list(running), num_returns=(len(running) + 1) // 2, timeout=GATHER_S)
            yield [ray_fits.result_of(ray, reference, partial(died, running.pop(reference))) for reference in ready]


def _has_room(ray: Any, workers: Sequence[int]) -> bool:
    """Ray does not keep the order of a long queue. Nor does it count a task that waits for its own workers."""
    cores = max(1, ray.cluster_resources().get("CPU", 1))
    return bool(len(workers) < 8 * cores and sum(count for count in workers if count > 1) < cores)


def _on_processor(launcher: Any, function: Callable[[Shared, Item], Result], shared: Shared, item: Item) -> Result:
    gpus.hide()
    with parallel.using(parallel.EXECUTOR, partial(ray_fits.on_idle_cores, launcher)):
        return function(shared, item)


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address:
        require_answer(address, _WHAT)
    local = {} if address else {name: os.environ.get(name, value) for name, value in EMBEDDED_RAY.items()}
    with environment(local):
        import ray

    if ray.is_initialized():  # The caller's own cluster.
        yield ray
        return
    with ExitStack() as stack:
        # Ray's logs go here too, and are deleted with it: they may name people.
        home = stack.enter_context(ray_home())
        homes = {"HOME": home, "USERPROFILE": home}
        stack.enter_context(environment({**local, **ONE_THREAD, **_KEEP_FREED_MEMORY, **_files_at_home(), **homes}))
        if not address:
            os.environ.setdefault("RAY_AUTH_TOKEN", _TOKEN)
            os.environ.update(_WORKERS_ON_DEMAND)
            settings = {"num_cpus": worker_count(), "_temp_dir": home, **_EMBEDDED}
        elif is_this_machine(host_and_port(address, _WHAT)[0]):
            settings = {}
        else:
            what = f"This machine's node of the {_WHAT} at {address}"
            stack.enter_context(supervised_child(_join, address, home, ready=_JOINED, what=what))
            settings = {"_temp_dir": home}
        stack.callback(_on_sigterm, signal.getsignal(signal.SIGTERM))
        stack.callback(ray.shutdown)
        _connect(ray, address, settings)
        # While it waits, Ray swallows whatever else a handler raises, as Prefect's does.
        _on_sigterm(signal.default_int_handler)
        yield ray


@contextmanager
def ray_home() -> Iterator[str]:
    """A home folder for Ray's processes. Unless theirs holds this file, they ask the clouds' metadata addresses."""
    parent = "/tmp" if os.name == "posix" and len(tempfile.gettempdir()) > _LONGEST_PARENT else None
    with tempfile.TemporaryDirectory(prefix="kinelake-ray-", dir=parent, ignore_cleanup_errors=True) as home:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}", "utf-8")
        yield home


def _connect(ray: Any, address: str | None, settings: dict[str, Any]) -> None:
    try:
        with warnings.catch_warnings(action="ignore"):
            ray.init(address or "local", **settings, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, RuntimeError) as error:
        if not address:
            raise
        raise KinelakeError(
            f"The {_WHAT} at {address} cannot be used: {str(error).strip().partition(chr(10))[0].rstrip('.')}. Check "
            "RAY_AUTH_MODE and RAY_AUTH_TOKEN, and that it has the same Python and Ray as this machine."
        ) from error
    deadline = time.monotonic() + WAIT_FOR_WORKERS_S
    while not ray.cluster_resources().get("CPU"):
        if time.monotonic() > deadline:
            raise KinelakeError(f"The {_WHAT} at {address} has no node with a CPU. Start one.")
        time.sleep(0.2)


def _join(address: str, folder: str) -> None:
    """Ray's driver must run on a node. This one takes no tasks, so any machine can drive the cluster."""
    from ray.scripts.scripts import start

    empty = ["--num-cpus=0", "--num-gpus=0", f"--object-store-memory={_OBJECT_STORE_BYTES}"]
    # The machine may have a node already, which holds the usual ports.
    ports = ["--dashboard-agent-listen-port=0", "--min-worker-port=0", "--max-worker-port=0"]
    start([f"--address={address}", f"--temp-dir={folder}", *empty, *ports, "--block"])


def _files_at_home() -> dict[str, str]:
    """The user's credentials, which the private home would hide."""
    paths = {name: os.environ.get(name) or os.path.expanduser(path) for name, path in _CREDENTIALS.items()}
    return {name: path for name, path in paths.items() if os.path.exists(path)}


def _on_sigterm(handler: Any) -> None:
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, handler)

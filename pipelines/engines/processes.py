"""What the engines share: their environment, and child processes that cannot outlive this one."""

import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

from kinelake.lake.base.errors import KinelakeError, UsageError

# One worker a core beats threads within a worker, and makes results independent of the number of cores.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"), "1")
WAIT_FOR_WORKERS_S = 120
GATHER_S = 2.0
"""Each group of results costs a commit, so short tasks get this long to end together."""

_CONNECT_S = 5
_GRACE_S = 10
_CREATE_NEW_PROCESS_GROUP = 0x200
_AWAY_FROM_CTRL_C: dict[str, Any] = (
    {"creationflags": _CREATE_NEW_PROCESS_GROUP} if os.name == "nt" else {"start_new_session": True}
)


def worker_count() -> int:
    """`KINELAKE_WORKERS`, or else the cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = os.environ.get("KINELAKE_WORKERS", "")
    return int(wanted) if wanted.isdecimal() and int(wanted) > 0 else cores


@contextmanager
def environment(settings: Mapping[str, str]) -> Iterator[None]:
    """For the processes that are started inside; afterwards the caller's environment is as it was."""
    before = dict(os.environ)
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def host_and_port(address: str, what: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(address if "://" in address else f"//{address}")
        if parts.hostname and parts.port:
            return parts.hostname, parts.port
    raise UsageError(f"{address!r} is no address of a {what}. Write it as host:port.")


def require_answer(address: str, what: str) -> None:
    """Left to themselves, the engines try a dead address for minutes."""
    try:
        socket.create_connection(host_and_port(address, what), _CONNECT_S).close()
    except OSError as error:
        raise KinelakeError(
            f"No {what} answers at {address} ({error.strerror or error}). Start it, or correct or remove the address."
        ) from None


def is_this_machine(host: str) -> bool:
    try:
        family, _, _, _, address = socket.getaddrinfo(host, 0)[0]
        with socket.socket(family) as probe:
            probe.bind(address)
    except OSError:
        return False
    return True


@contextmanager
def supervised_child(function: Callable[..., None], *args: str, ready: str, what: str) -> Iterator[str]:
    """Runs `function(*args)` in a child, and gives the first line of its output that holds `ready`.

    The child and its own children end with the block, and also if this process is killed. Ctrl-C does not reach
    them, so they still serve while a job winds down.
    """
    code = f"import sys, {__name__}; {__name__}.end_with_parent(); import {function.__module__} as module"
    code += f"; module.{function.__name__}(*sys.argv[1:])"
    command = [sys.executable, "-P", "-u", "-Xutf8", "-c", code, *args]
    pipe, merged = subprocess.PIPE, subprocess.STDOUT
    child = subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=merged, encoding="utf-8", errors="replace", **_AWAY_FROM_CTRL_C
    )
    assert child.stdin is not None
    assert child.stdout is not None
    try:
        said: list[str] = []
        while ready not in (line := child.stdout.readline()):
            if not line:
                cause = "".join(said if os.environ.get("KINELAKE_DEBUG") else said[-1:]).strip()
                raise KinelakeError(f"{what} did not start: {cause or 'it gave no reason'}")
            said += [line] if line.strip() else []
        # A full pipe would stall the child.
        threading.Thread(target=_discard, args=(os.dup(child.stdout.fileno()),), daemon=True).start()
        yield line.strip()
    finally:
        with suppress(OSError), child.stdin:
            child.stdin.write("\n")  # Closing would not do, if this process has been forked.
        child.wait()
        child.stdout.close()


def end_with_parent() -> None:
    """The child's end of the pipe. When it closes, the child and its children are asked to end, and then made to."""
    import psutil

    # On Windows a read that waits on standard input would hold up every import that looks at that stream.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def watch() -> None:
        os.read(pipe, 1)
        family = [*psutil.Process().children(recursive=True), psutil.Process()]
        for end in (psutil.Process.terminate, psutil.Process.kill):
            for process in family:
                with suppress(psutil.Error):
                    end(process)
            time.sleep(_GRACE_S)

    threading.Thread(target=watch, daemon=True).start()


def _discard(descriptor: int) -> None:
    with open(descriptor, "rb") as pipe:
        while pipe.read1():
            pass

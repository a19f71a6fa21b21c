"""Runs native parsers in a child process, so that one which crashes or hangs on a damaged file costs only that file.

The child is started afresh rather than forked, which is unsafe beside the threads of Polars and Dask, and without
`multiprocessing`, which a daemonic Dask worker may not use. It is kept for the next file, and ends with its parent.
"""

import atexit
import faulthandler
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from kinelake.lake.base.errors import InputError, KinelakeError

T = TypeVar("T")

PATIENCE_S = 30.0
_PATIENCE_S_PER_BYTE = 2e-6
_MEMORY_BYTES = 3 * 2**30
_MEMORY_PER_BYTE = 200
_READY = b"!"

_lock = threading.Lock()
_children: dict[int, "subprocess.Popen[bytes]"] = {}
"""By the parent's process id, since a forked copy of the parent must not share its pipes."""


def isolated(function: Callable[..., T], *args: object, name: str, what: str, size_bytes: int) -> T:
    """`function(*args)`, which reads the file `name` as `what`. However it fails, the result is an `InputError`."""
    limits = (PATIENCE_S + _PATIENCE_S_PER_BYTE * size_bytes, _MEMORY_BYTES + _MEMORY_PER_BYTE * size_bytes)
    with _lock:
        outcome, value = _ask((function, args, limits))
    if outcome == "done":
        return cast(T, value)
    if outcome == "refused":
        raise value
    raise InputError(
        f"{name}: the file cannot be read as {what} ({value}). It may be damaged: export or copy it again."
    )


def _ask(request: object) -> tuple[str, Any]:
    child = _child()
    assert child.stdin is not None
    assert child.stdout is not None
    try:
        pickle.dump(request, child.stdin, pickle.HIGHEST_PROTOCOL)
        child.stdin.flush()
        outcome, value = pickle.load(child.stdout)
    except (EOFError, OSError, pickle.UnpicklingError):
        outcome, value = "crashed", "its reader crashed or did not finish"
    except BaseException:
        _stop()  # Its late answer would be taken for the next file's.
        raise
    if outcome == "crashed":
        _stop()
    return outcome, value


def _child() -> "subprocess.Popen[bytes]":
    child = _children.get(os.getpid())
    if child is not None and child.poll() is None:
        return child
    _stop()
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"), "1")
    child = _children[os.getpid()] = subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, **threads, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
    )
    if child.stdout is None or child.stdout.read(1) != _READY:
        _stop()
        raise KinelakeError(f"The process that reads binary files did not start. Check that {sys.executable} runs.")
    return child


@atexit.register
def _stop() -> None:
    if child := _children.pop(os.getpid(), None):
        child.kill()
        with suppress(OSError), child:  # Leaving the block closes the pipes and waits.
            pass


def serve() -> None:
    """The child's whole life: one answer per request, until the parent closes the pipe."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Native code prints.
    warnings.simplefilter("ignore")
    answers.write(_READY)
    answers.flush()
    while True:
        try:
            function, args, (seconds, memory_bytes) = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        _limit_memory(memory_bytes)
        # This watchdog is a C thread, so it fires even while native code holds the interpreter's lock.
        faulthandler.dump_traceback_later(seconds, exit=True)
        answer = _outcome(function, args)
        faulthandler.cancel_dump_traceback_later()
        pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()
        del args, answer


def _outcome(function: Callable[..., object], args: tuple[object, ...]) -> tuple[str, object]:
    try:
        return "done", function(*args)
    except InputError as error:
        return "refused", error
    except ImportError as error:
        return "refused", KinelakeError(f"A reader's library is missing ({error}). Install Kinelake again.")
    except MemoryError:
        return "crashed", "it asks for far more memory than its size explains"
    except Exception as error:
        return "failed", (str(error).strip() or type(error).__name__).splitlines()[0][:160]


def _limit_memory(size_bytes: int) -> None:
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A core dump would be a stray copy of the recording.
        with suppress(ValueError):
            resource.setrlimit(resource.RLIMIT_DATA, (size_bytes, resource.getrlimit(resource.RLIMIT_DATA)[1]))

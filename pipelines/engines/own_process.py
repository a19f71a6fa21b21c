"""The same tasks with no engine, one after another in the command's own process."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from importlib import import_module
from typing import TypeVar

from kinelake.pipelines.engines import gpus
from kinelake.pipelines.engines.processes import GATHER_S, worker_count
from kinelake.pipelines.progress import say

Engine = TypeVar("Engine")
Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


@contextmanager
def unless_started(name: str, engine: AbstractContextManager[Engine], *, embedded: bool) -> Iterator[Engine | None]:
    """The running engine, or None after saying why the tasks run here. A cluster that the user named must serve."""
    with ExitStack() as stack:
        started = None
        if not embedded:
            started = stack.enter_context(engine)
        elif worker_count() == 1:
            say(f"With one worker, the tasks run in this process, without {name}.")
        else:
            try:
                started = stack.enter_context(engine)
            except Exception as error:
                cause = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
                say(f"{name} cannot start here ({cause}), so the tasks run in this process, one at a time.")
        yield started


def as_finished(
    function: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item], *, wants_gpu: bool
) -> Iterator[list[Result]]:
    """As `ray_engine.as_finished`. `wants_gpu` is whether any of the items does."""
    with gpus.in_this_process(wanted=wants_gpu), _on_one_thread():
        group, given_at = list[Result](), time.monotonic()
        for number, item in enumerate(items, 1):
            group.append(function(shared, item))
            if number == len(items) or time.monotonic() - given_at > GATHER_S:
                yield group
                group, given_at = [], time.monotonic()


@contextmanager
def _on_one_thread() -> Iterator[None]:
    """So that the results are those that a worker gives."""
    import torch
    from threadpoolctl import threadpool_limits

    import_module("scipy.linalg")  # Only libraries that are loaded can be limited.
    threads = torch.get_num_threads()
    with threadpool_limits(1):
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)

"""The parts of one fit that can run side by side. They run in turn, unless whoever starts the fit lends it cores."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, TypeVar

from kinelake.models import checkpoints

Item = TypeVar("Item")
Result = TypeVar("Result")
Executor = Callable[[Callable[[Any], Any], Sequence[Any], int], Iterator[Any]]
"""As `map`, with the number of workers that are to share each item."""


class Rank(NamedTuple):
    """Which of the workers that train one network this is. If there are several, they form PyTorch's process group."""

    number: int = 0
    of: int = 1


EXECUTOR: ContextVar[Executor | None] = ContextVar("executor", default=None)
RANK: ContextVar[Rank] = ContextVar("rank", default=Rank())  # noqa: B039
MAY_USE_GPU: ContextVar[bool] = ContextVar("may_use_gpu", default=True)
"""A process that has once seen a card cannot hide it again."""


def each(
    work: Callable[[Item], Result], items: Sequence[Item], *, workers: int = 1, brief: bool = False
) -> Iterator[Result]:
    """The result for each item, in order. The work, the items and the results may be pickled.

    Items that are `brief` would take longer to send away than to do.
    """
    parts = [(item, checkpoints.next_place()) for item in items]
    executor, run = EXECUTOR.get(), partial(_run, work)
    return map(run, parts) if executor is None or (brief and workers == 1) else executor(run, parts, workers)


def _run(work: Callable[[Item], Result], part: tuple[Item, checkpoints.Place | None]) -> Result:
    item, place = part
    with checkpoints.below(place):
        return work(item)


@contextmanager
def using(variable: ContextVar[Item], value: Item) -> Iterator[None]:
    """Set one of the above for the work inside."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)

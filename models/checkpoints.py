"""Where a long fit keeps its progress. Whoever starts the fit names a folder; without one, nothing is kept."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count
from typing import NamedTuple

from kinelake.lake.base.locations import Location


class Place(NamedTuple):
    """One network's file, or the folder of a part of the fit."""

    location: Location
    every_s: float = 60
    """A network that trains for less than this writes nothing."""


_PLACES: ContextVar[Iterator[Place] | None] = ContextVar("places", default=None)


@contextmanager
def kept(folder: Location) -> Iterator[None]:
    """The fit inside goes on from what it finds in the folder, which is deleted once the fit has ended well.

    So the folder's name must stand for all that decides the fit.
    """
    with below(Place(folder)):
        yield
    folder.delete()


@contextmanager
def below(folder: Place | None) -> Iterator[None]:
    """Inside, `next_place` numbers the places in this folder."""
    places = folder and (folder._replace(location=folder.location / str(number)) for number in count())
    token = _PLACES.set(places)
    try:
        yield
    finally:
        _PLACES.reset(token)


def next_place() -> Place | None:
    """A fit that is started again asks in the same order, and so finds what it left."""
    places = _PLACES.get()
    return None if places is None else next(places)

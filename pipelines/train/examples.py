"""A fold's training examples, read from the lake on demand. A worker keeps them for its next folds, if they all fit."""

from collections.abc import Container, MutableMapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import overload

from cachetools import LRUCache

from kinelake.lake.base.arrays import Array
from kinelake.lake.recording import Recording
from kinelake.lake.store.stored_recordings import StoredRecording, prefetch
from kinelake.models.contract import RATE_HZ, Events, Labelled
from kinelake.models.inputs.examples import Slot, label
from kinelake.models.outlines import Outline

_KEPT_BYTES = 512 << 20
_SIGNAL_BYTES = 3 * 4 * RATE_HZ
"""Of a second of three axes."""
_EXAMPLES: MutableMapping[tuple[str, Slot, Events], Labelled] = LRUCache(
    _KEPT_BYTES, getsizeof=lambda item: sum(values.nbytes for values in _arrays(item))
)


@lru_cache(maxsize=1)
def loaded(stored: StoredRecording) -> Recording:
    """The recording with its samples. Its examples are asked for one after another, so one is kept."""
    return stored.load()


def labelled(stored: StoredRecording, slot: Slot, events: Events, *, keep: bool = True) -> Labelled:
    """The example with its reference. Its arrays are shared, and so read-only."""
    key = stored.key, slot, events
    if (item := _EXAMPLES.get(key)) is None:
        item = label(loaded(stored), slot, events)
        for values in _arrays(item):
            # A model that scaled these in place would spoil every later fold.
            values.flags.writeable = False
        if keep:
            with suppress(ValueError):  # It is larger than the whole cache.
                _EXAMPLES[key] = item
    return item


def _arrays(item: Labelled) -> list[Array]:
    return [item.force_bw, item.example.t_s, *item.example.inputs.values()]


def _outline(stored: StoredRecording, slot: Slot) -> Outline:
    trial, samples = stored.trial, round(stored.duration_s * RATE_HZ)
    return Outline(stored.key, trial.subject, trial.site, trial.movement, *slot, samples)


class LazyExamples(Sequence[Labelled]):
    """Examples that are made when they are asked for."""

    def __init__(self, places: Sequence[tuple[StoredRecording, Slot]], events: Events) -> None:
        self.places = places
        self._events = events

    @cached_property
    def outlines(self) -> list[Outline]:
        """They let a method choose among the examples without reading them."""
        return [_outline(*place) for place in self.places]

    @cached_property
    def _are_kept(self) -> bool:
        """Of more than the cache holds, each would be pushed out before it was asked for again."""
        # Beside its inputs, each has its force and its times.
        signals_s = sum(stored.duration_s * (len(slot.inputs) + 2) for stored, slot in self.places)
        return signals_s * _SIGNAL_BYTES < _KEPT_BYTES

    def prefetch(self, indices: Sequence[int]) -> None:
        """Look up in one query the recordings of these examples, which are about to be read out of order."""
        places = (self.places[index] for index in indices)
        prefetch([stored for stored, slot in places if (stored.key, slot, self._events) not in _EXAMPLES])

    def without(self, subjects: Container[str]) -> "LazyExamples":
        return LazyExamples([place for place in self.places if place[0].trial.subject not in subjects], self._events)

    def __len__(self) -> int:
        return len(self.places)

    @overload
    def __getitem__(self, index: int) -> Labelled: ...

    @overload
    def __getitem__(self, index: slice) -> "LazyExamples": ...

    def __getitem__(self, index: int | slice) -> "Labelled | LazyExamples":
        if isinstance(index, slice):
            block = LazyExamples(self.places[index], self._events)
            block._are_kept = self._are_kept  # The next blocks would push it out.
            return block
        return labelled(*self.places[index], self._events, keep=self._are_kept)

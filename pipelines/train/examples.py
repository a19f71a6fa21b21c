"""A fold's training examples, read from the lake on demand. A worker keeps what fits, for its next folds too."""

from collections import OrderedDict
from collections.abc import Sequence
from typing import overload

from kinelake.lake.base.arrays import Array
from kinelake.lake.recording import Recording
from kinelake.lake.store.stored_recordings import StoredRecording
from kinelake.models.contract import Events, Labelled
from kinelake.models.inputs.examples import Slot, label

_CACHE_BYTES = 512 << 20


class _Cache:
    def __init__(self) -> None:
        self._examples: OrderedDict[tuple[str, Slot, Events], Labelled] = OrderedDict()
        self._bytes = 0
        self._last: tuple[str, Recording] | None = None

    def recording(self, stored: StoredRecording) -> Recording:
        if self._last is None or self._last[0] != stored.revision:
            self._last = stored.revision, stored.load()
        return self._last[1]

    def labelled(self, stored: StoredRecording, slot: Slot, events: Events) -> Labelled:
        key = stored.revision, slot, events
        if key in self._examples:
            self._examples.move_to_end(key)
            return self._examples[key]
        self._examples[key] = item = label(self.recording(stored), slot, events)
        for values in _arrays(item):
            # A model that scaled these in place would spoil every later fold.
            values.flags.writeable = False
        self._bytes += _size(item)
        while self._bytes > _CACHE_BYTES:
            self._bytes -= _size(self._examples.popitem(last=False)[1])
        return item


def _arrays(item: Labelled) -> list[Array]:
    return [item.force_bw, item.example.t_s, *item.example.inputs.values()]


def _size(item: Labelled) -> int:
    return sum(values.nbytes for values in _arrays(item))


CACHE = _Cache()


class LazyExamples(Sequence[Labelled]):
    def __init__(self, places: Sequence[tuple[StoredRecording, Slot]], events: Events) -> None:
        self.places = places
        self._events = events

    def __len__(self) -> int:
        return len(self.places)

    @overload
    def __getitem__(self, index: int) -> Labelled: ...

    @overload
    def __getitem__(self, index: slice) -> "LazyExamples": ...

    def __getitem__(self, index: int | slice) -> "Labelled | LazyExamples":
        if isinstance(index, slice):
            return LazyExamples(self.places[index], self._events)
        return CACHE.labelled(*self.places[index], self._events)

"""The cohort as training meets it: whole if it fits in memory, and else one block after another."""

import math
from collections.abc import Collection, Sequence
from functools import cache
from typing import Any

from kinelake.lake.recording import Side
from kinelake.models.contract import Labelled
from kinelake.models.methods.kinenet.pool import Pool, Stretch, foot_numbers, stretches
from kinelake.models.methods.kinenet.signals import usable_keys
from kinelake.models.outlines import Outline, dealt, outlines, read
from kinelake.models.pool import Reservoir, nothing_to_learn

_SIGNAL_MB = 3 * 4 / 1e6
"""Of one sample."""


class Buffer:
    """It holds one block at a time. A block follows from its number, so any worker can take up any step.

    Every block has some of each kind of recording, so the first can stand for the cohort: it decides which signals
    the network takes, and its people calibrate the intervals.
    """

    def __init__(self, train: Sequence[Labelled], limit_mb: float, seed: int = 0, *, total: bool = True) -> None:
        """Reads the first block. Without `total`, the examples whose target is the total force are passed over."""
        self._train, self._limit_mb, self._seed = train, limit_mb, seed
        known = outlines(train)
        wanted = [index for index, each in enumerate(known) if total or each.target != "total"]
        self.samples = sum(known[index].samples for index in wanted)
        self._feet = foot_numbers(known[index] for index in wanted)
        count = max(math.ceil(sum(_size_mb(known[index]) for index in wanted) / limit_mb), 1)
        while True:
            self.blocks = dealt(known, wanted, count, seed) if count > 1 else [wanted]
            first = self._read(0)
            if count == 1 or first.size_mb > limit_mb / 2:
                break
            # Much of what was worn has no reference, so fewer blocks will do.
            count = max(math.ceil(count * first.size_mb / limit_mb), 1)
        if not first.pieces:
            raise nothing_to_learn("stretches")
        self.is_whole = count == 1 and not first.is_full
        pool = Pool(first.pieces, feet=self._feet)
        self.roles, self.feet = pool.roles, max(self._feet.values()) + 1
        self._held: dict[int, Pool | None] = {0: pool}

    def block(self, number: int) -> Pool | None:
        """None if it has no reference. Numbers beyond the last block go round again."""
        if number not in self._held:
            self._held.clear()
            found = self._read(number, self.roles).pieces
            self._held[number] = Pool(found, self.roles, self._feet) if found else None
        return self._held[number]

    @property
    def first(self) -> Pool:
        pool = self.block(0)
        assert pool is not None
        return pool

    def _read(self, number: int, roles: Collection[str] | None = None) -> Reservoir[Stretch]:
        # Even a block can be too large, if its recordings are very long.
        reservoir = Reservoir[Stretch](self._limit_mb, self._seed + number)
        for index, labelled in read(self._train, self.blocks[number % len(self.blocks)]):
            reservoir.offer(index, stretches(labelled, roles))
        return reservoir

    def __getstate__(self) -> dict[str, Any]:
        """Another worker reads its blocks itself."""
        return vars(self) | {"_held": {}}


def _size_mb(outline: Outline) -> float:
    return outline.samples * (_signals(outline.inputs, outline.side) + 1) * _SIGNAL_MB


@cache
def _signals(inputs: tuple[str, ...], side: Side) -> int:
    return len(usable_keys(inputs, side))

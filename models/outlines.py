"""What is known of training examples before they are read, and the blocks that a large cohort is read in."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kinelake.lake.recording import Origin, Side
from kinelake.models.contract import Labelled, Target

FEW_EXAMPLES = 2000
"""So many are read in well under a minute, which is not worth sparing or sharing out."""
_FEWEST_OF_A_KIND = 4
_LOOKED_UP_AT_ONCE = 1000


class Outline(NamedTuple):
    """An example without its samples."""

    recording: str
    subject: str
    site: str
    movement: str
    side: Side
    target: Target
    origin: Origin
    inputs: tuple[str, ...]
    samples: int
    """Roughly."""


def outlines(train: Sequence[Labelled]) -> Sequence[Outline]:
    """One for each example. A sequence that reads on demand has them ready, as its attribute `outlines`."""
    if (ready := getattr(train, "outlines", None)) is not None:
        return list(ready)
    return [_outline(str(index), each) for index, each in enumerate(train)]


def _outline(recording: str, labelled: Labelled) -> Outline:
    example = labelled.example
    whose = recording, labelled.subject, labelled.site, labelled.movement
    return Outline(*whose, example.side, example.target, example.origin, tuple(example.inputs), len(example.t_s))


def read(train: Sequence[Labelled], indices: Sequence[int]) -> Iterator[tuple[int, Labelled]]:
    """Scattered examples, with their indices. A sequence that has `prefetch` is told which are coming."""
    for start in range(0, len(indices), _LOOKED_UP_AT_ONCE):
        some = indices[start : start + _LOOKED_UP_AT_ONCE]
        if prefetch := getattr(train, "prefetch", None):
            prefetch(some)
        yield from ((index, train[index]) for index in some)


def shuffled_recordings(known: Sequence[Outline], among: Iterable[int], seed: int) -> list[list[int]]:
    """The indices of each recording's examples, which one read of its files serves."""
    groups = defaultdict(list)
    for index in among:
        groups[known[index].recording].append(index)
    recordings = list(groups.values())
    return [recordings[place] for place in np.random.default_rng(seed).permutation(len(recordings))]


def dealt(known: Sequence[Outline], among: Iterable[int], count: int, seed: int) -> list[list[int]]:
    """Those examples in `count` random blocks, each a stratified sample that holds every kind of recording.

    A recording's kind is the rarest thing about it: its site, movement, side, or a sensor against a reference. Kinds
    with too few recordings to go round are repeated, so that no block lacks what only they can teach.
    """
    recordings = shuffled_recordings(known, among, seed)
    # Thousands of recordings come in a few forms, so each form is looked at once.
    forms = [frozenset(_Form.of(known[index]) for index in recording) for recording in recordings]
    traits = {form: {trait for example in form for trait in example.traits()} for form in set(forms)}
    frequency: Counter[tuple[str, ...]] = Counter()
    for form, alike in Counter(forms).items():
        frequency.update(dict.fromkeys(traits[form], alike))
    rarest = {form: min(some, key=lambda trait: (frequency[trait], trait)) for form, some in traits.items()}
    kinds = defaultdict(list)
    for recording, form in zip(recordings, forms, strict=True):
        kinds[rarest[form]].append(recording)
    blocks: list[list[int]] = [[] for _ in range(count)]
    for kind in kinds.values():
        hands = min(count, max(len(kind) // _FEWEST_OF_A_KIND, 1))
        for number, block in enumerate(blocks):
            block += (index for recording in kind[number % hands :: hands] for index in recording)
    return [sorted(block) for block in blocks]


class _Form(NamedTuple):
    site: str
    movement: str
    side: Side
    target: Target
    origin: Origin
    inputs: tuple[str, ...]

    @staticmethod
    def of(each: Outline) -> "_Form":
        return _Form(each.site, each.movement, each.side, each.target, each.origin, each.inputs)

    def traits(self) -> Iterator[tuple[str, ...]]:
        yield from (("site", self.site), ("movement", self.movement), ("side", self.side))
        yield from ((self.origin, self.target, key) for key in self.inputs)


def blocks_of_people(train: Sequence[Labelled]) -> list[Sequence[Labelled]]:
    """Slices of `FEW_EXAMPLES` or a little more, cut between two people. They depend on the cohort alone."""
    if len(train) <= FEW_EXAMPLES:
        return [train]
    starts = [0]
    for index, (before, outline) in enumerate(pairwise(outlines(train)), 1):
        if index - starts[-1] >= FEW_EXAMPLES and outline.subject != before.subject:
            starts.append(index)
    return [train[start:end] for start, end in pairwise([*starts, len(train)])]

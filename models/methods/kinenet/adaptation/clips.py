"""The data of an adaptation: a bounded sample of short clips, dealt into parts of which each network holds one back."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kinelake.lake.base.arrays import Array, Indices, Mask
from kinelake.models.contract import RATE_HZ, Example, Fitted, Labelled, Target
from kinelake.models.inputs.grid import in_spans
from kinelake.models.methods.kinenet.signals import Task
from kinelake.models.outlines import Outline, outlines, read
from kinelake.models.sensors import SensorSet

_LONGEST = int(20 * RATE_HZ)
_LONGEST_STANCE_S = 1.5
"""The total's span of a whole walk, or of standing, counts as several."""
_GAP = 80
"""Unknown samples after each clip, so that no lag or window joins two."""


class SensorsAndTarget(NamedTuple):
    sensors: SensorSet
    target: Target

    def __str__(self) -> str:
        return f"{self.sensors} → {self.target}"

    def is_fed_by(self, outline: Outline) -> bool:
        same_source = (outline.origin, outline.target) == (self.sensors.origin, self.target)
        return same_source and set(self.sensors.inputs(outline.side)) <= set(outline.inputs)


@dataclass(frozen=True, eq=False)
class Clips:
    """Those of one sensor set and target. Its arrays hold them end to end, with a gap after each."""

    use: SensorsAndTarget
    clips: Sequence[Labelled]
    people: Mapping[str, int]
    """Numbered alike for all of a fit's sensor sets, so that nobody is held back from one and learnt from another."""
    parts: int
    is_a_sample: bool
    _forces_bw: dict[Fitted, Array] = field(default_factory=dict)

    @property
    def by_people(self) -> bool:
        return len(self.people) > 1

    @cached_property
    def tasks(self) -> set[Task]:
        examples = (clip.example for clip in self.clips)
        return {Task.of(each.inputs, each.side, each.origin, each.target) for each in examples}

    @cached_property
    def stances(self) -> int:
        return sum(len(_middles_s(clip)) for clip in self.clips)

    @cached_property
    def force_bw(self) -> Array:
        return _joined([clip.force_bw for clip in self.clips], np.nan)

    @cached_property
    def in_stance(self) -> Mask:
        inside = _joined([in_spans(clip.example.t_s, clip.stances) for clip in self.clips], False)
        return np.asarray(inside & np.isfinite(self.force_bw[:, 2]))

    @cached_property
    def person(self) -> Indices:
        return _joined([np.full(len(clip.force_bw), self.people[clip.subject]) for clip in self.clips], 0)

    @cached_property
    def part(self) -> Indices:
        """For each sample: by person, or if there is only one, by the nearest stance."""
        if self.by_people:
            return self.person % self.parts
        turns, found = count(), []
        for clip in self.clips:
            middles_s = _middles_s(clip)
            if len(middles_s) < self.parts:
                of_stance = np.array([next(turns) % self.parts for _ in middles_s] or [-1])
            else:  # In runs, so that the two feet of a recording hold back much the same seconds.
                of_stance = np.arange(len(middles_s)) * self.parts // len(middles_s)
            found.append(of_stance[np.searchsorted((middles_s[1:] + middles_s[:-1]) / 2, clip.example.t_s)])
        return _joined(found, -1)

    def forces_bw(self, model: Fitted) -> Array:
        """The model's estimates, made once."""
        if model not in self._forces_bw:
            self._forces_bw[model] = self.mapped(lambda example: model.predict(example).force_bw, (3,))
        return self._forces_bw[model]

    def mapped(self, estimate: Callable[[Example], Array], shape: tuple[int, ...], part: int | None = None) -> Array:
        """What `estimate` gives, of that shape for each sample: of all clips, or of those with some of that part."""
        joined = np.full((len(self.part), *shape), np.nan, np.float32)
        for clip, rows in self._rows():
            if part is None or part in self.part[rows]:
                joined[rows] = estimate(clip.example)
        return joined

    def relabelled(self, force_bw: Array) -> list[Labelled]:
        return [replace(clip, force_bw=force_bw[rows]) for clip, rows in self._rows()]

    def _rows(self) -> Iterator[tuple[Labelled, slice]]:
        start = 0
        for clip in self.clips:
            yield clip, slice(start, start + len(clip.force_bw))
            start += len(clip.force_bw) + _GAP


def sampled(
    train: Sequence[Labelled], uses: Sequence[SensorsAndTarget], most: int, parts: int, rng: np.random.Generator
) -> list[Clips]:
    """Up to `most` random clips for each use that the data can feed. Examples that are not needed are not read."""
    known = outlines(train)
    order = rng.permutation(len(known)).tolist()
    fed = {use: [index for index in order if use.is_fed_by(known[index])] for use in uses}
    chosen = {use: set(indices[:most]) for use, indices in fed.items()}
    cut = {use for use, indices in fed.items() if len(indices) > most}
    drawn: dict[SensorsAndTarget, list[tuple[float, int, Labelled]]] = {use: [] for use in uses}
    numbers = count()
    for index, labelled in read(train, sorted(set().union(*chosen.values()))):
        for use in (use for use in uses if index in chosen[use]):
            for clip in _cut(labelled, use.sensors.inputs(labelled.example.side)):
                heapq.heappush(drawn[use], (rng.random(), next(numbers), clip))
                if len(drawn[use]) > most:
                    heapq.heappop(drawn[use])
                    cut.add(use)
    kept = {use: [clip for *_, clip in sorted(each, key=lambda entry: entry[1])] for use, each in drawn.items() if each}
    people = _numbered(kept)
    return [Clips(use, clips, people, parts, use in cut) for use, clips in kept.items()]


def _numbered(kept: Mapping[SensorsAndTarget, Sequence[Labelled]]) -> dict[str, int]:
    """People who wore the same sensors follow one another, and so fall into different parts."""
    served = defaultdict(list)
    for use, clips in kept.items():
        for person in {clip.subject for clip in clips}:
            served[person].append(str(use))
    return {person: number for number, person in enumerate(sorted(served, key=lambda each: (served[each], each)))}


def _cut(labelled: Labelled, keys: Collection[str]) -> Iterator[Labelled]:
    """The clips that have a reference, with just those inputs. The reference is kept only where one is known."""
    example, samples = labelled.example, len(labelled.force_bw)
    for start, end in pairwise(np.linspace(0, samples, samples // _LONGEST + 2, dtype=int)):
        # Copies, since a view would keep its whole recording alive.
        t_s, inputs = example.t_s[start:end].copy(), {key: example.inputs[key][start:end].copy() for key in keys}
        known = np.isfinite(np.hstack(list(inputs.values()))).any(1, keepdims=True)
        force_bw = np.where(known, labelled.force_bw[start:end], np.nan).astype(np.float32)
        if np.isfinite(force_bw[:, 2]).any():
            stances = tuple(each for each in labelled.stances if each.end_s >= t_s[0] and each.start_s <= t_s[-1])
            narrowed = replace(example, t_s=t_s, inputs=inputs)
            yield replace(labelled, example=narrowed, force_bw=force_bw, stances=stances)


def _middles_s(clip: Labelled) -> Array:
    """Of the stances whose force is known."""
    known_s, middles_s = clip.example.t_s[np.isfinite(clip.force_bw[:, 2])], []
    for start_s, end_s in sorted(clip.stances):
        if len(inside_s := known_s[(known_s >= start_s) & (known_s <= end_s)]):
            pieces = 1 + int(len(inside_s) / RATE_HZ / _LONGEST_STANCE_S)
            middles_s += [piece.mean() for piece in np.array_split(inside_s, pieces)]
    return np.array(middles_s)


def _joined(arrays: Sequence[NDArray[Any]], fill: float) -> NDArray[Any]:
    gap = np.full((_GAP, *arrays[0].shape[1:]), fill, arrays[0].dtype)
    return np.concatenate([part for each in arrays for part in (each, gap)])

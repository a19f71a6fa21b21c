"""The part of the training set that is held in memory, packed so that a batch is a few array look-ups."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
import torch

from kinelake.lake.base.arrays import Array, Indices, Mask
from kinelake.lake.recording import Origin, Side
from kinelake.models.contract import RATE_HZ, Labelled, Target
from kinelake.models.inputs.grid import in_spans
from kinelake.models.methods.kinenet.signals import flags, lacking_axes, standardised, usable_keys
from kinelake.models.mirror import mirror_force, role
from kinelake.models.outlines import Outline

FORCE, STANCE_FORCE = -2, -1
"""The columns that follow the roles: the reference, and the reference in whole stances alone."""

_LONGEST = int(30 * RATE_HZ)
_LOADED_BW = 0.05
_HARD_BW = 1.75
_MOST_FEET = 2048
"""Beyond so many, feet share their numbers, so that the subject embedding does not outgrow the network."""


class Stretch(NamedTuple):
    """Up to half a minute of one foot's recording, in the right foot's view."""

    subject: str
    inputs: Array
    """(n, roles, 3), standardised."""
    force_bw: Array
    in_stance: Mask
    rates_hz: dict[str, float]
    """By role, in the order of `inputs`."""
    side: Side
    origin: Origin
    target: Target
    site: str
    movement: str
    lacking: Mask
    """(roles, 3): the axes that were not measured, which are zero in `inputs`."""


def stretches(labelled: Labelled, roles: Collection[str] | None = None) -> Iterator[Stretch]:
    """With all its signals, or with those that have one of the `roles`."""
    example = labelled.example
    keys = [key for key in usable_keys(example.inputs, example.side) if not roles or role(key, example.side) in roles]
    in_stance = in_spans(example.t_s, labelled.stances)
    edges = np.linspace(0, len(in_stance), len(in_stance) // _LONGEST + 2, dtype=int)
    for start, end in pairwise(edges if keys else ()):
        parts = {key: torch.tensor(example.inputs[key][start:end], dtype=torch.float32) for key in keys}
        signals = torch.stack([standardised(key, example.side, part).T for key, part in parts.items()])
        lacking = lacking_axes(signals)
        inputs = signals.masked_fill(lacking[..., None], 0).permute(2, 0, 1).numpy()
        known = np.asarray(np.isfinite(inputs).all(2))
        present = np.asarray(known.any(0))
        force_bw = mirror_force(labelled.force_bw[start:end], example.side)
        yield Stretch(
            subject=labelled.subject,
            inputs=inputs[:, present],
            force_bw=np.where(np.any(known, axis=1, keepdims=True), force_bw, np.nan),
            in_stance=in_stance[start:end].copy(),
            rates_hz={role(key, example.side): example.rates_hz[key] for key in compress(keys, present)},
            side=example.side,
            origin=example.origin,
            target=example.target,
            site=labelled.site,
            movement=labelled.movement,
            lacking=lacking.numpy()[present],
        )


class Pool:
    """All signals and references end to end in one array, each between two samples of NaN."""

    def __init__(
        self, stretches: list[Stretch], roles: list[str] | None = None, feet: Mapping[str, int] | None = None
    ) -> None:
        """Pools that feed one network must agree on its `roles`, and on the `foot_numbers` of its `feet`."""
        self.stretches = stretches
        self.roles = roles or sorted({name for stretch in stretches for name in stretch.rates_hz})
        self.rates_hz = np.array([[stretch.rates_hz.get(name, 0.0) for name in self.roles] for stretch in stretches])
        self.present = np.array([[name in stretch.rates_hz for name in self.roles] for stretch in stretches])
        self.flags = np.array([flags(stretch.target, stretch.origin, stretch.side) for stretch in stretches])
        self.lacking = np.zeros((*self.present.shape, 3), bool)
        """(stretches, roles, 3)"""
        self.people = {stretch.subject for stretch in stretches}
        feet = feet or foot_numbers(stretches)
        self.feet = np.array([feet[_foot(stretch)] for stretch in stretches])
        """For each stretch, a number for its person, side and reference."""
        self.hard = np.array([(stretch.force_bw[:, 2] > _HARD_BW).any() for stretch in stretches])
        """The stretches that hold running or jumping."""
        self._lengths = np.array([len(stretch.force_bw) for stretch in stretches])
        self._starts = np.zeros((len(stretches), len(self.roles) + 2), int)
        gap = np.full((1, 3), np.nan, np.float32)
        parts, start = [gap], 1
        for index, stretch in enumerate(stretches):
            columns = {self.roles.index(name): stretch.inputs[:, i] for i, name in enumerate(stretch.rates_hz)}
            self.lacking[index, list(columns)] = stretch.lacking
            columns[FORCE] = stretch.force_bw
            columns[STANCE_FORCE] = np.where(stretch.in_stance[:, None], stretch.force_bw, gap)
            for column, values in columns.items():
                self._starts[index, column] = start
                parts += [values, gap]
                start += len(values) + 1
        self._values = np.concatenate([part.T for part in parts], 1, out=np.empty((3, start), np.float32))
        anchors = [_anchors(stretch) for stretch in stretches]
        self.anchor_counts = np.array([len(found) for found in anchors])
        self._anchor_starts = np.cumsum(self.anchor_counts) - self.anchor_counts
        self._anchors = np.concatenate(anchors)

    @property
    def axes(self) -> dict[Target, list[bool]]:
        """By target, the axes that have a reference."""
        found: dict[Target, Mask] = {}
        for stretch in self.stretches:
            found[stretch.target] = np.logical_or(
                np.isfinite(stretch.force_bw).any(0), found.get(stretch.target, False)
            )
        return {target: known.tolist() for target, known in found.items()}

    def anchors(self, stretches: Indices, rng: np.random.Generator) -> Indices:
        """A random sample of each stretch that is worth a window."""
        return np.asarray(self._anchors[self._anchor_starts[stretches] + rng.integers(self.anchor_counts[stretches])])

    def read(self, stretches: Indices, columns: Indices | int, samples: Indices) -> Array:
        """(3, sequences, n) from (sequences, n) sample numbers; NaN outside the stretch."""
        inside = np.minimum(np.maximum(samples, -1), self._lengths[stretches, None])
        return np.asarray(self._values.take(inside + self._starts[stretches, columns][:, None], axis=1))


def foot_numbers(examples: Iterable[Stretch | Outline]) -> dict[str, int]:
    return {foot: number % _MOST_FEET for number, foot in enumerate(sorted(set(map(_foot, examples))))}


def _foot(example: Stretch | Outline) -> str:
    return f"{example.subject} {example.side} {example.target}"


def _anchors(stretch: Stretch) -> Indices:
    """Where the foot is known to bear load: a walkway's plates see only a few steps of a trial."""
    loaded = stretch.force_bw[:, 2] > _LOADED_BW
    return np.flatnonzero(loaded if loaded.any() else np.isfinite(stretch.force_bw).any(1))

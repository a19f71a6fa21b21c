"""Splitting the total force in walking, given both feet's contacts.

In single support one foot bears it all. In double support the trailing foot's force is its value at the other foot's
contact times a transition curve, and the leading foot takes the rest.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kinelake.lake.base.arrays import Array, Indices
from kinelake.lake.recording import Span
from kinelake.models import parallel, saving
from kinelake.models.contract import AXES, Budget, Estimate, Example, Job, Labelled, Needs
from kinelake.models.features import abstention, known
from kinelake.models.outlines import blocks_of_people
from kinelake.models.phases import from_phase, rows_of, to_phase
from kinelake.models.pool import nothing_to_learn
from kinelake.models.sensors import TOTAL_KEY

_NEEDS = Needs(
    axes=AXES,
    targets=("plate",),
    signals=("total", "acc", "gyr"),
    required=("total",),
    events="reference",
    movements=("walk",),
)
_POINTS = 201
_LONGEST_DOUBLE_SUPPORT = 0.3
"""As a share of a stance, in slow walking."""


def smooth_transition(phase: Array) -> Array:
    """Ren et al. 2008: the trailing foot's (n, 3) force as a share of its first value, by phase of double support."""
    t = 2 * phase  # In halves of the double support.
    k1 = np.exp(4 / 9)
    k2 = k1 / 2 * np.exp(-16 / 9)
    falling = np.exp(-(t**3))
    return np.column_stack([k1 * np.exp(-((t - 2 / 3) ** 2)) - k2 * t, falling, falling])


@dataclass(frozen=True, eq=False)
class FittedTransition:
    curve: Array
    """(points, 3)"""

    def predict(self, example: Example) -> Estimate:
        t_s, force = example.t_s, abstention(example)
        total = example.inputs.get(TOTAL_KEY, force).astype(np.float64)
        own, other = example.stances, example.other_stances
        for rows in _single_support(t_s, total, other, own):
            force[rows] = 0
        for rows in _single_support(t_s, total, own, other):
            force[rows] = total[rows]
        for own_trails, spans in ((True, _double_supports(own, other)), (False, _double_supports(other, own))):
            for span in spans:
                both = rows_of(t_s, span)
                trailing = _at_contact(t_s, total, span) * from_phase(self.curve, span, t_s[both])
                force[both] = trailing if own_trails else total[both] - trailing
        force[~np.isfinite(total)] = np.nan
        return Estimate(force)

    def save(self, folder: Path) -> None:
        saving.save(folder, self)


class SmoothTransition:
    needs = _NEEDS
    version = 1
    cost = 0.1

    def settings(self, budget: Budget) -> Mapping[str, Any]:
        return {}

    def fit(self, train: Sequence[Labelled], job: Job) -> FittedTransition:
        return FittedTransition(smooth_transition(np.linspace(0, 1, _POINTS)))

    def load(self, folder: Path) -> FittedTransition:
        return saving.load(folder, FittedTransition)


class MeanTransition:
    needs = _NEEDS
    version = 1
    cost = 0.3

    def settings(self, budget: Budget) -> Mapping[str, Any]:
        return {}

    def fit(self, train: Sequence[Labelled], job: Job) -> FittedTransition:
        # Least squares: a plain mean of ratios would be ruled by the steps whose first value is near zero.
        blocks = parallel.each(_products_and_squares, blocks_of_people(train))
        products, squares = (np.sum(parts, axis=0) for parts in zip(*blocks, strict=True))
        if not squares.any():
            raise nothing_to_learn("double supports")
        return FittedTransition(products / np.where(squares > 0, squares, np.nan))

    def load(self, folder: Path) -> FittedTransition:
        return saving.load(folder, FittedTransition)


def _products_and_squares(train: Sequence[Labelled]) -> tuple[Array, Array]:
    products, squares = np.zeros((_POINTS, len(AXES))), np.zeros(len(AXES))
    for labelled in train:
        example = labelled.example
        total = example.inputs.get(TOTAL_KEY, abstention(example))
        for span in _double_supports(example.stances, example.other_stances):
            first = _at_contact(example.t_s, total, span)
            product = first * to_phase(example.t_s, labelled.force_bw, span, _POINTS)
            measured = np.isfinite(product).all(axis=0)
            products[:, measured] += product[:, measured]
            squares[measured] += first[measured] ** 2
    return products, squares


def _double_supports(trailing: Sequence[Span], leading: Sequence[Span]) -> Iterator[Span]:
    starts, ends = np.reshape(leading, (-1, 2)).T
    for stance in trailing:
        for start_s in starts[(stance.start_s < starts) & (starts < stance.end_s) & (stance.end_s < ends)]:
            yield Span(float(start_s), stance.end_s)


def _at_contact(t_s: Array, total: Array, span: Span) -> Array:
    """The total at the last sample before a double support, when the trailing foot still bears it all."""
    before = rows_of(t_s, span).start - 1
    return total[before] if before >= 0 else np.full(len(AXES), np.nan)


def _single_support(t_s: Array, total: Array, stances: Sequence[Span], others: Sequence[Span]) -> Iterator[Indices]:
    """The rows at which `stances` are certainly the only contact.

    Every walking stance starts and ends in double support. Where the other foot's contact is not given (the recording
    cut it), that end of the stance is left out, unless a gap in the total shows the other foot to be off the plates.
    """
    starts, ends = np.reshape(others, (-1, 2)).T
    for stance in stances:
        rows = rows_of(t_s, stance)
        t, gap = t_s[rows], ~known(total[rows])
        alone = np.ones(len(t), bool)
        for overlapping in np.flatnonzero((starts < stance.end_s) & (ends > stance.start_s)).tolist():
            alone[rows_of(t, others[overlapping])] = False
        for edge_s in stance:
            near = np.abs(t - edge_s) < _LONGEST_DOUBLE_SUPPORT * (stance.end_s - stance.start_s)
            if not ((starts <= edge_s) & (edge_s <= ends)).any() and not gap[near].any():
                alone[near] = False
        yield rows.start + np.flatnonzero(alone)

"""The floor for every model: what other people's force looked like, whatever the sensors say."""

from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.recording import Span
from kinelake.models import parallel, saving
from kinelake.models.contract import AXES, Budget, Estimate, Example, Job, Labelled, Needs, Target
from kinelake.models.features import abstention, estimate, reference
from kinelake.models.outlines import blocks_of_people
from kinelake.models.phases import REFERENCE_MAY_LACK, from_phase, rows_of, to_phase
from kinelake.models.pool import nothing_to_learn

EVERY_SIGNAL = ("acc", "gyr", "force", "cop", "cops", "cells", "total")
EVERY_TARGET: tuple[Target, ...] = ("insole", "plate", "total")

_POINTS = 101
# An example does not name its movement, but a contact's length tells running from walking from standing.
_CONTACT_CLASSES_S = (0.4, 1.5)


@dataclass(frozen=True, eq=False)
class FittedMeanCurve:
    constant_bw: Array
    """(3,), for an example without stances."""
    curves_bw: Array | None
    """(contact classes, points, 3)"""

    def predict(self, example: Example) -> Estimate:
        force = abstention(example)
        if not example.stances or self.curves_bw is None:
            force[:] = self.constant_bw
            return estimate(force, example)
        force[:, np.isfinite(self.constant_bw)] = 0
        for stance in example.stances:
            rows = rows_of(example.t_s, stance)
            force[rows] = from_phase(self.curves_bw[_contact_class(stance)], stance, example.t_s[rows])
        return estimate(force, example)

    def save(self, folder: Path) -> None:
        saving.save(folder, self)


class MeanCurve:
    needs = Needs(axes=AXES, targets=EVERY_TARGET, signals=EVERY_SIGNAL, events="optional")
    version = 1
    cost = 0.3

    def settings(self, budget: Budget) -> Mapping[str, Any]:
        return {}

    def fit(self, train: Sequence[Labelled], job: Job) -> FittedMeanCurve:
        blocks = parallel.each(_tallies, blocks_of_people(train))
        samples, curves = (np.sum(parts, axis=0) for parts in zip(*blocks, strict=True))
        if not samples[1].any():
            raise nothing_to_learn("samples")
        return FittedMeanCurve(_means(samples)[0], _means(curves) if curves[1].any() else None)

    def load(self, folder: Path) -> FittedMeanCurve:
        return saving.load(folder, FittedMeanCurve)


def _tallies(train: Sequence[Labelled]) -> tuple[Array, Array]:
    """Of samples and of stance curves. The first axis of each holds the sum and the count of the known values."""
    samples = np.zeros((2, 2, len(AXES)))
    curves = np.zeros((2, len(_CONTACT_CLASSES_S) + 1, _POINTS, len(AXES)))
    for labelled in train:
        example, force = labelled.example, reference(labelled)
        samples[:, int(bool(example.stances))] += _tally(force).sum(axis=1)
        for stance in example.stances:
            curve = to_phase(example.t_s, force, stance, _POINTS, may_lack=REFERENCE_MAY_LACK)
            curves[:, _contact_class(stance)] += _tally(curve)
    return samples, curves


def _contact_class(stance: Span) -> int:
    return bisect(_CONTACT_CLASSES_S, stance.end_s - stance.start_s)


def _tally(values: Array) -> Array:
    there = np.isfinite(values)
    return np.array([np.where(there, values, 0), there], np.float64)


def _means(tallies: Array) -> Array:
    """The mean of each class; a class that was never seen gets that of all."""
    total, count = np.where(tallies[1] > 0, tallies, tallies.sum(axis=1, keepdims=True))
    return np.asarray(total / np.where(count > 0, count, np.nan))

"""Ridge regression from running sums, so that its memory does not grow with the data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinelake.lake.base.arrays import Array

PENALTIES = np.logspace(-6, 3, 19)
"""Per row, on standardised columns."""
DEFAULT_PENALTY = 0.1

_GROUPS = 5


class _Sums(NamedTuple):
    xx: Array
    """(1 + columns, 1 + columns): the first column is all ones, so this holds the count and the sums too."""
    xy: Array


class NormalEquations:
    """Rows of inputs with (axes, outputs) targets. An axis is fitted on the rows at which it is known."""

    def __init__(self) -> None:
        self._groups: dict[str, int] = {}
        self._sums: dict[tuple[int, int], _Sums] = {}
        """By group of subjects, and by the bits of the axes that are known."""

    def add(self, subject: str, inputs: Array, targets: Array) -> None:
        patterns = np.isfinite(targets).all(axis=2) @ (1 << np.arange(targets.shape[1]))
        for pattern in np.unique(patterns[patterns > 0]).tolist():
            rows = patterns == pattern
            x = np.ones((rows.sum(), 1 + inputs.shape[1]))
            x[:, 1:] = inputs if rows.all() else inputs[rows]
            sums = _Sums(x.T @ x, np.tensordot(x.T, np.nan_to_num(targets[rows]), 1))
            self._include((self._groups.setdefault(subject, len(self._groups) % _GROUPS), pattern), sums)

    def merge(self, other: "NormalEquations") -> None:
        """Take in the rows of other people. Their groups go on where these ended, as if they had been added here."""
        turn = len(self._groups)
        self._groups |= {subject: (group + turn) % _GROUPS for subject, group in other._groups.items()}
        for (group, pattern), sums in other._sums.items():
            self._include(((group + turn) % _GROUPS, pattern), sums)

    def _include(self, key: tuple[int, int], sums: _Sums) -> None:
        self._sums[key] = _total([self._sums[key], sums]) if key in self._sums else sums

    def solve(self, notes: set[str]) -> Array | None:
        """(1 + columns, axes, outputs) weights, the intercept first: NaN for an axis without rows, None if all are."""
        if not self._sums:
            return None
        weights: Array = np.full(next(iter(self._sums.values())).xy.shape, np.nan)
        # Axes that are known on the same rows share their decompositions.
        shared: dict[tuple[tuple[int, int], ...], list[int]] = {}
        for axis in range(weights.shape[1]):
            if keys := tuple(key for key in self._sums if key[1] >> axis & 1):
                shared.setdefault(keys, []).append(axis)
        for keys, axes in shared.items():
            groups = [_total([self._sums[k] for k in keys if k[0] == group]) for group in sorted({k[0] for k in keys})]
            penalties = _cross_validated(groups) if len(groups) > 1 else np.full(weights.shape[1], DEFAULT_PENALTY)
            if len(groups) == 1:
                notes.add(f"With one training subject the penalty could not be chosen, and is {DEFAULT_PENALTY}.")
            for axis, solution in zip(axes, _solutions(_total(groups), penalties[axes]), strict=True):
                weights[:, axis] = solution[:, axis]
        return weights


def _total(parts: Sequence[_Sums]) -> _Sums:
    return _Sums(np.sum([part.xx for part in parts], axis=0), np.sum([part.xy for part in parts], axis=0))


def _cross_validated(groups: Sequence[_Sums]) -> Array:
    """For each axis, the penalty with the least squared error when each group of subjects is left out in turn."""
    errors = np.zeros((len(PENALTIES), groups[0].xy.shape[1]))
    for held in groups:
        for i, w in enumerate(_solutions(_total([group for group in groups if group is not held]), PENALTIES)):
            # The sum of the squared targets is left out, since it is the same for every penalty.
            errors[i] += (w * (np.tensordot(held.xx, w, 1) - 2 * held.xy)).sum(axis=(0, 2))
    return np.asarray(PENALTIES[errors.argmin(axis=0)])


def _solutions(sums: _Sums, penalties: Array) -> list[Array]:
    count = sums.xx[0, 0]
    mean_x, mean_y = sums.xx[0, 1:] / count, sums.xy[0].ravel() / count
    covariance = sums.xx[1:, 1:] / count - np.outer(mean_x, mean_x)
    cross = sums.xy[1:].reshape(len(mean_x), -1) / count - np.outer(mean_x, mean_y)
    deviation = np.sqrt(np.maximum(covariance.diagonal(), 0))
    gain = 1 / np.where(deviation > 1e-6 * np.abs(mean_x), deviation, np.inf)
    variances, directions = np.linalg.eigh(covariance * np.outer(gain, gain))
    basis = directions * gain[:, None]
    projected = basis.T @ cross
    slopes = [basis @ (projected / (variances + penalty)[:, None]) for penalty in penalties]
    return [np.vstack([mean_y - mean_x @ slope, slope]).reshape(sums.xy.shape) for slope in slopes]

"""What held-back data say of an adaptation: its errors beside its parent's, and how wide its intervals must be."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kinelake.lake.base.arrays import Array, Mask
from kinelake.models.contract import HeldBackError
from kinelake.models.methods.kinenet.adaptation.alignment import Alignment
from kinelake.models.methods.kinenet.adaptation.clips import Clips

_STRENGTHS = (1.0, 0.75, 0.5, 0.25)
_LEAST_FALL = 0.01
"""Of the error, as a share of the parent's."""
_LEAST_EXPLAINED = 0.25
"""Of the force's variance. Forces that do not belong to the signals teach their mean, which beats any parent there."""
_COVERAGE = 0.885
"""Of single networks' errors. Their mean errs less, so this holds about 90 % of its own."""


class HeldBack(NamedTuple):
    """What one network found, and its (n, 3) estimates on the part that it did not learn from; NaN elsewhere."""

    alignment: Alignment
    force_bw: Array
    expected_error_bw: Array


@dataclass(frozen=True, eq=False)
class Check:
    """Of one sensor set and target."""

    clips: Clips
    parents_bw: Array
    members: Sequence[HeldBack]

    @cached_property
    def alignment(self) -> Alignment:
        return Alignment(*np.mean([each.alignment for each in self.members], 0).tolist())

    @cached_property
    def strengths(self) -> list[float]:
        """By axis, the longest way from the parent's estimates to the networks' at which the error still falls.

        It is not the way with the least error, since the networks together do better than each one here.
        """
        limits_bw = (1 - _LEAST_FALL) * self._rmse_bw(self._before_bw)
        helps = [self._rmse_bw(self._blended_bw([each] * 3)) < limits_bw for each in _STRENGTHS]
        return list((np.array(_STRENGTHS)[:, None] * helps).max(0).tolist())

    @cached_property
    def objection(self) -> str | None:
        """Why the parent should stay, if it should."""
        if not self._scored[:, 2].any():
            return "it has no estimate for any stance. An accelerometer needs the axes that the parent learnt from"
        known = np.isfinite(self._tuned_bw[:, 2])
        if np.mean(self._tuned_bw[known, 2] ** 2) > (1 - _LEAST_EXPLAINED) * self.clips.force_bw[known, 2].var():
            return "the forces hardly follow the signals. Check that they are of the same trial, foot and clock"
        return None if self.strengths[2] else "adapting did no better on the data that were held back"

    @cached_property
    def error(self) -> HeldBackError | None:
        if not self._scored[:, 2].any():
            return None
        before_bw, after_bw = (float(self._rmse_bw(each)[2]) for each in (self._before_bw, self._after_bw))
        return HeldBackError(
            sensors=str(self.clips.use.sensors),
            target=self.clips.use.target,
            held_back="people" if self.clips.by_people else "stances",
            people=len(np.unique(self.clips.person[self._scored[:, 2]])),
            before_bw=before_bw,
            after_bw=before_bw if self.objection else after_bw,
            **({} if self.objection else self.alignment._asdict()),
        )

    @cached_property
    def factors(self) -> list[float | None]:
        """By axis, the interval's half-width in expected errors. Each person counts alike."""
        ratios = np.abs(self._after_bw) / np.fmax.reduce([each.expected_error_bw for each in self.members])
        found: list[float | None] = [None] * 3
        for axis in np.flatnonzero(self._scored.any(0)):
            person, own = self.clips.person[self._scored[:, axis]], ratios[self._scored[:, axis], axis]
            weights = 1 / np.bincount(person)[person]
            found[axis] = float(np.quantile(own, _COVERAGE, weights=weights, method="inverted_cdf"))
        return found

    @cached_property
    def _before_bw(self) -> Array:
        """Each sample's error."""
        return self.parents_bw - self.clips.force_bw

    @cached_property
    def _tuned_bw(self) -> Array:
        return np.asarray(np.fmax.reduce([each.force_bw for each in self.members]) - self.clips.force_bw)

    @cached_property
    def _after_bw(self) -> Array:
        return self._blended_bw(self.strengths)

    def _blended_bw(self, strengths: Sequence[float]) -> Array:
        return np.asarray(self._before_bw + np.array(strengths) * (self._tuned_bw - self._before_bw))

    @cached_property
    def _scored(self) -> Mask:
        return np.asarray(self.clips.in_stance[:, None] & np.isfinite(self._before_bw + self._tuned_bw))

    def _rmse_bw(self, errors_bw: Array) -> Array:
        """By axis, in stance: pooled within a person, then averaged. NaN for an axis that has no reference."""
        found = np.full(3, np.nan)
        for axis in np.flatnonzero(self._scored.any(0)):
            scored = self._scored[:, axis]
            person = np.unique(self.clips.person[scored], return_inverse=True)[1]
            found[axis] = np.sqrt(np.bincount(person, errors_bw[scored, axis] ** 2) / np.bincount(person)).mean()
        return found

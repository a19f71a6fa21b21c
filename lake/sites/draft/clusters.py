"""Choosing each segment's markers, and each foot's heel and toe, from the postures of several trials."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from kinelake.lake.base.arrays import Array, Indices, Mask
from kinelake.lake.recording import Side
from kinelake.lake.sites.draft.marker_names import named_cluster, named_landmark
from kinelake.lake.sites.draft.posture import MIDLINE_M, Posture


class _Heights(NamedTuple):
    """As shares of the pelvis's height, of which the ankle has about 0.08, the knee 0.48 and the hip 0.92."""

    each: tuple[float, float]
    """Wide enough for the markers on its joints, which serve two segments."""
    middle: tuple[float, float]
    lowest: float = np.inf


_FOOT_TOP, _KNEE_TOP = 0.15, 0.55
_HEIGHTS = {
    "foot": _Heights((0.0, _FOOT_TOP), (0.0, 0.125)),
    "shank": _Heights((0.05, _KNEE_TOP), (0.15, 0.44)),
    # A hand hangs beside the thigh, and its markers are as rigid as any. It does not reach this low.
    "thigh": _Heights((0.42, 0.97), (0.49, 0.85), lowest=0.7),
    "sacrum": _Heights((0.88, 1.12), (0.9, 1.1)),
}
_MOST_CANDIDATES = 16
_NOISE_M = 0.001
_NARROWEST_M = 0.012
_BORROWED_COST = 2.0
_COMPUTED_COST = 5.0
_EXACT_M = 0.00005
_FAILED_COST = 0.5


def cluster(postures: Sequence[Posture], segment: str, side: Side) -> list[str]:
    """The three or four markers that best fix the segment's orientation; for a thigh, failing that, two. Or none."""
    names = _candidates(postures, segment, side)
    if segment == "sacrum" and len(named := named_cluster(names, segment)) >= 3:
        names = named
    if segment != "thigh":
        return _rigid_set(postures, names, segment)
    # The front of the pelvis and the top of the shank lie so close to a joint that they move much like the thigh.
    pelvis = {*cluster(postures, "sacrum", "unknown"), *named_cluster(names, "sacrum")}
    shank = cluster(postures, "shank", side)
    for taken in (pelvis.union(shank), pelvis):
        free = [name for name in names if name not in taken]
        if found := _rigid_set(postures, free, segment) or _best(postures, free, segment, 2)[1]:
            return found
    return []


def _rigid_set(postures: Sequence[Posture], names: Sequence[str], segment: str) -> list[str]:
    (error_of_four, four), (error_of_three, three) = (_best(postures, names, segment, size) for size in (4, 3))
    # A fourth marker is worth some precision, since it covers for one that is hidden.
    return four if error_of_four < 2 * error_of_three else three


def landmarks(postures: Sequence[Posture], side: Side) -> dict[str, str]:
    """The foot's `heel` and `toe`: those that are called so, else its rearmost and its foremost marker."""
    names = _candidates(postures, "foot", side)
    seen = Counter(name for each in postures for name in each.names)
    # A trial that lacks a landmark loses its contacts, so one that is always there wins by a few centimetres.
    missed_m = {name: 0.03 * (seen[name] < len(postures)) for name in names}
    whole = [each for each in postures if set(names) <= set(each.names)]
    if len(names) < 2 or not whole:
        return {}
    ahead_m, height = (
        dict(zip(names, np.median([getattr(each, key)[_indices(each, names)] for each in whole], axis=0), strict=True))
        for key in ("ahead_m", "height")
    )
    heel = named_landmark(names, "heel") or min(names, key=lambda n: ahead_m[n] + height[n] / 2 + missed_m[n])
    toe = named_landmark(names, "toe") or max(names, key=lambda n: ahead_m[n] - missed_m[n])
    return {"heel": heel, "toe": toe} if ahead_m[toe] - ahead_m[heel] > 0.06 else {}


def _candidates(postures: Sequence[Posture], segment: str, side: Side) -> list[str]:
    """The markers that lie at the segment's height and on its side in most trials."""
    low, high = _HEIGHTS[segment].each
    votes: Counter[str] = Counter()
    for each in postures:
        fits = (each.height > low) & (each.height < high) & ((side == "unknown") | (each.on_left == (side == "left")))
        votes.update(name for name, fit in zip(each.names, fits, strict=True) if fit)
    most = {name for name, count in votes.most_common(_MOST_CANDIDATES) if 2 * count > len(postures)}
    return [name for name in votes if name in most]


def _indices(posture: Posture, names: Iterable[str]) -> Indices:
    """-1 for a marker that the trial lacks."""
    return np.array([posture.names.index(name) if name in posture.names else -1 for name in names])


def _best(postures: Sequence[Posture], names: Sequence[str], segment: str, size: int) -> tuple[float, list[str]]:
    """The least error over the trials, and the set of this size that has it. Empty if none is rigid in half of them."""
    if len(names) < size:
        return np.inf, []
    sets = np.array(list(combinations(range(len(names)), size)))
    errors = np.array([_errors(each, _indices(each, names)[sets], segment) for each in postures])
    costs = np.where(
        np.isfinite(errors).mean(axis=0) >= 0.5, np.where(errors < np.inf, errors, _FAILED_COST).mean(axis=0), np.inf
    )
    best = int(costs.argmin())
    return float(costs[best]), [names[index] for index in sets[best] if costs[best] < np.inf]


def _errors(posture: Posture, sets: Indices, segment: str) -> Array:
    """For each row of markers, a measure of how much their play turns them. Infinite if they are not this segment's."""
    one, other = (sets[:, each] for each in np.triu_indices(sets.shape[1], 1))
    stretch_m, size_m = posture.stretch_m[one, other].max(axis=1), np.median(posture.apart_m[one, other], axis=1)
    width_m = _width_m(posture.apart_m, sets)
    rigid = (stretch_m < np.clip(size_m / 4, 0.02, 0.05)) & (width_m > _NARROWEST_M)
    fits = (sets >= 0).all(axis=1) & rigid & _lie_on(posture, sets, segment)
    # A wide set turns less for the same play. The root keeps width from outweighing play, which is mostly skin.
    errors = (stretch_m + _NOISE_M) / np.sqrt(np.fmax(width_m, _NARROWEST_M))
    penalties = _BORROWED_COST ** _borrowed(posture, segment) * _COMPUTED_COST ** _computed(posture)
    return np.where(fits, errors * penalties[sets].prod(axis=1), np.inf)


def _computed(posture: Posture) -> Mask:
    """No camera measures two distances this steadily, so a model has placed these. They serve if nothing else does."""
    return np.asarray(((posture.stretch_m < _EXACT_M) & (posture.apart_m > 0.01)).sum(axis=1) >= 2)


def _borrowed(posture: Posture, segment: str) -> Mask:
    """The markers at a segment's end that sit on its neighbour's bone. They serve where others are lacking."""
    if segment == "foot":
        heels = [
            np.where(leg & (posture.height < _FOOT_TOP), posture.ahead_m, np.inf).argmin() for leg in _legs(posture)
        ]
        return _on_ankle(posture, 0.01) & ~np.isin(range(len(posture.names)), heels)
    if segment == "shank":
        return posture.height > _knee(posture) - 0.025
    return (posture.height < 0.94) & (segment == "sacrum")


def _legs(posture: Posture) -> tuple[Mask, Mask]:
    return posture.on_left, ~posture.on_left


def _knee(posture: Posture) -> float:
    """The height of the highest marker that may be on a knee, or the least that a knee has."""
    return float(np.max(posture.height[posture.height < 0.525], initial=0.45))


def _on_ankle(posture: Posture, margin_m: float) -> Mask:
    """Of each foot's markers, those that keep their distances to the shank within a margin of the best, if any do."""
    found = np.zeros(len(posture.names), bool)
    for leg in _legs(posture):
        low, shank = leg & (posture.height < _FOOT_TOP), leg & (posture.height > 0.2) & (posture.height < _KNEE_TOP)
        if low.any() and shank.any():
            stretch_m = np.median(posture.stretch_m[low][:, shank], axis=1)
            found[low] = stretch_m < min(stretch_m.min() + margin_m, 0.022)
    return found


def _width_m(apart_m: Array, sets: Indices) -> Array:
    """How far each row of markers is from lying in one line: the height of its widest triangle. A pair's length."""
    if sets.shape[1] == 2:
        return np.asarray(apart_m[sets[:, 0], sets[:, 1]])
    corners = sets[:, list(combinations(range(sets.shape[1]), 3))]
    sides_m = apart_m[corners, np.roll(corners, 1, axis=2)]
    half_m = sides_m.sum(axis=2, keepdims=True) / 2
    area_m2 = np.sqrt(np.abs(half_m[..., 0] * (half_m - sides_m).prod(axis=2)))  # Heron's formula.
    return np.asarray((2 * area_m2 / np.fmax(sides_m.max(axis=2), 1e-6)).max(axis=1))


def _lie_on(posture: Posture, sets: Indices, segment: str) -> Mask:
    limits, height = _HEIGHTS[segment], posture.height[sets]
    middle = height.mean(axis=1)
    fits = (middle > limits.middle[0]) & (middle < limits.middle[1]) & (height.min(axis=1) < limits.lowest)
    if segment == "shank":
        fits &= ((height > _FOOT_TOP) | _on_ankle(posture, 0.005)[sets]).all(axis=1)
    if segment == "thigh":
        # The markers just below the knee keep their distance to the thigh almost as well as those on it.
        fits &= height.min(axis=1) > _knee(posture) - 0.035
    if segment == "sacrum":
        left_m = posture.left_m[sets]
        fits &= (np.abs(left_m.mean(axis=1)) < MIDLINE_M) & (np.abs(left_m).min(axis=1) < 1.5 * MIDLINE_M)
    return np.asarray(fits)

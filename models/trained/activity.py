"""What a person is doing, half a second at a time: resting, a movement that a model knows, or something else.

The features are those of the segment's own motion, below about 3 Hz. Impacts, ranges and rates differ between devices,
and virtual IMUs have none of them, so they must not count.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kinelake.lake.base.arrays import Array, Indices, Mask
from kinelake.lake.signals.filters import smooth
from kinelake.models.contract import RATE_HZ, Example, Labelled
from kinelake.models.mirror import role

BLOCK = 50
"""The samples that are judged together."""
_WINDOW, _REST_WINDOW = 5, 3
"""In blocks. The first holds a whole stride of a slow walk, and the second outlasts its stance."""
_SMOOTHING_S = 0.04
_MOST_CENTRES, _WINDOWS_PER_CENTRE = 16, 3
_LIMIT = 1.5
"""The distance up to which a window is of a movement. It is strict, since fast walking is much like slow running."""
_GAIT_LIMITS = {"walk": 3.5, "run": 4.0}
"""A model that knows both gaits can allow for more of their variety, and for sensors that sit askew."""
_ONE_INPUT_SHARE = 1 / 3
"""How much the worst input counts on its own, so that one sensor that has slipped is not averaged away."""
_EXCESS_WEIGHT = 0.3
"""Extra weight on vigour beyond all that was seen, where a model underestimates the force most."""


class _Signal(NamedTuple):
    """A feature's unit is about as much as it differs between labs that record the same movement."""

    still: float
    """The SD below which a person is at rest."""
    floor: tuple[float, ...]
    """Added to each axis's SD before its logarithm. A sensor that sits askew leaks into the quiet axes."""
    sagittal: tuple[int, ...]
    """The axes whose mean and skewness count. They are the same for both legs."""
    mean_unit: float


_SIGNALS = {
    "acc": _Signal(0.35, (1.5, 6.0, 1.5), (0, 2), 1.2),
    "gyr": _Signal(0.15, (2.5, 0.6, 2.5), (1,), 0.5),
    "force": _Signal(0.05, (0.1,), (0,), 0.1),
}
_SKEWNESS_UNIT, _LOG_SD_UNIT, _LOG_FREQUENCY_UNIT = 0.35, 0.17, 0.12


@dataclass(frozen=True)
class MovementProfile:
    """What one signal was like in one movement, wherever a reference taught the model the force."""

    role: str
    reference: str
    movement: str
    features: list[int]
    """Those that `centres` have: a device may lack an axis."""
    centres: list[list[float]]
    """Of the clusters that the windows form, such as slow and fast walking."""


class BlockFeatures(NamedTuple):
    """An example, block by block."""

    resting: Mask
    features: Mapping[str, Array]
    """By input, (blocks, features) of the window around each block; NaN where that holds no movement."""
    samples: Mapping[str, Array]
    """How many samples each of those windows has."""


def block_features(example: Example) -> BlockFeatures:
    sums = {key: _block_sums(values) for key, values in example.inputs.items() if _signal(key)}
    blocks = -(-len(example.t_s) // BLOCK)
    still, known = np.ones(blocks, bool), np.zeros(blocks, bool)
    for key, each in sums.items():
        window = _around(each, _REST_WINDOW).sum(-1)
        still &= np.nansum(_moments(window)[1], 1) < _SIGNALS[_signal(key)].still ** 2
        known |= window[:, 0].max(1) >= 1.5 * BLOCK
    resting = np.asarray(_around(still & known, _REST_WINDOW).any(-1))
    # Rest is kept out of the windows, or the first and last steps of a walk would look feeble.
    moving = {key: _around(each * ~resting[:, None, None], _WINDOW).sum(-1) for key, each in sums.items()}
    return BlockFeatures(
        resting,
        {key: _features(each, _SIGNALS[_signal(key)]) for key, each in moving.items()},
        {key: each[:, 0].max(1) for key, each in moving.items()},
    )


def profiles(train: Iterable[Labelled]) -> list[MovementProfile]:
    windows: dict[tuple[str, str, str, tuple[int, ...]], list[Array]] = defaultdict(list)
    for item in train:
        found = block_features(item.example)
        taught = np.flatnonzero(_blocks(np.isfinite(item.force_bw).sum(1), 0).any(1) & ~found.resting)
        for key, features in found.features.items():
            samples = found.samples[key]
            # The longest that the trial has: some labs record no more than a stride.
            rows = features[taught[samples[taught] >= max(0.8 * samples.max(), BLOCK)]]
            if len(rows) and (measured := np.flatnonzero(np.isfinite(rows).all(0)).tolist()):
                group = role_of(key, item.example), _reference(item.example), item.movement, tuple(measured)
                # A few from each trial, so that ten minutes on a treadmill do not drown a walkway.
                windows[group].append(rows[:: 1 + len(rows) // _WINDOW, measured])
    return [
        MovementProfile(name, reference, movement, list(measured), _centres(np.concatenate(each)))
        for (name, reference, movement, measured), each in sorted(windows.items())
    ]


def known_movements(known: Sequence[MovementProfile], example: Example) -> dict[str, set[str]]:
    """For each input that can be judged, the movements in which the model has learned this force from it."""
    return {
        key: {each.movement for each in _profiles_of(known, key, example)} for key in example.inputs if _signal(key)
    }


def movements(known: Sequence[MovementProfile], example: Example, found: BlockFeatures) -> tuple[list[str], Indices]:
    """The movements that all of the inputs know, and for each block the index of the one that it is like, or −1."""
    names = sorted(set.intersection(*known_movements(known, example).values()))
    limits = _GAIT_LIMITS if _GAIT_LIMITS.keys() <= set(names) else {}
    distances = np.full((len(found.resting), 1 + len(names)), np.inf)
    for index, name in enumerate(names, 1):
        own = [each for each in known if each.movement == name]
        by_signal = defaultdict(list)
        for key in found.features:
            by_signal[_signal(key)].append(_distance(_profiles_of(own, key, example), key, found))
        with warnings.catch_warnings(action="ignore"):  # Where nothing moves, all are NaN.
            pooled = [
                np.fmax(np.nanmean(each, 0), np.nanmax(each, 0) * _ONE_INPUT_SHARE) for each in by_signal.values()
            ]
            # The median of the neighbours, so that a turn or a stumble does not break up a walk.
            distance = np.nanmedian(_around(np.fmax.reduce(pooled), 2 * _WINDOW - 1, np.nan), 1)
        distances[:, index] = np.where(distance <= limits.get(name, _LIMIT), distance, np.inf)
    return names, distances.argmin(1) - 1


def role_of(key: str, example: Example) -> str:
    """Such as `shank.acc`, on whichever leg."""
    return role(key, example.side).removeprefix("other_")


def _signal(key: str) -> str:
    place, signal = key.split(".")
    return signal if signal in _SIGNALS and place != "total" else ""


def _reference(example: Example) -> str:
    return "insole" if example.target == "insole" else "plate"


def _profiles_of(known: Sequence[MovementProfile], key: str, example: Example) -> list[MovementProfile]:
    return [each for each in known if (each.role, each.reference) == (role_of(key, example), _reference(example))]


def _distance(known: Sequence[MovementProfile], key: str, found: BlockFeatures) -> Array:
    """From each window to the nearest centre: the mean square over the features that both have."""
    nearest: Array = np.full(len(found.resting), np.nan)
    for profile in known:
        features = found.features[key][:, profile.features]
        shared = np.isfinite(features)
        is_sd = np.isin(profile.features, range(len(_SIGNALS[_signal(key)].floor)))
        excess = np.nansum((features - np.max(profile.centres, 0)).clip(0)[:, is_sd] ** 2, 1)
        values, centres = np.nan_to_num(features), np.transpose(profile.centres)
        # The square is multiplied out, so that all centres take two matrix products.
        least = (values**2).sum(1) + (shared @ centres**2 - 2 * values @ centres).min(1)
        nearest = np.fmin(nearest, least / np.where(shared.any(1), shared.sum(1), np.nan) + _EXCESS_WEIGHT * excess)
    # A window that holds only part of a stride strays further.
    nearest *= np.minimum(found.samples[key] / (_REST_WINDOW * BLOCK), 1) ** 2
    return nearest


def _centres(rows: Array) -> list[list[float]]:
    from scipy.cluster.vq import kmeans

    count = min(1 + len(rows) // _WINDOWS_PER_CENTRE, _MOST_CENTRES)
    centres: list[list[float]] = kmeans(rows, count, iter=1, seed=0)[0].round(1).tolist()
    return centres


def _block_sums(values: Array) -> Array:
    """(blocks, 5, axes): the sums of the known values to the powers 0 to 3, and of their squared changes."""
    return np.array([_column_sums(column) for column in values.T]).T


def _column_sums(values: Array) -> list[Array]:
    level = _blocks(smooth(values.astype(float), RATE_HZ, _SMOOTHING_S), np.nan)
    change = np.diff(level.ravel(), prepend=np.nan).reshape(level.shape)
    count = np.isfinite(level).sum(1)
    # In place and by einsum, so that a day's signal is not copied for each power.
    level[np.isnan(level)], change[np.isnan(change)] = 0, 0
    products = ([level], [level] * 2, [level] * 3, [change] * 2)
    return [count, *(np.einsum(f"{','.join(['ij'] * len(each))}->i", *each) for each in products)]


def _moments(sums: Array) -> tuple[Array, Array, Array, Array]:
    """The mean, the second and third central moments, and the mean squared change from one sample to the next."""
    mean, square, cube, change = np.moveaxis(sums[:, 1:] / np.where(sums[:, :1] > 1, sums[:, :1], np.nan), 1, 0)
    return mean, np.maximum(square - mean**2, 0), cube - 3 * mean * square + 2 * mean**3, change


def _features(sums: Array, signal: _Signal) -> Array:
    """SDs tell vigour, means posture, skewness how stance and swing share a stride, and frequency the pace."""
    mean, variance, third, change = _moments(sums)
    skewness = third / (variance + signal.still**2) ** 1.5
    frequency_hz = np.sqrt(np.nansum(change, 1) / (np.nansum(variance, 1) + signal.still**2)) * RATE_HZ / (2 * np.pi)
    frequency_hz[np.isnan(mean).all(1)] = np.nan
    return np.column_stack(
        [
            np.log(np.sqrt(variance) + signal.floor) / _LOG_SD_UNIT,
            mean[:, signal.sagittal] / signal.mean_unit,
            skewness[:, signal.sagittal] / _SKEWNESS_UNIT,
            np.log(frequency_hz + 0.5) / _LOG_FREQUENCY_UNIT,
        ]
    )


def _blocks(values: np.ndarray[Any, Any], fill: float) -> np.ndarray[Any, Any]:
    return np.pad(values, (0, -len(values) % BLOCK), constant_values=fill).reshape(-1, BLOCK)


def _around(values: np.ndarray[Any, Any], width: int, fill: float = 0) -> np.ndarray[Any, Any]:
    """With a last axis that holds each block's neighbourhood."""
    padding = [(width // 2, width // 2), *[(0, 0)] * (values.ndim - 1)]
    return sliding_window_view(np.pad(values, padding, constant_values=fill), width, axis=0)

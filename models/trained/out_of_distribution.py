"""What a model has seen, and where a new input is unlike it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kinelake.lake.base.arrays import Mask
from kinelake.lake.recording import Span
from kinelake.models.contract import RATE_HZ, Example, Labelled
from kinelake.models.inputs.grid import in_spans
from kinelake.models.trained import activity
from kinelake.models.trained.activity import MovementProfile, role_of

GAP, NON_WEAR, REST, UNFAMILIAR, MOVING = _STATES = "gap", "non-wear", "rest", "unfamiliar", "moving"
"""What a stretch can be besides a known movement. It is `moving` where the model has no means to judge it."""

_UNITS = {"acc": "m/s²", "gyr": "rad/s", "force": "BW"}
_SLACK = 1.3

Ranges = Mapping[str, tuple[float, float]]
"""The least and the most over the training examples, by the input's role, such as `shank.acc`."""


@dataclass(frozen=True)
class Seen:
    movements: list[str]
    origins: list[str]
    rates_hz: Ranges
    profiles: list[MovementProfile] | None = None
    """A model of format 1 has none. It has the two ranges below instead, which judge a recording as a whole."""
    peaks: Ranges = field(default_factory=dict)
    activity: Ranges = field(default_factory=dict)
    """The SD of the signal's length."""


class Activities(NamedTuple):
    """What each sample of an example is."""

    names: tuple[str, ...]
    codes: NDArray[np.uint8]
    """Indices into `names`."""

    def where(self, *names: str) -> Mask:
        return np.array([name in names for name in self.names])[self.codes]


def seen_in(train: Iterable[Labelled]) -> Seen:
    """It reads the examples once, and keeps none."""
    movements, origins = set(), set()
    rates_hz: dict[str, set[float]] = defaultdict(set)

    def noted(item: Labelled) -> Labelled:
        movements.add(item.movement)
        origins.add(item.example.origin)
        for key, rate_hz in item.example.rates_hz.items():
            rates_hz[role_of(key, item.example)].add(rate_hz)
        return item

    profiles = activity.profiles(map(noted, train))
    ranges = {name: (min(each), max(each)) for name, each in sorted(rates_hz.items())}
    return Seen(sorted(movements), sorted(origins), ranges, profiles)


def judge(seen: Seen, example: Example, movement: str | None = None, unworn: Iterable[Span] = ()) -> Activities:
    """A `movement` that a site file states is unfamiliar if the inputs never saw it, however the signals look."""
    found = activity.block_features(example)
    names: list[str] = []
    blocks = np.full(len(found.resting), _STATES.index(MOVING))
    if seen.profiles is not None and found.features:
        names, nearest = activity.movements(seen.profiles, example, found)
        known = (nearest >= 0) & (movement in (None, *names))
        # One axis can show that a movement is like some known one, but not which.
        axes = sum(np.isfinite(values).any(0).sum() for key, values in example.inputs.items() if key.endswith(".acc"))
        named = _STATES.index(MOVING) if axes == len(example.inputs) == 1 else len(_STATES) + nearest
        blocks = np.where(known, named, _STATES.index(UNFAMILIAR))
        blocks[np.max(list(found.samples.values()), 0) < 2] = _STATES.index(MOVING)
    blocks[found.resting] = _STATES.index(REST)
    codes = blocks.astype(np.uint8).repeat(activity.BLOCK)[: len(example.t_s)]
    codes[np.all([np.isnan(values).all(1) for values in example.inputs.values()], 0)] = _STATES.index(GAP)
    codes[in_spans(example.t_s, unworn)] = _STATES.index(NON_WEAR)
    return Activities((*_STATES, *names), codes)


def unfamiliar(seen: Seen, example: Example, movement: str | None = None) -> Mask:
    """The samples at which the person moves in a way that the model has not learned from these inputs."""
    return judge(seen, example, movement).where(UNFAMILIAR)


def known_movements(seen: Seen, example: Example) -> str:
    """In words, for these inputs. It names those that saw less than the rest, which a user may then leave out."""
    known = activity.known_movements(seen.profiles or [], example)
    shared, widest = set.intersection(*known.values()), set.union(*known.values())
    narrow = [key for key, movements in known.items() if movements != widest]
    more = (
        f"; without {', '.join(narrow)} also {', '.join(sorted(widest - shared))}"
        if 0 < len(narrow) < len(known)
        else ""
    )
    return (", ".join(sorted(shared)) or "none") + more


def differences(seen: Seen, example: Example, movement: str | None) -> Iterator[str]:
    """Sentences on how the example as a whole differs from the training data."""
    if movement is not None and movement not in seen.movements:
        yield f"The movement is {movement}, and the model was trained on {', '.join(seen.movements)}."
    if example.origin not in seen.origins:
        yield f"The sensors are {example.origin}, and the model was trained on {seen.origins[0]} ones."
    for key, rate_hz in example.rates_hz.items():
        if key.split(".")[1] not in _UNITS:
            continue
        if (rates_hz := seen.rates_hz.get(role_of(key, example))) is None:
            yield f"The model was not trained on {key}."
            continue
        # A model sees no more than the grid's rate, and a faster device lacks nothing that it has learned from.
        if _SLACK * rate_hz < min(rates_hz[0], RATE_HZ):
            yield f"{key.split('.')[0]} was recorded at {rate_hz:.0f} Hz, the training data at {_between(rates_hz)} Hz."
        if seen.profiles is None:
            yield from _out_of_range(seen, example, key)


def _out_of_range(seen: Seen, example: Example, key: str) -> Iterator[str]:
    length = np.linalg.norm(example.inputs[key], axis=1)
    if not len(length := length[np.isfinite(length)]):
        return
    name, unit = role_of(key, example), _UNITS[key.split(".")[1]]
    if (peak := np.percentile(length, 99.5)) > _SLACK * seen.peaks[name][1]:
        yield f"{key} reaches {peak:.3g} {unit}, and the training data only {seen.peaks[name][1]:.3g}."
    elif _outside(spread := float(length.std()), seen.activity[name]):
        trained = f"{_between(seen.activity[name])} in the training data ({', '.join(seen.movements)})"
        yield f"{key} varies by {spread:.3g} {unit} (SD), against {trained}: the movement may be another."


def _outside(value: float, limits: tuple[float, float]) -> bool:
    return not limits[0] / _SLACK <= value <= limits[1] * _SLACK


def _between(limits: tuple[float, float]) -> str:
    return "–".join(dict.fromkeys(f"{limit:.3g}" if limit < 100 else f"{limit:.0f}" for limit in limits))

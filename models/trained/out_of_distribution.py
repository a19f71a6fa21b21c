"""What a model was trained on, and how a new input differs from it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.models.contract import Example, Labelled
from kinelake.models.mirror import role

_UNITS = {"acc": "m/s²", "gyr": "rad/s", "force": "BW"}
_SLACK = 1.3


@dataclass(frozen=True)
class Seen:
    """Ranges are (least, most) over the training examples, by the input's role, such as `shank.acc`."""

    movements: list[str]
    origins: list[str]
    rates_hz: Mapping[str, tuple[float, float]]
    peaks: Mapping[str, tuple[float, float]]
    activity: Mapping[str, tuple[float, float]]
    """The SD of the signal's length, which tells standing from walking from running where nothing names them."""


def seen_in(train: Iterable[Labelled]) -> Seen:
    movements, origins = set(), set()
    measures: dict[str, list[tuple[float, float, float]]] = defaultdict(list)
    for item in train:
        movements.add(item.movement)
        origins.add(item.example.origin)
        for name, _, measured in _measures(item.example):
            measures[name].append(measured)
    rates_hz, peaks, activity = (
        {name: (min(m[i] for m in each), max(m[i] for m in each)) for name, each in measures.items()} for i in range(3)
    )
    return Seen(sorted(movements), sorted(origins), rates_hz, peaks, activity)


def differences(seen: Seen, example: Example, movement: str | None) -> Iterator[str]:
    if movement is not None and movement not in seen.movements:
        yield f"The movement is {movement}, and the model was trained on {', '.join(seen.movements)}."
    if example.origin not in seen.origins:
        yield f"The sensors are {example.origin}, and the model was trained on {seen.origins[0]} ones."
    for name, key, (rate_hz, peak, activity) in _measures(example):
        if name not in seen.peaks:
            yield f"The model was not trained on {key}."
            continue
        unit = _UNITS[key.split(".")[1]]
        if _outside(rate_hz, seen.rates_hz[name]):
            yield f"{key} was recorded at {rate_hz:.0f} Hz, the training data at {_between(seen.rates_hz[name])} Hz."
        if peak > _SLACK * seen.peaks[name][1]:
            yield f"{key} reaches {peak:.3g} {unit}, and the training data only {seen.peaks[name][1]:.3g}."
        elif _outside(activity, seen.activity[name]):
            trained = f"{_between(seen.activity[name])} in the training data ({', '.join(seen.movements)})"
            yield f"{key} varies by {activity:.3g} {unit} (SD), against {trained}: the movement may be another."


def _measures(example: Example) -> Iterator[tuple[str, str, tuple[float, float, float]]]:
    for key, values in example.inputs.items():
        if key.split(".")[1] in _UNITS and len(length := _known_length(values)):
            measured = example.rates_hz[key], float(np.percentile(length, 99.5)), float(length.std())
            yield role(key, example.side).removeprefix("other_"), key, measured


def _known_length(values: Array) -> Array:
    length: Array = np.linalg.norm(values, axis=1)
    return length[np.isfinite(length)]


def _outside(value: float, limits: tuple[float, float]) -> bool:
    return not limits[0] / _SLACK <= value <= limits[1] * _SLACK


def _between(limits: tuple[float, float]) -> str:
    return "–".join(dict.fromkeys(f"{limit:.3g}" if limit < 100 else f"{limit:.0f}" for limit in limits))

"""`lake.dataset`: a cohort's examples as NumPy arrays, by fold, for a user's own models and statistics."""

import warnings
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, get_args, overload

import numpy as np
import polars as pl

from kinelake.lake.assembly.alignment import FITTED_TO_FORCE
from kinelake.lake.base.arrays import Array, Indices, Mask
from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.wording import counted
from kinelake.lake.cohorts import frozen, require_people_still_apart
from kinelake.lake.recording import Span
from kinelake.lake.signals.contacts import rows_in
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.stored_recordings import StoredRecording
from kinelake.models.contract import AXES, RATE_HZ, Labelled, Target
from kinelake.models.inputs.examples import labelled, slots
from kinelake.models.inputs.grid import in_spans
from kinelake.models.mirror import as_right_foot, mirror_force, role
from kinelake.models.sensors import SensorSet
from kinelake.pipelines.train.locked import without_locked_people
from kinelake.pipelines.train.members import Members

Item = dict[str, Any]
_Selection = slice | list[int] | Indices | Mask

_SAMPLED = ("inputs", "force_bw", "t_s", "in_stance")
_COMPONENTS = {"acc": "xyz", "gyr": "xyz", "cop": AXES[:2], "cops": AXES[:2]}


class Fold(NamedTuple):
    train: "Dataset"
    test: "Dataset"


class _Parts(NamedTuple):
    """A fold's recordings, each by `StoredRecording.key`."""

    train: Set[str]
    test: Set[str]


@dataclass(frozen=True, eq=False, repr=False)
class Dataset(Sequence[Item]):
    """Examples in memory. PyTorch's `DataLoader` takes it as it is, and gives batches with the items' keys.

    An item has the arrays `inputs` (samples, channels), `force_bw` (samples, 3: forward, left, up), `t_s` and
    `in_stance`, in which NaN is unknown. It also has `samples`, `subject`, `site`, `recording`, `visit`, `task`,
    `movement`, `side`, `mass_kg`, `speed_mps`, `synthetic`, and the `fold` that tests it, or 0 if none does.

    `dataset[3]` is an item, `dataset["subject"]` an array over all items, and `dataset[mask]` a smaller dataset.
    """

    _items: Sequence[Item]
    _sources: Array
    """The key of each item's recording."""
    _folds: Mapping[int, _Parts]
    channels: tuple[str, ...]
    """The columns of `inputs`. `shank.acc.z` is on the side of the item's foot."""
    marks: tuple[str, ...] = ()
    """What a figure from these data must carry, as in `analysis.MARKS`."""

    def __len__(self) -> int:
        return len(self._items)

    @overload
    def __getitem__(self, index: int) -> Item: ...

    @overload
    def __getitem__(self, index: str) -> Array: ...

    @overload
    def __getitem__(self, index: _Selection) -> "Dataset": ...

    def __getitem__(self, index: int | str | _Selection) -> "Item | Array | Dataset":
        if isinstance(index, str):
            return np.array(_padded([item[index] for item in self._items]))
        if isinstance(index, int | np.integer):
            return dict(self._items[index])
        places = np.arange(len(self))[index]
        return replace(self, _items=[self._items[place] for place in places], _sources=self._sources[places])

    def __getitems__(self, indices: Sequence[int]) -> list[Item]:
        """How `DataLoader` asks for a batch. It can stack only arrays of one length."""
        items = [self[int(index)] for index in indices]
        for key in _SAMPLED:
            for item, values in zip(items, _padded([item[key] for item in items]), strict=True):
                item[key] = values
        return items

    def __repr__(self) -> str:
        counts = f"{counted(len(self), 'item')} of {counted(len(set(self['subject'])), 'person')}"
        return f"<Dataset: {counts}, {counted(len(self.channels), 'channel')}{''.join(f', {m}' for m in self.marks)}>"

    @property
    def table(self) -> pl.DataFrame:
        """A row for each item, without its arrays."""
        facts = ({key: value for key, value in item.items() if key not in _SAMPLED} for item in self._items)
        return pl.DataFrame(facts).fill_nan(None)

    @property
    def folds(self) -> list[Fold]:
        """The `train` and `test` parts of each fold that has something to test; none if the split is `none`."""
        return [self.fold(number) for number in self._numbers]

    def fold(self, number: int) -> Fold:
        """One fold's `train` and `test` parts.

        Args:
            number: As in the lake's views, from 1.

        Returns:
            The two parts, which share their arrays with this dataset.
        """
        if number not in self._numbers:
            raise UsageError(f"Fold {number} tests nothing here. Those that do: {self._numbers or 'none'}.")
        return Fold(*(self[np.isin(self._sources, [*part])] for part in self._folds[number]))

    @property
    def _numbers(self) -> list[int]:
        return sorted({item["fold"] for item in self._items} - {0})


def dataset(lake: Snapshot, name: str, sensors: str, target: Target, *, points: int | None, mirror: bool) -> Dataset:
    """With `points`, each whole stance at that many instants; without, each recording and foot."""
    sensor_set = SensorSet.parse(sensors)
    _check(sensor_set, target, points, mirror)
    cohort, left_out = without_locked_people(lake, frozen(lake, name))
    require_people_still_apart(lake, cohort)
    recordings, folds = _split(Members.of(lake, cohort), cohort.folds)
    tested_in = {key: number for number, parts in folds.items() for key in parts.test}
    fed = [each for each in recordings if slots(each.outline, sensor_set, target)]
    items: list[tuple[str, Item | None]] = []
    layouts = set()
    for stored in fed:
        for example in labelled(stored.load(), sensor_set, target, "none"):
            inputs = _inputs(example, sensor_set, mirror)
            layouts.add(tuple(_channels(inputs)))
            whole = _item(stored, example, inputs, mirror) | {"fold": tested_in.get(stored.key, 0)}
            parts = [_stance(whole, span, points) for span in example.stances] if points else [whole]
            items += [(stored.key, part) for part in parts]
    kept = [(key, item) for key, item in items if item]
    if not kept:
        raise UsageError(
            f"No recording of {name} has {sensor_set} and {'a whole stance on ' * bool(points)}the {target}. The "
            "`streams` view lists what they have; IMUs made from markers need `@virtual`."
        )
    if len(layouts) > 1:
        raise UsageError(f"The insoles of {name} differ in their number of cells. Freeze a cohort for each kind.")
    marks = _marks(fed, sensor_set, cohort.split)
    broken = len(items) - len(kept)
    left_out += [f"Left out {counted(broken, 'stance')} that the sensors do not cover."] * bool(broken)
    left_out += [f"{name} is split as {cohort.split}, so a fold also trains on its test people."] * (
        "within-subject" in marks
    )
    for sentence in left_out:
        warnings.warn(sentence, stacklevel=3)
    return Dataset([item for _, item in kept], np.array([key for key, _ in kept]), folds, layouts.pop(), marks)


def _split(members: Members, numbers: Sequence[int]) -> tuple[list[StoredRecording], dict[int, _Parts]]:
    """The recordings that take part, as training has them: a personal split cuts some short, and leaves some out."""
    recordings = {} if numbers else {each.key: each for each in members.training(None)}
    folds = {}
    for number in numbers:
        train, test = ({each.key: each for each in part} for part in (members.training(number), members.tested(number)))
        recordings = train | test | recordings
        folds[number] = _Parts(set(train), set(test))
    return sorted(recordings.values(), key=lambda each: each.trial.recording), folds


def _check(sensors: SensorSet, target: Target, points: int | None, mirror: bool) -> None:
    if target not in get_args(Target):
        raise UsageError(f"No target is called {target!r}. Use {', '.join(get_args(Target))}.")
    if points is not None and points < 2:
        raise UsageError(f"A stance needs at least 2 points, not {points}.")
    if points and target == "total":
        raise UsageError("The total is of both feet, so it has no stances. Use the target plate, or whole recordings.")
    left, right = ({role(key, side) for key in sensors.inputs(side)} for side in ("left", "right"))
    if mirror and left != right:
        raise UsageError(f"{sensors} has a sensor on one side only, so the feet cannot be mirrored onto each other.")


def _marks(recordings: Sequence[StoredRecording], sensors: SensorSet, split: str) -> tuple[str, ...]:
    marks = {
        "synthetic": any(each.trial.synthetic for each in recordings),
        "virtual": sensors.origin == "virtual",
        "within-subject": split.startswith(("within", "personal")),
        "total force": "total" in sensors.signals,
        "force-aligned": any(row["align_method"] in FITTED_TO_FORCE for each in recordings for row in each.streams),
    }
    return tuple(filter(marks.__getitem__, marks))


def _inputs(labelled: Labelled, sensors: SensorSet, mirror: bool) -> dict[str, Array]:
    """By names that mean the same in every item, whichever foot it is of."""
    example = labelled.example
    if mirror:
        by_role = as_right_foot(example)
        return {name: by_role[name] for name in sorted(by_role)}
    own_side = {name: name.replace(".", f"_{example.side}.") for name in sensors.inputs("unknown")}
    return {name: example.inputs[name if name in example.inputs else own] for name, own in own_side.items()}


def _channels(inputs: Mapping[str, Array]) -> Iterator[str]:
    for name, values in inputs.items():
        signal, width = name.partition(".")[2], values.shape[1]
        parts = range(1, width + 1) if signal == "cells" else _COMPONENTS.get(signal, AXES)
        yield from [name] if width == 1 else (f"{name}.{part}" for part in parts)


def _item(stored: StoredRecording, labelled: Labelled, inputs: Mapping[str, Array], mirror: bool) -> Item:
    """Nothing is None, which `DataLoader` cannot collate."""
    example, trial = labelled.example, stored.trial
    return {
        "inputs": np.hstack([*inputs.values()], dtype=np.float32),
        "force_bw": mirror_force(labelled.force_bw, example.side) if mirror else labelled.force_bw,
        "t_s": example.t_s,
        "in_stance": in_spans(example.t_s, labelled.stances),
        "samples": len(example.t_s),
        **{key: getattr(trial, key) or "" for key in ("subject", "site", "recording", "visit", "task", "movement")},
        "side": example.side,
        "mass_kg": example.mass_kg,
        "speed_mps": np.nan if trial.speed_mps is None else trial.speed_mps,
        "synthetic": trial.synthetic,
    }


def _stance(whole: Item, span: Span, points: int) -> Item | None:
    """None if a signal has a gap in it. An axis that is not measured at all stays NaN."""
    inside = rows_in(whole["t_s"], span)
    own_s = whole["t_s"][inside]
    if len(own_s) < 2 or np.diff([span.start_s, *own_s, span.end_s]).max() > 1.5 / RATE_HZ:
        return None
    t_s, around = np.linspace(*span, points), slice(max(inside.start - 1, 0), inside.stop + 1)
    item = whole | {"t_s": t_s, "in_stance": np.ones(points, bool), "samples": points}
    for key in ("inputs", "force_bw"):
        known = np.isfinite(whole[key][inside])
        if not known.any() or (known.any(axis=0) != known.all(axis=0)).any():
            return None
        columns = [_interpolated(t_s, whole["t_s"][around], column) for column in whole[key][around].T]
        item[key] = np.column_stack(columns).astype(np.float32)
    return item


def _interpolated(to_s: Array, t_s: Array, values: Array) -> Array:
    """Just outside a stance a plate's force may be unknown."""
    known = np.isfinite(values)
    return np.interp(to_s, t_s[known], values[known]) if known.any() else np.full(len(to_s), np.nan)


def _padded(values: Sequence[Any]) -> Sequence[Any]:
    """Arrays brought to the longest one's length, with NaN or False."""
    if not values or not isinstance(values[0], np.ndarray):
        return values
    longest = max(map(len, values))
    blank = False if values[0].dtype == bool else np.nan
    return [
        np.concatenate([each, np.full((longest - len(each), *each.shape[1:]), blank, each.dtype)]) for each in values
    ]

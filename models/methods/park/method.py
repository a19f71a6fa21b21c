"""Park and Lee 2026: the right foot's part of the total force, from IMUs and without events. The left has the rest."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from kinelake.lake.base.arrays import Array
from kinelake.lake.signals.orientation import vertical
from kinelake.lake.signals.runs import runs
from kinelake.models import saving
from kinelake.models.contract import AXES, RATE_HZ, Budget, Estimate, Example, Job, Labelled, Needs
from kinelake.models.features import Channels, Scaler, abstention, known, reference
from kinelake.models.methods.settings import Descent
from kinelake.models.pool import Joined, Piece, gather
from kinelake.models.sensors import TOTAL_KEY, SensorSet

if TYPE_CHECKING:
    from torch import nn

SENSOR_SETS = {"M1": "total+thighs+shanks+feet", "M2": "total+shanks", "M3": "total+feet", "M4": "total+shank_right"}

_TOTAL, _HEIGHT = slice(0, 3), -1
"""Columns of the inputs, which are the total, nine for each segment, the mass and the height."""
_NO_HEIGHT = 0.0
_FRAMES_AT_ONCE = 4096
_LOADED_BW = 0.02
_FEWEST_FRAMES = 10


class ParkSettings(Descent):
    epochs: PositiveInt = 100
    batch: PositiveInt = 64
    learning_rate: PositiveFloat = 0.001
    frames: int = Field(default=300, ge=2)
    mirror: bool = False
    """Also learn from each recording's mirror image, if the sensors are the same on both sides."""
    balance: bool = False
    """Draw each person as often as the next, and their time on both feet as often as the rest of it."""


@dataclass(frozen=True, eq=False)
class FittedPark:
    settings: ParkSettings
    channels: Channels
    inputs: Scaler
    range_bw: Array
    """(3,) of the right foot's force in training."""
    height_m: float
    """For people whose height is not stated."""
    weights: Mapping[str, Array]
    notes: tuple[str, ...]

    @cached_property
    def network(self) -> "nn.Module":
        from kinelake.models.methods.park.network import Splitter
        from kinelake.models.training.loop import restore

        return restore(partial(Splitter, len(self.inputs.centre) - 2), self.weights)

    def predict(self, example: Example) -> Estimate:
        right = abstention(example)
        if example.side == "unknown":
            return Estimate(right)
        self.channels.require_axes(replace(example, side="right"))
        inputs = _inputs(replace(example, side="right", height_m=example.height_m or self.height_m), self.channels)
        for run in runs(known(inputs)):
            right[run] = self._right_foot(inputs[run])
        return Estimate(right if example.side == "right" else inputs[:, _TOTAL] - right)

    def _right_foot(self, inputs: Array) -> Array:
        """In sequences no longer than those of training. They overlap, so each frame has half a sequence behind it."""
        from kinelake.models.training.loop import infer

        frames, force = min(self.settings.frames, len(inputs)), np.empty((len(inputs), len(AXES)))
        starts = [*range(0, len(inputs) - frames, self.settings.frames // 2), len(inputs) - frames]
        count, done = max(_FRAMES_AT_ONCE // frames, 1), 0
        for first in range(0, len(starts), count):
            some = starts[first : first + count]
            x = inputs[np.add.outer(some, np.arange(frames))]
            outputs = infer(self.network, self.inputs.apply(x), x[..., _TOTAL] / self.range_bw)
            for start, output in zip(some, outputs, strict=True):
                force[done : start + frames], done = output[done - start :] * self.range_bw, start + frames
        return force

    def save(self, folder: Path) -> None:
        saving.save(folder, self)


class Park:
    needs = Needs(axes=AXES, targets=("plate",), signals=("total", "acc", "gyr"), required=("total", "acc", "gyr"))
    version = 1
    uses_gpu = True
    cost = 38.0
    check = ParkSettings.read

    def accepts(self, sensors: SensorSet) -> str | None:
        whole = all(part.signals == ("acc", "gyr") for part in sensors.parts if part.place != "total")
        if whole and sensors.inputs("left") == sensors.inputs("right"):
            return None
        return f"it takes the total and whole IMUs, the same for both feet, such as {', '.join(SENSOR_SETS.values())}"

    def settings(self, budget: Budget) -> Mapping[str, Any]:
        quick = ParkSettings(
            steps=1200, batch=32, frames=16, learning_rate=0.02, schedule="one-cycle", mirror=True, balance=True
        )
        return (quick if budget == "quick" else ParkSettings()).as_json()

    def fit(self, train: Sequence[Labelled], job: Job) -> FittedPark:
        from pytorch_optimizer import Ranger

        from kinelake.models import training
        from kinelake.models.methods.park.network import Splitter

        settings, channels = self.check(job.settings), Channels.of(job.sensors[0], train, ["right"])
        mirror = settings.mirror and all(part.sides in ("own", "both") for part in job.sensors[0].parts)
        channels.require_whole_imus()
        notes: set[str] = set()
        cut = partial(_cut, channels=channels, mirror=mirror, notes=notes)
        pieces = gather(train, cut, what="stretches", limit_mb=settings.pool_mb, seed=job.seed, notes=notes)
        height_m = _fill_heights(pieces, notes)
        if any(len(piece.inputs) < settings.frames for piece in pieces):
            notes.add(f"Stretches shorter than {settings.frames} frames were padded, and the padding masked.")
        inputs, spread = Scaler.standard(p.inputs for p in pieces), Scaler.min_max(p.force_bw for p in pieces).spread
        range_bw, pool = np.where(spread > 0, spread, 1), Joined.of(pieces)
        shares = balanced(pieces, pool).cumsum() if settings.balance else None

        def draw(rng: np.random.Generator) -> training.Batch:
            rows, firsts, lasts = pool.draw(rng, settings.batch, shares)
            starts = np.minimum(rows - rng.integers(settings.frames, size=len(rows)), lasts + 1 - settings.frames)
            wanted = np.maximum(starts, firsts)[:, None] + np.arange(settings.frames)
            frames = np.minimum(wanted, lasts[:, None])
            x, force = pool.inputs[frames], np.where((frames == wanted)[..., None], pool.force_bw[frames], np.nan)
            return training.Batch((inputs.apply(x), x[..., _TOTAL] / range_bw), force / range_bw)

        network = training.train(
            partial(Splitter, len(inputs.centre) - 2),
            draw,
            # Both feet's examples hold the same frames, unless one is mirrored.
            steps=settings.steps_for(len(pool.measured) / settings.frames / (1 if mirror else 2)),
            seed=job.seed,
            optimiser=partial(Ranger, lr=settings.learning_rate, use_gc=False),
            schedule=training.SCHEDULES[settings.schedule],
            clip=1,
            bf16=True,
        )
        weights = training.weights(network)
        return FittedPark(settings, channels, inputs, range_bw, height_m, weights, tuple(sorted(notes)))

    def load(self, folder: Path) -> FittedPark:
        return saving.load(folder, FittedPark)


def _inputs(example: Example, channels: Channels) -> Array:
    signals = channels.signals(example)
    columns = [signals[TOTAL_KEY]]
    for segment in (name.removesuffix(".acc") for name in signals if name.endswith(".acc")):
        acc, gyr = signals[f"{segment}.acc"], signals[f"{segment}.gyr"]
        columns += [gyr, acc, vertical(acc, gyr, RATE_HZ)]
    body = np.tile([example.mass_kg, example.height_m or _NO_HEIGHT], (len(example.t_s), 1))
    return np.hstack([*columns, body], dtype=np.float32)


def _cut(labelled: Labelled, channels: Channels, mirror: bool, notes: set[str]) -> Iterator[Piece]:
    """The stretches in which all inputs are known, with the right foot's force."""
    example = labelled.example
    if example.side == "unknown":
        return
    if example.side == "right" or mirror:
        inputs, force = _inputs(example, channels), reference(labelled)
    else:
        inputs = _inputs(replace(example, side="right"), channels)
        force = inputs[:, _TOTAL] - labelled.force_bw
    if not known(inputs[:, _TOTAL]).all():
        notes.add("Frames in which the total force is unknown were left out, and get no estimate.")
    yield from (Piece(labelled.subject, inputs[run], force[run]) for run in runs(known(inputs)))


def balanced(pieces: Sequence[Piece], pool: Joined) -> Array:
    """A weight for each measured row. Double support is all that is hard to split, and it is a few frames a step."""
    person = np.unique([piece.subject for piece in pieces], return_inverse=True)[1]
    right_bw, total_bw = pool.force_bw[pool.measured, 2], pool.inputs[pool.measured, 2]
    on_both = np.minimum(right_bw, total_bw - right_bw) > _LOADED_BW
    kind = 2 * np.repeat(person, np.diff(pool.bounds))[pool.measured] + on_both
    return np.asarray(1 / np.bincount(kind).clip(min=_FEWEST_FRAMES)[kind])


def _fill_heights(pieces: Sequence[Piece], notes: set[str]) -> float:
    """Give those without a height the mean of the other people's, and return it."""
    missing = [piece for piece in pieces if piece.inputs[0, _HEIGHT] == _NO_HEIGHT]
    stated = {p.subject: float(p.inputs[0, _HEIGHT]) for p in pieces if p.inputs[0, _HEIGHT] != _NO_HEIGHT}
    if not stated:
        notes.add("No training subject has a height, so height is not used.")
        return _NO_HEIGHT
    mean_m = fmean(stated.values())
    for piece in missing:
        piece.inputs[:, _HEIGHT] = mean_m
        notes.add("A missing height was filled with the mean of the training subjects.")
    return mean_m

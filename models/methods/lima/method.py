"""Lima, Zampolo and Pereira: vertical force from the last 30 samples of one accelerometer."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from kinelake.lake.base.arrays import Array, Indices
from kinelake.lake.signals.filters import lowpass
from kinelake.lake.signals.runs import runs
from kinelake.models import saving
from kinelake.models.contract import RATE_HZ, Budget, Estimate, Example, Job, Labelled, Needs
from kinelake.models.features import VERTICAL, Channels, Scaler, abstention, known
from kinelake.models.methods.settings import Descent
from kinelake.models.pool import Joined, Piece, gather
from kinelake.models.sensors import SensorSet

if TYPE_CHECKING:
    from torch import nn

_FILTER_ORDER = 4
_WINDOWS_AT_ONCE = 128


class LimaSettings(Descent):
    epochs: PositiveInt = 30
    batch: PositiveInt = 128
    learning_rate: PositiveFloat = 0.001
    cutoff_hz: PositiveFloat = 10
    window: PositiveInt = 30
    stride: PositiveInt = 3
    """Grid samples between a window's samples: 33 Hz is about the rate of the files that the paper used."""

    def window_rows(self, ends: Indices, firsts: Indices) -> Indices:
        """The rows of the windows that end there. Before the first known row, that one is repeated."""
        return np.asarray(np.maximum(ends[:, None] + self.stride * np.arange(1 - self.window, 1), firsts[:, None]))


@dataclass(frozen=True, eq=False)
class FittedLima:
    architecture: str
    settings: LimaSettings
    channels: Channels
    inputs: Scaler
    force: Scaler
    weights: Mapping[str, Array]
    notes: tuple[str, ...]

    @cached_property
    def network(self) -> "nn.Module":
        from kinelake.models.methods.lima.networks import NETWORKS
        from kinelake.models.training.loop import restore

        return restore(partial(NETWORKS[self.architecture], len(self.inputs.centre)), self.weights)

    def predict(self, example: Example) -> Estimate:
        from kinelake.models.training.loop import infer

        self.channels.require_axes(example)
        inputs = self.inputs.apply(self.channels.filtered(example, self.settings.cutoff_hz, _FILTER_ORDER, set()))
        force = abstention(example)
        for run in runs(known(inputs)):
            # The network runs at its own rate, as in the paper; its output holds nothing that is faster.
            ends = np.append(np.arange(run.start, run.stop - 1, self.settings.stride), run.stop - 1)
            outputs = [
                infer(self.network, inputs[self.settings.window_rows(part, ends[:1])])
                for part in np.split(ends, range(_WINDOWS_AT_ONCE, len(ends), _WINDOWS_AT_ONCE))
            ]
            at_ends = self.force.undo(np.concatenate(outputs))[:, 0]
            force[run, VERTICAL] = np.interp(np.arange(run.start, run.stop), ends, at_ends)[:, None]
        return Estimate(force)

    def save(self, folder: Path) -> None:
        saving.save(folder, self)


@dataclass(frozen=True)
class Lima:
    architecture: str
    quick: LimaSettings
    cost: float

    needs = Needs(signals=("acc",), required=("acc",))
    version = 1
    uses_gpu = True
    check = LimaSettings.read

    def accepts(self, sensors: SensorSet) -> str | None:
        one = sensors.devices == 1 and sensors.signals == {"acc"} and len(sensors.inputs("right")) == 1
        return None if one else "it takes one accelerometer, such as foot:acc"

    def settings(self, budget: Budget) -> Mapping[str, Any]:
        return (self.quick if budget == "quick" else LimaSettings()).as_json()

    def fit(self, train: Sequence[Labelled], job: Job) -> FittedLima:
        from kinelake.models import training
        from kinelake.models.methods.lima.networks import NETWORKS

        settings, channels = self.check(job.settings), Channels.of(job.sensors[0], train)
        notes = channels.notes

        def cut(labelled: Labelled) -> Iterator[Piece]:
            inputs = channels.filtered(labelled.example, settings.cutoff_hz, _FILTER_ORDER, notes)
            force = lowpass(labelled.force_bw[:, VERTICAL], RATE_HZ, settings.cutoff_hz, _FILTER_ORDER)
            return (Piece(labelled.subject, inputs[run], force[run]) for run in runs(known(inputs)))

        pieces = gather(train, cut, what="stretches", limit_mb=settings.pool_mb, seed=job.seed, notes=notes)
        inputs, force = Scaler.standard(p.inputs for p in pieces), Scaler.standard(p.force_bw for p in pieces)
        pool = Joined.of(pieces)

        def draw(rng: np.random.Generator) -> training.Batch:
            ends, firsts, _ = pool.draw(rng, settings.batch)
            windows = pool.inputs[settings.window_rows(ends, firsts)]
            return training.Batch((inputs.apply(windows),), force.apply(pool.force_bw[ends]))

        network = training.train(
            partial(NETWORKS[self.architecture], len(inputs.centre)),
            draw,
            steps=settings.steps_for(len(pool.measured) / settings.stride),
            seed=job.seed,
            optimiser=training.adam(settings.learning_rate),
            schedule=training.SCHEDULES[settings.schedule],
            bf16=self.architecture != "tcn",
        )
        weights = training.weights(network)
        return FittedLima(self.architecture, settings, channels, inputs, force, weights, tuple(sorted(notes)))

    def load(self, folder: Path) -> FittedLima:
        return saving.load(folder, FittedLima)


BILSTM = Lima("bilstm", LimaSettings(steps=550, batch=32, learning_rate=0.005, schedule="one-cycle"), cost=15)
TCN = Lima("tcn", LimaSettings(steps=700, batch=32, learning_rate=0.005, schedule="one-cycle"), cost=5)
HYBRID = Lima("hybrid", LimaSettings(steps=750, batch=32, learning_rate=0.005, schedule="one-cycle"), cost=25)

"""Olugbon et al. 2024: vertical force over a gait cycle, from both feet's IMUs and the centres of pressed cells."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from kinelake.lake.base.arrays import Array
from kinelake.lake.signals.filters import lowpass
from kinelake.models import saving
from kinelake.models.contract import RATE_HZ, Budget, Estimate, Example, Job, Labelled, Needs
from kinelake.models.features import VERTICAL, Channels, Scaler, abstention, known
from kinelake.models.methods.olugbon.cycles import cycles, padded
from kinelake.models.methods.olugbon.forest import Forest
from kinelake.models.methods.settings import Descent, Settings
from kinelake.models.pool import Piece, gather, hold_out
from kinelake.models.sensors import SensorSet

if TYPE_CHECKING:
    from torch import nn

FEATURE_SETS = {"T1": "feet", "T2": "insoles:cops", "T3": "feet+insoles:cops"}

_SMOOTHING_HZ, _SMOOTHING_ORDER = 10, 2
_CYCLES_AT_ONCE = 32


class ForestSettings(Settings):
    cycle_samples: PositiveInt = 200
    trees: PositiveInt = 200
    leaf_size: PositiveInt = 2
    rows_per_tree: PositiveInt = 50_000
    pool_mb: PositiveFloat = 256


class AnnSettings(Descent):
    cycle_samples: PositiveInt = 200
    epochs: PositiveInt = 100
    batch: PositiveInt = 256
    learning_rate: PositiveFloat = 0.001
    validation_share: float = Field(default=0.2, ge=0, lt=1)
    patience: PositiveInt = 10


class LstmSettings(AnnSettings):
    batch: PositiveInt = 32
    dropout: float = Field(default=0.2, ge=0, lt=1)
    samples_per_step: PositiveInt = 1
    """More than one makes the sequence shorter and training that much faster; every sample is still estimated."""

    @property
    def padded_samples(self) -> int:
        return math.ceil(self.cycle_samples / self.samples_per_step) * self.samples_per_step


@dataclass(frozen=True, eq=False)
class FittedOlugbon:
    variant: str
    settings: Mapping[str, Any]
    channels: Channels
    inputs: Scaler
    weights: Mapping[str, Any]
    """A network's parameters, or the fields of a `Forest`."""
    notes: tuple[str, ...]

    @cached_property
    def network(self) -> "nn.Module":
        from kinelake.models.training.loop import restore

        return restore(_builder(_SETTINGS[self.variant].read(self.settings), len(self.inputs.centre)), self.weights)

    def predict(self, example: Example) -> Estimate:
        self.channels.require_axes(example)
        force = abstention(example)
        found = list(cycles(example, self.channels, self.settings["cycle_samples"], set()))
        for first in range(0, len(found), _CYCLES_AT_ONCE):
            some = found[first : first + _CYCLES_AT_ONCE]
            for cycle, curve in zip(some, self._curves([self.inputs.apply(c.inputs) for c in some]), strict=True):
                force[cycle.first_row : cycle.first_row + cycle.certain, VERTICAL] = curve[: cycle.certain]
        return Estimate(force)

    def _curves(self, scaled: list[Array]) -> list[Array]:
        if self.variant == "forest":
            samples = Forest(**self.weights)(np.vstack(scaled))[:, None]
        else:
            from kinelake.models.training.loop import infer

            if self.variant == "bilstm":
                length = LstmSettings.read(self.settings).padded_samples
                return list(infer(self.network, np.array([padded(cycle, length) for cycle in scaled])))
            samples = infer(self.network, np.vstack(scaled), batch=4096)
        curves = np.split(samples, np.cumsum([len(cycle) for cycle in scaled[:-1]], dtype=int))
        return [lowpass(curve, RATE_HZ, _SMOOTHING_HZ, _SMOOTHING_ORDER) for curve in curves]

    def save(self, folder: Path) -> None:
        saving.save(folder, self)


@dataclass(frozen=True)
class Olugbon:
    variant: str
    quick: ForestSettings | AnnSettings
    cost: float

    needs = Needs(signals=("acc", "gyr", "cops"), events="required")
    version = 1

    @property
    def uses_gpu(self) -> bool:
        return self.variant != "forest"

    def accepts(self, sensors: SensorSet) -> str | None:
        if str(SensorSet(sensors.parts)) in FEATURE_SETS.values():
            return None
        return f"it takes one of {', '.join(FEATURE_SETS.values())}"

    def settings(self, budget: Budget) -> Mapping[str, Any]:
        return (self.quick if budget == "quick" else _SETTINGS[self.variant]()).as_json()

    def check(self, settings: Mapping[str, Any]) -> ForestSettings | AnnSettings:
        return _SETTINGS[self.variant].read(settings)

    def fit(self, train: Sequence[Labelled], job: Job) -> FittedOlugbon:
        settings, channels = self.check(job.settings), Channels.of(job.sensors[0], train)
        channels.require_whole_imus()
        notes: set[str] = set()

        def cut(labelled: Labelled) -> Iterator[Piece]:
            for first, inputs, _ in cycles(labelled.example, channels, settings.cycle_samples, notes):
                force = labelled.force_bw[first : first + len(inputs), VERTICAL]
                if not known(force).all():
                    notes.add("The reference covered only part of some cycles; the rest was left out of the loss.")
                yield Piece(labelled.subject, inputs, force)

        pieces = gather(train, cut, what="gait cycles", limit_mb=settings.pool_mb, seed=job.seed, notes=notes)
        share = settings.validation_share if isinstance(settings, AnnSettings) else 0
        fitting, held = hold_out(pieces, share, job.seed, notes)
        inputs = Scaler.min_max(piece.inputs for piece in fitting)
        if isinstance(settings, ForestSettings):
            weights = vars(_grow(*_samples(fitting, inputs), settings, job.seed, notes))
        else:
            weights = _train(fitting, held, inputs, settings, job.seed)
        return FittedOlugbon(self.variant, settings.as_json(), channels, inputs, weights, tuple(sorted(notes)))

    def load(self, folder: Path) -> FittedOlugbon:
        return saving.load(folder, FittedOlugbon)


def _samples(pieces: Sequence[Piece], inputs: Scaler) -> tuple[Array, Array]:
    x = np.vstack([inputs.apply(piece.inputs[known(piece.force_bw)]) for piece in pieces])
    return x, np.vstack([piece.force_bw[known(piece.force_bw)] for piece in pieces])


def _grow(x: Array, y: Array, settings: ForestSettings, seed: int, notes: set[str]) -> Forest:
    from sklearn.ensemble import RandomForestRegressor

    if len(x) > settings.rows_per_tree:
        notes.add(f"Each tree was grown on {settings.rows_per_tree:,} samples, drawn from all (rows_per_tree).")
    regressor = RandomForestRegressor(
        settings.trees,
        min_samples_leaf=settings.leaf_size,
        max_features=math.ceil(x.shape[1] / 3),
        max_samples=min(len(x), settings.rows_per_tree),
        random_state=seed % 2**32,
    )
    return Forest.of(regressor.fit(x, y[:, 0]))


def _builder(settings: Settings, channels: int) -> Callable[[], "nn.Module"]:
    from kinelake.models.methods.olugbon.networks import CycleLstm, dense

    if isinstance(settings, LstmSettings):
        return partial(CycleLstm, channels, settings.samples_per_step, settings.dropout)
    return partial(dense, channels)


def _train(
    fitting: Sequence[Piece], held: Sequence[Piece], inputs: Scaler, settings: AnnSettings, seed: int
) -> dict[str, Any]:
    from kinelake.models import training

    def items(pieces: Sequence[Piece]) -> tuple[Array, Array]:
        if not isinstance(settings, LstmSettings):
            return _samples(pieces, inputs)
        x = np.array([padded(inputs.apply(piece.inputs), settings.padded_samples) for piece in pieces])
        return x, np.array([padded(piece.force_bw, settings.padded_samples, np.nan) for piece in pieces])

    x, y = items(fitting)

    def draw(rng: np.random.Generator) -> training.Batch:
        chosen = rng.integers(len(x), size=settings.batch)
        return training.Batch((x[chosen],), y[chosen])

    steps, stopping = settings.steps_for(len(x)), None
    if held:
        held_x, held_y = items(held)
        parts = [slice(i, i + settings.batch) for i in range(0, len(held_x), settings.batch)]
        batches = [training.Batch((held_x[part],), held_y[part]) for part in parts]
        stopping = training.EarlyStopping(batches, math.ceil(steps / settings.epochs), settings.patience)
    network = training.train(
        _builder(settings, x.shape[-1]),
        draw,
        steps=steps,
        seed=seed,
        optimiser=training.adam(settings.learning_rate),
        schedule=training.SCHEDULES[settings.schedule],
        loss=training.masked_rmse,
        clip=1,
        stopping=stopping,
        bf16=isinstance(settings, LstmSettings),
    )
    return training.weights(network)


_SETTINGS: Mapping[str, type[ForestSettings] | type[AnnSettings]] = {
    "forest": ForestSettings,
    "ann": AnnSettings,
    "bilstm": LstmSettings,
}

ANN = Olugbon("ann", AnnSettings(steps=2000, learning_rate=0.01, schedule="one-cycle", validation_share=0), cost=4)
FOREST = Olugbon("forest", ForestSettings(trees=50, rows_per_tree=10_000), cost=4)
BILSTM = Olugbon(
    "bilstm",
    LstmSettings(steps=600, batch=8, learning_rate=0.003, schedule="one-cycle", validation_share=0, samples_per_step=5),
    cost=22,
)

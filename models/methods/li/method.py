"""Li et al. 2025: a whole stance's vertical force from its shank acceleration, by a wavelet or a plain network."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.recording import Span
from kinelake.models import saving
from kinelake.models.contract import Budget, Estimate, Example, Job, Labelled, Needs
from kinelake.models.features import VERTICAL, Channels, MissingAxis, abstention
from kinelake.models.methods.settings import Descent
from kinelake.models.phases import REFERENCE_MAY_LACK, from_phase, rows_of, to_phase
from kinelake.models.pool import Piece, gather
from kinelake.models.sensors import SensorSet

if TYPE_CHECKING:
    from torch import nn

POINTS = 101
STRIKE_ATTRIBUTE = "strike_type"

_EVERYONE = ""


class LiSettings(Descent):
    epochs: PositiveInt = 100
    batch: PositiveInt = 128
    learning_rate: PositiveFloat = 0.0005
    penalty: NonNegativeFloat = 0.01
    axes: Literal["xyz", "x", "y", "z"] = "xyz"
    """Of the shank: x, forward, is the paper's sagittal axis."""
    by_strike_type: bool = True


@dataclass(frozen=True, eq=False)
class FittedLi:
    activation: str
    settings: LiSettings
    channels: Channels
    weights: Mapping[str, Mapping[str, Array]]
    """By strike type; under the empty name, the network for everyone else."""
    notes: tuple[str, ...]

    @cached_property
    def networks(self) -> "dict[str, nn.Module]":
        from kinelake.models.methods.li.network import StanceNetwork
        from kinelake.models.training.loop import restore

        build = partial(StanceNetwork, POINTS * len(self.settings.axes), POINTS, self.activation)
        return {strike: restore(build, weights) for strike, weights in self.weights.items()}

    def predict(self, example: Example) -> Estimate:
        from kinelake.models.training.loop import infer

        self.channels.require_axes(example, self.settings.axes)
        force = abstention(example)
        if stances := dict(_stances(example, self.channels, self.settings)):
            network = self.networks.get(_strike(example), self.networks[_EVERYONE])
            curves = infer(network, np.array([acc_g.ravel() for acc_g in stances.values()]))
            for stance, curve in zip(stances, curves, strict=True):
                rows = rows_of(example.t_s, stance)
                force[rows, VERTICAL] = from_phase(curve[:, None], stance, example.t_s[rows])
        return Estimate(force)

    def save(self, folder: Path) -> None:
        saving.save(folder, self)


@dataclass(frozen=True)
class Li:
    activation: str

    needs = Needs(signals=("acc",), required=("acc",), events="required")
    version = 1
    uses_gpu = True
    cost = 4.0
    check = LiSettings.read

    def accepts(self, sensors: SensorSet) -> str | None:
        return None if str(SensorSet(sensors.parts)) == "shank:acc" else "it takes shank:acc"

    def settings(self, budget: Budget) -> Mapping[str, Any]:
        quick = LiSettings(steps=800, batch=64, learning_rate=0.002, schedule="one-cycle")
        return (quick if budget == "quick" else LiSettings()).as_json()

    def fit(self, train: Sequence[Labelled], job: Job) -> FittedLi:
        settings, channels = self.check(job.settings), Channels.of(job.sensors[0], train)
        notes = channels.notes
        if {"xyz".index(axis) for axis in settings.axes} <= set(channels.unmeasured.get("shank.acc", ())):
            raise MissingAxis(
                f"No training recording measures the shank's {settings.axes} axis. Set `axes` to one that they do."
            )

        def cut(labelled: Labelled) -> Iterator[Piece]:
            example, force = labelled.example, labelled.force_bw[:, VERTICAL]
            for stance, acc_g in _stances(example, channels, settings):
                curve = to_phase(example.t_s, force, stance, POINTS, may_lack=REFERENCE_MAY_LACK, spline=True)
                yield Piece(labelled.subject, acc_g, curve, _strike(example))

        pieces = gather(train, cut, what="stances", limit_mb=settings.pool_mb, seed=job.seed, notes=notes)
        groups, strikes = {_EVERYONE: pieces}, sorted({piece.kind for piece in pieces})
        if settings.by_strike_type and len(strikes) > 1:
            groups |= {strike: [p for p in pieces if p.kind == strike] for strike in strikes if strike != _EVERYONE}
        if settings.by_strike_type and _EVERYONE in strikes:
            notes.add(f"Where no {STRIKE_ATTRIBUTE} is stated, one model serves all strike types.")
        weights = {strike: self._train(group, settings, job.seed) for strike, group in groups.items()}
        return FittedLi(self.activation, settings, channels, weights, tuple(sorted(notes)))

    def _train(self, pieces: Sequence[Piece], settings: LiSettings, seed: int) -> dict[str, Array]:
        from kinelake.models import training
        from kinelake.models.methods.li.network import StanceNetwork, squared_norm

        x, y = np.array([p.inputs.ravel() for p in pieces]), np.array([p.force_bw.ravel() for p in pieces])

        def draw(rng: np.random.Generator) -> training.Batch:
            chosen = rng.integers(len(x), size=settings.batch)
            return training.Batch((x[chosen],), y[chosen])

        network = training.train(
            partial(StanceNetwork, x.shape[1], POINTS, self.activation),
            draw,
            steps=settings.steps_for(len(x)),
            seed=seed,
            optimiser=training.adam(settings.learning_rate),
            schedule=training.SCHEDULES[settings.schedule],
            penalty=lambda network: settings.penalty * squared_norm(network),
        )
        return training.weights(network)

    def load(self, folder: Path) -> FittedLi:
        return saving.load(folder, FittedLi)


def _stances(example: Example, channels: Channels, settings: LiSettings) -> Iterator[tuple[Span, Array]]:
    """Each stance whose acceleration is known, with that in g at 101 points."""
    acc_g = channels.matrix(example)[:, ["xyz".index(axis) for axis in settings.axes]] / GRAVITY_MPS2
    for stance in example.stances:
        if np.isfinite(curve := to_phase(example.t_s, acc_g, stance, POINTS, spline=True)).all():
            yield stance, curve


def _strike(example: Example) -> str:
    return example.attributes.get(STRIKE_ATTRIBUTE, _EVERYONE).strip().lower()


WAVELET = Li("wavelet")
FFNN = Li("sigmoid")

"""Leporace et al. 2018: three force axes at each instant of a stance, from a shank accelerometer."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.recording import Span
from kinelake.lake.signals.filters import lowpass
from kinelake.models import saving
from kinelake.models.contract import AXES, RATE_HZ, Budget, Estimate, Example, Job, Labelled, Needs
from kinelake.models.features import Channels, Scaler, abstention, estimate, reference
from kinelake.models.methods.leporace.levenberg_marquardt import Perceptron, descend
from kinelake.models.methods.settings import Settings
from kinelake.models.phases import REFERENCE_MAY_LACK, from_phase, rows_of, to_phase
from kinelake.models.pool import Piece, gather, hold_out
from kinelake.models.sensors import SensorSet

POINTS = 51

_FILTER_ORDER = 2
_PAPERS_UNITS = 10


class LeporaceSettings(Settings):
    cutoff_hz: PositiveFloat = 25
    units: tuple[PositiveInt, ...] = Field(default=tuple(range(5, 13)), min_length=1)
    """The hidden sizes to search."""
    iterations: PositiveInt = 1000
    patience: PositiveInt = 6
    validation_share: float = Field(default=0.2, ge=0, lt=1)
    pool_mb: PositiveFloat = 16


def stance_inputs(acc_mps2: Array, duration_s: float, mass_kg: float) -> Array:
    """The 14 inputs at each point of a stance, from its (points, 3) acceleration. The last is the percentage."""
    from scipy.integrate import cumulative_trapezoid

    step_s = duration_s / (len(acc_mps2) - 1)
    acc = acc_mps2 / (mass_kg * GRAVITY_MPS2)
    velocity = cumulative_trapezoid(acc, dx=step_s, axis=0, initial=0)
    displacement = cumulative_trapezoid(velocity, dx=step_s, axis=0, initial=0)
    signals = [acc, velocity, displacement, np.gradient(acc, step_s, axis=0)]
    return np.column_stack([*signals, np.full(len(acc), duration_s), np.linspace(0, 100, len(acc))])


@dataclass(frozen=True, eq=False)
class FittedLeporace:
    settings: LeporaceSettings
    channels: Channels
    inputs: Scaler
    force: Scaler
    network: Perceptron
    measured: tuple[bool, ...]
    """The axes that had a reference."""
    notes: tuple[str, ...]

    def predict(self, example: Example) -> Estimate:
        self.channels.require_axes(example)
        force = abstention(example)
        for stance, inputs in _stances(example, self.channels, self.settings, set()):
            rows = rows_of(example.t_s, stance)
            curve = self.force.undo(self.network(self.inputs.apply(inputs)))
            force[rows] = from_phase(np.where(self.measured, curve, np.nan), stance, example.t_s[rows])
        return estimate(force, example)

    def save(self, folder: Path) -> None:
        saving.save(folder, self)


class Leporace:
    needs = Needs(axes=AXES, signals=("acc",), required=("acc",), events="required")
    version = 2
    cost = 4.0
    check = LeporaceSettings.read

    def accepts(self, sensors: SensorSet) -> str | None:
        return None if str(SensorSet(sensors.parts)) == "shank:acc" else "it takes shank:acc"

    def settings(self, budget: Budget) -> Mapping[str, Any]:
        return (LeporaceSettings(iterations=25, pool_mb=0.7) if budget == "quick" else LeporaceSettings()).as_json()

    def fit(self, train: Sequence[Labelled], job: Job) -> FittedLeporace:
        settings, channels = self.check(job.settings), Channels.of(job.sensors[0], train)
        notes = channels.notes

        def cut(labelled: Labelled) -> Iterator[Piece]:
            force = lowpass(reference(labelled), RATE_HZ, settings.cutoff_hz, _FILTER_ORDER)
            for stance, inputs in _stances(labelled.example, channels, settings, notes):
                curve = to_phase(labelled.example.t_s, force, stance, POINTS, may_lack=REFERENCE_MAY_LACK)
                yield Piece(labelled.subject, inputs, curve)

        pieces = gather(train, cut, what="stances", limit_mb=settings.pool_mb, seed=job.seed, notes=notes)
        fitting, held = hold_out(pieces, settings.validation_share, job.seed, notes)
        inputs, force = Scaler.standard(p.inputs for p in fitting), Scaler.standard(p.force_bw for p in fitting)

        def networks(taught: Sequence[Piece], units: int, iterations: int) -> Iterator[Perceptron]:
            x = inputs.apply(np.vstack([p.inputs for p in taught])).astype(np.float64)
            y = force.apply(np.vstack([p.force_bw for p in taught])).astype(np.float64)
            first = Perceptron.along_last_input(x.shape[1], units, len(AXES), np.random.default_rng([job.seed, units]))
            yield first
            yield from islice(descend(first, x, y), iterations)

        if held:
            held_x, held_bw = inputs.apply(np.vstack([p.inputs for p in held])), np.vstack([p.force_bw for p in held])

            # In body weights: z-scored, the small sideways force overfits first, and would stop the vertical early.
            def errors_bw(units: int) -> Iterator[Array]:
                return (force.undo(net(held_x)) - held_bw for net in networks(fitting, units, settings.iterations))

            stops = {units: _stop_early(errors_bw(units), settings.patience) for units in settings.units}
            units = min(stops, key=lambda n: stops[n].deviation_bw)
            iterations = stops[units].iterations
        else:
            units, iterations = min(settings.units, key=lambda n: abs(n - _PAPERS_UNITS)), settings.iterations
            notes.add(f"With nobody held out the hidden size was not searched, and is {units}.")
        *_, network = networks(pieces, units, iterations)
        measured = tuple(bool(np.isfinite(axis).any()) for axis in np.vstack([p.force_bw for p in fitting]).T)
        return FittedLeporace(settings, channels, inputs, force, network, measured, tuple(sorted(notes)))

    def load(self, folder: Path) -> FittedLeporace:
        return saving.load(folder, FittedLeporace)


def _stances(
    example: Example, channels: Channels, settings: LeporaceSettings, notes: set[str]
) -> Iterator[tuple[Span, Array]]:
    acc = channels.filtered(example, settings.cutoff_hz, _FILTER_ORDER, notes)
    for stance in example.stances:
        curve = to_phase(example.t_s, acc, stance, POINTS)
        if np.isfinite(curve).all():
            yield stance, stance_inputs(curve, stance.end_s - stance.start_s, example.mass_kg)


class _Stop(NamedTuple):
    squared_error: float
    iterations: int
    deviation_bw: float


def _stop_early(errors_bw: Iterator[Array], patience: int) -> _Stop:
    """The iteration with the least squared validation error, once so many more have not bettered it."""
    tried = []
    for i, each in enumerate(errors_bw):
        tried.append(_Stop(float(np.nanmean(np.square(each))), i, float(np.nanmean(np.abs(each)))))
        if i - min(tried).iterations >= patience:
            break
    return min(tried)

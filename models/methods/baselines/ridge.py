"""The linear baseline. A model that does not beat it has not earned its training time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import NonNegativeInt, PositiveInt

from kinelake.lake.base.arrays import Array, Indices, Mask
from kinelake.lake.base.errors import UsageError
from kinelake.lake.recording import Origin, Side, Span
from kinelake.lake.signals.runs import runs
from kinelake.models import parallel, saving
from kinelake.models.contract import AXES, Budget, Estimate, Example, Job, Labelled, Needs, Target
from kinelake.models.features import Channels, abstention, estimate, known, reference
from kinelake.models.methods.baselines.mean_curve import EVERY_SIGNAL, EVERY_TARGET
from kinelake.models.methods.baselines.normal_equations import NormalEquations
from kinelake.models.methods.settings import Settings
from kinelake.models.outlines import blocks_of_people
from kinelake.models.phases import REFERENCE_MAY_LACK, from_phase, rows_of, to_phase
from kinelake.models.pool import nothing_to_learn

if TYPE_CHECKING:
    from torch import nn

_ROWS_AT_ONCE = 4096
_POINTS_PER_BIN = 4
_CURVE_POINTS = 51


class RidgeSettings(Settings):
    taps: NonNegativeInt = 10
    """Samples of the window on each side of the instant."""
    stride: PositiveInt = 3
    """Grid samples between taps."""
    stance_bins: PositiveInt = 20


@dataclass(frozen=True, eq=False)
class FittedRidge:
    """Weights are (1 + columns, 3, outputs). Without events there is only `outside`."""

    settings: RidgeSettings
    channels: Channels
    outside: Array | None
    """From a window to its instant, outside the given stances."""
    inside: Array | None
    """The same within stances, for those whose inputs are known only in part."""
    whole: Array | None
    """From a whole stance to its curve."""
    notes: tuple[str, ...]

    def predict(self, example: Example) -> Estimate:
        self.channels.require_axes(example)
        inputs, force = self.channels.matrix(example), abstention(example)
        in_stance = _in_stance(example) & (self.inside is not None)
        for weights, wanted in ((self.outside, ~in_stance), (self.inside, in_stance)):
            if weights is not None:
                for rows, windows in _windows(inputs, wanted, self.settings):
                    force[rows] = _apply(weights, windows)[:, :, 0]
        if self.whole is not None:
            for stance, row in _stance_rows(example, inputs, self.settings):
                span = rows_of(example.t_s, stance)
                force[span] = from_phase(_apply(self.whole, row).T, stance, example.t_s[span])
        return estimate(force, example)

    def graph(self, keys: Sequence[str], side: Side, target: Target, origin: Origin) -> "nn.Module":
        from kinelake.models.methods.baselines.ridge_graph import RidgeGraph

        if self.outside is None or self.inside is not None or self.whole is not None:
            raise UsageError("This model needs stance times, which an exported one has not. Train it without events.")
        return RidgeGraph(
            self.outside[:, :, 0], self.channels, keys, side, taps=self.settings.taps, stride=self.settings.stride
        )

    def save(self, folder: Path) -> None:
        saving.save(folder, self)


class Ridge:
    needs = Needs(axes=AXES, targets=EVERY_TARGET, signals=EVERY_SIGNAL, events="optional")
    version = 1
    cost = 1.0
    check = RidgeSettings.read

    def settings(self, budget: Budget) -> Mapping[str, Any]:
        return RidgeSettings().as_json()

    def fit(self, train: Sequence[Labelled], job: Job) -> FittedRidge:
        settings, channels = self.check(job.settings), Channels.of(job.sensors[0], train)
        equations = NormalEquations(), NormalEquations(), NormalEquations()
        for block in parallel.each(partial(_equations, channels, settings), blocks_of_people(train)):
            for total, part in zip(equations, block, strict=True):
                total.merge(part)
        notes = channels.notes
        outside, inside, whole = weights = [each.solve(notes) for each in equations]
        if all(part is None for part in weights):
            raise nothing_to_learn("samples")
        return FittedRidge(settings, channels, outside, inside, whole, tuple(sorted(notes)))

    def load(self, folder: Path) -> FittedRidge:
        return saving.load(folder, FittedRidge)


def _equations(channels: Channels, settings: RidgeSettings, train: Sequence[Labelled]) -> list[NormalEquations]:
    """Those of `FittedRidge`'s three sets of weights."""
    outside, inside, whole = NormalEquations(), NormalEquations(), NormalEquations()
    for labelled in train:
        example, force = labelled.example, reference(labelled)
        inputs, in_stance, measured = channels.matrix(example), _in_stance(example), np.isfinite(force).any(axis=1)
        for equations, wanted in ((outside, ~in_stance), (inside, in_stance)):
            for rows, windows in _windows(inputs, wanted & measured, settings):
                equations.add(labelled.subject, windows, force[rows, :, None])
        if stances := dict(_stance_rows(example, inputs, settings)):
            curves = [to_phase(example.t_s, force, s, _CURVE_POINTS, may_lack=REFERENCE_MAY_LACK).T for s in stances]
            whole.add(labelled.subject, np.array(list(stances.values())), np.array(curves))
    return [outside, inside, whole]


def _in_stance(example: Example) -> Mask:
    mask = np.zeros(len(example.t_s), bool)
    for stance in example.stances:
        mask[rows_of(example.t_s, stance)] = True
    return mask


def _windows(inputs: Array, wanted: Mask, settings: RidgeSettings) -> Iterator[tuple[Indices, Array]]:
    """The wanted rows whose inputs are known, with their flattened windows. At a gap or an end the last value holds."""
    offsets = settings.stride * np.arange(-settings.taps, settings.taps + 1)
    for run in runs(known(inputs)):
        chosen = run.start + np.flatnonzero(wanted[run])
        for first in range(0, len(chosen), _ROWS_AT_ONCE):
            rows = chosen[first : first + _ROWS_AT_ONCE]
            taps = np.clip(rows[:, None] + offsets, run.start, run.stop - 1)
            yield rows, inputs.take(taps, axis=0).reshape(len(rows), -1)


def _stance_rows(example: Example, inputs: Array, settings: RidgeSettings) -> Iterator[tuple[Span, Array]]:
    """Each stance whose inputs are known throughout, with their means in even bins and its duration."""
    for stance in example.stances:
        curve = to_phase(example.t_s, inputs, stance, settings.stance_bins * _POINTS_PER_BIN)
        if np.isfinite(curve).all():
            bins = curve.reshape(settings.stance_bins, _POINTS_PER_BIN, -1).mean(axis=1)
            # Once a bin, so that the penalty treats the duration as it does a whole channel.
            yield stance, np.append(bins, np.full(settings.stance_bins, stance.end_s - stance.start_s))


def _apply(weights: Array, inputs: Array) -> Array:
    return np.asarray(weights[0] + np.tensordot(inputs, weights[1:], 1))

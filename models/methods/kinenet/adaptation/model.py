"""An adapted KineNet: its parent, with fine-tuned networks that take over where the new data speak for them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn import functional

from kinelake.lake.recording import Origin, Side
from kinelake.models import saving
from kinelake.models.contract import Estimate, Example, HeldBackError, Target
from kinelake.models.methods.kinenet.adaptation.alignment import aligned
from kinelake.models.methods.kinenet.ensemble import Ensemble
from kinelake.models.methods.kinenet.signals import Task

_LEAST_BW = torch.tensor([-torch.inf, -torch.inf, 0])
"""The ground cannot pull."""
_AROUND = 75
"""Samples to either side, which hold a foot's peak force even in slow walking."""
_ALIKE, _UNLIKE = 1.15, 1.35
"""Ratios to the adaptation's peak forces: up to the first it applies in full, and from the second not at all."""


@dataclass(frozen=True, kw_only=True)
class Correction:
    """How and where fine-tuned networks stand in for their parent, on one sensor set and target."""

    lag_s: float
    """How much later than the networks' force the reference came."""
    gain: float
    peaks_bw: tuple[float, float]
    """The range of `peaks` in the adaptation's stances."""
    strengths: list[float]
    """By axis, from 0 for the parent's force to 1 for the networks'."""

    def applied(self, parent: Tensor, tuned: Tensor, peaks_bw: Tensor) -> Tensor:
        """From the parent's and the networks' (n, 3, 3) force and bounds. It fades out in another movement."""
        own_bw, _, upper_bw = aligned(tuned, self.lag_s, self.gain).unbind(1)
        force_bw = parent[:, 0] + torch.tensor(self.strengths) * (own_bw - parent[:, 0])
        half_width = upper_bw - own_bw
        adapted = torch.stack([force_bw, force_bw - half_width, force_bw + half_width], 1)
        adapted = torch.where(adapted < _LEAST_BW, _LEAST_BW, adapted)
        adapted = torch.where(adapted.isnan(), parent, adapted)  # An axis with no reference keeps its interval.
        least_bw, most_bw = self.peaks_bw
        ratio = torch.maximum(peaks_bw / most_bw, least_bw / peaks_bw)[:, None, None]
        share = ((_UNLIKE - ratio) / (_UNLIKE - _ALIKE)).clamp(0, 1)
        # The parent may have no bounds, and NaN times zero is NaN.
        return torch.where(share == 1, adapted, parent + share * (adapted - parent))


@dataclass(frozen=True, eq=False)
class Adaptation:
    networks: Ensemble
    corrections: dict[str, Correction]
    """By task. Any other is left to the parent."""


@dataclass(frozen=True, eq=False)
class AdaptedEnsemble:
    base: Ensemble
    """The model that the line began with."""
    adaptations: tuple[Adaptation, ...] = ()
    """Oldest first, so that a person's comes on top of their lab's."""
    notes: tuple[str, ...] = ()
    held_back_errors: tuple[HeldBackError, ...] = ()

    def serving(self, task: Task) -> list[tuple[Ensemble, Correction]]:
        return [
            (each.networks, each.corrections[str(task)]) for each in self.adaptations if str(task) in each.corrections
        ]

    def predict(self, example: Example) -> Estimate:
        first = self.base.predict(example)
        serving = self.serving(Task.of(example.inputs, example.side, example.origin, example.target))
        if not (serving and len(example.t_s)):
            return first
        estimates = [first, *(networks.predict(example) for networks, _ in serving)]
        outputs = [[torch.from_numpy(part) for part in vars(each).values() if part is not None] for each in estimates]
        return Estimate(*(part.numpy() for part in _combined(outputs, [correction for _, correction in serving])))

    def graph(self, keys: Sequence[str], side: Side, target: Target, origin: Origin) -> nn.Module:
        first, serving = self.base.graph(keys, side, target, origin), self.serving(Task.of(keys, side, origin, target))
        graphs = [first, *(networks.graph(keys, side, target, origin) for networks, _ in serving)]
        return _Graph(graphs, [correction for _, correction in serving]) if serving else first

    def save(self, folder: Path) -> None:
        saving.save(folder, _Saved([each.corrections for each in self.adaptations], self.notes, self.held_back_errors))
        for generation, networks in enumerate([self.base, *(each.networks for each in self.adaptations)]):
            networks.save(folder / str(generation))

    @staticmethod
    def load(folder: Path) -> "AdaptedEnsemble":
        saved = saving.load(folder, _Saved)
        base, *tuned = (Ensemble.load(folder / str(generation)) for generation in range(len(saved.corrections) + 1))
        return AdaptedEnsemble(
            base, tuple(map(Adaptation, tuned, saved.corrections)), saved.notes, saved.held_back_errors
        )


@dataclass(frozen=True)
class _Saved:
    corrections: list[dict[str, Correction]]
    notes: tuple[str, ...]
    held_back_errors: tuple[HeldBackError, ...]


class _Graph(nn.Module):
    def __init__(self, graphs: Sequence[nn.Module], corrections: Sequence[Correction]) -> None:
        super().__init__()
        self.graphs, self.corrections = nn.ModuleList(graphs), corrections

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        return _combined([graph(*inputs) for graph in self.graphs], self.corrections)


def peaks(force_bw: Tensor) -> Tensor:
    """The greatest vertical force around each sample. That of the base model tells walking from running or standing."""
    up_bw = force_bw[None, None, :, 2].nan_to_num().clamp(min=0.01)
    return functional.max_pool1d(up_bw, 2 * _AROUND + 1, stride=1, padding=_AROUND)[0, 0]


def _combined(outputs: Sequence[Sequence[Tensor]], corrections: Sequence[Correction]) -> tuple[Tensor, ...]:
    """The base model's force and bounds, corrected by each adaptation's in turn."""
    estimate, *tuned = (torch.stack([*each, *[each[0] * math.nan] * (3 - len(each))], 1) for each in outputs)
    peaks_bw = peaks(estimate[:, 0])
    for own, correction in zip(tuned, corrections, strict=True):
        estimate = correction.applied(estimate, own, peaks_bw)
    return tuple(estimate.unbind(1))

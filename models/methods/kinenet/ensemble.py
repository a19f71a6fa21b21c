"""A fitted KineNet. One graph, preprocessing included, both predicts and is exported."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from kinelake.lake.base.arrays import Array
from kinelake.lake.recording import OTHER_SIDE, Origin, Side
from kinelake.models import saving
from kinelake.models.contract import Estimate, Example, Target
from kinelake.models.methods.kinenet.network import PATCH, Network, expected_error, patched, within_total
from kinelake.models.methods.kinenet.signals import (
    FLAGS,
    Task,
    features,
    flags,
    lacking_axes,
    low_passed,
    standardised,
    usable_keys,
)
from kinelake.models.mirror import mirror_force, role
from kinelake.models.sensors import TOTAL_KEY, signal_of
from kinelake.models.training.loop import restore

CHUNK = 2048 * PATCH
"""Samples estimated at once. A whole number of patches, so that every chunk cuts them in the same places."""
_AIRBORNE_BW, _LOADED_BW = 0.01, 0.03
"""Between these vertical forces the estimate fades to an exact zero."""
_LEAST_BW = torch.tensor([-torch.inf, -torch.inf, 0])
"""The ground cannot pull."""


@dataclass(frozen=True, eq=False)
class Ensemble:
    roles: list[str]
    width: int
    dilations: list[int]
    active_flags: list[bool]
    """Those of `signals.flags`, and of the lacking axes after them, that it has learnt."""
    weights: list[dict[str, Array]]
    axes: dict[Target, list[bool]]
    """Which had a reference in training."""
    factors: dict[str, list[float | None]]
    """By task and axis, the interval's half-width in expected errors; None where it could not be calibrated.

    A key that is a target alone serves all its tasks.
    """
    notes: tuple[str, ...] = ()
    cutoff_hz: float | None = None
    """Of the low-pass filter on IMU signals."""
    disagreement: float = 0.0
    """The weight of the members' variance in the squared error that is expected."""
    lag_s: float = 0.0
    """The usual lag between a lab's sensors and its plates, for which the expected error allows."""

    @cached_property
    def members(self) -> list[Network]:
        build = partial(Network, len(self.roles), self.width, self.dilations, self.active_flags)
        return [restore(build, weights) for weights in self.weights]

    def taken(self, keys: Collection[str], side: Side) -> list[str]:
        """The inputs that it has learnt to use."""
        return [key for key in usable_keys(keys, side) if role(key, side) in self.roles]

    def graph(self, keys: Sequence[str], side: Side, target: Target, origin: Origin) -> "Graph":
        return Graph(self, keys, side, target, origin)

    def predict(self, example: Example, chunk: int = CHUNK) -> Estimate:
        samples = len(example.t_s)
        if not samples or not self.taken(example.inputs, example.side):
            return Estimate(np.full((samples, 3), np.nan, np.float32))
        graph = self.graph(list(example.inputs), example.side, example.target, example.origin)
        overlap = self.members[0].reach + 4 * PATCH
        outputs = np.empty((3 if graph.calibrated else 1, samples, 3), np.float32)
        for start in range(0, samples, chunk):
            first = max(start - overlap, 0)
            inputs = (values[first : start + chunk + overlap] for values in example.inputs.values())
            with torch.inference_mode():
                estimated = torch.stack(graph(*(torch.tensor(values, dtype=torch.float32) for values in inputs)))
            outputs[:, start : start + chunk] = estimated[:, start - first :][:, :chunk].numpy()
        return Estimate(*outputs)

    def save(self, folder: Path) -> None:
        saving.save(folder, self)

    @staticmethod
    def load(folder: Path) -> "Ensemble":
        fields = saving.load(folder, dict)
        for named in (fields, *fields["weights"]):
            if "heeded" in named:  # As version 1 called them.
                named["active_flags"] = named.pop("heeded")
        fields["notes"] = tuple(fields["notes"])
        return Ensemble(**fields)


class Graph(nn.Module):
    """From the (n, k) inputs as `Example` holds them to the force and, if it is calibrated, its two bounds."""

    def __init__(self, fit: Ensemble, keys: Sequence[str], side: Side, target: Target, origin: Origin) -> None:
        super().__init__()
        self.own = _Foot(fit, keys, side, target, origin)
        self.other = None if self.own.total is None else _Foot(fit, keys, OTHER_SIDE[side], target, origin)
        self.axes = torch.tensor(fit.axes.get(target, [False] * 3))
        factors = fit.factors.get(str(Task.of(keys, side, origin, target)), fit.factors.get(target))
        self.calibrated = factors is not None
        self.factors = torch.tensor(np.array(factors or [], np.float32))

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        force_bw, expected_error_bw, known = self.own(*inputs)
        if self.other is not None and self.own.total is not None:
            # The feet then add up to the total, and share it evenly in a movement that neither estimate understands.
            force_bw = force_bw + (inputs[self.own.total] - force_bw - self.other(*inputs)[0]).nan_to_num() / 2
        contact = ((force_bw[:, 2:] - _AIRBORNE_BW) / (_LOADED_BW - _AIRBORNE_BW)).clamp(0, 1)
        force_bw = torch.where(known[:, None] & self.axes, force_bw * contact, torch.nan)
        if not self.calibrated:
            return (force_bw,)
        half_width = expected_error_bw * self.factors
        lower_bw = force_bw - half_width
        return force_bw, torch.where(lower_bw < _LEAST_BW, _LEAST_BW, lower_bw), force_bw + half_width


class _Foot(nn.Module):
    """The members' mean for one foot: its force, the error that they expect, and where any input is known."""

    def __init__(self, fit: Ensemble, keys: Sequence[str], side: Side, target: Target, origin: Origin) -> None:
        super().__init__()
        self.members = nn.ModuleList(fit.members)
        self.taken = {keys.index(key): partial(standardised, key, side) for key in fit.taken(keys, side)}
        self.total = next((i for i in self.taken if keys[i] == TOTAL_KEY), None)
        self.roles = torch.tensor([fit.roles.index(role(keys[i], side)) for i in self.taken])
        self.shown = torch.zeros(1, len(fit.roles)).index_fill(1, self.roles, 1)
        self.flags = torch.zeros(1, FLAGS + 3 * len(fit.roles))
        self.flags[0, :FLAGS] = torch.tensor(flags(target, origin, side))
        places = (FLAGS + 3 * self.roles[:, None] + torch.arange(3)).flatten()
        self.to_flags = functional.one_hot(places, self.flags.shape[1]).float()
        learnt = functional.pad(torch.tensor(fit.active_flags), (0, self.flags.shape[1] - len(fit.active_flags)))
        self.may_lack = learnt[places].reshape(-1, 3)
        self.is_imu = torch.tensor([signal_of(keys[i]) in ("acc", "gyr") for i in self.taken])[:, None, None]
        self.to_side = torch.tensor(mirror_force(np.ones(3, np.float32), side))
        self.cutoff_hz, self.disagreement, self.lag_s = fit.cutoff_hz, fit.disagreement, fit.lag_s

    def forward(self, *inputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        signals = torch.stack([standardise(inputs[i]).T for i, standardise in self.taken.items()])
        lacking = lacking_axes(signals) & self.may_lack
        signals = torch.where(lacking[..., None], 0.0, signals)
        if self.cutoff_hz:
            signals = torch.where(self.is_imu, low_passed(signals, self.cutoff_hz), signals)
        seen, told = features(signals), self.flags + lacking.reshape(1, -1).float() @ self.to_flags
        # Each member cuts its patches at another sample, so that their mean does not depend on where a file starts.
        outputs = [
            self._shifted(each, seen, told, i * PATCH // len(self.members)) for i, each in enumerate(self.members)
        ]
        if self.total is not None:
            outputs = [within_total(output, inputs[self.total] * self.to_side) for output in outputs]
        mean = torch.stack(outputs).mean(0)
        # Members part where the input is unlike all that they learnt from.
        variance = torch.stack([(output - mean)[:, :3] ** 2 for output in outputs]).mean(0)
        expected_error_bw = (expected_error(mean, self.lag_s) ** 2 + self.disagreement * variance).sqrt()
        return mean[:, :3] * self.to_side, expected_error_bw, seen[:, -1].sum(0) > 0

    def _shifted(self, member: nn.Module, seen: Tensor, told: Tensor, shift: int) -> Tensor:
        samples = seen.shape[2]
        whole = functional.pad(seen, (shift, 2 * PATCH))[:, :, : (samples + shift + PATCH - 1) // PATCH * PATCH]
        output: Tensor = member(patched(whole)[:, None], told, self.shown, self.roles)
        return output[shift : shift + samples, 0]

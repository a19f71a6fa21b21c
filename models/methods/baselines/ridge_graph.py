"""`ridge` without events as a graph that can be exported."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from kinelake.lake.base.arrays import Array
from kinelake.lake.recording import Side
from kinelake.models.contract import Example
from kinelake.models.features import Channels
from kinelake.models.mirror import mirror_force, role


class RidgeGraph(nn.Module):
    def __init__(
        self, weights: Array, channels: Channels, keys: Sequence[str], side: Side, *, taps: int, stride: int
    ) -> None:
        """`weights` are (1 + columns, 3), for a right foot."""
        super().__init__()
        self.taps, self.stride = taps, stride
        images = _probed(channels, keys, side)
        matrix = images[:-1] - images[-1]
        # An axis that the model does without may be NaN, which a weight of zero would not keep out.
        self.used = torch.tensor(np.flatnonzero(matrix.any(axis=1)))
        self.matrix, self.offset = _tensor(matrix)[self.used], _tensor(images[-1])
        weights = mirror_force(weights, side)
        self.intercept, self.weights = _tensor(weights[0]), _tensor(weights[1:])

    def forward(self, *inputs: Tensor) -> tuple[Tensor]:
        columns = torch.cat(inputs, 1)[:, self.used] @ self.matrix + self.offset
        known = (columns.abs().sum(1) < torch.inf).long()
        rows = torch.arange(columns.shape[0])
        # A step towards a gap or an end goes nowhere, so there the last value holds.
        padded = functional.pad(known, (1, 1))
        earlier, later = self._taps(rows - padded[:-2], rows), self._taps(rows + padded[2:], rows)
        windows = columns[torch.stack([*reversed(earlier), rows, *later], 1)].flatten(1)
        return (windows @ self.weights + self.intercept,)

    def _taps(self, step: Tensor, rows: Tensor) -> list[Tensor]:
        reached = [rows]
        for _ in range(self.taps * self.stride):
            reached.append(step[reached[-1]])
        return reached[self.stride :: self.stride]


def _probed(channels: Channels, keys: Sequence[str], side: Side) -> Array:
    """The model's columns for each unit input, and for none. They are affine in the inputs, so that tells all."""
    widths = [channels.widths[role(key, side)] for key in keys]
    probes = np.eye(sum(widths) + 1, sum(widths), dtype=np.float32)
    inputs = dict(zip(keys, np.split(probes, np.cumsum(widths)[:-1], 1), strict=True))
    return channels.matrix(
        Example(t_s=np.zeros(len(probes)), inputs=inputs, rates_hz={}, side=side, target="plate", mass_kg=1)
    )


def _tensor(values: Array) -> Tensor:
    return torch.tensor(values, dtype=torch.float32)

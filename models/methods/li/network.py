"""The two networks of Li et al. 2025, which differ only in their activation."""

from collections.abc import Callable, Mapping

import torch
from torch import Tensor, nn

_UNITS = 200


def morlet(u: Tensor) -> Tensor:
    return torch.cos(5 * u) * torch.exp(-u.square() / 2)


ACTIVATIONS: Mapping[str, Callable[[Tensor], Tensor]] = {"wavelet": morlet, "sigmoid": torch.sigmoid}


class StanceNetwork(nn.Module):
    """One hidden layer whose units each learn a shift and a scale."""

    def __init__(self, inputs: int, outputs: int, activation: str) -> None:
        super().__init__()
        self.activation = ACTIVATIONS[activation]
        self.hidden = nn.Linear(inputs, _UNITS, bias=False)
        self.shift = nn.Parameter(torch.zeros(_UNITS))
        # As a logarithm: the penalty would draw the scale itself to zero, and training would fall apart.
        self.log_scale = nn.Parameter(torch.zeros(_UNITS))
        self.output = nn.Linear(_UNITS, outputs)
        # The inputs are not normalised, and a wavelet that starts far from its centre is flat and never learns.
        nn.init.normal_(self.hidden.weight, std=0.1 * inputs**-0.5)
        # Random output weights outlast a short training, as jitter from one point of the curve to the next.
        nn.init.zeros_(self.output.weight)
        nn.init.zeros_(self.output.bias)

    def forward(self, x: Tensor) -> Tensor:
        u = (self.hidden(x) - self.shift) / self.log_scale.exp()
        force: Tensor = self.output(self.activation(u))
        return force


def squared_norm(network: nn.Module) -> Tensor:
    return torch.stack([parameter.square().sum() for parameter in network.parameters()]).sum()

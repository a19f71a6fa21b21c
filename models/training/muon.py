"""Muon (Jordan et al. 2024): momentum whose matrix updates are made orthogonal, with Adam for all that is left.

The libraries' versions take one matrix at a time, and for layers this small each call costs more than its arithmetic.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

from kinelake.models.training.loop import has_bf16

_MOMENTUM = 0.9
_RATE_OVER_ADAMS = 8.0
_DECAY = 0.05
_QUINTIC = (3.4445, -4.7750, 2.0315)


class Muon(torch.optim.Adam):
    """A parameter with three dimensions is taken as a stack of wide matrices."""

    def __init__(self, parameters: Iterable[nn.Parameter], learning_rate: float) -> None:
        super().__init__(parameters, lr=learning_rate, betas=(0.9, 0.99), fused=True)
        self._velocities = {p: torch.zeros_like(p) for p in self.param_groups[0]["params"] if p.ndim == 3}

    def step(self, closure: Any = None) -> Any:
        rate = self.param_groups[0]["lr"] * _RATE_OVER_ADAMS
        for stack, velocity in self._velocities.items():
            velocity.lerp_(stack.grad, 1 - _MOMENTUM)
            ahead = stack.grad.lerp(velocity, _MOMENTUM)
            update = orthogonal(ahead.bfloat16() if has_bf16(ahead.device) else ahead)
            stack.detach().mul_(1 - rate * _DECAY).sub_(update.float(), alpha=rate)
            stack.grad = None  # So that Adam passes it over.
        return super().step(closure)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"velocities": list(self._velocities.values())}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        super().load_state_dict(state_dict)
        for velocity, saved in zip(self._velocities.values(), state_dict["velocities"], strict=True):
            velocity.copy_(saved)


def orthogonal(matrices: Tensor) -> Tensor:
    """Wide matrices with their singular values brought near one, by Newton and Schulz's iteration."""
    a, b, c = _QUINTIC
    matrices = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)
    for _ in range(4):
        gram = matrices @ matrices.mT
        matrices = torch.baddbmm(matrices, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), matrices, beta=a)
    return matrices

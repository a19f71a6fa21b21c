"""The network of Park and Lee 2026."""

import torch
from torch import Tensor, nn

_UNITS = 256


class Splitter(nn.Module):
    """The right foot's (batch, time, 3) force, in the units in which `total` is given."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.gru = nn.GRU(channels, _UNITS, 2, batch_first=True, dropout=0.1)
        self.head = nn.Sequential(
            nn.Sequential(nn.Linear(_UNITS + 2, _UNITS), nn.ReLU(), nn.Dropout(0.5)),
            nn.Sequential(nn.Linear(_UNITS, _UNITS), nn.ReLU(), nn.Dropout(0.5)),
            nn.Linear(_UNITS, 3),
        )

    def forward(self, inputs: Tensor, total: Tensor) -> Tensor:
        """The last two channels of `inputs` are mass and height, which join after the recurrent layers."""
        d = self.head(torch.cat([self.gru(inputs[..., :-2])[0], inputs[..., -2:]], dim=-1)).float()
        return torch.cat([total[..., :2] / 2 + d[..., :2], total[..., 2:] * d[..., 2:].sigmoid()], dim=-1)

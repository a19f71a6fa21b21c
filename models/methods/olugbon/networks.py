"""The two networks of Olugbon et al."""

from itertools import pairwise

from torch import Tensor, nn


def dense(channels: int) -> nn.Module:
    """From one sample's inputs to its force, through five hidden layers of 20."""
    widths = [channels, 20, 20, 20, 20, 20]
    return nn.Sequential(*(nn.Sequential(nn.Linear(a, b), nn.ReLU()) for a, b in pairwise(widths)), nn.Linear(20, 1))


class CycleLstm(nn.Module):
    """From (batch, samples, channels) cycles to their (batch, samples, 1) force."""

    def __init__(self, channels: int, samples_per_step: int, dropout: float) -> None:
        super().__init__()
        self.samples_per_step = samples_per_step
        self.lstm = nn.LSTM(channels * samples_per_step, 128, 4, batch_first=True, dropout=dropout, bidirectional=True)
        self.head = nn.Linear(256, samples_per_step)

    def forward(self, x: Tensor) -> Tensor:
        batch, samples, _ = x.shape
        # Centred: inputs that are all positive make the first layer slow to learn.
        steps = (4 * x - 2).reshape(batch, samples // self.samples_per_step, -1)
        force: Tensor = self.head(self.lstm(steps)[0])
        return force.reshape(batch, samples, 1)

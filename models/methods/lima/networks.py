"""The three networks of Lima et al. Each maps (batch, time, channels) windows to the (batch, 1) force at their end."""

from collections.abc import Callable, Mapping

from torch import Tensor, nn

_DROPOUT = 0.4


class _SwapAxes(nn.Module):
    """Convolutions want time last, and LSTMs want channels last."""

    def forward(self, x: Tensor) -> Tensor:
        return x.transpose(1, 2)


class _BiLstm(nn.Module):
    def __init__(self, channels: int, units: int, *, sequence: bool) -> None:
        super().__init__()
        self.lstm = nn.LSTM(channels, units, batch_first=True, bidirectional=True)
        self.sequence = sequence

    def forward(self, x: Tensor) -> Tensor:
        """Every step's output, or the state in which each direction ends."""
        outputs, (states, _) = self.lstm(x)
        result: Tensor = outputs if self.sequence else states.transpose(0, 1).flatten(1)
        return result


def _causal(channels: int, filters: int, dilation: int) -> nn.Module:
    return nn.Sequential(nn.ConstantPad1d((2 * dilation, 0), 0), nn.Conv1d(channels, filters, 3, dilation=dilation))


def _head(channels: int) -> nn.Module:
    return nn.Sequential(nn.Linear(channels, 64), nn.ReLU(), nn.Linear(64, 1))


def bilstm(channels: int) -> nn.Module:
    return nn.Sequential(
        _BiLstm(channels, 128, sequence=True),
        nn.Dropout(_DROPOUT),
        _BiLstm(256, 64, sequence=False),
        nn.Dropout(_DROPOUT),
        _head(128),
    )


def tcn(channels: int) -> nn.Module:
    return nn.Sequential(
        _SwapAxes(),
        nn.Sequential(_causal(channels, 128, 1), nn.ReLU(), nn.Dropout(_DROPOUT)),
        nn.Sequential(_causal(128, 64, 2), nn.ReLU(), nn.Dropout(_DROPOUT)),
        nn.AdaptiveMaxPool1d(1),
        nn.Flatten(),
        _head(64),
    )


def hybrid(channels: int) -> nn.Module:
    return nn.Sequential(
        _SwapAxes(),
        nn.Sequential(_causal(channels, 64, 1), nn.BatchNorm1d(64), nn.ReLU()),
        nn.Sequential(_causal(64, 128, 2), nn.BatchNorm1d(128), nn.ReLU()),
        _SwapAxes(),
        _BiLstm(128, 128, sequence=True),
        _BiLstm(256, 64, sequence=False),
        _head(128),
    )


NETWORKS: Mapping[str, Callable[[int], nn.Module]] = {"bilstm": bilstm, "tcn": tcn, "hybrid": hybrid}

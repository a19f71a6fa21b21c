"""One member of the ensemble: dilated convolutions over 40 ms patches, from whole sequences to whole sequences."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from kinelake.models.contract import AXES, RATE_HZ
from kinelake.models.methods.kinenet.signals import FEATURES, FLAGS

PATCH = 4
"""Samples in one step of the network."""
SIZE_BW = (0.2, 0.1, 0.7)
"""The usual size of the force along each axis."""
_AXIS_WEIGHTS = (2.5, 2.5, 1.0)
_USUAL_LOG_ERROR = -3.0
_LEAST_LOG_ERROR = -10.0
"""Far below any true one. Without a bound, one wild window can overflow the loss."""
_GAIN_SIZE = 2.0
_EMBEDDING_SIZE = 5.0
_WITHHELD = 0.2
_SHARE_PER_BW = 8.0


def convolve(steps: Tensor, kernel: Tensor, bias: Tensor, dilation: int) -> Tensor:
    """Over time, for (time, sequences, channels) steps and an (outputs, 3 × channels) kernel."""
    if steps.dtype == torch.bfloat16 or steps.shape[1] == 1:
        # One matrix product is the faster way to the same sum, except for a batch of sequences in full precision.
        padded = functional.pad(steps, (0, 0, 0, 0, dilation, dilation))
        return functional.linear(torch.cat([padded[: -2 * dilation], steps, padded[2 * dilation :]], -1), kernel, bias)
    taps = kernel.reshape(kernel.shape[0], 3, 1, -1).permute(0, 3, 1, 2)
    image = steps[None].permute(0, 3, 1, 2)
    return functional.conv2d(image, taps, bias, padding=(dilation, 0), dilation=(dilation, 1)).permute(0, 2, 3, 1)[0]


def patched(features: Tensor) -> Tensor:
    """(signals, `FEATURES`, n) to (n / `PATCH`, signals, `FEATURES` × `PATCH`)."""
    return features.reshape(features.shape[0], FEATURES, -1, PATCH).permute(2, 0, 1, 3).flatten(2)


class Network(nn.Module):
    def __init__(self, roles: int, width: int, dilations: list[int], active_flags: list[bool]) -> None:
        super().__init__()
        self.dilations = dilations
        # Flat, so that Adam and not Muon moves it.
        self.embedding = nn.Parameter(torch.randn(roles, FEATURES * PATCH * width) * 0.1)
        self.condition = nn.Parameter(torch.zeros(len(active_flags), width))
        self.active_flags = nn.Buffer(torch.tensor(active_flags, dtype=torch.float32))
        self.size_bw = nn.Buffer(torch.tensor(SIZE_BW))
        self.kernels = nn.Parameter(torch.randn(len(dilations), width, 3 * width) / (9 * width) ** 0.5)
        self.biases = nn.Parameter(torch.zeros(len(dilations), width))
        self.gains = nn.Parameter(torch.zeros(roles + len(active_flags), (len(dilations) + 1) * width))
        self.head = nn.Linear(3 * width, PATCH * 2 * len(AXES))
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)

    @property
    def reach(self) -> int:
        """How many samples to either side can change an estimate."""
        return (sum(self.dilations) + 2) * PATCH

    def forward(
        self, patches: Tensor, flags: Tensor, shown: Tensor, roles: Tensor | None = None, subject: Tensor | None = None
    ) -> Tensor:
        """(n, sequences, 6): the force in BW, then the logarithm of its expected error.

        `patches` is (n / `PATCH`, sequences, roles, `FEATURES` × `PATCH`), for all roles unless `roles` picks some.
        `shown` is (sequences, all roles): one for each signal that is worn.
        """
        embedding = self.embedding if roles is None else self.embedding[roles]
        steps = patches.flatten(2) @ embedding.reshape(-1, self.condition.shape[1])
        flags = flags[:, : len(self.active_flags)] * self.active_flags
        condition = flags @ self.condition
        steps = steps + (condition if subject is None else condition + subject.to(condition.dtype))
        # Each sensor set turns every layer's channels up or down, so that the sets need not all use them alike.
        asked = torch.cat([shown / shown.sum(1, keepdim=True).sqrt(), flags], 1)
        *gains, last_gain = (1 + _GAIN_SIZE * asked @ self.gains).chunk(len(self.dilations) + 1, 1)
        layers = zip(gains, self.kernels.unbind(), self.biases.unbind(), self.dilations, strict=True)
        for gain, kernel, bias, dilation in layers:
            steps = steps + convolve(functional.silu(steps * gain), kernel, bias, dilation)
        out = convolve(functional.silu(steps * last_gain), self.head.weight, self.head.bias, 1).float()
        out = out.reshape(-1, patches.shape[1], PATCH, 2 * len(AXES)).transpose(1, 2).flatten(0, 1)
        return torch.cat([out[..., :3] * self.size_bw, out[..., 3:] + _USUAL_LOG_ERROR], -1)


def within_total(output: Tensor, total_bw: Tensor) -> Tensor:
    """Where the total is known, the network's output only shares it out. A foot that stands alone gets all of it."""
    known = total_bw.isfinite()
    if not known.any():
        return output
    share = torch.sigmoid((output[..., 2:3] - 0.5) * _SHARE_PER_BW)
    # On two feet, each can also push against the other, which the total does not show.
    opposed_bw = functional.pad(output[..., :2], (0, 1)) * 4 * share * (1 - share)
    force_bw = torch.where(known, share * total_bw.nan_to_num() + opposed_bw, output[..., :3])
    return torch.cat([force_bw, output[..., 3:]], -1)


def expected_error(output: Tensor, lag_s: float) -> Tensor:
    """The error that the network expects, in BW, with that of a force which comes `lag_s` too early or too late."""
    padded_bw = torch.cat([output[:1], output, output[-1:]])[..., :3]
    mistimed_bw = (padded_bw[2:] - padded_bw[:-2]) * (lag_s * RATE_HZ / 2)
    return ((2 * output[..., 3:]).exp() + mistimed_bw**2).sqrt()


class WithSubjectEmbedding(nn.Module):
    """For training: a learnt vector for each foot and reference, like a random effect in a mixed model.

    It takes up what is peculiar to one, such as an insole's gain. With few people the network would else learn to tell
    them apart by their signals, and give a stranger the peculiarities of whoever is most alike. The vectors are
    thrown away.
    """

    def __init__(self, network: Network, feet: int) -> None:
        super().__init__()
        self.network = network
        self.embeddings = nn.Parameter(torch.zeros(feet, network.condition.shape[1]))

    def forward(self, patches: Tensor, flags: Tensor, shown: Tensor, feet: Tensor, total_bw: Tensor) -> Tensor:
        subject = self.embeddings[feet.long()] * _EMBEDDING_SIZE
        # Centred among windows of one kind, and now and then withheld, so that none at all means an average person.
        alike = (flags[:, None, :FLAGS] == flags[:, :FLAGS]).all(-1).float()
        subject = subject - (alike / alike.sum(1, keepdim=True)) @ subject
        output = self.network(patches, flags, shown, subject=subject * (torch.rand_like(feet) > _WITHHELD)[:, None])
        return within_total(output, total_bw)


def loss(output: Tensor, force_bw: Tensor) -> Tensor:
    """Huber's loss where there is a reference, and Laplace's likelihood of the errors that remain."""
    known = force_bw.isfinite()
    error = (output[..., :3] - force_bw.nan_to_num()) * known
    log_spread = output[..., 3:].clamp(min=_LEAST_LOG_ERROR) * known
    scaled = error * error.new_tensor(_AXIS_WEIGHTS)
    fit = functional.smooth_l1_loss(scaled, torch.zeros_like(scaled), beta=0.1, reduction="sum")
    # The floor keeps the exact zeros of swing from drawing all attention.
    spread = ((error.detach().abs() + 0.005 * known) * torch.exp(-log_spread) + log_spread).sum()
    return (fit + 0.02 * spread) / known.sum().clamp(min=1)

"""The one PyTorch loop. Arrays go in and come out, and the same seed gives the same weights on one machine."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.errors import KinelakeError
from kinelake.models import checkpoints, parallel
from kinelake.models.training.progress import Best, Progress

Network = TypeVar("Network", bound=nn.Module)
Loss = Callable[[Tensor, Tensor], Tensor]
Optimiser = Callable[[Iterable[nn.Parameter]], torch.optim.Optimizer]
Schedule = Callable[[float], float]
"""From the share of the steps that is done to a factor on the learning rate."""

_WARM_UP = 0.1


class Batch(NamedTuple):
    inputs: tuple[Array, ...]
    """The arguments of the network."""
    target: Array
    """NaN where there is no reference."""


Draw = Callable[[np.random.Generator], Batch]


class Refilled(NamedTuple):
    """Batches from a buffer that is filled anew `every` so many steps."""

    fill: Callable[[int], Draw]
    """From the number of the filling, which starts at 0."""
    every: int


class EarlyStopping(NamedTuple):
    """Keep the weights that did best on `batches`, which come from people who are in no training batch."""

    batches: Sequence[Batch]
    every: int
    patience: int = 6


def masked_mse(output: Tensor, target: Tensor) -> Tensor:
    known = target.isfinite()
    return ((output - target.nan_to_num()) * known).square().sum() / known.sum().clamp(min=1)


def masked_rmse(output: Tensor, target: Tensor) -> Tensor:
    # The root has no gradient at zero.
    return (masked_mse(output, target) + 1e-12).sqrt()


def adam(learning_rate: float) -> Optimiser:
    return partial(torch.optim.Adam, lr=learning_rate, fused=True)


def constant(done: float) -> float:
    return 1.0


def one_cycle(done: float) -> float:
    """A short warm-up, then half a cosine down to zero: it gets the most from few steps."""
    if done < _WARM_UP:
        return done / _WARM_UP
    return (1 + math.cos(math.pi * (done - _WARM_UP) / (1 - _WARM_UP))) / 2


SCHEDULES: Mapping[str, Schedule] = {"constant": constant, "one-cycle": one_cycle}


def train(
    build: Callable[[], Network],
    draw: Draw | Refilled,
    *,
    steps: int,
    seed: int,
    optimiser: Optimiser,
    schedule: Schedule = constant,
    loss: Loss = masked_mse,
    penalty: Callable[[Network], Tensor] | None = None,
    clip: float | None = None,
    stopping: EarlyStopping | None = None,
    bf16: bool = False,
) -> Network:
    """Build a network and train it on `steps` batches from `draw`. It comes back on the CPU, ready for `infer`.

    `bf16` allows mixed precision where the hardware has it. It pays for wide layers, not for small networks.
    A long training goes on from its checkpoint, if the fit keeps them. Workers that share one average their gradients.
    """
    device = torch.device("cuda" if parallel.MAY_USE_GPU.get() and torch.cuda.is_available() else "cpu")
    source = draw if isinstance(draw, Refilled) else Refilled(lambda _: draw, steps)
    with _repeatable(seed, device):
        network = build().to(device)
        mixed = bf16 and can_mix(network, device)
        stepper = optimiser(network.parameters())
        rates = [group["lr"] for group in stepper.param_groups]
        progress = Progress(network, stepper, np.random.default_rng(seed), Best(), checkpoints.next_place())
        shared = network if parallel.RANK.get().of == 1 else nn.parallel.DistributedDataParallel(network)
        done, best = progress.resume(), progress.best
        for step, drawn in enumerate(_batches(source, range(done, steps), progress.rng, seed), done + 1):
            for group, rate in zip(stepper.param_groups, rates, strict=True):
                group["lr"] = rate * schedule((step - 0.5) / steps)
            error = _error(shared, drawn, loss, device, mixed)
            if not error.isfinite():
                raise KinelakeError(f"Training diverged at step {step}. Lower the model's learning rate.")
            stepper.zero_grad()
            (error if penalty is None else error + penalty(network)).backward()
            if clip is not None:
                nn.utils.clip_grad_norm_(network.parameters(), clip, foreach=True)
            stepper.step()
            if stopping is not None and (step % stopping.every == 0 or step == steps):
                best.consider(network, _held_out_error(network, stopping.batches, loss, device))
                if best.checks_since >= stopping.patience:
                    break
            progress.save_if_due(step)
        progress.save_as_finished(steps)
        if best.state:
            network.load_state_dict(best.state)
    return network.cpu().eval()


def infer(network: nn.Module, *inputs: Array, batch: int = 256) -> Array:
    """The network's output in full precision, for `batch` items of the first axis at a time."""
    with torch.inference_mode():
        parts = [network(*(_tensor(x[i : i + batch]) for x in inputs)) for i in range(0, len(inputs[0]), batch)]
        return torch.cat(parts).numpy()


def weights(network: nn.Module) -> dict[str, Array]:
    return {name: value.numpy().copy() for name, value in network.state_dict().items()}


def restore(build: Callable[[], Network], weights: Mapping[str, Array]) -> Network:
    with torch.random.fork_rng(devices=[]):
        network = build()
    try:
        network.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
    except RuntimeError as error:
        raise KinelakeError("The saved model's weights do not fit its network. Train it again.") from error
    return network.eval()


def _batches(source: Refilled, steps: range, rng: np.random.Generator, seed: int) -> Iterator[Batch]:
    draw, rank = None, parallel.RANK.get()
    for step in steps:
        if draw is None or step % source.every == 0:
            draw = None  # The old filling goes before the new one comes.
            draw = source.fill(step // source.every)
        if rank.of > 1:
            # Each worker draws batches of its own, which then need no state in the checkpoint.
            rng = np.random.default_rng([seed, step, rank.number])
            torch.default_generator.manual_seed(int(rng.integers(2**63)))
        yield draw(rng)


def _tensor(values: Array) -> Tensor:
    return torch.from_numpy(np.require(values, np.float32, ["C", "W"]))


def _error(network: nn.Module, batch: Batch, loss: Loss, device: torch.device, mixed: bool = False) -> Tensor:
    with torch.autocast(device.type, torch.bfloat16, enabled=mixed):
        output = network(*(_tensor(x).to(device) for x in batch.inputs))
    return loss(output.float(), _tensor(batch.target).to(device))


def _held_out_error(network: nn.Module, batches: Sequence[Batch], loss: Loss, device: torch.device) -> float:
    network.eval()
    with torch.no_grad():
        errors = [float(_error(network, batch, loss, device)) for batch in batches]
    network.train()
    return float(np.average(errors, weights=[np.isfinite(batch.target).sum() for batch in batches]))


def can_mix(network: nn.Module, device: torch.device) -> bool:
    """Whether autocast gives bfloat16, whose range needs no gradient scaler.

    cuDNN's recurrent layers may take float16 whatever is asked for, and their small gradients would then vanish.
    """
    recurrent = any(isinstance(layer, nn.RNNBase) for layer in network.modules())
    return has_bf16(device) and not (recurrent and device.type == "cuda")


def has_bf16(device: torch.device) -> bool:
    """In hardware: emulated, it is slower than full precision."""
    if device.type == "cuda":
        return bool(torch.cuda.is_bf16_supported(including_emulation=False))
    return bool(getattr(torch.cpu, "_is_avx512_bf16_supported", bool)())


@contextmanager
def _repeatable(seed: int, device: torch.device) -> Iterator[None]:
    """Seed PyTorch, and give the caller's random state back afterwards."""
    gpus = [torch.cuda.current_device()] if device.type == "cuda" else []
    with torch.random.fork_rng(devices=gpus), torch.backends.cudnn.flags(enabled=True, deterministic=True):
        torch.default_generator.manual_seed(seed)
        if gpus:
            torch.cuda.manual_seed(seed)
        yield

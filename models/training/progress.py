"""All that a training has come to, and its checkpoint, from which it goes on as if it had never stopped."""

import io
import math
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pickle import UnpicklingError

import numpy as np
import torch
from torch import Tensor, nn

from kinelake.models import parallel
from kinelake.models.checkpoints import Place


@dataclass
class Best:
    """The weights with the least error on held-out people so far."""

    error: float = math.inf
    state: dict[str, Tensor] = field(default_factory=dict)
    checks_since: int = 0

    def consider(self, network: nn.Module, error: float) -> None:
        self.checks_since += 1
        if error < self.error:
            self.error, self.checks_since = error, 0
            self.state = {name: value.clone() for name, value in network.state_dict().items()}


@dataclass
class Progress:
    network: nn.Module
    optimiser: torch.optim.Optimizer
    rng: np.random.Generator
    best: Best
    checkpoint: Place | None
    _saved_steps: int = 0
    _saved_at_s: float = field(default_factory=time.monotonic)

    def resume(self) -> int:
        """Take up the checkpoint, if there is a sound one. Returns the steps that are done."""
        if self.checkpoint is None:
            return 0
        found = [b""]
        with suppress(FileNotFoundError):
            found = [self.checkpoint.location.read()]
        if parallel.RANK.get().of > 1:  # Another run of this fit may have written between one's read and another's.
            torch.distributed.broadcast_object_list(found)
        try:
            saved = torch.load(io.BytesIO(found[0]), "cpu", weights_only=True)
        except (EOFError, RuntimeError, UnpicklingError, ValueError):
            return 0
        self.network.load_state_dict(saved["network"])
        self.optimiser.load_state_dict(saved["optimiser"])
        self.rng.bit_generator.state, self.best = saved["rng"], Best(**saved["best"])
        torch.set_rng_state(saved["torch_rng"])
        self._saved_steps = int(saved["steps"])
        return self._saved_steps

    def save_if_due(self, steps: int) -> None:
        if self.checkpoint and time.monotonic() - self._saved_at_s >= self.checkpoint.every_s:
            self._save(self.checkpoint, steps)

    def save_as_finished(self, steps: int) -> None:
        """The fit may have other networks still to train, and should not do this one's last minute again."""
        if self.checkpoint and 0 < self._saved_steps < steps:
            self._save(self.checkpoint, steps)

    def _save(self, checkpoint: Place, steps: int) -> None:
        if parallel.RANK.get().number == 0:  # The others hold the same.
            state = {"network": self.network.state_dict(), "optimiser": self.optimiser.state_dict()}
            state |= {"rng": dict(self.rng.bit_generator.state), "best": vars(self.best)}
            torch.save({**state, "torch_rng": torch.get_rng_state(), "steps": steps}, data := io.BytesIO())
            checkpoint.location.write(data.getvalue())
        self._saved_steps, self._saved_at_s = steps, time.monotonic()

"""Training the networks of one fit, each from its own seed and sampling weights."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from kinelake.lake.base.digests import digest
from kinelake.models import saving, training
from kinelake.models.methods.kinenet.devices import DeviceVariation
from kinelake.models.methods.kinenet.network import Network, WithSubjectEmbedding, loss
from kinelake.models.methods.kinenet.pool import FORCE, Pool
from kinelake.models.methods.kinenet.sampling import SamplingWeights
from kinelake.models.methods.kinenet.signals import SIDE_UNKNOWN, VIRTUAL
from kinelake.models.methods.kinenet.windows import Augmentation, Windows
from kinelake.models.methods.settings import Settings
from kinelake.models.training.muon import Muon

VERSION = 2
DILATIONS = [1, 2, 4, 8, 1, 2]
CUTOFF_HZ = 15.0
"""For new labs. Above it, a signal tells more of the device and its strap than of the person."""

_AUGMENTATION = Augmentation(time_scale=0.2, low_rate=0.3, hide_side=0.1)
_FOR_NEW_LABS = Augmentation(time_scale=0.2, low_rate=0.15, hide_side=0.2, devices=DeviceVariation())
_BATCH = 32 * 224
_LENGTHS = (96, 160, 224, 320)
"""For new labs, whose files may hold a single step."""


class KineNetSettings(Settings):
    steps: PositiveInt = 1400
    """Batches for each member."""
    members: PositiveInt = 3
    width: PositiveInt = 48
    learning_rate: PositiveFloat = 0.005
    focus: float = Field(default=0.6, ge=0, le=1)
    """The share of training that goes to the job's own sensor sets and targets."""
    rotation_deg: float = Field(default=5.0, ge=0, le=45)
    """The standard deviation, about each axis, of how sensors are turned in training."""
    pool_mb: PositiveFloat = 256
    new_labs: bool = False
    """Train for labs and devices that the cohort lacks, at some cost to those that it has."""
    checkpoints: str | None = None
    """A folder that keeps each finished network, so that an interrupted fit goes on from there."""


@dataclass(frozen=True)
class Trainer:
    """What the networks of one fit share."""

    pool: Pool
    settings: KineNetSettings

    @property
    def cutoff_hz(self) -> float | None:
        return CUTOFF_HZ if self.settings.new_labs else None

    @cached_property
    def active_flags(self) -> list[bool]:
        """The flags that training shows both on and off. Any other would, when it changed, move the network blindly."""
        told = np.array(self.pool.flags.any(0) & ~self.pool.flags.all(0))
        lacking = np.array(self.pool.lacking.any(0))
        told[SIDE_UNKNOWN] = not self.pool.flags[:, SIDE_UNKNOWN].all()  # Windows hide the side now and then.
        if self.settings.new_labs:
            told[VIRTUAL] = False  # With few labs, the origin would come to name the lab.
            lacking[[name.endswith(".acc") for name in self.pool.roles], :2] = True
        return list(np.append(told, lacking if lacking.any() else []).astype(bool).tolist())

    def build(self) -> Network:
        return Network(len(self.pool.roles), self.settings.width, DILATIONS, self.active_flags)

    def windows(self) -> Windows:
        augmentation, lengths = (_FOR_NEW_LABS, _LENGTHS) if self.settings.new_labs else (_AUGMENTATION, (224,))
        augmentation = replace(augmentation, rotation_deg=self.settings.rotation_deg)
        return Windows(self.pool, _BATCH, lengths, augmentation, self.cutoff_hz)

    def network(self, weights: SamplingWeights, steps: int, seed: int) -> Network:
        """A trained network, from its checkpoint if there is one."""
        folder = self.checkpoint(weights, steps, seed)
        if folder and folder.exists():
            return training.restore(self.build, saving.load(folder, dict))
        network = training.train(
            lambda: WithSubjectEmbedding(self.build(), int(self.pool.feet.max()) + 1),
            partial(self.windows().draw, weights, FORCE),
            steps=steps,
            seed=seed,
            optimiser=partial(Muon, learning_rate=self.settings.learning_rate),
            schedule=training.one_cycle,
            loss=loss,
            bf16=True,
        ).network
        if folder:
            saving.save(aside := folder.with_suffix(".partial"), training.weights(network))
            aside.rename(folder)
        return network

    def checkpoint(self, weights: SamplingWeights, steps: int, seed: int) -> Path | None:
        """Named after all that decides the network, so that other data or settings never meet it."""
        if self.settings.checkpoints is None:
            return None
        drawn = [values.tolist() for values in weights]
        return Path(
            self.settings.checkpoints, digest(VERSION, self.settings.as_json(), self.pool.sha256, drawn, steps, seed)
        )

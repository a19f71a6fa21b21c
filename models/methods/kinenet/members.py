"""Training the networks of one fit, each from its own seed and sampling weights."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from kinelake.models import parallel, training
from kinelake.models.methods.kinenet.buffer import Buffer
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
_MOST_GRADIENT = 1.0
"""For new labs, whose random devices now and then give a wild window. It is some ten times the usual length."""
_MOST_SHARES = 4
"""Workers share out a batch. With more of them it grows, since the subject embedding is centred within each share."""
_MOST_PASSES = 4
"""Over one block before the next is read. The least is one, so that nothing is read in vain."""
_BRIEF_STEPS = 200


class KineNetSettings(Settings):
    steps: PositiveInt = 1400
    """Batches for each member."""
    epochs: NonNegativeFloat = 0.0
    """Each member takes more than `steps` if it needs them for this many passes over the cohort."""
    members: PositiveInt = 3
    width: PositiveInt = 48
    learning_rate: PositiveFloat = 0.005
    focus: float = Field(default=0.6, ge=0, le=1)
    """The share of training that goes to the job's own sensor sets and targets."""
    rotation_deg: float = Field(default=5.0, ge=0, le=45)
    """The standard deviation, about each axis, of how sensors are turned in training."""
    pool_mb: PositiveFloat = 256
    workers: PositiveInt = 1
    """The cores that train each member together."""
    new_labs: bool = False
    """Train for labs and devices that the cohort lacks, at some cost to those that it has."""


class Member(NamedTuple):
    """A network to train."""

    weigh: Callable[[Pool], SamplingWeights | None]
    """What it is shown of a block; None for nothing."""
    steps: int
    seed: int


@dataclass(frozen=True)
class Trainer:
    """What the networks of one fit share."""

    buffer: Buffer
    settings: KineNetSettings

    @property
    def pool(self) -> Pool:
        """The block that stands for the cohort. Let go of it while networks train, or two are in memory."""
        return self.buffer.first

    @property
    def steps(self) -> int:
        """Of each member."""
        return max(self.settings.steps, math.ceil(self.settings.epochs * self.buffer.samples / _BATCH))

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

    def blocks_read(self, steps: int) -> int:
        """By a network that takes so many steps."""
        return math.ceil(steps / self._steps_per_block(steps))

    def networks(self, members: Sequence[Member]) -> list[Network]:
        """Each starts at the block where the one before it ends, so that together they see the most of a cohort."""
        starts = np.cumsum([0, *(self.blocks_read(member.steps) for member in members[:-1])]).tolist()
        build = partial(Network, len(self.buffer.roles), self.settings.width, DILATIONS, self.active_flags)
        trained = parallel.each(
            partial(self._network, build),
            list(zip(members, starts, strict=True)),
            workers=self.settings.workers,
            brief=max(member.steps for member in members) < _BRIEF_STEPS,
        )
        return list(trained)

    def _steps_per_block(self, steps: int) -> int:
        if self.buffer.is_whole:
            return steps
        blocks = len(self.buffer.blocks)
        one_pass = math.ceil(self.buffer.samples / blocks / _BATCH)
        return min(max(math.ceil(steps / blocks), one_pass), _MOST_PASSES * one_pass)

    def _network(self, build: Callable[[], Network], placed: tuple[Member, int]) -> Network:
        (member, start), rank = placed, parallel.RANK.get()

        def fill(number: int) -> training.Draw:
            """Workers read different blocks, and each keeps its own for as many times longer."""
            return self._draw(member, 0 if self.buffer.is_whole else start + number * rank.of + rank.number, rank.of)

        return training.train(
            lambda: WithSubjectEmbedding(build(), self.buffer.feet),
            training.Refilled(fill, self._steps_per_block(member.steps) * rank.of),
            steps=member.steps,
            seed=member.seed,
            optimiser=partial(Muon, learning_rate=self.settings.learning_rate),
            schedule=training.one_cycle,
            loss=loss,
            clip=_MOST_GRADIENT if self.settings.new_labs else None,
            bf16=True,
        ).network

    def _draw(self, member: Member, block: int, workers: int) -> training.Draw:
        pool = self.buffer.block(block)
        if pool is None or (weights := member.weigh(pool)) is None:
            assert block, "a member is made for the first block"
            return self._draw(member, 0, workers)
        augmentation, lengths = (_FOR_NEW_LABS, _LENGTHS) if self.settings.new_labs else (_AUGMENTATION, (224,))
        augmentation = replace(augmentation, rotation_deg=self.settings.rotation_deg)
        windows = Windows(pool, _BATCH // min(workers, _MOST_SHARES), lengths, augmentation, self.cutoff_hz)
        return partial(windows.draw, weights, FORCE)

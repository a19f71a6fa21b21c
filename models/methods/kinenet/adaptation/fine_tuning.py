"""One network of an adaptation: a lag and a gain first, then its weights, all without one part of the data."""

from collections import Counter
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from kinelake.lake.base.arrays import Array
from kinelake.models import training
from kinelake.models.contract import Example, Labelled
from kinelake.models.methods.kinenet.adaptation.alignment import Alignment, aligned, alignment, delayed
from kinelake.models.methods.kinenet.adaptation.check import HeldBack
from kinelake.models.methods.kinenet.adaptation.clips import Clips
from kinelake.models.methods.kinenet.ensemble import Ensemble
from kinelake.models.methods.kinenet.network import Network, loss, within_total
from kinelake.models.methods.kinenet.pool import FORCE, Pool, stretches
from kinelake.models.methods.kinenet.sampling import SamplingWeights
from kinelake.models.methods.kinenet.signals import FLAGS
from kinelake.models.methods.kinenet.windows import Augmentation, Windows
from kinelake.models.methods.settings import Settings

_LENGTH = 160
_BATCH = 24 * _LENGTH
_AUGMENTATION = Augmentation(rotation_deg=3.0, time_scale=0.1)
_PARENT_AS_PEOPLE = 0.3
"""The parent's weights count as so many people, since what a person teaches is in part their own, not their lab's."""


class AdaptationSettings(Settings):
    start: str = "pretrained"
    """The model to start from."""
    steps: PositiveInt = 120
    """Batches for each network."""
    learning_rate: PositiveFloat = 0.003
    clips: PositiveInt = 300
    """The most that are used of each sensor set and target. A clip is up to 20 s of one foot."""


class TunedMember(NamedTuple):
    weights: dict[str, Array]
    held_back: Mapping[Clips, HeldBack]


def fine_tuned_member(
    start: Ensemble, part: int, data: Sequence[Clips], settings: AdaptationSettings, rng: np.random.Generator
) -> TunedMember:
    """One of `start`'s networks, adapted without that part, with its estimates there."""
    alignments, taught = {}, []
    for clips in data:
        force_bw = np.where(clips.part[:, None] == part, np.float32("nan"), clips.force_bw)
        # A share of the measured total has that total's timing and scale.
        is_share = "total" in clips.use.sensors.signals
        found = Alignment() if is_share else alignment(clips.forces_bw(start)[:, 2], force_bw[:, 2])
        taught += clips.relabelled(delayed(torch.from_numpy(force_bw), -found.lag_s).numpy() / found.gain)
        alignments[clips] = found

    number, people = part % len(start.weights), len({clip.subject for clips in data for clip in clips.clips})
    trained = _trained(start, number, taught, settings, int(rng.integers(2**31)))
    share, before = people / (people + _PARENT_AS_PEOPLE), start.weights[number]
    weights: dict[str, Array] = {name: old + share * (trained[name] - old) for name, old in before.items()}

    # With factors of one, its interval reaches as far as the error that it expects.
    alone = replace(start, weights=[weights], factors={target: [1] * 3 for target in start.axes}, disagreement=0)
    held_back = {}
    for clips, found in alignments.items():
        estimates_bw = clips.mapped(partial(_with_error, alone), (2, 3), part)
        estimates_bw = aligned(torch.from_numpy(estimates_bw), *found).numpy()
        estimates_bw[clips.part != part] = np.nan
        held_back[clips] = HeldBack(found, estimates_bw[:, 0], estimates_bw[:, 1])
    return TunedMember(weights, held_back)


def _with_error(networks: Ensemble, example: Example) -> Array:
    estimate = networks.predict(example)
    assert estimate.upper_bw is not None
    return np.stack([estimate.force_bw, estimate.upper_bw - estimate.force_bw], 1)


def _trained(
    start: Ensemble, number: int, clips: Sequence[Labelled], settings: AdaptationSettings, seed: int
) -> dict[str, Array]:
    pool = Pool([each for clip in clips for each in stretches(clip) if np.isfinite(each.force_bw).any()])
    trained = training.train(
        lambda: _OnSomeRoles(deepcopy(start.members[number]), start.roles, pool.roles),
        partial(Windows(pool, _BATCH, [_LENGTH], _AUGMENTATION, start.cutoff_hz).draw, _evenly(pool), FORCE),
        steps=settings.steps,
        seed=seed,
        optimiser=training.adam(settings.learning_rate),
        schedule=training.one_cycle,
        loss=loss,
        bf16=True,
    )
    return training.weights(trained.network)


def _evenly(pool: Pool) -> SamplingWeights:
    """Each person's movement counts alike, on each sensor set and target."""
    groups = [(each.subject, each.movement, each.target, each.origin, *each.rates_hz) for each in pool.stretches]
    loaded: Counter[tuple[str, ...]] = Counter()
    for group, samples in zip(groups, pool.anchor_counts, strict=True):
        loaded[group] += samples
    chances = pool.anchor_counts / [loaded[group] * len(loaded) for group in groups]
    return SamplingWeights(np.arange(len(groups)), pool.present, np.zeros(len(groups), bool), chances)


class _OnSomeRoles(nn.Module):
    """Takes batches that hold only the roles in use, which spares the work on all the others."""

    def __init__(self, network: Network, known: Sequence[str], some: Sequence[str]) -> None:
        super().__init__()
        self.network = network
        roles = torch.tensor([known.index(name) for name in some])
        flags = torch.cat([torch.arange(FLAGS), (FLAGS + 3 * roles[:, None] + torch.arange(3)).flatten()])
        self.roles = nn.Buffer(roles)
        self.to_shown = nn.Buffer(torch.eye(len(known))[roles])
        self.to_flags = nn.Buffer(torch.eye(FLAGS + 3 * len(known))[flags])

    def forward(self, patches: Tensor, flags: Tensor, shown: Tensor, feet: Tensor, total_bw: Tensor) -> Tensor:
        return within_total(self.network(patches, flags @ self.to_flags, shown @ self.to_shown, self.roles), total_bw)

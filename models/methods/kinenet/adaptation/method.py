"""Adapting a KineNet. Each network learns without one part of the data, on which it is then checked."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product, starmap
from pathlib import Path
from typing import Any

import numpy as np
import torch

from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.wording import counted
from kinelake.models import registry
from kinelake.models.contract import Budget, Fitted, Job, Labelled
from kinelake.models.methods.kinenet.adaptation.check import Check
from kinelake.models.methods.kinenet.adaptation.clips import Clips, SensorsAndTarget, sampled
from kinelake.models.methods.kinenet.adaptation.fine_tuning import AdaptationSettings, fine_tuned_member
from kinelake.models.methods.kinenet.adaptation.model import Adaptation, AdaptedEnsemble, Correction, peaks
from kinelake.models.methods.kinenet.ensemble import Ensemble
from kinelake.models.methods.kinenet.method import KineNet
from kinelake.models.pool import nothing_to_learn

_FEWEST_PARTS = 3
_ONE_PERSON = "One person cannot show what holds for a lab, so it stays nearer its parent than it would with more."


class AdaptedKineNet:
    needs = KineNet.needs
    version = 1
    uses_gpu = True
    cost = 5.0
    check = AdaptationSettings.read
    accepts = staticmethod(KineNet().accepts)

    def settings(self, budget: Budget) -> Mapping[str, Any]:
        return (AdaptationSettings() if budget == "quick" else AdaptationSettings(steps=500)).as_json()

    def fit(self, train: Sequence[Labelled], job: Job) -> AdaptedEnsemble:
        raise UsageError("kinenet-adapted needs a model to start from. Name one in its setting `start`.")

    def adapt(self, parent: Fitted, train: Sequence[Labelled], job: Job) -> AdaptedEnsemble:
        assert isinstance(parent, Ensemble | AdaptedEnsemble), "the registry offers it no other"
        parent = parent if isinstance(parent, AdaptedEnsemble) else AdaptedEnsemble(parent)
        settings, rng = self.check(job.settings), np.random.default_rng(job.seed)
        parts = max(len(parent.base.weights), _FEWEST_PARTS)
        asked = starmap(SensorsAndTarget, product(job.sensors, job.targets))
        uses = [each for each in asked if not registry.unfit(self, *each, "none")]
        if not (data := sampled(train, uses, settings.clips, parts, rng)):
            raise nothing_to_learn("samples")
        for clips in data:
            _require_known(parent.base, clips)
        reasons = {clips.use: reason for clips in data if (reason := _too_little(clips))}
        enough = [clips for clips in data if clips.use not in reasons]
        adaptation, checks = _adaptation(parent, enough, settings, rng) if enough else (None, [])
        reasons |= {check.clips.use: check.objection for check in checks if check.objection}
        return AdaptedEnsemble(
            base=parent.base,
            adaptations=(*parent.adaptations, *filter(None, [adaptation])),
            notes=tuple(_notes(data, checks, reasons)),
            held_back_errors=tuple(check.error for check in checks if check.error),
        )

    def load(self, folder: Path) -> AdaptedEnsemble:
        return AdaptedEnsemble.load(folder)


def _require_known(base: Ensemble, clips: Clips) -> None:
    unknown = sorted({role for task in clips.tasks for role in task.roles} - set(base.roles))
    if unknown or not base.axes.get(clips.use.target, [False])[-1]:
        lacking = ", ".join(unknown) or f"the target {clips.use.target}"
        raise UsageError(
            f"Cannot adapt on {clips.use}: the model has never learnt {lacking}. Start from one that has, or train a "
            "kinenet from nothing."
        )


def _too_little(clips: Clips) -> str | None:
    if clips.stances < _FEWEST_PARTS:
        return f"{counted(clips.stances, 'whole stance')} cannot both teach and check. Record five or more"
    if len(np.unique(clips.part[clips.in_stance])) < 2:
        return "too few of the people have whole stances with these sensors. Adapt on a cohort of those who do"
    return None


def _adaptation(
    parent: AdaptedEnsemble, data: Sequence[Clips], settings: AdaptationSettings, rng: np.random.Generator
) -> tuple[Adaptation | None, list[Check]]:
    """None if it would help nowhere."""
    tasks = {task for clips in data for task in clips.tasks}
    adapted = [each.networks for each in parent.adaptations if not each.corrections.keys().isdisjoint(map(str, tasks))]
    start, before = (adapted[-1], parent) if adapted else (parent.base, parent.base)
    members = [fine_tuned_member(start, part, data, settings, rng) for part in range(data[0].parts)]
    checks = [Check(clips, clips.forces_bw(before), [each.held_back[clips] for each in members]) for clips in data]
    passed = {str(task): check for check in checks if not check.objection for task in sorted(check.clips.tasks)}
    factors = {task: check.factors for task, check in passed.items()}
    networks = replace(start, weights=[each.weights for each in members], factors=factors, disagreement=0, notes=())
    corrections = {task: _correction(parent.base, check) for task, check in passed.items()}
    return Adaptation(networks, corrections) if passed else None, checks


def _correction(base: Ensemble, check: Check) -> Correction:
    peaks_bw = peaks(torch.from_numpy(check.clips.forces_bw(base))).numpy()[check.clips.in_stance]
    least_bw, most_bw = np.percentile(peaks_bw, [1, 99]).tolist()
    return Correction(**check.alignment._asdict(), peaks_bw=(least_bw, most_bw), strengths=check.strengths)


def _notes(data: Sequence[Clips], checks: Sequence[Check], reasons: Mapping[SensorsAndTarget, str]) -> Iterator[str]:
    for use, reason in reasons.items():
        yield f"For {use} it falls back to its parent: {reason}."
    for check in (check for check in checks if not check.objection and check.strengths[2] < 1):
        yield f"For {check.clips.use} it stays near its parent, since adapting in full did not help on held-back data."
    if len(reasons) < len(data) and not data[0].by_people:
        yield _ONE_PERSON
    if any(clips.is_a_sample for clips in data):
        yield "It was adapted on a random sample of the cohort. Raise the setting `clips` to use more."

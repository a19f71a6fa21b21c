"""KineNet: a small ensemble that learns from every sensor and reference of its people, and serves any subset."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from kinelake.lake.recording import Side
from kinelake.models import training
from kinelake.models.contract import AXES, Budget, Job, Labelled, Needs
from kinelake.models.methods.kinenet import calibration
from kinelake.models.methods.kinenet.buffer import Buffer
from kinelake.models.methods.kinenet.calibration import Factors
from kinelake.models.methods.kinenet.ensemble import Ensemble
from kinelake.models.methods.kinenet.members import DILATIONS, VERSION, KineNetSettings, Member, Trainer
from kinelake.models.methods.kinenet.network import Network
from kinelake.models.methods.kinenet.pool import Pool
from kinelake.models.methods.kinenet.sampling import SamplingWeights, task_weights, training_weights, weights_by_lab
from kinelake.models.methods.kinenet.signals import KINDS, Task
from kinelake.models.pool import nothing_to_learn
from kinelake.models.sensors import SensorSet

_FEET: tuple[Side, ...] = ("left", "right")
_CALIBRATION_STEPS = 1 / 3
"""Of a member's, for a network that only shows how errors grow in a lab that was left out."""
_Members = tuple[list[Network], dict[str, Factors]]


class KineNet:
    needs = Needs(
        axes=AXES, targets=("insole", "plate", "total"), signals=tuple(KINDS), events="unused", shared_fit=True
    )
    version = VERSION
    uses_gpu = True
    cost = 55.0
    check = KineNetSettings.read

    def accepts(self, sensors: SensorSet) -> str | None:
        if "total" in sensors.signals and (not sensors.devices or sensors.inputs("left") != sensors.inputs("right")):
            return "it splits the total by worn sensors that are the same for both feet, such as total+shanks"
        return None

    def settings(self, budget: Budget) -> Mapping[str, Any]:
        return (KineNetSettings() if budget == "quick" else KineNetSettings(steps=3000, epochs=1, members=5)).as_json()

    def workers_per_network(self, settings: Mapping[str, Any]) -> int:
        return self.check(settings).workers

    def fit(self, train: Sequence[Labelled], job: Job) -> Ensemble:
        settings, rng = self.check(job.settings), np.random.default_rng(job.seed)
        notes: set[str] = set()
        trainer = Trainer(Buffer(train, settings.pool_mb, job.seed, total="total" in job.targets), settings)
        tasks = _tasks(job, trainer.pool, notes)
        notes.update(_unread(trainer))
        members, factors = (_for_new_labs if settings.new_labs else _for_known_labs)(trainer, tasks, rng, notes)
        return Ensemble(
            roles=trainer.pool.roles,
            width=settings.width,
            dilations=DILATIONS,
            active_flags=trainer.active_flags,
            weights=[training.weights(member) for member in members],
            axes=trainer.pool.axes,
            factors=factors,
            notes=tuple(sorted(notes)),
            cutoff_hz=trainer.cutoff_hz,
            disagreement=float(settings.new_labs),
            lag_s=calibration.NEW_LAB_LAG_S if settings.new_labs else 0.0,
        )

    def load(self, folder: Path) -> Ensemble:
        return Ensemble.load(folder)


def _for_known_labs(trainer: Trainer, tasks: Mapping[Task, str], rng: np.random.Generator, notes: set[str]) -> _Members:
    """Each member leaves out a few people, whose errors set the intervals."""
    settings = trainer.settings
    unseen = calibration.leave_out(trainer.pool, list(tasks), settings.members, rng)
    weighs = [partial(_without_people, group, list(tasks), settings.focus) for group in unseen]
    members = trainer.networks([Member(weigh, trainer.steps, _seed(rng)) for weigh in weighs])
    factors = {task: calibration.factors(trainer.pool, task, members, unseen, rng) for task in tasks}
    if lacking := dict.fromkeys(tasks[task] for task, found in factors.items() if found is None):
        notes.add(
            f"No intervals for {'; '.join(lacking)}. They need whole stances from at least "
            f"{calibration.FEWEST_PEOPLE} training people, and at least two members."
        )
    return members, {str(task): found for task, found in factors.items() if found}


def _for_new_labs(trainer: Trainer, tasks: Mapping[Task, str], rng: np.random.Generator, notes: set[str]) -> _Members:
    """The members learn from every lab. Further networks each leave one out, and its errors set the intervals."""
    settings, sites = trainer.settings, sorted({stretch.site for stretch in trainer.pool.stretches})

    def member(left_out: str | None, steps: float) -> Member:
        return Member(partial(_without_lab, left_out, list(tasks), settings.focus), max(int(steps), 1), _seed(rng))

    left_out = sites if len(sites) > 1 else []
    networks = trainer.networks(
        [member(None, trainer.steps) for _ in range(settings.members)]
        + [member(site, trainer.steps * _CALIBRATION_STEPS) for site in left_out]
    )
    members, without = networks[: settings.members], dict(zip(left_out, networks[settings.members :], strict=True))
    pool, factors = trainer.pool, {}
    for target in pool.axes:
        # An insole's errors are taken for a plate's, since few labs have insoles.
        alike = [task for task in tasks if (task.target == "total") == (target == "total")]
        if found := calibration.factors_by_lab(pool, alike, without, trainer.cutoff_hz, rng):
            factors[str(target)] = found
        else:
            notes.add(f"No intervals for the target {target}. They need two labs that share sensors and a movement.")
    return members, factors


def _without_people(people: Collection[str], tasks: Sequence[Task], focus: float, pool: Pool) -> SamplingWeights | None:
    return training_weights(pool, tasks, others, focus) if (others := pool.people.difference(people)) else None


def _without_lab(site: str | None, tasks: Sequence[Task], focus: float, pool: Pool) -> SamplingWeights | None:
    others = {stretch.site for stretch in pool.stretches} - {site}
    return weights_by_lab(pool, tasks, others, focus) if others else None


def _unread(trainer: Trainer) -> list[str]:
    """A note, if the steps are too few to take the members through the cohort."""
    share = trainer.settings.members * trainer.blocks_read(trainer.steps) / len(trainer.buffer.blocks)
    note = f"Its steps took it through a random {100 * share:.2g} % of the cohort. Set epochs = 1 to train on all."
    return [note] if share < 0.995 else []


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


def _tasks(job: Job, pool: Pool, notes: set[str]) -> dict[Task, str]:
    """Those of the job that the training people can teach, by name. A set with a fixed side is one for each foot."""
    asked = {
        Task.of(sensors.inputs(side), side, sensors.origin, target): f"{sensors} → {target}"
        for sensors, target in product(job.sensors, job.targets)
        if target != "insole" or sensors.signals <= {"acc", "gyr", "total"}
        if target != "total" or not (sensors.needs_a_foot or "total" in sensors.signals)
        for side in (("both",) if target == "total" else _FEET)
    }
    if not any(task.target in pool.axes and set(task.roles) & set(pool.roles) for task in asked):
        raise nothing_to_learn("samples")
    taught = {task: name for task, name in asked.items() if task_weights(pool, task, pool.people)}
    notes.update(
        f"No training recording had {name}. Its estimates rest on other sensors or origins."
        for task, name in asked.items()
        if task not in taught
    )
    return taught

"""KineNet: a small ensemble that learns from every sensor and reference of its people, and serves any subset."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from kinelake.lake.recording import Side
from kinelake.models import training
from kinelake.models.contract import AXES, Budget, Job, Labelled, Needs
from kinelake.models.methods.kinenet import calibration
from kinelake.models.methods.kinenet.calibration import Factors
from kinelake.models.methods.kinenet.ensemble import Ensemble
from kinelake.models.methods.kinenet.members import DILATIONS, VERSION, KineNetSettings, Trainer
from kinelake.models.methods.kinenet.network import Network
from kinelake.models.methods.kinenet.pool import Pool, stretches
from kinelake.models.methods.kinenet.sampling import task_weights, training_weights, weights_by_lab
from kinelake.models.methods.kinenet.signals import KINDS, Task
from kinelake.models.pool import gather, nothing_to_learn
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
        return (KineNetSettings() if budget == "quick" else KineNetSettings(steps=3000, members=5)).as_json()

    def fit(self, train: Sequence[Labelled], job: Job) -> Ensemble:
        settings, rng = self.check(job.settings), np.random.default_rng(job.seed)
        notes: set[str] = set()
        wanted = (each for each in train if each.example.target != "total" or "total" in job.targets)
        pool = Pool(gather(wanted, stretches, what="stretches", limit_mb=settings.pool_mb, seed=job.seed, notes=notes))
        trainer, tasks = Trainer(pool, settings), _tasks(job, pool, notes)
        members, factors = (_for_new_labs if settings.new_labs else _for_known_labs)(trainer, tasks, rng, notes)
        return Ensemble(
            roles=pool.roles,
            width=settings.width,
            dilations=DILATIONS,
            active_flags=trainer.active_flags,
            weights=[training.weights(member) for member in members],
            axes=pool.axes,
            factors=factors,
            notes=tuple(sorted(notes)),
            cutoff_hz=trainer.cutoff_hz,
            disagreement=float(settings.new_labs),
        )

    def load(self, folder: Path) -> Ensemble:
        return Ensemble.load(folder)


def _for_known_labs(trainer: Trainer, tasks: Mapping[Task, str], rng: np.random.Generator, notes: set[str]) -> _Members:
    """Each member leaves out a few people, whose errors set the intervals."""
    pool, settings = trainer.pool, trainer.settings
    unseen = calibration.leave_out(pool, list(tasks), settings.members, rng)
    weights = [training_weights(pool, list(tasks), pool.people - group, settings.focus) for group in unseen]
    members = [trainer.network(each, settings.steps, _seed(rng)) for each in weights]
    factors = {task: calibration.factors(pool, task, members, unseen, rng) for task in tasks}
    if lacking := dict.fromkeys(tasks[task] for task, found in factors.items() if found is None):
        notes.add(
            f"No intervals for {'; '.join(lacking)}. They need whole stances from at least "
            f"{calibration.FEWEST_PEOPLE} training people, and at least two members."
        )
    return members, {str(task): found for task, found in factors.items() if found}


def _for_new_labs(trainer: Trainer, tasks: Mapping[Task, str], rng: np.random.Generator, notes: set[str]) -> _Members:
    """The members learn from every lab. Further networks each leave one out, and its errors set the intervals."""
    pool, settings = trainer.pool, trainer.settings
    sites = sorted({stretch.site for stretch in pool.stretches})

    def network(some: Sequence[str], steps: float) -> Network:
        return trainer.network(weights_by_lab(pool, list(tasks), some, settings.focus), max(int(steps), 1), _seed(rng))

    members = [network(sites, settings.steps) for _ in range(settings.members)]
    without = {
        site: network([other for other in sites if other != site], settings.steps * _CALIBRATION_STEPS)
        for site in (sites if len(sites) > 1 else ())
    }
    factors = {}
    for target in pool.axes:
        # An insole's errors are taken for a plate's, since few labs have insoles.
        alike = [task for task in tasks if (task.target == "total") == (target == "total")]
        if found := calibration.factors_by_lab(pool, alike, without, trainer.cutoff_hz, rng):
            factors[str(target)] = found
        else:
            notes.add(f"No intervals for the target {target}. They need two labs that share sensors and a movement.")
    return members, factors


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

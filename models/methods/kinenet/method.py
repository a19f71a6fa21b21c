"""KineNet: a small ensemble that learns from every sensor and reference of its people, and serves any subset."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from kinelake.lake.recording import Side
from kinelake.models import saving, training
from kinelake.models.contract import AXES, Budget, Job, Labelled, Needs
from kinelake.models.methods.kinenet import calibration
from kinelake.models.methods.kinenet.batches import Augmentation, SamplingWeights, Windows, task_menu, training_menu
from kinelake.models.methods.kinenet.ensemble import Ensemble
from kinelake.models.methods.kinenet.network import Network, WithSubjectEmbedding, loss
from kinelake.models.methods.kinenet.pool import FORCE, Pool, stretches
from kinelake.models.methods.kinenet.signals import KINDS, Task
from kinelake.models.methods.settings import Settings
from kinelake.models.pool import gather, nothing_to_learn
from kinelake.models.sensors import SensorSet
from kinelake.models.training.muon import Muon

_DILATIONS = [1, 2, 4, 8, 1, 2]
_WINDOWS, _SAMPLES = 32, 224
_FEET: tuple[Side, ...] = ("left", "right")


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


class KineNet:
    needs = Needs(axes=AXES, signals=tuple(KINDS), events="unused", shared_fit=True)
    version = 1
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
        pool = Pool(gather(train, stretches, what="stretches", limit_mb=settings.pool_mb, seed=job.seed, notes=notes))
        tasks = _tasks(job, pool, notes)
        build = partial(Network, len(pool.roles), settings.width, _DILATIONS, pool.heeded)
        unseen = calibration.leave_out(pool, tasks, settings.members, rng)
        menus = [training_menu(pool, tasks, pool.people - group, settings.focus) for group in unseen]
        members = [_member(build, pool, menu, settings, int(rng.integers(2**31))) for menu in menus]
        factors = {str(task): calibration.factors(pool, task, members, unseen, rng) for task in tasks}
        if lacking := [task for task, found in factors.items() if found is None]:
            notes.add(
                f"No intervals for {'; '.join(lacking)}. They need whole stances from at least "
                f"{calibration.FEWEST_PEOPLE} training people, and at least two members."
            )
        return Ensemble(
            roles=pool.roles,
            width=settings.width,
            dilations=_DILATIONS,
            heeded=pool.heeded,
            weights=[training.weights(member) for member in members],
            axes=pool.axes,
            factors={task: found for task, found in factors.items() if found},
            notes=tuple(sorted(notes)),
        )

    def load(self, folder: Path) -> Ensemble:
        return saving.load(folder, Ensemble)


def _tasks(job: Job, pool: Pool, notes: set[str]) -> list[Task]:
    """Those of the job that the training people can teach. A set with a fixed side is one task for each foot."""
    asked = {
        Task.of(sensors.inputs(foot), foot, sensors.origin, target): f"{sensors} to {target}"
        for sensors, target, foot in product(job.sensors, job.targets, _FEET)
        if target == "plate" or sensors.signals <= {"acc", "gyr", "total"}
    }
    if not any(task.target in pool.axes and set(task.roles) & set(pool.roles) for task in asked):
        raise nothing_to_learn("samples")
    taught = [task for task in asked if task_menu(pool, task, pool.people)]
    notes.update(
        f"No training recording had {name}. Its estimates rest on other sensors or origins, and have no intervals."
        for task, name in asked.items()
        if task not in taught
    )
    return taught


def _member(
    build: Callable[[], Network], pool: Pool, menu: SamplingWeights, settings: KineNetSettings, seed: int
) -> Network:
    distortion = Augmentation(rotation_deg=settings.rotation_deg, time_scale=0.2, low_rate=0.3, hide_side=0.1)
    trained = training.train(
        lambda: WithSubjectEmbedding(build(), int(pool.feet.max()) + 1),
        partial(Windows(pool, _WINDOWS, _SAMPLES, distortion).draw, menu, FORCE),
        steps=settings.steps,
        seed=seed,
        optimiser=partial(Muon, learning_rate=settings.learning_rate),
        schedule=training.one_cycle,
        loss=loss,
        bf16=True,
    )
    return trained.network

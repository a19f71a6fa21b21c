"""Training: against a plain loop, on one worker and on two, and one step against its arithmetic."""

import shutil
import time
import timeit
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch.utils.flop_counter import FlopCounterMode

import kinelake
from benchmarks import commands
from benchmarks.figures import Figure
from benchmarks.workspace import Site, Workspace, vacant
from kinelake.lake.simulator.people import people
from kinelake.lake.simulator.trials import as_recording, simulate
from kinelake.models.inputs.examples import labelled_with_everything
from kinelake.models.methods.kinenet.buffer import Buffer
from kinelake.models.methods.kinenet.members import KineNetSettings, Member, Trainer
from kinelake.models.methods.kinenet.sampling import weights_by_lab
from kinelake.models.methods.kinenet.signals import Task
from kinelake.models.methods.lima.method import HYBRID
from kinelake.models.sensors import SensorSet

_PEOPLE = 6
_RMSE = "SELECT avg(rmse_bw) FROM subject_scores WHERE model = 'lima-hybrid' AND span = 'all' AND axis = 'v'"
_FOLD = "SELECT avg(seconds) FROM runs WHERE model = 'lima-hybrid'"
_FITTING = "SELECT max(epoch(started_at) + seconds) - min(epoch(started_at)) FROM runs"


class _Study(NamedTuple):
    seconds: float
    fitting_s: float
    fold_s: float
    rmse_bw: float


def cross_validation(space: Workspace) -> Iterator[Figure]:
    site, steps = Site(space.folder / "folds", 2 * _PEOPLE, _PEOPLE, 20), space.scaled(HYBRID.quick.steps or 0, 30)
    kinelake.open(site.lake).cohort("all")

    def on_ray(workers: int) -> _Study:
        # A lake reuses the folds that it has, so each study gets a copy without any.
        lake = shutil.copytree(site.lake, vacant(space.folder / "trained"))
        ran = commands.python("-m", "benchmarks.folds", lake, steps, KINELAKE_WORKERS=str(workers))
        return _Study(ran.seconds, *(kinelake.open(lake).sql(query).item() for query in (_FITTING, _FOLD, _RMSE)))

    two = on_ray(2)
    plain = commands.python("-m", "benchmarks.baselines.torch_folds", site.lake, steps)
    work = f"cross-validating `lima-hybrid`, {_PEOPLE} folds of {steps} steps"
    yield Figure(work, [two.seconds], "a plain PyTorch loop", [plain.seconds], faster=True)
    yield Figure("its RMSE", [two.rmse_bw], "the loop's", [float(plain.output)], "BW")
    one = on_ray(1)
    for work, ours, theirs in (
        ("the same study on two cores", two.seconds, one.seconds),
        ("the same, from the first fit to the last", two.fitting_s, one.fitting_s),
    ):
        yield Figure(work, [ours], "on one", [theirs], faster=True, at_least=1.8)
    yield Figure("one of its folds, while the other core is busy", [two.fold_s], "while that is idle", [one.fold_s])


def kinenet_step(space: Workspace) -> Iterator[Figure]:
    """A step as the shipped model takes it, against the time that this core needs for its multiplications alone."""
    torch.set_num_threads(1)
    walks = (as_recording(simulate(person, "walk", speed_mps=1.3, duration_s=20)) for person in people(4, 0))
    train = [item for walk in walks for item in labelled_with_everything(walk)]
    trainer = Trainer(Buffer(train, limit_mb=256), KineNetSettings(new_labs=True))
    task = Task.of(SensorSet.parse("shanks").inputs("left"), "left", "measured", "plate")
    weights, steps = weights_by_lab(trainer.pool, [task], {"sim"}, trainer.settings.focus), space.scaled(50, 5)
    member = Member(lambda _: weights, steps, seed=0)
    with FlopCounterMode(display=False) as counter:
        trainer.networks([member])
    # As tall and as wide as a layer's own product.
    inputs, kernel = (
        torch.ones(1792, 3 * trainer.settings.width),
        torch.ones(3 * trainer.settings.width, trainer.settings.width),
    )
    products = round(counter.get_total_flops() / (2 * len(inputs) * kernel.numel()))

    def step_ms(work: Callable[[], object], number: int) -> list[float]:
        return [1000 * each / steps for each in timeit.repeat(work, timer=time.process_time, number=number, repeat=3)]

    ours, theirs = (
        step_ms(lambda: trainer.networks([member]), 1),
        step_ms(lambda: inputs @ kernel, products),
    )
    yield Figure("a training step of `kinenet` for new labs", ours, "its matrix products", theirs, "ms", at_most=2)

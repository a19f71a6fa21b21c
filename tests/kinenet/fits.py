"""Simulated people, and one small fit on them that the tests share."""

from functools import cache

import numpy as np

from kinelake.lake.simulator.people import people
from kinelake.lake.simulator.trials import as_recording, simulate
from kinelake.models.contract import Job
from kinelake.models.inputs.examples import labelled, labelled_with_everything
from kinelake.models.inputs.grid import in_spans
from kinelake.models.methods.kinenet.method import KineNet
from kinelake.models.sensors import SensorSet

PEOPLE = people(33)
SETS = ("shank:acc", "feet", "sacrum+shank_right+insole")


@cache
def recordings(first, last):
    rng = np.random.default_rng(first)
    return [
        as_recording(simulate(person, movement, speed_mps=rng.uniform(*speeds), duration_s=5))
        for person in PEOPLE[first:last]
        for movement, speeds in (("walk", (1.0, 1.6)), ("run", (2.5, 3.5)))
    ]


def everything(some, total=False):
    return [item for recording in some for item in labelled_with_everything(recording, total=total)]


def fit(train, sets=("shank:acc",), targets=("plate",), seed=0, **changes):
    settings = {**KineNet().settings("quick"), "steps": 5, "width": 16, **changes}
    job = Job(sensors=tuple(map(SensorSet.parse, sets)), targets=targets, settings=settings, seed=seed)
    return KineNet().fit(train, job)


@cache
def fitted():
    return fit(everything(recordings(0, 9)), SETS, ("plate", "insole"), steps=160, width=32)


@cache
def unseen(sensors, target="plate", last=15):
    return [item for r in recordings(9, last) for item in labelled(r, SensorSet.parse(sensors), target, "none")]


def rmse_bw(items, change=lambda example: example):
    errors = [fitted().predict(change(item.example)).force_bw - item.force_bw for item in items]
    return np.sqrt(np.nanmean(np.concatenate(errors)[:, 2] ** 2))


def in_stance(item):
    return in_spans(item.example.t_s, item.stances)

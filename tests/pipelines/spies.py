"""Models of a user's own that tell what they were given, or misbehave."""

import json
import os
from dataclasses import dataclass

import numpy as np

from kinelake.models.contract import Estimate, Needs


@dataclass
class FittedSpy:
    notes: list[str]

    def predict(self, example):
        force_bw = np.full((len(example.t_s), 3), 0.5)
        force_bw[example.t_s < 1] = np.nan
        return Estimate(force_bw)

    def save(self, folder):
        (folder / "notes.json").write_text(json.dumps(self.notes))


class Spy:
    """Notes whom it was trained on, and abstains in the first second."""

    needs = Needs()

    def settings(self, budget):
        return {"needs_subject": "", "dies": False}

    def fit(self, train, job):
        subjects = sorted({item.subject for item in train})
        if job.settings["needs_subject"] not in ("", *subjects):
            if job.settings["dies"]:
                os._exit(1)
            raise ZeroDivisionError("no luck")
        return FittedSpy(subjects)

    def load(self, folder):
        return FittedSpy(json.loads((folder / "notes.json").read_text()))


class SharedSpy(Spy):
    needs = Needs(shared_fit=True)


class FittedSpoilt(FittedSpy):
    def predict(self, example):
        return Estimate(super().predict(example).force_bw * len(example.inputs))


class Spoilt(SharedSpy):
    """The more inputs it gets, the further it overshoots."""

    def load(self, folder):
        return FittedSpoilt([])


class Heir(Spy):
    """Notes whom its parent noted, then whom it is given. It is fitted from nothing if it has no `start`."""

    def settings(self, budget):
        return {**super().settings(budget), "start": None, "taste": 0}

    def adapt(self, parent, train, job):
        return FittedSpy([*(f"parent: {note}" for note in parent.notes), *self.fit(train, job).notes])


class Stopwatch(Spy):
    """Notes the person, the movement, the last time and the last whole stance's end of each left foot it is given."""

    def fit(self, train, job):
        given = (item for item in train if item.example.side == "left")
        return FittedSpy([json.dumps([i.subject, i.movement, i.example.t_s[-1], i.stances[-1][1]]) for i in given])

"""A method whose error follows from its settings alone."""

from dataclasses import dataclass

import numpy as np

from kinelake.models import saving
from kinelake.models.contract import Estimate, Needs

FITS = []
"""The people and the force of each fit of this process."""


@dataclass
class FittedConstant:
    bw: float
    spoilt_from_s: float
    silent_from_s: float

    def predict(self, example):
        force_bw = np.full((len(example.t_s), 3), self.bw, float)
        force_bw[example.t_s >= self.spoilt_from_s] += 5
        force_bw[example.t_s >= self.silent_from_s] = np.nan
        return Estimate(force_bw)

    def save(self, folder):
        saving.save(folder, self)


class Constant:
    needs = Needs()

    def settings(self, budget):
        return {"bw": 0.8, "spoilt_from_s": 99.0, "silent_from_s": 99.0, "layers": None}

    def fit(self, train, job):
        FITS.append((tuple(sorted({item.subject for item in train})), job.settings["bw"]))
        return FittedConstant(*(job.settings[key] for key in ("bw", "spoilt_from_s", "silent_from_s")))

    def load(self, folder):
        return saving.load(folder, FittedConstant)

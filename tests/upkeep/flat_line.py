"""A method that takes no time, whose error a test can choose, and whose models can be adapted."""

from dataclasses import dataclass

import numpy as np

import kinelake
from kinelake.lake.store.root import locate
from kinelake.models.contract import Estimate, Needs
from kinelake.pipelines.study import study_of
from kinelake.pipelines.train.job import train
from tests.lakes import in_this_process

FLAT_LINE = f"{__name__}:FlatLine"


@dataclass
class FittedFlatLine:
    force_bw: float
    silent_s: float

    def predict(self, example):
        force_bw = np.full((len(example.t_s), 3), self.force_bw)
        force_bw[example.t_s < self.silent_s] = np.nan
        return Estimate(force_bw)

    def save(self, folder):
        np.savetxt(folder / "line.txt", [self.force_bw, self.silent_s])


class FlatLine:
    needs = Needs(events="optional")

    def settings(self, budget):
        return {"force_bw": 0.8, "silent_s": 0.0, "start": None}

    def fit(self, train, job):
        return FittedFlatLine(job.settings["force_bw"], job.settings["silent_s"])

    def adapt(self, parent, train, job):
        return self.fit(train, job)

    def load(self, folder):
        return FittedFlatLine(*np.loadtxt(folder / "line.txt"))


def flat_line(path, cohort, **settings):
    """The id of a new model of the whole cohort."""
    asked = {"cohorts": cohort, "models": "flat", "sensors": "shank", "targets": "insole"}
    study = study_of({"train": [asked], "models": {"flat": {"method": FLAT_LINE, "settings": settings}}})
    run = train(locate(path), study, in_this_process, cross_validate=False).run
    query = "SELECT model_id FROM runs WHERE run = ? AND model = 'flat' AND fold IS NULL"
    return kinelake.open(path).sql(query, [run]).item()


def adapted(path, model, cohort, name=None):
    return kinelake.open(path).adapt(model, cohort=cohort, sensors="shank", target="insole", name=name).model_id

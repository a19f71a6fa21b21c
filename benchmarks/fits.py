"""The jobs that `training` times, each as a process: `folds LAKE STEPS` and `whole LAKE COHORT`."""

import sys
from collections.abc import Iterator, Sequence

from kinelake.lake.store.publishing import Publication
from kinelake.lake.store.root import locate
from kinelake.pipelines.study import study_of
from kinelake.pipelines.train.job import Trained, train
from kinelake.pipelines.train.planning import Data, Fit
from kinelake.pipelines.train.task import run_fit


def folds(lake: str, steps: str) -> Trained:
    """Cross-validate lima-hybrid on Ray, with the two baselines that join every study."""
    asked = {"cohorts": "all", "models": "lima-hybrid", "sensors": "foot:acc", "targets": "insole"}
    study = {"train": [asked | {"whole_cohort": False}], "models": {"lima-hybrid": {"settings": {"steps": int(steps)}}}}
    return train(locate(lake), study_of(study))


def whole(lake: str, cohort: str) -> Trained:
    """Fit kinenet on a whole cohort, in this process. Its memory does not depend on its steps, so it takes few."""

    def here(data: Data, fits: Sequence[Fit]) -> Iterator[list[list[Publication]]]:
        yield [run_fit(data, fit) for fit in fits if fit.fold is None and fit.first.model.name == "kinenet"]

    asked = {"cohorts": cohort, "models": "kinenet", "sensors": "shank", "targets": "insole"}
    study = {"train": [asked], "models": {"kinenet": {"settings": {"steps": 20, "members": 1}}}}
    return train(locate(lake), study_of(study), here)


if __name__ == "__main__":
    trained = {"folds": folds, "whole": whole}[sys.argv[1]](*sys.argv[2:])
    sys.exit("\n".join(trained.failures) or None)

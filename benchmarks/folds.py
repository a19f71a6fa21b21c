"""`LAKE STEPS`: cross-validate lima-hybrid, with the two baselines that join every study. `training` times it."""

import sys

from kinelake.lake.store.root import locate
from kinelake.pipelines.study import study_of
from kinelake.pipelines.train.job import train

if __name__ == "__main__":
    lake, steps = sys.argv[1:]
    asked = {"cohorts": "all", "models": "lima-hybrid", "sensors": "foot:acc", "targets": "insole"}
    study = {"train": [asked | {"whole_cohort": False}], "models": {"lima-hybrid": {"settings": {"steps": int(steps)}}}}
    sys.exit("\n".join(train(locate(lake), study_of(study)).failures) or None)

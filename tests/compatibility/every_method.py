"""Writes a release's second archive: `python -m tests.compatibility.every_method`.

It holds every method, every kind of input, both targets, an export and a user's own model, with all that each gave.
"""

import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl
import safetensors.numpy

import kinelake
from kinelake.lake.simulator.sites import write_sites
from kinelake.lake.store.root import locate
from kinelake.pipelines.study import load_study
from kinelake.pipelines.train.job import train
from tests.compatibility import release
from tests.lakes import in_this_process

STUDY = Path(__file__).with_suffix(".toml")
OWN_MODEL = Path(__file__).parents[2] / "examples/own_model.py"
WORN = ("runlab.toml", "runlab/P01/walk_wearables.csv", "runlab/P01/walk_treadmill.mat")
MARKERS = ("gaitlab.toml", "gaitlab/imu/P01_walk.tsv", "gaitlab/mocap/P01_walk.trc", "gaitlab/mocap/P01_walk.mot")
_KEPT = ("runlab/*/walk_[wt]*", "runlab/P01/walk_fast_*", "gaitlab/*/P0[12]_walk.*", "*/*.csv", "*.toml")
_USES = """SELECT DISTINCT model_id, sensors, target FROM runs
           WHERE model_id NOT NULL AND (fold IS NULL OR cohort = 'once') AND model NOT IN ('sta', 'mean-transition')
           ORDER BY ALL"""


def forces(lake, folder):
    """For each model, sensor set and target, every column of forces at every 25th sample."""
    found = {}
    for model_id, sensors, target in lake.sql(_USES).rows():
        site, *files = (folder / name for name in (MARKERS if sensors.endswith("@virtual") else WORN))
        given = lake.predict(model_id, *files, mass_kg=70, site=site, sensors=sensors, target=target).forces
        columns = given.select(pl.col("^f_.*_bw$").cast(pl.Float64).round(5)).gather_every(25)
        found[f"{model_id} {sensors} {target}"] = columns.to_dict(as_series=False)
    return found


def _write_sites(folder):
    write_sites(folder, people_per_site=3, duration_s=4, faults=False, sites=["runlab", "gaitlab"])
    kept = {path for pattern in _KEPT for path in folder.glob(pattern)}
    for path in {path for path in folder.rglob("*") if path.is_file()} - kept:
        path.unlink()


def _save_repeating(arrays, save=safetensors.numpy.save):
    """Some papers' networks weigh megabytes, unless their weights repeat and so compress."""
    return save({name: np.resize(a.ravel()[:1021], a.shape) if a.size > 8000 else a for name, a in arrays.items()})


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "release")
        _write_sites(folder)
        shutil.copy(OWN_MODEL, folder)
        study = load_study(shutil.copy(STUDY, folder / "study.toml"))
        lake = kinelake.open(folder / "lake")
        lake.ingest(*study.site_files)
        for name, cohort in study.cohorts.items():
            lake.cohort(name, cohort.where, cohort.split)
        with patch("safetensors.numpy.save", _save_repeating):
            assert not train(locate(lake.path), study, in_this_process).failures
        kinenet = lake.sql("SELECT DISTINCT model_id FROM runs WHERE model = 'kinenet' AND fold IS NULL").item()
        lake.export(kinenet, folder / "export", sensors="insole:cop", target="plate")
        release.archive(lake, folder, f"{version('kinelake')}-every-method", forces=forces(lake, folder))


if __name__ == "__main__":
    main()

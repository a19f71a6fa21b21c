"""One study from files to scores on Prefect, Dask and Ray, while strace watches every connection."""

import psutil
import pytest

import kinelake
from kinelake.lake.simulator.sites import write_sites
from tests.pipelines.connections import assert_only_loopback, traced_python

STUDY = """
sites = ["runlab.toml", "gaitlab.toml", "clinic.toml"]

[cohorts.everyone]
split = "site"

[[train]]
cohorts = "everyone"
models = "mine:Level"
sensors = "shank"
targets = "plate"
pretrained = false
"""
MODEL = """
from tests.pipelines.spies import Spy
class Level(Spy): ...
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    simulation = write_sites(folder, people_per_site=2, duration_s=6)
    (folder / "study.toml").write_text(STUDY)
    (folder / "mine.py").write_text(MODEL)
    env = {"PREFECT_HOME": str(folder / "prefect"), "STUDY": str(folder)}
    command = ["-m", "kinelake", "run", folder / "study.toml", "--lake", folder / "lake"]
    done = traced_python(command, folder / "calls", env)
    return folder, simulation, done


def test_the_sound_files_go_in_and_the_bad_ones_make_it_exit_3(run):
    folder, simulation, done = run
    assert done.returncode == 3, done.stderr
    lake = kinelake.open(folder / "lake")
    rejected = {key for key, truth in simulation.truths.items() if truth.rejected}
    assert set(lake.sql("FROM quality WHERE severity = 'error'")["recording"]) == rejected
    assert set(lake.sql("FROM recordings")["recording"]) == simulation.truths.keys() - rejected
    assert lake.sql("SELECT revision, finding FROM quality").is_unique().all()


def test_a_model_beside_the_study_file_gets_folds_scores_and_a_report(run):
    folder, _, done = run
    experiments = kinelake.open(folder / "lake").sql("SELECT model, folds_done, complete FROM experiments ORDER BY 1")
    assert experiments.rows() == [("mean-curve", 3, True), ("mine:Level", 3, True), ("ridge", 3, True)]
    assert "ridge on shank has the lowest RMSE" in done.stdout
    assert "synthetic" in done.stdout


def test_the_libraries_keep_quiet(run):
    ours = ("runlab:", "gaitlab:", "clinic:", "  Rejected ", "Cohort ", "Run ", "Ingesting: ", "Training: ")
    assert [line for line in run[2].stderr.splitlines() if not line.startswith(ours)] == []


def test_nothing_leaves_the_machine(run):
    assert_only_loopback(run[0] / "calls")


def test_no_process_is_left_behind(run):
    processes = psutil.process_iter(["environ", "cmdline"])
    assert [p.info["cmdline"] for p in processes if (p.info["environ"] or {}).get("STUDY") == str(run[0])] == []

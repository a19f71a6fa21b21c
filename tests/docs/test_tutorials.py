import os
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import kinelake
from kinelake.lake.simulator.sites import write_sites
from tests.docs.tutorials import Step, follow, not_printed

DOCS = Path(__file__).parents[2] / "docs"
CLINIC = Path("kinelake-demo/sites/clinic")


@pytest.fixture
def new_user(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith(("KINELAKE_", "PREFECT_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("KINELAKE_WORKERS", "1")


def followed(page, until="\0"):
    """The exit statuses of a page's commands, which must print what it shows."""
    steps = follow((DOCS / page).read_text(encoding="utf-8").partition(until)[0])
    assert sum(len(step.shown) for step in steps) >= 3
    for step in steps:
        assert not_printed(step) == [], step.printed
    return [status for step in steps for status in step.statuses]


def test_a_line_may_differ_in_its_figures_and_in_nothing_else():
    printed = "kinenet-3f9a0c41d2: 0.106 BW.\nsite: 30 added\n"
    assert not_printed(Step("", [0], printed, ["kinenet-aa10bbccdd: 0.2 BW.\n...\nsite: 7 added\n"])) == []
    assert not_printed(Step("", [0], printed, ["site: 30 rejected\n"])) == ["site: 30 rejected"]


@pytest.mark.slow
@pytest.mark.parametrize(("page", "until"), [("tutorials/lab.md", "\0"), ("adapt.md", "## What changes")])
def test_a_lab_gets_from_its_exports_to_forces(new_user, page, until):
    write_sites(CLINIC.parent, sites=["clinic"])
    assert set(followed(page, until)) == {0}
    # Over whole strides each foot bears half of the body's weight.
    assert pl.read_csv("forces.csv")["f_v_bw"].mean() == pytest.approx(0.5, abs=0.05)
    assert pl.read_csv("forces_steps.csv").height >= 10


@pytest.mark.slow
def test_a_person_with_no_plate_gets_a_report(real_formats, new_user):
    write_sites(CLINIC.parent, sites=["clinic"])
    shutil.copy(real_formats / "ximu/short_walk.csv", ".")
    shutil.copy(CLINIC / "P03/V2/walk_00B4A101.txt", "left.txt")
    shutil.copy(CLINIC / "P03/V2/walk_00B4A102.txt", "right.txt")
    assert set(followed("tutorials/no-plate.md")) == {0}


@pytest.mark.slow
def test_a_study_gets_from_three_sites_to_a_locked_test(new_user, tmp_path):
    write_sites(CLINIC.parent)
    # In a process of its own, since Prefect reads its settings once.
    env = os.environ | {"PREFECT_HOME": str(tmp_path / "prefect"), "PYTHONPATH": str(DOCS.parent)}
    command = [sys.executable, "-m", "tests.docs.tutorials", DOCS / "tutorials/many-sites.md"]
    done = subprocess.run(command, env=env, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    people = kinelake.open().sql("SELECT subject FROM subjects")["subject"]
    assert (len(people), "runlab-P02" in people) == (11, False)

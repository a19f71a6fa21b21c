"""The installed wheel under Wine, held against the same commands on Linux. `make test-windows` runs this file."""

import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import kinelake
from kinelake.lake.simulator.bulk import write_bulk_site
from kinelake.lake.simulator.sites import write_sites
from tests.compatibility.release import RELEASES
from tests.kinenet import shank_files
from tests.upkeep.contents import files, shorten, traces

SHANKS = ("left.csv", "right.csv", "--placement", "shank_left", "--placement", "shank_right", "--mass", "72")
TRAINING = ("--cohort", "walkers", "--sensors", "shank", "--target", "insole")
# Windows takes the first two for one name, alters the third and reserves the fourth.
TASKS = ("gait", "Gait", "walk.", "aux", "Łódź")
SAMPLES = "SELECT subject, task, recording, count(*), avg(acc_z_mps2) FROM imu GROUP BY ALL ORDER BY ALL"
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith(("KINELAKE", "PYTHON"))}
ENVIRONMENT["LC_ALL"] = "C.UTF-8"  # Wine reads file names in the locale's encoding.
# Dask sets its clock by waiting for one of Windows's coarse ticks, and under Wine it would wait for ever.
ENVIRONMENT["KINELAKE_WORKERS"] = "1"


class Computer:
    """Runs Kinelake in the lab's folder, on a lake of its own, whose files have paths of over 260 characters."""

    def __init__(self, folder, name, *python):
        self.folder, self._python = folder, python
        self.lake = folder / ("lakes " + "of a long study " * 9).strip() / name
        self.said = ""

    def __call__(self, *arguments, lake=None, status=0):
        """Gives what the command wrote to standard output."""
        place = os.path.relpath(lake or self.lake, self.folder)
        env = ENVIRONMENT | {"KINELAKE_LAKE": place}
        command = [*self._python, "-m", "kinelake", "--debug", *arguments]
        done = subprocess.run(command, cwd=self.folder, env=env, input=b"", capture_output=True, timeout=1200)
        self.said = done.stderr.decode(errors="replace")
        assert done.returncode == status, self.said
        return done.stdout.decode().replace("\r\n", "\n")

    def rows(self, query, lake=None):
        return [tuple(row.values()) for row in json.loads(self("sql", query, "--format", "json", lake=lake))]


def assert_same(rows, expected, tolerance):
    """The last column is a figure, which two systems may round otherwise."""
    assert [row[:-1] for row in rows] == [row[:-1] for row in expected] != []
    np.testing.assert_allclose([row[-1] for row in rows], [row[-1] for row in expected], rtol=0, atol=tolerance)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("windows") / "Müller's Łab"
    site = write_bulk_site(folder, recordings=27, people=3, duration_s=6)
    for number, file in enumerate(sorted(folder.glob("bulk/S0001/walk_*"))):
        file.rename(file.with_name(file.name.replace("walk", TASKS[number])))
    for file in [*folder.glob("bulk/*/run_*"), *folder.glob("bulk/S000[23]/walk_000[5-9].csv")]:
        file.unlink()
    walks = "".join(f'"{task}" = {{ movement = "walk" }}\n' for task in TASKS[2:])
    site.write_text(site.read_text("utf-8").replace("[tasks]\n", f"[tasks]\n{walks}"), "utf-8")
    # Its MATLAB files are read in a child process.
    write_sites(folder, people_per_site=1, duration_s=4, faults=False, sites=["runlab"])
    shank_files.write(folder)
    return folder


@pytest.fixture(scope="module")
def linux(folder):
    return Computer(folder, "linux", sys.executable)


@pytest.fixture(scope="module")
def windows(folder):
    python = (os.path.abspath(os.environ["WINDOWS_PYTHON"]), os.environ["WINDOWS_HOME"])
    # While one program runs, Wine stays up. Else each command would wait for it to start and to stop.
    idle = [*python, "-uc", "import sys; print(sys.platform); sys.stdin.read()"]
    pipe = subprocess.PIPE  # Under Wine, Python cannot start on the file that pytest captures with.
    with subprocess.Popen(idle, env=ENVIRONMENT, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT) as wine:
        assert b"win32" in map(bytes.strip, wine.stdout)
        yield Computer(folder, "windows", *python)


@pytest.fixture(scope="module")
def ingested(linux, windows):
    for computer in (linux, windows):
        computer("ingest", "bulk.toml", "runlab.toml")
        assert "run in this process, without Dask" in computer.said
    return kinelake.open(windows.lake)


@pytest.fixture(scope="module")
def trained(ingested, linux, windows):
    for computer in (linux, windows):
        computer("cohort", "walkers", "--where", "site = 'bulk'")
        assert "ridge" in computer("train", *TRAINING, "--model", "ridge")
        assert "run in this process, without Ray" in computer.said
    return ingested


def copy_of(lake, windows, name):
    return kinelake.open(shutil.copytree(lake.path, windows.folder / name))


def test_pretrained_gives_the_same_forces(linux, windows, folder):
    linux("predict", "pretrained", *SHANKS, "--out", "linux.csv")
    windows("predict", "pretrained", *SHANKS, "--out", r".\windows.csv", "--report", "person.html")
    there, here = (pl.read_csv(folder / f"{name}.csv")["f_v_bw"] for name in ("windows", "linux"))
    assert here.max() > 0.9
    np.testing.assert_allclose(there, here, rtol=0, atol=1e-3)
    assert pl.read_csv(folder / "windows_steps.csv").height == pl.read_csv(folder / "linux_steps.csv").height > 10
    assert "</html>" in (folder / "person.html").read_text("utf-8")


def test_init_drafts_the_same_site_file(linux, windows):
    drafts = [computer("init", "runlab").splitlines() for computer in (windows, linux)]
    assert "[[source.imu]]" in drafts[0]
    assert [line.replace('"Z:/', '"/') for line in drafts[0]] == drafts[1]


def test_ingest_stores_the_same_and_each_system_reads_the_other_s_lake(ingested, linux, windows):
    written_on_windows = ingested.sql(SAMPLES).rows()
    assert {task for subject, task, *_ in written_on_windows if subject == "bulk-S0001"} == set(TASKS)
    assert_same(written_on_windows, windows.rows(SAMPLES, linux.lake), 1e-4)
    stances = "SELECT recording, side, source, stance, start_s FROM stances ORDER BY ALL"
    assert_same(ingested.sql(stances).rows(), kinelake.open(linux.lake).sql(stances).rows(), 1e-3)
    assert ingested.verify().ok


def test_training_gives_the_same_scores(trained, linux):
    query = "SELECT model, subject, span, axis, n, rmse_bw FROM subject_scores WHERE n > 0 ORDER BY ALL"
    assert_same(trained.sql(query).rows(), kinelake.open(linux.lake).sql(query).rows(), 1e-4)


def test_a_model_that_is_adapted_on_windows_gives_the_same_forces_on_linux(trained, linux, windows, folder):
    windows("adapt", "pretrained", *TRAINING, "--name", "lab", "--set", "steps=2")
    assert trained.sql("SELECT count(*) FROM models WHERE parent IS NOT NULL").item() == 1
    for computer, out in ((windows, "there.csv"), (linux, "here.csv")):
        computer("predict", "lab", "left.csv", *SHANKS[2:4], "--mass", "72", "--out", out, lake=windows.lake)
    there, here = (pl.read_csv(folder / name)["f_v_bw"] for name in ("there.csv", "here.csv"))
    assert here.max() > 0.8
    np.testing.assert_allclose(there, here, rtol=0, atol=1e-3)


def test_the_html_report_holds_the_lake_s_figure(trained, windows, folder):
    run = trained.sql("SELECT min(run) FROM runs").item()
    windows("report", run, "--html", "report.html")
    query = "SELECT avg(rmse_bw) FROM subject_scores WHERE model = 'ridge' AND span = 'stance' AND axis = 'v'"
    page = (folder / "report.html").read_text("utf-8")
    assert f">{trained.sql(query).item():.3f}<" in page
    assert page.rstrip().endswith("</html>")


def test_verify_finds_a_cut_file_and_takes_no_other_case_for_damage(trained, windows):
    lake = copy_of(trained, windows, "damaged")
    Path(lake.path, "imu/subject=bulk-S0002").rename(Path(lake.path, "imu/subject=BULK-s0002"))
    assert "No damage" in windows("verify", "--repair", lake=lake.path)
    cut = files(lake, "insole/subject=bulk-S0003/*/*")[0]
    cut.write_bytes(cut.read_bytes()[:-9])
    found = windows("verify", lake=lake.path, status=1)
    assert [line for line in found.splitlines() if ".parquet" in line and cut.name not in line] == []
    assert cut.name in found


def test_a_lake_from_linux_is_added_to_vacuumed_and_rid_of_a_person(trained, linux, windows, folder):
    lake = copy_of(kinelake.open(linux.lake), windows, "from linux")
    shutil.copytree(folder / "bulk", folder / "later")
    shorten(next(folder.glob("later/S0001/Gait_*")))
    windows("ingest", "bulk.toml", "--root", "later", lake=lake.path)
    assert lake.sql("SELECT count(*) FROM arrivals WHERE action = 'replaced'").item() == 1

    before, count = lake.sql(SAMPLES).rows(), len(files(lake))
    windows("vacuum", lake=lake.path)
    assert len(files(lake)) < count
    assert_same(lake.sql(SAMPLES).rows(), before, 1e-9)

    assert traces(lake, "S0001")
    windows("forget", "bulk-S0001", "--yes", lake=lake.path)
    assert traces(lake, "S0001") == set()
    assert_same(lake.sql(SAMPLES).rows(), [row for row in before if row[0] != "bulk-S0001"], 1e-9)
    assert lake.verify().ok


def test_a_lake_of_the_first_release_opens(windows, folder):
    with tarfile.open(RELEASES / "0.1.0.tar.gz") as archive:
        archive.extractall(folder / "0.1.0", filter="data")
    lake = kinelake.open(folder / "0.1.0/lake")
    assert "No damage" in windows("verify", lake=lake.path)
    assert_same(windows.rows(SAMPLES, lake.path), lake.sql(SAMPLES).rows(), 1e-9)

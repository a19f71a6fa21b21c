"""Lakes on the disks of Windows and macOS, as far as Linux can stand in for them. `tests/windows` does the rest."""

import errno
import os
import re
import shutil
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pytest
from deltalake import DeltaTable

import kinelake
from kinelake.lake.base import locations
from kinelake.lake.base.locations import Location
from kinelake.lake.store import partitions
from tests.lakes import simulated, store

TASKS = ("Walk", "walk", "WALK", "walk.", "walk ", "CON", 'a<>:"/\\|?*b')
SAMPLES = "SELECT subject, task, count(*) FROM imu GROUP BY ALL"


@pytest.fixture(scope="module")
def walk():
    (whole,) = simulated(1, [("walk", 1.3)], duration_s=4)
    return replace(whole, imus=whole.imus[:1])


def named(walk, recording, task, subject="sim-P01"):
    return replace(walk, trial=replace(walk.trial, recording=recording, task=task, subject=subject))


def test_any_names_give_folders_that_every_disk_keeps_apart(walk, tmp_path):
    trials = [("sim-P01", task) for task in TASKS] + [("sim-p01", "walk")]
    store(tmp_path, [named(walk, f"r{number}", task, subject) for number, (subject, task) in enumerate(trials)])
    paths = [path.relative_to(tmp_path) for path in tmp_path.rglob("*")]
    assert len({str(path).lower() for path in paths}) == len(paths)
    assert [path for path in paths if re.search(r'[<>:"\\|?*]|[. ]$|^(con|nul|aux)\b', path.name, re.I)] == []
    assert (tmp_path / "imu/subject=sim-P01/task=Walk").is_dir()

    lake, count = kinelake.open(tmp_path), len(walk.imus[0].t_s)
    lake.vacuum()
    assert lake.verify().ok
    assert set(lake.sql(SAMPLES).rows()) == {(*trial, count) for trial in trials}
    assert lake.sql("SELECT count(*) FROM imu WHERE subject = 'sim-p01'").item() == count
    assert {each["task"] for each in DeltaTable(tmp_path / "imu").partitions()} == set(TASKS)


@pytest.fixture
def merged(walk, tmp_path, monkeypatch):
    """A lake of release 0.1.0 on a disk that ignores case: `task=walk` can be opened, but is listed as `task=Walk`."""
    with monkeypatch.context() as first_release:
        first_release.setattr(partitions, "_claimed", lambda *_: True)
        store(tmp_path, [named(walk, "first", "Walk"), named(walk, "second", "walk")])
    for folder in list(tmp_path.glob("*/*/task=walk")):
        shutil.copytree(folder, folder.with_name("task=Walk"), dirs_exist_ok=True)
        shutil.rmtree(folder)
        folder.symlink_to("task=Walk")
    scandir = os.scandir

    @contextmanager
    def without_links(folder):
        with scandir(folder) as entries:
            yield (entry for entry in entries if not entry.is_symlink())

    monkeypatch.setattr(os, "scandir", without_links)
    return kinelake.open(tmp_path)


def test_folders_that_a_disk_has_merged_are_no_damage(merged):
    assert merged.verify().ok
    assert merged.verify(repair=True).ok
    assert set(merged.sql(SAMPLES)["task"]) == {"Walk", "walk"}


def test_vacuum_keeps_a_merged_folder_that_is_needed_only_under_its_other_name(merged, walk):
    store(merged.path, [named(walk, "first", "run")])
    before = set(merged.sql(SAMPLES).rows())
    merged.vacuum()
    assert len(list(Path(merged.path).glob("imu/*/task=Walk/*"))) == 1
    assert merged.verify().ok
    assert set(merged.sql(SAMPLES).rows()) == before


@pytest.mark.parametrize("number", [errno.EPERM, errno.EOPNOTSUPP, errno.EINVAL], ids=["exFAT", "share", "Windows"])
def test_a_disk_without_hard_links_is_read_and_says_why_it_is_not_written(merged, monkeypatch, number):
    def refused(*_):
        raise OSError(number, os.strerror(number))

    before = sorted(Location.of(merged.path).files())
    monkeypatch.setattr(os, "link", refused)
    for job in (merged.vacuum, lambda: merged.cohort("all")):
        with pytest.raises(kinelake.UsageError, match="on a disk without hard links"):
            job()
    assert sorted(Location.of(merged.path).files()) == before
    assert merged.sql("FROM recordings").height == 2


@pytest.mark.parametrize(
    ("url", "verbatim"),
    [
        ("C:/", "\\\\?\\C:\\"),
        ("C:/lab/exports/../aux.csv", r"\\?\C:\lab\aux.csv"),
        ("//server/share/lab/walk./01.c3d", r"\\?\UNC\server\share\lab\walk.\01.c3d"),
        ("//?/C:/lab", r"\\?\C:\lab"),
    ],
)
def test_windows_is_given_paths_in_the_form_that_it_neither_limits_nor_alters(url, verbatim):
    assert locations._verbatim(url) == verbatim


def test_on_windows_a_file_that_is_open_for_a_moment_is_replaced_afterwards(monkeypatch):
    answers = [PermissionError(), PermissionError(), None]

    def replacing():
        if error := answers.pop(0):
            raise error

    monkeypatch.setattr(locations, "_ON_WINDOWS", True)
    locations.patiently(replacing)
    assert answers == []

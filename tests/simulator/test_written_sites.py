import numpy as np
import polars as pl
import pytest

from kinelake.lake.assembly.assemble import assemble
from kinelake.lake.base.errors import UsageError
from kinelake.lake.simulator.bulk import write_bulk_site
from kinelake.lake.simulator.sites import write_sites
from kinelake.lake.sites.conform.conform import capture
from kinelake.lake.sites.discovery.discover import discover
from kinelake.lake.sites.site import load_site

SMALL = {"people_per_site": 1, "duration_s": 5}


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def recordings(site_file):
    found = discover(load_site(site_file))
    assert not found.waiting
    assert not found.unmatched
    return [assemble(capture(p, {file.path: (p.root / file.path).read() for file in p.files})) for p in found.plans]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return write_sites(tmp_path_factory.mktemp("clean"), faults=False, **SMALL)


@pytest.fixture(scope="module")
def read_back(clean):
    return {each.trial.recording: each for site_file in clean.site_files for each in recordings(site_file)}


def test_the_site_files_describe_every_recording_as_the_truth_does(clean, read_back):
    assert read_back.keys() == clean.truths.keys()
    for name, truth in clean.truths.items():
        trial = read_back[name].trial
        assert (trial.subject, trial.visit, trial.movement) == (truth.subject, truth.visit, truth.movement)
        assert (trial.speed_mps or 0) == pytest.approx(truth.speed_mps or 0, abs=0.03)
        assert trial.synthetic
        assert read_back[name].body.mass_kg == truth.mass_kg
        assert {"foot_left", "shank_right", "sacrum"} <= {imu.name for imu in read_back[name].imus}


def test_plates_and_sensors_of_every_site_agree_with_the_true_stances(clean, read_back):
    for name, truth in clean.truths.items():
        if truth.movement == "walk":
            for source, true, within_s in (("plate", truth.plate_stances, 0.01), ("imu", truth.stances, 0.05)):
                found = [stance for stance in read_back[name].stances if stance.source == source and stance.valid]
                assert found, (name, source)
                for stance in found:
                    assert np.abs(np.array(true[stance.side]) - stance.span).max(axis=1).min() < within_s, name


def test_equal_seeds_give_equal_bytes_and_others_do_not(clean, tmp_path):
    write_sites(tmp_path / "again", faults=False, **SMALL)
    write_sites(tmp_path / "other", faults=False, seed=1, sites=["clinic"], **SMALL)
    first = contents(clean.site_files[0].parent)
    assert contents(tmp_path / "again") == first
    assert all(data != first[path] for path, data in contents(tmp_path / "other").items() if path.suffix == ".txt")


def test_a_fault_changes_the_files_of_its_own_recording_and_no_others(clean, tmp_path):
    faulty = write_sites(tmp_path, **SMALL)
    for name, truth in faulty.truths.items():
        changed = [path.read_bytes() for path in truth.files] != [
            path.read_bytes() for path in clean.truths[name].files
        ]
        assert changed == any(fault.name != "wrong_mass" for fault in truth.faults), name
    rejecting = {fault.name for truth in faulty.truths.values() if truth.rejected for fault in truth.faults}
    assert rejecting == {"same_file_twice", "cut_file", "wrong_unit"}


def test_some_floor_contacts_are_whole_and_some_are_not(clean, read_back):
    walks = [read_back[name] for name, truth in clean.truths.items() if truth.site == "gaitlab" and truth.speed_mps]
    assert {None, "partial"} <= {stance.reason for walk in walks for stance in walk.stances if stance.source == "plate"}


def test_an_unknown_site_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(UsageError, match="Use runlab, gaitlab, clinic"):
        write_sites(tmp_path, sites=["runlab", "moon"])
    assert not contents(tmp_path)


@pytest.mark.parametrize(("count", "people"), [(1, 1), (23, 2), (50, 19)])
def test_bulk_files_all_differ_and_have_the_stated_size(tmp_path, count, people):
    write_bulk_site(tmp_path, recordings=count, people=people, duration_s=1)
    files = list(tmp_path.glob("bulk/*/*.csv"))
    assert len({path.read_bytes() for path in files}) == len(files) == count
    assert len({path.parent for path in files}) == people
    assert {pl.read_csv(path).shape for path in files} == {(100, 60)}


def test_a_bulk_site_is_read_without_a_warning(tmp_path):
    found = recordings(write_bulk_site(tmp_path, recordings=4, people=2, duration_s=6))
    assert [(len(each.imus), len(each.insoles)) for each in found] == [(8, 2)] * 4
    assert not [finding for each in found for finding in each.findings if finding.severity != "info"]

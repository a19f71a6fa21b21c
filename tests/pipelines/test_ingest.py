import os
import shutil

import numpy as np
import pytest

import kinelake
from kinelake.cli import main
from kinelake.lake.simulator.bulk import write_bulk_site
from kinelake.lake.sites.discovery.discover import discover
from kinelake.lake.sites.site import load_site
from kinelake.lake.store.root import locate, require
from kinelake.pipelines.engines import dask_engine
from kinelake.pipelines.ingest.job import ingest
from kinelake.pipelines.ingest.task import IngestTask, ingest_recording
from tests.sites.folders import SITE, T, imu, site_in

FIRST, FILE = "bulk-S0001_walk_0001", "bulk/S0001/walk_0001.csv"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return write_bulk_site(tmp_path_factory.mktemp("site"), recordings=3, people=3, duration_s=5).parent


@pytest.fixture
def site(original, tmp_path):
    return shutil.copytree(original, tmp_path / "site") / "bulk.toml"


@pytest.fixture
def lake(site, tmp_path):
    lake = kinelake.open(tmp_path / "lake")
    assert str(lake.ingest(site)[0]) == "bulk: 3 added"
    return lake


def revisions(lake):
    return dict(lake.sql("SELECT recording, revision FROM recordings").rows())


def changed(lake, before):
    return {key for key, revision in revisions(lake).items() if before.get(key) != revision}


def codes(lake):
    return lake.sql("SELECT recording, code FROM quality ORDER BY ALL").rows()


def shorten(path):
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-10]))


def test_a_second_ingest_writes_nothing(lake, site):
    files = sorted(locate(lake.path).files())
    assert str(lake.ingest(site)[0]) == "bulk: 0 added, 3 unchanged"
    assert sorted(locate(lake.path).files()) == files


def test_a_moved_folder_of_the_same_files_writes_no_samples(lake, site, tmp_path):
    before, samples = revisions(lake), sorted(locate(f"{lake.path}/imu").files())
    (result,) = lake.ingest(site, root=shutil.copytree(site.parent / "bulk", tmp_path / "elsewhere"))
    assert result.unchanged == 3
    assert (revisions(lake), sorted(locate(f"{lake.path}/imu").files())) == (before, samples)


def test_a_changed_file_replaces_its_recording_alone(lake, site):
    before = revisions(lake)
    shorten(site.parent / FILE)
    assert lake.ingest(site)[0].replaced == 1
    assert changed(lake, before) == {FIRST}
    assert lake.sql("SELECT count(*) FROM imu WHERE recording = ? AND stream = 'sacrum'", [FIRST]).item() == 490


def test_a_change_that_keeps_size_and_date_is_noticed(lake, site):
    before, path = revisions(lake), site.parent / FILE
    stat, lines = path.stat(), path.read_text().splitlines(keepends=True)
    path.write_text("".join([*lines[:-1], lines[-1][:-2] + ("1" if lines[-1][-2] != "1" else "2") + "\n"]))
    os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    lake.ingest(site)
    assert changed(lake, before) == {FIRST}


def test_a_changed_setting_or_table_row_replaces_what_it_touches(lake, site):
    before = revisions(lake)
    table = site.parent / "bulk/subjects.csv"
    header, first, *others = table.read_text().splitlines()
    table.write_text("\n".join([header, first[:-1] + "X", *others]))
    site.write_text("# A comment changes nothing.\n" + site.read_text())
    lake.ingest(site)
    assert changed(lake, before) == {FIRST}
    site.write_text(site.read_text().replace("speed_mps = 1.3", "speed_mps = 1.4"))
    assert lake.ingest(site)[0].replaced == 3
    assert lake.sql("SELECT DISTINCT speed_mps FROM recordings").item() == 1.4


def test_a_bad_replacement_withdraws_its_predecessor_and_exits_3(lake, site, capsys):
    sound = (site.parent / FILE).read_bytes()
    (site.parent / FILE).write_bytes(b"\x00\x01 not a table")
    for _ in range(2):
        assert main(["ingest", str(site), "--lake", lake.path]) == 3
        assert "Rejected S0001/walk_0001.csv" in capsys.readouterr().out
    assert codes(lake) == [(FIRST, "unreadable")]
    assert lake.sql("SELECT count(DISTINCT recording) FROM imu").item() == len(revisions(lake)) == 2

    (site.parent / FILE).write_bytes(sound)
    assert main(["ingest", str(site), "--lake", lake.path]) == 0
    assert (codes(lake), len(revisions(lake))) == ([], 3)


def test_a_source_that_has_gone_is_reported_and_its_recording_stays(lake, site, tmp_path):
    before = revisions(lake)
    (site.parent / FILE).rename(tmp_path / "away")
    lake.ingest(site)
    assert (revisions(lake), codes(lake)) == (before, [(FIRST, "source_gone")])
    (tmp_path / "away").rename(site.parent / FILE)
    lake.ingest(site)
    assert (revisions(lake), codes(lake)) == (before, [])


def test_an_unreachable_folder_is_an_error_and_not_all_deleted(lake, site):
    before = revisions(lake)
    shutil.rmtree(site.parent / "bulk")
    with pytest.raises(kinelake.KinelakeError, match="cannot be listed"):
        lake.ingest(site)
    assert (revisions(lake), codes(lake)) == (before, [])


def test_a_copy_under_another_name_is_rejected_but_a_renamed_file_moves(lake, site):
    shutil.copy(site.parent / FILE, site.parent / "bulk/S0001/walk_0002.csv")
    (result,) = lake.ingest(site)
    assert "the same bytes as S0001/walk_0001.csv" in result.rejected[0]
    assert codes(lake) == [("bulk-S0001_walk_0002", "duplicate_file")]

    (site.parent / FILE).unlink()
    assert lake.ingest(site)[0].rejected == ()
    assert [key for key in revisions(lake) if "S0001" in key] == ["bulk-S0001_walk_0002"]
    assert codes(lake) == []


def test_what_a_changed_site_file_no_longer_yields_is_withdrawn(lake, site):
    (site.parent / "bulk/S0002/walk_0001.csv").rename(site.parent / "bulk/S0002/walk_0001.txt")
    site.write_text(site.read_text().replace("{trial}.csv", "{trial}.txt"))
    assert lake.ingest(site)[0].withdrawn == 2
    assert list(revisions(lake)) == ["bulk-S0002_walk_0001"]


def test_an_excluded_trial_stays_out_of_cohorts(lake, site):
    (site.parent / "bulk/overrides.csv").write_text("subject,exclude,reason\nS0001,yes,stumbled\n")
    site.write_text(site.read_text() + '\n[overrides]\nfile = "overrides.csv"\n')
    assert lake.ingest(site)[0].rejected == ()
    assert lake.sql("SELECT recording FROM recordings WHERE NOT usable").item() == FIRST
    assert lake.cohort("c").subjects == ["bulk-S0002", "bulk-S0003"]


def test_a_recording_whose_file_has_gone_can_be_excluded(lake, site):
    (site.parent / FILE).unlink()
    (site.parent / "bulk/overrides.csv").write_text(f"recording,exclude,reason\n{FIRST},yes,stumbled\n")
    site.write_text(site.read_text() + '\n[overrides]\nfile = "overrides.csv"\n')
    assert [lake.ingest(site)[0].withdrawn for _ in range(2)] == [1, 0]
    assert (FIRST in revisions(lake), codes(lake)) == (False, [])


def test_a_misfiled_optional_file_moves_without_loss_but_a_copy_is_no_second_sensor(tmp_path):
    toml = SITE + '[[source]]\nname = "b"\npath = "{subject}_{task}_b.csv"\noptional = true\ndevice = "imu"\n'
    toml += '[[source.imu]]\nplacement = "sacrum"\n'
    noise = np.random.default_rng(0).normal(0, 0.05, (3, 3, len(T)))
    files = zip(("P01_stand.csv", "P02_stand.csv", "P01_stand_b.csv"), noise, strict=True)
    site = site_in(tmp_path / "site", toml, {name: imu(T, x, y, 1 + z) for name, (x, y, z) in files})
    lake = kinelake.open(tmp_path / "lake")
    ingest(locate(lake.path), [site])
    (tmp_path / "site/P01_stand_b.csv").rename(tmp_path / "site/P02_stand_b.csv")
    (result,) = ingest(locate(lake.path), [site])
    assert (result.replaced, result.withdrawn) == (2, 0)
    assert lake.sql("SELECT subject, count(*) FROM streams GROUP BY 1 ORDER BY 1").rows() == [
        ("lab-P01", 1),
        ("lab-P02", 2),
    ]
    shutil.copy(tmp_path / "site/P01_stand.csv", tmp_path / "site/P01_stand_b.csv")
    assert "P01_stand_b.csv has the same bytes as P01_stand.csv" in ingest(locate(lake.path), [site])[0].rejected[0]


def test_another_sites_person_under_a_wrong_spelling_is_reported_and_never_split(lake, site, tmp_path):
    other = write_bulk_site(tmp_path / "other", recordings=1, people=1, duration_s=4)
    other = other.rename(other.with_stem("lyon"))
    other.write_text(other.read_text() + '\n[same_person]\nS0001 = { site = "bulk", subject = "s0001" }\n')
    lake.ingest(other)
    assert "has no subject bulk-s0001" in lake.sql("SELECT message FROM quality WHERE code = 'unused_row'").item()
    with pytest.raises(kinelake.KinelakeError, match="differ only in letter case"):
        lake.cohort("c")
    other.write_text(other.read_text().replace("s0001", "S0001"))
    lake.ingest(other)
    assert (len(lake.cohort("c").subjects), codes(lake)) == (3, [])


def test_a_file_that_has_just_changed_waits(lake, site):
    before = revisions(lake)
    shorten(site.parent / FILE)
    assert ingest(locate(lake.path), [load_site(site)], settle_s=3600)[0].waiting == 1
    assert (revisions(lake), codes(lake)) == (before, [(FIRST, "still_copying")])


def test_a_dry_run_lists_what_would_go_in_and_writes_nothing(site, tmp_path, capsys):
    (site.parent / "bulk/notes.txt").write_text("hello")
    assert main(["ingest", str(site), "--dry-run", "--lake", str(tmp_path / "lake")]) == 0
    printed = capsys.readouterr().out
    assert f"{FIRST} of bulk-S0001: S0001/walk_0001.csv" in printed
    assert "unmatched  notes.txt" in printed
    assert not (tmp_path / "lake").exists()


def test_a_worker_that_cannot_see_the_lake_writes_nothing(lake, site, tmp_path):
    order = IngestTask(
        locate(tmp_path / "unmounted"), discover(load_site(site)).plans[0], None, require(locate(lake.path))
    )
    with pytest.raises(kinelake.KinelakeError, match="cannot see the lake"):
        ingest_recording(order)
    assert not (tmp_path / "unmounted").exists()


def test_a_task_that_kills_its_dask_worker_costs_only_itself():
    def work(number):
        return os._exit(1) if number == 5 else -number

    results = dask_engine.in_order(work, range(20), None, died=lambda number: "died")
    assert list(results) == ["died" if number == 5 else -number for number in range(20)]

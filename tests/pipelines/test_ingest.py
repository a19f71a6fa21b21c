import os
import shutil
from dataclasses import replace

import numpy as np
import pytest

import kinelake
from kinelake.cli import main
from kinelake.lake.assembly.assemble import assemble
from kinelake.lake.quality.codes import finding
from kinelake.lake.simulator.bulk import write_bulk_site
from kinelake.lake.sites.discovery.discover import discover
from kinelake.lake.sites.site import load_site
from kinelake.lake.store.root import locate, require
from kinelake.lake.store.upkeep.status import status
from kinelake.pipelines.engines import dask_engine
from kinelake.pipelines.ingest.job import ingest, preview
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


def cut_the_subjects_table(site, rows):
    table = site.parent / "bulk/subjects.csv"
    whole = table.read_text()
    table.write_text("".join(whole.splitlines(keepends=True)[: rows + 1]))
    return whole


def test_a_half_copied_table_takes_nothing_out_of_the_lake_until_a_person_says_so(lake, site):
    before, root = revisions(lake), locate(lake.path)
    whole = cut_the_subjects_table(site, 1)
    assert ingest(root, [load_site(site)], settle_s=3600, unattended=True)[0].waiting == 2
    assert revisions(lake) == before

    (result,) = ingest(root, [load_site(site)], unattended=True)
    assert "would have taken 2 of the 3 recordings" in result.held
    assert (revisions(lake), codes(lake), str(result)[-18:]) == (
        before,
        [(None, "awaiting_review")],
        "waits for a person",
    )
    assert status(root).problems[0].startswith("bulk waits for a person")

    (site.parent / "bulk/subjects.csv").write_text(whole)
    assert str(ingest(root, [load_site(site)], unattended=True)[0]) == "bulk: 0 added, 3 unchanged"
    assert (revisions(lake), status(root).ok) == (before, True)

    cut_the_subjects_table(site, 1)
    assert len(lake.ingest(site)[0].rejected) == len(status(root).rejected) == 2
    assert status(root).ok


def test_a_night_goes_ahead_with_one_loss_and_with_any_number_of_new_names(lake, site):
    for person in ("S0001", "S0002"):
        (site.parent / f"bulk/{person}/walk_0001.csv").rename(site.parent / f"bulk/{person}/walk_0002.csv")
    cut_the_subjects_table(site, 2)
    (result,) = ingest(locate(lake.path), [load_site(site)], unattended=True)
    assert (result.held, result.added, result.withdrawn, len(result.rejected)) == (None, 2, 2, 1)


@pytest.mark.parametrize("left", [[], ["README.txt", "subjects.csv"]])
def test_a_folder_whose_files_were_archived_is_no_error(lake, site, tmp_path, left):
    before, folder = revisions(lake), site.parent / "bulk"
    (folder / "README.txt").write_text("Moved to tape.")
    archive = folder.rename(tmp_path / "archive")
    folder.mkdir()
    for name in left:
        shutil.copy(archive / name, folder)
    assert lake.ingest(site)[0].withdrawn == 0
    assert (revisions(lake), {code for _, code in codes(lake)}) == (before, {"source_gone"})


def test_a_recording_that_comes_out_the_same_keeps_its_revision(lake, site, monkeypatch):
    before, cohort, samples = revisions(lake), lake.cohort("c"), sorted(locate(f"{lake.path}/imu").files())
    monkeypatch.setattr("kinelake.pipelines.ingest.task.INGEST_VERSION", 99)
    assert len(preview(locate(lake.path), [load_site(site)])[0].to_read) == 3
    assert str(lake.ingest(site)[0]) == "bulk: 0 added, 3 unchanged"
    assert preview(locate(lake.path), [load_site(site)])[0].to_read == []
    assert (revisions(lake), lake.cohort("c"), sorted(locate(f"{lake.path}/imu").files())) == (before, cohort, samples)


def test_a_version_that_changes_only_samples_replaces_the_recording(lake, site, monkeypatch):
    def assemble_otherwise(capture):
        first, *others = (recording := assemble(capture)).imus
        return replace(recording, imus=(replace(first, acc_mps2=first.acc_mps2 * 1.001), *others))

    monkeypatch.setattr("kinelake.pipelines.ingest.task.INGEST_VERSION", 99)
    monkeypatch.setattr("kinelake.lake.assembly.assemble.assemble", assemble_otherwise)
    assert lake.ingest(site)[0].replaced == 3


def test_a_recording_with_nothing_usable_is_said_to_be_and_joins_no_cohort(lake, site, monkeypatch):
    def assemble_in_vain(capture):
        return replace(assemble(capture), findings=(finding("nothing_usable", "No foot met a plate."),))

    monkeypatch.setattr("kinelake.lake.assembly.assemble.assemble", assemble_in_vain)
    shorten(site.parent / FILE)
    assert lake.ingest(site)[0].account().splitlines() == [
        "bulk: 0 added, 1 replaced, 2 unchanged, 1 with nothing usable, 1 warning",
        "  Not usable: S0001/walk_0001.csv: No foot met a plate.",
    ]
    assert lake.cohort("c").subjects == ["bulk-S0002", "bulk-S0003"]


def test_arrivals_tell_what_each_ingest_did_and_findings_keep_their_date(lake, site):
    folder, root = site.parent / "bulk", locate(lake.path)
    (folder / "S0002/walk_0001.csv").write_bytes(b"\x00 not a table")
    (folder / "S0003/walk_0001.csv").rename(folder / "S0003/walk_0002.csv")
    shorten(site.parent / FILE)
    for _ in range(2):
        ingest(root, [load_site(site)], settle_s=3600)
    found_at = lake.sql("SELECT DISTINCT found_at FROM quality").item()
    (folder / "S0001/walk_0009.csv").write_bytes(b"\x00")
    ingest(root, [load_site(site)], settle_s=3600)
    assert lake.sql("SELECT min(found_at), count(DISTINCT found_at) FROM quality").row(0) == (found_at, 2)
    (folder / "S0001/walk_0009.csv").unlink()
    lake.ingest(site)
    lake.vacuum()
    nights = lake.sql(
        """SELECT list(action || ' ' || recording[9:] ORDER BY recording) FROM arrivals
           GROUP BY ingest ORDER BY min(arrived_at)"""
    )
    assert nights.to_series().to_list() == [
        ["added 01_walk_0001", "added 02_walk_0001", "added 03_walk_0001"],
        ["waiting 01_walk_0001", "waiting 02_walk_0001", "waiting 03_walk_0002"],
        ["waiting 01_walk_0009"],
        ["replaced 01_walk_0001", "rejected 02_walk_0001", "withdrawn 03_walk_0001", "added 03_walk_0002"],
    ]
    assert lake.sql("SELECT code FROM arrivals WHERE action = 'rejected'").item() == "unreadable"


def test_a_dry_run_lists_what_would_go_in_and_writes_nothing(site, tmp_path, capsys):
    (site.parent / "bulk/notes.txt").write_text("hello")
    assert main(["ingest", str(site), "--dry-run", "--lake", str(tmp_path / "lake")]) == 0
    printed = capsys.readouterr().out
    assert f"{FIRST} of bulk-S0001: S0001/walk_0001.csv" in printed
    assert "unmatched  notes.txt" in printed
    assert not (tmp_path / "lake").exists()


def test_a_worker_that_cannot_see_the_lake_writes_nothing(lake, site, tmp_path):
    task = IngestTask(
        locate(tmp_path / "unmounted"), discover(load_site(site)).plans[0], None, require(locate(lake.path))
    )
    with pytest.raises(kinelake.KinelakeError, match="cannot see the lake"):
        ingest_recording(task)
    assert not (tmp_path / "unmounted").exists()


def test_a_task_that_kills_its_dask_worker_costs_only_itself():
    def work(number):
        return os._exit(1) if number == 5 else -number

    results = dask_engine.in_order(work, range(20), None, died=lambda number: "died", count=20)
    assert list(results) == ["died" if number == 5 else -number for number in range(20)]

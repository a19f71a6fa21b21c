import hashlib
import io
import itertools
import os
import pty
import shutil
from pathlib import Path

import pytest

import kinelake
from kinelake.cli import main
from kinelake.lake.sites.site import load_site
from kinelake.lake.store.publishing import Writer
from kinelake.lake.store.root import locate
from kinelake.pipelines.ingest import job as ingest
from kinelake.pipelines.predict.cohort import predict_cohort
from tests.upkeep.contents import RECORDED, files, rows, shorten, traces, train
from tests.upkeep.flat_line import flat_line
from tests.upkeep.mishaps import call, killed_at

PERSON, OTHERS = "bulk-S0002", "subject <> 'bulk-S0002'"


def estimate_everybody(lake, model_id):
    predict_cohort(locate(lake.path), model_id, None)


def test_no_byte_of_the_person_is_left_and_nobody_else_loses_a_sample(lake, site, copy_of):
    folder = site.parent / "bulk"
    first_sha256 = hashlib.sha256((folder / "S0002/walk_0001.csv").read_bytes()).hexdigest()
    shorten(folder / "S0002/walk_0001.csv")
    (folder / "S0002/walk_0002.csv").write_bytes(b"\x00 rejected")
    (folder / "overrides.csv").write_text("subject,trial,exclude,reason\nS0002,9,yes,fell\nS0003,9,yes,tripped\n")
    site.write_text(site.read_text() + '\n[overrides]\nfile = "overrides.csv"\n')
    lake.ingest(site)
    shutil.copy(folder / "S0002/walk_0001.csv", folder / "S0003/walk_0007.csv")
    lake.ingest(site)
    assert set(lake.sql("FROM quality")["code"]) == {"unreadable", "unused_row", "duplicate_file"}
    lake.cohort("without", OTHERS)
    estimate_everybody(lake, lake.models()["model_id"][0])
    mass = str(lake.sql("SELECT mass_kg FROM subjects WHERE subject = ?", [PERSON]).item())
    revisions = lake.sql("SELECT DISTINCT revision FROM stored.imu WHERE subject = ?", [PERSON])["revision"]
    models = lake.sql("SELECT model_id FROM runs")["model_id"].to_list()
    own_bytes = {file.read_bytes() for file in files(lake, f"*/subject={PERSON}/**/*.parquet")}
    needles, others = ["S0002", first_sha256, *revisions, *models], rows(lake, RECORDED[:-1], OTHERS)
    places = {path.partition("/")[0] for path in traces(lake, "S0002")}
    assert places >= {"ledger", "imu", "quality", "cohorts", "folds", "scores", "predictions", "estimates", "steps"}
    assert any("checkpoint" in path for path in traces(lake, "S0002"))

    (checkpoint := Path(lake.path, "checkpoints/killed-fit/weights")).parent.mkdir(parents=True)
    checkpoint.write_text("learnt from S0002")
    assert lake.forget(PERSON).models == tuple(sorted(models))
    assert traces(lake, *needles) == set()
    assert not any(path.startswith("recordings") for path in traces(lake, f"{mass},", f"{mass}]"))
    assert own_bytes.isdisjoint(file.read_bytes() for file in files(lake))
    assert rows(lake, RECORDED[:-1]) == others
    assert lake.sql("SELECT subject, code FROM quality").rows() == [("bulk-S0003", "unused_row")]
    assert lake.verify().ok

    # The files are still there: their own, the copy, and the row of the overrides.
    assert str(lake.ingest(site)[0]) == "bulk: 0 added, 3 unchanged, 1 warning"
    assert (
        lake.sql("SELECT subject, recording, source_file FROM quality WHERE code = 'forgotten'").rows()
        == [(None, None, None)] * 3
    )
    assert traces(lake, *needles) == set()


def test_results_that_rested_on_the_person_are_unranked_until_trained_again(lake, site, tmp_path):
    lake.forget(PERSON)
    assert lake.sql("SELECT DISTINCT complete FROM experiments").rows() == [(False,)]
    assert "forgotten" in lake.sql("SELECT DISTINCT reason FROM runs").item()
    assert lake.models().is_empty()
    assert lake.cohort("all").subjects == ["bulk-S0001", "bulk-S0003", "bulk-S0004"]
    assert train(lake.path).failures == ()

    shutil.rmtree(site.parent / "bulk/S0002")
    never_there = kinelake.open(tmp_path / "never-there")
    never_there.ingest(site)
    never_there.cohort("all")
    train(never_there.path, whole_cohort=False)
    scores = "SELECT model, subject, span, rmse_bw FROM subject_scores ORDER BY ALL"
    assert lake.sql(scores).equals(never_there.sql(scores))
    assert lake.sql("SELECT DISTINCT complete FROM experiments WHERE newest").rows() == [(True,)]


@pytest.mark.slow
def test_models_of_a_cohort_without_the_person_stay(original_site, tmp_path):
    lake = kinelake.open(tmp_path)
    lake.ingest(original_site)
    lake.cohort("all", "subject > 'bulk-S0002_'")
    train(lake.path)
    before = rows(lake, ["experiments", "runs", "scores", "predictions"])
    assert lake.forget(PERSON).models == ()
    assert rows(lake, before) == before
    assert lake.verify().ok


@pytest.mark.slow
def test_a_recording_goes_with_its_person_under_its_earlier_id_too(lake, site):
    site.write_text(site.read_text() + '\n[same_person]\nS0003 = "S0002"\n')
    assert lake.ingest(site)[0].replaced == 1
    assert lake.forget(PERSON).recordings == ("bulk-S0002_walk_0001", "bulk-S0003_walk_0001")
    lake.ingest(site)
    assert traces(lake, "S0002", "S0003") == set()


def rename(site, old, new):
    folder = site.parent / "bulk"
    (folder / old).rename(folder / new)
    (folder / "subjects.csv").write_text((folder / "subjects.csv").read_text().replace(old, new))


def test_a_renamed_person_goes_under_every_id_and_their_old_folder_stays_out(lake, site, original_site):
    rename(site, "S0002", "Zq03")
    lake.ingest(site)
    lake.cohort("by-hand", "NOT contains(subject, 'Zq03') -- or S0002, as it was")
    lake.vacuum()  # It ends the ledger's history.
    assert lake.sql("FROM former_ids").rows() == [("bulk-Zq03", PERSON, "renamed")]
    assert lake.cohort("all").folds == [1, 2, 3, 4]

    assert lake.forget("bulk-s0002", dry_run=True).ids == ("bulk-Zq03", PERSON)
    assert lake.forget("bulk-Zq03").remains == ()
    assert (traces(lake, "S0002", "Zq03"), files(lake, "models/**/*")) == (set(), [])
    assert lake.ingest(original_site)[0].added == 0
    lake.cohort("by-hand", "subject NOT IN ('bulk-Zq03', 'bulk-S0001')")
    assert traces(lake, "S0002", "Zq03") == set()
    assert lake.verify().ok


@pytest.mark.slow
def test_a_rename_is_known_though_its_ingest_was_stopped_and_a_vacuum_followed(lake, site, monkeypatch):
    rename(site, "S0002", "Zq03")
    monkeypatch.setattr(ingest, "new_links", lambda *_: [])
    lake.ingest(site)
    lake.vacuum()
    assert lake.sql("FROM former_ids").rows() == [("bulk-Zq03", PERSON, "renamed")]


@pytest.mark.slow
def test_a_rename_takes_along_an_excluded_trial_and_one_whose_file_had_gone(lake, site):
    folder = site.parent / "bulk"
    for trial in (2, 3):
        shorten(Path(shutil.copy(folder / f"S0002/walk_000{trial - 1}.csv", folder / f"S0002/walk_000{trial}.csv")))
    (folder / "overrides.csv").write_text("trial,exclude,reason\n2,yes,stumbled\n")
    site.write_text(site.read_text() + '\n[overrides]\nfile = "overrides.csv"\n')
    lake.ingest(site)
    (folder / "S0002/walk_0003.csv").unlink()
    (folder / "S0002").rename(folder / "Zq03")
    lake.ingest(site)  # It lacks the new id's row, so it rejects their files.
    assert lake.forget("bulk-Zq03", dry_run=True).related == (PERSON,)
    (folder / "subjects.csv").write_text((folder / "subjects.csv").read_text().replace("S0002", "Zq03"))
    assert lake.ingest(site)[0].withdrawn == 2
    lake.ingest(site)
    assert lake.forget("bulk-Zq03").ids == ("bulk-Zq03", PERSON)
    assert traces(lake, "S0002", "Zq03") == set()


def test_forgetting_the_id_that_a_join_gave_up_erases_the_whole_person(lake, site):
    site.write_text(site.read_text() + '\n[same_person]\nS0002 = "S0003"\n')
    lake.ingest(site)
    assert lake.forget(PERSON).ids == ("bulk-S0003", PERSON)
    assert sorted(lake.sql("FROM subjects")["subject"]) == ["bulk-S0001", "bulk-S0004"]
    assert traces(lake, "S0002", "S0003") == set()


@pytest.mark.slow
def test_an_id_that_is_given_to_somebody_else_is_no_longer_theirs(lake, site, tmp_path):
    rename(site, "S0002", "Zq03")
    lake.ingest(site)
    rename(site, "S0004", "S0002")
    lake.ingest(site)
    erased = lake.forget("bulk-Zq03")
    assert (erased.ids, erased.related) == (("bulk-Zq03",), (PERSON,))
    assert sorted(lake.sql("FROM subjects")["subject"]) == ["bulk-S0001", PERSON, "bulk-S0003"]
    # The first version froze Zq03's walk under the id that is now another's.
    assert sorted(set(lake.sql("FROM cohorts")["subject"])) == ["bulk-S0001", "bulk-S0003", "bulk-S0004"]
    assert lake.sql("SELECT count(DISTINCT revision) FROM stored.imu WHERE subject = ?", [PERSON]).item() == 1


@pytest.mark.slow
def test_the_estimate_of_a_trial_that_was_filed_under_somebody_else_goes_though_a_vacuum_came_between(lake, site):
    folder = site.parent / "bulk"
    shorten(Path(shutil.copy(folder / "S0002/walk_0001.csv", folder / "S0003/walk_0002.csv")))
    lake.ingest(site)
    lake.cohort("first", "subject = 'bulk-S0001'", "none")
    estimate_everybody(lake, flat_line(lake.path, "first"))
    (folder / "S0003/walk_0002.csv").rename(folder / "S0002/walk_0002.csv")
    lake.ingest(site)
    lake.vacuum()
    lake.forget(PERSON)
    estimated = set(lake.sql("SELECT DISTINCT recording FROM stored.estimates")["recording"])
    assert estimated == {f"bulk-S000{number}_walk_0001" for number in (1, 3, 4)}


@pytest.mark.slow
def test_a_cohort_whose_last_version_went_with_its_person_goes_on_after_the_dropped_ones(lake):
    for subject in ("bulk-S0001", PERSON):
        lake.cohort("one", f"subject = '{subject}'", "none")
    lake.drop("one", 1)
    lake.forget(PERSON)
    assert lake.cohort("one", "subject = 'bulk-S0003'", "none").version == 2


@pytest.mark.slow
def test_a_cohort_of_theirs_alone_goes_and_an_id_that_stays_in_a_name_is_reported(lake, capsys):
    lake.cohort("patient-S0002", f"subject = '{PERSON}'", "none")
    lake.cohort("without-S0002", OTHERS)
    assert main(["forget", PERSON, "--yes", "--lake", lake.path]) == 1
    assert "still stands in the table cohorts" in capsys.readouterr().out
    assert traces(lake, "patient-S0002", PERSON) == set()


def test_a_person_whose_recording_waits_is_forgotten_and_not_named_again(site, tmp_path):
    lake = kinelake.open(tmp_path / "lake")
    lab = '[[source]]\nname = "lab"\npath = "{subject}/{task}_{trial}.c3d"\nsync = "stated"\noffset_s = 0\n'
    site.write_text(f"{site.read_text()}\n{lab}")
    assert lake.ingest(site)[0].waiting == 4
    found_at = lake.sql("SELECT DISTINCT found_at FROM quality").item()
    lake.forget(PERSON)
    assert lake.sql("SELECT found_at FROM quality").rows() == [(found_at,)] * 3
    assert lake.ingest(site)[0].waiting == 3
    assert traces(lake, "S0002") == set()


def test_another_persons_rejection_that_goes_brings_no_frozen_revision_to_light(lake, site):
    shutil.copy(site.parent / "bulk/S0002/walk_0001.csv", site.parent / "bulk/S0003/walk_0001.csv")
    assert "S0002" in lake.ingest(site)[0].rejected[0]
    lake.forget(PERSON)
    assert lake.sql("SELECT subject FROM recordings ORDER BY 1")["subject"].to_list() == ["bulk-S0001", "bulk-S0004"]
    assert "bulk-S0003" in lake.sql("FROM cohorts")["subject"]
    assert traces(lake, "S0002") == set()


def test_an_ingest_that_looked_at_the_site_before_a_forget_does_not_bring_them_back(lake, site, monkeypatch):
    shorten(site.parent / "bulk/S0002/walk_0001.csv")

    def writer_after_a_forget(root):
        lake.forget(PERSON)
        return Writer(root)

    monkeypatch.setattr(ingest, "Writer", writer_after_a_forget)
    ingest.ingest(locate(lake.path), [load_site(site)])
    assert files(lake, f"*/subject={PERSON}/**/*") == []
    assert PERSON not in lake.sql("FROM subjects")["subject"]


def test_the_command_lists_the_models_and_erases_nothing_unasked(lake, capsys, monkeypatch):
    before, command = files(lake), ["forget", PERSON, "--lake", lake.path]
    monkeypatch.setattr("sys.stdin", io.StringIO("y\n"))
    assert main(command) == 2
    printed = capsys.readouterr()
    assert "--yes" in printed.err
    assert all(model_id in printed.out for model_id in lake.sql("FROM runs")["model_id"])
    assert main(["forget", "bulk-S002", "--yes", "--lake", lake.path]) == 2
    assert "Did you mean 'bulk-S0002'?" in capsys.readouterr().err

    keyboard, terminal = pty.openpty()
    with open(terminal) as stdin, open(keyboard, "wb", buffering=0) as keys:
        monkeypatch.setattr("sys.stdin", stdin)
        keys.write(b"\n")
        assert main(command) == 1
        assert files(lake) == before
        keys.write(b"y\n")
        assert main(command) == 0
    assert os.listdir(Path(lake.path, "models")) == []


@pytest.mark.slow
def test_a_killed_forget_shuts_writers_out_until_it_is_run_again(original_lake, original_site, copy_of):
    others = rows(original_lake, RECORDED, OTHERS)
    # The first changes take the lock and try a hard link, before anything of the lake is touched.
    lakes = ((step, copy_of(original_lake, str(step))) for step in itertools.count(5, 23))
    killed = list(itertools.takewhile(lambda each: killed_at(each[0], call, each[1].path, "forget", PERSON), lakes))
    assert len(killed) >= 3
    for step, lake in killed:
        found = lake.verify()
        assert (found.damage, found.unfinished_forget) == ((), True), step
        with pytest.raises(kinelake.KinelakeError, match="did not finish"):
            lake.ingest(original_site)
        assert main(["forget", PERSON, "--yes", "--lake", lake.path]) == 0
        assert traces(lake, "S0002") == set(), step
        assert (rows(lake, RECORDED), lake.verify().ok) == (others, True), step

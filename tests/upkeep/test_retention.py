import itertools
import os
import shutil
from pathlib import Path

import pytest

import kinelake
from kinelake.cli import main
from kinelake.lake.store.root import locate
from kinelake.lake.store.upkeep.sweeping import vacuum
from tests.upkeep.contents import files, rows, shorten, traces, train
from tests.upkeep.mishaps import killed_at
from tests.upkeep.test_forget import estimate_everybody

SCORES = "SELECT cohort_version, model, subject, span, rmse_bw FROM subject_scores ORDER BY ALL"


@pytest.fixture(scope="module")
def original_versions(original_lake, original_site, tmp_path_factory):
    """Versions 1 and 2 are trained. Since then one recording has changed twice more, for versions 3 and 4."""
    folder = tmp_path_factory.mktemp("versions")
    lake = kinelake.open(shutil.copytree(original_lake.path, folder / "lake"))
    site = shutil.copytree(original_site.parent, folder / "site") / "bulk.toml"
    estimate_everybody(lake, lake.models()["model_id"][0])
    for version in (2, 3, 4):
        shorten(site.parent / "bulk/S0002/walk_0001.csv")
        lake.ingest(site)
        lake.cohort("all", "subject <= 'bulk-S0002'")
        if version == 2:
            train(lake.path)
    return lake


@pytest.fixture
def lake(original_versions, copy_of):
    return copy_of(original_versions)


def versions(lake, view="cohorts"):
    return sorted(set(lake.sql(f"SELECT cohort_version FROM {view}")["cohort_version"]))


def keep_one(path):
    vacuum(locate(path), keep_versions=1)


def test_a_rule_drops_old_versions_with_their_models_and_keeps_their_scores(lake):
    scores, before = lake.sql(SCORES), files(lake)
    models = lake.sql("SELECT model_id FROM runs WHERE cohort_version = 1")["model_id"]
    foreseen = lake.vacuum(keep_versions=1, dry_run=True)
    assert files(lake) == before

    done = lake.vacuum(keep_versions=1)
    assert (done.versions, done.models) == ((("all", 1), ("all", 3)), tuple(sorted(models)))
    assert (foreseen.versions, foreseen.models) == (done.versions, done.models)
    assert foreseen.freed_bytes == pytest.approx(done.freed_bytes, rel=0.25)
    # The second has the last complete results.
    assert (versions(lake), versions(lake, "predictions"), versions(lake, "outcomes")) == ([2, 4], [2], [2])
    assert lake.sql(SCORES).equals(scores)
    assert lake.sql("SELECT DISTINCT cohort_version, complete, dropped FROM experiments ORDER BY 1").rows() == [
        (1, True, True),
        (2, True, False),
    ]
    assert set(os.listdir(Path(lake.path, "models"))) == set(lake.sql("FROM runs")["model_id"].drop_nulls())
    assert (
        len(lake.models()),
        len(files(lake, "imu/subject=bulk-S0002/**/*")),
        len(files(lake, "estimates/s*/**/*")),
    ) == (2, 2, 0)
    assert lake.verify().ok


@pytest.mark.slow
def test_a_version_goes_only_when_asked_for_and_not_protected(lake, capsys):
    assert lake.vacuum(dry_run=True).versions == ()
    assert main(["pin", "all", "1", "--lake", lake.path]) == 0
    assert lake.vacuum(keep_versions=1, dry_run=True).versions == (("all", 3),)
    for version, reason in {1: "pinned", 2: "last complete results", 4: "newest", 5: "versions are 1, 2, 3, 4"}.items():
        assert main(["drop", "all", str(version), "--yes", "--lake", lake.path]) == 2
        assert reason in capsys.readouterr().err
    lake.pin("all", 1, undo=True)
    assert main(["drop", "all", "1", "--lake", lake.path]) == 2  # There is no terminal on which to ask.
    assert lake.vacuum(keep_versions=3, dry_run=True).versions == (("all", 1),)
    assert versions(lake) == [1, 2, 3, 4]


@pytest.mark.slow
def test_a_forgotten_person_leaves_the_scores_of_a_dropped_version_too(lake):
    assert main(["drop", "all", "1", "--yes", "--lake", lake.path]) == 0
    assert lake.forget("bulk-S0004").remains == ()
    assert (traces(lake, "S0004"), versions(lake, "scores"), lake.verify().ok) == (set(), [2], True)


@pytest.mark.slow
def test_a_killed_drop_shows_the_versions_whole_or_gone(lake, copy_of):
    keep_one((undisturbed := copy_of(lake, "undisturbed")).path)
    either = [rows(lake), rows(undisturbed)]
    for step in itertools.chain((5, 8, 10, 12), itertools.count(20, 60)):
        killed = copy_of(lake, str(step))
        if not killed_at(step, keep_one, killed.path):
            break
        assert (rows(killed) in either, killed.verify().ok, killed.status().ok) == (True, True, False), step
        keep_one(killed.path)
        assert rows(killed) == either[1], step

import itertools
import shutil
from pathlib import Path

import pytest

import kinelake
from kinelake.cli import main
from kinelake.lake.store.publishing import Publication, Writer
from kinelake.lake.store.root import locate
from kinelake.lake.store.tables import TABLES
from tests.upkeep.contents import RECORDED, files, rows, shorten, train
from tests.upkeep.mishaps import killed_at, repair

SECOND = "recording bulk-S0002_walk_0001"
SAMPLES = "imu/subject=bulk-S0002/*/*.parquet"
NEWEST_SCORES = """SELECT model, subject, span, rmse_bw FROM subject_scores
                   WHERE experiment IN (SELECT experiment FROM experiments WHERE newest AND complete) ORDER BY ALL"""


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def altered(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def largest(lake, pattern):
    return max(files(lake, pattern), key=lambda path: path.stat().st_size)


def mend_and_compare(lake, original_lake, site):
    """The remedy that `verify` prints."""
    assert lake.verify(repair=True).damage
    assert lake.verify().ok
    lake.ingest(site)
    lake.cohort("all")
    assert train(lake.path).failures == ()
    assert rows(lake, RECORDED) == rows(original_lake, RECORDED)
    assert lake.sql(NEWEST_SCORES).equals(original_lake.sql(NEWEST_SCORES))
    assert lake.verify().ok


def test_a_sound_lake_verifies_and_is_not_written_to(lake, capsys):
    before = sorted(locate(lake.path).files())
    assert main(["verify", "--lake", lake.path]) == main(["verify", "--repair", "--lake", lake.path]) == 0
    assert "No damage" in capsys.readouterr().out
    assert sorted(locate(lake.path).files()) == before


@pytest.mark.parametrize(("harm", "word"), [(Path.unlink, "missing"), (cut, "cut"), (altered, "altered")])
def test_a_damaged_file_is_named_with_its_recording_and_a_backup_restores_it(lake, capsys, harm, word):
    (file,) = files(lake, SAMPLES)
    backup = file.read_bytes()
    harm(file)
    assert main(["verify", "--lake", lake.path]) == 1
    assert capsys.readouterr().out.startswith(f"{file.relative_to(lake.path)} is {word}\n  touches {SECOND}\n\n")
    file.write_bytes(backup)
    assert lake.verify().ok


def test_a_damaged_recording_alone_is_made_again_from_its_source(lake, original_lake, original_site):
    altered(files(lake, SAMPLES)[0])
    assert lake.verify(repair=True).damage[0].touches == (SECOND,)
    assert lake.sql("FROM stances WHERE subject = 'bulk-S0002'").is_empty()
    with pytest.raises(kinelake.KinelakeError, match="freeze the cohort again"):
        train(lake.path)
    assert str(lake.ingest(original_site)[0]) == "bulk: 1 added, 3 unchanged"
    assert lake.cohort("all").version == 2
    assert rows(lake, RECORDED) == rows(original_lake, RECORDED)
    assert lake.verify().ok


@pytest.mark.parametrize("kind", ["predictions", "model"])
def test_a_damaged_fold_is_not_ranked_until_it_alone_is_trained_again(lake, original_lake, kind):
    model_id = lake.sql("SELECT model_id FROM runs WHERE model = 'ridge' AND fold = 2").item()
    revision = lake.sql("SELECT revision FROM published.folds WHERE model_id = ?", [model_id]).item()
    cut(largest(lake, f"models/{model_id}/*" if kind == "model" else f"predictions/**/{revision}-*"))
    assert [each.touches for each in lake.verify(repair=True).damage] == [("fold 2 of ridge on shank → insole in all",)]
    assert lake.sql("SELECT model FROM experiments WHERE complete").rows() == [("mean-curve",)]
    assert train(lake.path).fitted == 1
    assert rows(lake) == rows(original_lake)


def test_damage_to_a_frozen_revision_leaves_the_current_one(lake, site):
    (frozen,) = files(lake, SAMPLES)
    shorten(site.parent / "bulk/S0002/walk_0001.csv")
    lake.ingest(site)
    before = rows(lake, RECORDED)
    frozen.unlink()
    assert lake.verify(repair=True).damage[0].touches == (f"{SECOND} as a cohort froze it",)
    assert rows(lake, RECORDED) == before
    assert lake.verify().ok


def cases(*names, quick):
    return [pytest.param(name, marks=[] if name == quick else [pytest.mark.slow]) for name in names]


@pytest.mark.parametrize("table", cases("stances", "cohorts", "scores", "ledger", quick="stances"))
def test_a_small_table_that_lost_a_file_is_made_again(lake, original_lake, original_site, table):
    cut(file := largest(lake, f"{table}/*.parquet"))
    (damage,) = lake.verify().damage
    assert damage.file == str(file.relative_to(lake.path))
    assert (SECOND in damage.touches) == (table in RECORDED) or table == "ledger"
    with pytest.raises(kinelake.KinelakeError, match="mend the lake first"):
        lake.vacuum()
    mend_and_compare(lake, original_lake, original_site)


@pytest.mark.slow
@pytest.mark.parametrize("table", ["predictions", "ledger"])
def test_a_lost_table_is_made_again(lake, original_lake, original_site, table):
    shutil.rmtree(Path(lake.path, table))
    mend_and_compare(lake, original_lake, original_site)


def no_log(log):
    shutil.rmtree(log)


def cut_commits(log):
    for file in log.glob("*.json"):
        cut(file)


def cut_checkpoint(log):
    cut(max(log.glob("*.checkpoint.parquet")))


def only_the_first_commit(log):
    for file in sorted(log.iterdir())[1:]:
        file.unlink()


@pytest.mark.parametrize(
    ("table", "harm"),
    [
        ("ledger", no_log),
        ("stances", only_the_first_commit),
        *(pytest.param(*case, marks=pytest.mark.slow) for case in [("ledger", cut_commits), ("imu", cut_checkpoint)]),
    ],
)
def test_a_damaged_log_is_rebuilt_from_the_files_and_loses_nothing(lake, original_lake, site, table, harm):
    harm(Path(lake.path, table, "_delta_log"))
    damage = lake.verify(repair=True).damage
    assert {(each.file.split("/")[1], each.touches) for each in damage} == {("_delta_log", ())}
    assert rows(lake) == rows(original_lake)
    shorten(site.parent / "bulk/S0002/walk_0001.csv")
    assert lake.ingest(site)[0].replaced == 1
    assert rows(lake)["imu"][0] < rows(original_lake)["imu"][0]
    assert lake.verify().ok


def test_a_lake_without_its_ledgers_log_never_passes_for_empty(lake, original_site):
    shutil.rmtree(Path(lake.path, "ledger/_delta_log"))
    before = files(lake)
    for job in (lambda: lake.sql("FROM subjects"), lambda: lake.ingest(original_site), lake.vacuum):
        with pytest.raises(kinelake.KinelakeError, match="kinelake verify"):
            job()
    assert files(lake) == before


def test_a_merged_file_is_restored_from_the_files_that_it_replaced(tmp_path):
    finding = {"finding": 1, "code": "waiting", "severity": "info", "message": "It waits."}
    with Writer(locate(tmp_path)) as writer:
        for site in "abcdefghijklm":
            found = {"quality": [finding | {"site": site}] if site != "m" else []}
            writer.publish([Publication(kind="site", key=site, fingerprint=site, rows=found)])
    lake = kinelake.open(tmp_path)
    cut(largest(lake, "quality/*.parquet"))
    assert [each.touches for each in lake.verify(repair=True).damage] == [()]
    assert "".join(lake.sql("SELECT site FROM quality ORDER BY 1")["site"]) == "abcdefghijkl"


def test_every_table_is_examined(lake):
    for table in TABLES:
        Path(lake.path, table, f"_delta_log/{0:020}.json").write_text("{")
    assert {each.file.partition("/")[0] for each in lake.verify().damage} == TABLES.keys()


@pytest.mark.slow
def test_a_killed_repair_finishes_when_it_is_run_again(lake, copy_of):
    cut(files(lake, SAMPLES)[0])
    cut_commits(Path(lake.path, "ledger/_delta_log"))
    undisturbed = copy_of(lake, "undisturbed")
    undisturbed.verify(repair=True)
    for step in itertools.count(3, 4):
        killed = copy_of(lake, str(step))
        if not killed_at(step, repair, killed.path):
            break
        killed.verify(repair=True)
        assert killed.verify().ok, step
        assert rows(killed) == rows(undisturbed), step
    assert step > 10


@pytest.mark.slow
def test_an_estimate_whose_steps_are_lost_is_withdrawn_and_made_again(lake):
    model_id = lake.models()["model_id"][0]
    lake.predict_cohort(model_id, "all")
    steps = lake.sql("FROM steps").height
    largest(lake, "steps/*.parquet").unlink()
    lake.verify(repair=True)
    assert (lake.sql("FROM estimates").height, lake.predict_cohort(model_id, "all").reused) == (0, 0)
    assert lake.sql("FROM steps").height == steps > 0

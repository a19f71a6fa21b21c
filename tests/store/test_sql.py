from dataclasses import replace

import numpy as np
import pytest
from deltalake import DeltaTable

import kinelake
from kinelake.lake.store import delta, tables
from kinelake.lake.store.parquet import write_rows
from kinelake.lake.store.publishing import Writer
from kinelake.lake.store.root import locate
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.stored_recordings import stored_recordings
from kinelake.lake.store.views import VIEWS
from tests.lakes import publication, simulated, store

ODD = "../a b/é%20'[x]=*"


@pytest.fixture(scope="module")
def recordings():
    return simulated(2, duration_s=4)


@pytest.fixture
def lake(tmp_path, recordings):
    store(tmp_path / "lake", recordings)
    return kinelake.open(tmp_path / "lake")


def renamed(recording, /, **names):
    return replace(recording, trial=replace(recording.trial, **names))


def test_a_recording_comes_back_as_it_went_in(tmp_path, recordings):
    first = recordings[0]
    holed = replace(
        first.imus[0], gyr_radps=None, acc_mps2=np.where(first.imus[0].t_s[:, None] < 1, np.nan, 2.5) * [1, 2, 3]
    )
    first = replace(first, imus=(holed, *first.imus[1:]))
    snapshot = Snapshot(store(tmp_path, [first]))
    (stored,) = stored_recordings(snapshot, [snapshot.rows("FROM recordings")[0]["revision"]])
    back = stored.load()

    assert (back.body, back.stances, back.trial.task) == (first.body, first.stances, first.trial.task)
    assert {stream.name for stream in back.streams} == {stream.name for stream in first.streams}
    for stream in first.streams:
        twin = next(other for other in back.streams if other.name == stream.name)
        assert (twin.clock, twin.signals) == (stream.clock, stream.signals)
        np.testing.assert_array_equal(twin.t_s, stream.t_s)
        for name in ("acc_mps2", "gyr_radps", "force_n", "cop", "cells_kpa"):
            if getattr(stream, name, None) is not None:
                np.testing.assert_array_equal(getattr(twin, name), getattr(stream, name).astype(np.float32))
    query = "SELECT count(*) - count(acc_x_mps2) AS unknown, count(gyr_x_radps) AS gyr FROM imu WHERE stream = ?"
    assert snapshot.rows(query, [holed.name]) == [{"unknown": int((holed.t_s < 1).sum()), "gyr": 0}]


@pytest.mark.parametrize("name", ["012", ODD])
def test_names_stay_text_and_inside_the_lake(tmp_path, recordings, name):
    root = store(tmp_path / "lake", [renamed(recordings[0], subject=name, task=name), recordings[2]])
    assert [path.name for path in tmp_path.iterdir()] == ["lake"]
    query = "SELECT DISTINCT subject, task FROM force WHERE subject = '{}'".format(name.replace("'", "''"))
    assert Snapshot(root).rows(query) == [{"subject": name, "task": name}]
    assert {"subject": name, "task": name} in DeltaTable(tmp_path / "lake/force").partitions()


def test_a_name_that_hive_takes_for_null_is_refused(tmp_path, recordings):
    with pytest.raises(kinelake.InputError, match="cannot name a folder"):
        store(tmp_path, [renamed(recordings[0], task="null")])


def test_only_the_newest_revision_is_seen_and_an_open_snapshot_keeps_its_own(lake, recordings):
    before = Snapshot(locate(lake.path))
    shorter = replace(recordings[0], imus=recordings[0].imus[:1])
    store(lake.path, [shorter])
    count = "SELECT count(DISTINCT stream) AS n, count(DISTINCT revision) AS r FROM imu WHERE recording = ?"
    assert lake.sql(count, [shorter.trial.recording]).row(0) == (1, 1)
    assert before.sql(count, [shorter.trial.recording]).row(0) == (len(recordings[0].imus), 1)


def test_rows_that_the_ledger_has_not_published_are_unseen(lake, recordings):
    root = locate(lake.path)
    unpublished = publication(root, renamed(recordings[0], recording="half"))
    delta.append(root, tables.IMU, unpublished.files[:1])
    rows = [{**row, "revision": unpublished.revision} for row in unpublished.rows["recordings"]]
    delta.append(root, tables.RECORDINGS, [write_rows(root, tables.RECORDINGS, rows, "x")])
    for view in ("imu", "recordings"):
        assert lake.sql(f"FROM {view} WHERE recording = 'half'").is_empty()
        assert not lake.sql(f"FROM stored.{view} WHERE recording = 'half'").is_empty()


def test_pruning_by_subject_changes_no_answer(lake):
    total = lake.sql("SELECT count(*) FROM force").item()
    for query, expected in {
        "SELECT count(*) FROM force WHERE subject = 'sim-P01' AND t_s >= 0": total // 2,
        "SELECT count(*) FROM force WHERE subject = 'sim-P01' OR subject = 'sim-P02'": total,
        "SELECT count(*) FROM force WHERE NOT subject = 'sim-P01'": total // 2,
        "SELECT (SELECT count(*) FROM force) FROM force WHERE subject = 'sim-P01' LIMIT 1": total,
        "SELECT count(*) FROM force WHERE {'subject': 'sim-P01'}.subject = 'sim-P01'": total,
    }.items():
        fresh = kinelake.open(lake.path)
        assert fresh.sql(query).item() == expected, query
        assert fresh.sql("SELECT count(*) FROM force").item() == total


@pytest.mark.parametrize(
    "query",
    [
        "COPY (SELECT 1) TO '{out}'",
        "WITH x AS (COPY (SELECT 1) TO '{out}') SELECT 1",
        "SELECT 1; COPY (SELECT 1) TO '{out}'",
        "FROM query('WITH x AS (COPY (SELECT 1) TO ''{out}'') SELECT 1')",
        "ATTACH '{out}'",
        "DROP VIEW imu",
    ],
)
def test_sql_writes_nothing(lake, tmp_path, query):
    with pytest.raises(kinelake.UsageError, match="read-only"):
        lake.sql(query.format(out=tmp_path / "written"))
    assert not (tmp_path / "written").exists()


def test_an_empty_lake_has_every_view_with_its_stated_columns(tmp_path):
    with Writer(locate(tmp_path)):
        pass
    lake = kinelake.open(tmp_path)
    assert set(lake.sql("SHOW TABLES")["name"]) == set(VIEWS)
    for view in VIEWS.values():
        described = lake.sql(f'DESCRIBE "{view.name}"').select("column_name", "column_type").rows()
        assert described == [(column.name, column.sql_type) for column in view.columns], view.name


def test_rows_that_break_their_definition_are_refused(lake, recordings):
    root = locate(lake.path)
    row = publication(root, recordings[0]).rows["stances"][0] | {"revision": "r"}
    for rows, fault in (([row, row], "repeat"), ([row | {"side": "up"}], "'up'"), ([row | {"end_s": None}], "null")):
        with pytest.raises(ValueError, match=fault):
            write_rows(root, tables.STANCES, rows, "x")


def test_many_small_commits_are_merged_and_lose_nothing(tmp_path, recordings):
    bare = replace(recordings[0], imus=(), insoles=())
    with Writer(root := locate(tmp_path)) as writer:
        for number in range(12):
            writer.publish([publication(root, renamed(bare, recording=f"r{number}"))])
    assert len(DeltaTable(tmp_path / "stances").file_uris()) == 1
    assert kinelake.open(tmp_path).sql("SELECT count(*) FROM stances").item() == 12 * len(bare.stances)


def test_a_lake_of_a_later_release_is_refused_untouched(lake, tmp_path, recordings):
    (tmp_path / "lake/kinelake.json").write_text('{"format_version": 3}')
    files = sorted(locate(lake.path).files())
    for use in (lambda: lake.sql("FROM subjects"), lambda: store(lake.path, recordings), lambda: lake.cohort("x")):
        with pytest.raises(kinelake.KinelakeError, match="format version 3"):
            use()
    assert sorted(locate(lake.path).files()) == files


@pytest.mark.parametrize("name", ["a[1]", "a%20b", "subject=x"])
def test_a_path_that_would_be_misread_is_refused(tmp_path, name):
    with pytest.raises(kinelake.UsageError, match="cannot hold"):
        kinelake.open(tmp_path / name)


def test_a_folder_of_other_files_does_not_become_a_lake(tmp_path, recordings):
    (tmp_path / "thesis.docx").touch()
    with pytest.raises(kinelake.UsageError, match="holds other files"):
        store(tmp_path, recordings)

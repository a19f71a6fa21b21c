"""A lake and a site's folder on SeaweedFS."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import polars as pl
import pytest
from deltalake import DeltaTable
from pyarrow.fs import FileSelector

import kinelake
from kinelake.cli import main
from kinelake.lake.base.locations import Location
from kinelake.lake.base.remote import delta_options, explained, s3
from kinelake.lake.simulator.sites import write_sites
from tests.cluster.servers import LOOPBACK, free_ports
from tests.lakes import simulated, store, train_here
from tests.store.test_migrations import HISTORY, LEARNT, learnt

pytestmark = pytest.mark.slow

WRITER = """
import sys
from kinelake.lake.store.publishing import Publication, Writer
from kinelake.lake.store.root import locate
with Writer(locate(sys.argv[1])) as writer:
    print(flush=True)
    input()
    for n in range(12):
        writer.publish([Publication(kind="site", key=f"{sys.argv[2]}{n}", fingerprint="")])
"""
RIDGE = {"cohorts": "all", "models": "ridge", "sensors": "shank", "targets": "plate"}


def refusal(capfd, *arguments):
    status = main(arguments)
    out, error = capfd.readouterr()
    assert out == ""
    assert len(error.splitlines()) == 1, error
    assert all(os.environ.get(name, "\0") not in error for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"))
    return status, error


def test_odd_names_come_back_as_they_do_from_a_disk(bucket, tmp_path):
    (recording,) = simulated(1, [("walk", 1.0)], duration_s=3)
    odd = replace(recording, trial=replace(recording.trial, subject="sim-Zoë 1", task="50% a/b+c=d"))
    query = "SELECT subject, task, count(*), sum(acc_x_mps2::DECIMAL(18, 6)) FROM imu {} GROUP BY ALL"
    bucket, tmp_path = f"{bucket}/wave #2", tmp_path / "wave #2"
    for path in (bucket, tmp_path):
        store(path, [odd])
    expected = kinelake.open(tmp_path).sql(query.format("")).rows()
    assert expected[0][:2] == ("sim-Zoë 1", "50% a/b+c=d")
    assert kinelake.open(bucket).sql(query.format("")).rows() == expected
    assert kinelake.open(bucket).sql(query.format("WHERE subject = 'sim-Zoë 1'")).rows() == expected
    outside = DeltaTable(f"{bucket}/force".replace("#", "%23"), storage_options=delta_options(bucket))
    assert outside.to_pyarrow_dataset().count_rows() == len(kinelake.open(tmp_path).sql("FROM force"))


def test_a_lake_of_format_1_is_read_as_it_is_and_upgraded_by_a_write(bucket, tmp_path):
    shutil.unpack_archive(HISTORY, tmp_path, filter="data")
    root, local = Location.of(bucket), Location.of(tmp_path / "lake")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda file: (root / file.path).write((local / file.path).read()), local.files()))
    lake, before = kinelake.open(bucket), sorted(root.files())
    assert lake.sql("SELECT count(*), count(position), (SELECT count(*) FROM arrivals) FROM streams").row(0) == (
        4,
        0,
        0,
    )
    assert sorted(root.files()) == before
    lake.cohort("another")
    assert (learnt(lake), lake.verify().ok) == (LEARNT, True)


def test_a_sites_folder_is_ingested_once_and_no_key_reaches_the_lake(bucket, tmp_path):
    (site,) = write_sites(tmp_path, people_per_site=1, duration_s=4, faults=False, sites=["runlab"]).site_files
    paths = sorted(file.path for file in Location.of(tmp_path / "runlab").files())
    with ThreadPoolExecutor(4) as pool:
        list(
            pool.map(lambda p: (Location.of(bucket) / f"site/{p}").write((tmp_path / "runlab" / p).read_bytes()), paths)
        )
    lake = kinelake.open(f"{bucket}/lake")
    (first,), (second,) = (lake.ingest(site, root=f"{bucket}/site/") for _ in range(2))
    assert first.added > 0
    assert (first.rejected, second.added, second.unchanged) == ((), 0, first.added)
    assert "[[source]]" in kinelake.init(f"{bucket}/site")
    root = Location.of(lake.path)
    everything = b"".join((root / file.path).read() for file in root.files())
    assert all(os.environ[name].encode() not in everything for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"))


def test_the_commands_work_there_and_forget_leaves_no_trace(bucket, tmp_path, capfd):
    def run(*arguments):
        assert main([*arguments, "--lake", bucket]) == 0, capfd.readouterr().err
        return capfd.readouterr().out

    root = store(bucket, simulated(3, [("walk", 1.0)], duration_s=4))
    run("cohort", "all")
    train_here(bucket, RIDGE)
    model_id = kinelake.open(bucket).models().filter(pl.col("model_id").str.starts_with("ridge"))["model_id"].item()
    assert model_id in run("models")
    assert "ridge" in run("report")
    run("export", model_id, "--out", str(tmp_path / "model"))
    assert list((tmp_path / "model").glob("*.onnx"))
    (root / "imu/stray.parquet").write(b"left by a crash")
    run("vacuum")
    assert not (root / "imu/stray.parquet").exists()
    assert model_id in run("forget", "sim-P02", "--yes")
    assert "No damage" in run("verify")
    assert run("sql", "SELECT DISTINCT subject FROM imu ORDER BY 1", "--format", "csv").split()[1:] == [
        "sim-P01",
        "sim-P03",
    ]
    with s3(bucket) as client:
        names = [info.path for info in client.get_file_info(FileSelector(bucket.removeprefix("s3://"), recursive=True))]
    assert [name for name in names if "P02" in name] == []
    assert [file.path for file in root.files() if b"sim-P02" in (root / file.path).read()] == []

    victim = next(file.path for file in root.files() if file.path.startswith("imu/subject=sim-P01"))
    (root / victim).delete()
    assert main(["verify", "--lake", bucket]) == 1
    assert f"{victim} is missing" in capfd.readouterr().out


def test_writers_that_race_lose_no_commit(bucket):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    writers = [subprocess.Popen([sys.executable, "-c", WRITER, bucket, name], **pipes) for name in "ab"]
    for writer in writers:
        writer.stdout.readline()
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda writer: writer.communicate("\n", timeout=600), writers))
    assert [writer.returncode for writer in writers] == [0, 0]
    ledger = kinelake.open(bucket).sql("SELECT key, sequence FROM stored.ledger")
    assert sorted(ledger["key"]) == sorted(f"{name}{n}" for name in "ab" for n in range(12))
    assert ledger["sequence"].is_unique().all()
    # A lost race leaves a file behind, beyond the entries and each writer's merged one. So there was a race.
    assert sum("/" not in file.path for file in Location.of(f"{bucket}/ledger").files()) > 24 + 2


def test_a_profile_gives_the_keys_and_the_endpoint(bucket, monkeypatch, tmp_path):
    names = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_ENDPOINT_URL")
    key, secret, endpoint = (os.environ[name] for name in names)
    (tmp_path / ".aws").mkdir()
    (tmp_path / ".aws/credentials").write_text(f"[lab]\naws_access_key_id = {key}\naws_secret_access_key = {secret}\n")
    (tmp_path / ".aws/config").write_text(f"[profile lab]\nendpoint_url = {endpoint}\n")
    for name in (*names, "AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("AWS_PROFILE", "lab")
    store(bucket, simulated(1, duration_s=3))
    assert len(kinelake.open(bucket).sql("FROM recordings")) == 2


@pytest.mark.parametrize("name", ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"])
def test_a_wrong_key_is_one_error_that_does_not_repeat_it(bucket, monkeypatch, capfd, name):
    monkeypatch.setenv(name, "mistyped0123456789")
    status, error = refusal(capfd, "sql", "SELECT 1", "--lake", bucket)
    assert status == 2
    assert "refused the keys" in error


def test_keys_that_fail_in_the_middle_of_a_job_are_refused_as_clearly(bucket, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "revoked0123456789")
    with pytest.raises(kinelake.UsageError, match="refused the keys") as refused, explained(bucket):
        DeltaTable(f"{bucket}/ledger", storage_options=delta_options(bucket))
    assert "revoked" not in str(refused.value)


def test_a_missing_bucket_is_one_error_and_is_not_made(bucket, tmp_path, capfd):
    (site,) = write_sites(tmp_path, people_per_site=1, duration_s=4, faults=False, sites=["runlab"]).site_files
    for places in (["--lake", "s3://absent/lake"], ["--lake", bucket, "--root", "s3://absent/site"]):
        status, error = refusal(capfd, "ingest", str(site), *places)
        assert status == 2
        assert "has no bucket 'absent'" in error


def test_a_dead_endpoint_is_one_error(bucket, monkeypatch, capfd):
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint := f"http://{LOOPBACK}:{free_ports(1)[0]}")
    status, error = refusal(capfd, "sql", "SELECT 1", "--lake", bucket)
    assert status == 1
    assert f"{endpoint} does not answer" in error


def test_a_damaged_profile_file_is_not_quoted(bucket, monkeypatch, tmp_path, capfd):
    (tmp_path / "credentials").write_text(f"aws_secret_access_key = {os.environ['AWS_SECRET_ACCESS_KEY']}\n")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "credentials"))
    status, error = refusal(capfd, "sql", "SELECT 1", "--lake", bucket)
    assert status == 2
    assert "is no AWS profile file" in error

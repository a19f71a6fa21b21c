import io
import os
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import h5py
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from kinelake.lake.base import limits
from kinelake.lake.base.errors import InputError
from kinelake.lake.formats import read
from kinelake.lake.formats.binary import isolation
from tests.formats.samples import SAMPLES, assert_same, blocks, columns
from tests.formats.test_rows import workbook

ACC = np.arange(15.0).reshape(5, 3)


def mat5(variables):
    out = io.BytesIO()
    savemat(out, variables, do_compression=True)
    return out.getvalue()


def hdf5(fill, userblock_size=None):
    out = io.BytesIO()
    with h5py.File(out, "w", userblock_size=userblock_size) as file:
        fill(file)
    return out.getvalue()


def trials_as_mat5():
    trials = [(ACC, "walk", 100.0), (ACC[:4], "run", 200.0)]
    return mat5({"data": np.array(trials, [("Acc", "O"), ("Task", "O"), ("Rate", "O")]), "mass": 70})


def trials_as_mat73():
    def fill(file):
        def stored(path, value, kind="double"):
            dataset = file.create_dataset(path, data=np.atleast_2d(value).T)
            dataset.attrs["MATLAB_class"] = np.bytes_(kind)
            return dataset.ref

        file.create_group("data").attrs["MATLAB_class"] = np.bytes_("struct")
        tasks = [np.frombuffer(task.encode("utf-16-le"), "u2") for task in ("walk", "run")]
        for field, values in {"Acc": (ACC, ACC[:4]), "Task": tasks, "Rate": (100.0, 200.0)}.items():
            kind = "char" if field == "Task" else "double"
            references = [[stored(f"#refs#/{field}{i}", value, kind)] for i, value in enumerate(values)]
            file.create_dataset(f"data/{field}", data=references, dtype=h5py.ref_dtype)
        stored("mass", 70.0)

    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + hdf5(fill, 512)[128:]


@pytest.mark.parametrize("write", [trials_as_mat5, trials_as_mat73])
def test_a_struct_array_is_one_trial_per_element(write):
    document = read(write(), "trials.mat")
    first, second = document.blocks
    assert (document.format, first.trial, second.trial, second.samples) == ("matlab", 1, 2, 4)
    assert second.facts == {"mass": 70, "Task": "run", "Rate": 200}
    assert {c.name: c.values[1] for c in first.channels} == {"Acc[1]": 3, "Acc[2]": 4, "Acc[3]": 5}


def test_time_runs_along_a_matrixs_longer_side_and_lengths_do_not_mix():
    found = blocks(mat5({"acc": ACC.T, "force": np.arange(50)}))
    assert [(block.samples, len(block.channels)) for block in found] == [(5, 3), (50, 1)]


def test_hdf5_datasets_are_named_by_their_path_and_attributes_are_facts():
    def fill(file):
        file["imu/acc"] = ACC
        file["imu"].attrs["rate"] = 128
        file["imu/again"] = file["imu"]

    (table,) = blocks(hdf5(fill))
    assert [channel.name for channel in table.channels] == ["imu/acc[1]", "imu/acc[2]", "imu/acc[3]"]
    assert table.facts == {"imu/rate": 128}


def test_hdf5_never_reads_another_file(tmp_path):
    (tmp_path / "other.bin").write_bytes(ACC.tobytes())

    def fill(file):
        file["own"] = ACC[:, 0]
        file["linked"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "/")
        file.create_dataset("stored", (15,), "f8", external=[(str(tmp_path / "other.bin"), 0, ACC.nbytes)])

    assert list(columns(hdf5(fill))) == ["own"]


def parquet():
    times = [datetime.fromtimestamp(1.7e9, UTC) + timedelta(milliseconds=10 * i) for i in range(5)]
    out = io.BytesIO()
    pl.DataFrame({"time": times, "Fx (N)": 1, "Fy (N)": 2.5, "Fz (N)": ACC[:, 0], "task": "walk"}).write_parquet(out)
    return out.getvalue()


def test_parquet_is_understood_like_any_table():
    (plate,) = blocks(parquet())
    assert (plate.kind, plate.epoch_s, plate.facts) == ("force", 1.7e9, {"task": "walk"})
    assert plate.rate_hz == pytest.approx(100, rel=1e-4)
    assert_array_equal(plate.channels[3].values, ACC[:, 0])


@pytest.mark.parametrize("format", ["delimited", "apdm"])
def test_an_export_saved_from_excel_reads_like_the_export(format):
    rows = [line.split(",") for line in SAMPLES[format].splitlines()]
    typed = [[float(cell) if cell[-1:].isdigit() and "=" not in cell else cell for cell in row] for row in rows]
    assert_same(blocks(workbook(Sheet1=typed)), blocks(SAMPLES[format]))


def test_a_reader_that_crashes_or_hangs_costs_one_file(monkeypatch):
    about = {"name": "trial.c3d", "what": "C3D", "size_bytes": 0}
    with pytest.raises(InputError, match=r"trial\.c3d: .* crashed"):
        isolation.isolated(os.abort, **about)
    with monkeypatch.context() as patch:
        patch.setattr(isolation, "PATIENCE_S", 0.2)
        with pytest.raises(InputError, match="did not finish"):
            isolation.isolated(time.sleep, 600, **about)
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(lambda i: isolation.isolated(abs, -i, **about), range(20))) == list(range(20))


@pytest.mark.parametrize(
    "write",
    [
        lambda: hdf5(lambda file: file.create_dataset("huge", (10**10,), "f8", chunks=True)),
        lambda: (",".join(["1"] * (limits.MAX_CHANNELS + 1)) + "\n").encode() * 2,
        lambda: b"time (s),a\n0,1\n10000000,1\n",
    ],
    ids=["unpacked", "channels", "duration"],
)
def test_a_file_past_a_limit_is_refused_as_too_large(write):
    with pytest.raises(InputError, match="the limit is") as refusal:
        blocks(write())
    assert refusal.value.code == "too_large"


def test_one_corrupt_timestamp_does_not_make_a_file_too_long():
    times = [0 if i == 9 else 1.7e9 + i / 100 for i in range(20)]
    assert blocks("time (s),a\n" + "".join(f"{t},1\n" for t in times))[0].samples == 20


@pytest.mark.slow
def test_a_dask_worker_survives_its_readers_crash():
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=1, processes=True, **local) as cluster, Client(cluster) as client:
        worker = client.submit(os.getpid, pure=False).result()
        with pytest.raises(InputError, match="crashed"):
            client.submit(isolation.isolated, os.abort, name="trial.mat", what="MATLAB", size_bytes=0).result()
        assert len(client.submit(read, trials_as_mat5(), "trials.mat").result().blocks) == 2
        assert client.submit(os.getpid, pure=False).result() == worker


def test_a_day_of_eight_imus_is_within_the_limits():
    day_bytes = 86_400 * 100 * 49 * 10
    limits.check_file_size("day.csv", day_bytes)
    with pytest.raises(InputError, match=r"day\.csv: the file is 39\.4 GiB"):
        limits.check_file_size("day.csv", 10 * day_bytes)

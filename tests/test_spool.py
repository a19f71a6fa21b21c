import mmap
import os
import resource
import tempfile

import numpy as np
import polars as pl
import psutil
import pytest
from polars.testing import assert_frame_equal

from kinelake.lake import spool
from kinelake.lake.base.errors import KinelakeError

LONG = np.arange(3.0 * spool.BLOCK_ROWS).reshape(-1, 3)


def is_mapped(values):
    return isinstance(values.base, mmap.mmap)


@pytest.fixture
def limit():
    """Lowers a limit of this process for one test."""
    before = {kind: resource.getrlimit(kind) for kind in (resource.RLIMIT_FSIZE, resource.RLIMIT_NOFILE)}
    yield lambda kind, most: resource.setrlimit(kind, (most, before[kind][1]))
    for kind, limits in before.items():
        resource.setrlimit(kind, limits)


def test_only_long_data_is_spooled_and_only_on_request():
    assert spool.kept(LONG) is LONG
    with spool.spooling():
        assert not is_mapped(spool.kept(LONG[:10]))
        assert is_mapped(kept := spool.kept(LONG))
        assert spool.kept(kept) is kept
    assert spool.kept(LONG) is LONG


@pytest.mark.parametrize("order", "CF")
def test_values_and_layout_outlive_the_release_of_their_pages(order):
    with spool.spooling():
        kept = spool.kept(values := np.array(LONG, np.float32, order=order))
    kept[-1] = values[-1] = -1
    spool.release()
    np.testing.assert_array_equal(kept, values, strict=True)
    assert kept.strides == values.strides


def test_a_scratch_file_has_no_name_and_goes_with_its_frame(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    rows = pl.DataFrame(LONG).with_columns(name=pl.lit("a name too long to lie inline"), none=pl.lit(None, pl.Float32))

    def scratch_files():
        return [each for each in psutil.Process().memory_maps() if each.path.startswith(str(tmp_path))]

    with spool.spooling():
        frame = spool.frame([rows, rows, rows[:5]])
    assert_frame_equal(frame, pl.concat([rows, rows, rows[:5]]))
    assert (len(scratch_files()), os.listdir(tmp_path)) == (1, [])
    del frame
    assert not scratch_files()


def test_no_room_is_one_clear_error(limit):
    limit(resource.RLIMIT_FSIZE, 2**27)
    with spool.spooling(), pytest.raises(KinelakeError, match=r"no room .* set TMPDIR"):
        spool.empty((2**24 + 1,))


def test_very_many_arrays_leave_files_for_the_rest_of_the_program(limit):
    limit(resource.RLIMIT_NOFILE, most := 2 * psutil.Process().num_fds() + 40)
    with spool.spooling():
        kept = [spool.kept(LONG[:, 0]) for _ in range(most)]
    assert 0 < sum(map(is_mapped, kept)) <= most // 2
    assert all(np.array_equal(values, LONG[:, 0]) for values in kept)

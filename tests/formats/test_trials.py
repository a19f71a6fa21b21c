import gzip
import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from kinelake.lake.base import limits
from kinelake.lake.base.errors import InputError
from kinelake.lake.formats import read_rows
from tests.formats.samples import SAMPLES, assert_same, blocks

STEPS = np.arange(4 * 50 * 6.0).reshape(4, 50, 6)


def mat(**arrays):
    savemat(out := io.BytesIO(), arrays)
    return out.getvalue()


def trials(content, **options):
    return [np.column_stack([c.values for c in b.channels]) for b in blocks(content, **options) if b.trial]


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (0, 2, 1)])
def test_the_usual_stacks_of_trials_need_no_setting(order):
    assert_array_equal(trials(mat(steps=STEPS.transpose(order), t=np.arange(50))), STEPS)


def test_stated_axes_win_over_the_longest():
    found = trials(mat(steps=STEPS), array_axes=("channel", "trial", "sample"))
    assert_array_equal(found, STEPS.transpose(1, 2, 0))


def test_each_trial_has_its_own_length_and_facts():
    padded = STEPS.copy()
    padded[1, 30:] = np.nan
    found = blocks(mat(steps=padded, mass=[60, 70, 80, 90]))
    assert [(b.trial, b.samples, b.facts["mass"]) for b in found] == [
        (1, 50, 60),
        (2, 30, 70),
        (3, 50, 80),
        (4, 50, 90),
    ]


def test_rotations_beside_signals_are_no_trials():
    (found,) = blocks(mat(acc=np.ones((50, 3)), rotation=np.ones((3, 3, 50)), notes=np.zeros((0, 0))))
    assert (found.trial, len(found.channels)) == (None, 3)


def test_a_table_may_hold_one_trial_to_a_row_or_to_a_column():
    table = "mass,Fz_1,Fz_2,Fz_3,Fx_1,Fx_2,Fx_3\n60,1,2,3,-1,-2,-3\n70,4,5,,-4,-5,\n"
    first, second = blocks(table, array_axes=("trial", "sample"))
    assert {c.name: list(c.values) for c in second.channels} == {"Fz": [4, 5], "Fx": [-4, -5]}
    assert (first.samples, first.facts["mass"], second.facts["mass"]) == (3, 60, 70)
    assert_array_equal(trials("1,4\n2,5\n3,6\n", array_axes=("sample", "trial")), [[[1], [2], [3]], [[4], [5], [6]]])


@pytest.mark.parametrize("axes", [("trial", "time"), ("sample", "sample"), ("trial", "sample", "channel")])
def test_axes_that_cannot_be_are_refused(axes):
    with pytest.raises(InputError, match="array_axes"):
        blocks("a_1,a_2\n1,2\n3,4\n", array_axes=axes)


def test_a_gzipped_file_reads_like_the_plain_one():
    assert_same(blocks(gzip.compress(SAMPLES["xsens_mt"].encode())), blocks(SAMPLES["xsens_mt"]))
    assert read_rows(gzip.compress(b"id,mass\nP1,70\n"), "subjects.csv.gz").rows[0]["mass"] == "70"


def test_a_gzipped_file_that_is_cut_or_unpacks_without_end_is_refused(monkeypatch):
    packed = gzip.compress(SAMPLES["xsens_mt"].encode())
    with pytest.raises(InputError, match="cut short"):
        blocks(packed[:-20])
    monkeypatch.setattr(limits, "MAX_DECOMPRESSED_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to"):
        blocks(packed)

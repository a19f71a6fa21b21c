"""However a file is saved it reads the same, and however it is damaged it gives a result or a clear error."""

import csv
import io
import json
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kinelake.lake.base.errors import InputError
from kinelake.lake.formats import read, read_rows
from kinelake.lake.formats.inspection import describe
from tests.formats.c3d_writer import c3d, plate
from tests.formats.samples import SAMPLES, assert_same, blocks, columns

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=25)

ways_to_save = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from(",;\t"),
        "decimal": st.sampled_from(".,"),
        "line_end": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "padded": st.booleans(),
    }
)


def saved(rows, delimiter, decimal, line_end, encoding, quoting, padded):
    width = max(map(len, rows)) if padded else 0
    out = io.StringIO()
    writer = csv.writer(out, delimiter=delimiter, lineterminator=line_end, quoting=quoting)
    for row in rows:
        cells = [cell.replace(".", decimal) if re.fullmatch(r"[-+\d. eE]+", cell) else cell for cell in row]
        writer.writerow(cells + [""] * (width - len(cells)))
    return out.getvalue().encode(encoding)


@pytest.mark.parametrize("format", SAMPLES)
@seeded
@given(way=ways_to_save)
def test_an_export_reads_the_same_however_it_is_saved_again(format, way):
    text = SAMPLES[format]
    rows = [line.split("\t" if "\t" in text else ",") for line in text.splitlines()]
    assert_same(blocks(saved(rows, **way)), blocks(text))


@settings(seeded, max_examples=150)
@given(way=ways_to_save, values=st.lists(st.tuples(*[st.floats(-1e9, 1e9, width=32) | st.none()] * 2), min_size=1))
def test_every_number_comes_back_in_its_place(way, values):
    cells = [[f"{i / 4}", *("" if value is None else repr(value) for value in row)] for i, row in enumerate(values)]
    found = columns(saved([["time", "größe", "b"], *cells], **way))
    np.testing.assert_allclose(np.column_stack([found["größe"], found["b"]]), np.array(values, float), rtol=1e-7)


edits = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 40),
        st.sampled_from([b"", b"\n", b",", b"\t", b'"', b"-", b"0", b"9" * 30, b"e999", b"\xff"])
        | st.binary(max_size=4),
    ),
    min_size=1,
    max_size=3,
)


def damaged(data, changes):
    for place, removed, inserted in changes:
        at = int(place * len(data))
        data = data[:at] + inserted + data[at + removed :]
    return data


def assert_result_or_clear_error(data):
    try:
        document = read(data, "trial")
    except InputError as error:
        message = str(error)
    else:
        json.dumps(describe(document), allow_nan=False)
        for block in document.blocks:
            assert {len(channel.values) for channel in block.channels} == {block.samples}
            assert block.t_s is None or len(block.t_s) == block.samples
        return
    assert message.startswith("trial")


@pytest.mark.parametrize("format", SAMPLES)
@seeded
@given(changes=edits)
def test_a_damaged_export_gives_a_result_or_a_clear_error(format, changes):
    data = damaged(SAMPLES[format].encode(), changes)
    assert_result_or_clear_error(data)
    with suppress(InputError):
        rows = read_rows(data, "table")
        assert all(tuple(row.cells) == rows.columns for row in rows)


@seeded
@given(changes=edits)
def test_a_damaged_c3d_file_gives_a_result_or_a_clear_error(changes):
    assert_result_or_clear_error(damaged(c3d(*plate(2, [1, 2, -700, 4, 5, 6], ["N"] * 6)), changes))

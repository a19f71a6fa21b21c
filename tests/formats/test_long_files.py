"""A long file is read in pieces, from a scratch file. Here every line is a piece, so that every seam is tried."""

import mmap

import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from kinelake.lake import spool
from kinelake.lake.base.errors import InputError
from tests.formats.samples import SAMPLES, assert_same, blocks, columns

ROWS = "".join(f"{i},{i % 7}.5\n" for i in range(20))


@pytest.fixture
def long(as_if_long):
    def mapped(data):
        as_if_long()
        data = spool.joined([data.encode() if isinstance(data, str) else data])
        assert isinstance(data, mmap.mmap)
        return data

    with spool.spooling():
        yield mapped


@pytest.mark.parametrize("format", SAMPLES)
@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r")])
def test_each_format_reads_the_same_in_pieces(long, format, encoding, line_end):
    whole = blocks(SAMPLES[format])
    assert_same(blocks(long(SAMPLES[format].replace("\n", line_end).encode(encoding))), whole)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a\n2\n\n\n1\n", [2, nan, nan, 1]),
        ("note,a\nup,1\nx^,2\nup,3\n", [1, 2, 3]),
        ("t,a\n0,1\n1,2\n2,16777217\n", [1, 2, 16777217]),
        ("t a\n0 1\n# pause\n\n1 2\nEnd of\nexport\n\0\0", [1, 2]),
    ],
    ids=["lost samples", "a row that begins like a compressed file", "a late large value", "notes and padding"],
)
def test_what_a_piece_begins_with_changes_nothing(long, text, values):
    assert_array_equal(columns(long(text))["a"], values)


@pytest.mark.parametrize(
    ("row", "said"),
    [(b"20,1.5kg", 'in column "a"'), (b"20,1,2", "the row has 3 cells"), (b"20,\xff", "the file is not valid utf-8")],
)
def test_a_fault_in_a_late_piece_names_its_line(long, row, said):
    with pytest.raises(InputError, match=f"line 43: {said}"):
        blocks(long(f"t,a\n{ROWS}\n{ROWS}".encode() + row + f"\n{ROWS}".encode()), encoding="utf-8")

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from kinelake.lake.base.errors import InputError
from kinelake.lake.formats.conventions.clocks import nominal_rate
from tests.formats.samples import blocks, columns, physical

CLEAN_ROWS = "".join(f"{i / 100},{i % 7}.5,{i % 3}\n" for i in range(300))
"""More than the reader looks at to choose a schema."""


@pytest.mark.parametrize(
    "text",
    [
        "t,a,b\n0,1.5,-2\n1,2.5,3\n",
        "Walk 3\nRate,100\n\nt,a,b\n0,1.5,-2\n1,2.5,3\n",
        "2024,,\n,,\nt,a,b\n0,1.5,-2\n,,\n1,2.5,3\n,,\n",
        "t,a,b\ns,N,N\n0,1.5,-2\n1,2.5,3\nEnd of export\n",
        "# made by hand\n# t a b\n0   1.5 -2\n# pause\n1\t2.5  3\n",
        't;a;b\n0;1,5;−2\n1;"2,5";3;\n',
        't,a,b\n0,"1,5",-2\n1,"2,5",3\n',
        "t|a|b\n0|15e-1|-2\n1|+2.5|3",
    ],
)
def test_a_table_is_found_among_titles_notes_and_empty_rows(text):
    assert {name: values.tolist() for name, values in columns(text).items()} == {
        "t": [0, 1],
        "a": [1.5, 2.5],
        "b": [-2, 3],
    }


def test_columns_without_names_are_numbered_and_repeated_names_are_told_apart():
    assert list(columns("0.1 2 3\n0.2 4 5\n")) == ["1", "2", "3"]
    assert list(columns(",x,x\n0,2,3\n1,4,5\n")) == ["1", "x#1", "x#2"]


def test_options_settle_the_header():
    assert columns("10,20\n1,2\n", header=True)["20"].tolist() == [2]
    assert list(columns("a,b\nc,d\n1,2\n", header=2)) == ["c", "d"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("3.0,oops,1", 'line 302: in column "a", "oops" is not a number'),
        ("3.0,(0.5),1", "line 302"),
        ("#DIV/0!,0.5,1", "line 302"),
        ("3.0,1", "line 302: the row has 2 cells"),
        ("3.0,1,5,1", "line 302: the row has 4 cells"),
        ("3.0,1\n3.01,1,5,1", "line 303: the row has 4 cells"),
        ('3.0,"1,234",1', "could be 1.234 or 1234"),
        ("t,a,b", "line 302"),
    ],
)
def test_a_fault_far_down_the_file_is_reported_with_its_line(row, message):
    with pytest.raises(InputError, match=message):
        blocks(f"t,a,b\n{CLEAN_ROWS}{row}\n4.0,1.5,1\n")


def test_a_bad_first_row_is_not_taken_for_the_header():
    with pytest.raises(InputError, match="line 2"):
        blocks(f"t,a,b\noops,0.5,1\n{CLEAN_ROWS}")


def test_rows_between_blanks_that_all_lack_a_cell_are_refused():
    with pytest.raises(InputError, match="line 2: the row has 3 cells, but the table has 4"):
        columns("t spare a b\n" + CLEAN_ROWS.replace(",", " "))


def test_a_stray_quote_prints_no_traceback(capfd):
    assert columns('t,a,b\n0,1.5,1\n1,2.5,"')["a"].tolist() == [1.5, 2.5]
    assert capfd.readouterr().err == ""


def test_a_file_cut_in_its_last_row_is_refused():
    with pytest.raises(InputError, match="ends in the middle of a row"):
        blocks(f"t,a,b\n{CLEAN_ROWS}3.0,1")


@pytest.mark.parametrize("head", ["t,a,b,", "t,a,b,note", "t,a,b"])
@pytest.mark.parametrize("at", [0, 150, 299])
def test_an_empty_cell_at_the_end_of_each_row_does_not_hide_a_short_row(head, at):
    rows = [f"{row}," for row in CLEAN_ROWS.splitlines()]
    rows[at] = f"{at / 100},1,"
    with pytest.raises(InputError, match=f"line {at + 2}: the row has 3 cells"):
        blocks("\n".join([head, *rows, ""]))


def test_a_row_may_lack_the_empty_cell_at_the_end_of_the_others():
    assert columns("t,a,b,\n0,1,2,\n1,3,4\n2,5,6,\n")["b"].tolist() == [2, 4, 6]


def test_a_spare_delimiter_in_the_last_row_does_not_hide_a_short_row():
    with pytest.raises(InputError, match="line 302: the row has 2 cells"):
        blocks(f"t,a,b\n{CLEAN_ROWS}3.0,1\n3.01,1.5,1\n3.02,1.5,1,")


def test_a_short_row_is_refused_in_a_table_without_names():
    with pytest.raises(InputError, match="line 301: the row has 2 cells"):
        blocks(f"{CLEAN_ROWS}3.0,1\n3.01,1.5,1\n")


def test_a_line_break_in_a_cell_is_named():
    with pytest.raises(InputError, match="line 4: a cell in quotes seems to go on from the line above"):
        blocks('t,a,note\n0,1,x\n1,2,"first\nsecond"\n2,3,x\n')


def test_a_delimiter_in_quotes_does_not_hide_a_short_row():
    with pytest.raises(InputError, match="line 4: the row has 3 cells"):
        blocks('t,note,a,b\n0,x,1,2\n1,"up, left",3,4\n2,x,6\n3,x,7,8\n')


def test_a_vendors_table_without_a_number_is_refused():
    with pytest.raises(InputError, match="no rows of numbers"):
        blocks("// Update Rate: 100Hz\nPacketCounter,SampleTimeFine,Acc_X\nnan,nan,nan\n")


def test_numbers_with_a_unit_typed_beside_them_are_refused_rather_than_passed_over():
    with pytest.raises(InputError, match=r'"1\.5 g" is not a number'):
        blocks("t,a\n0,1.5 g\n1,2.5 g\n")
    with pytest.raises(InputError, match='"0 s" is not a number'):
        blocks("t,a\n0 s,1.5\n0.5 s,2.5\n")


def test_a_late_point_among_decimal_commas_is_not_guessed():
    text = "t;a\n" + "0,5;1,25\n" * 200 + "0,5;1.234\n"
    with pytest.raises(InputError, match=r"line 202.*could be 1\.234 or 1234"):
        blocks(text)
    assert columns(text, decimal=",")["a"][-1] == 1234


def test_missing_values_and_infinities_are_nan():
    assert_allclose(columns("t,a\n0,1.5\n1,\n2,NA\n3,-\n4,inf\n5,2\n")["a"], [1.5, nan, nan, nan, nan, 2])
    assert_allclose(columns("t,a\n0,1.5\n1,-inf\n")["a"], [1.5, nan])


def test_a_column_that_starts_empty_keeps_its_later_numbers():
    assert columns("t,a\n" + "0,\n" * 200 + "1,7.5\n")["a"][-1] == 7.5


def test_an_empty_row_is_a_lost_sample_where_rows_are_the_only_clock():
    assert_allclose(columns("a,b\n3,2\n,\n1,2\n2,2\n,\n")["a"], [3, nan, 1, 2])


def test_large_values_keep_their_digits_whatever_their_column_is_called():
    found = columns("a,b\n" + "1,0\n" * 200 + "1,1700000000123\n")
    assert (found["a"].dtype, found["b"][-1]) == (np.float32, 1_700_000_000_123)


@pytest.mark.parametrize(
    ("first", "second", "epoch_s"),
    [
        ("2023-11-14T22:13:20.000Z", "2023-11-14T22:13:20.250Z", 1.7e9),
        ("2023-11-14 23:13:20+01:00", "2023-11-14 23:13:20.25+01:00", 1.7e9),
        ("23:59:59.875", "00:00:00.125", None),
    ],
)
def test_dates_and_times_of_day_become_seconds(first, second, epoch_s):
    (table,) = blocks(f"timestamp,a\n{first},1.5\n{second},2.5\n")
    assert (table.epoch_s, table.rate_hz) == (epoch_s, 4)


@pytest.mark.parametrize(
    ("header", "row", "acc_z"),
    [
        ("time_s,type,ax_m/s/s,ay_m/s/s,az_m/s/s", "{},lowg,0,0,9.5", 9.5),
        ('"Time (s)","X (m/s^2)","Y (m/s^2)","Z (m/s^2)"', "{},0E0,0E0,9.5E0", 9.5),
        ("Timestamp (us),Accelerometer X (g),Accelerometer Y (g),Accelerometer Z (g)", "{}e6,0,0,2", 2 * 9.80665),
        ("t,AccZ,AccY,AccX\n[s],[m/s²],[m/s²],[m/s²]", "{},9.5,0,0", 9.5),
    ],
)
def test_headings_that_state_quantity_and_unit_are_understood(header, row, acc_z):
    (imu,) = blocks("\n".join([header, row.format(0), row.format(0.5), row.format(1)]))
    assert (imu.kind, imu.rate_hz) == ("imu", 2)
    assert_allclose(physical(imu, "acc")[0], [0, 0, acc_z])


@pytest.mark.parametrize(
    ("heading", "z", "quantity"),
    [
        ("Linear Acceleration {} (m/s^2)", 9.5, "free_acc"),
        ("{} (m/s^2)", 0.1, "free_acc"),
        ("Gravity {} (m/s^2)", 9.8, None),
        ("Magnetometer {} (G)", 1, None),
        ("acc_{}", 9.8, None),
    ],
)
def test_only_raw_acceleration_with_a_unit_is_taken_for_it(heading, z, quantity):
    (table,) = blocks(",".join(heading.format(axis) for axis in "xyz") + f"\n0,0,{z}" * 3)
    assert {channel.quantity for channel in table.channels} == {quantity}


def test_each_sensor_of_a_wide_table_is_a_block():
    names = [f"{side}_foot_acc_{axis}_g" for side in ("left", "right") for axis in "xyz"]
    found = blocks(",".join(["time_ms", *names]) + "\n0,0,0,1,0,0,1\n10,0,0,1,0,0,1\n")
    assert [(b.name, b.side, b.rate_hz) for b in found[:2]] == [
        ("left foot", "left", 100),
        ("right foot", "right", 100),
    ]


@pytest.mark.parametrize(
    ("t_s", "rate_hz"),
    [
        (np.round(np.arange(601) / 600, 4), 600),
        (np.round(np.arange(401) / 400, 3), 400),
        (np.delete(np.arange(500), np.s_[::7]) / 100, 100),
        (np.repeat(np.arange(2000) / 25, 4), 100),
        (np.arange(8000) // 5 * 0.05 + np.arange(8000) % 5 * 0.001, 100),
        (np.r_[0:100, 5000:5100] / 100, 100),
    ],
)
def test_the_nominal_rate_survives_rounding_loss_batches_and_pauses(t_s, rate_hz):
    assert nominal_rate(t_s) == pytest.approx(rate_hz, rel=1e-3)

import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kinelake.lake.assembly.assemble import assemble
from kinelake.lake.base.errors import InputError
from kinelake.lake.sites.conform.timelines import rising
from tests.sites.folders import (
    SHANK,
    SITE,
    SOURCE,
    SUBJECTS,
    G,
    T,
    captured,
    imu,
    messages,
    only_capture,
    plans_in,
    table,
)

PLAIN = SUBJECTS + SOURCE + 'time = "t"\ntime_unit = "s"\n'


@pytest.fixture
def read(tmp_path):
    return lambda toml, text, **more: only_capture(
        tmp_path, toml, {"P01_walk.csv": text} | {f"P01_walk_{name}.csv": each for name, each in more.items()}
    )


def test_named_columns_become_si_and_an_absent_sensor_is_only_noted(read):
    toml = PLAIN.replace('"s"', '"ms"') + (
        '[[source.imu]]\nplacement = { L = "foot_left", R = "foot_right" }\n'
        'acc = "{sensor}_a{axis}"\nacc_unit = "g"\n'
        'gyr = ["{sensor}_w1", "-{sensor}_w2", "{sensor}_w3"]\ngyr_unit = "deg/s"'
    )
    capture = read(
        toml, table({"l_AZ": 1, "l_AY": 0, "l_AX": 2, "t": 7000 + T * 1000, "L_w1": 180, "L_w2": 90, "L_w3": 0})
    )
    (foot,) = capture.imus
    assert (foot.name, foot.rate_hz) == ("foot_left", 100)
    assert foot.t_s == pytest.approx(T)
    assert foot.acc_mps2[5] == pytest.approx([2 * G, 0, G])
    assert foot.gyr_radps[5] == pytest.approx([np.pi, -np.pi / 2, 0])
    assert "foot_right" in messages(capture, "sensor_absent")


@pytest.mark.parametrize(
    ("lags", "lag_s"), [("shank_left = 0.03", 0.03), ("shank = -0.02", -0.02), ("shank_right = 0.03", 0)]
)
def test_a_stated_lag_is_taken_out_of_that_sensor_alone(read, lags, lag_s):
    assert read(SITE + f"lag_s = {{ {lags} }}", imu()).imus[0].t_s == pytest.approx(T - lag_s)


def test_a_unit_that_both_state_is_applied_once(read):
    assert read(SITE + 'acc_unit = "g"', imu()).imus[0].acc_mps2[0, 2] == pytest.approx(G)


BARE = table({"t": T, "ax": 0, "ay": 0, "az": 1})
FREE = table({"Time (s)": T, **{f"Linear Acceleration {axis} (m/s^2)": 0.1 for axis in "xyz"}})


@pytest.mark.parametrize(
    ("toml", "text", "code", "said"),
    [
        (SITE + 'acc_unit = "m/s2"', imu(), "wrong_unit", "is in g"),
        (PLAIN + SHANK + 'acc = "a{axis}"', BARE, "wrong_unit", "Set acc_unit"),
        (SITE, FREE, "gravity_removed", "raw"),
        (SITE + 'acc = "Linear Acceleration {axis} (m/s^2)"', FREE, "gravity_removed", "raw"),
        (PLAIN + SHANK + 'acc = ["ax", "ay", "aw"]', BARE, "missing_signal", "no column aw"),
        (PLAIN + SHANK, BARE, "missing_signal", "It has t, ax"),
        (PLAIN + SHANK + 'gyr = "a{axis}"\ngyr_unit = "rad/s"', BARE, "missing_signal", "no acceleration"),
        (SUBJECTS + SOURCE, imu(), "unknown_placement", "placement"),
        (SITE + SHANK, imu(), "unknown_placement", "both shank_left"),
        (SUBJECTS + SOURCE + SHANK + 'acc = "a{axis}"\nacc_unit = "g"', BARE, "bad_clock", "no rate"),
        (SUBJECTS + SOURCE + "rate_hz = 60\n" + SHANK, imu(), "bad_clock", "100 Hz"),
        (SITE, imu(T * 1000), "bad_clock", "time_unit"),
        (SITE, imu(T / 300), "bad_clock", "30,000 Hz"),
        (
            PLAIN + '[[source.insole]]\ncells = "p{cell}_N_cm___"\ncells_unit = "kPa"',
            table({"t": T, "p1_N_cm___": 3}),
            "wrong_unit",
            "is in N/cm2",
        ),
        (SITE, imu(np.r_[50 + T, T]), "bad_clock", "sample 101"),
    ],
)
def test_a_file_that_cannot_give_what_is_asked_says_so(read, toml, text, code, said):
    with pytest.raises(InputError, match=f"P01_walk.csv.*{said}") as raised:
        read(toml, text)
    assert raised.value.code == code


def test_stated_axes_turn_the_sensor_by_a_proper_rotation(read):
    text = imu(x=-1.0, y=0.25, z=0.5)
    (whole,) = read(SITE + 'up = "-x"\nforward = "z"', text).imus
    assert whole.acc_mps2[0] / G == pytest.approx([0.5, 0.25, 1])
    assert (whole.frame, whole.stated_axes) == ("sensor", "all")
    (upright,) = read(SITE + 'up = "-x"', text).imus
    assert (upright.acc_mps2[0, 2] / G, np.linalg.det(upright.to_segment)) == pytest.approx((1, 1))
    assert upright.stated_axes == "up"


def test_uneven_times_are_kept(read):
    t_s = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.05, 100))
    capture = read(SITE, imu(t_s))
    assert capture.imus[0].t_s == pytest.approx(t_s - t_s[0])
    assert not capture.findings


def test_repeated_and_stray_times_are_mended_and_reported(read):
    t_s, x = np.repeat(T[::4], 4), T.copy()  # Packets of four samples under one stamp.
    t_s, x = np.insert(t_s, [12, 40, 60], [t_s[11], 0.1, 9000]), np.insert(x, [12, 40, 60], [x[11], 5, 5])
    capture = read(SITE, imu(t_s, x=x))
    assert capture.imus[0].t_s == pytest.approx(T)
    assert capture.imus[0].acc_mps2[:, 0] / G == pytest.approx(T, abs=1e-6)
    assert "2 rows that stepped back" in messages(capture, "times_mended")


@pytest.mark.parametrize("toml", [SITE, SITE.replace("[[source]]", '[[source]]\ntime = "Time (s)"')])
@pytest.mark.parametrize("packet", [2, 5, 20])
def test_samples_that_were_stamped_in_bursts_are_spread_out(read, toml, packet):
    t_s = np.repeat(T[::packet], packet) + np.arange(len(T)) % packet * 0.001
    capture = read(toml, imu(t_s))
    assert capture.imus[0].t_s == pytest.approx(T)
    assert capture.imus[0].rate_hz == pytest.approx(100)
    assert "spread out" in messages(capture, "times_mended")


def test_times_in_whole_milliseconds_give_the_true_rate(read):
    toml = SITE.replace("[[source]]", '[[source]]\ntime = "Time (s)"')
    assert read(toml, imu(np.round(np.arange(601) / 120, 3))).imus[0].rate_hz == pytest.approx(120)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([0.01] * 8 + [0, 0, 0.5, -0.02, -7, 7, np.nan]), min_size=2, max_size=60))
def test_any_clock_rises_strictly_or_is_refused(steps):
    t_s = np.nancumsum(steps) + 0 * np.array(steps)
    try:
        mended = rising(t_s, [np.arange(len(t_s)) * 1.0], "f")
    except InputError:
        return
    assert (np.diff(mended.t_s) > 0).all()
    assert len(mended.t_s) == len(t_s[mended.rows])


def test_short_dropouts_are_bridged_and_counted_and_long_ones_stay_unknown(read):
    x = T.copy()
    x[10:13] = x[50:80] = np.nan
    capture = read(SITE, imu(np.delete(T, [30, 31]), x=np.delete(x, [30, 31])))
    got = capture.imus[0].acc_mps2[:, 0] / G
    assert got[10:13] == pytest.approx(T[10:13], abs=1e-6)
    assert np.isnan(got).sum() == 30
    assert "lacks 5 samples" in messages(capture, "gaps_bridged")


def second(keys):
    return (
        SITE
        + f'[[source]]\nname = "b"\npath = "{{subject}}_{{task}}_b.csv"\n{keys}\n[[source.imu]]\nplacement = "trunk"'
    )


@pytest.mark.parametrize(
    ("keys", "starts_s", "method", "later_s"),
    [
        ('device = "imu"', (5.25, 5), "same_clock", -0.25),
        ('sync = "same_clock"', (0.05, 0.25), "same_clock", 0.2),
        ('sync = "same_clock"', (1.7e9, 0), "same_clock", 0),
        ('sync = "stated"\noffset_s = 0.3', (40, 900), "stated", 0.3),
        ('sync = "timestamps"', (1.7e9, 1.7e9 + 0.5), "timestamps", 0.5),
        ('sync = "timestamps"\noffset_s = -3600', (1.7e9, 1.7e9 + 3600.5), "timestamps", 0.5),
        ("", (40, 900), "auto", 0),
    ],
)
def test_each_device_starts_at_zero_with_its_offset_beside_it(read, keys, starts_s, method, later_s):
    capture = read(second(keys), imu(starts_s[0] + T), b=imu(starts_s[1] + T))
    first, other = capture.imus
    sync = capture.syncs[other.clock.device]
    assert min(first.t_s[0], other.t_s[0]) == 0
    assert (sync.method, other.t_s[0] + sync.offset_s - first.t_s[0]) == (method, pytest.approx(later_s))


@pytest.mark.parametrize("keys", ['device = "imu"', 'sync = "timestamps"', 'sync = "stated"'])
def test_clocks_that_cannot_be_as_stated_are_refused(read, keys):
    with pytest.raises(InputError) as raised:
        read(second(keys), imu(1.7e9 + T), b=imu(1.7e9 + 3600 + T))
    assert raised.value.code == "bad_clock"


@pytest.mark.parametrize("header", ["// Update Rate: 100.0Hz\n", ""])
def test_sensors_stay_together_where_their_packet_counter_wraps(tmp_path, header):
    def xsens(packets):
        rows = "".join(f"{packet % 65536:05}\t{packet - 65530}\t0\t9.8\n" for packet in packets)
        return f"// Start Time: Unknown\n{header}PacketCounter\tAcc_X\tAcc_Y\tAcc_Z\n{rows}"

    toml = SUBJECTS + SOURCE.replace(".csv", "_{placement:trunk|sacrum}.txt") + "rate_hz = 100"
    files = {
        "P01_a_trunk.txt": xsens(range(65530, 65580)),
        "P01_a_sacrum.txt": xsens([65538, 65539, *range(65542, 65580)]),
    }
    for each in only_capture(tmp_path, toml, files).imus:
        assert each.t_s == pytest.approx(each.acc_mps2[:, 0] / 100)


def test_a_packet_counter_is_not_taken_for_the_time_since_a_trigger(read):
    rows = "".join(f"{packet:05}\t0\t0\t9.8\n" for packet in range(30, 130))
    xsens = f"// Start Time: Unknown\n// Update Rate: 100.0Hz\nPacketCounter\tAcc_X\tAcc_Y\tAcc_Z\n{rows}"
    capture = read(second('sync = "same_clock"'), xsens, b=imu())
    assert [each.t_s[0] + capture.syncs[each.clock.device].offset_s for each in capture.imus] == [0, 0]
    with pytest.raises(InputError, match="different ways"):
        read(second('device = "imu"'), xsens, b=imu())


def test_a_gyroscope_in_its_own_file_joins_its_accelerometer(read):
    t_s = np.arange(-1, 103) / 100 + 0.004
    gyroscope = table({"Time (s)": t_s, **{f"Gyroscope {axis} (rad/s)": t_s for axis in "xyz"}})
    (joined,) = read(second('device = "imu"').replace("trunk", "shank_left"), imu(), b=gyroscope).imus
    assert joined.gyr_radps[:, 0] == pytest.approx(T, abs=1e-6)
    assert len(joined.sources) == 2


INSOLES = (
    PLAIN + '[[source.insole]]\nside = { L = "left", R = "right" }\ncells = "{sensor}{cell}"\ncells_unit = "N/cm2"\n'
)
CELLS = {"t": T, **{f"{side}{cell}": value for side in "LR" for cell, value in ((10, 3), (9, 1))}}


def test_an_insole_without_a_total_sums_its_cells_and_mirrors_the_left_foot(read):
    toml = INSOLES + "cell_areas_cm2 = [30, 10]\ncell_positions = [[0.2, 0.5], [0.8, 0.9]]"
    left, right = read(toml, table(CELLS)).insoles
    assert (left.force_n[0], *left.cells_kpa[0]) == pytest.approx((60, 10, 30))
    # The load lies towards the big toe: the left foot's right edge, and the right foot's left.
    assert (*left.cop[0], *right.cop[0]) == pytest.approx((0.5, 0.3, 0.5, 0.7))


def test_without_areas_an_insoles_force_is_unknown(read):
    capture = read(INSOLES, table(CELLS))
    assert np.isnan(capture.insoles[0].force_n).all()
    assert "cell_areas_cm2" in messages(capture, "no_cell_areas")
    with pytest.raises(InputError, match="2 cells, but cell_areas_cm2 lists 3"):
        read(INSOLES + "cell_areas_cm2 = [1, 2, 3]", table(CELLS))


@pytest.mark.parametrize(("edges", "left_ml"), [("lateral = -40, medial = 40", 0.25), ("right = -40, left = 40", 0.75)])
def test_a_stated_centre_of_pressure_becomes_fractions(read, edges, left_ml):
    toml = INSOLES + f'cop = ["u{{sensor}}", "v{{sensor}}"]\ncop_edges = {{ heel = 250, toe = 0, {edges} }}'
    left, right = read(toml, table(CELLS | {"uL": 50, "vL": 20, "uR": 50, "vR": 20})).insoles
    assert (*left.cop[0], *right.cop[0]) == pytest.approx((0.8, left_ml, 0.8, 0.75))


PLATE = '[[source.plate]]\nforce = "F{axis}"\nforce_unit = "kN"\n'
Y_UP = {"t": T, "Fx": -0.1, "Fy": -0.7, "Fz": 0.02}


def test_plates_and_markers_turn_to_z_up_with_the_force_on_the_body(read):
    toml = PLAIN + 'up = "y"\n' + PLATE + 'acts_on = "plate"\ncop = "P{axis}"\ncop_unit = "mm"\n'
    toml += '[[source.markers]]\nposition = "{marker}.{axis}"\nposition_unit = "mm"\n'
    toml += '[lab]\nforward = "z"\nlandmarks = { heel_left = "LHEE" }'
    seen = (T > 0.5) * 1.0
    capture = read(
        toml, table(Y_UP | {"Px": 1, "Py": 0, "Pz": 300, "lhee.x": seen, "lhee.y": 40 * seen, "lhee.z": 300 * seen})
    )
    # With x forward and y up, z points to the right.
    assert capture.plates[0].force_n[0] == pytest.approx([100, 20, 700])
    assert capture.plates[0].cop_m[0] == pytest.approx([0.001, -0.3, 0])
    assert capture.markers.positions_m["LHEE"][-1] == pytest.approx([0.001, -0.3, 0.04])
    assert np.isnan(capture.markers.positions_m["LHEE"][0]).all()
    assert capture.lab.forward == (0, -1)


def test_a_single_force_column_is_vertical_and_the_other_axes_are_unknown(read):
    (plate,) = read(PLAIN + 'up = "y"\n' + PLATE.replace("F{axis}", "F"), table({"t": T, "F": 0.5})).plates
    np.testing.assert_equal(plate.force_n[0], [np.nan, np.nan, 500])


def test_a_wrong_vertical_axis_is_refused(read):
    with pytest.raises(InputError, match="mostly horizontal"):
        read(PLAIN + PLATE, table(Y_UP))


@pytest.mark.parametrize("batch", [2, 5, 10])
def test_equal_samples_in_a_batch_keep_a_landing_in_its_place(batch):
    t_s = np.arange(300) / 100
    force_n = np.where((t_s % 1 > 0.185) & (t_s % 1 < 0.8), 500 + t_s, 0)
    assert rising(np.repeat(t_s[::batch], batch), [force_n], "f").t_s == pytest.approx(t_s)
    assert rising(np.repeat(t_s, batch), [np.repeat(force_n, batch)], "f").t_s == pytest.approx(t_s)


def test_an_empty_cell_that_the_site_file_names_is_a_warning(read):
    capture = read(INSOLES + "cell_areas_cm2 = 10.0", table(CELLS | {"L9": np.nan}))
    assert messages(capture, "stuck_cell").endswith("insole_left has nothing in L9. Its force lacks any load there.")


def test_a_second_export_of_a_plate_is_not_added_to_the_first(tmp_path):
    toml = SUBJECTS + SOURCE.replace(".csv", "_grf*.csv") + '[[source.plate]]\nforce = "Fz (N)"\n'
    force_n = 800 * np.sin(np.pi * T)

    def plates(second_n):
        exports = {"P01_walk_grf.csv": force_n, "P01_walk_grf (1).csv": second_n}
        return only_capture(tmp_path, toml, {k: table({"Time (s)": T, "Fz (N)": v}) for k, v in exports.items()}).plates

    assert len(plates(0.98 * force_n)) == 2
    with pytest.raises(InputError, match=r"comes twice\. Remove the copy"):
        plates(force_n.round(1))
    twice = SITE.replace(SHANK, '[[source.plate]]\nforce = "Fz (N)"\n' * 2)
    with pytest.raises(InputError, match=r"comes twice\. Describe it in one"):
        only_capture(tmp_path / "twice", twice, {"P01_walk.csv": table({"Time (s)": T, "Fz (N)": force_n})})


def test_gyroscope_columns_that_no_sensor_has_are_a_warning(read):
    assert not messages(read(SITE, imu()), "signal_absent")
    assert "g{axis}" in messages(read(SITE + 'acc = "Acc {axis} (g)"\ngyr = "g{axis}"', imu()), "signal_absent")


def test_a_packed_file_fits_the_pattern_of_the_plain_one(tmp_path):
    capture = only_capture(tmp_path, SITE, {"P01_walk.csv.gz": gzip.compress(imu().encode())})
    assert capture.trial.recording == "lab-P01_walk"
    np.testing.assert_allclose(capture.imus[0].acc_mps2[:, 2], G)


def test_a_table_may_hold_one_trial_to_a_row(tmp_path):
    source = SOURCE + 'many_trials = true\narray_axes = ["trial", "sample"]\nrate_hz = 100\n'
    toml = SUBJECTS + '[trials]\nfile = "trials.csv"\n' + source + SHANK + 'acc = "a{axis}"\nacc_unit = "g"\n'
    rows = table({f"a{axis}_{n}": np.array([1.0, 2.0]) * (axis == "z") for axis in "xyz" for n in range(1, 51)})
    plans = plans_in(tmp_path, toml, {"P01_walk.csv": rows, "trials.csv": "subject,trial\nP01,1\nP01,2\n"})
    np.testing.assert_allclose(captured(plans["P01_walk_2"]).imus[0].acc_mps2, np.tile([0, 0, 2 * G], (50, 1)))


def test_files_that_describe_a_recording_are_read_with_it_and_decide_its_identity(tmp_path):
    toml = SUBJECTS + SOURCE.replace(".csv", "_motion.tsv") + SHANK
    channels = "".join(f"a{axis}\t{axis}\tACCEL\tshank\tg\n" for axis in "xyz")
    files = {
        "P01_walk_motion.tsv": "0.0\t0.0\t1.0\n" * 100,
        "P01_walk_channels.tsv": "name\tcomponent\ttype\ttracked_point\tunits\n" + channels,
    }
    slow, fast = (
        plans_in(tmp_path, toml, files | {"P01_walk_motion.json": f'{{"SamplingFrequency": {hz}}}'})["P01_walk"]
        for hz in (50, 200)
    )
    assert [captured(plan).imus[0].rate_hz for plan in (slow, fast)] == [50, 200]
    assert slow.settings_digest != fast.settings_digest
    by_number = toml.replace("[[source.imu]]", "rate_hz = 80\n[[source.imu]]") + 'acc = ["3", "2", "1"]\nacc_unit = "g"'
    np.testing.assert_allclose(only_capture(tmp_path, by_number, files).imus[0].acc_mps2[0], [G, 0, 0])


@pytest.mark.parametrize("acc", ['{ x = "a", y = "b" }', '["a", "b"]'])
def test_an_axis_that_an_accelerometer_lacks_is_unknown_and_no_fault(tmp_path, acc):
    toml = SITE + f'acc = {acc}\nacc_unit = "g"\nup = "-y"\nforward = "x"\n'
    files = {"P01_stand.csv": table({"Time (s)": T, "a": 0.0, "b": -1.0})}
    recording = assemble(only_capture(tmp_path, toml, files))
    assert not recording.findings
    np.testing.assert_allclose(recording.imus[0].acc_mps2, np.tile([0, np.nan, G], (100, 1)))


@pytest.mark.parametrize("position", ['"low, inner"', '{ shank = "distal medial", sacrum = "back" }'])
def test_a_site_may_say_where_on_its_segment_a_sensor_sits(tmp_path, position):
    capture = only_capture(tmp_path, SITE + f"position = {position}\n", {"P01_walk.csv": imu()})
    assert capture.imus[0].position == ("distal", "medial")


def test_a_force_in_body_weights_is_scaled_by_the_persons_mass(tmp_path):
    toml = SUBJECTS + SOURCE + '[[source.insole]]\nside = "left"\nforce = "F"\nforce_unit = "BW"\n'
    capture = only_capture(tmp_path, toml, {"P02_stand.csv": table({"Time (s)": T, "F": 0.5})})
    np.testing.assert_allclose(capture.insoles[0].force_n, 40 * G)


def test_a_lag_of_the_markers_is_taken_out_and_leaves_the_plates_alone(tmp_path):
    streams = '[[source.plate]]\nforce = "F"\nforce_unit = "N"\n[[source.markers]]\nposition = "{marker}_{axis}"\n'
    toml = SUBJECTS + SOURCE + streams + 'position_unit = "m"\n[lab]\nmarkers_lag_s = 0.02\n'
    rows = table({"Time (s)": T, "F": 700.0, "heel_x": 0.1, "heel_y": 0.2, "heel_z": 0.05})
    capture = only_capture(tmp_path, toml, {"P01_stand.csv": rows})
    np.testing.assert_allclose(capture.markers.t_s, T - 0.02, atol=1e-9)
    np.testing.assert_allclose(capture.plates[0].t_s, T)

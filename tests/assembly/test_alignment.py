from dataclasses import replace

import numpy as np
import pytest

from kinelake.lake.assembly.assemble import assemble
from kinelake.lake.assembly.insole_lag import without_insole_lag
from kinelake.lake.assembly.streams import combine
from kinelake.lake.capture import Sync
from kinelake.lake.recording import OTHER_SIDE, Clock
from tests.assembly.simulated import capture, codes, motion, stream

START_S = 2.137
SHANKS = ("shank_left", "shank_right")


def with_lab(method, of=None, **rig):
    return capture(of, lab_start_s=START_S, lab_sync=Sync(method), **rig)


def lab_clock(recording):
    return recording.forces[0].clock


def on_device(streams, device, late_s):
    return tuple(replace(each, t_s=each.t_s + late_s, clock=Clock(device)) for each in streams)


@pytest.mark.parametrize("method", ["stated", "timestamps", "same_clock"])
def test_a_stated_offset_moves_the_force_and_its_stances(method):
    recording = assemble(capture(lab_start_s=START_S, lab_sync=Sync(method, START_S)))
    assert lab_clock(recording) == Clock("lab", method, START_S)
    assert recording.forces[0].t_s[0] == START_S
    found = [s.span for s in recording.stances if (s.source, s.side, s.valid) == ("plate", "left", True)]
    np.testing.assert_allclose(found, [span for span in motion().stances("left") if span.start_s > START_S], atol=0.015)


def test_a_stated_clock_that_the_signals_contradict_is_kept_with_a_warning():
    def contradictions(sync):
        recording = assemble(capture(lab_start_s=START_S, lab_sync=sync, markers=True))
        assert lab_clock(recording).offset_s == sync.offset_s
        return [each.message for each in recording.findings if each.code == "clock_contradicted"]

    assert contradictions(Sync("stated", START_S)) == []
    assert "lab need +2.137 s" in contradictions(Sync("same_clock"))[0]


@pytest.mark.parametrize("variability", [0.02, 0], ids=["varied", "regular"])
@pytest.mark.parametrize(
    ("rig", "off_s"),
    [({"markers": True}, 0.01), ({"placements": ()}, -0.02), ({"placements": SHANKS, "insoles": False}, 0.17)],
)
def test_a_stated_offset_is_contradicted_from_one_sample_on_or_as_soon_as_contacts_can_tell(rig, off_s, variability):
    for error_s, expected in ((0, set()), (off_s, {("clock_contradicted", None)})):
        stated = Sync("stated", START_S + error_s)
        whole = capture(motion(variability=variability), lab_start_s=START_S, lab_sync=stated, **rig)
        assert codes(assemble(whole)) == expected


def test_an_offset_of_half_a_stride_is_told_from_swapped_feet():
    late = capture(lab_start_s=START_S, lab_sync=Sync("stated", START_S + 0.5), markers=True)
    assert ("clock_contradicted", None) in codes(assemble(late))
    right = capture(
        lab_start_s=START_S, lab_sync=Sync("stated", START_S), markers=True, insoles=False, placements=SHANKS
    )
    swapped = replace(right, imus=tuple(replace(imu, side=OTHER_SIDE[imu.side]) for imu in right.imus))
    assert {code for code, _ in codes(assemble(swapped))} == {"swapped_feet"}


def test_a_finding_gives_its_time_on_the_recordings_clock():
    whole = capture(lab_start_s=START_S, lab_sync=Sync("stated", START_S))
    plate = whole.plates[0]
    force_n = np.where(((plate.t_s > 3) & (plate.t_s < 3.5))[:, None], np.nan, plate.force_n)
    recording = assemble(replace(whole, plates=(replace(plate, force_n=force_n), *whole.plates[1:])))
    gap = next(each for each in recording.findings if each.code == "gap")
    assert (gap.start_s, gap.end_s) == pytest.approx((START_S + 3, START_S + 3.5), abs=0.002)
    assert "From 5.14 to 5.64 s" in gap.message


@pytest.mark.parametrize("movement", ["walk", "run", "squat", "jump"])
def test_marker_clusters_place_the_lab_within_two_milliseconds(movement):
    clock = lab_clock(assemble(with_lab("auto", motion(movement), markers=True, rate_hz=60, jitter=0.2)))
    assert (clock.method, clock.trusted) == ("angular_velocity", True)
    assert clock.offset_s == pytest.approx(START_S, abs=0.002)


def test_a_doubtful_match_is_not_trusted_and_costs_no_other_stream():
    recording = assemble(with_lab("angular_velocity", motion(variability=0), markers=True, lab_duration_s=3))
    assert codes(recording) == {("alignment_doubtful", None)}
    assert recording.usable
    assert not combine(lab_clock(recording), stream(recording, "foot_left").clock)
    assert combine(lab_clock(recording), stream(recording, "foot_left@virtual").clock)
    assert combine(stream(recording, "insole_left").clock, stream(recording, "foot_left").clock)


def test_a_device_that_shares_no_signal_is_reported_as_unaligned():
    recording = assemble(with_lab("auto", placements=("trunk",), insoles=False))
    assert lab_clock(recording) == Clock("lab", "none", trusted=False)
    assert codes(recording) == {("unaligned", None)}


@pytest.mark.parametrize(
    ("movement", "placements", "within_s"), [("walk", (), 0.003), ("jump", (), 0.003), ("run", SHANKS, 0.015)]
)
def test_without_markers_foot_contacts_place_the_lab_and_say_so(movement, placements, within_s):
    trial = motion(movement, duration_s=20)
    clock = lab_clock(assemble(with_lab("auto", trial, placements=placements, insoles=not placements)))
    assert (clock.method, clock.trusted) == ("foot_contact", True)
    assert clock.offset_s == pytest.approx(START_S, abs=within_s)


def test_two_contacts_on_floor_plates_are_too_few_to_tell_the_stride():
    assert not lab_clock(assemble(with_lab("foot_contact", plates="floor", markers=True))).trusted


@pytest.mark.parametrize(("person", "speed_mps"), [(0, 2.5), (1, 3.5), (2, 4.5)])
def test_stride_times_recover_a_shift_within_one_sample_and_report_their_error(person, speed_mps):
    run = motion("run", speed_mps, 20, person)
    recording = assemble(with_lab("stride_times", run, placements=SHANKS, insoles=False, rate_hz=200))
    assert (lab_clock(recording).method, lab_clock(recording).trusted) == ("stride_times", True)
    assert lab_clock(recording).offset_s == pytest.approx(START_S, abs=1 / 200)
    assert [f.code for f in recording.findings] == ["stride_time_error"]


@pytest.mark.parametrize(("duration_s", "variability"), [(5, 0.02), (20, 0)], ids=["few", "regular"])
def test_stride_times_refuse_strides_that_cannot_tell(duration_s, variability):
    run = motion("run", 3, duration_s, 0, variability)
    recording = assemble(with_lab("stride_times", run, placements=SHANKS, insoles=False, rate_hz=200))
    assert codes(recording) == {("unaligned", None)}


def test_a_device_is_placed_through_one_that_comes_later_in_the_site_file():
    whole = with_lab("angular_velocity", markers=True, placements=("foot_left", "shank_right"), insoles=False)
    imus = (whole.imus[0], *on_device(whole.imus[1:], "band", 40.0))
    recording = assemble(
        replace(whole, imus=imus, syncs={"wearables": Sync("auto"), "band": Sync("auto"), **whole.syncs})
    )
    assert stream(recording, "shank_right").clock.offset_s == pytest.approx(-40, abs=0.003)
    assert not codes(recording)


def test_what_is_matched_to_a_device_that_the_force_placed_says_so_too():
    whole = capture(motion(duration_s=20), placements=("foot_left", "insole_imu_left"))
    imus = (whole.imus[0], *on_device(whole.imus[1:], "band", 5.0))
    syncs = {"lab": Sync("auto"), "wearables": Sync("auto"), "band": Sync("angular_velocity")}
    clock = stream(assemble(replace(whole, imus=imus, syncs=syncs)), "insole_imu_left").clock
    assert (clock.method, clock.trusted) == ("foot_contact", True)


def test_when_the_first_device_is_lost_the_next_does_not_pose_as_it():
    whole = capture(placements=("trunk",), insoles=False)
    syncs = {"lost": Sync("auto"), "wearables": Sync("angular_velocity"), "lab": Sync("stated", 1.0)}
    assert not assemble(replace(whole, syncs=syncs)).imus[0].clock.trusted


def test_swapped_sensors_on_a_clock_of_their_own_are_not_matched_half_a_stride_off():
    whole = with_lab("auto", markers=True, placements=("foot_left", "foot_right"), insoles=False)
    recording = assemble(replace(whole, imus=tuple(replace(i, side=OTHER_SIDE[i.side]) for i in whole.imus)))
    assert lab_clock(recording).offset_s == pytest.approx(START_S, abs=0.003)
    assert codes(recording) == {("swapped_feet", "foot_left"), ("swapped_feet", "foot_right")}


@pytest.mark.parametrize(("rate_hz", "lag_s"), [(30, 0.043), (30, -0.009), (14, 0.06), (100, -0.125)])
def test_an_insole_and_its_imu_lose_their_lag_to_a_fraction_of_a_sample(rate_hz, lag_s):
    recording = assemble(capture(rate_hz=rate_hz, insole_lag_s=lag_s, plates=None))
    insole, imu = stream(recording, "insole_left"), stream(recording, "insole_imu_left")
    assert insole.clock.offset_s == pytest.approx(-lag_s, abs=0.06 / rate_hz)
    np.testing.assert_array_equal(insole.t_s, imu.t_s)
    assert stream(recording, "foot_left").clock == Clock("wearables")


def test_an_insole_that_is_matched_to_a_foot_which_the_force_placed_says_so():
    recording = assemble(capture(insole_lag_s=0.04, plates=None))
    fitted = Clock("feet", "foot_contact")
    imus = tuple(replace(imu, clock=fitted) if imu.segment == "foot" else imu for imu in recording.imus)
    assert stream(without_insole_lag(replace(recording, imus=imus)), "insole_left").clock.method == "foot_contact"


def test_an_insole_that_lags_beyond_the_search_is_set_apart():
    recording = assemble(capture(insole_lag_s=0.2, plates=None))
    assert codes(recording) == {("insole_mismatch", "insole_left"), ("insole_mismatch", "insole_right")}
    assert not combine(stream(recording, "insole_left").clock, stream(recording, "foot_left").clock)


def test_no_force_shapes_the_imus():
    whole = with_lab("auto", markers=True, insole_lag_s=0.04)
    with_force, without = assemble(whole), assemble(replace(whole, plates=(), insoles=()))
    for one, other in zip(with_force.imus[:10], without.imus[:10], strict=True):
        for field in ("t_s", "acc_mps2", "gyr_radps"):
            np.testing.assert_array_equal(getattr(one, field), getattr(other, field))


def test_drift_is_taken_out_of_a_long_recording():
    whole = capture(motion(duration_s=150), placements=("foot_left", "insole_imu_left"), insoles=False, plates=None)
    foot, own = whole.imus
    fast = replace(own, t_s=own.t_s * (1 + 300e-6) + 12, clock=Clock("sole"))
    recording = assemble(replace(whole, imus=(foot, fast), syncs={"wearables": Sync("auto"), "sole": Sync("auto")}))
    corrected = stream(recording, "insole_imu_left")
    assert corrected.clock.drift_ppm == pytest.approx(-300, abs=5)
    np.testing.assert_allclose(corrected.t_s, own.t_s, atol=0.001)

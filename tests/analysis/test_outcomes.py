from math import asin, isnan, pi
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from kinelake.lake.recording import Span
from kinelake.lake.signals.outcomes import OUTCOMES, stance_outcomes, steps, with_symmetry

T_S = np.arange(500) / 100
STANCE = Span(1.0, 1.6)


def half_sines(*starts_s, peak_bw=2.0, duration_s=0.6):
    force_bw = np.zeros((len(T_S), 3))
    for start_s in starts_s:
        phase = np.clip((T_S - start_s) / duration_s, 0, 1)
        force_bw[:, 2] += peak_bw * np.sin(pi * phase)
        force_bw[:, 0] -= np.sin(2 * pi * phase) * np.where(phase < 0.5, 0.3, 0.2)
    return force_bw


def test_a_half_sine_gives_its_closed_forms():
    found = stance_outcomes(T_S, half_sines(1.0), STANCE, rate_hz=100)
    assert list(found) == list(OUTCOMES)
    assert found["peak_v_bw"] == pytest.approx(2)
    assert found["impulse_bws"] == pytest.approx(2 * 2 * 0.6 / pi, rel=1e-3)
    assert found["contact_time_s"] == pytest.approx(0.6 * (1 - 2 * asin(0.05 / 2) / pi), abs=1e-4)
    assert found["loading_rate_bwps"] == pytest.approx(0.6 * 2 / (0.6 / pi * (asin(0.8) - asin(0.2))), rel=5e-3)
    assert (found["braking_peak_bw"], found["propulsive_peak_bw"]) == pytest.approx((0.3, 0.2))


def test_each_half_of_stance_has_its_peak_and_time():
    force_bw = np.full((len(T_S), 3), np.nan)
    force_bw[:, 2] = np.interp(T_S, [1.0, 1.15, 1.3, 1.48, 1.6], [0, 1.1, 0.7, 1.2, 0])
    found = stance_outcomes(T_S, force_bw, STANCE, rate_hz=100, stride_s=1.0)
    assert [found[f"first_peak_{unit}"] for unit in ("bw", "stance_pct", "cycle_pct")] == pytest.approx([1.1, 25, 15])
    assert [found[f"second_peak_{unit}"] for unit in ("bw", "stance_pct", "cycle_pct")] == pytest.approx([1.2, 80, 48])
    assert isnan(found["braking_peak_bw"])


@pytest.mark.parametrize("after_impact_bw", [1.2, 1.7], ids=["peak", "shoulder"])
def test_a_heel_strike_in_running_is_loaded_at_the_rate_of_its_impact(after_impact_bw):
    force_bw = np.zeros((len(T_S), 3))
    force_bw[:, 2] = np.interp(T_S, [1.0, 1.03, 1.05, 1.11, 1.26], [0, 1.65, after_impact_bw, 2.5, 0])
    found = stance_outcomes(T_S, force_bw, Span(1.0, 1.26), rate_hz=100)
    assert (found["loading_rate_bwps"], found["first_peak_bw"]) == pytest.approx((1.65 / 0.03, 2.5))


def test_a_heels_transient_in_walking_is_no_impact():
    force_bw = np.zeros((len(T_S), 3))
    force_bw[:, 2] = np.interp(T_S, [1.0, 1.02, 1.03, 1.15, 1.6], [0, 0.6, 0.48, 1.2, 0])
    rise_s = 0.03 + (0.96 - 0.48) / 6 - 0.24 / 30
    assert stance_outcomes(T_S, force_bw, STANCE, rate_hz=100)["loading_rate_bwps"] == pytest.approx(0.72 / rise_s)


def test_contact_time_is_the_curves_own_and_not_the_stances():
    found = stance_outcomes(T_S, half_sines(0.95, duration_s=0.7), STANCE, rate_hz=100)
    assert found["contact_time_s"] == pytest.approx(0.7 * (1 - 2 * asin(0.05 / 2) / pi), abs=1e-4)


def test_a_curve_that_owes_its_length_to_the_events_has_no_contact_time():
    per_stance = np.where(((T_S >= 1) & (T_S <= 1.6))[:, None], half_sines(1.0), np.nan)
    found = stance_outcomes(T_S, per_stance, STANCE, rate_hz=100)
    assert isnan(found["contact_time_s"])
    assert found["peak_v_bw"] == pytest.approx(2)
    assert isnan(stance_outcomes(T_S, half_sines(1.0), STANCE, rate_hz=100, told_events=True)["contact_time_s"])


def test_a_slow_stream_gives_no_loading_rate():
    assert isnan(stance_outcomes(T_S, half_sines(1.0), STANCE, rate_hz=31)["loading_rate_bwps"])


def test_an_incomplete_curve_gives_nothing():
    holed = half_sines(1.0)
    holed[110] = np.nan
    assert all(map(isnan, stance_outcomes(T_S, holed, STANCE, rate_hz=100).values()))
    assert all(map(isnan, stance_outcomes(T_S[:150], half_sines(1.0)[:150], STANCE, rate_hz=100).values()))


def test_steps_leave_out_cut_contacts():
    table = steps(T_S, half_sines(-0.3, 1, 2, 3, 4.7), rate_hz=100, side="left")
    assert table["stride_s"].to_list() == [pytest.approx(1), pytest.approx(1), None]
    assert table["impulse_bws"].to_list() == pytest.approx([2.4 / pi] * 3, rel=3e-3)
    assert with_symmetry(steps(T_S, half_sines(), rate_hz=100, side="left")).is_empty()


def test_steps_between_which_the_curve_stays_up_are_marked_and_have_no_outcomes():
    force_bw = half_sines(0.5, 1.5, 2.5, 3.5)
    force_bw[200:260, 2] = force_bw[200:260, 2].clip(0.08)
    table = steps(T_S, force_bw, rate_hz=100, side="left")
    assert table["merged"].to_list() == [False, True, False]
    assert table.select("stride_s", *OUTCOMES).row(1) == (None,) * (1 + len(OUTCOMES))
    assert steps(T_S, force_bw.clip(0.08), rate_hz=100, side="left")["merged"].to_list() == [True]


def test_a_stand_too_short_to_be_rest_is_no_step_either():
    force_bw = half_sines(0.8, 2, 3)
    force_bw[3:110, 2] = force_bw[3:110, 2].clip(0.5)
    assert steps(T_S, force_bw, rate_hz=100, side="left")["start_s"].to_list() == pytest.approx([2, 3], abs=0.01)


def test_the_total_has_a_stride_every_two_steps_and_no_outcomes_without_flight():
    force_bw = half_sines(0.2, 0.6, 1.0, 1.4, duration_s=0.25)
    force_bw[200:400, 2] = 1
    table = steps(T_S, force_bw, rate_hz=100, side="both")
    assert table["stride_s"].to_list() == [pytest.approx(0.8), pytest.approx(0.8), None, None, None]
    assert table["merged"].to_list() == [False] * 4 + [True]


def test_a_countermovement_is_no_swing():
    force_bw = np.zeros((len(T_S), 3))
    force_bw[:, 2] = np.interp(T_S, [0.5, 0.7, 2, 2.1, 2.3, 2.6, 2.8], [0, 0.52, 0.52, 0.15, 0.15, 1.2, 0])
    assert steps(T_S, force_bw, rate_hz=100, side="left")["merged"].to_list() == [False]


def test_symmetry_is_positive_where_the_left_foot_bears_more():
    left = steps(T_S, half_sines(0.2, 1.2, 4.0, peak_bw=2.2), rate_hz=100, side="left")
    right = steps(T_S, half_sines(0.7, 1.7, peak_bw=1.8), rate_hz=100, side="right")
    assert with_symmetry(pl.concat([left, right]))["peak_symmetry_pct"].to_list() == [*[pytest.approx(20)] * 4, None]


def test_the_manual_defines_every_outcome():
    page = (Path(__file__).parents[2] / "docs/evaluation.md").read_text(encoding="utf-8")
    assert [name for name in OUTCOMES if f"`{name}`" not in page] == []

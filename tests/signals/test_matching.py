import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kinelake.lake.recording import Span
from kinelake.lake.signals.filters import smooth
from kinelake.lake.signals.matching import Pair, Signal, find_lag, find_offset
from kinelake.lake.signals.strides import match_strides


def wandering(duration_s, seed=0):
    rows = np.random.default_rng(seed).normal(0, 5, size=(3, int(duration_s * 50)))
    return Signal(np.arange(rows.shape[1]) / 50, np.column_stack([smooth(row, 50, 0.08) for row in rows]))


def test_a_turned_sensor_with_gaps_is_matched():
    fixed = wandering(30)
    piece = fixed.between(11, 25)
    values = Rotation.random(rng=0).apply(piece.values)
    values[100:150] = np.nan
    kept = np.r_[:400, 450 : len(values)]
    match = find_offset([Pair(fixed, Signal(piece.t_s[kept] - 7.123, values[kept]))])
    assert match.sure
    assert match.offset_s == pytest.approx(7.123, abs=0.001)


def test_unrelated_signals_give_no_sure_match():
    pair = Pair(wandering(30), wandering(20, seed=1))
    assert not find_offset([pair]).sure
    assert not find_lag([pair], 0.15).sure


def test_drift_of_more_than_a_step_is_followed_through_hours_and_rests():
    t_s, values = wandering(7200)
    values[(t_s > 1000) & (t_s < 2800)] = 0
    match = find_offset([Pair(Signal(t_s, values), Signal(t_s * (1 - 150e-6) + 100, values))])
    assert match.sure
    assert match.offset_at(100) == pytest.approx(-100, abs=0.002)
    assert match.drift == pytest.approx(150e-6, abs=0.5e-6)


@pytest.mark.parametrize("jump_s", [0.12, 2.0])
def test_a_clock_that_jumps_is_not_trusted(jump_s):
    t_s, values = wandering(300)
    assert not find_offset([Pair(Signal(t_s, values), Signal(t_s + jump_s * (t_s > 180), values))]).sure


def test_the_stride_error_report_equals_a_hand_calculation():
    toe_offs = np.cumsum([0, 0.70, 0.76, 0.66, 0.72, 0.80, 0.64, 0.74, 0.68, 0.78, 0.70, 0.62])
    seen = toe_offs[1:10] - 5
    seen[1] += 0.008  # Lengthens the stride of 0.76 s and shortens that of 0.66 s, two of eight.
    match = match_strides(*([Span(t - 0.2, t) for t in times] for times in (toe_offs, seen)))
    assert (match.offset_s, match.strides) == (pytest.approx(5), 3)
    assert (match.mean_error_s, match.largest_error_s) == pytest.approx((0.002, 0.008))
    assert (match.mean_error_pct, match.largest_error_pct) == pytest.approx(((0.8 / 0.76 + 0.8 / 0.66) / 8, 0.8 / 0.66))


def test_stride_times_of_unrelated_runs_seldom_match():
    rng = np.random.default_rng(0)

    def run():
        return [Span(t - 0.2, t) for t in np.cumsum(rng.normal(0.7, 0.012, 25))]

    assert sum(match_strides(run(), run()) is not None for _ in range(200)) <= 2

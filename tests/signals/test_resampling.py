import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from kinelake.lake.signals.filters import lowpass, smooth
from kinelake.lake.signals.resampling import BLOCK, grid, resample


def wave(t_s, hz):
    return np.sin(2 * np.pi * hz * t_s)


def test_a_slow_uneven_stream_comes_up_smooth_and_without_lag():
    t = np.cumsum(np.random.default_rng(0).uniform(0.025, 0.04, 300))
    to = grid(1, 8, 100)
    assert np.abs(resample(t, wave(t, 2), to) - wave(to, 2)).max() < 0.004  # Straight lines miss by 0.03.


def test_a_stream_at_its_own_times_is_unchanged():
    t, values = grid(0, 1, 100), np.random.default_rng(0).normal(size=(101, 3))
    np.testing.assert_allclose(resample(t, values, t), values, atol=1e-12)


def test_going_down_in_rate_keeps_the_signal_and_drops_what_would_alias():
    t, to = grid(0, 4, 1000), grid(0.5, 3.5, 100)
    assert np.abs(resample(t, wave(t, 5) + wave(t, 93), to) - wave(to, 5)).max() < 0.02


@pytest.mark.parametrize("decimals", [3, 15])
@pytest.mark.parametrize("samples", [900, 3000, 7000, 9000, 15_000])
def test_whether_120_hz_is_filtered_depends_neither_on_its_length_nor_on_rounding(samples, decimals):
    t, to = (np.arange(samples) + 1) / 120, grid(1, 6, 100)
    assert np.std(resample(t.round(decimals), wave(t, 55), to)) < 0.15  # Unfiltered, it is over 0.5.


@pytest.mark.parametrize("rate_hz", [100, 1000])
def test_long_gaps_and_the_outside_are_unknown_in_their_own_column_only(rate_hz):
    t = grid(0, 3, rate_hz)
    values = np.column_stack([t, t, np.full_like(t, np.nan)])
    values[(t > 1.0001) & (t < 1.4999), 0] = np.nan
    values[(t > 2) & (t < 2.05), 0] = np.nan
    to = grid(-0.5, 3.5, 100)
    result = resample(t, values, to)
    inside = np.where((to > -1e-6) & (to < 3 + 1e-6), to, np.nan)
    np.testing.assert_allclose(result[:, 0], np.where((to > 1.001) & (to < 1.499), np.nan, inside), atol=1e-9)
    np.testing.assert_allclose(result[:, 1], inside, atol=1e-9)
    assert np.isnan(result[:, 2]).all()


def test_the_steps_of_a_very_slow_stream_are_not_gaps():
    t = grid(0, 3, 8)
    assert np.isfinite(resample(t, t, grid(0, 3, 100))).all()


def test_one_sample_or_none_is_known_at_its_own_instant_only():
    np.testing.assert_array_equal(resample(np.array([1.0]), np.array([5.0]), np.array([0.0, 1.0])), [np.nan, 5])
    assert np.isnan(resample(np.empty(0), np.empty((0, 3)), np.array([0.0]))).all()


def test_lowpass_filters_each_run_as_scipy_does_and_bears_short_ones():
    values = np.random.default_rng(0).normal(size=600)
    values[[400, 402, 408]] = np.nan
    result = lowpass(values, 100, 10, 4)
    expected = sosfiltfilt(butter(4, 10, fs=100, output="sos"), values[:400])
    np.testing.assert_allclose(result[80:320], expected[80:320], atol=1e-6)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(values))


def test_a_cutoff_above_the_nyquist_rate_changes_nothing():
    values = np.random.default_rng(0).normal(size=(50, 2))
    np.testing.assert_array_equal(lowpass(values, 30, 25, 2), values)


def test_smoothing_halves_the_power_at_the_stated_frequency():
    t = grid(0, 10, 200)
    assert smooth(wave(t, 2.65), 200, 0.05)[200:-200].max() == pytest.approx(0.5**0.5, abs=0.03)


def test_a_long_stream_is_resampled_in_blocks_that_leave_no_seams():
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.uniform(0.025, 0.04, BLOCK))
    values, to = rng.normal(size=(BLOCK, 2)), grid(t[0], t[-1], 100)
    whole = resample(t, values, to)
    for seam in range(BLOCK, len(to) - 50, BLOCK):
        near = slice(*t.searchsorted([to[seam] - 2, to[seam] + 2]))
        across = slice(seam - 50, seam + 50)
        np.testing.assert_array_equal(whole[across], resample(t[near], values[near], to[across]))
    assert len(to) > 3 * BLOCK + 50

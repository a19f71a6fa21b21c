import numpy as np
import pytest
from scipy import stats
from scipy.ndimage import gaussian_filter1d

from kinelake import UsageError
from kinelake.models.analysis import spm
from tests.analysis.lakes import Foot, Result, build
from tests.dashboards.study import Shown

X = np.linspace(0, 1, 101)
PEOPLE = np.arange(8)


def waves(count, shift):
    """Smooth curves, by formula so that another program can be given the same."""
    k = np.arange(count)[:, None] + shift
    return np.sin(7 * X + 2.4 * k) + 0.5 * np.cos(19 * X + 1.7 * k**2)


FIRST, SECOND = waves(8, 0) + 4 * np.exp(-(((X - 0.3) / 0.08) ** 2)), waves(8, 11)


def test_the_paired_test_agrees_with_scipy_and_with_spm1d():
    found = spm(FIRST, SECOND, PEOPLE)
    assert found.t == pytest.approx(stats.ttest_rel(FIRST, SECOND).statistic)
    # spm1d 0.4.55: ttest_paired(FIRST, SECOND).inference(0.05, two_tailed=True, interp=False).
    assert found.threshold == pytest.approx(4.9941, abs=1e-3)
    assert found.clusters.select("start_pct", "end_pct").rows() == [pytest.approx((22, 35))]


def test_two_groups_agree_with_scipy_and_with_spm1d():
    found = spm(FIRST, SECOND[:6], PEOPLE, 100 + PEOPLE[:6])
    assert (found.paired, found.subjects) == (False, 14)
    assert found.t == pytest.approx(stats.ttest_ind(FIRST, SECOND[:6]).statistic)
    # Likewise, ttest2(FIRST, SECOND[:6], equal_var=True).
    assert found.threshold == pytest.approx(3.7422, abs=1e-3)
    assert found.clusters.select("start_pct", "end_pct").rows() == [pytest.approx((22, 36))]


def test_curves_that_do_not_differ_are_said_to_one_time_in_twenty():
    noise = gaussian_filter1d(np.random.default_rng(0).normal(size=(1000, 8, 161)), 6)[..., 30:-30]
    alarms = [not spm(curves, 0 * curves, PEOPLE).clusters.is_empty() for curves in noise]
    assert np.mean(alarms) == pytest.approx(0.05, abs=0.02)


def test_more_stances_of_the_same_people_are_no_more_evidence():
    rows = np.repeat(PEOPLE, PEOPLE + 1)
    first, second = FIRST[rows], SECOND[rows]
    first[-1], second[-1, 50] = 99, np.nan
    assert spm(first, second, rows).t == pytest.approx(spm(FIRST, SECOND, PEOPLE).t)
    with pytest.warns(UserWarning, match="leaves out 1 person"):
        assert spm(FIRST[rows], SECOND[1:], rows, PEOPLE[1:]).subjects == 7


def test_equal_curves_do_not_differ_and_what_cannot_be_tested_is_refused():
    assert spm(FIRST, FIRST + 1e-13, PEOPLE).clusters.is_empty()
    with pytest.raises(UsageError, match="too few people"):
        spm(FIRST, SECOND, PEOPLE % 2)
    with pytest.raises(UsageError, match="a subject for each row"):
        spm(FIRST, SECOND, PEOPLE[1:])


def test_the_waveforms_page_says_where_everyone_is_overestimated(tmp_path):
    results = [Result("net", "foot", lambda foot: 0.1 + 0.001 * foot.person)]
    shown = Shown(build(tmp_path, [Foot(person) for person in range(4)], results), "waveforms")
    assert "the estimate is too high from 0 to 100 % of stance" in shown.answers[1]
    assert shown.charts["spm"].rows["difference_bw"].to_numpy() == pytest.approx(0.1015, abs=1e-5)

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.anova import AnovaRM
from statsmodels.stats.multitest import multipletests

from kinelake.dashboards.text.anova import anova_notes
from kinelake.dashboards.text.verdicts import unaided
from kinelake.lake.base.errors import UsageError
from kinelake.models.analysis import Filter, anova, baseline_losses, differences, select, smallest_sensor_sets
from kinelake.models.analysis.inference import holm, paired_tests, repeated_anova
from tests.analysis.lakes import Foot, Result, build, offset


@pytest.fixture(scope="module")
def group(study):
    return select(study).groups[0]


def test_a_difference_is_scipys_paired_test(group):
    net, ridge = np.array([0.050, 0.060, 0.040, 0.070, 0.055]), np.array([0.10, 0.12, 0.11, 0.13, 0.09])
    test = stats.ttest_rel(net, ridge)
    expected = (np.mean(net - ridge), *test.confidence_interval(), test.statistic / np.sqrt(5), test.pvalue, 5)
    row = differences(group, [("net on feet", "ridge on feet")])
    assert row.select("difference", "low", "high", "effect_size", "p", "a_better_in").row(0) == pytest.approx(
        expected, rel=1e-4
    )


def test_holms_correction_is_statsmodels_over_all_pairs_of_a_family(group):
    family = differences(group).filter(family="models on foot")
    assert len(family) == 4 * 3 / 2
    assert family["p_holm"].to_list() == pytest.approx(multipletests(family["p"], method="holm")[1])
    assert holm(np.array([0.04, 0.01, 0.03, 0.6])) == pytest.approx([0.09, 0.04, 0.09, 0.6])


def test_equal_results_do_not_differ():
    assert paired_tests(np.full((5, 1), 1e-12)).select("p", "holds").row(0) == (1, False)


def test_two_subjects_give_a_difference_but_no_test(study):
    (group,) = select(study, where=Filter(subjects=("lab-P0", "lab-P1"))).groups
    row = differences(group, [("net on feet", "ridge on feet")]).select("difference", "low", "p_holm", "holds").row(0)
    assert row == (pytest.approx(-0.055), None, None, False)
    assert anova(group) is None


def test_a_method_loses_only_to_a_baseline_with_no_more_sensors(group):
    assert baseline_losses(group).select("b_label", "a_label").rows() == [("weak on foot", "ridge on foot")]


def test_the_smallest_set_is_the_one_with_fewest_devices_within_the_margin(group):
    (choice,) = smallest_sensor_sets(group)
    assert (choice.smallest.label, choice.best.label) == ("net on foot", "net on feet")
    assert choice.difference_bw == pytest.approx(0.005, rel=1e-4)
    assert smallest_sensor_sets(group, margin_bw=0.004)[0].smallest.label == "net on feet"
    with pytest.raises(UsageError, match="margin_bw"):
        smallest_sensor_sets(group, margin_bw=-1)


def test_a_set_does_not_win_by_being_told_the_events(tmp_path):
    results = [
        Result("net", "feet", offset(0.1)),
        Result("net", "foot", offset(0.2)),
        Result("net", "foot", offset(0.05), columns={"events": "reference"}),
    ]
    (group,) = select(build(tmp_path, [Foot(0)], results)).groups
    assert unaided(group) == ["From the sensors alone the lowest is 0.100 BW, by net (no events) on feet."]
    (choice,) = smallest_sensor_sets(group)
    assert choice.smallest.label == "net (no events) on feet"


def test_the_anova_is_statsmodels_with_greenhouse_and_geissers_correction():
    cells = np.random.default_rng(0).normal(size=(7, 3, 4)) * [1, 1, 2, 5] + [0, 1, 2, 3]
    long = pd.DataFrame([(*at, value) for at, value in np.ndenumerate(cells)], columns=["s", "a", "b", "y"])
    expected = AnovaRM(long, "y", "s", within=["a", "b"]).fit().anova_table
    found = repeated_anova(cells)
    assert found.select("f", "df", "df_error").to_numpy() == pytest.approx(expected.iloc[:, :3].to_numpy())
    centring = np.eye(4) - 1 / 4
    roots = np.linalg.eigvalsh(centring @ np.cov(cells.mean(axis=1), rowvar=False) @ centring)
    epsilon = roots.sum() ** 2 / (3 * np.sum(roots**2))
    assert found["p"][1] == pytest.approx(stats.f.sf(found["f"][1], 3 * epsilon, 18 * epsilon))


def test_the_anova_takes_the_full_grid_and_tests_its_marginal_means(group):
    result = anova(group)
    assert (result.models, result.sensors) == (("net", "ridge", "weak"), ("feet", "foot"))
    a, b, difference, p = result.post_hoc.filter(factor="sensors").select("a", "b", "difference", "p").row(0)
    assert (a, b, difference) == ("feet", "foot", pytest.approx(-(0.005 + 0.046 + 0.12) / 3, rel=1e-5))
    assert result.effects.filter(effect="sensors")["p"].item() == pytest.approx(p)


def test_being_told_the_events_is_never_an_effect_of_the_sensors(tmp_path):
    told = {"events": "reference"}
    mixed = [
        Result(model, sensors, offset([0.1, 0.2, 0.4]), columns=told if sensors == "feet" else {})
        for model in ("a", "b")
        for sensors in ("foot", "feet")
    ]
    (group,) = select(build(tmp_path / "mixed", [*map(Foot, range(3))], mixed)).groups
    assert anova(group) is None
    assert not differences(group)["family"].str.starts_with("sensors").any()
    by_model = [replace(result, columns=told if result.model == "a" else {}) for result in mixed]
    (group,) = select(build(tmp_path / "by-model", [*map(Foot, range(3))], by_model)).groups
    (note,) = anova_notes(group, anova(group))
    assert note.endswith("reference events: a on feet, a on foot.")

"""Results split by the user's own columns."""

import numpy as np
import pytest
from scipy import stats

from kinelake.dashboards.text.reports import report
from kinelake.lake.base.errors import UsageError
from kinelake.lake.recording import Body
from kinelake.lake.store.publishing import Writer
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models.analysis import accuracy, agreement, select
from tests.analysis.lakes import Foot, Result, _recording, build
from tests.dashboards.study import Shown

ERRORS_BW = 0.05 + np.arange(12) / 100


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    """Twelve people of 60 to 115 kg. The first eleven state a shoe, whose attribute `model` is also one of ours."""
    feet = [
        Foot(
            person,
            strides=1,
            attributes={"shoe's kind": "flat" if person < 4 else "spiked", "model": "m"} if person < 11 else {},
            also={"body": Body(mass_kg=60 + 5 * person, sex="female" if person % 2 else "male")},
        )
        for person in range(12)
    ]
    return build(tmp_path_factory.mktemp("own"), feet, [Result("net", "foot", lambda foot: ERRORS_BW[foot.person])])


@pytest.fixture(scope="module")
def group(lake):
    return select(lake).groups[0]


def test_an_attribute_splits_the_errors_with_an_interval_over_its_own_people(group):
    rows = accuracy(group, "shoe's kind")
    assert rows.select("shoe's kind", "subjects").rows() == [("flat", 4), ("spiked", 7), ("unknown", 1)]
    flat_bw = ERRORS_BW[:4]
    expected = flat_bw.mean(), *stats.t.interval(0.95, 3, flat_bw.mean(), stats.sem(flat_bw))
    assert rows.select("rmse_bw", "rmse_bw_low", "rmse_bw_high").row(0) == pytest.approx(expected, rel=1e-5)


def test_a_column_of_the_person_splits_the_agreement_of_steps(lake, group):
    rows = agreement(lake, group, ["peak_v_bw"], "sex")
    expected = {"female": ERRORS_BW[1::2].mean(), "male": ERRORS_BW[::2].mean()}
    assert dict(rows.select("sex", "bias").rows()) == pytest.approx(expected, rel=1e-5)


def test_the_pages_split_by_a_column_of_the_users_own(lake):
    by, expected = "shoe's kind", {"flat": ERRORS_BW[:4].mean(), "spiked": ERRORS_BW[4:11].mean(), "unknown": 0.16}
    means = Shown(lake, "accuracy", by=by).charts["by-shoe-s-kind"].rows.filter(point="mean")
    assert dict(means.select(f"by {by}", "rmse_bw").rows()) == pytest.approx(expected, rel=1e-5)
    limits = Shown(lake, "agreement", by=by).tables["outcome-by"].rows
    assert dict(limits.select(by, "bias").rows()) == pytest.approx(expected, rel=1e-5)


def test_a_number_with_many_values_is_cut_into_quartiles_in_their_order(group):
    levels = ["60.0 to 70.0", "75.0 to 85.0", "90.0 to 100.0", "105.0 to 115.0"]
    assert accuracy(group, "mass_kg").select("mass_kg", "subjects").rows() == [(level, 3) for level in levels]


def test_an_attribute_that_has_one_of_our_names_does_not_replace_our_column(lake):
    (section, *_) = report(lake, by="model", details=True)
    assert [column.cells for column in section.columns[:2]] == [("m", "unknown"), ("net", "net")]


def test_an_unknown_column_is_refused_with_those_that_there_are(lake):
    with pytest.raises(UsageError, match=r"by cannot be 'shoe'.*sex.*shoe's kind"):
        report(lake, by="shoe")


def test_a_column_that_the_site_adds_after_training_can_be_used_at_once(tmp_path):
    root = build(tmp_path, [Foot(0, attributes={"shoe": "flat"})], [Result("net", "foot", lambda _: 0.1)]).root
    with Writer(root) as writer:
        writer.publish([_recording(root, Foot(0, attributes={"shoe": "spiked", "group": "patient"}))])
    (group,) = select(Snapshot(root)).groups
    assert accuracy(group, ["shoe", "group"]).select("shoe", "group").rows() == [("flat", "patient")]

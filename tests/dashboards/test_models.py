"""Unseen sites, finished and adapted models, names, and accuracy over retrainings."""

from dataclasses import replace

import numpy as np
import pytest

import kinelake
from kinelake.dashboards.html.report import html_report
from kinelake.dashboards.pages import models
from kinelake.dashboards.queries.state import CachedLake, PageState
from kinelake.dashboards.text.reports import comparison, report
from kinelake.lake.store.model_names import NameEntry
from kinelake.lake.store.publishing import Writer
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models.analysis import Filter, accuracy, baseline_losses, over_retrainings, select
from tests.analysis.lakes import Foot, Result, build, offset

FEET = [Foot(person, strides=1, site="lab" if person < 3 else "other") for person in range(6)]


def finished(model, error, evaluated="pretrained-1", **columns):
    return Result(model, "foot", error, columns={"evaluated": evaluated, **columns}, fit={"model_id": None})


def errors(group):
    return dict(accuracy(group).select("name", "rmse_bw").iter_rows())


@pytest.mark.parametrize(
    "partial",
    [lambda foot: 0.01 if foot.person else None, lambda foot: np.where(foot.phase < 0.05, np.nan, 0.01)],
    ids=["lacks a person", "abstains"],
)
def test_a_finished_model_takes_no_sample_from_the_cross_validations(tmp_path, partial):
    ridge = Result("ridge", "foot", lambda foot: np.where(foot.phase < 0.05, 1, 0.1 * (1 + foot.person)))
    wide, narrow = select(build(tmp_path, FEET, [ridge, finished("pretrained", partial)])).groups
    assert accuracy(wide).select("name", "n").rows() == [("ridge", 6 * 60)]
    assert list(errors(narrow)) == ["pretrained", "ridge"]
    assert wide.remarks[0].startswith("Better than ridge on foot where they apply, but ranked apart on other data: pre")


def test_pretrained_is_a_baseline_that_has_not_seen_the_people_of_a_personal_split(tmp_path):
    split = {"split": "personal:30"}
    adapted = Result("net", "foot", offset([0.10, 0.11, 0.12, 0.10, 0.11, 0.24]), columns=split, fit={"parent": "p-1"})
    lake = build(tmp_path, FEET, [adapted, finished("pretrained", offset(0.2), "p-1", **split)])
    (group,) = select(lake, where=Filter(models=("net",))).groups
    assert accuracy(group).select("name", "baseline", "marks").rows() == [
        ("net", False, "within-subject"),
        ("pretrained", True, ""),
    ]
    assert group.title.endswith("[within-subject]")
    headline, gain = report(lake)[0].answer
    assert headline.endswith("off by 13.0 % of body weight in people on whose first 30 s it was trained.")
    # The differences are 0.07 ± 0.0544, and t is 2.571.
    expected = "Adapting pretrained on foot (net) lowers its error by 0.070 BW (95 % interval 0.013 to 0.127), and "
    assert gain == expected + "helps 5 of 6 people."
    assert gain in comparison(lake)[0].answer


def test_a_finished_model_does_not_lose_to_itself_as_a_baseline(tmp_path):
    asked = replace(finished("pretrained", offset(0.2), method="kinenet", split="none"), sensors="feet")
    (group,) = select(build(tmp_path, FEET, [asked, finished("pretrained", offset(0.1))])).groups
    assert accuracy(group).select("sensors", "baseline").rows() == [("foot", True), ("feet", False)]
    assert baseline_losses(group).is_empty()


@pytest.fixture(scope="module")
def retrained(tmp_path_factory):
    """Version 1 has the first site alone. In version 3 those people err less, and the newcomers far more."""
    folder = tmp_path_factory.mktemp("retrained")
    versions = [
        (FEET[:3], "site", offset([0.10, 0.12, 0.14])),
        (FEET[:3], "within:0.3", offset(0.01)),
        (FEET, "site", offset([0.09, 0.10, 0.11, 0.3, 0.3, 0.3])),
    ]
    for version, (feet, split, error) in enumerate(versions, 1):
        columns = {"cohort_version": version, "split": split}
        build(folder, feet, [Result("net", "foot", error, columns=columns, fit={"model_id": None})], f"run-{version}")
    kinelake.open(folder).drop("c", 1)
    unscored = {"cohort_version": 4, "split": "none", "folds": 0}
    return build(folder, FEET, [Result("net", "foot", lambda _: None, columns=unscored, fit={"fold": None})], "run-4")


def test_a_retraining_is_judged_on_the_people_whom_both_versions_have_though_one_was_dropped(retrained):
    selection = select(retrained)
    assert selection.unranked == ()
    versions = over_retrainings(retrained, selection.groups[0])
    assert versions.select("cohort_version", "dropped", "subjects", "rmse_bw", "paired", "change_bw").rows() == [
        pytest.approx((1, True, 3, 0.12, 0, None)),
        pytest.approx((3, False, 6, 0.2, 3, -0.02), rel=1e-5),
    ]


def test_the_page_and_both_reports_tell_of_retrainings_and_unseen_sites(retrained):
    trend = "the typical error went from 0.120 BW in version 1 (3 people) to 0.200 BW in version 3 (6 people)."
    sites = "At a site that it was not trained on, net on foot errs by 0.100 BW (lab, 3 people) to 0.300 BW (other"
    terminal = " ".join(sentence for section in report(retrained) for sentence in section.answer)
    assert all(said in terminal for said in (trend, sites, "changed by -0.020 BW", "do not show a change"))
    assert next(models.retrainings(PageState(CachedLake(retrained)))).lead.endswith(trend)
    assert trend in html_report(retrained, None, span="stance")


def test_a_model_is_shown_by_the_name_that_points_at_it_now(tmp_path):
    whole = {"fold": None, "trained_on": ["ward-P1", "ward-P2"]}
    fits = [
        Result(model, "foot", lambda _: None, columns={"split": "none", "folds": 0}, fit=whole | {"parent": parent})
        for model, parent in (("old-1", None), ("new-2", "old-1"))
    ]
    scored = [
        finished(*each, split="none") for each in (("ward", offset(0.2), "old-1"), ("new-2", offset(0.1), "new-2"))
    ]
    root = build(tmp_path, FEET, [*fits, *scored]).root
    with Writer(root) as writer:
        entries = [NameEntry("set", model, entry=number) for number, model in enumerate(("old-1", "new-2"), 1)]
        writer.publish([entries[0].publication("first"), *(entry.publication("ward") for entry in entries)])
    lake = Snapshot(root)
    assert errors(select(lake).groups[0]) == pytest.approx({"ward": 0.1, "former ward": 0.2})
    assert set(report(lake)[-1].answer) == {
        "The name ward points at new-2, which was adapted from old-1 on 2 people.",
        "The name first points at old-1, which was trained on 2 people.",
    }

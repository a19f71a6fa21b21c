import numpy as np
import pytest

import kinelake
from kinelake.lake.base.errors import UsageError
from kinelake.models.analysis import Filter, accuracy, select
from tests.analysis.lakes import Foot, Result, build, offset


def errors(group):
    return dict(accuracy(group).select("label", "rmse_bw").iter_rows())


def test_a_failed_experiment_is_named_and_not_ranked(study):
    selection = select(study)
    assert "broken on foot" not in errors(selection.groups[0])
    assert [(e.label, why) for e, why in selection.unranked] == [
        ("broken on foot", "1 of 1 fold failed: out of memory")
    ]


def test_models_are_scored_on_the_samples_that_all_of_them_estimated(uneven):
    group = select(uneven).groups[0]
    assert errors(group) == pytest.approx({"per-stance on foot": 0.05, "ridge on foot": 0.1})
    per_stance, ridge = accuracy(group).to_dicts()
    assert ridge["own_rmse_bw"] == pytest.approx(np.sqrt(0.1 * 1 + 0.9 * 0.01))
    assert (per_stance["abstained_pct"], ridge["abstained_pct"]) == pytest.approx((10, 0))
    assert "108 samples (10.0 %)" in " ".join(group.notes)


def test_a_sensor_set_that_few_people_wore_does_not_shrink_the_others(uneven):
    wide, narrow = select(uneven).groups
    assert (wide.subjects, narrow.subjects) == (6, 2)
    assert errors(narrow) == pytest.approx({"ridge on thigh": 0.01, "per-stance on foot": 0.05})
    assert "where ridge on thigh applies" in narrow.title


def test_a_per_stance_model_does_not_take_the_swing_from_the_others(uneven):
    wide, per_stance, _ = select(uneven, where=Filter(span="all")).groups
    assert errors(wide) == pytest.approx({"ridge on foot": np.sqrt(0.06 * 1 + 0.94 * 0.01)})
    assert errors(per_stance) == pytest.approx({"per-stance on foot": 0.05, "ridge on foot": 0.1})


def test_a_model_that_never_answers_is_not_ranked(uneven):
    assert [(e.model, why) for e, why in select(uneven).unranked] == [("silent", "it abstained on every sample")]


def test_a_person_who_is_dropped_is_named_and_a_movement_is_never_dropped(tmp_path):
    results = [
        Result("ridge", "foot", offset(0.1)),
        Result("ridge", "thigh", lambda foot: None if foot.person == 5 else 0.2),
        Result("walker", "foot", lambda foot: None if foot.task == "run" else 0.05),
    ]
    wide, walking = select(build(tmp_path, [*map(Foot, range(6)), Foot(0, "run", strides=1)], results)).groups
    assert list(errors(wide)) == ["ridge on foot", "ridge on thigh"]
    assert "all of lab-P5" in " ".join(wide.notes)
    assert list(errors(walking)) == ["walker on foot", "ridge on foot"]


def test_what_no_experiment_could_use_is_counted_against_the_cohort(tmp_path):
    feet = [*map(Foot, range(3)), Foot(0, "run"), Foot(1, "run")]
    fed = {"lab-P0-walk", "lab-P0-run", "lab-P1-walk"}
    lake = build(tmp_path, feet, [Result("ridge", "foot", lambda foot: 0.1 if foot.ids["recording"] in fed else None)])

    def notes(**where):
        return " ".join(select(lake, where=Filter(**where)).groups[0].notes)

    assert "Nothing to score in 2 of the cohort's 5 recordings, with all of lab-P2:" in notes()
    assert "Nothing to score in 1 of the cohort's 2 recordings, with all of lab-P1:" in notes(movements=("run",))
    assert "Nothing to score" not in notes(subjects=("lab-P0",))


def test_a_person_whom_a_locked_test_set_holds_is_not_said_to_lack_a_sensor(tmp_path):
    build(tmp_path, [*map(Foot, range(3))], [Result("ridge", "foot", lambda foot: 0.1 if foot.person else None)])
    (lake := kinelake.open(tmp_path)).cohort("final", "subject = 'lab-P0'", "none", locked=True)
    notes = " ".join(select(lake).groups[0].notes)
    assert "Not scored, since a locked test set holds them: lab-P0." in notes
    assert "Nothing to score" not in notes


def test_a_run_on_a_cohort_without_folds_is_not_said_to_have_stopped(tmp_path):
    whole = Result("ridge", "foot", lambda _: None, columns={"split": "none", "folds": 0}, fit={"fold": None})
    assert select(build(tmp_path, [Foot(0)], [whole]), "run-1").advice.startswith("The cohort has no folds")


def test_models_that_share_no_sample_are_ranked_apart(tmp_path):
    results = [
        Result("early", "foot", lambda foot: np.where(foot.phase < 0.5, 0.1, np.nan)),
        Result("late", "foot", lambda foot: np.where(foot.phase > 0.5, 0.2, np.nan)),
    ]
    groups = select(build(tmp_path, [Foot(0)], results)).groups
    assert [list(errors(group)) for group in groups] == [["early on foot"], ["late on foot"]]


def test_cohorts_targets_and_origins_stay_apart_and_are_marked(tmp_path):
    results = [
        Result("ridge", "foot", offset(0.1)),
        Result("ridge", "foot", offset(0.1), columns={"target": "insole"}),
        Result("ridge", "total+foot@virtual", offset(0.1), columns={"events": "reference"}),
        Result("ridge", "foot", offset(0.1), columns={"cohort": "d", "split": "within:0.3"}),
    ]
    groups = select(build(tmp_path, [Foot(0, site="sim")], results)).groups
    assert [accuracy(group)["marks"].item() for group in groups] == [
        "synthetic, force-aligned",
        "synthetic, force-aligned",
        "synthetic, virtual, reference events, total force, force-aligned",
        "synthetic, within-subject, force-aligned",
    ]


def test_the_newest_result_is_the_default_and_an_older_run_can_be_named(tmp_path):
    build(tmp_path, [Foot(0)], [Result("ridge", "foot", offset(0.2))], run="run-1")
    lake = build(tmp_path, [Foot(0)], [Result("ridge", "foot", offset(0.1))], run="run-2")
    assert errors(select(lake).groups[0]) == pytest.approx({"ridge on foot": 0.1})
    assert errors(select(lake, "run-1").groups[0]) == pytest.approx({"ridge on foot": 0.2})
    with pytest.raises(UsageError, match=r"no run called 'run-3'\. The newest are run-2, run-1"):
        select(lake, "run-3")


def test_a_quick_trial_does_not_hide_a_result_of_the_papers_budget(tmp_path):
    for run, budget, error in (("run-1", "paper", 0.1), ("run-2", "quick", 0.2)):
        net = Result("net", "foot", offset(error), columns={"budget": budget, "settings": f'{{"of": "{budget}"}}'})
        lake = build(tmp_path, [Foot(0)], [net, Result("ridge", "foot", offset(0.3), columns={"budget": budget})], run)
    (group,) = select(lake).groups
    assert errors(group) == pytest.approx({"net (paper) on foot": 0.1, "net on foot": 0.2, "ridge on foot": 0.3})
    assert "longer training" in " ".join(group.notes)
    assert list(errors(select(lake, "run-1").groups[0])) == ["net on foot", "ridge on foot"]


def test_choosing_a_model_keeps_its_baselines(study):
    (group,) = select(study, where=Filter(models=("net",), sensors=("FOOT",), subjects=("lab-P0",))).groups
    assert errors(group) == pytest.approx({"net on foot": 0.054, "ridge on foot": 0.15, "mean-curve on foot": 0.3})


def test_a_filter_is_text_and_says_when_it_matches_nothing(study):
    selection = select(study, where=Filter(sites=("x') OR true --",)))
    assert not selection.groups
    assert "Widen the filters" in selection.advice


@pytest.mark.parametrize("wrong", [{"span": "swing"}, {"axis": "z"}, {"sites": "lab"}])
def test_a_wrong_filter_is_refused(wrong):
    with pytest.raises(UsageError, match=next(iter(wrong))):
        Filter(**wrong)

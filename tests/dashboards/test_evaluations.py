"""Results that are no cross-validation of one foot: an evaluation of a finished model, and the total force."""

import pytest

import kinelake
from kinelake.dashboards.html.report import html_report
from kinelake.dashboards.text.reports import comparison, report
from kinelake.lake.cohorts import freeze
from kinelake.lake.store.publishing import Writer
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.upkeep.sweeping import drop
from kinelake.models.analysis import Filter, accuracy, placement_ranking, select
from kinelake.pipelines.train.evaluation import evaluate
from tests.analysis.lakes import Foot, Result, build
from tests.dashboards.study import Shown
from tests.lakes import simulated, store, train_here


def frozen(root, *cohort, **options):
    with Writer(root) as writer:
        freeze(writer, *cohort, **options)


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    """`old` was trained on the first person, where it errs least. A quarter of the others' samples are unfamiliar."""
    new = {
        "columns": {"split": "none"},
        "fit": {"notes": ["It learnt from simulated data."]},
        "scores": {"n_unfamiliar": 15},
    }
    results = [
        Result("old", "foot", lambda foot: 0.2 if foot.person else None, **new),
        Result("old", "foot", lambda foot: None if foot.person else 0.01, columns={"split": "seen"}),
        Result("other", "foot", lambda foot: None if foot.person else 0.02, columns={"split": "seen"}),
    ]
    return build(tmp_path_factory.mktemp("evaluated"), [Foot(person, strides=1) for person in range(4)], results)


def test_people_whom_a_model_was_trained_on_are_marked_and_never_ranked(lake):
    new, *trained_on = select(lake).groups
    assert accuracy(new).select("label", "subjects", "rmse_bw").rows() == [("old on foot", 3, pytest.approx(0.2))]
    assert [(len(group.experiments), group.marks) for group in trained_on] == [(1, ("trained on",))] * 2
    notes = " ".join(new.notes)
    assert "Scored apart, since old was trained on them: lab-P0." in notes
    assert "Nothing to score" not in notes


def test_the_terminal_gives_new_people_first_with_their_unfamiliar_share(lake):
    _, new, trained_on, _ = report(lake)
    assert {column.header: column.cells for column in new.columns}["unfamiliar %"] == ("25.0",)
    assert "old: It learnt from simulated data." in new.notes
    assert trained_on.title.endswith("old on foot [trained on]")
    assert "in people whom it was trained on" in trained_on.answer[0]
    assert "It is not ranked" in comparison(lake)[-1].answer[0]


def test_the_pages_open_on_the_new_people_and_keep_the_cautions_in_sight(lake):
    shown = Shown(lake, "overview")
    assert shown.answers[0].startswith("old on foot has an RMSE of 0.200 BW (3 people")
    assert all(said in shown.notices for said in ("simulated data", "Scored apart", "25.0 % for old on foot"))
    assert "leaders" not in shown.tables
    page = html_report(lake, None, span="stance")
    assert "on people whom they were not trained on" in page
    assert "Folds share training data" not in page


@pytest.mark.slow
def test_the_total_force_is_of_both_feet_beside_its_own_baseline_on_every_page(tmp_path):
    root = store(tmp_path, simulated(3, [("walk", 1.2), ("run", 3.0)], duration_s=4))
    kinelake.open(tmp_path).cohort("all", "true", "loso")
    train = {"cohorts": "all", "models": "ridge", "sensors": "shanks", "targets": "total", "whole_cohort": False}
    train_here(tmp_path, train)
    lake = Snapshot(root)
    (group,) = select(lake, where=Filter(models=("ridge",))).groups
    assert "mass-acceleration" in accuracy(group).filter("baseline")["model"]
    assert placement_ranking(lake, group)["placement"][0] in ("sacrum", "trunk")
    assert "support phase" not in " ".join(section.title for section in report(lake, details=True))
    assert "both feet: RMSE" in Shown(lake, "waveforms").answers[-1]
    assert "in running, the vertical peak" in Shown(lake, "agreement").answers[0]
    for name in ("waveforms", "agreement"):
        assert "only where one foot alone" in Shown(lake, name, movement="walk").notices
    assert "Both feet" in Shown(lake, "recording").charts["forces"].figure.layout.annotations[0].text
    assert "compared with the total of the force plates" in html_report(lake, None, span="stance")


@pytest.mark.slow
def test_a_dropped_version_and_a_real_evaluation_on_a_locked_cohort_can_be_reported(tmp_path):
    root = store(tmp_path, simulated(4, [("walk", 1.2)], duration_s=3))
    train = {"cohorts": "two", "models": "ridge", "sensors": "shank:acc", "targets": "plate"}
    frozen(root, "two", "subject <= 'sim-P02'")
    first = train_here(tmp_path, train | {"whole_cohort": False}).run
    frozen(root, "two", "subject <= 'sim-P02'", "kfold:2")
    train_here(tmp_path, train)
    drop(root, "two", 1)
    assert "has been dropped" in " ".join(report(Snapshot(root), first, details=True)[0].notes)
    assert "has been dropped" in html_report(Snapshot(root), first, span="stance")
    frozen(root, "held", "subject >= 'sim-P02'", "none", locked=True)
    (model_id,) = Snapshot(root).sql("SELECT model_id FROM runs WHERE fold IS NULL AND model = 'ridge'")["model_id"]
    run = evaluate(root, model_id, "held").run
    new, trained_on = select(Snapshot(root), run).groups
    assert (new.subjects, trained_on.subjects, trained_on.marks) == (2, 1, ("synthetic", "trained on"))
    assert "held is a locked test set, which 1 run used so far." in new.notes
    assert "whom it was trained on" in html_report(Snapshot(root), run, span="stance")
    frozen(root, "renamed", "subject = 'sim-P04'", "none", locked=True)
    assert evaluate(root, model_id, "renamed").locked_uses == 2

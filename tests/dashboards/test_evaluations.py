"""Results that are no cross-validation of one foot: an evaluation of a finished model, and the total force."""

import pytest

from kinelake.dashboards.html.report import html_report
from kinelake.dashboards.text.reports import comparison, report
from kinelake.models.analysis import accuracy, select
from tests.analysis.lakes import Foot, Result, build
from tests.dashboards.study import Shown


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
    assert "1 person whom it was trained on" in trained_on.answer[0]
    assert "It is not ranked" in comparison(lake)[-1].answer[0]


def test_the_pages_open_on_the_new_people_and_keep_the_cautions_in_sight(lake):
    shown = Shown(lake, "overview")
    assert shown.answers[0].startswith("old on foot has an RMSE of 0.200 BW (3 people")
    assert all(said in shown.notices for said in ("simulated data", "Scored apart", "25.0 % for old on foot"))
    assert "leaders" not in shown.tables
    page = html_report(lake, None, span="stance")
    assert "on people whom they were not trained on" in page
    assert "Folds share training data" not in page

import json
from dataclasses import replace

import pytest

from kinelake.lake.base.errors import UsageError
from kinelake.pipelines.study import study_of
from kinelake.pipelines.train.experiments import model_of
from tests.lakes import simulated, train_here
from tests.pipelines.own_methods import FITS
from tests.pipelines.test_training import lake_of, training

CONSTANT = "tests.pipelines.own_methods:Constant"


def tuned(path, recordings, **settings):
    lake = lake_of(path, recordings)
    FITS.clear()
    asked = training("mine", "shank:acc", whole_cohort=True)
    assert train_here(path, asked, models={"mine": {"method": CONSTANT, "settings": settings}}).failures == ()
    return lake.sql("SELECT chosen, notes FROM runs WHERE model = 'mine' ORDER BY fold").rows()


@pytest.fixture(scope="module")
def recordings():
    return simulated(3, tasks=[("walk", 1.2)], duration_s=3)


@pytest.fixture(autouse=True)
def no_baselines(monkeypatch):
    monkeypatch.setattr("kinelake.models.registry.BASELINES", ())


def test_each_fold_chooses_by_its_training_people_alone(tmp_path, recordings):
    # A walker's mean force in stance is about 0.8 BW. That of the second is made 8 BW.
    heavy = tuple(replace(force, force_n=10 * force.force_n) for force in recordings[1].forces)
    rows = tuned(tmp_path, [recordings[0], replace(recordings[1], forces=heavy), recordings[2]], bw=[0.1, 0.8, 3])
    assert [json.loads(chosen) for chosen, _ in rows] == [{"bw": 3}, {"bw": 0.8}, {"bw": 3}, {"bw": 0.8}]
    second_fold = FITS[7:14]
    assert [people for people, _ in second_fold[:6]].count(("sim-P01",)) == 3
    assert [people for people, _ in second_fold[:6]].count(("sim-P03",)) == 3
    assert second_fold[6] == (("sim-P01", "sim-P03"), 0.8)


@pytest.mark.slow
def test_abstaining_where_it_is_hard_does_not_win(tmp_path, recordings):
    rows = tuned(tmp_path, recordings, spoilt_from_s=1.0, silent_from_s=[99.0, 1.0])
    assert {chosen for chosen, _ in rows} == {'{"silent_from_s": 99.0}'}


@pytest.mark.slow
def test_with_one_training_person_the_first_values_are_taken_and_a_note_says_so(tmp_path, recordings):
    (chosen, notes), _, (whole, _) = tuned(tmp_path, recordings[:2], bw=[0.1, 0.8])
    assert (chosen, whole) == ('{"bw": 0.1}', '{"bw": 0.8}')
    assert "first values were taken" in notes[0]


@pytest.mark.parametrize(
    ("method", "settings", "candidates"),
    [
        (
            "ridge",
            {"taps": [2, 5], "stride": [1], "stance_bins": 9},
            [{"stride": 1, "taps": 2}, {"stride": 1, "taps": 5}],
        ),
        ("leporace-mlp", {"units": [5, 6]}, [{}]),
        ("leporace-mlp", {"units": [[5, 6], [7]]}, [{"units": [5, 6]}, {"units": [7]}]),
        ("li-ffnn", {"steps": [5, 6]}, [{"steps": 5}, {"steps": 6}]),
        (CONSTANT, {"layers": [5, 6]}, [{}]),
    ],
)
def test_a_list_holds_choices_unless_the_setting_is_itself_a_list(method, settings, candidates):
    assert model_of(study_of({"models": {method: {"settings": settings}}}), method, "paper").candidates == candidates


@pytest.mark.parametrize(("taps", "message"), [([2, -1], "taps: .*greater"), ([2, "x"], "like its"), ([], "like its")])
def test_every_listed_value_is_checked_before_training(taps, message):
    with pytest.raises(UsageError, match=message):
        model_of(study_of({"models": {"ridge": {"settings": {"taps": taps}}}}), "ridge", None)

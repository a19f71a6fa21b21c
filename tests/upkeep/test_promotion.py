"""When a retraining moves a name. People bear about 0.8 BW in stance, so a flat line is the worse the further off."""

import shutil

import numpy as np
import pytest

import kinelake
from kinelake.lake.store.root import locate
from kinelake.pipelines import promotion, steps
from kinelake.pipelines.study import study_of
from kinelake.pipelines.train.job import train
from tests.lakes import in_this_process
from tests.upkeep.flat_line import FLAT_LINE, adapted, flat_line

TRAINING = {"cohorts": "learn", "models": "flat", "sensors": "shank", "targets": "insole"}
NAMES = {"clinic": {"model": "flat", "validation": "check"}}


@pytest.fixture(scope="module")
def original(original_site, tmp_path_factory):
    lake = kinelake.open(tmp_path_factory.mktemp("promotion"))
    lake.ingest(original_site)
    lake.cohort("learn", "subject <= 'bulk-S0002'", "none")
    lake.cohort("check", "subject > 'bulk-S0002'", "none")
    assert retrained(lake, force_bw=1.5).entry.action == "set"
    return lake


@pytest.fixture
def lake(original, tmp_path):
    return kinelake.open(shutil.copytree(original.path, tmp_path / "lake"))


def retrained(lake, events=None, **settings):
    models = {"flat": {"method": FLAT_LINE, "settings": settings}}
    study = study_of({"train": [TRAINING | {"events": events}], "models": models, "names": NAMES})
    train(locate(lake.path), study, in_this_process, cross_validate=False)
    return promotion.promote(locate(lake.path), study, "clinic")


@pytest.mark.slow
def test_a_name_moves_to_a_better_model_and_the_history_has_both_errors(lake):
    moved = retrained(lake, force_bw=0.8)
    first, second = lake.name("clinic").to_dicts()
    assert (second["action"], second["model_id"], moved.needs_a_person) == ("set", moved.entry.candidate, False)
    query = (
        "SELECT list(reference_bw) FROM predictions WHERE model = 'clinic (incumbent)' AND in_stance GROUP BY subject"
    )
    people = [np.array(each) for (each,) in lake.sql(query).rows()]
    new, old = (np.mean([np.sqrt(np.mean((each - flat) ** 2)) for each in people]) for flat in (0.8, 1.5))
    assert f"no worse than {first['model_id']} on check, version 1" in second["reason"]
    assert f"{new:.4f} against {old:.4f} BW for shank → insole (2 people" in second["reason"]

    lake.name("clinic", back=True)
    assert retrained(lake, force_bw=0.8) is None
    assert lake.name("clinic")["model_id"][-1] == first["model_id"]


@pytest.mark.slow
def test_a_name_stays_where_the_new_model_is_worse_or_abstains_and_says_so_once(lake):
    for settings in ({"force_bw": 2.0}, {"force_bw": 2.0}, {"force_bw": 0.8, "silent_s": 2.0}):
        assert not retrained(lake, **settings).needs_a_person
    history = lake.name("clinic")
    assert (history["action"].to_list(), history["model_id"].n_unique()) == (["set", "kept", "kept"], 1)
    assert ["abstains" in reason for reason in history["reason"]] == [False, False, True]


def the_new_model_has_seen_them(lake):
    lake.cohort("learn", "subject <= 'bulk-S0003'", "none")


def an_ancestor_of_the_model_in_use_has_seen_them(lake):
    adapted(lake.path, flat_line(lake.path, "check"), "learn", "clinic")


def they_are_locked(lake):
    lake.cohort("check", "subject > 'bulk-S0002'", "none", locked=True)


def the_model_in_use_was_erased(lake):
    lake.forget("bulk-S0001")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("obstacle", "reason"),
    [
        (the_new_model_has_seen_them, "trained on 1 person of check"),
        (an_ancestor_of_the_model_in_use_has_seen_them, "trained on 2 people of check"),
        (they_are_locked, "locked test set"),
        (the_model_in_use_was_erased, "has lost its model"),
    ],
)
def test_without_a_fair_test_a_better_model_is_not_even_scored(lake, obstacle, reason):
    obstacle(lake)
    in_use, evaluations = lake.name("clinic")["model_id"][-1], "SELECT run FROM experiments WHERE evaluated NOT NULL"
    before = lake.sql(evaluations)
    assert retrained(lake, force_bw=0.9).needs_a_person
    last = lake.name("clinic").row(-1, named=True)
    assert (last["action"], last["model_id"], reason in last["reason"]) == ("kept", in_use, True)
    assert lake.sql(evaluations).equals(before)


@pytest.mark.slow
def test_a_model_does_not_win_by_being_told_the_true_stance_times(lake):
    assert "true stance times" in retrained(lake, "reference", force_bw=0.8).entry.reason


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"names": {"clinic": {"model": "flat"}}}, "validation is missing"),
        ({"cohorts": {"check": {"locked": True}}}, "locked test set"),
        ({"train": [TRAINING | {"sensors": ["shank", "foot"]}]}, "2 such fits"),
        ({"train": [TRAINING | {"whole_cohort": False}]}, "0 such fits"),
        ({"names": {"pretrained": NAMES["clinic"]}}, "cannot be named"),
    ],
)
def test_a_study_is_refused_unless_each_name_has_one_fit_and_a_validation_cohort(change, message):
    study = {"train": [TRAINING], "models": {"flat": {"method": FLAT_LINE}}, "names": NAMES}
    with pytest.raises(kinelake.UsageError, match=message):
        steps.check(study_of(study | change))

"""Training under `personal:SECONDS`."""

import json
from dataclasses import replace

import numpy as np
import pytest

from kinelake.models.analysis import select
from tests.lakes import simulated, train_here
from tests.pipelines.test_training import ESTIMATES, lake_of, training

STOPWATCH = "tests.pipelines.spies:Stopwatch"


@pytest.fixture(scope="module")
def recordings():
    return simulated(2, [("walk", 1.2), ("walk", 1.6)], duration_s=5)


@pytest.fixture
def no_baselines(monkeypatch):
    monkeypatch.setattr("kinelake.models.registry.BASELINES", ())


def given(lake):
    notes = lake.sql("SELECT notes FROM runs WHERE split LIKE 'personal%' ORDER BY fold")["notes"].to_list()
    return [[json.loads(note) for note in each] for each in notes]


@pytest.mark.usefixtures("no_baselines")
def test_a_fold_gets_the_first_seconds_of_its_person_alone_though_the_worker_has_read_all(tmp_path, recordings):
    lake = lake_of(tmp_path, recordings)
    train_here(lake.path, training(STOPWATCH))
    lake.cohort("all", split="personal:3")
    assert train_here(lake.path, training(STOPWATCH, whole_cohort=True)).fitted == 2
    for person, [(subject, _, last_s, last_stance_s)] in zip(("sim-P01", "sim-P02"), given(lake), strict=True):
        assert subject == person
        assert last_stance_s < last_s == pytest.approx(3, abs=0.02)
    scored = lake.sql("SELECT DISTINCT recording FROM scores WHERE split = 'personal:3' ORDER BY ALL")
    assert scored.to_series().to_list() == [each.trial.recording for each in recordings[1::2]]
    assert "within-subject" in select(lake).groups[0].marks


@pytest.mark.slow
@pytest.mark.usefixtures("no_baselines")
def test_people_who_are_not_tested_train_whole_and_a_short_calibration_is_noted(tmp_path, recordings):
    lake = lake_of(tmp_path, recordings)
    lake.cohort("all", split="personal:30", test="subject = 'sim-P02'")
    train_here(lake.path, training(STOPWATCH))
    shortfall, *notes = lake.sql("SELECT notes FROM runs").item()
    assert shortfall.startswith("Calibrated on 5.0 s, not 30")
    assert [json.loads(note)[0] for note in notes] == ["sim-P01", "sim-P01", "sim-P02"]


@pytest.mark.slow
def test_no_force_but_that_of_the_first_seconds_changes_an_estimate(tmp_path, recordings):
    def estimates(name, doubled_from_s):
        changed = [
            replace(
                each,
                forces=tuple(
                    replace(force, force_n=np.where(force.t_s[:, None] >= from_s, 2, 1) * force.force_n)
                    for force in each.forces
                ),
            )
            for each, from_s in zip(recordings, doubled_from_s, strict=True)
        ]
        lake = lake_of(tmp_path / name, changed)
        lake.cohort("all", split="personal:4")
        assert train_here(lake.path, training()).failures == ()
        return lake.sql(ESTIMATES, ["ridge", "sim-P01"])

    plain = estimates("plain", [9, 9, 9, 9])
    assert plain["estimate_bw"].count() > 1000
    assert estimates("all-else", [4.001, 0, 0, 0]).equals(plain)
    assert not estimates("calibration", [3, 9, 9, 9]).equals(plain)

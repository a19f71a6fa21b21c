from dataclasses import replace

import pytest

import kinelake
from kinelake.lake.recording import Clock
from kinelake.lake.store.root import locate
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models.trained.card import card
from kinelake.pipelines import saved_models
from tests.lakes import simulated, store, train_here

SPY = "tests.pipelines.spies:Spy"


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    """A model that abstains in the first second, on two people whose plates were placed by the force."""
    path, clock = tmp_path_factory.mktemp("lake"), Clock("lab", "foot_contact")
    recordings = simulated(2, tasks=[("walk", 1.2)], duration_s=4)
    store(path, [replace(r, forces=tuple(replace(f, clock=clock) for f in r.forces)) for r in recordings])
    kinelake.open(path).cohort("all")
    train_here(path, {"cohorts": "all", "models": SPY, "sensors": "sacrum", "targets": "plate"})
    return Snapshot(locate(path))


@pytest.fixture(scope="module")
def text(lake):
    model_id = lake.sql("SELECT model_id FROM runs WHERE model = ? AND fold IS NULL", [SPY]).item()
    return card(saved_models.find(lake, model_id))


def test_the_errors_carry_the_marks_that_a_report_gives_them(text):
    assert "Force-aligned: " in text
    assert "Synthetic: " in text
    assert "Virtual: " not in text


def test_the_share_without_an_estimate_is_given(lake, text):
    early_pct = lake.sql("SELECT 100 * avg((t_s < 1)::INT) FROM predictions WHERE model = ? AND in_stance", [SPY])
    assert f"no estimate for up to {early_pct.item():.1f} %" in text


def test_two_people_get_no_deviation_since_it_would_tell_each_ones_error(text):
    (row,) = (line for line in text.splitlines() if line.startswith("| v |"))
    assert row.startswith("| v | 2 | 0.")
    assert row.endswith("| – | – |")

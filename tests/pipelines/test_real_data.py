from pathlib import Path

import pytest

import kinelake
from tests.lakes import train_here

SITES = Path(__file__).parents[2] / "examples/sites"
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def lake(real_data, tmp_path_factory):
    lake = kinelake.open(tmp_path_factory.mktemp("lake"))
    assert [site.rejected for site in lake.ingest(*SITES.glob("*.toml"))] == [()] * 8
    return lake


def test_every_trial_of_the_eight_sets_goes_in(lake, real_data):
    counts = dict(lake.sql("SELECT site, count(*) FROM recordings GROUP BY site").rows())
    trials = {path.stem for path in real_data.glob("grouvel2023/*/*")}
    assert counts == {
        "bach2022": 18,
        "dixon2017": 27,
        "dorn2012": 3,
        "fukuchi2017": 80,
        "grouvel2023": len(trials),
        "hamner2013": 24,
        "opencap": 9,
        "schreiber2019": 28,
    }
    assert set(lake.sql("FROM recordings")["movement"]) >= {"walk", "run", "squat", "sit_to_stand", "jump"}


def test_ridge_is_near_what_an_independent_script_reached(lake):
    lake.cohort("worn", "site = 'grouvel2023'")
    train_here(lake.path, {"cohorts": "worn", "models": "ridge", "sensors": ["foot:acc", "feet"], "targets": "insole"})
    query = "SELECT model || ' ' || sensors, avg(rmse_bw) FROM subject_scores WHERE span = 'all' GROUP BY ALL"
    expected = {"ridge foot:acc": 0.280, "ridge feet": 0.171, "mean-curve foot:acc": 0.431, "mean-curve feet": 0.431}
    assert dict(lake.sql(query).rows()) == pytest.approx(expected, rel=0.1)

from pathlib import Path

import numpy as np
import pytest

from kinelake.lake.sites.discovery.discover import discover
from kinelake.lake.sites.site import load_site
from tests.sites.folders import G, captured

EXAMPLES = Path(__file__).parents[2] / "examples" / "sites"


def plans_of(name, real_data):
    found = discover(load_site(EXAMPLES / f"{name}.toml", str(real_data / name)))
    assert (found.waiting, found.unmatched) == ((), ())
    return found.plans


def test_every_example_loads():
    assert len([load_site(path) for path in EXAMPLES.glob("*.toml")]) == 8


@pytest.mark.parametrize(
    ("name", "trials", "people", "movements"),
    [
        ("grouvel2023", 127, 8, {"walk", "run"}),
        ("bach2022", 18, 5, {"walk", "run"}),
        ("schreiber2019", 28, 14, {"walk"}),
        ("hamner2013", 24, 6, {"run"}),
        ("opencap", 9, 1, {"stand", "squat", "sit_to_stand", "jump"}),
        ("fukuchi2017", 80, 20, {"stand", "run"}),
        ("dixon2017", 27, 9, {"stand", "walk"}),
        ("dorn2012", 3, 1, {"stand", "run"}),
    ],
)
@pytest.mark.slow
def test_every_real_trial_is_captured_with_force_upwards(real_data, name, trials, people, movements):
    captures = [captured(plan) for plan in plans_of(name, real_data)]
    assert (len(captures), len({each.trial.subject for each in captures})) == (trials, people)
    assert {each.trial.movement for each in captures} == movements
    for capture in captures:
        assert capture.imus or capture.markers
        if capture.plates:
            assert min(np.nanmin(each.force_n[:, 2]) for each in capture.plates) > -0.5 * capture.body.weight_n


def test_treadmill_belts_carry_the_runners_weight_under_the_markers(real_data):
    capture = captured(plans_of("hamner2013", real_data)[0])
    assert sum(each.force_n[:, 2].mean() for each in capture.plates) == pytest.approx(capture.body.weight_n, rel=0.05)
    for plate in capture.plates:
        peak = plate.force_n[:, 2].argmax()
        toe_m = capture.markers.positions_m[capture.lab.landmarks[f"toe_{plate.side}"]]
        assert np.linalg.norm(toe_m[np.searchsorted(capture.markers.t_s, plate.t_s[peak])] - plate.cop_m[peak]) < 0.15


def test_real_insoles_carry_the_weight_and_their_cells_agree_with_their_centre_of_pressure(real_data):
    capture = captured(next(p for p in plans_of("grouvel2023", real_data) if p.recording.endswith("P07_S01_Gait_03")))
    assert sum(each.force_n.mean() for each in capture.insoles) == pytest.approx(capture.body.weight_n, rel=0.13)
    assert np.median(np.linalg.norm(capture.imus[0].acc_mps2[:5], axis=1)) == pytest.approx(G, rel=0.1)
    for insole in capture.insoles:
        cells = insole.cells_kpa[loaded := insole.force_n > 200]
        centre = cells @ insole.cell_positions / cells.sum(axis=1, keepdims=True)
        assert np.abs(centre - insole.cop[loaded]).mean() < 0.03

"""The draft for each public motion lab, against the site file that was written for it."""

import shutil

import pytest

from kinelake.lake.assembly.assemble import assemble
from kinelake.lake.sites.discovery.discover import discover
from kinelake.lake.sites.site import load_site
from tests.sites.folders import captured
from tests.sites.test_draft import drafted
from tests.sites.test_examples import EXAMPLES

LEGS = {f"{segment}_{side}@virtual" for segment in ("shank", "foot") for side in ("left", "right")}


def recordings(site_file, root):
    plans = discover(load_site(site_file, str(root))).plans
    return {min(file.path for file in plan.files): assemble(captured(plan)) for plan in plans}


def leg_imus(recording):
    return {imu.name for imu in recording.imus if imu.frame == "segment"} & LEGS


def stances(recording):
    return [each for each in recording.stances if each.source == "plate" and each.valid]


def found_again(stance, others):
    return any(
        other.side == stance.side and abs((other.end_s - other.start_s) - (stance.end_s - stance.start_s)) < 0.005
        for other in others
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("fukuchi2017", ["RBDS010/*T25*", "RBDS04/*T45*", "RBDS04/*static*"]),
        ("dixon2017", ["HC002D/*/*", "HC032A/*/*"]),
        ("dorn2012", ["*/*"]),
        ("schreiber2019", ["2014001/*", "2015032/*"]),
        ("hamner2013", ["subject01/Run_2*", "subject17/Run_5*"]),
        ("opencap", ["*/DJ1*", "*/DJAsym2*", "*/squats1*", "*/static1*"]),
        ("grouvel2023", ["*/P0[27]_S01_Gait_0[23].*", "*/P07_S01_FastGait_01.*"]),
    ],
)
def test_a_labs_draft_asks_nothing_and_gives_its_legs_and_stances(real_data, tmp_path, name, files):
    root = tmp_path / name
    for path in (path for pattern in ("*.csv", *files) for path in (real_data / name).glob(pattern)):
        (copy := root / path.relative_to(real_data / name)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)
    guessed, written = recordings(drafted(root, tmp_path), root), recordings(EXAMPLES / f"{name}.toml", root)

    assert guessed.keys() == written.keys()
    for path, recording in written.items():
        assert guessed[path].trial.movement == recording.trial.movement
        assert leg_imus(guessed[path]) >= leg_imus(recording)
    assert any(leg_imus(each) == LEGS for each in guessed.values())
    again = [found_again(each, stances(guessed[path])) for path in written for each in stances(written[path])]
    assert sum(again) >= 0.9 * len(again) > 0

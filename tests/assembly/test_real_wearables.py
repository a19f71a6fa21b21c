"""Worn sensors of the public data sets, against what is known of them independently."""

from collections import Counter, defaultdict
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kinelake.lake.assembly.assemble import assemble
from kinelake.lake.signals.resampling import grid, resample
from kinelake.lake.sites.conform.conform import capture
from kinelake.lake.sites.discovery.discover import discover
from kinelake.lake.sites.site import load_site
from tests.assembly.simulated import stream

SITES = Path(__file__).parents[2] / "examples" / "sites"


@cache
def recordings(folder):
    plans = discover(load_site(SITES / f"{folder.name}.toml", str(folder))).plans
    return [assemble(capture(p, {q.path: (folder / q.path).read_bytes() for q in p.recipe.parts})) for p in plans]


def with_code(found, code):
    return {int(r.trial.recording.rsplit("_", 1)[1]) for r in found if any(f.code == code for f in r.findings)}


def timing_errors_s(found):
    """Of the IMU's contact from each valid plate contact; NaN where it found none."""
    errors = []
    for recording in (r for r in found if r.forces and r.forces[0].clock.trusted):
        for true in (s for s in recording.stances if s.source == "plate" and s.valid):
            own = [
                np.subtract(s.span, true.span) for s in recording.stances if (s.source, s.side) == ("imu", true.side)
            ]
            errors.append(next((error for error in own if abs(error.mean()) < 0.2), [np.nan, np.nan]))
    return np.abs(errors)


@pytest.fixture
def bach(real_data):
    return recordings(real_data / "bach2022")


@pytest.fixture
def grouvel(real_data):
    return recordings(real_data / "grouvel2023")


def test_turned_sensors_and_a_contradicted_mass_are_noticed_in_their_trials_only(bach):
    assert with_code(bach, "sensor_turned") == {14, 15, 17, 18}
    assert with_code(bach, "mass_mismatch") == {17, 18}
    assert all(r.imus[0].frame == "segment" and r.imus[0].acc_mps2[:, 2].mean() > 8 for r in bach)


def test_a_lone_accelerometer_finds_the_treadmills_contacts(bach):
    errors_s = timing_errors_s(bach)
    assert np.isfinite(errors_s).mean() > 0.95
    assert np.nanmedian(errors_s, axis=0).max() < 0.03


@pytest.mark.slow
def test_after_alignment_insoles_follow_the_plates_and_gyroscopes_the_markers(grouvel):
    aligned = [r for r in grouvel if r.forces and r.forces[0].clock.trusted and r.insoles]
    assert len(aligned) >= 90
    forces, turns = [], []
    for recording in aligned:
        for stance in (s for s in recording.stances if s.source == "plate" and s.valid):
            t_s = grid(*stance.span, 100)
            plate, insole = (stream(recording, f"{kind}_{stance.side}") for kind in ("force", "insole"))
            pair = resample(plate.t_s, plate.force_n[:, 2], t_s), resample(insole.t_s, insole.force_n, t_s)
            forces.append(np.corrcoef(pair)[0, 1])
        worn, virtual = stream(recording, "shank_right"), stream(recording, "shank_right@virtual")
        pair = np.array([resample(worn.t_s, worn.gyr_radps[:, 1], virtual.t_s), virtual.gyr_radps[:, 1]])
        turns.append(np.corrcoef(pair[:, np.isfinite(pair).all(axis=0)])[0, 1])
    assert np.median(forces) > 0.94
    assert min(turns) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("side", ["left", "right"])
def test_an_insoles_imu_agrees_with_the_one_on_its_foot_on_every_axis(grouvel, side):
    agreements = []
    for recording in [r for r in grouvel if r.insoles][::5]:
        own, foot = (stream(recording, f"{part}_{side}") for part in ("insole_imu", "foot"))
        a = resample(own.t_s, np.hstack([own.acc_mps2, own.gyr_radps]), foot.t_s)
        b = np.hstack([foot.acc_mps2, foot.gyr_radps])
        known = np.isfinite(a + b).all(axis=1)
        agreements.append(np.corrcoef(a[known].T, b[known].T).diagonal(6))
    assert np.median(agreements, axis=0).min() > 0.4


@pytest.mark.slow
def test_a_persons_sensors_get_the_same_axes_in_every_trial(grouvel):
    rotations = defaultdict(list)
    for recording in grouvel:
        for imu in (i for i in recording.imus if i.origin == "measured" and i.frame == "segment"):
            rotations[recording.trial.subject, imu.name].append(imu.to_segment)
    turns = [Rotation.from_matrix(each) for each in rotations.values()]
    scatter_deg = np.degrees(np.concatenate([(turn * turn.mean().inv()).magnitude() for turn in turns]))
    assert np.median(scatter_deg) < 3
    assert scatter_deg.max() < 60


@pytest.mark.slow
def test_foot_imus_time_the_plates_contacts(grouvel):
    errors_s = timing_errors_s(grouvel)
    assert np.isfinite(errors_s).mean() > 0.95
    assert np.nanmedian(errors_s, axis=0).max() < 0.04


@pytest.mark.slow
def test_sound_recordings_raise_no_false_alarm(grouvel):
    counts = Counter(f.code for r in grouvel for f in r.findings)
    alarms = {"wrong_unit", "dead_channel", "swapped_feet", "insole_drift", "insole_mismatch", "sensor_lag"}
    assert not counts.keys() & alarms
    assert counts["alignment_doubtful"] <= 0.1 * len(grouvel)

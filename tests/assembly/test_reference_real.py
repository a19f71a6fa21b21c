"""The plates and markers of the public data sets, held to physics and to what their files are known to contain."""

import csv
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from kinelake.lake.assembly.assemble import assemble
from kinelake.lake.assembly.markers.speed import marker_speed_mps
from kinelake.lake.assembly.markers.virtual import virtual_imus
from kinelake.lake.assembly.plates.forces import foot_forces
from kinelake.lake.signals.contacts import rows_in
from kinelake.lake.signals.filters import lowpass
from kinelake.lake.signals.resampling import resample
from kinelake.lake.signals.rigid import trajectory
from kinelake.lake.signals.runs import runs
from kinelake.lake.sites.conform.conform import capture
from kinelake.lake.sites.discovery.discover import discover
from kinelake.lake.sites.site import load_site

pytestmark = pytest.mark.slow

SITES = Path(__file__).parents[2] / "examples" / "sites"


@pytest.fixture(scope="module")
def trials(real_data):
    """For a site: each trial that has plates, as (capture, foot forces) by its recording's name."""

    @cache
    def load(name):
        site = load_site(SITES / f"{name}.toml", str(real_data / name))
        captures = (capture(p, {f.path: (site.root / f.path).read() for f in p.files}) for p in discover(site).plans)
        return {c.trial.recording.removeprefix(f"{name}-"): (c, foot_forces(c)) for c in captures if c.plates}

    return load


def valid_stances_bw(trials):
    for trial, result in trials.values():
        for force in result.forces:
            for stance in result.stances:
                if stance.valid and stance.side == force.side:
                    yield trial, stance, force.force_n[rows_in(force.t_s, stance.span)] / trial.body.weight_n


def total_n(result):
    left, right = result.forces
    return left.force_n + right.force_n


@pytest.mark.parametrize("site", ["grouvel2023", "schreiber2019", "hamner2013"])
def test_every_valid_step_bears_the_body_and_brakes_before_it_pushes(trials, site):
    steps = list(valid_stances_bw(trials(site)))
    assert len(steps) > 50
    for trial, stance, force_bw in steps:
        early, late = np.array_split(force_bw[:, 0], 2)
        assert early.mean() < 0 < late.mean(), trial.trial.recording
        assert force_bw[:, 2].min() > -0.02
        assert 0.95 < stance.peak_v_bw < 3.3


@pytest.mark.parametrize("site", ["grouvel2023", "schreiber2019"])
def test_in_walking_the_ground_pushes_each_foot_towards_the_other(trials, site):
    medial = [
        (force_bw[:, 1].mean() > 0) == (stance.side == "right")
        for trial, stance, force_bw in valid_stances_bw(trials(site))
        if trial.trial.movement == "walk"
    ]
    assert np.mean(medial) > 0.98


def test_a_runners_total_follows_the_centre_of_mass_on_every_axis(trials):
    """Runners land near the midline, so the mean sideways force has no fixed sign. Newton's second law has."""
    shares = {"ASI": 0.05, "PSI": 0.05, "ACR": 0.155, "TH1": 0.065, "TH3": 0.065, "TB2": 0.048, "CAL": 0.014}
    shares |= {"UA2": 0.028, "FAradius": 0.022}
    agreement = []
    for trial, result in trials("hamner2013").values():
        t_s, at_m = trial.markers.t_s, trial.markers.positions_m
        centre_m = sum(share * at_m[side + name] for name, share in shares.items() for side in "LR")
        force_n = resample(result.forces[0].t_s, total_n(result), t_s)
        both = lowpass(np.c_[trajectory(t_s, centre_m, 15).acceleration_mps2, force_n], trial.markers.rate_hz, 3, 2)[
            20:-20
        ]
        agreement.append(np.corrcoef(both[np.isfinite(both).all(axis=1)].T).diagonal(3))
    assert (np.median(agreement, axis=0) > [0.9, 0.8, 0.99]).all()
    assert np.min(agreement) > 0


def test_over_whole_strides_a_runners_total_is_their_weight(trials):
    assert len(trials("hamner2013")) == 24
    for trial, result in trials("hamner2013").values():
        landings_s = [s.start_s for s in result.stances if s.valid and s.side == "left"]
        t_s = result.forces[0].t_s
        mean_n = total_n(result)[(t_s >= landings_s[0]) & (t_s < landings_s[-1]), 2].mean()
        assert mean_n == pytest.approx(trial.body.weight_n, rel=0.05)
        assert marker_speed_mps(trial) == pytest.approx(trial.trial.speed_mps, rel=0.13)
        assert {"shank_left", "shank_right"} <= {imu.placement for imu in virtual_imus(trial)[0]}


def test_two_plates_give_the_total_for_about_half_of_a_walk(trials):
    results = [result for _, result in trials("schreiber2019").values()]
    known_s = sum(np.isfinite(total_n(r)[:, 2]).sum() / r.forces[0].rate_hz for r in results)
    both = [run for r in results for run in runs((r.forces[0].force_n[:, 2] > 0) & (r.forces[1].force_n[:, 2] > 0))]
    assert known_s == pytest.approx(25, abs=1.5)
    assert len(both) == 28


def test_a_box_is_unknown_a_seat_is_marked_and_a_squat_is_whole(trials):
    for trial, result in trials("opencap").values():
        total_bw, seated = total_n(result)[:, 2] / trial.body.weight_n, result.forces[0].seated
        assert (seated is not None) == (trial.trial.movement == "sit_to_stand")
        if trial.trial.movement == "jump":
            assert np.isnan(total_bw[:80]).all()
            assert np.isfinite(total_bw[140:]).mean() > 0.95  # A marker is lost for a moment in flight.
        else:
            # The person weighs 4 % less than is stated.
            assert total_bw[slice(None) if seated is None else ~seated].mean() == pytest.approx(0.96, abs=0.08)


def test_a_lone_belt_bears_half_the_weight(trials):
    for trial, result in trials("bach2022").values():
        (force,) = result.forces
        assert force.side == "unknown"
        assert np.isnan(force.force_n[:, :2]).all()
        assert 0.47 < force.force_n[:, 2].mean() / trial.body.weight_n < 0.57


def test_a_broken_plate_is_noticed_and_the_sound_steps_are_kept(trials):
    results = {name: result for name, (_, result) in trials("grouvel2023").items()}
    broken = [name for name, result in results.items() if any(f.code == "plate_faulty" for f in result.findings)]
    assert {name[:3] for name in broken} == {"P06", "P10"}
    assert len(broken) == 18
    assert 150 <= sum(stance.valid for result in results.values() for stance in result.stances) <= 175


def test_speeds_match_the_reference(trials, real_data):
    with open(real_data.parent / "reference" / "grouvel2023_trials.csv", newline="") as table:
        for row in csv.DictReader(table):
            trial, _ = trials("grouvel2023")[row["trial"]]
            assert marker_speed_mps(trial) == pytest.approx(float(row["speed_mps"]), abs=0.04)


def test_virtual_shanks_agree_with_measured_ones_axis_by_axis(trials):
    agreement = []
    for trial, _ in list(trials("grouvel2023").values())[::5]:
        imus = {imu.name: imu for imu in assemble(trial).imus}
        for name in {"shank_left", "shank_right"} & set(imus):
            worn, virtual = imus[name], imus[f"{name}@virtual"]
            if worn.clock.trusted and virtual.clock.trusted:
                pair = [resample(imu.t_s, np.c_[imu.acc_mps2, imu.gyr_radps], worn.t_s) for imu in (worn, virtual)]
                a, b = (np.c_[v, np.linalg.norm(v[:, 3:], axis=1)][np.isfinite(sum(pair)).all(axis=1)] for v in pair)
                agreement.append([np.corrcoef(x, y)[0, 1] for x, y in zip(a.T, b.T, strict=True)])
    assert len(agreement) > 30
    assert (np.median(agreement, axis=0) > [0.75, 0.65, 0.75, 0.75, 0.98, 0.85, 0.95]).all()


@pytest.mark.parametrize("site", ["dixon2017", "schreiber2019", "grouvel2023"])
def test_in_walking_the_centre_of_pressure_runs_from_heel_to_toe(trials, site):
    ends_m = []
    for trial, result in trials(site).values():
        for force in result.forces if trial.trial.movement == "walk" else ():
            for stance in (s for s in result.stances if s.valid and s.side == force.side):
                along_m = force.cop_m[rows_in(force.t_s, stance.span), 0]
                ends_m.append(along_m[np.isfinite(along_m)][[0, -1]])
    first_m, last_m = np.median(ends_m, axis=0)
    assert 0 < first_m < 0.05
    assert 0.14 < last_m < 0.25
    assert np.mean(np.diff(ends_m) > 0.08) > 0.9


@pytest.mark.parametrize("site", ["dixon2017", "dorn2012", "schreiber2019", "hamner2013", "opencap", "grouvel2023"])
def test_sound_trials_have_a_plausible_total_and_heading(trials, site):
    assert not {f.code for _, r in trials(site).values() for f in r.findings if f.code.endswith("_implausible")}


def test_one_shank_gives_a_belts_contacts_the_sides_that_the_markers_show(real_data):
    site = load_site(SITES / "fukuchi2017.toml", str(real_data / "fukuchi2017"))
    for plan in [plan for plan in discover(site).plans if "run" in plan.recording][::10]:
        trial = capture(plan, {file.path: (site.root / file.path).read() for file in plan.files})
        shank = next(replace(imu, origin="measured") for imu in virtual_imus(trial)[0] if imu.placement == "shank_left")
        by_sensor = assemble(replace(trial, markers=None, imus=(shank,))).stances
        assert [s for s in by_sensor if s.source == "plate" and s.valid] == [
            s for s in foot_forces(trial).stances if s.valid
        ]

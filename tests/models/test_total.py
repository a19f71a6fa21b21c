"""The total force as a target."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from kinelake.models import registry, scoring
from kinelake.models.contract import AXES, Estimate
from kinelake.models.inputs import examples
from kinelake.models.inputs.grid import in_spans
from kinelake.models.sensors import SensorSet
from tests.models.cases import fit, made_up, recording, rms

G = 9.80665


def totals(source, sensors="sacrum:acc"):
    return examples.labelled(source, SensorSet.parse(sensors), "total", "none")


def summed_bw(source):
    return sum(force.force_n for force in source.forces) / (source.body.mass_kg * G)


def compared(source):
    (total,) = totals(source)
    return scoring.compare(source, total.example, Estimate(total.force_bw), AXES, "none")


def test_the_total_is_the_feet_summed_where_both_are_known_and_no_seat_bears_weight():
    source = recording(0)
    (left, right), rows, expected = source.forces, np.arange(400), summed_bw(source)
    left = replace(left, force_n=np.where((rows[:, None] >= 100) & (rows[:, None] < 150), np.nan, left.force_n))
    (total,) = totals(replace(source, forces=(left, replace(right, seated=rows >= 300))))
    expected[100:150] = expected[300:] = np.nan
    assert (total.example.side, total.example.target) == ("both", "total")
    assert_allclose(total.force_bw, expected, atol=1e-5)
    assert totals(replace(source, forces=(right,))) == []


def test_one_plate_under_both_feet_gives_the_total_and_no_foot():
    source = recording(0)
    belt = replace(source.forces[0], side="both", force_n=sum(force.force_n for force in source.forces))
    on_one_belt = replace(source, forces=(belt,), stances=())
    assert_allclose(totals(on_one_belt)[0].force_bw, summed_bw(source), atol=1e-5)
    assert examples.slots(on_one_belt, SensorSet.parse("sacrum"), "plate") == []


def test_a_shared_fit_gets_the_total_only_if_asked_and_never_from_itself():
    source, asked = recording(0), [SensorSet.parse("total+shanks")]
    source = replace(source, imus=(*source.imus, replace(source.imus[0], segment="shank", side="unknown")))
    assert {slot.target for slot in examples.shared_slots(source, asked)} == {"plate", "insole"}
    slots = examples.shared_slots(source, asked, total=True)
    inputs = {slot.target: set(slot.inputs) for slot in slots if slot.origin == "measured"}
    assert inputs["plate"] - inputs["total"] == {"total.force", "shank.acc", "shank.gyr"}


def test_the_total_is_in_stance_while_any_foot_is_down_and_has_outcomes_only_for_a_foot_alone():
    walk, source = compared(recording(0)), recording(0, "run")
    assert walk.in_stance.all()
    assert scoring.outcome_rows(walk) == []
    run, contacts = compared(source), [stance for stance in source.stances if stance.source == "plate"]
    either_down = in_spans(run.t_s, (stance.span for stance in contacts))
    assert 0.5 < run.in_stance.mean() < 0.9
    assert np.mean(run.in_stance[50:-50] == either_down[50:-50]) > 0.95
    assert (in_spans(run.t_s, totals(source)[0].stances) == run.in_stance).all()
    peaks = [row["measured"] for row in scoring.outcome_rows(run) if row["outcome"] == "peak_v_bw"]
    assert peaks == pytest.approx([stance.peak_v_bw for stance in contacts if stance.valid], abs=0.02)


def test_ridge_tells_the_left_sensor_from_the_right_for_the_total():
    train = [total for person in range(3) for total in totals(recording(person, "run"), "shanks")]
    (test,) = totals(recording(3, "run"), "shanks")
    error = fit("ridge", train, "shanks").predict(test.example).force_bw - test.force_bw
    assert rms(error[:, 2]) < 0.3 * test.force_bw[:, 2].std()


@pytest.mark.parametrize("lacking", [[], [1]], ids=["three axes", "two axes"])
def test_mass_times_acceleration_is_exact_for_a_bouncing_body_however_its_sensor_leans(lacking):
    t_s = np.arange(1000) / 100
    force_bw = np.outer(1 + 0.8 * np.sin(2 * np.pi * 1.5 * t_s), [0, 0, 1])
    shaking = np.outer(np.sin(2 * np.pi * 30 * t_s), [0, 0, 1]) + np.outer(np.sin(2 * np.pi * 3 * t_s), [0.3, 0, 0])
    acc = Rotation.from_euler("y", 25, degrees=True).apply(G * (force_bw + shaking))
    acc[:, lacking] = np.nan
    estimate = fit("mass-acceleration", []).predict(made_up({"sacrum.acc": acc}, force_bw, side="both").example)
    assert_allclose(estimate.force_bw[50:-50, 2], force_bw[50:-50, 2], atol=0.01)


@pytest.mark.parametrize(
    ("name", "sensors", "reason"),
    [
        ("ridge", "sacrum+shanks+foot_right", None),
        ("ridge", "total+sacrum", "from itself"),
        ("ridge", "shank", "name both sides"),
        ("lima-tcn", "sacrum:acc", "not of the total"),
        ("tests.pipelines.spies:Spy", "sacrum", "not of the total"),
        ("mass-acceleration", "shanks:acc", "sacrum:acc or trunk:acc"),
    ],
)
def test_what_cannot_give_the_total_is_explained(name, sensors, reason):
    found = registry.unfit(registry.method(name), SensorSet.parse(sensors), "total", "none")
    assert found is None if reason is None else reason in found

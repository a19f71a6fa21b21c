"""Adapting the shipped model to simulated labs whose faults are known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kinelake.lake.base.errors import UsageError
from kinelake.lake.recording import Span
from kinelake.models import registry
from kinelake.models.contract import Job
from kinelake.models.export import onnx_files
from kinelake.models.inputs.examples import labelled, labelled_with_everything
from kinelake.models.methods.kinenet.adaptation import fine_tuning
from kinelake.models.sensors import SensorSet
from tests.models.cases import cropped, in_stance, recording, rms, shipped, unknown_in

METHOD = registry.method("kinenet-adapted")
LAG_S, GAIN = 0.025, 1.15


def feet(person, movement="walk", sensors="shank", target="plate", **options):
    return labelled(recording(person, movement, **options), SensorSet.parse(sensors), target, "none")


def in_lab(foot, lag_s=LAG_S, gain=GAIN):
    """As plates measure it that are late and read too much."""
    t_s = foot.example.t_s
    late = [np.interp(t_s - lag_s, t_s, axis, left=np.nan, right=np.nan) for axis in foot.force_bw.T]
    stances = tuple(Span(start_s + lag_s, end_s + lag_s) for start_s, end_s in foot.stances)
    return replace(foot, force_bw=np.float32(gain * np.transpose(late)), stances=stances)


def adapted(train, sensors=("shank",), targets=("plate",), parent=None, **settings):
    job = Job(sensors=tuple(map(SensorSet.parse, sensors)), targets=targets, settings={"steps": 2} | settings)
    return METHOD.adapt(parent or shipped(), train, job)


def lab(*persons):
    return [in_lab(foot) for person in persons for foot in feet(person)]


@cache
def labs_model():
    return adapted(lab(0, 1, 2), steps=20)


def error_bw(model, tested):
    return rms(np.concatenate([(model.predict(f.example).force_bw - f.force_bw)[in_stance(f), 2] for f in tested]))


def assert_same(model, other, example):
    for ours, theirs in zip(vars(model.predict(example)).values(), vars(other.predict(example)).values(), strict=True):
        assert_array_equal(ours, theirs)


def test_a_lab_halves_the_error_of_a_stranger_and_the_check_foretells_it():
    (check,), tested = labs_model().held_back_errors, lab(3, 4)
    assert error_bw(labs_model(), tested) < error_bw(shipped(), tested) / 2
    assert (check.held_back, check.people) == ("people", 3)
    assert check.before_bw == pytest.approx(np.mean([error_bw(shipped(), lab(each)) for each in range(3)]), rel=1e-3)
    assert check.after_bw == pytest.approx(error_bw(labs_model(), tested), rel=0.5)


@pytest.mark.parametrize(("lag_s", "gain"), [(0.025, 1.15), (-0.013, 0.8)])
def test_a_known_lag_and_gain_are_recovered(lag_s, gain):
    own = [replace(foot, force_bw=shipped().predict(foot.example).force_bw) for foot in feet(0)]
    (check,) = adapted([in_lab(foot, lag_s, gain) for foot in own], steps=1).held_back_errors
    assert (check.lag_s, check.gain) == (pytest.approx(lag_s, abs=0.001), pytest.approx(gain, abs=0.01))
    assert check.after_bw < check.before_bw / 3


def test_the_intervals_hold_about_nine_tenths_of_a_strangers_stance():
    inside = []
    for foot in lab(3, 4, 5, 6):
        estimate = labs_model().predict(foot.example)
        inside += [((estimate.lower_bw <= foot.force_bw) & (foot.force_bw <= estimate.upper_bw))[in_stance(foot), 2]]
        assert (estimate.lower_bw[:, 2] >= 0).all()
    assert 0.8 < np.concatenate(inside).mean() < 0.98


@pytest.mark.parametrize("other", [{"movement": "run"}, {"sensors": "foot"}, {"target": "insole"}], ids=str)
def test_adapting_on_walking_leaves_running_and_other_sensors_and_targets_as_they_were(other):
    assert_same(labs_model(), shipped(), feet(3, **other)[0].example)


@pytest.mark.parametrize("shuffled", ["samples", "recordings"])
def test_an_adaptation_to_shuffled_forces_falls_back_to_its_parent(shuffled):
    train, rng = lab(0, 1, 2), np.random.default_rng(0)
    if shuffled == "samples":
        train = [replace(foot, force_bw=rng.permutation(foot.force_bw)) for foot in train]
    else:
        others = train[3:] + train[:3]
        train = [replace(a, force_bw=b.force_bw, stances=b.stances) for a, b in zip(train, others, strict=True)]
    model = adapted(train, steps=15)
    assert_same(model, shipped(), feet(3)[0].example)
    assert "falls back to its parent: the forces hardly follow the signals" in model.notes[0]
    assert model.held_back_errors[0].after_bw == model.held_back_errors[0].before_bw


def test_a_parent_that_is_right_already_is_kept():
    model = adapted([replace(foot, force_bw=shipped().predict(foot.example).force_bw) for foot in feet(0)])
    assert "adapting did no better" in model.notes[0]
    assert_same(model, shipped(), feet(0)[0].example)


def single_steps(count):
    """Files of one step each, with force for the right foot alone."""
    foot = in_lab(feet(0, duration_s=8)[1])
    for stance in foot.stances[1 : count + 1]:
        first = round(100 * stance.start_s) - 20
        yield replace(cropped(foot, slice(first, first + 105)), stances=(stance,))


def test_five_single_steps_serve_their_person_and_two_are_too_few():
    model, tested = adapted(list(single_steps(5)), steps=10), [in_lab(foot) for foot in feet(0, seed=1)]
    assert error_bw(model, tested) < 0.7 * error_bw(shipped(), tested)
    assert (model.held_back_errors[0].held_back, model.notes[0][:10]) == ("stances", "One person")
    model = adapted(list(single_steps(2)))
    assert "2 whole stances cannot both teach and check" in model.notes[0]
    assert_same(model, shipped(), tested[0].example)


@pytest.mark.parametrize("persons", [(0,), (0, 1, 2, 3)])
def test_no_network_learns_from_what_it_is_checked_on(persons, monkeypatch):
    def scaled_by_part(scale):
        lessons = []

        def spy(start, number, clips, settings, seed):
            lessons.append(np.concatenate([clip.force_bw for clip in clips]))
            return start.weights[number]

        def changed(foot):
            held_back = foot.example.t_s < foot.stances[0].end_s if len(persons) == 1 else foot.subject.endswith("P01")
            return replace(foot, force_bw=foot.force_bw * np.where(held_back, scale, 1).reshape(-1, 1))

        monkeypatch.setattr(fine_tuning, "_trained", spy)
        adapted([changed(foot) for foot in lab(*persons)])
        return lessons

    same = [np.array_equal(*pair, equal_nan=True) for pair in zip(scaled_by_part(1), scaled_by_part(2), strict=True)]
    assert same[:3] == [True, False, False]


def test_one_fit_adapts_several_sensor_sets_to_plates_insoles_and_the_total():
    everything = labelled_with_everything(recording(0), total=True)
    train = [in_lab(foot) if foot.example.target != "insole" else in_lab(foot, -0.02, 0.7) for foot in everything]
    model = adapted(train, ("feet", "shank"), ("insole", "plate", "total"))
    found = {(each.sensors, each.target): each for each in model.held_back_errors}
    assert found.keys() == {(s, t) for s in ("feet", "shank") for t in ("insole", "plate")} | {("feet", "total")}
    assert all(each.after_bw < each.before_bw for each in found.values())
    assert found["feet", "plate"].lag_s > found["feet", "insole"].lag_s + 0.02
    tested = [in_lab(foot) for foot in feet(0, sensors="feet", target="total", seed=1)]
    assert error_bw(model, tested) < error_bw(shipped(), tested)


@pytest.mark.slow
def test_an_adapted_model_is_adapted_again_saved_and_exported(tmp_path, monkeypatch):
    monkeypatch.setenv("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    persons = [in_lab(foot, gain=1.4) for foot in feet(3)]
    adapted(persons, parent=labs_model()).save(tmp_path)
    model = METHOD.load(tmp_path)
    assert model.held_back_errors[0].before_bw == pytest.approx(error_bw(labs_model(), persons), rel=1e-3)
    assert error_bw(model, persons) < error_bw(labs_model(), persons) / 2
    graph = onnxruntime.InferenceSession(onnx_files(model, SensorSet.parse("shank_left"), "plate")["left.onnx"])
    for foot, samples in ((persons[0], 3), (persons[0], 399), (feet(3, "run")[0], 250)):
        example = cropped(replace(foot, example=unknown_in(foot.example, slice(100, 130))), slice(samples)).example
        assert_allclose(graph.run(None, example.inputs), list(vars(model.predict(example)).values()), atol=1e-3)


def test_a_large_cohort_is_sampled_and_says_so():
    model = adapted(lab(0, 1, 2), clips=2)
    assert model.held_back_errors[0].people <= 2
    assert "random sample" in model.notes[-1]


def test_sensors_that_the_parent_lacks_are_refused():
    parent = replace(shipped(), roles=[name.replace("shank.gyr", "none") for name in shipped().roles])
    with pytest.raises(UsageError, match=r"shank → plate: the model has never learnt shank\.gyr"):
        adapted(lab(0), parent=parent)

"""What every registered model must do."""

import json
import tracemalloc
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from kinelake.lake.base.errors import KinelakeError
from kinelake.models import registry
from kinelake.models.contract import AXES
from kinelake.models.inputs import examples
from kinelake.models.sensors import SensorSet
from tests.models.cases import (
    TINY,
    cohort,
    cropped,
    events_for,
    feet,
    fit,
    in_stance,
    recording,
    rms,
    target_for,
    unknown_in,
    with_inputs,
)

NAMES = registry.names()
SPLITTERS = [name for name in NAMES if "total" in registry.method(name).needs.required]
UNTRAINED = ["sta", "mass-acceleration"]
ADAPTING = ["kinenet-adapted"]  # It keeps what its parent knows.
UNSEEN = 3

# Enough training to learn one short recording.
LEARNING = {
    "lima-bilstm": {"steps": 120, "batch": 16, "window": 10},
    "lima-tcn": {"steps": 1000, "batch": 32, "window": 4},
    "lima-hybrid": {"steps": 120, "batch": 16, "window": 10},
    "leporace-mlp": {"iterations": 20},
    "olugbon-ann": {"steps": 300},
    "olugbon-bilstm": {"steps": 80},
    "park-gru": {"steps": 200, "batch": 8, "frames": 6},
    "li-wavelet": {"steps": 300, "batch": 8},
    "li-ffnn": {"steps": 300, "batch": 8},
    "kinenet": {"steps": 80},
    "kinenet-adapted": {"steps": 30},
}


def each_model(*, but=()):
    return pytest.mark.parametrize("name", [name for name in NAMES if name not in but])


@cache
def fitted(name):
    return fit(name, cohort(name))


def unseen(name):
    return feet(name, recording(UNSEEN))


@each_model()
def test_settings_are_json_with_the_same_keys_for_both_budgets(name):
    quick, paper = (dict(registry.method(name).settings(budget)) for budget in ("quick", "paper"))
    assert quick.keys() == paper.keys()
    assert json.loads(json.dumps([quick, paper])) == [quick, paper]
    sensors = SensorSet.parse(TINY[name][0])
    assert registry.unfit(registry.method(name), sensors, target_for(name), events_for(name)) is None


@each_model()
def test_both_feet_get_the_declared_axes_on_the_grid(name):
    needs = registry.method(name).needs
    declared = [axis in needs.axes for axis in AXES]
    assert [foot.example.side for foot in unseen(name)] == (
        ["left", "right"] if target_for(name) == "plate" else ["both"]
    )
    for foot in unseen(name):
        force, t_s = fitted(name).predict(foot.example).force_bw, foot.example.t_s
        assert force.shape == (len(t_s), 3)
        owed = in_stance(foot) & (t_s > 1) & (t_s < 3) if needs.events in ("required", "reference") else t_s >= 0
        assert (np.isfinite(force[owed]) == declared).all()


@each_model(but=["park-gru"])  # It always estimates the right foot, so that the two add up.
def test_a_mirrored_person_gets_the_mirrored_force(name):
    right = unseen(name)[-1].example
    flips = {"acc": [1, -1, 1], "force": [1, -1, 1], "gyr": [-1, 1, -1], "cops": [1, -1]}
    inputs = {}
    for key, values in right.inputs.items():
        swapped = key.replace("right", "left") if "right" in key else key.replace("left", "right")
        inputs[swapped] = np.float32(values * flips[key.split(".")[1]] + ([0, 1] if key.endswith("cops") else 0))
    left = replace(right, side="left", inputs=inputs, rates_hz=dict.fromkeys(inputs, 100.0))
    assert_allclose(fitted(name).predict(left).force_bw, fitted(name).predict(right).force_bw * [1, -1, 1], atol=0.01)


@each_model(but=["mean-curve"])  # It reads no input.
def test_a_gap_gets_no_estimate_and_does_not_spread(name):
    example = feet(name, recording(UNSEEN, duration_s=6))[-1].example
    whole = fitted(name).predict(example).force_bw
    gapped = fitted(name).predict(unknown_in(example, slice(250, 320))).force_bw
    assert np.isfinite(whole[250:320]).any()
    assert np.isnan(gapped[250:320]).all()
    margin = 100 if registry.method(name).needs.events in ("required", "reference") else 0
    away = np.r_[: 250 - margin, 320 + margin : len(whole)]
    assert_array_equal(np.isfinite(gapped[away]), np.isfinite(whole[away]))


@each_model(but=["mean-curve"])
def test_nothing_is_estimated_from_nothing(name):
    assert np.isnan(fitted(name).predict(unknown_in(unseen(name)[0].example, slice(None))).force_bw).all()


@each_model()
@pytest.mark.parametrize("samples", [1, 2, 7])
def test_a_very_short_recording_is_no_error(name, samples):
    force = fitted(name).predict(cropped(unseen(name)[0], slice(100, 100 + samples)).example).force_bw
    assert force.shape == (samples, 3)
    assert np.isfinite(force[:, 2]).all() == (registry.method(name).needs.events in ("unused", "optional"))


@each_model()
def test_the_same_seed_gives_the_same_estimates_and_changes_nothing_else(name):
    expected = fitted(name).predict(unseen(name)[0].example).force_bw
    train, example = cohort(name), unseen(name)[0].example
    for foot in train:
        for values in (foot.force_bw, *foot.example.inputs.values(), *example.inputs.values()):
            values.flags.writeable = False
    state = torch.manual_seed(123).get_state()
    assert_array_equal(fit(name, train).predict(example).force_bw, expected)
    assert torch.equal(torch.get_rng_state(), state)


@each_model()
def test_a_saved_model_is_the_same_model_and_holds_no_pickle(name, tmp_path):
    fitted(name).save(tmp_path)
    assert {path.suffix for path in tmp_path.rglob("*") if path.is_file()} == {".json", ".safetensors"}
    loaded = registry.method(name).load(tmp_path)
    assert tuple(getattr(loaded, "notes", ())) == tuple(getattr(fitted(name), "notes", ()))
    for foot in unseen(name):
        before, after = fitted(name).predict(foot.example), loaded.predict(foot.example)
        for part in ("force_bw", "lower_bw", "upper_bw"):
            assert_array_equal(getattr(after, part), getattr(before, part))


@each_model(but=SPLITTERS)  # Their input is the reference's sum, and their results are marked so.
def test_deleting_the_reference_of_a_test_recording_changes_nothing(name):
    whole, sensors = recording(UNSEEN), SensorSet.parse(TINY[name][0])
    events = "none" if events_for(name) == "none" else "estimated"
    with_it = fitted(name).predict(examples.labelled(whole, sensors, target_for(name), events)[0].example).force_bw
    bare = replace(whole, forces=(), stances=())
    example = examples.example(bare, examples.unlabelled_slots(bare, sensors, target_for(name))[0], events)
    assert np.isfinite(with_it).any()
    assert_array_equal(fitted(name).predict(example).force_bw, with_it)


@each_model(but=["mass-acceleration"])
def test_training_bears_gaps_scraps_and_missing_references(name):
    a, b, c, d, e, f = cohort(name)
    patchy = d.force_bw.copy()
    patchy[:150] = np.nan
    train = [
        replace(a, force_bw=a.force_bw * np.nan),
        replace(b, example=unknown_in(b.example, slice(None))),
        replace(c, example=unknown_in(c.example, slice(180, 200))),
        replace(d, force_bw=patchy),
        cropped(e, slice(50, 53)),
        replace(f, example=replace(f.example, height_m=None)),
    ]
    example = unseen(name)[-1].example
    assert_array_equal(
        np.isfinite(fit(name, train).predict(example).force_bw), np.isfinite(fitted(name).predict(example).force_bw)
    )


@each_model(but=[*SPLITTERS, *ADAPTING])
def test_an_axis_without_a_reference_gets_no_estimate(name):
    train = [replace(foot, force_bw=foot.force_bw * [np.nan, np.nan, 1]) for foot in cohort(name)]
    force = fit(name, train).predict(unseen(name)[0].example).force_bw
    assert np.isfinite(force).any(axis=0).tolist() == [False, False, True]


@each_model(but=UNTRAINED)
@pytest.mark.parametrize("persons", [(), (0,)])
def test_with_nothing_to_learn_from_the_error_says_so(name, persons):
    with pytest.raises(KinelakeError, match=r"nothing to learn|reference"):
        fit(name, [replace(foot, force_bw=foot.force_bw * np.nan) for foot in cohort(name, persons)])


def share_of_a_constants_error(model, test):
    """In stance, where knowing the events alone does not help."""
    estimates = np.concatenate([model.predict(foot.example).force_bw[in_stance(foot), 2] for foot in test])
    truth = np.concatenate([foot.force_bw[in_stance(foot), 2] for foot in test])
    return rms(estimates - truth) / truth.std()


@pytest.mark.slow
@each_model(but=UNTRAINED)
def test_it_can_overfit_one_short_recording(name):
    train = cohort(name, [0])
    assert share_of_a_constants_error(fit(name, train, **LEARNING.get(name, {})), train) < 0.5


@pytest.mark.slow
@each_model(but=[*UNTRAINED, *ADAPTING, "mean-transition"])  # In single support the total is the answer.
def test_trained_on_shuffled_targets_it_does_no_better_than_a_constant(name):
    rng = np.random.default_rng(0)
    train = [replace(foot, force_bw=rng.permutation(foot.force_bw)) for foot in cohort(name, [0])]
    assert share_of_a_constants_error(fit(name, train, **LEARNING.get(name, {})), unseen(name)) > 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ridge", "lima-tcn", "park-gru"])
def test_a_long_recording_needs_only_a_few_copies_of_itself(name):
    example, repeats = unseen(name)[-1].example, 100
    long = replace(
        with_inputs(example, lambda values: np.tile(values, (repeats, 1))),
        t_s=np.arange(repeats * len(example.t_s)) / 100,
    )
    fitted(name).predict(example)
    tracemalloc.start()
    force = fitted(name).predict(long).force_bw
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.isfinite(force[:, 2]).all()
    # All its windows at once would be over twenty copies.
    assert peak < 15 * sum(values.nbytes for values in long.inputs.values())

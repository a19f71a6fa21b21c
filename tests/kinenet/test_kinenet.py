from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from kinelake.lake.base.errors import KinelakeError, UsageError
from kinelake.models.inputs.pressed_cells import UNLOADED
from kinelake.models.methods.kinenet.calibration import leave_out
from kinelake.models.methods.kinenet.method import KineNet
from kinelake.models.methods.kinenet.network import Network, WithSubjectEmbedding, convolve
from kinelake.models.methods.kinenet.pool import Pool, stretches
from kinelake.models.methods.kinenet.sampling import task_weights, training_weights
from kinelake.models.methods.kinenet.signals import Task, standardised
from kinelake.models.mirror import mirrored
from tests.kinenet.fits import SETS, everything, fit, fitted, in_stance, recordings, rmse_bw, unseen


def with_inputs(example, change):
    inputs = {key: change(values).astype(np.float32) for key, values in example.inputs.items()}
    return replace(example, inputs=inputs, t_s=np.arange(len(next(iter(inputs.values())))) / 100)


def constant_rmse_bw(items):
    return np.nanstd(np.concatenate([item.force_bw[:, 2] for item in items]))


@pytest.mark.parametrize(("sensors", "target"), [*((s, "plate") for s in SETS), ("feet", "insole"), ("thigh", "plate")])
def test_one_fit_serves_its_own_sets_and_others_for_unseen_people(sensors, target):
    items = unseen(sensors, target)
    assert rmse_bw(items) < 0.2 * constant_rmse_bw(items)


@pytest.mark.parametrize("side", ["left", "right"])
def test_the_horizontal_forces_have_the_right_sign_on_either_foot(side):
    items = [item for item in unseen("feet") if item.example.side == side]
    estimate = np.concatenate([fitted().predict(item.example).force_bw for item in items])
    reference = np.concatenate([item.force_bw for item in items])
    assert all(np.corrcoef(estimate[:, axis], reference[:, axis])[0, 1] > 0.7 for axis in (0, 1))


def test_a_left_foot_is_the_mirror_image_of_a_right_foot():
    right = next(item.example for item in unseen("shank:acc") if item.example.side == "right")
    left = replace(right, side="left", inputs={"shank_left.acc": mirrored(".acc", right.inputs["shank_right.acc"])})
    np.testing.assert_allclose(
        fitted().predict(left).force_bw, fitted().predict(right).force_bw * [1, -1, 1], atol=1e-5
    )


def test_a_foot_of_unknown_side_is_served():
    def hide_side(example):
        return replace(example, side="unknown", inputs={"shank.acc": example.inputs[f"shank_{example.side}.acc"]})

    assert rmse_bw(unseen("shank:acc"), hide_side) < 1.5 * rmse_bw(unseen("shank:acc"))


def test_a_sensor_that_sits_ten_degrees_askew_costs_little():
    turn = Rotation.from_rotvec(np.radians(10) * np.ones(3) / np.sqrt(3))
    assert rmse_bw(unseen("feet"), lambda e: with_inputs(e, turn.apply)) < 1.3 * rmse_bw(unseen("feet"))


def test_a_sensor_that_records_at_25_hz_costs_little():
    def slow(values):
        rows = np.arange(len(values))
        return np.column_stack([np.interp(rows, rows[::4], column[::4]) for column in values.T])

    assert rmse_bw(unseen("feet"), lambda e: with_inputs(e, slow)) < 1.3 * rmse_bw(unseen("feet"))


def test_the_force_is_exactly_zero_for_most_of_swing():
    swing = [fitted().predict(i.example).force_bw[i.force_bw[:, 2] == 0] for i in unseen("feet")]
    assert (np.concatenate(swing) == 0).all(1).mean() > 0.6
    assert fitted().predict(unseen("feet")[0].example).lower_bw[:, 2].min() == 0


@pytest.mark.parametrize("sensors", SETS)
def test_intervals_cover_nine_tenths_of_unseen_peoples_stance(sensors):
    covered = []
    # Coverage differs so much between people that a handful of them cannot show it to within five points.
    for item in unseen(sensors, last=33):
        estimate = fitted().predict(item.example)
        covered.append(((estimate.lower_bw <= item.force_bw) & (item.force_bw <= estimate.upper_bw))[in_stance(item)])
    assert 0.85 <= np.concatenate(covered).mean() <= 0.95


def test_a_set_that_was_not_calibrated_has_no_interval():
    assert fitted().predict(unseen("thigh")[0].example).lower_bw is None


def test_two_people_give_no_interval_and_a_note():
    model = fit(everything(recordings(0, 9)[:4]))
    assert model.predict(unseen("shank:acc")[0].example).lower_bw is None
    assert any("No intervals" in note for note in model.notes)


def test_a_lone_member_fits_everyone_and_three_leave_out_one_each():
    pool = Pool([stretch for item in everything(recordings(0, 9)[:12]) for stretch in stretches(item)])
    tasks, rng = [Task(("shank.acc",), "measured", "plate")], np.random.default_rng(0)
    assert leave_out(pool, tasks, 1, rng) == [set()]
    groups = leave_out(pool, tasks, 3, rng)
    assert [len(group) for group in groups] == [1, 1, 1]
    assert len(set().union(*groups)) == 3


def test_the_only_person_with_some_reference_is_never_left_out():
    train = [i for i in everything(recordings(0, 9)[:8]) if i.example.target == "plate" or i.subject == "sim-P02"]
    pool = Pool([stretch for item in train for stretch in stretches(item)])
    for seed in range(5):
        groups = leave_out(pool, [Task(("shank.acc",), "measured", "plate")], 3, np.random.default_rng(seed))
        assert set().union(*groups) == {"sim-P01", "sim-P03", "sim-P04"}


def test_a_tasks_sensors_are_also_taught_against_the_other_reference():
    pool = Pool([stretch for item in everything(recordings(0, 9)[:4]) for stretch in stretches(item)])
    weights = training_weights(pool, [Task(("insole.cops",), "measured", "plate")], pool.people, focus=0.6)
    targets = np.array([pool.stretches[index].target for index in weights.stretches])
    shares = [weights.chances[~weights.thinned & (targets == target)].sum() for target in ("plate", "insole")]
    assert [*shares, weights.chances[weights.thinned].sum()] == pytest.approx([0.6, 0.2, 0.2])
    assert not any("insole.force" in stretch.rates_hz for stretch in pool.stretches if stretch.target == "insole")


def test_a_task_with_more_loaded_samples_gets_more_windows_but_not_in_proportion():
    found = [stretch for item in everything(recordings(0, 9)[:2]) for stretch in stretches(item)]
    plates = [stretch for stretch in found if stretch.target == "plate"]
    pool = Pool([*plates, *(stretch._replace(target="insole") for stretch in plates * 32)])
    tasks = [Task(("shank.acc",), "measured", target) for target in ("plate", "insole")]
    weights = training_weights(pool, tasks, pool.people, focus=1)
    assert weights.chances[weights.stretches < len(plates)].sum() == pytest.approx(1 / (1 + 4))


def test_running_is_drawn_more_often_in_training_and_not_in_calibration():
    pool = Pool([stretch for item in everything(recordings(0, 1)) for stretch in stretches(item)])
    task = Task(("shank.acc",), "measured", "plate")

    def running_over_walking(weights):
        rows = ~weights.thinned & (weights.chances > 0)
        per_sample, hard = (
            (weights.chances / pool.anchor_counts[weights.stretches])[rows],
            pool.hard[weights.stretches[rows]],
        )
        return per_sample[hard].mean() / per_sample[~hard].mean()

    assert running_over_walking(training_weights(pool, [task], pool.people, 1.0)) == pytest.approx(3)
    assert running_over_walking(task_weights(pool, task, pool.people)) == pytest.approx(1)


@pytest.mark.parametrize("key", ["insole_left.cop", "insole_left.cops"])
def test_an_unloaded_insole_is_far_from_a_heel_strike_and_an_unknown_one_stays_unknown(key):
    seen = standardised(key, "left", torch.tensor([UNLOADED, (0.05, 0.25), (np.nan, np.nan)]))
    np.testing.assert_allclose(seen, [[0, 0, 0], [-1.8, 1, 2], [np.nan] * 3], atol=1e-6)


def test_an_embedding_that_all_feet_share_changes_nothing_and_none_is_saved():
    network = Network(roles=1, width=4, dilations=[1], active_flags=[True] * 3)
    torch.nn.init.ones_(network.head.weight)
    learner, no_total = WithSubjectEmbedding(network, feet=20), torch.full((20, 20, 3), torch.nan)
    inputs, feet = (torch.ones(5, 20, 1, 16), torch.zeros(20, 3), torch.ones(20, 1)), torch.arange(20.0)
    with torch.no_grad():
        learner.embeddings += 1
        torch.testing.assert_close(learner(*inputs, feet, no_total), network(*inputs), atol=1e-4, rtol=0)
        learner.embeddings[:10] += 1
        assert not torch.allclose(learner(*inputs, feet, no_total), network(*inputs), atol=0.1)
    assert set(fitted().weights[0]) == set(network.state_dict())


def test_both_legs_sensors_are_not_taken_for_a_foot_of_unknown_side():
    item = everything(recordings(0, 9)[:1])[0]
    (stretch,) = stretches(replace(item, example=replace(item.example, side="unknown")))
    assert set(stretch.rates_hz) == {"sacrum.acc", "sacrum.gyr", "trunk.acc", "trunk.gyr"}
    assert stretch.inputs.shape[1] == 4
    assert np.isnan(fitted().predict(replace(unseen("feet")[0].example, side="unknown")).force_bw).all()


def test_it_abstains_only_where_every_input_is_unknown():
    example = unseen("feet")[0].example
    inputs = {key: values.copy() for key, values in example.inputs.items()}
    for key, values in inputs.items():
        values[100:150] = np.nan
        if key.endswith("acc"):
            values[300:400, 0] = np.inf
    estimate = fitted().predict(replace(example, inputs=inputs))
    for values in (estimate.force_bw, estimate.lower_bw, estimate.upper_bw):
        assert np.isnan(values[100:150]).all()
        assert np.isfinite(np.delete(values, slice(100, 150), 0)).all()


def test_it_abstains_on_axes_and_targets_that_had_no_reference():
    model = fit(
        [item for item in everything(recordings(0, 9)[:2]) if item.example.target == "insole"], targets=("insole",)
    )
    force_bw = model.predict(unseen("shank:acc", "insole")[0].example).force_bw
    assert np.isfinite(force_bw).all(0).tolist() == [False, False, True]
    assert np.isnan(model.predict(unseen("shank:acc")[0].example).force_bw).all()


@pytest.mark.parametrize("samples", [1, 2, 3, 4, 5, 9])
def test_the_shortest_inputs_are_answered(samples):
    example = with_inputs(unseen("feet")[0].example, lambda values: values[:samples])
    assert np.isfinite(fitted().predict(example).force_bw).sum() == 3 * samples


def test_chunks_leave_no_seams():
    example = with_inputs(unseen("feet")[0].example, lambda values: np.tile(values, (5, 1))[:2403])
    whole, chunked = fitted().predict(example, chunk=4000), fitted().predict(example, chunk=300)
    np.testing.assert_allclose(chunked.force_bw, whole.force_bw, atol=1e-5)
    np.testing.assert_allclose(chunked.upper_bw, whole.upper_bw, atol=1e-5)


def test_a_saved_model_predicts_the_same(tmp_path):
    fitted().save(tmp_path)
    example = unseen("feet", "insole")[0].example
    before, after = fitted().predict(example), KineNet().load(tmp_path).predict(example)
    np.testing.assert_array_equal(after.force_bw, before.force_bw)
    np.testing.assert_array_equal(after.upper_bw, before.upper_bw)


def test_weights_that_do_not_fit_the_network_are_an_error_with_a_remedy():
    with pytest.raises(KinelakeError, match="Train it again"):
        replace(fitted(), width=8).predict(unseen("feet")[0].example)


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_both_precisions_convolve_alike(dtype):
    steps = torch.tensor([1, 2, 3, 4, 5], dtype=dtype).reshape(5, 1, 1)
    out = convolve(steps, torch.tensor([[1, 10, -3]], dtype=dtype), torch.ones(1, dtype=dtype), dilation=2)
    assert out.flatten().tolist() == [10 - 9 + 1, 20 - 12 + 1, 1 + 30 - 15 + 1, 2 + 40 + 1, 3 + 50 + 1]


def test_the_seed_fixes_the_fit():
    train, example = everything(recordings(0, 9)[:2]), unseen("shank:acc")[0].example
    first, again, other = (fit(train, seed=seed).predict(example).force_bw for seed in (0, 0, 1))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_job_that_no_training_recording_can_serve_is_an_error():
    with pytest.raises(KinelakeError, match="nothing to learn"):
        fit(unseen("feet")[:2], sets=("shank",))


def test_a_set_that_training_had_only_in_part_is_served_with_a_note():
    model = fit(unseen("feet")[:2], sets=("shank+foot",))
    assert np.isfinite(model.predict(unseen("shank+foot")[0].example).force_bw).all()
    assert any("No training recording had shank+foot → plate" in note for note in model.notes)


@pytest.mark.parametrize("change", [{"steps": 0}, {"focus": 1.5}, {"members": "three"}])
def test_a_bad_setting_is_named(change):
    with pytest.raises(UsageError, match=next(iter(change))):
        fit([], **change)

"""KineNet as it is trained for labs and devices that its cohort lacks."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from scipy import signal

from kinelake.models.methods.kinenet.devices import lever_acceleration, transmissibility
from kinelake.models.methods.kinenet.method import KineNet
from kinelake.models.methods.kinenet.network import expected_error, loss
from kinelake.models.methods.kinenet.pool import Pool, stretches
from kinelake.models.methods.kinenet.sampling import weights_by_lab
from kinelake.models.methods.kinenet.signals import Task, low_passed
from tests.kinenet.fits import everything, fit, fitted, in_stance, recordings, unseen

T_S = np.arange(200) / 100
G = 9.80665


def at_two_sites(items):
    return [replace(item, site="north" if item.subject < "sim-P05" else "south") for item in items]


@cache
def for_new_labs():
    train = at_two_sites(everything(recordings(0, 9), total=True))
    return fit(train, ("shank:acc", "sacrum:acc"), ("plate", "total"), new_labs=True, steps=120, width=32, members=2)


def rmse_bw(model, items, change=lambda values: values):
    def error(item):
        inputs = {key: change(values.copy()) for key, values in item.example.inputs.items()}
        return model.predict(replace(item.example, inputs=inputs)).force_bw[:, 2] - item.force_bw[:, 2]

    return np.sqrt(np.mean(np.concatenate(list(map(error, items))) ** 2))


def without(axes):
    def blank(values):
        values[:, axes] = np.nan
        return values

    return blank


def test_a_sensor_further_out_on_a_turning_segment_reads_the_centripetal_and_tangential_acceleration():
    radps = 3 + 4 * T_S  # About y, so a point 0.2 m down the z axis is thrown backwards and pulled up.
    gyr = torch.tensor(np.outer([0, 1, 0], radps / 2)[None], dtype=torch.float32)
    added_mps2 = lever_acceleration(gyr, np.array([[0, 0, -0.2]]))[0].numpy() * G
    np.testing.assert_allclose(added_mps2, [np.full(200, -0.8), np.zeros(200), 0.2 * radps**2], atol=1e-3)


def test_soft_tissue_answers_as_a_mass_on_a_damped_spring():
    hz, omega = np.array([0, 3, 12, 40]), 2 * np.pi * 12
    _, expected = signal.freqs([0.6 * omega, omega**2], [1, 0.6 * omega, omega**2], 2 * np.pi * hz)
    np.testing.assert_allclose(transmissibility(hz, 12.0, 0.3), expected)


def test_the_filter_keeps_a_strides_timing_drops_an_impacts_ringing_and_invents_nothing_in_a_gap():
    slow = 1 + np.sin(2 * np.pi * 3 * T_S)
    signals = torch.tensor(np.stack([slow + np.sin(2 * np.pi * 30 * T_S), slow, np.ones(200)])[None]).float()
    signals[..., 100:110] = torch.nan
    filtered = low_passed(signals, 15)[0].numpy()
    np.testing.assert_allclose(filtered[:2, 10:90], [slow[10:90]] * 2, atol=0.01)
    np.testing.assert_allclose(filtered[2], signals[0, 2], atol=1e-6)


def test_a_lab_with_sixteen_times_the_samples_gets_only_twice_the_windows():
    found = [each for item in everything(recordings(0, 1)) for each in stretches(item) if each.target == "plate"]
    pool = Pool([*found, *(each._replace(site="large") for each in found * 16)])
    weights = weights_by_lab(pool, [Task(("shank.acc",), "measured", "plate")], ["sim", "large"], focus=0.6)
    assert weights.chances[weights.stretches < len(found)].sum() == pytest.approx(1 / 3)
    assert weights.chances[~weights.thinned].sum() == pytest.approx(0.6)
    assert weights_by_lab(pool, [], ["sim"], focus=0.6).stretches.max() == len(found) - 1


def test_it_gives_the_total_from_a_lone_pelvic_sensor():
    items = unseen("sacrum:acc", "total")
    assert rmse_bw(for_new_labs(), items) < 0.3 * np.concatenate([item.force_bw[:, 2] for item in items]).std()


@pytest.mark.parametrize("axes", [[1], [0, 1]])
def test_it_takes_an_accelerometer_with_fewer_axes_where_an_ordinary_fit_abstains(axes):
    items = unseen("sacrum:acc", "total")
    assert rmse_bw(for_new_labs(), items, without(axes)) < 1.5 * rmse_bw(for_new_labs(), items)
    assert np.isnan(rmse_bw(fitted(), unseen("shank:acc")[:1], without(axes)))


def test_it_abstains_without_the_axis_along_the_segment():
    assert np.isnan(rmse_bw(for_new_labs(), unseen("shank:acc")[:1], without([2])))


def test_a_devices_ringing_changes_nothing():
    def ringing(values):
        return values + np.float32(10 * np.sin(2 * np.pi * 0.35 * np.arange(len(values))))[:, None]

    items = unseen("shank:acc")
    assert rmse_bw(for_new_labs(), items, ringing) < 1.05 * rmse_bw(for_new_labs(), items)


def test_a_set_that_was_never_asked_for_has_an_interval_that_holds_most_of_stance():
    covered = []
    for item in unseen("thighs+feet"):
        estimate = for_new_labs().predict(item.example)
        covered.append(((estimate.lower_bw <= item.force_bw) & (item.force_bw <= estimate.upper_bw))[in_stance(item)])
    assert 0.8 <= np.concatenate(covered).mean() <= 0.97


def test_intervals_are_wider_where_the_members_disagree():
    example = unseen("shank:acc")[0].example
    upside_down = replace(example, inputs={key: values * [1, -1, -1] for key, values in example.inputs.items()})

    def widening(example):
        widths = (
            np.mean(estimate.upper_bw[:, 2] - estimate.force_bw[:, 2])
            for estimate in (replace(for_new_labs(), disagreement=w).predict(example) for w in (1, 0))
        )
        return np.divide(*widths)

    assert widening(upside_down) > widening(example) > 1


def test_a_lag_widens_the_expected_error_by_as_much_as_the_force_changes_in_that_time():
    output = torch.full((200, 6), np.log(0.03))
    output[:, :3] = torch.tensor(np.outer(T_S, [0, 0, 8]))  # At 8 BW/s, 5 ms are 0.04 BW.
    np.testing.assert_allclose(expected_error(output, 0.005)[1:-1], [[0.03, 0.03, 0.05]] * 198, rtol=1e-4)


def test_a_wildly_sure_output_leaves_the_loss_finite():
    assert loss(torch.full((4, 1, 6), -200.0), torch.ones(4, 1, 3)).isfinite()


def test_one_lab_gives_no_interval_and_a_note():
    model = fit(everything(recordings(0, 9)[:4]), new_labs=True)
    assert model.predict(unseen("shank:acc")[0].example).lower_bw is None
    assert any("two labs" in note for note in model.notes)


def test_a_saved_model_filters_and_widens_as_before(tmp_path):
    for_new_labs().save(tmp_path)
    example = unseen("feet")[0].example
    before, after = for_new_labs().predict(example), KineNet().load(tmp_path).predict(example)
    np.testing.assert_array_equal(after.upper_bw, before.upper_bw)

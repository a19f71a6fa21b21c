"""KineNet where it is also given the plates' force on both feet together."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch

from kinelake.models import registry
from kinelake.models.inputs.examples import labelled_with_everything
from kinelake.models.methods.kinenet.network import within_total
from kinelake.models.methods.kinenet.pool import FORCE, Pool, stretches
from kinelake.models.methods.kinenet.sampling import task_weights
from kinelake.models.methods.kinenet.signals import Task
from kinelake.models.methods.kinenet.windows import Augmentation, Windows
from kinelake.models.mirror import mirrored
from kinelake.models.sensors import SensorSet
from tests.kinenet.fits import fit, in_stance, recordings, unseen

SETS = ("total+shanks", "shanks")


def everything(sets, some=None):
    asked = [SensorSet.parse(text) for text in sets]
    return [item for each in some or recordings(0, 9) for item in labelled_with_everything(each, asked)]


@cache
def fitted():
    return fit(everything(SETS), SETS, steps=120, width=32)


def rmse_bw(items):
    errors = [(fitted().predict(item.example).force_bw - item.force_bw)[in_stance(item)] for item in items]
    return np.sqrt(np.nanmean(np.concatenate(errors) ** 2, axis=0))


@pytest.mark.parametrize(("sets", "given"), [(["shanks", "insoles"], False), (SETS, True)])
def test_training_is_given_the_total_only_if_a_set_names_it(sets, given):
    assert {"total.force" in item.example.inputs for item in everything(sets, recordings(0, 9)[:1])} == {given}


@pytest.mark.parametrize("side", ["left", "right"])
def test_the_total_lowers_the_error_on_every_axis(side):
    told, untold = (rmse_bw(item for item in unseen(sensors) if item.example.side == side) for sensors in SETS)
    assert (told < [0.8, 0.8, 0.5] * untold).all()


def test_a_foot_gets_none_half_or_all_of_the_total_and_pushes_against_the_other_only_in_between():
    output = torch.tensor([[0.1, 0.2, vertical, -3, -3, -3] for vertical in (-2, 0.5, 3)])
    force_bw = within_total(output, torch.tensor([0.4, -0.2, 1.2]).expand(3, 3))[:, :3]
    np.testing.assert_allclose(force_bw, [[0, 0, 0], [0.3, 0.1, 0.6], [0.4, -0.2, 1.2]], atol=1e-6)


def test_where_the_total_is_unknown_the_worn_sensors_answer_alone():
    item = unseen(SETS[0])[0]
    total_bw = item.example.inputs["total.force"].copy()
    total_bw[100:300] = np.nan
    force_bw = fitted().predict(replace(item.example, inputs={**item.example.inputs, "total.force": total_bw})).force_bw
    assert np.corrcoef(force_bw[100:300, 2], item.force_bw[100:300, 2])[0, 1] > 0.95


def test_both_feet_add_up_to_the_total():
    left, right = (item.example for item in unseen(SETS[0])[:2])
    summed_bw = fitted().predict(left).force_bw + fitted().predict(right).force_bw
    # Less than 0.03 BW on a foot fades to zero.
    np.testing.assert_allclose(summed_bw[:, 2], left.inputs["total.force"][:, 2], atol=0.02)


def test_legs_that_move_alike_share_the_total_evenly_though_no_one_trained_did():
    example = unseen(SETS[0])[1].example
    inputs = {f"shank_left.{s}": mirrored(f".{s}", example.inputs[f"shank_right.{s}"]) for s in ("acc", "gyr")}
    inputs["total.force"] = np.tile(np.float32([0, 0, 3]), (len(example.t_s), 1))
    force_bw = fitted().predict(replace(example, inputs={**example.inputs, **inputs})).force_bw
    np.testing.assert_allclose(force_bw[:, 2], 1.5, atol=1e-4)


@pytest.mark.parametrize("sensors", ["total", "total+shank"])
def test_a_set_that_cannot_tell_of_both_feet_is_refused(sensors):
    assert "same for both feet" in registry.unfit(registry.method("kinenet"), SensorSet.parse(sensors), "plate", "none")


def test_augmentation_keeps_a_runners_force_equal_to_the_total():
    running = [item for item in everything(SETS, recordings(0, 9)[:2]) if item.movement == "run"]
    fast = [replace(i, example=replace(i.example, rates_hz=dict.fromkeys(i.example.inputs, 1e3))) for i in running]
    pool = Pool([stretch for item in fast for stretch in stretches(item)])
    weights = task_weights(pool, Task(("shank.acc", "total.force"), "measured", "plate"), pool.people)
    augmentation = Augmentation(rotation_deg=20, time_scale=0.2, low_rate=1, hide_side=1)
    batch = Windows(pool, 16 * 224, [224], augmentation, None).draw(weights, FORCE, np.random.default_rng(0))
    loaded = batch.target[..., 2] > 0.5
    assert loaded.mean() > 0.1
    np.testing.assert_allclose(batch.inputs[-1][loaded], batch.target[loaded], atol=0.02)

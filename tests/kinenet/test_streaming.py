"""KineNet on a cohort that is larger than its buffer."""

import pickle
import weakref
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pytest

from kinelake.models import parallel
from kinelake.models.methods.kinenet import buffer
from kinelake.models.methods.kinenet.buffer import Buffer
from kinelake.models.methods.kinenet.members import KineNetSettings, Trainer
from kinelake.models.outlines import outlines
from tests.kinenet.fits import fit, unseen

EXAMPLE_MB = 500 * 2 * 3 * 4 / 1e6
"""Five seconds of one accelerometer and of the force."""


class Watched(Sequence):
    """Examples that are read on demand, as a lake's are."""

    def __init__(self, items):
        self.items, self.outlines, self.read = items, outlines(items), []

    def __len__(self):
        return len(self.items)

    def __getitem__(self, index):
        self.read.append(index)
        return self.items[index]


def crowd(people):
    items = unseen("shank:acc")
    return [replace(items[number % len(items)], subject=f"P{number}") for number in range(people)]


def vertical_rmse_bw(model, items):
    errors = [model.predict(item.example).force_bw[:, 2] - item.force_bw[:, 2] for item in items]
    return np.sqrt(np.mean(np.concatenate(errors) ** 2))


def test_a_short_fit_reads_a_few_blocks_however_large_the_cohort_and_says_so():
    for people, percent in ((500, "12"), (2000, "3")):
        train = Watched(crowd(people))
        model = fit(train, steps=6, members=1, pool_mb=20.1 * EXAMPLE_MB)
        # 20 examples fill two batches, so six steps take three blocks.
        assert len(set(train.read)) == 60
        assert any(f"a random {percent} % of the cohort" in note for note in model.notes)


def test_one_epoch_reads_everyone_with_one_block_in_memory(monkeypatch):
    alive, most = weakref.WeakSet(), []

    class Counted(buffer.Pool):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            alive.add(self)
            most.append(len(alive))

    monkeypatch.setattr(buffer, "Pool", Counted)
    train = Watched(crowd(280))
    model = fit(train, steps=1, epochs=1, members=1, pool_mb=28.1 * EXAMPLE_MB)
    assert set(train.read) == set(range(280))
    assert max(most) == 1
    assert not any("of the cohort" in note for note in model.notes)


def test_the_steps_follow_the_cohort_once_it_outgrows_them():
    def steps(people):
        return Trainer(Buffer(crowd(people), 0.5), KineNetSettings(steps=50, epochs=2)).steps

    # A step takes 32 windows of 224 samples.
    assert [steps(100), steps(1000), steps(2000)] == [50, 140, 280]


def test_a_streamed_fit_is_as_good_as_one_in_memory_and_has_intervals():
    train, tested = crowd(120), unseen("shank:acc", last=18)[-12:]
    whole, streamed = (fit(train, steps=40, members=2, pool_mb=size) for size in (256, 30.1 * EXAMPLE_MB))
    assert vertical_rmse_bw(streamed, tested) < 1.15 * vertical_rmse_bw(whole, tested)
    assert streamed.predict(tested[0].example).lower_bw is not None


@pytest.mark.parametrize("new_labs", [False, True])
def test_a_sensor_that_only_a_few_people_of_one_lab_wore_is_learnt(new_labs):
    rare = [replace(item, site="small") for item in unseen("feet")[:4]]
    model = fit(crowd(400) + rare, sets=("shank:acc", "feet"), pool_mb=40 * EXAMPLE_MB, new_labs=new_labs)
    assert {"shank.acc", "foot.gyr", "other_foot.acc"} <= set(model.roles)
    assert not any("No training recording" in note for note in model.notes)


def test_a_cohort_whose_reference_is_mostly_missing_is_held_whole_if_the_rest_fits():
    train = crowd(200)
    train[10:] = [replace(item, force_bw=item.force_bw * np.nan) for item in train[10:]]
    held = Buffer(train, 30 * EXAMPLE_MB)
    assert held.is_whole
    assert len(held.first.people) == 10


def test_one_recording_that_is_larger_than_the_buffer_is_met_in_changing_parts():
    item = unseen("shank:acc")[0]
    inputs = {key: np.tile(values, (60, 1)) for key, values in item.example.inputs.items()}
    force_bw = np.tile(item.force_bw, (60, 1)) + np.linspace(0, 1, 30_000)[:, None]
    long = replace(item, example=replace(item.example, inputs=inputs, t_s=np.arange(30_000) / 100), force_bw=force_bw)
    held = Buffer([long], 20 * EXAMPLE_MB)
    blocks = [{each.force_bw.sum() for each in held.block(number).stretches} for number in range(3)]
    assert [len(block) for block in blocks] == [3, 3, 3]
    assert len(set.union(*blocks)) > 3


def test_members_that_are_sent_away_and_end_in_any_order_give_the_same_model():
    def elsewhere(work, items, workers):
        return reversed([pickle.loads(pickle.dumps(work))(item) for item in reversed(items)])

    train, options = crowd(60), {"workers": 2, "pool_mb": 20.1 * EXAMPLE_MB}
    with parallel.using(parallel.EXECUTOR, elsewhere):
        sent = fit(train, **options)
    np.testing.assert_equal(sent.weights, fit(train, **options).weights)

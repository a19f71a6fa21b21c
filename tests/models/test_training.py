"""The shared loop, the pool, the scalers and saving."""

import weakref
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from torch import nn

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.locations import Location
from kinelake.models import checkpoints, saving, training
from kinelake.models.features import Scaler
from kinelake.models.outlines import Outline
from kinelake.models.pool import Piece, gather, hold_out
from kinelake.models.training import loop
from kinelake.models.training.loop import Batch, EarlyStopping
from kinelake.models.training.muon import Muon

X = np.linspace(-1, 1, 16)[:, None]


def line():
    layer = nn.Linear(1, 1, bias=False)
    nn.init.zeros_(layer.weight)
    return layer


def slope(target=2 * X, steps=200, rate=0.05, draw=None, **options):
    options.setdefault("optimiser", lambda parameters: torch.optim.SGD(parameters, rate))
    draw = draw or (lambda rng: Batch((X,), target))
    return training.train(line, draw, steps=steps, seed=0, **options).weight.item()


def test_unknown_targets_pull_the_weights_nowhere():
    assert slope(np.where(X > 0, 2 * X, np.nan), rate=0.5) == pytest.approx(2)
    assert slope(X * np.nan, steps=3) == 0


def test_the_masked_loss_is_the_mean_over_known_values():
    assert training.masked_rmse(torch.zeros(3), torch.tensor([1, torch.nan, 7])).item() == pytest.approx(5)


def test_clipping_and_the_schedule_bound_a_step():
    assert slope(100 * X, steps=1, rate=0.1, clip=1, schedule=lambda done: done) == pytest.approx(0.05)


def test_a_penalty_shrinks_as_in_ridge_regression():
    power = np.mean(X**2)
    assert slope(rate=0.3, penalty=lambda net: net.weight.square().sum()) == pytest.approx(2 * power / (power + 1))


def test_early_stopping_keeps_the_best_weights_and_stops():
    drawn = []

    def draw(rng):
        drawn.append(1)
        return Batch((X,), 2 * X)

    # On its way to 2 the slope passes 1, which the held-out people want, after 18 steps of 3.8 % of what is left.
    assert slope(draw=draw, stopping=EarlyStopping([Batch((X,), X)], every=1, patience=3)) == pytest.approx(1, abs=0.02)
    assert len(drawn) == 21


def test_divergence_is_an_error_not_a_model():
    with pytest.raises(KinelakeError, match=r"diverged.*learning rate"):
        slope(rate=1e4)


def test_another_seed_gives_other_weights():
    def weights(seed):
        options = {"steps": 1, "seed": seed, "optimiser": training.adam(0.1)}
        return training.train(lambda: nn.Linear(1, 1), lambda rng: Batch((X,), X), **options).weight.item()

    assert weights(1) == weights(1) != weights(2)


def test_a_cohort_larger_than_the_pool_is_sampled_evenly_and_let_go():
    alive, most = weakref.WeakValueDictionary(), 0

    def cut(i):
        nonlocal most
        alive[i] = whole = np.full((10_000, 1), i, np.float32)
        most = max(most, len(alive))
        yield Piece(str(i), whole[:125], whole[:125])

    notes = set()
    kept = [int(p.subject) for p in gather(range(2000), cut, what="stances", limit_mb=0.2001, seed=0, notes=notes)]
    assert len(kept) == 200
    assert most <= 2
    assert np.histogram(kept, 4, (0, 2000))[0].min() > 35
    assert "200 of 2,000 stances" in notes.pop()


class Numbers(list):
    """Stand-ins for the examples of 10,000 recordings, two of each."""

    def __init__(self):
        super().__init__(range(20_000))
        self.outlines = [
            Outline(str(i // 2), str(i // 4), "lab", "walk", "left", "plate", "measured", (), 1) for i in self
        ]


@pytest.mark.parametrize(("limit_mb", "reads"), [(0.2001, 2000), (3.0001, 3001)])
def test_a_huge_cohort_is_read_only_until_the_sample_is_full_and_varied(limit_mb, reads):
    read, notes, kilobyte = [], set(), np.zeros((125, 1))

    def cut(i):
        read.append(i)
        yield Piece(str(i), kilobyte, kilobyte)

    kept = [int(p.subject) for p in gather(Numbers(), cut, what="stances", limit_mb=limit_mb, seed=0, notes=notes)]
    assert len(read) == reads
    assert [i + 1 for i in read[:2000:2]] == read[1:2000:2]
    assert np.histogram(kept, 4, (0, 20_000))[0].min() > 0.7 * len(kept) / 4
    assert "of about 20,000 stances" in notes.pop()


def noisy_fit(dies_at=None, optimiser=training.adam(0.05), **options):  # noqa: B008
    """The weights of a network with dropout on a refilled buffer, and the filling behind each batch that it drew."""
    drawn = []

    def draw(filling, rng):
        if len(drawn) == dies_at:
            raise KeyboardInterrupt
        drawn.append(filling)
        return Batch((X,), X * filling + rng.normal(size=X.shape))

    class Network(nn.Module):
        def __init__(self):
            super().__init__()
            self.first, self.stack = nn.Sequential(nn.Linear(1, 4), nn.Dropout()), nn.Parameter(torch.randn(1, 2, 4))

        def forward(self, x):
            return (self.first(x) @ self.stack[0].T).sum(1, keepdim=True)

    source = training.Refilled(lambda filling: partial(draw, filling), every=4)
    options |= {"steps": 10, "seed": 0, "optimiser": optimiser, "schedule": training.one_cycle}
    return np.concatenate(
        [w.ravel() for w in training.weights(training.train(Network, source, **options)).values()]
    ), drawn


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"optimiser": partial(Muon, learning_rate=0.05)},
        {"stopping": EarlyStopping([Batch((X,), -9 * X)], every=1, patience=99)},
    ],
)
def test_a_training_goes_on_from_its_checkpoint_to_the_same_weights(tmp_path, options):
    place = checkpoints.Place(Location.of(tmp_path), every_s=0)
    undisturbed, drawn = noisy_fit(**options)
    assert drawn == [0, 0, 0, 0, 1, 1, 1, 1, 2, 2]
    with checkpoints.below(place), pytest.raises(KeyboardInterrupt):
        noisy_fit(dies_at=6, **options)
    for left in ([1, 1, 2, 2], []):
        with checkpoints.below(place):
            resumed, drawn = noisy_fit(**options)
        assert drawn == left
        assert_array_equal(resumed, undisturbed)


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.99])
def test_a_checkpoint_that_was_cut_short_means_starting_again(tmp_path, share):
    place = checkpoints.Place(Location.of(tmp_path), every_s=0)
    with checkpoints.below(place):
        noisy_fit()
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    with checkpoints.below(place):
        assert len(noisy_fit()[1]) == 10


def test_a_short_fit_writes_no_checkpoint_and_an_ended_one_leaves_none(tmp_path):
    with checkpoints.kept(Location.of(tmp_path / "fit")):
        noisy_fit()
        assert not any(tmp_path.iterdir())
        with checkpoints.below(checkpoints.next_place()._replace(every_s=0)):
            noisy_fit()
        assert any(tmp_path.iterdir())
    assert not any(tmp_path.iterdir())


def test_recurrent_networks_keep_full_precision_on_a_gpu(monkeypatch):
    monkeypatch.setattr(loop, "has_bf16", lambda device: True)
    gpu, cpu, recurrent = torch.device("cuda"), torch.device("cpu"), nn.Sequential(nn.GRU(1, 1))
    assert [loop.can_mix(*each) for each in ((recurrent, gpu), (recurrent, cpu), (line(), gpu))] == [False, True, True]


def test_nobody_is_on_both_sides_of_a_validation_split():
    pieces = [Piece(subject, X, X) for subject in "abcdefghij" * 3]
    fitting, held = ({piece.subject for piece in part} for part in hold_out(pieces, 0.2, 0, set()))
    assert (len(fitting), len(held), fitting & held) == (8, 2, set())
    notes = set()
    assert hold_out(pieces[::10], 0.2, 0, notes)[1] == []
    assert "one training subject" in notes.pop()


@pytest.mark.parametrize(("ours", "theirs"), [(Scaler.standard, StandardScaler), (Scaler.min_max, MinMaxScaler)])
def test_scalers_agree_with_scikit_learn(ours, theirs):
    values = np.random.default_rng(0).normal([0, 100], [1, 5], (50, 2))
    values[:20, 1] = np.nan
    scaler = ours(np.split(values, [20, 30]))
    assert_allclose(scaler.apply(values), theirs().fit_transform(values), atol=1e-5)
    assert_allclose(scaler.undo(scaler.apply(values)), values, atol=1e-4)


def test_a_column_that_was_constant_in_training_is_ignored():
    assert Scaler.standard([np.full((999, 1), 70.1)]).apply(np.array([[95.0]])) == 0


@dataclass
class Saved:
    name: str
    parts: dict[str, Array]
    sizes: tuple[int, ...]


def test_saving_keeps_types_and_the_order_of_a_transposed_array(tmp_path):
    matrix = np.arange(6, dtype=np.float32).reshape(2, 3).T
    saving.save(tmp_path, Saved("é", {"w": matrix}, (np.int64(3),)))
    loaded = saving.load(tmp_path, Saved)
    assert (loaded.name, loaded.sizes) == ("é", (3,))
    assert_array_equal(loaded.parts["w"], matrix, strict=True)


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("fitted.safetensors", "cut", "damaged"),
        ("fitted.json", "{", "damaged"),
        ("fitted.json", '{"format": 1, "model": {"name": "a"}}', "damaged"),
        ("fitted.json", '{"format": 2}', "Upgrade"),
    ],
)
def test_an_unreadable_model_is_one_clear_error(tmp_path, file, content, message):
    saving.save(tmp_path, Saved("a", {}, ()))
    (tmp_path / file).write_text(content)
    with pytest.raises(KinelakeError, match=message):
        saving.load(tmp_path, Saved)

"""The parts of each published method, against hand calculations and other libraries."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares
from sklearn.ensemble import RandomForestRegressor

from kinelake.lake.recording import Span
from kinelake.models import registry, training
from kinelake.models.features import Channels
from kinelake.models.inputs.pressed_cells import UNLOADED, pressed_centre
from kinelake.models.methods.leporace.levenberg_marquardt import Perceptron, descend
from kinelake.models.methods.leporace.method import stance_inputs
from kinelake.models.methods.li import network as li_network
from kinelake.models.methods.lima import networks as lima_networks
from kinelake.models.methods.olugbon.cycles import cycles
from kinelake.models.methods.olugbon.forest import Forest
from kinelake.models.methods.olugbon.method import FEATURE_SETS
from kinelake.models.methods.park.method import SENSOR_SETS, balanced
from kinelake.models.pool import Joined, Piece
from kinelake.models.sensors import SensorSet
from tests.models.cases import cohort, feet, fit, made_up, recording, rms, unknown_in, with_inputs


def bilstm_size(inputs, units):
    return 2 * 4 * units * (inputs + units + 2)


@pytest.mark.parametrize(
    ("architecture", "size"),
    [
        ("bilstm", bilstm_size(3, 128) + bilstm_size(256, 64) + 129 * 64 + 65),
        ("tcn", 10 * 128 + 385 * 64 + 65 * 64 + 65),
        ("hybrid", 12 * 64 + 195 * 128 + bilstm_size(128, 128) + bilstm_size(256, 64) + 129 * 64 + 65),
    ],
)
def test_limas_networks_have_the_parameters_of_the_papers_layers(architecture, size):
    assert sum(p.numel() for p in lima_networks.NETWORKS[architecture](3).parameters()) == size


@pytest.mark.parametrize(
    ("name", "stated"),
    [
        ("lima-hybrid", {"epochs": 30, "batch": 128, "window": 30, "cutoff_hz": 10, "steps": None}),
        ("leporace-mlp", {"units": [5, 6, 7, 8, 9, 10, 11, 12], "cutoff_hz": 25}),
        ("olugbon-forest", {"trees": 200, "leaf_size": 2, "cycle_samples": 200}),
        ("park-gru", {"epochs": 100, "batch": 64, "frames": 300, "learning_rate": 0.001, "steps": None}),
        ("li-wavelet", {"epochs": 100, "batch": 128, "learning_rate": 0.0005, "penalty": 0.01, "steps": None}),
    ],
)
def test_the_paper_budget_has_the_papers_settings(name, stated):
    assert stated.items() <= registry.method(name).settings("paper").items()


def test_limas_window_is_the_last_nine_tenths_of_a_second():
    settings = registry.method("lima-tcn").check({})
    assert settings.window_rows(np.array([100, 54]), np.array([0, 50])).tolist() == [
        list(range(13, 101, 3)),
        [50] * 28 + [51, 54],
    ]


@pytest.mark.parametrize(("rate_hz", "amplitude"), [(100, 0), (20, 1)])
def test_a_filter_above_the_nyquist_rate_is_skipped_and_noted(rate_hz, amplitude):
    wave = np.tile(np.cos(2 * np.pi * 25 * np.arange(200) / 100)[:, None], 3)
    example = replace(made_up({"foot_right.acc": wave}, wave).example, rates_hz={"foot_right.acc": rate_hz})
    notes = set()
    filtered = Channels.of(SensorSet.parse("foot:acc"), []).filtered(example, 10, 4, notes)
    assert np.abs(filtered[50:150]).max() == pytest.approx(amplitude, abs=0.01)
    assert len(notes) == amplitude


def test_leporaces_inputs_are_those_of_a_steadily_rising_acceleration():
    t = np.linspace(0, 0.6, 51)
    inputs = stance_inputs(np.outer(t, [1, 2, 3]) * 70 * 9.80665, 0.6, 70)
    expected = [np.outer(signal, [1, 2, 3]) for signal in (t, t**2 / 2, t**3 / 6, t * 0 + 1)]
    assert_allclose(inputs, np.column_stack([*expected, t * 0 + 0.6, t / 0.006]), atol=1e-4)


def test_levenberg_marquardt_finds_the_minimum_that_scipy_finds():
    rng = np.random.default_rng(0)
    truth = Perceptron(rng.normal(size=(3, 2)), rng.normal(size=(3, 3)))
    x = rng.normal(size=(5000, 2))
    y = truth(x) + rng.normal(0, 0.05, (5000, 3))
    y[::7, 0] = np.nan
    first = truth.moved(rng.normal(0, 0.3, 15))
    steps = list(islice(descend(first, x, y), 100))
    step = least_squares(lambda p: (first.moved(p)(x) - y)[np.isfinite(y)], np.zeros(15), method="lm", ftol=1e-14).x
    assert len(steps) < 25
    assert_allclose(steps[-1].hidden, first.moved(step).hidden, atol=1e-3)
    assert_allclose(steps[-1].output, first.moved(step).output, atol=1e-3)


def test_leporaces_network_forms_both_humps_of_walking_within_ten_iterations():
    rng, phase = np.random.default_rng(0), np.tile(np.linspace(0, 1, 51), 20)
    x = np.column_stack([rng.normal(size=(len(phase), 13)), (phase - phase.mean()) / phase.std()])
    force_bw = (np.sin(np.pi * phase) + 0.35 * np.sin(3 * np.pi * phase))[:, None]
    *_, network = islice(descend(Perceptron.along_last_input(14, 10, 1, rng), x, force_bw), 10)
    assert rms(network(x) - force_bw) < 0.02


def test_leporace_learns_from_the_person_held_out_for_stopping_too():
    def hidden(changed):
        train = cohort("leporace-mlp")
        train[changed] = replace(train[changed], force_bw=1.01 * train[changed].force_bw)
        return fit("leporace-mlp", train, validation_share=0.3, units=[6], iterations=2).network.hidden

    assert len({hidden(changed).tobytes() for changed in (0, 1, 2, 3, 4, 5)}) == 6


def test_the_search_rejects_a_hidden_layer_that_is_too_small():
    model = fit("leporace-mlp", cohort("leporace-mlp"), units=[1, 6, 2], iterations=15)
    assert model.network.hidden.shape == (15, 6)


@pytest.mark.parametrize("name", ["leporace-mlp", "olugbon-ann"])
def test_the_person_held_out_for_stopping_reaches_no_scaler(name):
    def scaler(changed):
        train = cohort(name)
        for i in changed:
            train[i] = replace(train[i], example=with_inputs(train[i].example, lambda values: 3 * values))
        return fit(name, train, validation_share=0.3).inputs.spread

    unchanged = scaler([])
    assert sorted(np.array_equal(scaler([i, i + 1]), unchanged) for i in (0, 2, 4)) == [False, False, True]


def test_pressed_cells_by_hand():
    # In swing the cells read 1 ± 1, 10 ± 0 and 5 ± 1, so their thresholds are 4, above 10, and 8.
    swing = [[0, 10, 6], [2, 10, 4]] * 20
    loaded = [[400, 10, 7.9], [4, 500, 7.9], [3.9, 11, 900], [300, 300, 300], [np.nan, 300, 300]]
    cells, positions = np.array(swing + loaded), np.array([[0.1, 0.5], [0.7, 0.2], [0.7, 0.8]])
    expected = [UNLOADED] * 40 + [[0.1, 0.5], [0.4, 0.35], [0.7, 0.5], [0.5, 0.5], [np.nan, np.nan]]
    assert_allclose(pressed_centre(cells, positions), expected, atol=1e-6)
    assert_allclose(pressed_centre(cells * [2, 0.5, 4] + [8, 1, 16], positions), expected, atol=1e-6)


def test_a_foot_that_never_lifts_has_no_thresholds():
    assert np.isnan(pressed_centre(np.random.default_rng(0).normal(100, 5, (200, 4)), np.ones((4, 2)))).all()


def test_a_forest_of_arrays_estimates_as_scikit_learn_does():
    x = np.random.default_rng(0).normal(size=(2500, 4)).astype(np.float32)
    regressor = RandomForestRegressor(5, min_samples_leaf=2, random_state=0).fit(x[:300], x[:300].prod(axis=1))
    assert_allclose(Forest.of(regressor)(x), regressor.predict(x))


@pytest.mark.parametrize(("features", "channels"), [("T1", 18), ("T2", 4), ("T3", 22)])
def test_olugbons_feature_sets_have_the_papers_channels(features, channels):
    sensors = FEATURE_SETS[features]
    assert len(fit("olugbon-forest", cohort("olugbon-forest", [0], sensors=sensors), sensors).inputs.centre) == channels


def test_a_cycle_runs_to_the_next_contact_only_if_none_can_lie_between():
    inputs = dict.fromkeys(["insole_left.cops", "insole_right.cops"], np.zeros((700, 2)))
    stances = (Span(0, 0.6), Span(1.1, 1.7), Span(3.3, 3.9), Span(4.3, 6.8))
    example, notes = made_up(inputs, np.zeros((700, 3)), stances=stances).example, set()
    found = cycles(unknown_in(example, 410), Channels.of(SensorSet.parse("insoles:cops"), []), 200, notes)
    assert [(c.first_row, len(c.inputs), c.certain) for c in found] == [(0, 110, 110), (110, 101, 61), (330, 80, 80)]
    assert any("more than 200 samples" in note for note in notes)


@pytest.mark.parametrize(("key", "segments"), [("M1", 6), ("M2", 2), ("M3", 2), ("M4", 1)])
def test_parks_feet_add_up_to_the_total(key, segments):
    sensors = SENSOR_SETS[key]
    model = fit("park-gru", cohort("park-gru", [0], sensors=sensors), sensors)
    left, right = (foot.example for foot in feet("park-gru", recording(3), sensors))
    left_bw, right_bw = model.predict(left).force_bw, model.predict(right).force_bw
    assert model.network.gru.input_size == 3 + 9 * segments
    assert_allclose(left_bw + right_bw, left.inputs["total.force"], rtol=0, atol=1e-12)
    assert min(left_bw[:, 2].min(), right_bw[:, 2].min()) >= 0


def test_balance_gives_each_person_and_their_double_support_an_equal_share():
    def piece(subject, alone, on_both):
        right_bw = np.repeat([1.0, 0.4], [alone, on_both])
        return Piece(subject, np.ones((len(right_bw), 3)), np.tile(right_bw[:, None], 3))

    pieces = [piece("a", 900, 20), piece("b", 50, 30)]
    assert np.add.reduceat(balanced(pieces, Joined.of(pieces)), [0, 900, 920, 970]) == pytest.approx([1, 1, 1, 1])


def test_a_missing_height_is_the_mean_of_the_training_subjects():
    heights = [1.6, 1.6, 1.9, 1.9, None, None]
    train = [
        replace(f, example=replace(f.example, height_m=h)) for f, h in zip(cohort("park-gru"), heights, strict=True)
    ]
    model = fit("park-gru", train)
    missing, mean, tall = (model.predict(replace(train[0].example, height_m=h)).force_bw for h in (None, 1.75, 2))
    assert_allclose(missing, mean, atol=1e-7)
    assert not np.allclose(missing, tall, atol=1e-5)
    assert any("height was filled" in note for note in model.notes)


@pytest.mark.slow
def test_park_learns_one_sided_squats():
    def squats(person, shares):
        return [f for s in shares for f in feet("park-gru", recording(person, "squat", left_share=s))]

    train = [foot for person in range(5) for foot in squats(person, (0.2, 0.5, 0.8))]
    model = fit("park-gru", train, steps=300, batch=16, frames=6)
    for foot in squats(5, (0.25, 0.75)):
        halved = foot.example.inputs["total.force"] / 2
        assert rms(model.predict(foot.example).force_bw - foot.force_bw) < 0.5 * rms(halved - foot.force_bw)


@pytest.mark.parametrize(("activation", "expected"), [("wavelet", -0.801144 * 0.882497), ("sigmoid", 0.622459)])
def test_a_unit_of_li_shifts_scales_and_activates(activation, expected):
    network = li_network.StanceNetwork(1, 1, activation)
    values = {"hidden.weight": 4, "shift": 3, "log_scale": np.log(2), "output.weight": 1 / 200, "output.bias": 0}
    network.load_state_dict({key: torch.full_like(old, values[key]) for key, old in network.state_dict().items()})
    # u = (4 − 3) / 2
    assert training.infer(network, np.ones((1, 1))).item() == pytest.approx(expected, abs=1e-5)


def test_li_has_a_model_for_each_strike_type_and_one_for_the_rest():
    def foot(strike, level):
        fields = {"stances": (Span(0.1, 0.35),), "attributes": {"strike_type": strike}}
        return made_up({"shank_right.acc": np.ones((50, 3))}, np.full((50, 3), level), **fields)

    model = fit("li-ffnn", [foot("rearfoot", 1.0), foot("Forefoot", 2.0)], steps=150, penalty=0)
    levels = [np.nanmean(model.predict(foot(s, 0).example).force_bw) for s in ("rearfoot", "forefoot", "midfoot")]
    assert levels == pytest.approx([1, 2, 1.5], abs=0.1)


def test_li_with_one_axis_ignores_the_others():
    train = cohort("li-wavelet", [0])
    model, example = fit("li-wavelet", train, axes="x"), train[0].example
    before = model.predict(example).force_bw
    assert_array_equal(model.predict(with_inputs(example, lambda acc: acc * np.float32([1, 0, 0]))).force_bw, before)
    assert rms(model.predict(with_inputs(example, lambda acc: acc * [0, 1, 1])).force_bw - before) > 0.001

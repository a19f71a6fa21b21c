from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.recording import Span
from kinelake.models.methods.baselines.normal_equations import PENALTIES, NormalEquations
from kinelake.models.methods.baselines.transition import smooth_transition
from kinelake.models.phases import to_phase
from tests.models.cases import cohort, feet, fit, in_stance, made_up, recording, rms


def test_a_stance_is_resampled_between_its_exact_ends():
    t_s = np.arange(100) / 100
    assert_allclose(to_phase(t_s, t_s[:, None], Span(0.105, 0.705), 3)[:, 0], [0.105, 0.405, 0.705])
    assert np.isnan(to_phase(t_s, t_s[:, None], Span(0.8, 1.3), 3)).all()


def test_without_events_the_mean_curve_is_the_mean_of_the_right_and_the_mirrored_left():
    right, left = made_up({}, np.tile([1.0, 2, 3], (30, 1))), made_up({}, np.tile([5.0, -6, 7], (10, 1)), side="left")
    model = fit("mean-curve", [right, left])
    assert_allclose(model.predict(left.example).force_bw, np.tile([2, -3, 4], (10, 1)))


def test_short_and_long_contacts_get_their_own_mean_curves_and_swing_is_zero():
    force = np.full((200, 3), 0.1)
    force[9:37], force[99:172] = 2, 1
    foot = made_up({}, force, stances=(Span(0.1, 0.35), Span(1.0, 1.7)))
    assert_allclose(fit("mean-curve", [foot]).predict(foot.example).force_bw[[20, 60, 130], 2], [2, 0, 1])


def test_streamed_ridge_equals_scikit_learn_with_the_penalty_that_suits_left_out_people():
    rng = np.random.default_rng(0)
    x, subjects = rng.normal(9, [1] * 10 + [30] * 10, (90, 20)), np.arange(90) % 3
    y = x[:, :2] + rng.normal(0, [0.1, 2], (90, 2))
    y[:15, 1] = np.nan
    equations = NormalEquations()
    for row in range(90):
        equations.add(str(subjects[row]), x[[row]], y[[row], :, None])
    weights = equations.solve(set())[:, :, 0]

    def model(rows, axis, penalty):
        return make_pipeline(StandardScaler(), Ridge(penalty * rows.sum())).fit(x[rows], y[rows, axis])

    for axis, known in enumerate(np.isfinite(y).T):
        folds = [(known & (subjects != s), known & (subjects == s)) for s in range(3)]
        errors = [sum(((model(a, axis, p).predict(x[b]) - y[b, axis]) ** 2).sum() for a, b in folds) for p in PENALTIES]
        assert_allclose(
            weights[0, axis] + x @ weights[1:, axis], model(known, axis, PENALTIES[np.argmin(errors)]).predict(x)
        )


def test_ridge_learns_a_delay_from_a_sensor_on_a_fixed_side_for_each_foot():
    def both_feet(subject):
        acc = np.random.default_rng(subject).normal(size=(600, 3))
        forces = {"right": np.roll(acc, 6, axis=0), "left": 1 - np.roll(acc, -9, axis=0)}
        for force in forces.values():
            force[:10] = force[-10:] = np.nan
        return [made_up({"shank_right.acc": acc}, force, str(subject), side) for side, force in forces.items()]

    model = fit("ridge", both_feet(0) + both_feet(1), "shank_right:acc")
    for foot in both_feet(2):
        assert rms(model.predict(foot.example).force_bw - foot.force_bw) < 1e-3


def test_with_events_ridge_beats_the_mean_curve_across_speeds():
    def walks(person):
        return [foot for v in (0.8, 1.3, 1.8) for foot in feet("ridge", recording(person, speed_mps=v))]

    def error(name):
        model = fit(name, walks(0) + walks(1) + walks(2))
        return rms(np.vstack([(model.predict(f.example).force_bw - f.force_bw)[in_stance(f)] for f in walks(3)]))

    assert error("ridge") < 0.6 * error("mean-curve")


def test_insoles_with_another_number_of_cells_are_refused():
    train = cohort("ridge", [0, 1], sensors="insole:cells")
    other = replace(train[0].example, inputs={key: v[:, :8] for key, v in train[0].example.inputs.items()})
    with pytest.raises(KinelakeError, match="8 channels here, but 16"):
        fit("ridge", train, "insole:cells", taps=0).predict(other)


def test_the_smooth_transition_has_the_published_values():
    ap, ml, vertical = smooth_transition(np.linspace(0, 1, 5)).T
    assert_allclose(ap, [1, 1.450998, 1.263814, 0.581103, 0], atol=1e-6)
    assert_allclose([ml, vertical], [[1, 0.882497, 0.367879, 0.034218, 0.000335]] * 2, atol=1e-6)


def handover():
    """A constant total, which passes from this foot to the other in a straight line between 0.8 and 1 s."""
    share = np.interp(np.arange(200), [80, 100], [1, 0])[:, None]
    total = np.tile([0.2, 0.1, 1.0], (200, 1))
    return made_up({"total.force": total}, share * total, stances=(Span(0.1, 1),), other_stances=(Span(0.8, 1.7),))


def test_sta_hands_the_total_over_and_abstains_where_a_contact_may_be_missing():
    vertical = fit("sta", []).predict(handover().example).force_bw[:, 2]
    assert_allclose(vertical[[50, 85, 90, 120]], [1, 0.882497, 0.367879, 0], atol=1e-5)
    assert np.isnan(vertical[[5, 15, 165, 190]]).all()


def test_the_mean_transition_learns_a_straight_handover():
    foot = handover()
    assert_allclose(
        fit("mean-transition", [foot]).predict(foot.example).force_bw[50:130], foot.force_bw[50:130], atol=1e-6
    )


@pytest.mark.parametrize("name", ["sta", "mean-transition"])
def test_the_feet_add_up_to_the_total(name):
    model, (left, right) = fit(name, cohort(name)), feet(name, recording(3))
    summed = model.predict(left.example).force_bw + model.predict(right.example).force_bw
    assert_allclose(summed[100:300], left.example.inputs["total.force"][100:300], atol=1e-12)

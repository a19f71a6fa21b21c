"""From a recording to examples."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from kinelake.lake.recording import Wear
from kinelake.models import scoring
from kinelake.models.contract import AXES
from kinelake.models.features import MissingAxis
from tests.models.cases import cohort, feet, fit, in_stance, recording

MONTH_S = 30 * 86_400


def with_jump(source, at_s, by_s):
    def moved(streams):
        return tuple(replace(stream, t_s=stream.t_s + by_s * (stream.t_s >= at_s)) for stream in streams)

    return replace(source, imus=moved(source.imus), insoles=(), forces=moved(source.forces), stances=())


def test_a_jump_of_the_clock_costs_no_rows_and_changes_no_score():
    model, scores = fit("ridge", cohort("ridge", events="none")), {}
    for by_s in (8, MONTH_S):
        source = with_jump(recording(3), 2, by_s)
        foot = feet("ridge", source, events="none")[0]
        comparison = scoring.compare(source, foot.example, model.predict(foot.example), AXES, "none")
        assert max(len(foot.example.t_s), len(comparison.t_s)) <= 1200
        assert np.isfinite(foot.example.inputs["shank_left.acc"]).all(axis=1).sum() == 400
        scores[by_s] = [(row["n"], row["n_abstained"], row["sum_sq_error"]) for row in scoring.score_rows(comparison)]
    assert scores[MONTH_S][0][:2] == (400, 0)
    assert_allclose(scores[MONTH_S], scores[8], rtol=1e-4)


def test_a_pause_of_one_sensor_keeps_the_rows_of_the_other():
    source = recording(0, duration_s=14)
    imus = [replace(imu, gyr_radps=None) for imu in source.imus if imu.segment == "shank"]
    kept = np.r_[:100, 1300:1400]
    imus[0] = replace(imus[0], t_s=imus[0].t_s[kept], acc_mps2=imus[0].acc_mps2[kept])
    example = feet("ridge", replace(source, imus=tuple(imus)), "shanks:acc")[0].example
    assert example.t_s == pytest.approx(np.arange(1400) / 100)


@pytest.mark.parametrize("name", ["mean-curve", "ridge"])
def test_nothing_is_scored_while_a_sensor_is_not_worn(name):
    def taken_off(imu):
        off = (imu.t_s > 3)[:, None]
        blanked = {signal: np.where(off, np.nan, getattr(imu, signal)) for signal in ("acc_mps2", "gyr_radps")}
        return replace(imu, wear=(Wear(0, 3.005),), **blanked) if imu.placement == "shank_left" else imu

    source, model = recording(3), fit(name, cohort(name, events="none"))
    source = replace(source, imus=tuple(map(taken_off, source.imus)))
    comparisons = [
        scoring.compare(source, foot.example, model.predict(foot.example), AXES, "none")
        for foot in feet(name, source, events="none")
    ]
    assert [scoring.score_rows(each)[0]["n_abstained"] for each in comparisons] == [99, 0]


def with_axes(foot, axes):
    """As from accelerometers that measure only those."""
    scale = np.float32([1 if axis in axes else np.nan for axis in "xyz"])
    inputs = {key: values * scale if key.endswith(".acc") else values for key, values in foot.example.inputs.items()}
    return replace(foot, example=replace(foot.example, inputs=inputs))


@pytest.mark.parametrize("name", ["ridge", "leporace-mlp", "lima-tcn", "li-wavelet"])
def test_a_model_trained_without_an_axis_does_without_it_and_says_so(name):
    model, foot = fit(name, [with_axes(each, "x") for each in cohort(name)]), feet(name, recording(3))[0]
    force_bw = model.predict(with_axes(foot, "x").example).force_bw
    assert np.isfinite(force_bw[in_stance(foot), 2]).all()
    assert_array_equal(model.predict(foot.example).force_bw, force_bw)
    assert any("measured y and z of" in note for note in model.notes)
    with pytest.raises(MissingAxis, match=r"_left\.acc does not measure x, which the model needs"):
        model.predict(with_axes(foot, "yz").example)


def test_li_takes_the_one_axis_of_its_paper():
    train, foot = cohort("li-wavelet"), feet("li-wavelet", recording(3))[0]
    one_axis = [with_axes(each, "x") for each in train]
    expected = fit("li-wavelet", train, axes="x").predict(foot.example).force_bw
    for taught in (train, one_axis):
        assert_array_equal(fit("li-wavelet", taught, axes="x").predict(with_axes(foot, "x").example).force_bw, expected)
    with pytest.raises(MissingAxis, match="shank's z axis"):
        fit("li-wavelet", one_axis, axes="z")


@pytest.mark.parametrize("name", ["olugbon-forest", "park-gru"])
def test_a_method_that_finds_orientations_names_the_axis_that_it_lacks(name):
    with pytest.raises(MissingAxis, match=r"measures y of \w+\.acc, and this method needs all three"):
        fit(name, [with_axes(each, "xz") for each in cohort(name)])
    with pytest.raises(MissingAxis, match="does not measure y"):
        fit(name, cohort(name)).predict(with_axes(feet(name, recording(3))[0], "xz").example)


def test_ridges_graph_does_without_the_same_axes():
    train = [with_axes(each, "xz") for each in cohort("ridge", events="none")]
    model, example = fit("ridge", train), train[0].example
    graph = model.graph(list(example.inputs), example.side, "plate", "measured")
    (force_bw,) = graph(*map(torch.tensor, example.inputs.values()))
    assert_allclose(force_bw, model.predict(example).force_bw, atol=1e-3, equal_nan=False)

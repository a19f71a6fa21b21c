"""From a recording to examples."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinelake.models import scoring
from kinelake.models.contract import AXES
from tests.models.cases import cohort, feet, fit, recording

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

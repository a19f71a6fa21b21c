"""The errors of outcomes that a model's folder carries, from results that are known by formula."""

import numpy as np
import pytest

from kinelake.lake.store.publishing import Publication, Writer
from kinelake.lake.store.snapshot import Snapshot
from kinelake.pipelines.predict.model_accuracy import accuracies
from tests.analysis.lakes import Foot, Result, build, offset

FEET = [Foot(person, strides=5) for person in range(3)]


def errors(lake):
    fit = tuple(lake.sql("SELECT experiment FROM experiments")["experiment"])
    return {(each.sensors, each.outcome): each for each in accuracies(lake, {fit})[fit].outcomes}


def slower(foot):
    """The estimate takes 1.25 s for each stride of 1 s."""
    return np.interp(foot.t_s / 1.25, foot.t_s, foot.force_bw[:, 2]) - foot.force_bw[:, 2]


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    results = [Result("net", "foot", offset([0.01, 0.02, 0.03])), Result("net", "shank", slower)]
    results.append(Result("net", "thigh", lambda foot: 0.01 if foot.person else None))
    return build(tmp_path_factory.mktemp("lake"), FEET, results)


def test_the_spread_of_peoples_biases_is_given_for_three_people_or_more(lake):
    found = errors(lake)
    peak = found["foot", "peak_v_bw"]
    assert (peak.bias, peak.bias_sd) == pytest.approx((0.02, 0.01), abs=1e-5)
    assert (found["thigh", "peak_v_bw"].people, found["thigh", "peak_v_bw"].bias_sd) == (2, None)
    assert found["foot", "cadence_spm"].rmse == pytest.approx(0, abs=0.2)
    assert found["shank", "cadence_spm"].bias == pytest.approx(96 - 120, abs=0.2)
    assert ("foot", "peak_symmetry_pct") not in found


def test_symmetry_errs_by_what_the_feet_do_not_share(tmp_path):
    lake = build(tmp_path, FEET, [Result("net", "foot", offset(0))])
    left = [
        row | {"side": "left", "stance": row["stance"] + 10, "estimated": 1.5 * row["measured"]}
        for row in lake.rows("FROM stored.outcomes WHERE outcome = 'impulse_bws'")
    ]
    with Writer(lake.root) as writer:
        writer.publish([Publication(kind="fold", key="left", fingerprint="", rows={"outcomes": left})])
    assert errors(Snapshot(lake.root))["foot", "impulse_symmetry_pct"].bias == pytest.approx(100 * 0.5 / 1.25)

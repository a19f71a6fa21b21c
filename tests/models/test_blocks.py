"""The blocks that a large cohort is read in."""

from collections import Counter

import numpy as np
import pytest

from kinelake.models import outlines, registry
from kinelake.models.contract import Job
from kinelake.models.inputs.examples import labelled
from kinelake.models.outlines import Outline, blocks_of_people, dealt
from kinelake.models.sensors import SensorSet
from tests.lakes import simulated


def test_blocks_share_out_the_cohort_by_site_and_repeat_only_what_is_rare():
    sites = ["large"] * 900 + ["middling"] * 100 + ["small"] * 3
    known = [
        Outline(str(number), str(number), site, "walk", side, "plate", "measured", ("sacrum.acc",), 1)
        for number, site in enumerate(sites)
        for side in ("left", "right")
    ]
    blocks = dealt(known, range(len(known)), 10, seed=0)
    assert {index for block in blocks for index in block} == set(range(2006))
    for block in blocks:
        assert Counter(known[index].site for index in block) == {"large": 180, "middling": 20, "small": 6}
        assert set(Counter(known[index].recording for index in block).values()) == {2}
    assert blocks != dealt(known, range(len(known)), 10, seed=1)


@pytest.mark.parametrize(
    ("name", "sensors"), [("ridge", "sacrum:acc"), ("mean-curve", "shank"), ("mean-transition", "total")]
)
def test_a_closed_form_added_up_over_blocks_is_that_of_the_whole(name, sensors, monkeypatch):
    method, sensors = registry.method(name), SensorSet.parse(sensors)
    train = [
        item for each in simulated(7, [("walk", 1.2)], 3) for item in labelled(each, sensors, "plate", "reference")
    ]
    job = Job(sensors=(sensors,), targets=("plate",), settings=method.settings("quick"))
    whole = method.fit(train, job).predict(train[0].example).force_bw
    monkeypatch.setattr(outlines, "FEW_EXAMPLES", 3)
    assert [len(block) for block in blocks_of_people(train)] == [4, 4, 4, 2]
    assert np.isfinite(whole).any()
    np.testing.assert_allclose(method.fit(train, job).predict(train[0].example).force_bw, whole, atol=1e-6)

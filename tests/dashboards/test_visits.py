"""The Person page, from steps that are made by formula."""

import json
import math

import numpy as np
import pytest
from scipy import stats

from kinelake.lake.base.locations import Location
from kinelake.lake.store.publishing import Publication, Writer
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.tables import RECORDINGS
from kinelake.models.trained.accuracy import OutcomeError
from kinelake.models.trained.change import Steps, smallest_detectable_change
from tests.dashboards.study import Shown

ERROR = {"sensors": "shanks@virtual", "target": "plate", "movement": "walk", "outcome": "peak_v_bw", "people": 10}
ERROR |= {"bias": 0.3, "rmse": 0.3, "bias_sd": 0.04}
DETECTABLE_BW = stats.t.ppf(0.975, 9) * math.sqrt(2) * 0.04
"""Where all of a visit's steps are the same."""


def visit(name, left_bw=1.0, steps=6, sensors="shanks", task="walk", speed_mps=1.2, outdated=False, warnings=()):
    """A recording and its estimate. The left foot also has an unfamiliar step of 9 BW."""
    ids = {"site": "lab", "subject": "lab-P1", "visit": name, "task": task, "recording": f"lab-P1_{name}_{task}"}
    trial = ids | {"movement": "walk", "synthetic": False}
    row = trial | {"speed_mps": speed_mps, "duration_s": 9, "mass_kg": 70, "usable": True, "ingested_at": 0}
    row |= {"attributes": {}, "subject_attributes": {}}
    recording = Publication(kind="recording", key=ids["recording"], fingerprint="", rows={RECORDINGS.name: [row]})
    same = trial | {"model_id": "net-1", "sensors": sensors, "target": "plate"}
    step = same | {"start_s": 0, "end_s": 1, "activity": "walk", "unfamiliar": False, "merged": False}
    rows = [
        step | {"side": side, "step": number, "peak_v_bw": peak_bw, "impulse_bws": 0.5}
        for side, peak_bw in (("left", left_bw), ("right", 1.0))
        for number in range(steps)
    ]
    rows.append(step | {"side": "left", "step": 99, "peak_v_bw": 9, "activity": "unfamiliar", "unfamiliar": True})
    about = same | {"warnings": list(warnings), "errors": json.dumps([ERROR])}
    made_from = "replaced" if outdated else recording.revision
    tables = {"steps": rows, "estimated_recordings": [about]}
    return recording, Publication(kind="estimate", key=ids["recording"], fingerprint=made_from, rows=tables)


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    visits = [
        visit("V1"),
        visit("V2", left_bw=1.1),
        visit("V2", left_bw=2.0, task="fast"),
        visit("V3", left_bw=2.0, sensors="feet"),
        visit("V4", left_bw=2.0, steps=4),
        visit("V5", left_bw=2.0, outdated=True),
        visit("V10", left_bw=1.2, speed_mps=1.5, warnings=["The left shank is loose."]),
    ]
    with Writer(root := Location.of(tmp_path_factory.mktemp("visits"))) as writer:
        writer.publish([publication for each in visits for publication in each])
    return Snapshot(root)


def test_a_change_beyond_the_smallest_detectable_one_is_said_with_what_it_rests_on(lake):
    shown = Shown(lake, "person")
    assert shown.answers[0].startswith(
        "lab-P1, task walk: From V1 to V10, the vertical peak in walking rose by 0.200 BW on the left: more than error"
    )
    assert f"1.00 BW, then 1.20 BW. The smallest detectable change is {DETECTABLE_BW:.3f} BW." in shown.answers[0]
    assert "among 10 people (SD 0.04 BW; sensors shanks@virtual, computed from markers" in shown.answers[0]
    assert "from 1.20 to 1.50 m/s" in shown.notices
    assert "1 recording of V10: The left shank is loose." in shown.notices
    assert shown.tables["visits"].rows.select("visit", "steps", "left_out").rows()[-1] == ("V10", 12, 1)


def test_a_smaller_change_is_not_detectable_whatever_another_task_shows(lake):
    assert (
        "From V1 to V2, the vertical peak in walking shows no detectable change."
        in (Shown(lake, "person", last="V2").answers[0])
    )


@pytest.mark.parametrize(
    ("query", "reason"), [({"last": "V4"}, "fewer than 5 steps"), ({"outcome": "impulse_bws"}, "was not measured")]
)
def test_it_says_when_a_change_cannot_be_judged(lake, query, reason):
    answer = Shown(lake, "person", **query).answers[0]
    assert "cannot be known." in answer
    assert reason in answer


def test_other_sensors_and_outdated_estimates_are_named_and_never_compared(lake):
    shown = Shown(lake, "person")
    assert set(shown.charts["over-visits"].rows["visit"]) == {"V1", "V2", "V4", "V10"}
    assert "Not shown: V3, with an estimate only by net-1 on feet → plate" in shown.notices
    assert "Not shown: V5, with no current estimate" in shown.notices
    alone = Shown(lake, "person", estimate="net-1.feet.plate").answers[0]
    assert "Only the visit V3 has such steps" in alone
    assert alone.endswith("Vertical peak: 2.00 BW (left foot) and 1.00 BW (right foot).")


@pytest.mark.parametrize(("people", "steps", "bias_sd"), [(4, 50, 0.05), (14, 6, 0.02), (14, 20, 0.002)])
def test_a_person_who_has_not_changed_is_said_to_about_one_time_in_twenty(people, steps, bias_sd):
    rng, alarms = np.random.default_rng(0), []
    for _ in range(2000):
        error = OutcomeError(**ERROR | {"people": people, "bias_sd": rng.normal(0, bias_sd, people).std(ddof=1)})
        before, after = rng.normal(rng.normal(1, bias_sd, (2, 1)), 0.05, (2, steps))
        limit = smallest_detectable_change(Steps(steps, before.std(ddof=1)), Steps(steps, after.std(ddof=1)), error)
        alarms.append(abs(np.median(after) - np.median(before)) > limit)
    assert 0.025 < np.mean(alarms) < 0.07

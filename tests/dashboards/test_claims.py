"""What a page says must be true under every filter, and so must what it gives to download."""

import io
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from scipy.stats import ttest_rel

from kinelake.dashboards.blocks.downloads import csv
from kinelake.dashboards.html.report import html_report
from kinelake.lake.base.locations import Location
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.quality.codes import finding
from kinelake.lake.recording import Clock, Force, Imu, Span, Stance
from kinelake.lake.store.publishing import Publication, Writer, now
from kinelake.lake.store.snapshot import Snapshot
from tests.analysis.lakes import Foot, Result, build, offset
from tests.dashboards.study import MESSAGE, SITE, Shown, rmse_bw

WEIGHT_N = 70 * GRAVITY_MPS2


def downloaded(block):
    return pl.read_csv(io.StringIO(csv(block)))


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    """Two sites that wear different sensors. The first person has a wrong mass, swapped feet and lost contacts."""
    t_s = Foot(0).t_s
    still = {"t_s": t_s, "rate_hz": 100, "side": "left", "acc_mps2": t_s[:, None] * [1, 1, 1]}
    spoilt = (t_s >= 1.2) & (t_s <= 1.8)
    force_n = np.where(spoilt[:, None], np.nan, WEIGHT_N * Foot(0).force_bw)
    plate = {"t_s": t_s, "rate_hz": 100, "side": "right", "clock": Clock("lab"), "force_n": force_n}
    faults = {
        "forces": (Force(**plate, faulty_v_n=np.where(spoilt, 0.5 * WEIGHT_N, np.nan)),),
        "imus": (
            Imu(**still, segment="foot", clock=Clock("lab")),
            Imu(**still, segment="shank", clock=Clock("a", trusted=False)),
        ),
        "stances": (
            Stance("plate", "right", 1.2, 1.8, reason="faulty"),
            Stance("plate", "right", 2.7, 3.0, reason="cut_off"),
            Stance("insole", "right", 2.71, 3.0, reason="cut_off"),
            Stance("insole", "left", 2.8, 3.0, reason="cut_off"),
        ),
        "findings": (
            finding("mass_mismatch", "The plates weigh 80 kg."),
            finding("swapped_feet", "It moves with the other foot.", stream="shank_left"),
            finding("clipping", "It is cut off.", stream="shank_left", span=Span(2.0, 2.1)),
            finding("plate_faulty", "The force jumps."),
        ),
    }
    feet = [Foot(0, also=faults), Foot(1), Foot(2), Foot(3, site="far")]
    results = [
        Result("net", "foot", lambda foot: [0.3, 0.1, 0.1, None][foot.person], half_width_bw=0.2),
        Result("net", "thigh", lambda foot: 0.1 if foot.site == "far" else None),
    ]
    return build(tmp_path_factory.mktemp("faulty"), feet, results)


@pytest.mark.parametrize("name", ["sensors", "accuracy"])
def test_sensor_sets_of_another_site_are_pointed_to(faulty, name):
    said = " ".join(Shown(faulty, name).answers)
    assert "For thigh, choose “c v1: vertical plate force in stance, where net on thigh applies” under Results." in said
    assert "No other sensor set" not in said


def test_a_placement_that_has_no_rival_is_not_called_the_best(tmp_path):
    foot = Foot(0)
    shank = Imu(t_s=foot.t_s, rate_hz=100, clock=Clock("lab"), segment="shank", side="right", acc_mps2=foot.force_bw)
    lake = build(tmp_path, [replace(foot, also={"imus": (shank,)})], [Result("net", "shank", offset(0.1))])
    buys, placements = Shown(lake, "sensors").answers
    assert buys.startswith("These results cannot show what a further sensor buys.")
    assert placements == "Each site has only one placement, so none can be called the best."


def test_the_sensors_headline_names_its_filter_and_the_margin_can_be_set(lake):
    cost_bw = rmse_bw(lake, "movement = 'run'", sensors="foot") - rmse_bw(lake, "movement = 'run'")
    answer = Shown(lake, "sensors", movement="run", margin="0.2").answers[0]
    assert answer.startswith(
        f"Only running: Two sensors are best (net on feet); one sensor (net on foot) adds {cost_bw:.3f} BW ("
    )
    assert "within the margin of 0.2 BW" in answer


def test_limits_of_agreement_are_given_for_each_movement_under_the_outcomes_own_axis(lake):
    shown = Shown(lake, "agreement", axis="ml", steps="run")
    peaks = downloaded(shown.tables["outcomes"]).filter(Outcome="Vertical peak (BW)")
    expected = {name: rmse_bw(lake, f"movement = '{name}'") for name in ("run", "walk")}
    assert dict(peaks.select("Movement", "Bias").rows()) == pytest.approx(expected, rel=1e-4)
    assert shown.answers[0].startswith(f"For net on feet in running, the vertical peak is {expected['run']:.3f} BW")
    points = downloaded(shown.charts["bland-altman"])
    assert points["recording"].str.ends_with("run").all()
    assert (points["estimated"] - points["measured"]).is_between(points["limit_low"], points["limit_high"]).all()
    assert {*points["results"], *peaks["results"]} == {"c v1: vertical plate force in stance"}
    assert set(points["shown"]) == {"net on feet, running"}


def test_support_phases_name_the_movements_that_they_are_of(lake):
    shown = Shown(lake, "waveforms", movement="run")
    assert "Only running: For net on feet in running, the typical error (RMSE)" in " ".join(shown.answers)
    assert set(downloaded(shown.charts["support"])["shown"]) == {"net on feet in running"}


def test_headlines_speak_of_the_chosen_model_even_where_its_baseline_is_better(tmp_path):
    results = [Result("net", "foot", offset(0.2)), Result("ridge", "foot", offset(0.1))]
    lake = build(tmp_path, [Foot(0, strides=1)], results)
    speed, movement, *_ = Shown(lake, "accuracy", model="net").answers
    assert all(answer.startswith("Among net and the baselines: For net on foot") for answer in (speed, movement))
    overview = Shown(lake, "overview", model="net", sensors="foot", run="run-1").answers[0]
    assert overview.startswith(
        "Among net and the baselines, with the sensors foot, in run run-1: net on foot has an RMSE of 0.200 BW"
    )


def test_a_download_has_what_its_chart_draws_with_the_same_sign(lake):
    shown = Shown(lake, "compare")
    rivals = downloaded(shown.charts["rivals"]).filter(label="ridge on feet")
    assert rivals["extra_bw"].item() == pytest.approx(rmse_bw(lake, model="ridge") - rmse_bw(lake))
    mean = downloaded(shown.charts["paired"]).filter(point="mean", label="net on feet").row(0, named=True)
    assert mean["rmse_bw_low"] < mean["rmse_bw"] == pytest.approx(rmse_bw(lake))
    assert downloaded(shown.tables["cost-table"]).columns == [
        *("Model and sensors", "RMSE (BW)", "Time per fold (s)", "Budget", "Departures from the method", "results")
    ]
    files = "".join(map(csv, [*shown.charts.values(), *shown.tables.values()]))
    assert [each for each in lake.sql("SELECT experiment FROM experiments")["experiment"] if each in files] == []


@pytest.fixture(scope="module")
def shod(tmp_path_factory):
    """Odd people wear boots, in which net errs 0.1 BW more. One person wears what nobody else does."""
    shoes = [*["<b>flats", "boots"] * 3, "clogs"]
    feet = [Foot(person, attributes={"shoe": shoe}) for person, shoe in enumerate(shoes)]
    net = offset([0.10, 0.20, 0.11, 0.21, 0.12, 0.22, 0.1])
    return build(
        tmp_path_factory.mktemp("shod"),
        feet,
        [Result("net", "foot", net, half_width_bw=0.15), Result("ridge", "foot", offset(0.2))],
    )


def test_a_comparison_is_split_by_the_users_own_column(shod):
    shown = Shown(shod, "compare", by="shoe")
    assert shown.answers[1] == (
        "By shoe, the lead of net on foot over ridge on foot runs from -0.010 BW (boots, 3 people) "
        "to 0.100 BW (clogs, 1 person)."
    )
    flats, boots, clogs = downloaded(shown.charts["paired-by"]).to_dicts()
    expected = ttest_rel([0.2] * 3, [0.10, 0.11, 0.12])
    assert (flats["difference_low"], flats["difference_high"]) == pytest.approx(expected.confidence_interval(), 1e-4)
    assert flats["p_holm"] == pytest.approx(3 * expected.pvalue, 1e-3)
    assert (flats["holds"], boots["holds"], clogs["p_holm"]) == (True, False, None)


def test_stance_curves_are_split_by_the_users_own_column(shod):
    shown = Shown(shod, "waveforms", by="shoe")
    errors = downloaded(shown.charts["stance-curves-by"]).filter(curve="error", stance_pct=50)
    assert dict(errors.select("level", "mean_bw").rows()) == pytest.approx(
        {"<b>flats": 0.11, "boots": 0.21, "clogs": 0.1}, abs=1e-6
    )
    assert shown.answers[1].startswith("For net on foot in walking, where shoe is boots (9 stances of 3 people), the")
    assert errors["stances"].to_list() == [9, 9, 3]
    assert "<b>flats" not in [trace.name for trace in shown.charts["stance-curves-by"].figure.data]


@pytest.mark.parametrize(
    ("page", "table", "chosen", "column", "expected"),
    [
        ("sensors", "sensor-sets-by", {"Model and sensors": "net on foot"}, "RMSE (BW)", [0.11, 0.21, 0.1]),
        ("waveforms", "support-by", {"Support": "Overall"}, "RMSE (BW)", [0.11, 0.21, 0.1]),
        ("agreement", "coverage-by", {}, "Samples inside the 90 % interval (%)", [100, 0, 100]),
    ],
)
def test_the_other_tables_of_accuracy_are_split_too(shod, page, table, chosen, column, expected):
    levels = downloaded(Shown(shod, page, by="shoe").tables[table]).filter(True, **chosen)
    assert levels["shoe"].to_list() == ["<b>flats", "boots", "clogs"]
    assert levels[column].to_list() == pytest.approx(expected, abs=1e-6)


def test_a_contact_that_two_instruments_saw_counts_once(faulty):
    shown = Shown(faulty, "quality")
    assert "3 foot contacts could not be used" in shown.answers[-1]


def test_swapped_feet_are_not_called_a_clock_in_doubt(faulty):
    said = Shown(faulty, "recording", recording="lab-P0-walk").answers[-1]
    assert said == "1 of its 3 streams cannot be combined with the rest. shank left: left and right are swapped."


@pytest.mark.parametrize(
    ("link", "first_panel", "marked"),
    [
        ("clipping.shank_left", "Shank left, acceleration", (2.0, 2.1)),
        ("plate_faulty", "Right foot, vertical", (1.2, 1.8)),
    ],
)
def test_a_findings_link_opens_on_its_stream_and_its_time(faulty, link, first_panel, marked):
    assert link in Shown(faulty, "quality").tables["findings"].rows["finding"]
    shown = Shown(faulty, "recording", recording="lab-P0-walk", finding=link)
    assert shown.blocks[1].text.startswith(link.partition(".")[0])
    (chart,) = shown.charts.values()
    assert first_panel in chart.figure.layout.annotations[0].text
    assert [(shape.x0, shape.x1) for shape in chart.figure.layout.shapes] == [marked]
    assert "jumps faster than a body" in csv(shown.tables["contacts"])


def test_a_faulty_plates_reading_is_drawn_apart_from_the_force(faulty):
    chart = Shown(faulty, "recording", recording="lab-P0-walk", finding="plate_faulty").charts["forces"]
    assert "Faulty plate, not used" in [trace.name for trace in chart.figure.data]
    spoilt = downloaded(chart).filter(pl.col("t_s").is_between(1.2, 1.8))
    assert spoilt.filter(curve="faulty")["force_bw"].to_list() == pytest.approx([0.5] * 61)
    assert spoilt.filter(curve="plate")["force_bw"].count() == 0


def test_a_rejected_recordings_link_says_why(lake):
    (answer,) = Shown(lake, "recording", recording=f"{SITE}-P9").answers
    assert answer == f"{SITE}-P9 was rejected, so it has no signals to show. {MESSAGE}"


def test_the_report_gives_the_warnings_of_the_person_whom_it_names(faulty):
    page = html_report(faulty, None, span="stance", by="side")
    assert "Recordings of lab-P0 have warnings: clipping, mass_mismatch, plate_faulty, swapped_feet." in page
    assert "That recording has warnings: clipping, mass_mismatch" in page
    assert "In the cohort: every usable recording" in page
    assert "(right foot, 3 people)" in page


def test_an_ingest_that_rejected_everything_is_not_called_an_empty_lake(tmp_path):
    row = {"site": "a", "recording": "a-1", "code": "unreadable", "severity": "error", "message": "Cut.", "finding": 1}
    with Writer(root := Location.of(tmp_path)) as writer:
        writer.publish(
            [Publication(kind="recording", key="a-1", fingerprint="", status="rejected", rows={"quality": [row]})]
        )
    assert "the ingest rejected 1 recording" in Shown(Snapshot(root), "overview").notices


def test_overview_tells_what_each_sites_last_ingest_did(tmp_path):
    def ingest(number, site, *actions):
        when = {"ingest": f"ingest-{number}", "arrived_at": datetime(2030, 1, number, 3), "site": site}
        rows = [when | {"recording": f"{site}-{n}", "action": action} for n, action in enumerate(actions)]
        return Publication(kind="arrivals", key=f"{number}{site}", fingerprint="", rows={"arrivals": rows})

    with Writer(root := Location.of(tmp_path)) as writer:
        writer.publish([ingest(1, "a", "added", "added"), ingest(1, "quiet", "added")])
        writer.publish([ingest(2, "a", "replaced"), ingest(2, "b", "rejected", "rejected")])
    shown = Shown(Snapshot(root), "overview")
    assert shown.answers == ["On 2030-01-02 at 03:00 UTC, at 2 sites, 1 recording was replaced, 2 rejected."]
    by_site = shown.tables["arrivals"].rows.select("site", "added", "replaced", "rejected")
    assert by_site.rows() == [("a", 0, 1, 0), ("b", 0, 0, 2), ("quiet", 1, 0, 0)]


def test_a_run_keeps_its_own_counts_and_times_after_a_retry_and_a_shared_fit_counts_once(tmp_path):
    began = now()
    asked = {"asked_at": began, "left_out": ["Left out sta on foot: it needs the total."]}
    first = [
        Result(
            "net",
            sensors,
            offset(0.1),
            failed=True,
            columns={"experiment": sensors, **asked},
            fit={"started_at": began},
        )
        for sensors in ("foot", "feet")
    ]
    build(tmp_path, [Foot(0, strides=1)], first, "run-1")
    again = {"started_at": began + timedelta(hours=1), "seconds": 90.0}
    lake = build(tmp_path, [Foot(0, strides=1)], [replace(r, failed=False, fit=again) for r in first], "run-2")
    shown = Shown(lake, "runs", run="run-1")
    assert "2 experiments: 2 failed" in shown.answers[0]
    assert "its last fit ended 12 s later. Its 1 fit took 12 s in all." in shown.answers[0]
    assert shown.charts["times"].rows.select("title", "seconds").rows() == [("c: net, one fit for 2 experiments", 12)]
    assert "it needs the total" in csv(shown.tables["left-out"])
    runs = shown.tables["runs"].rows.select("run", "done", "failed", "seconds")
    assert runs.rows() == [("run-2", 2, 0, 90), ("run-1", 0, 2, 12)]

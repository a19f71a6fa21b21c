"""What the pages say in the states to which a browser adds nothing."""

import numpy as np
import pytest
from streamlit.testing.v1 import AppTest

import kinelake
from kinelake.dashboards.blocks import Notice
from kinelake.dashboards.blocks.downloads import csv
from kinelake.dashboards.charts.style import captioned
from kinelake.dashboards.html import markup
from kinelake.dashboards.pages import PAGES
from kinelake.lake.base.locations import Location
from kinelake.lake.store.publishing import Writer
from kinelake.lake.store.snapshot import Snapshot
from tests.analysis.lakes import Foot, Result, build, offset
from tests.dashboards.study import Shown, error, rmse_bw
from tests.lakes import simulated, store, train_here

NAMES = [page.name for page in PAGES]
OF_RESULTS = NAMES[:6]


def app(path, **query):
    script = f"""from kinelake.dashboards.app.shell import show
from kinelake.lake.base.locations import Location
show(Location({str(path)!r}))"""
    test = AppTest.from_string(script, default_timeout=90)
    test.query_params.update(query)
    return test


def said(test):
    assert not test.run().exception
    return " ".join(element.proto.body for element in test.get("html"))


def test_a_path_with_no_lake_says_what_to_do_and_fills_once_there_is_one(tmp_path):
    test = app(tmp_path / "lake")
    assert "holds no lake yet. Add recordings with <code>kinelake ingest" in said(test)
    build(tmp_path / "lake", [Foot(0)], [Result("net", "foot", offset(0.125))])
    assert "0.125 BW" in said(test)


def test_a_forgotten_person_leaves_the_open_app(tmp_path):
    root = store(tmp_path, simulated(2, [("walk", 1.2)], duration_s=3))
    test = app(root)
    assert "2 recordings of 2 people" in said(test)
    kinelake.open(root).forget("sim-P01")
    assert "1 recording of 1 person" in said(test)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ({"site": "<b>nowhere"}, "No result matches. Widen the filters"),
        ({"run": "<b>never"}, "This lake has no run called &#x27;&lt;b&gt;never"),
        ({"sensors": "elbow"}, "no sensor is called"),
        ({"axis": "<b>up"}, "The link asks for &lt;b&gt;up, which is not here. This shows Vertical."),
        ({"results": "gone"}, "The link asks for gone, which is not here. This shows c v1"),
    ],
)
def test_a_link_to_what_the_lake_lacks_is_never_answered_in_silence(lake, query, message):
    assert message in said(app(lake.root, **query))


def test_an_empty_lake_says_what_to_do_on_every_page(tmp_path):
    with Writer(Location.of(tmp_path)):
        empty = Snapshot(Location.of(tmp_path))
    for name in NAMES:
        assert ("kinelake train" if name == "runs" else "kinelake ingest") in Shown(empty, name).notices


def test_a_lake_with_no_runs_shows_its_recordings_and_says_how_to_train(tmp_path):
    lake = Snapshot(store(tmp_path, simulated(1, [("walk", 1.2)])))
    for name in [*OF_RESULTS, "runs"]:
        assert "kinelake train" in Shown(lake, name).notices
    assert "1 recording of 1 person" in Shown(lake, "overview").answers[0]
    plate = Shown(lake, "recording").charts["forces"].rows.filter(curve="plate")
    assert plate.select("side", "force_bw").group_by("side").mean()["force_bw"].sum() == pytest.approx(1, abs=0.05)


def test_one_person_gets_figures_but_no_interval_or_test(lake):
    shown = {name: " ".join(Shown(lake, name, subject="lab-P1").answers) for name in OF_RESULTS}
    assert f"{rmse_bw(lake, 'subject = $$lab-P1$$'):.3f} BW (1 person, too few for an interval)" in shown["overview"]
    assert "needs at least 3 people" in shown["compare"]
    assert "no limits of agreement" in shown["agreement"]
    assert "too few people to test" in shown["waveforms"]


def test_a_filter_that_matches_nothing_says_to_widen_it(lake):
    for name in (page.name for page in PAGES if "site" in page.filters):
        assert "Widen the filters" in Shown(lake, name, site="nowhere").notices


@pytest.mark.parametrize("by", ["site", "subject", "axis"])
def test_each_breakdown_gives_the_errors_of_the_samples(lake, by):
    means = Shown(lake, "accuracy", by=by).tables[f"by-{by}-means"].rows.filter(label="net on feet")
    category, condition = {"site": ("lab", "site = 'lab'"), "subject": ("lab-P2", "subject = 'lab-P2'")}.get(
        by, ("Fore-aft", "true")
    )
    assert means.filter(category=category)["rmse_bw"].item() == pytest.approx(rmse_bw(lake, condition))


def test_a_persons_point_leads_to_their_worst_recording(lake):
    points = Shown(lake, "overview", site="lab").charts["ranking"].rows.filter(point="person")
    assert set(points["worst_recording"] == points["subject"] + "-run") == {True}


def test_the_order_of_a_and_b_does_not_change_who_is_better(lake):
    ids = {(m, s): e for m, s, e in lake.sql("SELECT model, sensors, experiment FROM experiments").rows()}
    answer = Shown(lake, "compare", a=ids["ridge", "foot"], b=ids["net", "feet"]).answers[0]
    gap_bw = rmse_bw(lake, model="ridge", sensors="foot") - rmse_bw(lake)
    assert answer.startswith(f"net on feet has a lower mean RMSE than ridge on foot by {gap_bw:.3f} BW")
    assert "no correction" in answer


def test_results_that_may_not_be_ranked_together_are_apart_and_marked_wherever_they_go(tmp_path):
    told = {"events": "reference", "split": "within:0.3"}
    results = [Result("net", "foot", error(0.1)), Result("net", "foot@virtual", error(0.01), columns=told)]
    lake = build(tmp_path, [Foot(person, site="sim") for person in range(3)], results)
    assert set(Shown(lake, "overview").charts["ranking"].rows["label"]) == {"net on foot [force-aligned]"}
    for name in OF_RESULTS:
        shown = Shown(lake, name, results="c.plate.virtual")
        assert all(mark in shown.notices for mark in ("Synthetic", "Virtual", "Within-subject"))
        assert "reference events" in shown.answers[0]
        for chart in (chart for chart in shown.charts.values() if chart.name != "contents"):
            assert "[synthetic, virtual, within-subject]" in captioned(chart).layout.title.text
            assert "[synthetic, virtual, within-subject]" in csv(chart)
    virtual = lake.sql("SELECT experiment FROM experiments WHERE origin = 'virtual'").item()
    notices = Shown(lake, "recording", experiment=virtual).notices
    assert all(mark in notices for mark in ("Synthetic", "Virtual", "Within-subject", "Reference events"))


def test_a_long_recording_can_be_seen_half_a_minute_at_a_time(tmp_path):
    lake = build(tmp_path, [Foot(0, strides=70)], [Result("net", "foot", offset(0.1), half_width_bw=0.2)])
    chart = Shown(lake, "recording", **{"from": "30"}).charts["forces"]
    assert (chart.rows["t_s"].min(), chart.rows["t_s"].max()) == (30, 60)
    assert "90 % interval" in [trace.name for trace in chart.figure.data]


def test_a_trained_lake_shows_applied_estimates_and_tells_when_a_trial_was_replaced(tmp_path):
    recordings = simulated(3, [("walk", 1.2)], duration_s=4)
    root = store(tmp_path, recordings)
    opened = kinelake.open(tmp_path)
    opened.cohort("all", "true", "loso")
    train_here(tmp_path, {"cohorts": "all", "models": "ridge", "sensors": "shank", "targets": "plate"})
    model_id = opened.sql("SELECT model_id FROM runs WHERE fold IS NULL AND model = 'ridge'").item()
    opened.predict_cohort(model_id, "all")
    name = recordings[0].trial.recording
    shown = Shown(Snapshot(root), "recording", recording=name, experiment=f"{model_id}.shank.plate")
    stored = opened.sql("SELECT estimate_bw FROM estimates WHERE recording = ? AND axis = 'v'", [name])
    assert "not scored" in shown.answers[0]
    assert np.sort(shown.charts["forces"].rows.filter(curve="estimate")["force_bw"]) == pytest.approx(
        np.sort(stored["estimate_bw"]), nan_ok=True
    )
    assert "ingested again" not in Shown(Snapshot(root), "recording", recording=name).notices
    store(tmp_path, recordings[:1])
    assert "ingested again" in Shown(Snapshot(root), "recording", recording=name).notices
    again = Shown(Snapshot(root), "recording", recording=name, experiment=f"{model_id}.shank.plate")
    assert ("out of date" in shown.answers[0], "out of date" in again.answers[0]) == (False, True)


def test_only_our_own_commands_are_set_as_code():
    shown = markup.prose(Notice("`P01` is <b>new</b>: run `kinelake train`."))
    assert "`P01` is &lt;b&gt;new&lt;/b&gt;: run <code>kinelake train</code>." in shown

"""Every page in headless Chromium, against one server."""

import csv
import re
import shutil
import subprocess
from urllib.parse import parse_qs, urlencode, urlparse

import pytest
from playwright.sync_api import expect

from kinelake.dashboards.html.report import html_report
from kinelake.lake.store.snapshot import Snapshot
from tests.dashboards.driving import CHROMIUM, PATIENCE_MS, browser_tab, choose, dashboard, drawn, turn_to
from tests.dashboards.study import MESSAGE, MODEL, SITE, rmse_bw
from tests.dashboards.test_charts import force_page, forces
from tests.lakes import simulated, store

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH, nor named by KINELAKE_CHROMIUM")
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def server(lake):
    with dashboard(lake.root) as server:
        yield server
        server.terminate()
        assert server.communicate()[1] == ""
        assert server.returncode == 0


@pytest.fixture(scope="module")
def tab(server):
    with browser_tab() as tab:
        tab.fetched, tab.faults = [], []
        tab.on("request", lambda request: tab.fetched.append(request.url))
        tab.on("pageerror", lambda error: tab.faults.append(error.message))
        tab.goto(server.url)
        drawn(tab, "overview")
        yield tab


@pytest.fixture(autouse=True)
def nothing_fails_leaves_or_becomes_markup(server, tab):
    yield
    assert tab.faults == []
    assert [url for url in tab.fetched if not url.startswith((server.url, "file:", "blob:", "data:"))] == []
    assert tab.locator('img[src="x"], a[href="x"], .js-plotly-plot text a, [data-testid="stException"]').count() == 0


def visit(tab, server, name):
    """By the menu, which is faster than a new load, unless an earlier test left filters behind."""
    if urlparse(tab.url).query or not tab.url.startswith(server.url):
        tab.goto(f"{server.url}/{name}")
        drawn(tab, name)
    else:
        turn_to(tab, name)


def answers(tab):
    return " ".join(tab.locator(".answer, .more").all_inner_texts())


def table(tab, name):
    rows = tab.locator(f'.table[data-name="{name}"] tr')
    header, *body = rows.evaluate_all("rows => rows.map(row => [...row.cells].map(cell => cell.textContent))")
    return [dict(zip(header, cells, strict=True)) for cells in body]


def chart(tab, name):
    return tab.locator(f".st-key-chart-{name} .js-plotly-plot")


def plotted(tab, name, series):
    return chart(tab, name).evaluate("(plot, name) => [...plot._fullData.find(t => t.name == name).y]", series)


def test_overview_names_the_best_model_and_counts_the_lake(tab, server, lake):
    visit(tab, server, "overview")
    recordings, people = Snapshot(lake.root).sql("SELECT count(*), count(DISTINCT subject) FROM recordings").row(0)
    assert f"net on feet has the lowest RMSE, {rmse_bw(lake):.3f} BW (6 people" in answers(tab)
    assert f"{recordings} recordings of {people} people" in answers(tab)
    figures = chart(tab, "ranking").locator(".y2tick").all_text_contents()
    labels = chart(tab, "ranking").locator(".ytick").all_text_contents()
    assert dict(zip(labels, figures, strict=True))[f"{MODEL} on foot"] == f"{rmse_bw(lake, 'true', MODEL, 'foot'):.3f}"
    assert "broken on foot is not ranked: 1 of 1 fold failed: out of memory" in tab.locator(".notice").inner_text()


def test_accuracy_keeps_sites_and_unknown_speed_apart(tab, server, lake):
    visit(tab, server, "accuracy")
    cells = ["site != 'lab' AND speed_mps = 1.2", "speed_mps IS NULL", "site = 'lab' AND speed_mps = 1.2"]
    cells += ["speed_mps = 3.1"]
    assert plotted(tab, "by-speed", "net on feet") == pytest.approx([rmse_bw(lake, cell) for cell in cells])
    constant = [rmse_bw(lake, cell, "mean-curve", "foot") for cell in cells]
    far = f"Off the scale: mean-curve, {min(constant):.3f} BW to {max(constant):.3f} BW"
    assert chart(tab, "by-speed").locator(".annotation").all_text_contents() == [SITE, "lab", far]
    by_movement = [rmse_bw(lake, f"movement = '{name}'", "ridge") for name in ("run", "walk")]
    assert plotted(tab, "by-movement", "ridge on feet") == pytest.approx(by_movement)


def test_sensors_shows_what_the_second_sensor_buys(tab, server, lake):
    visit(tab, server, "sensors")
    assert plotted(tab, "error-by-sensor-count", "net") == pytest.approx([rmse_bw(lake), rmse_bw(lake, sensors="foot")])
    assert "most closely on the shank" in answers(tab)


def test_compare_gives_the_paired_difference(tab, server, lake):
    visit(tab, server, "compare")
    gap_bw = rmse_bw(lake, model="ridge") - rmse_bw(lake)
    assert f"net on feet is better than ridge on feet by {gap_bw:.3f} BW, and errs less in 6 of 6" in answers(tab)


def test_waveforms_shows_the_mean_error_and_the_worst_recording(tab, server, lake):
    visit(tab, server, "waveforms")
    walking_bw = rmse_bw(lake, "movement = 'walk'")
    assert float(re.search(r"([\d.]+) BW too high", answers(tab))[1]) == pytest.approx(walking_bw, abs=0.0006)
    worst = table(tab, "worst-recordings")[0]
    assert worst["Recording"] == "lab-P3-run"
    assert worst["RMSE (BW)"] == f"{rmse_bw(lake, 'recording = $$lab-P3-run$$'):.3f}"


def test_agreement_gives_the_bias_and_the_coverage(tab, server, lake):
    visit(tab, server, "agreement")
    bias, covered = lake.sql(
        """SELECT (SELECT avg(bias) FROM (SELECT avg(estimated - measured) AS bias FROM outcomes
                   WHERE model = 'net' AND sensors = 'feet' AND outcome = 'peak_v_bw' AND movement = 'run'
                   GROUP BY subject)),
                  (SELECT avg(coverage_pct) FROM subject_scores
                   WHERE model = 'net' AND sensors = 'feet' AND axis = 'v' AND span = 'stance')"""
    ).row(0)
    assert table(tab, "outcomes")[0]["Bias"] == f"{bias:.3f}"
    assert f"90 % of the time does so {covered:.1f} % of the time" in answers(tab)


def test_quality_gives_the_message_as_it_is_and_the_remedy(tab, server):
    visit(tab, server, "quality")
    assert "1 recording was rejected" in answers(tab)
    assert table(tab, "findings")[0]["What was found"] == MESSAGE
    assert "kinelake inspect" in table(tab, "remedies")[0]["What to do"]


def test_runs_names_the_failed_fold(tab, server):
    visit(tab, server, "runs")
    assert "asked for 7 experiments" in answers(tab)
    assert [(row["Fold"], row["Reason"]) for row in table(tab, "failures")] == [("1", "out of memory")]


@pytest.mark.parametrize(
    ("name", "said"),
    [("models", "only one version"), ("protocol", "No protocol is stated"), ("person", "Nobody's steps")],
)
def test_a_page_that_this_lake_does_not_fill_says_why(tab, server, name, said):
    visit(tab, server, name)
    assert said in " ".join(tab.locator(".answer, .notice").all_inner_texts())


def test_new_data_appear_by_themselves(tab, server, lake):
    visit(tab, server, "quality")
    assert "of the 10 in the lake" in answers(tab)
    store(lake.root, simulated(1, [("walk", 1.0)], duration_s=3))
    expect(tab.locator(".answer").first).to_contain_text("of the 11 in the lake")


def test_a_chart_is_saved_as_svg_and_its_data_as_csv(tab, server, lake):
    visit(tab, server, "overview")
    with tab.expect_download() as download:
        tab.locator(".st-key-csv-ranking button").click()
    rows = list(csv.DictReader(download.value.path().read_text(encoding="utf-8").splitlines()))
    own = {row["subject"]: float(row["rmse_bw"]) for row in rows if row["label"] == "net on feet"}
    assert own.pop("") == pytest.approx(rmse_bw(lake))
    assert sum(own.values()) / 6 == pytest.approx(rmse_bw(lake))
    assert f"'{SITE}-P4" in own
    assert not [cell for row in rows for cell in row.values() if cell.startswith(("=", "@"))]
    chart(tab, "ranking").hover()
    with tab.expect_download() as download:
        chart(tab, "ranking").locator('.modebar-btn[data-title^="Download"]').click()
    assert download.value.suggested_filename == "ranking.svg"
    picture = download.value.path().read_text(encoding="utf-8")
    assert "c v1: vertical plate force in stance" in picture
    assert "Source Sans" not in picture, "a font that only the app has would be replaced by a wider one"


@pytest.mark.slow
def test_a_point_leads_to_its_recording_and_back_keeps_the_pages_choices(tab, server, lake):
    chosen = f"{server.url}/agreement?outcome=first_peak_bw&steps=run"
    tab.goto(chosen)
    drawn(tab, "agreement")
    # The run of person 3 has the largest error, and so the highest point.
    points = chart(tab, "bland-altman").locator(".scatterlayer .point")
    box = min(points.evaluate_all("all => all.map(p => p.getBoundingClientRect().toJSON())"), key=lambda b: b["y"])
    tab.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    expect(chart(tab, "bland-altman").locator(".hovertext")).to_contain_text("lab-P3-run")
    tab.mouse.down()
    tab.mouse.up()
    drawn(tab, "recording")
    assert parse_qs(urlparse(tab.url).query)["recording"] == ["lab-P3-run"]
    assert f"net on feet has an RMSE of {rmse_bw(lake, 'recording = $$lab-P3-run$$'):.3f} BW" in answers(tab)
    stored = lake.sql(
        """SELECT estimate_bw FROM predictions
           WHERE recording = 'lab-P3-run' AND model = 'net' AND sensors = 'feet' AND axis = 'v' ORDER BY t_s"""
    )
    assert plotted(tab, "forces", "Estimate") == pytest.approx(stored["estimate_bw"].to_list())
    tab.go_back()
    drawn(tab, "agreement")
    assert tab.url == chosen
    assert "in running, the first peak is" in answers(tab)


@pytest.mark.slow
def test_the_chosen_experiment_goes_along_to_the_next_page(tab, server):
    visit(tab, server, "accuracy")
    choose(tab, "experiment", "ridge on feet")
    expect(tab.locator(".answer").first).to_contain_text("For ridge on feet")
    turn_to(tab, "waveforms")
    assert answers(tab).startswith("For ridge on feet")


def test_filters_live_in_the_url_and_go_along_to_the_next_page(tab, server, lake):
    tab.goto(f"{server.url}/?{urlencode({'site': SITE})}")
    drawn(tab, "overview")
    assert f"{rmse_bw(lake, 'site != $$lab$$'):.3f} BW (2 people, too few for an interval)" in answers(tab)
    choose(tab, "subject", f"{SITE}-P5")
    tab.keyboard.press("Escape")
    expect(tab.locator(".answer").first).to_contain_text(f"{rmse_bw(lake, 'speed_mps IS NULL'):.3f} BW (1 person")
    turn_to(tab, "waveforms")
    assert parse_qs(urlparse(tab.url).query) == {"site": [SITE], "subject": [f"{SITE}-P5"]}
    tab.locator('.table[data-name="worst-recordings"] a').click()
    drawn(tab, "recording")
    assert f"of walking by {SITE}-P5." in answers(tab)


@pytest.mark.parametrize("page", ["report", "forces"])
def test_a_written_page_draws_every_chart_from_itself(page, tab, lake, tmp_path):
    written = html_report(lake, None, span="stance") if page == "report" else force_page(forces(MESSAGE, 5))
    (tmp_path / "page.html").write_text(written, encoding="utf-8")
    tab.fetched.clear()
    tab.goto((tmp_path / "page.html").as_uri())
    charts = len(re.findall('<div class="plot"', written))
    expect(tab.locator(".js-plotly-plot:has(.trace, .hm)")).to_have_count(charts)
    assert charts >= (12 if page == "report" else 1)
    assert (f"{rmse_bw(lake):.3f} BW" if page == "report" else MESSAGE) in tab.locator(".answer").first.inner_text()
    assert tab.fetched == [tab.url]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdftotext"), reason="Poppler's pdftotext is not on PATH")
def test_on_a4_paper_the_report_keeps_every_digit_and_every_folded_table(tab, lake, tmp_path):
    (tmp_path / "page.html").write_text(html_report(lake, None, span="stance"), encoding="utf-8")
    tab.goto((tmp_path / "page.html").as_uri())
    expect(tab.locator(".plot:not(.js-plotly-plot)")).to_have_count(0)
    labels = tab.locator(".annotation-text, .y2tick").all_text_contents()
    cells = tab.locator("details tr:last-child td.number").all_text_contents()
    tab.pdf(path=tmp_path / "page.pdf", prefer_css_page_size=True)
    reading = ["pdftotext", "-raw", tmp_path / "page.pdf", "-"]
    printed = "".join(subprocess.run(reading, check=True, capture_output=True, text=True).stdout.split())
    assert any(label.startswith("Upper limit +") for label in labels)
    assert len(cells) > 30
    assert [text for text in (*labels, *cells) if "".join(text.split()) not in printed] == []
    assert tab.locator("details[open]").count() == 0

import io
from dataclasses import replace

import pytest

import kinelake
from kinelake.dashboards.text.reports import comparison, report
from kinelake.dashboards.text.sections import render
from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.store.publishing import Writer
from kinelake.lake.store.snapshot import Snapshot
from tests.analysis.lakes import Foot, Result, build, offset
from tests.lakes import simulated, store, train_here


class Terminal(io.StringIO):
    def isatty(self):
        return True


def printed(sections):
    file = io.StringIO()
    render(sections, file)
    return " ".join(file.getvalue().split())


def test_the_report_opens_with_the_answer_and_names_losers_and_failures(study):
    sections = report(study)
    assert (
        sections[0].answer[0] == "net on feet has the lowest RMSE, 0.055 BW (5 people, 95 % interval 0.041 to 0.069): "
        "it is typically off by 5.5 % of body weight in people whom it was not trained on."
    )
    text = printed(sections)
    assert "ridge feet 0.110 0.090 to 0.130" in text
    assert "weak on foot loses to the baseline ridge on foot by 0.064 BW" in text
    assert "broken on foot (c v1, plate): 1 of 1 fold failed: out of memory" in text


@pytest.mark.parametrize(
    ("by", "row"),
    [
        ("speed", "unknown net feet 0.050"),
        ("movement", "run net feet 0.055 0.041 to 0.069"),
        ("sensors", "ridge foot 0.156"),
        ("site", "lab weak foot 0.220"),
        ("subject", "lab-P3 net feet 0.070"),
        ("side", "left net feet 0.065"),
        ("task", "run net feet 0.055 0.041 to 0.069"),
    ],
)
def test_each_breakdown_prints_its_rows(study, by, row):
    assert row in printed(report(study, by=by))


@pytest.mark.parametrize("by", [None, "subject"])
def test_details_print_every_papers_analysis(study, by):
    text = printed(report(study, by=by, details=True))
    for analysis in (
        *("MAD %BW", "RMSE z", "CMC", "Coverage of the 90 %", "First peak time in % cycle", "MAPE %"),
        *("Braking peak", "Through the stance", "Waveform components", "Worst recordings", "strike type"),
        *("s per fold", "A filter was skipped.", "Placements", "Error vector in N/kg"),
    ):
        assert analysis in text
    assert ("95 % limits" in text) == (by is None), "one person has no limits of agreement"


def test_the_report_says_who_abstained_and_what_the_common_samples_changed(uneven):
    text = printed(report(uneven, details=True))
    assert "Samples with no estimate: per-stance on foot 10.0 %" in text
    assert "RMSE on all of its own samples: ridge on foot 0.330" in text


def test_compare_names_the_smallest_set_and_prints_the_anova(study):
    text = printed(comparison(study))
    assert "Two sensors are best (net on feet); one sensor (net on foot) adds 0.005 BW (0.003 to 0.007)." in text
    assert "That is within the margin of 0.01 BW, and so is all of the 95 % interval." in text
    assert "net on feet ridge -0.055" in text
    assert "The error depends on the model, the sensors and how the two are paired." in text


def test_a_margin_inside_the_interval_is_said_to_be_in_doubt(study):
    text = printed(comparison(study, margin_bw=0.004))
    assert "That is more than the margin of 0.004 BW, but the 95 % interval does not rule out less." in text


def test_when_every_fit_on_a_new_cohort_version_fails_the_last_good_results_are_shown_as_outdated(tmp_path):
    results = [Result(model, "foot", offset(0.1)) for model in ("net", "ridge")]
    results += [replace(result, failed=True, columns={"cohort_version": 2}) for result in results]
    shown, failed = report(build(tmp_path, [Foot(0)], results))
    assert shown.title == "c v1: vertical plate force in stance [outdated]"
    assert "net on foot has the lowest RMSE, 0.100 BW" in shown.answer[0]
    assert failed.answer == ("- net on foot, ridge on foot (c v2, plate): 1 of 1 fold failed: out of memory",)


def test_compare_says_when_there_are_too_few_people(uneven):
    assert "With 2 people nothing can be tested" in printed(comparison(uneven))


def test_an_empty_lake_says_what_to_do(tmp_path):
    with Writer(Location.of(tmp_path)):
        lake = Snapshot(Location.of(tmp_path))
    assert "The lake is empty" in printed(report(lake, details=True))
    assert "The lake is empty" in printed(comparison(lake))
    with pytest.raises(UsageError, match="no run called 'x'"):
        report(lake, "x")
    with pytest.raises(UsageError, match="by cannot be 'colour'"):
        report(lake, by="colour")


def test_names_are_printed_as_text_and_one_result_is_enough(tmp_path):
    lake = build(tmp_path, [Foot(0, site="[red]x[/]\x1b[2J:smile:")], [Result("[b]'m", "foot", offset(0.1))])
    text = printed([*report(lake, by="site", details=True), *comparison(lake)])
    assert r"[red]x[/]\x1b[2J:smile: [b]'m foot 0.100" in text
    assert "No complete mean-curve or ridge baseline" in text


def test_tables_fit_a_terminal_of_80_columns(study, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("TERM", "dumb")
    terminal = Terminal()
    render([*report(study), *report(study, by="speed"), *comparison(study)], terminal)
    assert max(map(len, terminal.getvalue().splitlines())) <= 80
    assert "0.041 to 0.069" in terminal.getvalue()


def test_speed_bins_name_their_sites(tmp_path):
    feet = [Foot(0, site="north"), Foot(0, site="south"), Foot(1, speed_mps=3.0, site="south")]
    text = printed(report(build(tmp_path, feet, [Result("ridge", "foot", offset(0.1))]), by="speed"))
    assert "1.0–1.5 m/s: north, south; 3.0–3.5 m/s: south." in text


def test_a_trained_study_with_no_steps_and_no_speeds_prints_what_sql_gives(tmp_path):
    store(tmp_path, simulated(3, tasks=[("squat", None)], duration_s=4))
    lake = kinelake.open(tmp_path)
    lake.cohort("all", "true", "loso")
    train_here(
        tmp_path, {"cohorts": "all", "models": "ridge", "sensors": "sacrum", "targets": "plate", "whole_cohort": False}
    )
    rmse_bw = lake.sql(
        """SELECT avg(rmse) FROM (SELECT sqrt(avg((estimate_bw - reference_bw) ** 2)) AS rmse FROM predictions
                                  WHERE model = 'ridge' AND axis = 'v' GROUP BY subject)"""
    ).item()
    text = printed(report(lake, by="speed", span="all", details=True))
    assert f"unknown ridge sacrum {rmse_bw:.3f}" in text
    assert "[synthetic]" in text
    assert "Vertical peak" not in text

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import kinelake
from kinelake.dashboards.blocks import Paragraph, TableBlock
from kinelake.dashboards.html import manuscript
from kinelake.dashboards.html.report import html_report
from kinelake.dashboards.queries.state import CachedLake, PageState
from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.store.publishing import Writer
from kinelake.lake.store.snapshot import Snapshot
from tests.dashboards.study import SITE
from tests.lakes import simulated, store, train_here


def block(kind, blocks):
    return next(block for block in blocks if isinstance(block, kind))


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """Four people with two walks each. The first has no force plate, and the last one's second walk is no one's."""
    folder, recordings = tmp_path_factory.mktemp("trained"), simulated(4, duration_s=4)
    recordings[:2] = [replace(recording, forces=()) for recording in recordings[:2]]
    root = store(folder, recordings)
    kinelake.open(folder).cohort("most", f"recording != '{recordings[-1].trial.recording}'", "kfold:2")
    train = {"cohorts": "most", "models": "ridge", "sensors": "shank", "targets": "plate", "whole_cohort": False}
    train_here(folder, train)
    return PageState(CachedLake(Snapshot(root))), recordings


def test_participants_are_those_who_were_scored(trained):
    view, recordings = trained
    masses_kg = [recording.body.mass_kg for recording in recordings[2::2]]
    row = block(TableBlock, manuscript.participants(view.source, view.group)).rows.row(0, named=True)
    assert row["subjects"] == 3
    assert (row["mass_kg"], row["mass_kg_sd"]) == pytest.approx((np.mean(masses_kg), np.std(masses_kg, ddof=1)))


def test_what_was_left_out_leads_from_the_cohort_to_the_scored_recordings(trained):
    view, _ = trained
    steps = block(TableBlock, manuscript.left_out(view.source, view.group)).rows
    assert steps["recordings"].to_list() == [7, 2, 5]
    assert "no clean reference" in steps["reason"][1]


def test_the_methods_say_how_these_figures_were_got(trained):
    view, _ = trained
    text = block(Paragraph, manuscript.methods(view.source, view.group)).text
    for fact in ("2-fold cross-validation", "5 recordings of 3 people", "mean-curve, ridge", "force plates"):
        assert fact in text
    assert "Results marked “synthetic”" in text


def test_rejected_recordings_are_counted_with_their_reason(lake):
    rejected = block(TableBlock, manuscript.before_cohorts(CachedLake(lake))).rows
    assert rejected.select("site", "code", "recordings").rows() == [(SITE, "unreadable", 1)]


def test_the_report_of_an_empty_lake_says_what_to_do(tmp_path):
    with Writer(Location.of(tmp_path)):
        assert "The lake is empty" in html_report(Snapshot(Location.of(tmp_path)), None, span="stance")


def test_an_unknown_run_is_refused(lake):
    with pytest.raises(UsageError, match="no run called 'never'"):
        html_report(lake, "never", span="stance")


def test_the_report_and_the_force_plot_need_no_streamlit():
    modules = "kinelake.dashboards.html.report, kinelake.dashboards.html.force_plot"
    subprocess.run([sys.executable, "-c", f"import sys, {modules}; sys.exit('streamlit' in sys.modules)"], check=True)

"""How long each page takes, from the click until all of it is drawn, on a lake of ten million prediction rows.

The app is up and open in a browser. Pages share the results' common samples, so each is timed twice: coming from
another page of results, and as the first page after a publication, when nothing is cached.
"""

import os
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure
from kinelake.dashboards.pages import PAGES
from kinelake.lake.base.locations import Location
from kinelake.lake.store.publishing import Publication, Writer
from kinelake.models.contract import AXES
from kinelake.pipelines import common_scores
from tests.analysis.lakes import Foot, Result, build
from tests.dashboards.driving import browser_tab, dashboard, drawn, turn_to

_ROWS_A_PERSON = 500_000
_LIMIT_S = 2.0
_NOT_FILLED = ("protocol", "person")
"""This lake has no protocol and no estimated steps."""


def measure(lake: Path, people: int) -> Iterator[Figure]:
    """Twenty people make the ten million rows."""
    _build(lake, people)
    with dashboard(lake) as server, browser_tab() as tab:
        tab.goto(f"{server.url}/runs")
        drawn(tab, "runs")

        def seconds(name: str, coming_from: str | None) -> float:
            # On a page that reads no result, so that its own refresh cannot fill the cache.
            turn_to(tab, "quality" if name == "runs" else "runs")
            with Writer(Location.of(lake)) as writer:
                writer.publish([Publication(kind="site", key="lab", fingerprint=os.urandom(8).hex())])
            if coming_from:
                turn_to(tab, coming_from)
            start = time.perf_counter()
            turn_to(tab, name)
            taken_s = time.perf_counter() - start
            if tab.get_by_test_id("stException").count() or not tab.locator(".answer").count():
                raise RuntimeError(f"{name} shows no answer")
            return taken_s

        for page in (page for page in PAGES if page.name not in _NOT_FILLED):
            first = seconds(page.name, None)
            later = seconds(page.name, "compare" if page.name == "overview" else "overview")
            yield Figure(f"dashboard, {page.title}, with nothing cached", [first], at_most=_LIMIT_S)
            yield Figure("the same, from another page", [later], at_most=_LIMIT_S)


def _build(folder: Path, people: int) -> None:
    """Nine experiments on ten recordings a person, leaving out each in turn. Two abstain, on different samples."""
    random = np.random.default_rng(0)
    feet = [
        Foot(person, f"{movement}_{trial}", slowest_mps + 0.3 * trial, strides=20)
        for person in range(people)
        for movement, slowest_mps in (("walk", 1.0), ("run", 3.0))
        for trial in range(5)
    ]

    def result(model: str, sensors: str, sd_bw: float, from_phase: float | None = None) -> Result:
        def error(foot: Foot) -> np.ndarray:
            estimated = True if from_phase is None else foot.in_stance & (foot.phase > from_phase)
            return np.where(estimated, random.normal(0, sd_bw, len(foot.t_s)), np.nan)

        return Result(model, sensors, error, AXES, half_width_bw=1.645 * sd_bw)

    errors_bw = {"kinenet": 0.05, "ridge": 0.1, "mean-curve": 0.3}
    results = [result(model, sensors, sd_bw) for model, sd_bw in errors_bw.items() for sensors in ("foot", "feet")]
    results += [result("lima-tcn", "foot", 0.07)]
    results += [result("leporace-mlp", "foot", 0.06, 0.03), result("leporace-mlp", "feet", 0.06, 0.05)]
    lake = build(folder, feet, results, "run", folds=people)
    with Writer(lake.root) as writer:
        common_scores.keep(writer, "run")  # As every run ends.
    if (rows := lake.sql("SELECT count(*) FROM predictions").item()) < people * _ROWS_A_PERSON:
        raise RuntimeError(f"the lake has only {rows:,} prediction rows")

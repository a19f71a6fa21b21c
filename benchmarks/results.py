"""Every table of docs/results.md, from the public data: `python -m benchmarks.results [TABLE...]`."""

import argparse
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import kinelake
from benchmarks import results_experiments
from kinelake.lake.base.wording import interval, number
from kinelake.lake.store.root import locate
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models import analysis

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs/results.md"
STUDIES = ("examples/real.toml", "examples/papers.toml", "benchmarks/results.toml")
DATA = {
    "wearables": "grouvel2023",
    "wearables-within": "grouvel2023, within-subject",
    "insoles": "grouvel2023, longer fit",
    "treadmill": "bach2022",
    "runners": "hamner2013",
    "markers": "schreiber2019, hamner2013, opencap",
}
Table = Iterator[Sequence[object]]


class Case(NamedTuple):
    cohort: str
    model: str
    sensors: str
    target: str = "plate"
    span: str = "stance"
    axis: str = "v"


PAPERS = {
    Case("wearables", "lima-bilstm", "foot:acc", "insole", "all"): "6.32 %, R² 0.91",
    Case("wearables", "lima-tcn", "foot:acc", "insole", "all"): "10.64 %, R² 0.75",
    Case("wearables", "lima-hybrid", "foot:acc", "insole", "all"): "6.10 %, R² 0.91",
    Case("wearables", "leporace-mlp", "shank:acc"): "MAD 0.045 BW",
    **{
        Case("wearables", f"olugbon-{model}", sensors): f"{rmse_bw:.3f} BW"
        for model, figures in (
            ("ann", (0.088, 0.089, 0.082)),
            ("forest", (0.076, 0.077, 0.07)),
            ("bilstm", (0.05, 0.047, 0.044)),
        )
        for sensors, rmse_bw in zip(("feet", "insoles:cops", "feet+insoles:cops"), figures, strict=True)
    },
    Case("wearables-within", "olugbon-bilstm", "feet+insoles:cops"): "0.024 BW",
    Case("markers", "park-gru", "total+shanks@virtual"): "[in N/kg](#splitting-the-total)",
    Case("treadmill", "li-wavelet", "shank:acc"): "0.15–0.22 BW",
    Case("treadmill", "li-wavelet-one-axis", "shank:acc"): "",
    Case("treadmill", "li-ffnn", "shank:acc"): "5.7–9.2 %",
    Case("runners", "li-wavelet", "shank:acc@virtual"): "0.15–0.22 BW",
    Case("runners", "li-ffnn", "shank:acc@virtual"): "5.7–9.2 %",
}
# With the best that a short script had reached on these data, and what kinenet was meant to reach.
GOALS = {
    Case("wearables", "kinenet", "foot:acc", "insole", "all"): (0.119, 0.100),
    Case("wearables", "kinenet", "feet", "insole", "all"): (0.104, 0.085),
    Case("insoles", "kinenet", "foot:acc", "insole", "all"): (0.119, 0.100),
    Case("insoles", "kinenet", "feet", "insole", "all"): (0.104, 0.085),
    Case("wearables", "kinenet", "sacrum+shank+foot"): (0.091, 0.065),
    Case("wearables", "kinenet", "sacrum+shank+foot", axis="ap"): (0.037, 0.028),
    Case("treadmill", "kinenet", "shank:acc", span="all"): (0.175, 0.130),
}


def group_of(lake: Snapshot, case: Case, *others: str) -> analysis.Group:
    where = analysis.Filter(
        cohorts=(case.cohort,),
        targets=(case.target,),
        models=(case.model, *others),
        sensors=(case.sensors,),
        span=case.span,
        axis=case.axis,
    )
    groups = analysis.select(lake, where=where).groups
    return next(g for g in groups if any(e.model == case.model and e not in g.guests for e in g.experiments))


def figures(lake: Snapshot, case: Case, *others: str) -> dict[str, dict[str, Any]]:
    """By model; of the baselines, those that had the case's sensors and events."""
    rows = analysis.accuracy(group_of(lake, case, *others)).to_dicts()
    given = next((row["sensors"], row["events"]) for row in rows if row["model"] == case.model)
    return {row["model"]: row for row in rows if not row["baseline"] or (row["sensors"], row["events"]) == given}


def with_interval(row: dict[str, Any]) -> str:
    return f"{number(row['rmse_bw'])} ({interval(row['rmse_bw_low'], row['rmse_bw_high'])})"


def papers(lake: Snapshot) -> Table:
    yield (
        "method",
        "data",
        "sensors",
        "people",
        "RMSE",
        "NRMSE %",
        "R²",
        "mean-curve",
        "ridge",
        "kinenet",
        "loses to",
        "paper",
    )
    for case, reported in PAPERS.items():
        rows = figures(lake, case, "kinenet", "kinenet-alone")
        own = rows[case.model]
        rivals = [number(rows[name]["rmse_bw"]) if name in rows else "–" for name in ("mean-curve", "ridge", "kinenet")]
        if "kinenet-alone" in rows:
            rivals[-1] += f"; alone {number(rows['kinenet-alone']['rmse_bw'])}"
        better = [name for name in ("mean-curve", "ridge") if rows[name]["rmse_bw"] < own["rmse_bw"]]
        yield (
            f"`{case.model}`" + " ¹" * (own["events"] == "reference") + " ²" * ("total" in case.sensors),
            f"{DATA[case.cohort]}: {case.target}, {case.span}",
            f"`{case.sensors}`",
            own["subjects"],
            with_interval(own),
            number(own["nrmse_pct"], 1),
            number(own["r2"], 2),
            *rivals,
            ", ".join(better),
            reported,
        )


def kinenet(lake: Snapshot) -> Table:
    yield "data", "sensors", "force", "people", "RMSE", "ridge", "to beat", "goal", "covered in stance", "width"
    for case, (to_beat, goal) in GOALS.items():
        rows = figures(lake, case)
        own, stance = rows["kinenet"], figures(lake, case._replace(span="stance"))["kinenet"]
        yield (
            DATA[case.cohort],
            f"`{case.sensors}`",
            f"{case.target} {case.axis}, {case.span}",
            own["subjects"],
            with_interval(own),
            number(rows["ridge"]["rmse_bw"]),
            f"{to_beat:.3f}" + " **missed**" * (own["rmse_bw"] >= to_beat),
            f"{goal:.3f}" + " **missed**" * (own["rmse_bw"] > goal),
            f"{number(stance['coverage_pct'], 0)} %",
            number(stance["width_bw"]),
        )


def park(lake: Snapshot) -> Table:
    yield (
        "model",
        "sensors",
        "double support",
        "all of walking",
        "running",
        "not gait ³",
        "paper: walking, running, not gait",
    )
    reported = {
        ("park-gru", "total+thighs+shanks+feet@virtual"): "0.38, 0.30, 0.35",
        ("park-gru", "total+shanks@virtual"): "0.38, 0.28, 0.40",
        ("park-gru", "total+feet@virtual"): "0.38, 0.28, 0.73",
        ("park-gru", "total+shank_right@virtual"): "0.42, 0.30, 0.54",
        ("kinenet", "total+shanks@virtual"): "",
        ("ridge", "total+shanks@virtual"): "",
        ("sta", "total@virtual"): "0.84",
        ("mean-transition", "total@virtual"): "",
    }
    columns = []
    for site, support in (
        ("schreiber2019", "double"),
        ("schreiber2019", "overall"),
        ("hamner2013", "overall"),
        ("opencap", "overall"),
    ):
        where = analysis.Filter(cohorts=("markers",), sites=(site,), span="all")
        groups = analysis.select(lake, where=replace(where, models=tuple({key[0] for key in reported}))).groups
        # One group, so that a column's figures are of the same samples: that which has most of the table's rows.
        group = max(groups, key=lambda g: sum((e.model, e.sensors) in reported for e in g.experiments))
        rows = analysis.support_errors(lake, group).to_dicts()
        columns.append({(r["model"], r["sensors"]): r["vector_nkg"] for r in rows if r["support"] == support})
    for key, paper in reported.items():
        yield f"`{key[0]}`", f"`{key[1]}`", *(number(column.get(key), 2) for column in columns), paper


def by_site(lake: Snapshot) -> Table:
    yield "site", "people", "kinenet, people left out", "kinenet, the site left out", "ridge, the site left out"
    mixed, apart = (
        {(row["model"], row["site"]): row for row in analysis.accuracy(group, "site").to_dicts()}
        for group in (group_of(lake, Case(cohort, "kinenet", "shanks@virtual")) for cohort in ("labs", "labs-apart"))
    )
    for site in sorted({site for _, site in apart}):
        cells = (mixed["kinenet", site], apart["kinenet", site], apart["ridge", site])
        yield site, cells[0]["subjects"], *(number(row["rmse_bw"]) for row in cells)


def by_people(lake: Snapshot) -> Table:
    curve = results_experiments.learning_curve_bw(lake, "wearables", (1, 2, 4))
    yield "training people", *curve
    yield "RMSE", *map(number, curve.values())


def lima_split(lake: Snapshot) -> Table:
    case = Case("wearables", "lima-hybrid", "foot:acc", "insole", "all")
    yield "split", "RMSE"
    yield "windows at random", number(results_experiments.random_windows_rmse_bw(lake, case.cohort))
    yield "people left out", number(figures(lake, case)[case.model]["rmse_bw"])


def placements(lake: Snapshot) -> Table:
    reported = {"foot": 0.852, "shank": 0.785, "sacrum": 0.784, "thigh": 0.780}
    group = group_of(lake, Case("wearables", "lima-hybrid", "foot:acc", "insole", "all"))
    yield "placement", "recordings", "Pearson's r", "SD", "uncentred", "paper"
    for row in analysis.placement_ranking(lake, group).to_dicts():
        if row["placement"] in reported:
            ours = (number(row[name]) for name in ("r_recordings", "sd_recordings", "uncentred"))
            yield row["placement"], row["recordings"], *ours, number(reported[row["placement"]])


TABLES: dict[str, Callable[[Snapshot], Table]] = {
    table.__name__: table for table in (papers, kinenet, park, by_site, by_people, lima_split, placements)
}


def markdown(table: Iterable[Sequence[object]]) -> str:
    header, *rows = table
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(TABLES)}; default: all")
    parser.add_argument("--lake", help="default: KINELAKE_LAKE, else ./kinelake-data")
    parser.add_argument("--trained", action="store_true", help="the lake has the studies' results already")
    arguments = parser.parse_args()
    os.environ["PYTHONPATH"] = str(ROOT)  # For Ray's workers.
    for study in () if arguments.trained else STUDIES:
        kinelake.open(arguments.lake).run(ROOT / study)
    for name in arguments.tables or TABLES:
        table = markdown(TABLES[name](Snapshot(locate(arguments.lake))))
        print(table, end="\n\n", flush=True)
        between = rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)"
        PAGE.write_text(re.sub(between, table + "\n", PAGE.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    main()

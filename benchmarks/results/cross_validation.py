"""The tables that are read from the cross-validations of study.toml."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from benchmarks.results.bench import Bench, Table
from kinelake.lake.base.wording import MISSING, interval, number
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models import analysis

Row = dict[str, Any]
DATA = {
    "wearables": "grouvel2023",
    "walkers": "all walkers",
    "distance-runners": "fukuchi2017",
    "markers": "three labs",
}


class Case(NamedTuple):
    cohort: str
    model: str
    sensors: str
    target: str = "plate"
    span: str = "stance"
    axis: str = "v"


KINENET = (
    Case("wearables", "kinenet", "foot:acc", "insole", "all"),
    Case("wearables", "kinenet", "feet", "insole", "all"),
    Case("wearables", "kinenet", "shank:acc"),
    Case("wearables", "kinenet", "feet"),
    Case("wearables", "kinenet", "insoles:cops"),
    Case("wearables", "kinenet", "sacrum+shank+foot"),
    Case("wearables", "kinenet", "sacrum+shank+foot", axis="ap"),
)
LIMA = Case("wearables", "lima-hybrid", "foot:acc", "insole", "all")
LI = Case("distance-runners", "li-wavelet", "shank:acc@virtual")
PAPERS = {
    LIMA._replace(model="lima-bilstm"): "6.32 %",
    LIMA._replace(model="lima-tcn"): "10.64 %",
    LIMA: "6.10 %",
    Case("walkers", "leporace-mlp", "shank:acc"): "MAD 0.045 BW",
    Case("walkers", "leporace-mlp", "shank:acc@virtual"): "MAD 0.045 BW",
    Case("wearables", "olugbon-ann", "feet+insoles:cops"): "0.082 BW",
    Case("wearables", "olugbon-forest", "feet+insoles:cops"): "0.070 BW",
    Case("wearables", "olugbon-bilstm", "feet+insoles:cops"): "0.044 BW",
    Case("markers", "park-gru", "total+shanks@virtual"): "[in N/kg](#splitting-the-total)",
    LI: "4.6–6.8 %",
    LI._replace(model="li-ffnn"): "5.7–9.2 %",
}


def kinenet(bench: Bench) -> Table:
    yield "sensors", "force", "people", "RMSE", "`ridge`", "covered in stance", "width"
    lake = bench.snapshot()
    for case in KINENET:
        rows, stance = _figures(lake, case), _figures(lake, case._replace(span="stance"))[case.model]
        yield (
            f"`{case.sensors}`",
            f"{case.target}, {case.span}" + ", fore-aft" * (case.axis == "ap"),
            rows[case.model]["subjects"],
            _with_interval(rows[case.model]),
            number(rows["ridge"]["rmse_bw"]),
            f"{number(stance['coverage_pct'], 0)} %",
            number(stance["width_bw"]),
        )


def papers(bench: Bench) -> Table:
    rivals, lake = ("mean-curve", "ridge", "kinenet"), bench.snapshot()
    yield "method", "data", "sensors", "people", "RMSE", "NRMSE %", *(f"`{name}`" for name in rivals), "its paper"
    for case, reported in PAPERS.items():
        rows = _figures(lake, case, "kinenet")
        own = rows[case.model]
        yield (
            f"`{case.model}`" + " ¹" * (own["events"] == "reference") + " ²" * ("total" in case.sensors),
            f"{DATA[case.cohort]}: {case.target}, {case.span}",
            f"`{case.sensors}`",
            own["subjects"],
            _with_interval(own),
            number(own["nrmse_pct"], 1),
            *_errors(rows, rivals),
            reported,
        )


def li(bench: Bench) -> Table:
    models = ("li-wavelet", "li-wavelet-pooled", "li-ffnn", "mean-curve", "kinenet")
    yield "runs", "people", *(f"`{name}`" for name in models)
    group = _group(bench.snapshot(), LI, *models)
    for column, wording in (("speed_mps", "at {} m/s"), ("strike_type", "{} strikers")):
        levels = analysis.accuracy(group, column).sort(column).partition_by(column, as_dict=True)
        for (level,), frame in levels.items():
            rows = _by_model(frame.to_dicts(), LI)
            yield wording.format(level), rows[LI.model]["subjects"], *_errors(rows, models)


def park(bench: Bench) -> Table:
    yield "model", "double support", "all of walking", "running", "not gait", "the paper's walking, running, not gait"
    reported = {
        ("park-gru", "total+shanks@virtual"): "0.38, 0.28, 0.40",
        ("kinenet", "total+shanks@virtual"): "",
        ("ridge", "total+shanks@virtual"): "",
        ("sta", "total@virtual"): "0.84",
        ("mean-transition", "total@virtual"): "",
    }
    lake, models, columns = bench.snapshot(), tuple(model for model, _ in reported), []
    for site, support in (
        ("schreiber2019", "double"),
        ("schreiber2019", "overall"),
        ("hamner2013", "overall"),
        ("opencap", "overall"),
    ):
        where = analysis.Filter(cohorts=("markers",), sites=(site,), models=models, span="all")
        groups = analysis.select(lake, where=where).groups
        # One group, so that a column's figures are of the same samples: that which has most of the table's rows.
        group = max(groups, key=lambda g: sum((e.model, e.sensors) in reported for e in g.experiments))
        rows = analysis.support_errors(lake, group).to_dicts()
        columns.append({(r["model"], r["sensors"]): r["vector_nkg"] for r in rows if r["support"] == support})
    for key, paper in reported.items():
        yield f"`{key[0]}`", *(number(column.get(key), 2) for column in columns), paper


def placements(bench: Bench) -> Table:
    reported, lake = {"foot": 0.852, "shank": 0.785, "sacrum": 0.784, "thigh": 0.780}, bench.snapshot()
    yield "placement", "recordings", "Pearson's r", "SD", "uncentred", "the paper"
    for row in analysis.placement_ranking(lake, _group(lake, LIMA)).to_dicts():
        if row["placement"] in reported:
            ours = (number(row[name]) for name in ("r_recordings", "sd_recordings", "uncentred"))
            yield row["placement"], row["recordings"], *ours, number(reported[row["placement"]])


def _group(lake: Snapshot, case: Case, *others: str) -> analysis.Group:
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


def _figures(lake: Snapshot, case: Case, *others: str) -> dict[str, Row]:
    return _by_model(analysis.accuracy(_group(lake, case, *others)).to_dicts(), case)


def _by_model(rows: list[Row], case: Case) -> dict[str, Row]:
    """Of the baselines, those that had the case's sensors and events."""
    given = next((row["sensors"], row["events"]) for row in rows if row["model"] == case.model)
    return {row["model"]: row for row in rows if not row["baseline"] or (row["sensors"], row["events"]) == given}


def _errors(rows: dict[str, Row], models: Sequence[str]) -> list[str]:
    return [number(rows[name]["rmse_bw"]) if name in rows else MISSING for name in models]


def _with_interval(row: Row) -> str:
    return f"{number(row['rmse_bw'])} ({interval(row['rmse_bw_low'], row['rmse_bw_high'])})"


TABLES = (kinenet, papers, li, park, placements)

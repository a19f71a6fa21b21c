"""The page that `predict --report` writes: one person's steps, for a clinician to read and print."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Chart, Heading, Notes, Notice, Paragraph, TableBlock, about
from kinelake.dashboards.blocks.fields import Field, Row, figure, text
from kinelake.dashboards.charts import feet
from kinelake.dashboards.html import markup
from kinelake.dashboards.text.names import activity, foot, sentence_case
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.base.wording import MISSING, counted, interval, listed, number
from kinelake.lake.signals.outcomes import OUTCOMES, SYMMETRY
from kinelake.models.trained.prediction import Prediction

_STANCE_PCT = np.linspace(0, 100, 51)
_DIGITS = {
    "cadence_spm": 0,
    "contact_time_s": 2,
    "peak_v_bw": 2,
    "first_peak_bw": 2,
    "second_peak_bw": 2,
    "braking_peak_bw": 2,
    "propulsive_peak_bw": 2,
    "loading_rate_bwps": 1,
    "impulse_bws": 2,
}
"""The outcomes that are shown, in their order, with the decimals that an estimate can bear."""
_NAMES = {"cadence_spm": "Cadence (steps/min)"} | {name: f"{o.label} ({o.unit})" for name, o in OUTCOMES.items()}
_NO_STEPS = {
    "gap": "No samples, or no estimate",
    "non-wear": "The sensors were not worn",
    "rest": "Standing or sitting still",
    "unfamiliar": "A movement that the model was not trained on",
}


def person_report(prediction: Prediction) -> str:
    """Every warning comes first. Each recording then has its movements, its load and what was left out."""
    parts = [*markup.parts(provenance(prediction))]
    for name in prediction.forces["recording"].unique().sort():
        caption = f"{name}, estimated by {prediction.model_id}" + " [synthetic]" * prediction.synthetic
        parts += markup.parts(about(caption, _recording(prediction, name)))
    parts += markup.parts(_how_to_read(prediction))
    return markup.document("Forces under the feet, estimated from worn sensors", parts)


def provenance(prediction: Prediction) -> Iterator[Block]:
    """The model, the sensors, the mass and every warning."""
    weight_n = prediction.mass_kg * GRAVITY_MPS2
    yield Paragraph(
        f"These are estimates by the model {prediction.model_id}, not measurements. Forces are in body weights: "
        f"1 BW is {weight_n:.0f} N at {prediction.mass_kg:g} kg. Sensors used: {'; '.join(prediction.used)}."
    )
    yield from map(Notice, prediction.warnings)


def _recording(prediction: Prediction, name: str) -> Iterator[Block]:
    tables = (prediction.forces, prediction.steps, prediction.summary, prediction.stretches)
    forces, steps, summary, stretches = (table.filter(recording=name) for table in tables)
    kept = steps.filter(~pl.col("unfamiliar"), ~pl.col("merged"))
    if kept.is_empty():
        yield from (Heading(name), Answer("The estimate shows no step that can be relied on."))
    for movement in kept["activity"].value_counts().sort("count", "activity", descending=True)["activity"]:
        yield Heading(f"{name}: {activity(movement)}")
        yield from _movement(movement, forces, kept.filter(activity=movement), summary.filter(movement=movement))
    if len(loaded := kept.drop_nulls("accumulated_load_bws")):
        totals = loaded.group_by("side").agg(pl.max("accumulated_load_bws")).sort("side").rows()
        yield Heading(f"{name}: load over time")
        yield Answer(f"The steps' impulses add up to {_by_foot(totals, 1, 'BW·s')}.")
        yield Chart("load", feet.load_over_time(loaded), loaded.select("side", "end_s", "accumulated_load_bws"))
    yield from _left_out(name, steps, stretches)


def _movement(movement: str, forces: pl.DataFrame, steps: pl.DataFrame, summary: pl.DataFrame) -> Iterator[Block]:
    summary = summary.drop_nulls("median")
    sides = steps["side"].unique().sort().to_list()
    counts = " and ".join(
        f"{counted(n, 'step')} ({foot(side)})" for side, n in steps["side"].value_counts().sort("side").rows()
    )
    if len(peaks := summary.filter(outcome="peak_v_bw").sort("side")):
        said = _by_foot(peaks.select("side", "median").rows(), 2, "BW")
        yield Answer(
            f"In {activity(movement)}, the vertical force peaks at {said}.", [f"This rests on {counts}.", _trust(peaks)]
        )
    else:
        yield Answer(f"There are {counts}, but the vertical peak cannot be read off them.")
    fields = [text("Outcome", "name"), *map(_typical, sides), figure("Symmetry (%)", "symmetry_pct", 0)]
    fields += [Field("Model's error", _error), Field("Its bias", _bias)]
    yield TableBlock("outcomes", _outcomes(summary), fields)
    if reasons := steps["empty_because"].str.split("; ").explode().drop_nulls().unique().sort().to_list():
        yield Notes([f"Missing for some or all steps: {'; '.join(reasons)}."])
    curves = pl.concat(_mean_curve(forces.filter(side=side), steps.filter(side=side)) for side in sides)
    if len(curves):
        yield Chart(
            "curves",
            feet.mean_curves(curves),
            curves,
            detail=f"{sentence_case(activity(movement))}: the mean step, ± 1 standard deviation",
        )


def _by_foot(values: list[tuple[str, float]], digits: int, unit: str) -> str:
    return " and ".join(
        f"{number(value, digits)} {unit} under {'' if side == 'both' else 'the '}{foot(side)}" for side, value in values
    )


def _trust(peaks: pl.DataFrame) -> str:
    if (error_bw := peaks["error"][0]) is None:
        return "The model's error in this movement was not measured, so nothing says how far these figures hold."
    said = f"The model's peak is typically off by {error_bw:.2f} BW"
    if len(peaks) != 2:
        return f"{said}."
    within = abs(peaks["median"][0] - peaks["median"][1]) < error_bw
    return f"{said}; the difference between the feet is {'smaller' if within else 'larger'} than that."


def _outcomes(summary: pl.DataFrame) -> pl.DataFrame:
    """A row for each outcome, with a `median`, `q1` and `q3` for each side."""
    rows = []
    for name in _DIGITS:
        if len(own := summary.filter(outcome=name)):
            symmetry = summary.filter(outcome=SYMMETRY.get(name, ""))["median"]
            row = {"outcome": name, "name": _NAMES[name], "symmetry_pct": symmetry.mean()}
            row |= {f"{side['side']}_{key}": side[key] for side in own.to_dicts() for key in ("median", "q1", "q3")}
            rows.append(row | own.select("error", "bias").row(0, named=True))
    return pl.DataFrame(rows)


def _typical(side: str) -> Field:
    def cell(row: Row) -> str:
        median, q1, q3 = (row.get(f"{side}_{key}") for key in ("median", "q1", "q3"))
        digits = _DIGITS[row["outcome"]]
        return MISSING if median is None else f"{number(median, digits)} ({interval(q1, q3, digits)})"

    return Field(sentence_case(foot(side)), cell)


def _error(row: Row) -> str:
    return "not measured" if row["error"] is None else f"± {number(row['error'], _DIGITS[row['outcome']])}"


def _bias(row: Row) -> str:
    return "" if row["bias"] is None else f"{row['bias']:+z.{_DIGITS[row['outcome']]}f}"


def _mean_curve(forces: pl.DataFrame, steps: pl.DataFrame) -> pl.DataFrame:
    """One foot's vertical force through the stance: its mean over the steps, and their standard deviation."""
    start_s, end_s = (steps[end].to_numpy()[:, None] for end in ("start_s", "end_s"))
    at_s = start_s + (end_s - start_s) * _STANCE_PCT / 100
    curves_bw = np.interp(at_s, forces["t_s"].to_numpy(), forces["f_v_bw"].to_numpy())
    points = pl.DataFrame({"stance_pct": np.tile(_STANCE_PCT, len(steps)), "bw": curves_bw.ravel()}, nan_to_null=True)
    means = points.drop_nulls().group_by("stance_pct").agg(mean_bw=pl.mean("bw"), sd_bw=pl.std("bw")).sort("stance_pct")
    return means.select(pl.lit(steps["side"][0]).alias("side"), pl.all())


def _left_out(name: str, steps: pl.DataFrame, stretches: pl.DataFrame) -> Iterator[Block]:
    idle = stretches.filter(pl.col("activity").is_in(list(_NO_STEPS)))
    idle = idle.group_by("activity", "side").agg(
        seconds=(pl.col("end_s") - pl.col("start_s")).sum(), first_s=pl.min("start_s")
    )
    unfamiliar, merged = len(steps.filter("unfamiliar")), len(steps.filter("merged", ~pl.col("unfamiliar")))
    lost = [f"{counted(unfamiliar, 'step')} of a movement that the model does not know"] * bool(unfamiliar)
    lost += [f"{counted(merged, 'contact')} in which several steps run together"] * bool(merged)
    yield Heading(f"{name}: what was left out")
    yield Paragraph(f"The figures above leave out {' and '.join(lost)}." if lost else "No step was left out.")
    fields = [Field("Time without steps", lambda row: _NO_STEPS[row["activity"]], numeric=False), text("Foot", "side")]
    fields += [figure("In all (s)", "seconds", 1), figure("First at (s)", "first_s", 1)]
    yield TableBlock("left-out", idle.sort("activity", "side"), fields)


def _how_to_read(prediction: Prediction) -> Iterator[Block]:
    sensors = prediction.summary["error_from"].drop_nulls().unique().sort().to_list()
    yield Heading("How to read this")
    yield Notes(
        [
            "A figure is the median over the steps, with the middle half of them in brackets. A step runs from "
            "initial contact to toe-off. Symmetry is 100 × (left − right) / their mean: 0 is even, and above 0 the "
            "left is larger.",
            "The model's error is the root mean squared error of one step, and its bias the mean of estimated minus "
            f"measured, on people whom it was not trained on{f' (sensors: {listed(sensors)})' * bool(sensors)}. "
            "Much of it is the same for all of a person's steps, so more steps do not remove it. It may be larger "
            "with other devices or patients than the model has seen.",
        ]
    )
    yield Notes([f"{OUTCOMES[name].label}: {OUTCOMES[name].definition}" for name in _DIGITS if name in OUTCOMES])

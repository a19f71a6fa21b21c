"""The page that `predict --report` writes: one person's steps, for a clinician to read and print."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count

import numpy as np
import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Chart, Heading, Notes, Notice, Paragraph, TableBlock, about
from kinelake.dashboards.blocks.fields import Field, Row, figure, text
from kinelake.dashboards.charts import feet
from kinelake.dashboards.charts.feet import MEASURES
from kinelake.dashboards.html import markup
from kinelake.dashboards.text.names import activity, foot, sentence_case, spaced
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.base.wording import MISSING, counted, interval, number
from kinelake.lake.signals.outcomes import OUTCOMES, SYMMETRY
from kinelake.models.analysis.waveforms import STANCE_PCT
from kinelake.models.trained.prediction import Prediction

_TARGETS = {
    "plate": "each foot's force as a plate would measure it",
    "insole": "each foot's force as an insole would read it",
    "total": "the force on both feet together",
}
_NO_STEPS = {
    "gap": "No samples, or no estimate",
    "non-wear": "The sensors were not worn",
    "rest": "Standing or sitting still",
    "unfamiliar": "A movement that the model was not trained on",
}


def person_report(prediction: Prediction) -> str:
    return markup.document(
        "Forces under the feet, estimated from worn sensors", markup.parts(person_blocks(prediction))
    )


def person_blocks(prediction: Prediction) -> Iterator[Block]:
    """Every warning comes first. Each recording then has its movements, its load and what was left out."""
    yield from provenance(prediction)
    numbers = count(1)
    for name in prediction.forces["recording"].unique().sort():
        caption = f"{name}, estimated by {prediction.model_id}" + " [synthetic]" * prediction.synthetic
        for block in about(caption, _recording(prediction, name)):
            if isinstance(block, Chart | TableBlock):
                yield replace(block, name=f"{block.name}-{next(numbers)}")
            else:
                yield block
    yield from _how_to_read(prediction)


def provenance(prediction: Prediction) -> Iterator[Block]:
    """The model, the sensors, the mass and every warning."""
    weight_n = prediction.mass_kg * GRAVITY_MPS2
    yield Paragraph(
        f"These are estimates by the model {prediction.model_id}, not measurements. Forces are in body weights: "
        f"1 BW is {weight_n:.0f} N at {prediction.mass_kg:g} kg. {' '.join(_sensors(prediction.used))}"
    )
    yield from map(Notice, prediction.warnings)


def _sensors(used: Iterable[str]) -> Iterator[str]:
    recordings = defaultdict(list)
    for name, _, use in (line.rpartition(": ") for line in used):
        recordings[use].append(name)
    for use, names in recordings.items():
        sensors, _, target = use.partition(" → ")
        where = f" in {', '.join(names)}" * (len(recordings) > 1)
        yield f"Sensors{where}: {_in_words(sensors)}. They give {_TARGETS[target]}."


def _in_words(sensors: str) -> str:
    words = spaced(sensors).replace("+", ", ").replace(":acc", " (accelerometer only)")
    return words.replace("@virtual", ", computed from markers")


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
        uneven = [f"These sums are of {_counts(loaded)}, so their difference does not show an asymmetry."]
        yield Answer(
            f"The steps' impulses add up to {_by_foot(totals, 1, 'BW·s')}.",
            uneven * (loaded["side"].unique_counts().n_unique() > 1),
        )
        yield Chart("load", feet.load_over_time(loaded), loaded.select("side", "end_s", "accumulated_load_bws"))
    yield from _left_out(name, steps, stretches)


def _movement(movement: str, forces: pl.DataFrame, steps: pl.DataFrame, summary: pl.DataFrame) -> Iterator[Block]:
    summary = summary.drop_nulls("median")
    sides = steps["side"].unique().sort().to_list()
    counts = _counts(steps)
    if len(peaks := summary.filter(outcome="peak_v_bw").sort("side")):
        said = _by_foot(peaks.select("side", "median").rows(), 2, "BW")
        more = [f"This rests on {counts}. {_trust(peaks)}", *_evenness(summary, SYMMETRY["peak_v_bw"])]
        yield Answer(f"In {activity(movement)}, the vertical force peaks at {said}.", more)
    else:
        yield Answer(f"There are {counts}, but the vertical peak cannot be read off them.")
    fields = [text("Outcome", "name"), *map(_typical, sides), Field("Model's error", _error), Field("Its bias", _bias)]
    fields += [
        Field("Symmetry (%)", _symmetry_pct, values=("symmetry_pct",)),
        Field("Error of symmetry", _symmetry_error),
    ]
    yield TableBlock("outcomes", _outcomes(summary), fields)
    if notes := [*_measured_on(summary), *_missing(steps)]:
        yield Notes(notes)
    # A step that ends in standing has no toe-off to measure its stance by.
    whole = steps.drop_nulls("impulse_bws")
    curves = pl.concat(_mean_curve(forces.filter(side=side), whole.filter(side=side), side) for side in sides)
    if len(curves):
        yield Chart(
            "curves",
            feet.mean_curves(curves),
            curves,
            detail=f"{sentence_case(activity(movement))}: the mean step, ± 1 standard deviation",
        )


def _counts(steps: pl.DataFrame) -> str:
    sides = steps["side"].value_counts().sort("side").rows()
    return " and ".join(f"{counted(n, 'step')} ({foot(side)})" for side, n in sides)


def _by_foot(values: list[tuple[str, float]], digits: int, unit: str) -> str:
    return " and ".join(
        f"{number(value, digits)} {unit} under {'' if side == 'both' else 'the '}{foot(side)}" for side, value in values
    )


def _trust(peaks: pl.DataFrame) -> str:
    if (error_bw := peaks["error"][0]) is None:
        return "The model's error in this movement was not measured, so nothing says how far these figures hold."
    virtual = " with sensors computed from markers" * peaks["error_from"][0].endswith("@virtual")
    return f"When the model was scored{virtual}, its peak was typically off by {error_bw:.2f} BW."


def _symmetry(summary: pl.DataFrame, index: str | None) -> Row:
    """Both feet's steps have the symmetry of the same pairs, so the left's stand for it."""
    found = summary.filter(outcome=index or "", side="left")
    return found.row(0, named=True) if len(found) else {"median": None, "error": None}


def _evenness(summary: pl.DataFrame, index: str) -> Iterator[str]:
    row = _symmetry(summary, index)
    if row["median"] is None:
        return
    size = abs(row["median"])
    said = f"Step for step, the {'left' if row['median'] > 0 else 'right'} peak is {size:.0f} % higher"
    if round(size) == 0:
        yield "Step for step, the feet's peaks are even."
    elif row["error"] is None:
        yield f"{said}. Whether that is the person's or the model's doing is not known."
    elif size > 2 * row["error"]:
        yield f"{said}: over twice the model's error of symmetry."
    else:
        yield f"{said}, which the model's error alone could explain."


def _measured_on(summary: pl.DataFrame) -> Iterator[str]:
    if len(known := summary.drop_nulls("error")):
        fewest, most = known.select(fewest=pl.min("error_people"), most=pl.max("error_people")).row(0)
        people = f"{fewest} to " * (fewest < most) + counted(most, "person")
        sensors = known["error_from"].unique().sort()
        caution = " Worn sensors are noisier, and may err more." * sensors.str.ends_with("@virtual").any()
        yield f"The errors were measured on {people} (sensors: {'; '.join(map(_in_words, sensors))}).{caution}"


def _missing(steps: pl.DataFrame) -> Iterator[str]:
    reasons = steps["empty_because"].str.split("; ").explode().drop_nulls().rename("reason").value_counts()
    for reason, n in reasons.sort("reason").rows():
        what, _, why = reason.partition(": ")
        if what != "symmetry" or steps["side"].n_unique() > 1:
            yield f"{sentence_case(what)}: missing for {counted(n, 'step')}, as {why}."
    if steps["side"].n_unique() == 1:
        yield "Symmetry takes steps of each foot, and so sensors on both legs."


def _outcomes(summary: pl.DataFrame) -> pl.DataFrame:
    """A row for each outcome, with a `median`, `q1` and `q3` for each side."""
    rows = []
    for name, measure in MEASURES.items():
        if len(own := summary.filter(outcome=name)):
            symmetry = _symmetry(summary, SYMMETRY.get(name))
            row = {"outcome": name, "name": measure.title}
            row |= {"symmetry_pct": symmetry["median"], "symmetry_error": symmetry["error"]}
            row |= {f"{side['side']}_{key}": side[key] for side in own.to_dicts() for key in ("median", "q1", "q3")}
            rows.append(row | own.select("error", "bias").row(0, named=True))
    return pl.DataFrame(rows)


def _typical(side: str) -> Field:
    def cell(row: Row) -> str:
        median, q1, q3 = (row.get(f"{side}_{key}") for key in ("median", "q1", "q3"))
        digits = MEASURES[row["outcome"]].digits
        return MISSING if median is None else f"{number(median, digits)} ({interval(q1, q3, digits)})"

    return Field(sentence_case(foot(side)), cell)


def _error(row: Row) -> str:
    return _plus_minus(row["error"], MEASURES[row["outcome"]].digits)


def _symmetry_pct(row: Row) -> str:
    return "" if row["symmetry_pct"] is None else number(row["symmetry_pct"], 0)


def _symmetry_error(row: Row) -> str:
    return "" if row["symmetry_pct"] is None else _plus_minus(row["symmetry_error"], 0)


def _plus_minus(error: float | None, digits: int) -> str:
    """Never 0, which would claim that there is no error."""
    return "not measured" if error is None else f"± {number(max(error, 10**-digits), digits)}"


def _bias(row: Row) -> str:
    return "" if row["bias"] is None else f"{row['bias']:+z.{MEASURES[row['outcome']].digits}f}"


def _mean_curve(forces: pl.DataFrame, steps: pl.DataFrame, side: str) -> pl.DataFrame:
    """One foot's vertical force through the stance: its mean over the steps, and their standard deviation."""
    start_s, end_s = (steps[end].to_numpy()[:, None] for end in ("start_s", "end_s"))
    at_s = start_s + (end_s - start_s) * STANCE_PCT / 100
    curves_bw = np.interp(at_s, forces["t_s"].to_numpy(), forces["f_v_bw"].to_numpy())
    points = pl.DataFrame({"stance_pct": np.tile(STANCE_PCT, len(steps)), "bw": curves_bw.ravel()}, nan_to_null=True)
    means = points.drop_nulls().group_by("stance_pct").agg(mean_bw=pl.mean("bw"), sd_bw=pl.std("bw")).sort("stance_pct")
    return means.select(pl.lit(side).alias("side"), pl.all())


def _left_out(name: str, steps: pl.DataFrame, stretches: pl.DataFrame) -> Iterator[Block]:
    idle = stretches.filter(pl.col("activity").is_in(list(_NO_STEPS)))
    idle = idle.group_by("activity", "side").agg(
        seconds=(pl.col("end_s") - pl.col("start_s")).sum(), first_s=pl.min("start_s")
    )
    unfamiliar, merged = len(steps.filter("unfamiliar")), len(steps.filter("merged", ~pl.col("unfamiliar")))
    lost = [f"{counted(unfamiliar, 'step')} of a movement that the model does not know"] * bool(unfamiliar)
    lost += [f"{counted(merged, 'contact')} in which several steps run together"] * bool(merged)
    yield Heading(f"{name}: what was left out")
    yield Paragraph(f"The figures leave out {' and '.join(lost)}." if lost else "No whole step was left out.")
    fields = [Field("Time without steps", lambda row: _NO_STEPS[row["activity"]], numeric=False), text("Foot", "side")]
    fields += [figure("In all (s)", "seconds", 1), figure("First at (s)", "first_s", 1)]
    yield TableBlock("left-out", idle.sort("activity", "side"), fields)


def _how_to_read(prediction: Prediction) -> Iterator[Block]:
    yield Heading("How to read this")
    yield Notes(
        [
            "A figure is the median over the steps, with the middle half of them in brackets. A step runs from "
            "initial contact to toe-off. Symmetry is 100 × (left − right) / their mean: 0 is even, and above 0 the "
            "left is larger.",
            "The model's error is how far it was typically off when it was scored against measured forces: the root "
            "mean squared error of one step, and for cadence and symmetry that of one recording. Its bias is the "
            "mean of estimated minus measured, and has not been subtracted.",
            "Much of the error is the same for all of a person's steps, so more steps do not remove it. It may be "
            "larger with other devices or patients, and a model that was trained on even gait may understate a limp.",
            f"The model's card says who those people were: `kinelake models {prediction.model_id}`.",
        ]
    )
    definitions = [f"{OUTCOMES[name].label}: {OUTCOMES[name].definition}" for name in MEASURES if name in OUTCOMES]
    yield Notes(["Cadence: The steps of both feet in a minute, from each stride's time.", *definitions])

"""One trial's samples, fetched and laid out in panels."""

import polars as pl

from kinelake.dashboards.blocks.fields import Row
from kinelake.dashboards.charts import style
from kinelake.dashboards.charts.feet import FEET
from kinelake.dashboards.charts.signals import Curve, Panel
from kinelake.dashboards.queries.state import PageState
from kinelake.dashboards.text.names import CONTACT_REASONS, sentence_case, spaced
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.recording import Span
from kinelake.lake.store.statements import literal
from kinelake.models.analysis import Experiment
from kinelake.models.analysis.queries import Params

ALWAYS = Span(-1e12, 1e12)
_SEGMENT_AXES = {"x": "x, forward", "y": "y, left", "z": "z, up"}
_ESTIMATE = "'estimate' AS curve, side, t_s, estimate_bw AS force_bw, lower_bw, upper_bw"


def predicted(view: PageState, trial: Row, experiment: Experiment, span: Span) -> pl.DataFrame:
    """`curve`, `side`, `t_s` and `force_bw` of an estimate and its reference, with any `lower_bw` and `upper_bw`."""
    where = {"experiment": experiment.experiment, "axis": view.where.axis}
    found = _samples(view, trial, span, f"{_ESTIMATE}, reference_bw", "predictions", where)
    instrument = "insole" if experiment.target == "insole" else "plate"
    reference = found.select("side", "t_s", curve=pl.lit(instrument), force_bw="reference_bw")
    return pl.concat([found.drop("reference_bw"), reference], how="diagonal_relaxed")


def measured(view: PageState, trial: Row, model: Row | None, span: Span) -> pl.DataFrame:
    """The same columns for each instrument, and for one of the models that were `applied`."""
    axis, weight_n = view.where.axis, trial["mass_kg"] * GRAVITY_MPS2
    columns = f"'plate' AS curve, side, t_s, f_{axis}_n / {weight_n} AS force_bw, faulty_v_n / {weight_n} AS faulty_bw"
    plate = _samples(view, trial, span, columns, "force", {})
    parts = [plate.drop("faulty_bw")]
    if axis == "v":
        parts += [
            plate.drop_nulls("faulty_bw").select("side", "t_s", curve=pl.lit("faulty"), force_bw="faulty_bw"),
            _samples(
                view, trial, span, f"'insole' AS curve, side, t_s, force_n / {weight_n} AS force_bw", "insole", {}
            ),
        ]
    if model:
        parts.append(_samples(view, trial, span, _ESTIMATE, "estimates", {**model, "axis": axis}))
    return pl.concat(parts, how="diagonal_relaxed")


def applied(view: PageState, trial: Row) -> pl.DataFrame:
    columns = "model_id, sensors, target, outdated"
    found = _samples(view, trial, ALWAYS, columns, "estimates", {"axis": view.where.axis})
    return found.unique().sort(found.columns)


def force_panels(samples: pl.DataFrame, model: str, force: str) -> list[Panel]:
    looks = {
        "estimate": ("Estimate", style.colour(model)),
        "plate": ("Force plate", style.INK),
        "faulty": ("Faulty plate, not used", style.RED),
        "insole": ("Insole", style.INK if "plate" not in samples["curve"] else style.RULE),
    }
    samples = samples.rename({"force_bw": "value", "lower_bw": "lower", "upper_bw": "upper"}, strict=False)
    panels = []
    for side, (foot, _) in FEET.items():
        own = {curve: samples.filter(side=side, curve=curve) for curve in looks}
        dashes = dict.fromkeys(looks, style.MEASURED if len(own["estimate"]) else "solid") | {"estimate": "solid"}
        if curves := [Curve(*looks[key], rows, dashes[key]) for key, rows in own.items() if rows["value"].count()]:
            panels.append(Panel(f"{foot}, {force}", "BW", curves))
    return panels


def imu(view: PageState, trial: Row, stream: str, span: Span) -> pl.DataFrame:
    return _samples(view, trial, span, "t_s, COLUMNS('^(acc|gyr)_')", "imu", {"stream": stream})


def imu_panels(samples: pl.DataFrame, stream: str, frame: str | None) -> list[Panel]:
    names = _SEGMENT_AXES if frame == "segment" else {axis: f"{axis}, as worn" for axis in "xyz"}
    shades = dict(zip("xyz", (style.ORANGE, style.GREEN, style.INK), strict=True))
    kinds = (("acceleration", "m/s²", "acc_{}_mps2"), ("angular velocity", "rad/s", "gyr_{}_radps"))
    return [
        Panel(
            f"{sentence_case(spaced(stream))}, {name}",
            unit,
            [Curve(names[a], shades[a], samples.select("t_s", value=column.format(a))) for a in "xyz"],
        )
        for name, unit, column in kinds
        if any(samples[each].count() for each in map(column.format, "xyz") if each in samples.columns)
    ]


def stances(view: PageState, trial: Row, span: Span) -> pl.DataFrame:
    found = view.source.sql(
        """SELECT side, source, start_s, end_s, reason
           FROM stances WHERE recording = $recording AND end_s > $start AND start_s < $end""",
        {"recording": trial["recording"], "start": span.start_s, "end": span.end_s},
    )
    return in_lanes(found)


def in_lanes(stances: pl.DataFrame) -> pl.DataFrame:
    """Each contact with its `lane` in the chart, and `why` it was left out if it was."""
    return stances.sort("side", "source", "start_s", descending=[False, True, False]).with_columns(
        lane=pl.col("side") + ", " + pl.col("source").replace("imu", "IMU"),
        why=pl.col("reason").replace(CONTACT_REASONS),
    )


def _samples(view: PageState, trial: Row, span: Span, columns: str, table: str, where: dict[str, str]) -> pl.DataFrame:
    bind = Params()
    equal = (f"{name} = {bind(value)}" for name, value in {"recording": trial["recording"], **where}.items())
    # Only a subject that stands in the text lets the snapshot list that person's files alone.
    return view.source.sql(
        f"""SELECT {columns} FROM {table} WHERE subject = {literal(trial["subject"])} AND {" AND ".join(equal)}
              AND t_s BETWEEN {bind(span.start_s)} AND {bind(span.end_s)} ORDER BY t_s""",
        bind,
    )

"""Charts of one person's left foot against the right."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from kinelake.dashboards.charts import style
from kinelake.dashboards.charts.style import Figure, Measure
from kinelake.lake.signals.outcomes import OUTCOMES, SYMMETRY

FEET = {
    "left": ("Left foot", style.BLUE),
    "right": ("Right foot", style.ORANGE),
    "both": ("Both feet", style.INK),
    "unknown": ("Foot", style.GREEN),
}
"""Each side's name and colour."""
_DIGITS = {
    "contact_time_s": 2,
    "peak_v_bw": 2,
    "first_peak_bw": 2,
    "second_peak_bw": 2,
    "braking_peak_bw": 2,
    "propulsive_peak_bw": 2,
    "loading_rate_bwps": 1,
    "impulse_bws": 2,
}
MEASURES = {"cadence_spm": Measure("cadence_spm", "Cadence", "steps/min", 1)} | {
    name: Measure(name, OUTCOMES[name].label, OUTCOMES[name].unit, digits) for name, digits in _DIGITS.items()
}
"""The outcomes that a person is shown, in their order, with the decimals that an estimate can bear."""
SYMMETRIES = {
    index: Measure(index, f"Symmetry of the {OUTCOMES[name].label.lower()}", "%", 1) for name, index in SYMMETRY.items()
}
_MOST_POINTS = 2000
_ASIDE = {"left": -0.06, "right": 0.06}


def mean_curves(curves: pl.DataFrame) -> Figure:
    """Each `side`'s `mean_bw` against `stance_pct`, in a band of its `sd_bw`."""
    traces = []
    for (side,), own in curves.group_by("side", maintain_order=True):
        name, shade = FEET[str(side)]
        x, mean_bw, sd_bw = (own[column].to_numpy() for column in ("stance_pct", "mean_bw", "sd_bw"))
        traces += [
            style.area(x, mean_bw - sd_bw, mean_bw + sd_bw, style.faded(shade, 0.15), legendgroup=name),
            style.line(x, mean_bw, name, shade, 2.2, _dash(side), legendgroup=name),
        ]
    xaxis = style.axis("From initial contact to toe-off (% of stance)", zeroline=False)
    return style.figure(
        traces, 350, legend=True, xaxis=xaxis, yaxis=style.axis("Vertical force (BW)", rangemode="tozero")
    )


def load_over_time(steps: pl.DataFrame) -> Figure:
    """Each `side`'s `accumulated_load_bws` at the `end_s` of its steps."""
    traces = []
    for (side,), own in steps.sort("side", "end_s").group_by("side", maintain_order=True):
        drawn = own.reverse().gather_every(1 + len(own) // _MOST_POINTS).reverse()
        x, y = drawn["end_s"].to_numpy(), drawn["accumulated_load_bws"].to_numpy()
        traces.append(style.line(x, y, *FEET[str(side)], 2.2, _dash(side)))
    xaxis, yaxis = style.axis("Time (s)", zeroline=False), style.axis("Load so far (BW·s)", rangemode="tozero")
    return style.figure(traces, 300, legend=True, xaxis=xaxis, yaxis=yaxis)


def over_visits(medians: pl.DataFrame, changes: pl.DataFrame, visits: Sequence[str], measure: Measure) -> Figure:
    """Each `side`'s `median` from `q1` to `q3`. At a change's `last` visit, a bar spans what is not `detectable`."""
    traces, places = [], {visit: place for place, visit in enumerate(visits)}
    for row in changes.to_dicts():
        name, shade = FEET[row["side"]]
        x = places[row["last"]] + _ASIDE.get(row["side"], 0) + np.array([-0.05, 0.05])
        low, high = (np.full(2, row["before"] + sign * row["detectable"]) for sign in (-1, 1))
        traces.append(style.area(x, low, high, style.faded(shade, 0.18), legendgroup=name))
    for (side,), own in medians.group_by("side", maintain_order=True):
        name, shade = FEET[str(side)]
        own = own.with_columns(x=pl.col("visit").replace_strict(places), median_low="q1", median_high="q3").sort("x")
        x, y = own["x"].to_numpy() + _ASIDE.get(str(side), 0), own["median"].to_numpy()
        look = {"mode": "lines+markers", "marker": {"size": 9}, "error_y": style.whiskers(own, "median", shade)}
        look |= {"hovertemplate": f"%{{y:.{measure.digits}f}}", "legendgroup": name}
        traces.append(style.line(x, y, name, shade, 1.6, _dash(side)) | look)
    xaxis = style.named_axis([style.plain(visit) for visit in visits])
    return style.figure(traces, 340, legend=True, xaxis=xaxis, yaxis=style.axis(measure.title))


def _dash(side: object) -> str:
    """So that the feet can be told apart on a black and white print."""
    return "dash" if side == "right" else "solid"

"""Charts of one person's left foot against the right."""

import polars as pl

from kinelake.dashboards.charts import style
from kinelake.dashboards.charts.style import Figure

FEET = {
    "left": ("Left foot", style.BLUE),
    "right": ("Right foot", style.ORANGE),
    "both": ("Both feet", style.INK),
    "unknown": ("Foot", style.GREEN),
}
"""Each side's name and colour."""
_MOST_POINTS = 2000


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
        traces, 270, legend=True, xaxis=xaxis, yaxis=style.axis("Vertical force (BW)", rangemode="tozero")
    )


def load_over_time(steps: pl.DataFrame) -> Figure:
    """Each `side`'s `accumulated_load_bws` at the `end_s` of its steps."""
    traces = []
    for (side,), own in steps.sort("side", "end_s").group_by("side", maintain_order=True):
        drawn = own.reverse().gather_every(1 + len(own) // _MOST_POINTS).reverse()
        x, y = drawn["end_s"].to_numpy(), drawn["accumulated_load_bws"].to_numpy()
        traces.append(style.line(x, y, *FEET[str(side)], 2.2, _dash(side)))
    xaxis, yaxis = style.axis("Time (s)", zeroline=False), style.axis("Load so far (BW·s)", rangemode="tozero")
    return style.figure(traces, 240, legend=True, xaxis=xaxis, yaxis=yaxis)


def _dash(side: object) -> str:
    """So that the feet can be told apart on a black and white print."""
    return "dash" if side == "right" else "solid"

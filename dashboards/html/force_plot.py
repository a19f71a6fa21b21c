"""The page that `predict --plot` writes."""

from collections.abc import Iterator

import polars as pl

from kinelake.dashboards.blocks import Answer, Notes
from kinelake.dashboards.charts.feet import FEET
from kinelake.dashboards.charts.signals import Curve, Panel, signals
from kinelake.dashboards.html import markup
from kinelake.dashboards.html.person import provenance
from kinelake.models.trained.prediction import Prediction

# Two points in every quarter of a second of an hour, which is less than any stance lasts.
_POINTS, _FEWEST_POINTS = 30_000, 4_000
_FORCES = {"v": "Vertical force", "ap": "Forward force", "ml": "Leftward force"}


def force_plot(prediction: Prediction) -> str:
    """The forces against time, under the model's name and every warning."""
    forces = prediction.forces
    # Each recording's rows lie together, and each foot's are in order of time.
    lengths = forces["recording"].rle().struct.field("len")
    recordings = map(forces.slice, lengths.cum_sum() - lengths, lengths)
    parts = [
        part
        for rows in sorted(recordings, key=lambda rows: str(rows["recording"][0]))
        for part in _recording(rows, max(_FEWEST_POINTS, _POINTS * len(rows) // len(forces)))
    ]
    intro = markup.parts([*provenance(prediction), Notes(["Drag to zoom; double-click to return."])])
    return markup.document("Estimated ground reaction force", [*intro, *parts])


def _recording(rows: pl.DataFrame, most_points: int) -> Iterator[str]:
    feet = {side: own for side in FEET if len(own := rows.filter(side=side))}
    panels = [
        Panel(name, "BW", [Curve(*FEET[side], _force(own, axis)) for side, own in feet.items()])
        for axis, name in _FORCES.items()
        if f"f_{axis}_bw" in rows.columns and rows[f"f_{axis}_bw"].count()
    ]
    more = [] if panels else ["The model gave no estimate for this recording."]
    yield markup.prose(Answer(rows["recording"][0], more))
    if panels:
        yield markup.plot(signals(panels, most_points=most_points), "forces")
    if panels and max(map(len, feet.values())) > most_points:
        thinned = "To stay light, this shows the highest and lowest sample of each short stretch, and no interval."
        yield markup.prose(Notes([thinned, "`--out` writes every sample."]))


def _force(rows: pl.DataFrame, axis: str) -> pl.DataFrame:
    ends = {end: f"f_{axis}_{end}_bw" for end in ("lower", "upper") if f"f_{axis}_{end}_bw" in rows.columns}
    return rows.select("t_s", value=f"f_{axis}_bw", **ends)

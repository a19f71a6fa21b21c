"""The ANOVA of model × sensor set, for `compare` and its page."""

from collections.abc import Iterator

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Heading, Notes, TableBlock
from kinelake.dashboards.blocks.fields import Field, figure, text
from kinelake.dashboards.text.names import with_and
from kinelake.dashboards.text.tables import PAIRED_TEST
from kinelake.lake.base.wording import listed, p_value
from kinelake.models.analysis import MARKS, Group, anova
from kinelake.models.analysis.comparisons import Anova
from kinelake.models.analysis.inference import ALPHA

_CAUSES = {"model": "the model", "sensors": "the sensors", "model × sensors": "how the two are paired"}
_EFFECTS = (
    text("effect", "effect"),
    figure("F", "f", 2),
    Field("df", lambda row: f"{row['df']}, {row['df_error']}"),
    figure("ε", "epsilon", 2),
    figure("partial η²", "partial_eta2", 2),
    Field("p", lambda row: p_value(row["p_holm"])),
)


def two_way_anova(group: Group, title: str, *, every_pair: bool = False) -> Iterator[Block]:
    """Nothing without a full grid. Post hoc tests are of each clear factor's best level, or of `every_pair`."""
    if (result := anova(group)) is None:
        return
    clear = result.effects.filter(pl.col("p_holm") < ALPHA)["effect"].to_list()
    yield Heading(title)
    yield Answer(
        f"The error depends on {with_and([_CAUSES[effect] for effect in clear])}."
        if clear
        else "The error is not shown to depend on the model or on the sensors."
    )
    yield TableBlock("anova", result.effects, _EFFECTS)
    method = (
        f"Repeated measures over {listed(result.models, 20)} × {listed(result.sensors, 20)}; "
        "p after the corrections of Greenhouse–Geisser (ε) and Holm."
    )
    yield Notes([method, *anova_notes(group, result)])
    rows = result.post_hoc
    if not every_pair:
        rows = rows.filter(pl.col("a") == pl.col("a").first().over("factor"), pl.col("factor").is_in(clear))
    if len(rows):
        yield Heading("Post hoc tests, averaged over the other factor")
        yield TableBlock("post-hoc", rows, [text("A", "a"), text("B", "b"), *PAIRED_TEST], grouped_by=["factor"])
        yield Notes([f"RMSE in BW; effect is Cohen's d_z. * marks p < {ALPHA} after Holm's correction."])


def anova_notes(group: Group, result: Anova) -> list[str]:
    """Help from the reference that only some cells had shows as an effect of their model or sensors."""
    cells = [e for e in group.experiments if e.variant in result.models and e.sensors in result.sensors]
    helped = {mark: [e.label for e in cells if mark in group.marks_of(e)] for mark in MARKS}
    return [
        f"An effect may come from a mark that only some have, {mark}: {listed(labels, 20)}."
        for mark, labels in helped.items()
        if 0 < len(labels) < len(cells)
    ]

"""What the tables of `report` and `compare` share: how an experiment is named and marked in a row."""

from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Heading, Notes, TableBlock
from kinelake.dashboards.blocks.fields import Field, Row, bounds, figure, text
from kinelake.lake.base.wording import p_value
from kinelake.lake.signals.outcomes import OUTCOMES
from kinelake.models.analysis.breakdowns import column_of
from kinelake.models.analysis.experiments import MARKS
from kinelake.models.analysis.groups import Group

_LETTERS = {"reference events": "R", "estimated events": "e", "total force": "T", "force-aligned": "A"}
_MEANINGS = {**MARKS, "estimated events": "stance times were estimated from the worn sensors"}

SUPPORTS = {
    "overall": "overall",
    "single": "this foot alone",
    "double": "both feet",
    "other": "the other foot alone",
    "flight": "flight",
    "unknown": "the reference cannot tell",
}
PEOPLE = figure("people", "subjects", 0)
PAIRED_TEST = (
    figure("A − B", "difference"),
    bounds("95 % interval", "low", "high"),
    figure("effect", "effect_size", 1),
    Field("p", lambda row: p_value(row["p_holm"]) + ("*" if row["holds"] else " " if row["p_holm"] else "")),
)


def digits_of(outcome: str) -> int:
    """The decimals in which an outcome's errors are given."""
    return 3 if OUTCOMES[outcome].unit in ("BW", "BW·s", "s") else 1


def _letters(row: Row) -> str:
    marks = [*row["marks"].split(", "), f"{row['events']} events"]
    return "".join(letter for mark, letter in _LETTERS.items() if mark in marks)


def lettered(row: Row, pattern: str) -> str:
    """An experiment's name or sensors, or both, followed by the letters of its marks."""
    named = pattern.format(name=row["name"], sensors=row["sensors"].removesuffix("@virtual"))
    return f"{named} [{letters}]" if (letters := _letters(row)) else named


EXPERIMENT = (
    Field("model", lambda row: lettered(row, "{name}"), numeric=False),
    Field("sensors", lambda row: row["sensors"].removesuffix("@virtual"), numeric=False),
)


def legend(rows: pl.DataFrame) -> list[str]:
    """The meaning of the letters that these rows carry."""
    used = "".join(map(_letters, rows.select("marks", "events").unique().iter_rows(named=True)))
    meanings = [f"[{letter}] {_MEANINGS[mark]}" for mark, letter in _LETTERS.items() if letter in used]
    return [f"{'; '.join(meanings)}."] if meanings else []


def warnings(group: Group) -> list[str]:
    """The meaning of each mark that all the group's results have."""
    return [f"{mark.capitalize()}: {MARKS[mark]}." for mark in group.marks]


def by_experiment(
    title: str,
    rows: pl.DataFrame,
    fields: Iterable[Field],
    *,
    keys: Sequence[str] = (),
    answer: Sequence[str] = (),
    notes: Iterable[str] = (),
) -> Iterator[Block]:
    """A table with a row for each experiment and value of `keys`, under its title. Nothing if there are no rows."""
    if rows.is_empty():
        return
    leading = [text(key.replace("_", " "), column_of(key)) for key in keys if key != "sensors"]
    if "speed" in keys and "sites" in rows.columns:
        notes = [_sites_by_speed(rows), *notes]
    yield Heading(title)
    if answer:
        yield Answer(answer[0], answer[1:])
    yield TableBlock(
        "experiments", rows, [*leading, *EXPERIMENT, *fields], grouped_by=list(map(column_of, keys)), keys=len(leading)
    )
    yield Notes([*legend(rows), *notes])


def _sites_by_speed(rows: pl.DataFrame) -> str:
    names = pl.col("sites").str.split(", ").explode().unique().sort().str.join(", ")
    sites = dict(rows.group_by("speed", maintain_order=True).agg(names).iter_rows())
    if len(set(sites.values())) == 1:
        return f"Every speed comes from {next(iter(sites.values()))}."
    return "Sites may differ in more than speed. " + "; ".join(f"{speed}: {at}" for speed, at in sites.items()) + "."

"""The columns by which results can be split: the scores' own, and any column or attribute of their recordings."""

from collections.abc import Sequence

import polars as pl

from kinelake.models.analysis.groups import Group
from kinelake.models.analysis.queries import Params, Queryable, check_choice

By = str | Sequence[str] | None
UNKNOWN = "unknown"
_OF_SCORES = {
    "speed": ["speed_from_mps", "speed"],
    "movement": ["movement"],
    "sensors": [],  # Each experiment has one sensor set.
    "site": ["site"],
    "subject": ["subject"],
    "side": ["side"],
    "recording": ["recording"],
    "strike_type": ["strike_type"],
}
_OF_RECORDINGS = (
    *("task", "visit", "sex", "mass_kg", "height_m", "speed_mps", "speed_source", "duration_s"),
    *("usable", "synthetic", "revision", "ingested_at"),
)
# The columns of the analyses' own frames that a site's attribute might be called too.
_TAKEN = frozenset(
    """abstained_pct axis baseline bias cmc common coverage_pct defined devices estimated events experiment hover
    label marks measured model n name outcome pinned r r2 rank recordings rmse rmse_bw sd sites squares stance stances
    steps subjects support title total undefined variant""".split()  # noqa: SIM905
)
_MOST_LEVELS = 10
_BINS = 4


def recording_values(lake: Queryable, scores: pl.DataFrame) -> pl.DataFrame:
    """Each recording's columns, attributes and `warnings`, as the cohort froze it.

    An attribute that a site has added since is taken as it is now, so that a new column needs no new training.
    """
    bind = Params()
    columns = ", ".join(f"'{name}': frozen.{name}::VARCHAR" for name in _OF_RECORDINGS)
    return lake.sql(
        f"""SELECT recording, unnest(map_keys(known)) AS "column", unnest(map_values(known)) AS value
            FROM (SELECT frozen.recording,
                         map_concat(coalesce(today.attributes, frozen.attributes), frozen.attributes,
                                    MAP {{{columns}, 'warnings': warnings}}) AS known
                  FROM stored.recordings AS frozen LEFT JOIN recordings AS today USING (recording)
                  LEFT JOIN (SELECT revision, string_agg(DISTINCT code, ', ' ORDER BY code) AS warnings
                             FROM stored.quality WHERE severity = 'warning' GROUP BY revision) AS flagged
                  ON flagged.revision = frozen.revision
                  WHERE frozen.revision IN (SELECT unnest({bind(scores["pinned"].unique().to_list())}::VARCHAR[])))""",
        bind,
    )


def breakdowns(*groups: Group) -> tuple[str, ...]:
    """Every name by which one of the groups can be split."""
    attributes = sorted({name for group in groups for name in group.recordings["column"]})
    return tuple(dict.fromkeys([*_OF_SCORES, *_OF_RECORDINGS, "warnings", *attributes]))


def column_of(name: str) -> str:
    """The column that holds a breakdown's values: its name, unless the results use that or Polars reads a pattern."""
    return f"attribute {name}" if name in _TAKEN or name.startswith(("^", "*", "sum_", "n_")) else name


def breakdown(by: By) -> list[str]:
    """The columns to group by."""
    return [column for name in _names(by) for column in _OF_SCORES.get(name, [column_of(name)])]


def broken_down(group: Group, scores: pl.DataFrame, by: By) -> pl.DataFrame:
    """Some of the group's scores, with the columns of `breakdown(by)`."""
    for name in _names(by):
        if name not in _OF_SCORES:
            check_choice("by", name, breakdowns(group))
            levels, column = _levels(group.recordings.filter(column=name).drop_nulls()), column_of(name)
            absent = "none" if name == "warnings" else UNKNOWN
            kinds = pl.Enum(list(dict.fromkeys([*levels.values(), absent])))
            scores = scores.with_columns(
                pl.col("recording")
                .replace_strict(levels, default=absent, return_dtype=pl.String)
                .cast(kinds)
                .alias(column)
            )
    return scores


def _names(by: By) -> list[str]:
    return list(dict.fromkeys([by] if isinstance(by, str) else by or ()))


def _levels(rows: pl.DataFrame) -> dict[str, str]:
    """Each recording's level, in the levels' order. A number with many values, such as mass, is cut into quartiles."""
    rows = rows.with_columns(number=pl.col("value").cast(pl.Float64, strict=False).fill_nan(None)).sort(
        "number", "value", nulls_last=True
    )
    if rows["number"].drop_nulls().n_unique() > _MOST_LEVELS:
        quartile = _BINS * (pl.col("number").rank("min") - 1) // pl.col("number").count()
        low, high = (end.round_sig_figs(4).over(quartile) for end in (pl.min("number"), pl.max("number")))
        rows = rows.with_columns(value=pl.format("{} to {}", low, high).fill_null(pl.col("value")))
    return dict(rows.select("recording", "value").iter_rows())

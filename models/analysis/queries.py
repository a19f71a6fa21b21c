"""What an analysis needs of a lake, and how it asks: users' text travels as parameters, never as SQL."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import polars as pl

from kinelake.lake.base.errors import UsageError
from kinelake.models.contract import AXES

SPANS = ("stance", "all")


class Queryable(Protocol):
    """What the analyses need of a lake. `kinelake.open(path)` gives one."""

    def sql(self, query: str, params: Any = None) -> pl.DataFrame:
        """Run one `SELECT` over the lake's views.

        Args:
            query: The statement, in DuckDB's SQL.
            params: A list of values for its `?`, or a mapping for its `$names`.

        Returns:
            The rows.
        """
        ...


def check_choice(name: str, value: str, allowed: tuple[str, ...]) -> None:
    """Refuse a value that is not allowed, and name those that are."""
    if value not in allowed:
        raise UsageError(f"{name} cannot be {value!r}. Use {', '.join(allowed)}.")


@dataclass(frozen=True, kw_only=True)
class Filter:
    """Which results to analyse. An empty tuple means all.

    Attributes:
        cohorts: Names of cohorts.
        targets: References: `plate`, `insole` or `total`.
        origins: `measured` for worn sensors, `virtual` for those computed from markers.
        models: Names of models. Their baselines are kept too.
        sensors: Sensor sets, spelled as for `train`.
        sites: Only the recordings of these sites are scored.
        movements: Likewise, such as `walk` or `run`.
        subjects: Likewise, by their ids.
        span: `stance` for the samples in stance, or `all`.
        axis: `v` (vertical), `ap` (fore-aft) or `ml` (side-to-side).

    Example:
        >>> Filter(models=("kinenet",), movements=("run",), axis="ap")
    """

    cohorts: tuple[str, ...] = ()
    targets: tuple[str, ...] = ()
    origins: tuple[str, ...] = ()
    models: tuple[str, ...] = ()
    sensors: tuple[str, ...] = ()
    sites: tuple[str, ...] = ()
    movements: tuple[str, ...] = ()
    subjects: tuple[str, ...] = ()
    span: str = "stance"
    axis: str = "v"

    def __post_init__(self) -> None:
        check_choice("span", self.span, SPANS)
        check_choice("axis", self.axis, AXES)
        for name, value in vars(self).items():
            if name not in ("span", "axis") and isinstance(value, str):
                raise UsageError(f"Filter: {name} takes a tuple. Write {name}=({value!r},).")


EVERYTHING = Filter()


class Params(dict[str, Any]):
    """A query's named parameters, gathered while its text is written."""

    def __call__(self, value: object) -> str:
        name = f"p{len(self)}"
        self[name] = value
        return f"${name}"

    def one_of(self, column: str, values: Iterable[str]) -> str:
        """A plain IN list, since only that lets DuckDB skip files. No values means no condition."""
        listed = ", ".join(map(self, sorted(set(values))))
        return f"{column} IN ({listed})" if listed else "true"

    def people(self, where: Filter) -> str:
        """A condition on `site` and `subject` that keeps the filter's people."""
        return f"{self.one_of('site', where.sites)} AND {self.one_of('subject', where.subjects)}"

    def trials(self, where: Filter) -> str:
        """Likewise, and on `movement`: it keeps the filter's recordings."""
        return f"{self.people(where)} AND {self.one_of('movement', where.movements)}"

    def feet(self, rows: pl.DataFrame) -> str:
        """The recordings and sides of `rows`, as a table."""
        recordings, sides = (self(column.to_list()) for column in rows.select("recording", "side").unique())
        return f"(SELECT unnest({recordings}::VARCHAR[]) AS recording, unnest({sides}::VARCHAR[]) AS side)"

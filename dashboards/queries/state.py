"""What a page is given: the lake, and the reader's choices as they stand in the URL."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import polars as pl

from kinelake.dashboards.blocks import Choice
from kinelake.dashboards.queries import rows
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models import analysis
from kinelake.models.analysis import Experiment, Filter, Group, Selection
from kinelake.models.analysis.experiments import is_trained_on
from kinelake.models.analysis.groups import AXIS_NAMES, member

P = ParamSpec("P")
T = TypeVar("T")

AXES = {axis: name.capitalize() for axis, name in AXIS_NAMES.items()}
SPANS = {"stance": "In stance", "all": "All samples"}
TRIAL_FILTERS = ("site", "movement", "subject")
FILTERS = ("axis", "span", "model", "sensors", *TRIAL_FILTERS, "run")
SHARED = ("results", "experiment", *FILTERS)
"""These go along from page to page."""

_LISTS = {
    "model": ("Models", "experiments"),
    "sensors": ("Sensor sets", "experiments"),
    "site": ("Sites", "(SELECT site FROM recordings UNION SELECT site FROM quality)"),
    "movement": ("Movements", "recordings"),
    "subject": ("People", "recordings"),
}


class CachedLake:
    """One snapshot of the lake, which remembers what was computed from it."""

    def __init__(self, lake: Snapshot) -> None:
        self.lake = lake
        self._call: Callable[..., Any] = lru_cache(64)(
            lambda function, *args, **kwargs: function(lake, *args, **kwargs)
        )

    def get(self, function: Callable[Concatenate[Snapshot, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        return cast(T, self._call(function, *args, **kwargs))

    def sql(self, query: str, params: Mapping[str, Any] | None = None) -> pl.DataFrame:
        return self.get(_query, query, tuple((params or {}).items()))


@dataclass(frozen=True)
class PageState:
    """The lake and the URL's `query`, from which every choice and the chosen results follow."""

    source: CachedLake
    query: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def asked(self, key: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(filter(None, self.query.get(key, ()))))

    def choice(
        self, key: str, label: str, options: Mapping[str, str], default: str | None = None, *, buttons: bool = False
    ) -> Choice:
        default = next(iter(options)) if default is None else default
        return Choice(key, label, options, self.asked(key)[:1], (default,), buttons=buttons)

    def choices(self, key: str, label: str, options: Mapping[str, str], default: Iterable[str] = ()) -> Choice:
        return Choice(key, label, options, self.asked(key), tuple(default), many=True)

    def filter(self, key: str) -> Choice:
        """One of `FILTERS`. A name that the lake lacks stays chosen: dropping it would widen the figures unseen."""
        if key == "axis":
            return self.choice(key, "Force axis", AXES)
        if key == "span":
            return self.choice(key, "Samples", SPANS)
        if key == "run":
            runs = self.source.sql("SELECT DISTINCT run FROM run_experiments ORDER BY run DESC")["run"]
            return self.choice(key, "Run", {"": "Newest results"} | {run: run for run in (*runs, *self.asked(key))})
        label, table = _LISTS[key]
        names = self.source.sql(f"SELECT DISTINCT {key} FROM {table} ORDER BY 1")[key]
        return self.choices(key, label, {name: name for name in (*names, *self.asked(key))})

    @property
    def run(self) -> str | None:
        return next(iter(self.asked("run")), None)

    @cached_property
    def where(self) -> Filter:
        return Filter(
            models=self.asked("model"),
            sensors=self.asked("sensors"),
            sites=self.asked("site"),
            movements=self.asked("movement"),
            subjects=self.asked("subject"),
            span=self.filter("span").value,
            axis=self.filter("axis").value,
        )

    def only(self, *keys: str) -> "PageState":
        """With those choices alone, for a figure that obeys no others."""
        return replace(self, query={key: self.asked(key) for key in keys})

    def select(self, where: Filter) -> Selection:
        return self.source.get(analysis.select, self.run, where)

    @cached_property
    def selection(self) -> Selection:
        return self.select(self.where)

    @cached_property
    def groups(self) -> dict[str, Group]:
        """By their names in the URL. The first is the best evidence: unmarked, wide and of many people."""

        def weakness(g: Group) -> tuple[int, ...]:
            unasked = bool(self.where.models) and all(e.model not in self.where.models for e in g.experiments)
            return is_trained_on(g.best), unasked, len(g.marks), bool(g.guests), -g.subjects, -len(g.experiments)

        groups = sorted(self.selection.groups, key=weakness)
        named: dict[str, Group] = {}
        for group in groups:
            name = f"{group.best.cohort}.{group.best.target}.{group.best.origin}"
            own = min(e.experiment for e in group.experiments if e not in group.guests)
            named[f"{name}.{own[:8]}" if group.guests or name in named else name] = group
        return named

    @cached_property
    def results(self) -> Choice:
        return self.choice("results", "Results", {name: group.title for name, group in self.groups.items()})

    @property
    def group(self) -> Group:
        return self.groups[self.results.value]

    @cached_property
    def experiments(self) -> Choice:
        """Which of the group's experiments the headlines speak of: by default the best of the models asked for."""
        group = self.group
        first = next((e for e in group.experiments if e.model in self.where.models), group.best)
        titles = rows.titles(group)
        choice = self.choice("experiment", "Model and sensors", titles, first.experiment)
        # One that came along from other results is no broken link.
        elsewhere = set(self.source.sql("SELECT experiment FROM experiments")["experiment"]) - set(titles)
        return replace(choice, asked=tuple(key for key in choice.asked if key not in elsewhere))

    @property
    def experiment(self) -> Experiment:
        return member(self.group, self.experiments.value)


def _query(lake: Snapshot, query: str, params: tuple[tuple[str, Any], ...]) -> pl.DataFrame:
    return lake.sql(query, dict(params) or None)

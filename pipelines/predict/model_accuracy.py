"""From the lake's scores to the errors that a model's folder carries."""

from collections.abc import Collection, Sequence
from typing import Any

from kinelake.lake.store.snapshot import Snapshot
from kinelake.models.analysis.experiments import MARKS
from kinelake.models.contract import Target
from kinelake.models.trained.accuracy import Accuracy, ForceError, OutcomeError
from kinelake.models.trained.manifest import FEWEST_PEOPLE

Experiments = tuple[str, ...]
"""The ids of those that share a fit."""

_ASKED = "experiment IN (SELECT unnest($experiments))"
_HEADLINE = "span = if(target = 'total', 'all', 'stance')"


def accuracies(snapshot: Snapshot, fits: Collection[Experiments]) -> dict[Experiments, Accuracy]:
    """For many fits at once, since a query costs the same for one."""
    asked = {"experiments": [experiment for fit in fits for experiment in fit]}
    about = snapshot.rows(f"SELECT * FROM experiments WHERE {_ASKED} ORDER BY sensors, target", asked)
    complete = [row["experiment"] for row in about if row["complete"]]
    errors, outcomes = _force_errors(snapshot, complete, by_lab=False), _outcome_errors(snapshot, complete)
    by_site = [row["experiment"] for row in about if row["complete"] and row["split"] == "site"]
    labs = _force_errors(snapshot, by_site, by_lab=True) if by_site else []
    found = {}
    for fit in fits:
        own = [row for row in about if row["experiment"] in fit]
        found[fit] = Accuracy(
            split=own[0]["split"],
            best_first=best_first(snapshot, fit, [(row["sensors"], row["target"]) for row in own]),
            errors=[error for experiment, error in errors if experiment in fit],
            outcomes=[error for experiment, error in outcomes if experiment in fit],
            unseen_labs=[error for experiment, error in labs if experiment in fit],
        )
    return found


def force_errors(snapshot: Snapshot, experiments: Sequence[str], *, by_lab: bool = False) -> list[ForceError]:
    """For each experiment and axis, and with `by_lab` for each site and movement too."""
    return [error for _, error in _force_errors(snapshot, experiments, by_lab=by_lab)]


def best_first(snapshot: Snapshot, fit: Experiments, uses: list[tuple[str, Target]]) -> list[tuple[str, Target]]:
    """Each pair is judged on the feet that both were scored on, or a set would win by being worn in easier trials."""
    if len(uses) == 1:
        return uses
    rows = snapshot.rows(
        f"""WITH feet AS (SELECT * FROM scores WHERE {_ASKED} AND {_HEADLINE} AND axis = 'v' AND n > 0)
            SELECT target, sensors, rival, avg(rmse_bw) AS rmse_bw
            FROM (SELECT target, a.sensors, b.sensors AS rival, subject, sqrt(sum(a.sum_sq_error) / sum(a.n)) AS rmse_bw
                  FROM feet a JOIN feet b USING (target, subject, recording, side) GROUP BY ALL)
            GROUP BY ALL""",
        {"experiments": list(fit)},
    )
    errors_bw = {(row["target"], row["sensors"], row["rival"]): row["rmse_bw"] for row in rows}
    ordered, waiting = [], list(uses)

    def standing(use: tuple[str, Target]) -> tuple[bool, int, float]:
        own, target = use
        rivals = [rival for rival, other in waiting if other == target and (target, own, rival) in errors_bw]
        losses = sum(errors_bw[target, own, rival] > errors_bw[target, rival, own] for rival in rivals)
        return not rivals, losses, errors_bw.get((target, own, own), 0)

    while waiting:
        ordered.append(min(waiting, key=standing))
        waiting.remove(ordered[-1])
    return ordered


def _force_errors(snapshot: Snapshot, experiments: Sequence[str], *, by_lab: bool) -> list[tuple[str, ForceError]]:
    keys = f"experiment, {'site, movement, ' if by_lab else ''}sensors, target, axis"
    rows = snapshot.rows(
        f"""SELECT {keys}, count(rmse) AS people, avg(rmse) AS rmse_bw, avg(coverage) AS coverage_pct,
                   if(people >= {FEWEST_PEOPLE}, stddev(rmse), NULL) AS sd_bw,
                   coalesce(100 * sum(abstained) / nullif(sum(scored + abstained), 0), 0) AS abstained_pct,
                   list_sort(list_distinct(flatten(list(marks)))) AS marks
            FROM (SELECT {keys}, subject, sum(n) AS scored, sum(n_abstained) AS abstained,
                         sqrt(sum(sum_sq_error) / nullif(sum(n), 0)) AS rmse,
                         100 * sum(n_covered) / nullif(sum(n_interval), 0) AS coverage,
                         [if(bool_or(synthetic), 'synthetic', NULL), if(bool_or(origin = 'virtual'), 'virtual', NULL),
                          if(bool_or(force_aligned), 'force-aligned', NULL)] AS marks
                  FROM scores WHERE {_ASKED} AND {_HEADLINE} GROUP BY {keys}, subject)
            GROUP BY {keys} ORDER BY {keys.removeprefix("experiment, ")} DESC""",
        {"experiments": list(experiments)},
    )
    for row in rows:
        row["marks"] = [f"{mark.capitalize()}: {MARKS[mark]}." for mark in row["marks"]]
    return [(row.pop("experiment"), ForceError(**_rounded(row))) for row in rows]


def _outcome_errors(snapshot: Snapshot, experiments: Sequence[str]) -> list[tuple[str, OutcomeError]]:
    keys = "experiment, sensors, target, movement, outcome"
    rows = snapshot.rows(
        f"""SELECT {keys}, count(*) AS people, avg(bias) AS bias, avg(rmse) AS rmse
            FROM (SELECT {keys}, subject, avg(estimated - measured) AS bias,
                         sqrt(avg((estimated - measured) ** 2)) AS rmse
                  FROM outcomes WHERE {_ASKED} AND estimated - measured IS NOT NULL GROUP BY ALL)
            GROUP BY ALL ORDER BY ALL""",
        {"experiments": list(experiments)},
    )
    return [(row.pop("experiment"), OutcomeError(**_rounded(row))) for row in rows]


def _rounded(row: dict[str, Any]) -> dict[str, Any]:
    return {name: round(value, 6) if isinstance(value, float) else value for name, value in row.items()}

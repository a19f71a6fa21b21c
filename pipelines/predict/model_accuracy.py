"""From the lake's scores to the errors that a model's folder carries."""

from collections.abc import Collection, Iterator, Sequence
from statistics import fmean, stdev
from typing import Any

import numpy as np
import polars as pl

from kinelake.lake.signals.outcomes import CADENCE_SPM, SYMMETRY, steps
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models.analysis.experiments import MARKS
from kinelake.models.contract import AXES, RATE_HZ, Target
from kinelake.models.trained.accuracy import Accuracy, ForceError, OutcomeError
from kinelake.models.trained.manifest import FEWEST_PEOPLE

Experiments = tuple[str, ...]
"""The ids of those that share a fit."""

_ASKED = "experiment IN (SELECT unnest($experiments))"
_HEADLINE = "span = if(target = 'total', 'all', 'stance')"
_CADENCE_PEOPLE, _CADENCE_S = 30, 15


def accuracies(snapshot: Snapshot, fits: Collection[Experiments]) -> dict[Experiments, Accuracy]:
    """For many fits at once, since a query costs the same for one."""
    asked = {"experiments": [experiment for fit in fits for experiment in fit]}
    about = snapshot.rows(f"SELECT * FROM experiments WHERE {_ASKED} ORDER BY sensors, target", asked)
    complete = [row["experiment"] for row in about if row["complete"]]
    errors = _force_errors(snapshot, complete, by_lab=False)
    outcomes = [*_outcome_errors(snapshot, complete), *_cadence_errors(snapshot, complete)]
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
    """Of each stance, and of the symmetry between a recording's two feet."""
    keys = "experiment, sensors, target, movement, outcome"
    indices = ", ".join(f"'{outcome}': '{index}'" for outcome, index in SYMMETRY.items())
    rows = snapshot.rows(
        f"""WITH stances AS (SELECT * FROM outcomes WHERE {_ASKED} AND estimated - measured IS NOT NULL),
            feet AS (SELECT {keys}, subject, recording, side, median(estimated) AS estimated,
                            median(measured) AS measured
                     FROM stances GROUP BY ALL),
            errors AS (
                SELECT {keys}, subject, estimated - measured AS error FROM stances
                UNION ALL BY NAME
                SELECT experiment, sensors, target, movement, MAP {{{indices}}}[outcome] AS outcome, subject,
                       200 * ((l.estimated - r.estimated) / nullif(l.estimated + r.estimated, 0)
                              - (l.measured - r.measured) / nullif(l.measured + r.measured, 0)) AS error
                FROM feet l JOIN feet r USING ({keys}, subject, recording) WHERE (l.side, r.side) = ('left', 'right'))
            SELECT {keys}, count(*) AS people, avg(own_bias) AS bias, avg(own_rmse) AS rmse,
                   if(people >= {FEWEST_PEOPLE}, stddev(own_bias), NULL) AS bias_sd
            FROM (SELECT {keys}, subject, avg(error) AS own_bias, sqrt(avg(error ** 2)) AS own_rmse FROM errors
                  WHERE outcome IS NOT NULL AND error IS NOT NULL GROUP BY ALL)
            GROUP BY {keys} ORDER BY {keys}""",
        {"experiments": list(experiments)},
    )
    return [(row.pop("experiment"), OutcomeError(**_rounded(row))) for row in rows]


def _cadence_errors(snapshot: Snapshot, experiments: Sequence[str]) -> Iterator[tuple[str, OutcomeError]]:
    """Scores time a stride by the reference, so here the steps are read off both curves as `predict` reads them.

    That takes the samples, so it is done for one foot of one recording of a limited number of people.
    """
    keys = "experiment, sensors, target, movement"
    samples = snapshot.sql(
        f"""WITH feet AS (SELECT {keys}, subject, recording, side FROM outcomes
                          WHERE {_ASKED} AND outcome = 'peak_v_bw' GROUP BY {keys}, subject, recording, side
                          HAVING count(*) > 1 QUALIFY row_number() OVER (
                              PARTITION BY experiment, movement, subject ORDER BY count(*) DESC, recording, side) = 1),
                 chosen AS (FROM feet QUALIFY row_number() OVER (
                                PARTITION BY experiment, movement ORDER BY md5(subject)) <= {_CADENCE_PEOPLE})
            SELECT {keys}, recording, side, t_s, reference_bw, estimate_bw
            FROM (SELECT experiment, recording, side, t_s, reference_bw, estimate_bw FROM predictions
                  WHERE {_ASKED} AND axis = 'v') JOIN chosen USING (experiment, recording, side)
            QUALIFY t_s < min(t_s) OVER (PARTITION BY experiment, recording) + {_CADENCE_S} ORDER BY ALL""",
        {"experiments": list(experiments)},
    )
    for _, own in samples.group_by(keys.split(", "), maintain_order=True):
        found = (_cadence_error_spm(foot) for foot in own.partition_by("recording"))
        if errors := [error for error in found if error is not None]:
            row = own.select(keys.split(", ")).row(0, named=True) | {"outcome": "cadence_spm", "people": len(errors)}
            row |= {"bias": fmean(errors), "rmse": fmean(map(abs, errors))}
            row["bias_sd"] = stdev(errors) if len(errors) >= FEWEST_PEOPLE else None
            yield str(row.pop("experiment")), OutcomeError(**_rounded(row))


def _cadence_error_spm(foot: pl.DataFrame) -> float | None:
    """None unless both curves show a whole stride."""
    ticks = (foot["t_s"].to_numpy() * RATE_HZ).round().astype(int)
    force_bw = np.full((ticks[-1] - ticks[0] + 1, len(AXES)), np.nan)
    t_s, medians = np.arange(len(force_bw)) / RATE_HZ, []
    for curve in ("estimate_bw", "reference_bw"):
        force_bw[ticks - ticks[0], 2] = foot[curve].to_numpy()
        medians.append(steps(t_s, force_bw, rate_hz=RATE_HZ, side=foot["side"][0]).select(CADENCE_SPM.median()).item())
    return None if None in medians else medians[0] - medians[1]


def _rounded(row: dict[str, Any]) -> dict[str, Any]:
    return {name: round(value, 6) if isinstance(value, float) else value for name, value in row.items()}

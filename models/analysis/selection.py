"""Experiments sorted into groups that may be ranked: one cohort, target and origin, and the same samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import polars as pl

from kinelake.lake.base.wording import counted, listed
from kinelake.models.analysis.breakdowns import recording_values
from kinelake.models.analysis.experiments import (
    Experiment,
    baselines_of,
    chosen_experiments,
    is_evaluation,
    is_trained_on,
    locked_uses,
)
from kinelake.models.analysis.groups import Group, rows_of
from kinelake.models.analysis.queries import EVERYTHING, Filter, Params, Queryable
from kinelake.models.analysis.samples import FOOT, LEAST_SHARE, common_scores, stored_scores


@dataclass(frozen=True, eq=False)
class Selection:
    """What `select` found.

    Attributes:
        groups: The sets of results that may be ranked, each within itself.
        unranked: Experiments that are in no group, each with the reason.
        advice: What to do next, where there is no group.
    """

    groups: tuple[Group, ...]
    unranked: tuple[tuple[Experiment, str], ...] = ()
    advice: str | None = None


def select(lake: Queryable, run: str | None = None, where: Filter = EVERYTHING) -> Selection:
    """Sort a lake's results into groups that may be ranked. Every analysis starts here.

    Args:
        lake: The lake that holds the results.
        run: A run's id. By default the newest result of each experiment.
        where: Which experiments and recordings count, and on which axis and span.

    Returns:
        The groups, and the experiments that are in none.

    Example:
        >>> lake = kinelake.open("kinelake-data")
        >>> for group in select(lake, where=Filter(movements=("walk",))).groups:
        ...     print(group.title, accuracy(group))
    """
    experiments = chosen_experiments(lake, run, where)
    complete = [e for e in experiments if e.folds_done == e.folds]
    unranked = _incomplete(lake, [e for e in experiments if e not in complete])
    groups: list[Group] = []
    if complete:
        stored = stored_scores(lake, (e.experiment for e in complete), where)
        totals = dict(stored.group_by("experiment").agg(pl.col("n").sum()).iter_rows())
        unranked += [(e, "it abstained on every sample") for e in complete if totals.get(e.experiment) == 0]
        unranked += [(e, "no fold has anything to score") for e in complete if not e.folds]
        scored = [e for e in complete if totals.get(e.experiment)]
        trained_on = [e for e in scored if is_trained_on(e)]
        for _, alike in groupby((e for e in scored if e not in trained_on), lambda e: e.setting):
            groups += _groups(lake, list(alike), stored, where)
        # Each stands alone, since a model's error on its own training people must not be ranked against anything.
        groups += [group for e in trained_on for group in _groups(lake, [e], stored, where)]
        groups = [_annotated(lake, group, groups, trained_on, stored) for group in groups]
    return Selection(tuple(groups), tuple(unranked), None if groups else _advice(lake, experiments, len(unranked)))


def _groups(lake: Queryable, experiments: list[Experiment], stored: pl.DataFrame, where: Filter) -> list[Group]:
    """The widest experiment gathers those that cost it little; the widest of the rest does the same, and so on."""
    stored = rows_of(stored, experiments)
    stored = stored.with_columns(_speed_bins(experiments[0].speed_bin_mps))
    coverage, tested = _Coverage(stored), _tested(lake, experiments, where)
    waiting = sorted(experiments, key=lambda e: (is_evaluation(e), -coverage.samples(e)))
    groups: list[Group] = []
    while waiting:
        hosts, guests = _members(waiting, groups, coverage)
        members = [*hosts, *guests]
        scores = common_scores(lake, rows_of(stored, members), where)
        if scores.is_empty():
            # As many samples of the same recordings, yet none of them shared.
            hosts, guests, members = waiting[:1], [], waiting[:1]
            scores = common_scores(lake, rows_of(stored, members), where)
        groups.append(
            Group(
                experiments=_ranked(members, scores),
                where=where,
                scores=scores,
                own_scores=rows_of(stored, members),
                tested=tested,
                guests=tuple(guests),
                narrower=bool(groups),
            )
        )
        waiting = [e for e in waiting if e not in hosts]
    return groups


def _members(
    waiting: list[Experiment], wider: list[Group], coverage: "_Coverage"
) -> tuple[list[Experiment], list[Experiment]]:
    """The next group's own experiments, and its guests.

    A finished model joins cross-validations only if that takes no sample from them. So scoring one, as every training
    does `pretrained`, never changes their figures.
    """
    first, *others = waiting

    def is_optional(e: Experiment) -> bool:
        return is_evaluation(e) and not is_evaluation(first)

    hosts = coverage.gather([first], [e for e in others if not is_optional(e)])
    rivals = _rivals(hosts, wider)
    members = coverage.gather(hosts, [e for e in rivals if not is_optional(e)])
    free = [e for e in (*others, *rivals) if is_optional(e) and coverage.costs_nothing(e, members)]
    # One that covers far more still needs a table of its own.
    own = [e for e in free if e in others and coverage.samples(first) >= LEAST_SHARE * coverage.samples(e)]
    return [*hosts, *own], [e for e in (*members, *free) if e not in (*hosts, *own)]


def _annotated(
    lake: Queryable, group: Group, groups: list[Group], trained_on: list[Experiment], stored: pl.DataFrame
) -> Group:
    """With its recordings' columns, and with what a reader must know that the scores do not show."""
    evaluations = [e for e in group.experiments if is_evaluation(e)]
    tested, remarks = group.tested, [*_evaluation_notes(lake, evaluations), *_locked_note(lake, group.best)]
    if beaten := [other for other in groups if group.best in other.guests and other.best not in group.experiments]:
        better = listed([f"{other.best.label} ({counted(other.subjects, 'person')})" for other in beaten], 3)
        remarks.append(f"Better than {group.best.label} where they apply, but ranked apart on other data: {better}.")
    if group.own_scores["pinned"].is_null().all():
        remarks.append("This cohort version has been dropped. Its scores remain, without curves, steps or recordings.")
    if is_trained_on(group.best):
        tested = tested.join(group.own_scores, on="subject", how="semi")
    elif apart := [o for o in trained_on if any((e.setting, e.model) == (o.setting, o.model) for e in evaluations)]:
        people = rows_of(stored, apart)["subject"].unique().sort().to_list()
        # Unless one of the group's own experiments scores them, nothing of theirs is missing from it.
        scored = rows_of(group.own_scores, [e for e in group.experiments if e not in group.guests])["subject"]
        tested = tested.filter(~pl.col("subject").is_in(people) | pl.col("subject").is_in(scored.to_list()))
        remarks.append(
            f"Scored apart, since {listed(sorted({e.name for e in apart}))} was trained on them: {listed(people)}."
        )
    if held := sorted(_locked_elsewhere(lake, group.best) & set(tested["subject"]) - set(group.own_scores["subject"])):
        tested = tested.filter(~pl.col("subject").is_in(held))
        remarks.append(f"Not scored, since a locked test set holds them: {listed(held)}.")
    return replace(group, tested=tested, remarks=tuple(remarks), recordings=recording_values(lake, group.own_scores))


def _evaluation_notes(lake: Queryable, evaluations: list[Experiment]) -> list[str]:
    if not evaluations:
        return []
    bind, names = Params(), {e.experiment: e.name for e in evaluations}
    notes = lake.sql(
        f"SELECT DISTINCT experiment, unnest(notes) FROM runs WHERE {bind.one_of('experiment', names)}", bind
    )
    return sorted({f"{names[experiment]}: {note}" for experiment, note in notes.iter_rows()})


def _locked_note(lake: Queryable, experiment: Experiment) -> list[str]:
    """Each look at a locked test set makes the best result on it a little too good, so the reader gets the count."""
    uses = locked_uses(lake, experiment.cohort)
    return [f"{experiment.cohort} is a locked test set, which {counted(uses, 'run')} used so far."] * bool(uses)


def _locked_elsewhere(lake: Queryable, experiment: Experiment) -> set[str]:
    """The people whom a run on this cohort passes over."""
    locked = lake.sql("SELECT DISTINCT cohort, subject FROM published.cohorts WHERE locked")
    return set() if experiment.cohort in locked["cohort"] else set(locked["subject"])


def _tested(lake: Queryable, experiments: list[Experiment], where: Filter) -> pl.DataFrame:
    bind, first = Params(), experiments[0]
    return lake.sql(
        f"""SELECT DISTINCT subject, recording FROM published.cohorts
            SEMI JOIN (SELECT revision AS pinned FROM stored.recordings WHERE {bind.trials(where)}) USING (pinned)
            WHERE cohort = {bind(first.cohort)} AND cohort_version = {bind(first.cohort_version)}
              AND (test_fold IS NOT NULL OR {bind(all(map(is_evaluation, experiments)))})""",
        bind,
    )


class _Coverage:
    """How many samples each experiment has of each recording and side."""

    def __init__(self, stored: pl.DataFrame) -> None:
        self._stored, index = stored, [*FOOT, "subject", "site", "movement"]
        table = stored.pivot("experiment", index=index, values="n").fill_null(0)
        self._n = {column.name: column.to_numpy() for column in table.drop(index)}
        self._codes = [table[name].rank("dense").to_numpy() for name in ("subject", "site", "movement")]

    def samples(self, experiment: Experiment) -> int:
        return int(self._n[experiment.experiment].sum())

    def gather(self, members: list[Experiment], candidates: Sequence[Experiment]) -> list[Experiment]:
        """Add each candidate that leaves the first member most samples and people, and all sites and movements."""
        least = self._extent(members[:1]) * [LEAST_SHARE, LEAST_SHARE, 1, 1]
        for candidate in candidates:
            if (self._extent([*members, candidate]) >= least).all():
                members = [*members, candidate]
        return members

    def costs_nothing(self, candidate: Experiment, members: list[Experiment]) -> bool:
        """Whether, in each foot that the members share, it abstains nowhere, or just where one of them does."""
        shared = rows_of(self._stored, members).filter(pl.col("n") > 0).filter(pl.len().over(FOOT) == len(members))
        own = rows_of(self._stored, [candidate]).select(*FOOT, whole=pl.col("n_abstained") == 0, own="samples_hash")
        covers = pl.col("whole") | (pl.col("own") == pl.col("samples_hash"))
        return shared.join(own, on=FOOT, how="left").group_by(FOOT).agg(covers.any())["whole"].all()

    def _extent(self, experiments: list[Experiment]) -> np.ndarray:
        n = np.min([self._n[e.experiment] for e in experiments], axis=0)
        return np.array([n.sum(), *(len(np.unique(codes[n > 0])) for codes in self._codes)])


def _rivals(hosts: list[Experiment], wider: list[Group]) -> list[Experiment]:
    """Who is scored again on a narrower group's samples: the best, the best on its sensors, the baselines.

    So is any model that was adapted from one of its own.
    """
    rivals = [group.best for group in wider]
    ranked = [e for group in wider for e in group.experiments]
    for host in hosts:
        rivals += [e for e in ranked if e.sensors == host.sensors][:1]
        rivals += [e for e in ranked if e.sensors == host.sensors and e.parent and e.parent == host.evaluated]
        rivals += [e for e in baselines_of(host, [*ranked, *hosts]) if e not in hosts]
    return list(dict.fromkeys(rivals))


def _ranked(experiments: list[Experiment], scores: pl.DataFrame) -> tuple[Experiment, ...]:
    rmse = (pl.col("sum_sq_error").sum() / pl.col("n").sum()).sqrt()
    subjects = scores.group_by("experiment", "subject", maintain_order=True).agg(rmse=rmse)
    means = dict(subjects.group_by("experiment").agg(pl.col("rmse").mean()).iter_rows())
    return tuple(sorted(experiments, key=lambda e: (round(means[e.experiment], 12), e.label)))


def _speed_bins(width_mps: float) -> list[pl.Expr]:
    # The nudge keeps 1.2 m/s in the bin that starts at 6 × 0.2, which is a hair more in floating point.
    low = (pl.col("speed_mps") / width_mps + 1e-9).floor() * width_mps
    name = pl.format("{}–{} m/s", low.round(6), (low + width_mps).round(6))
    return [low.round(6).alias("speed_from_mps"), name.fill_null("unknown").alias("speed")]


def _incomplete(lake: Queryable, experiments: list[Experiment]) -> list[tuple[Experiment, str]]:
    if not experiments:
        return []
    bind = Params()
    failures = lake.sql(
        f"""SELECT experiment, arg_min(reason, fold) FROM runs
            WHERE {bind.one_of("experiment", (e.experiment for e in experiments))}
              AND status = 'failed' AND fold IS NOT NULL GROUP BY experiment""",
        bind,
    )
    reasons = dict(failures.iter_rows())
    return [
        (e, f"{e.folds_failed} of {counted(e.folds, 'fold')} failed: {reasons.get(e.experiment)}")
        if e.folds_failed
        else (
            e,
            f"{e.folds_done} of {counted(e.folds, 'fold')} done; still running, or the same command resumes it",
        )
        for e in experiments
    ]


def _advice(lake: Queryable, experiments: list[Experiment], unranked: int) -> str:
    if experiments and all(e.split == "none" and not e.folds and e.evaluated is None for e in experiments):
        return (
            "The cohort has no folds, so its models were trained on everyone and nothing was scored. Score one on "
            "other people with `kinelake evaluate`."
        )
    if experiments and unranked == len(experiments):
        return "No experiment is complete yet. If the run has stopped, mend the cause and repeat it: no fold is lost."
    held = lake.sql("SELECT (SELECT count(*) FROM recordings), (SELECT count(*) FROM run_experiments)")
    recordings, experiments = held.row(0)
    if experiments:
        return "No result matches. Widen the filters, or choose another axis, run or span."
    if recordings:
        return "No model has been trained yet. Freeze a cohort with `kinelake cohort`, then run `kinelake train`."
    return why_empty(lake)


def why_empty(lake: Queryable) -> str:
    """What to do about a lake that holds no recording."""
    rejected, findings = lake.sql(
        """SELECT count(DISTINCT coalesce(recording, source_file, site)) FILTER (severity = 'error'), count(*)
           FROM quality"""
    ).row(0)
    if not findings:
        return "The lake is empty. Add recordings with `kinelake ingest SITE.toml`, or try `kinelake demo`."
    cause = f"the ingest rejected {counted(rejected, 'recording')}" if rejected else "the ingest left every file out"
    return f"No recording has got in yet: {cause}. The page Quality and the view quality say why, and what to do."

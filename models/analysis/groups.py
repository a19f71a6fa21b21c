"""Experiments sorted into groups that may be ranked: one cohort, target and origin, and the same samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
import polars as pl

from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.wording import counted, listed
from kinelake.models.analysis.experiments import Experiment, baselines_of, chosen_experiments
from kinelake.models.analysis.queries import EVERYTHING, Filter, Lake, Params
from kinelake.models.analysis.samples import FOOT, LEAST_SHARE, common_scores, stored_scores
from kinelake.models.registry import BASELINES

AXIS_NAMES = {"v": "vertical", "ap": "fore-aft", "ml": "side-to-side"}


@dataclass(frozen=True, kw_only=True, eq=False)
class Group:
    experiments: tuple[Experiment, ...]
    """Complete ones, from the lowest RMSE to the highest."""
    where: Filter
    scores: pl.DataFrame
    """Sums for each experiment, recording and side, over the common samples."""
    own_scores: pl.DataFrame
    """The same over all that each experiment was asked."""
    tested: pl.DataFrame
    """The `subject` and `recording` of all that the cohort tests on, whether or not an experiment could use it."""
    guests: tuple[Experiment, ...] = ()
    """Those that belong to a wider group, and are scored again on this one's samples."""

    @property
    def best(self) -> Experiment:
        return self.experiments[0]

    @property
    def subjects(self) -> int:
        return self.scores["subject"].n_unique()

    @cached_property
    def marks(self) -> tuple[str, ...]:
        """The keys of `MARKS` that hold for every result of the group."""
        holds = {
            "synthetic": self.scores["synthetic"].any(),
            "virtual": self.best.origin == "virtual",
            "within-subject": self.best.split.startswith("within"),
        }
        return tuple(mark for mark in holds if holds[mark])

    def marks_of(self, experiment: Experiment) -> tuple[str, ...]:
        aligned = ["force-aligned"] if experiment.experiment in self._force_aligned else []
        return (*self.marks, *experiment.informed_by, *aligned)

    @property
    def title(self) -> str:
        force = f"{AXIS_NAMES[self.where.axis]} {self.best.target} force"
        span = "in stance" if self.where.span == "stance" else "over all samples"
        narrowed = f", where {self._hosts[0].label} applies" if self.guests else ""
        marks = f" [{', '.join(self.marks)}]" if self.marks else ""
        return f"{self.best.cohort} v{self.best.cohort_version}: {force} {span}{narrowed}{marks}"

    @property
    def notes(self) -> list[str]:
        """What the common samples are, what they leave out, and what else a reader must know."""
        one = self.scores.filter(pl.col("experiment") == self.best.experiment)
        notes = [
            f"Scored on the same {counted(int(one['n'].sum()), 'sample')} of "
            f"{counted(one['recording'].n_unique(), 'recording')} and {counted(self.subjects, 'person')}; "
            f"{_split(self.best.split)}.",
            *self._unscored(),
            *self._dropped(),
        ]
        if self.guests:
            notes.append(
                f"Ranked apart, for covering other or fewer data: {listed([e.label for e in self._hosts])}. "
                "The rest are scored again on those samples."
            )
        if missing := [name for name in BASELINES if all(e.method != name for e in self.experiments)]:
            notes.append(f"No complete {' or '.join(missing)} baseline covers these samples.")
        if len({e.budget for e in self.experiments if not e.baseline}) > 1:
            notes.append("Only those named (paper) had the paper's budget, so a lead may come from longer training.")
        if self.best.outdated:
            notes.append("The cohort has been frozen again since; train on it to bring these results up to date.")
        return notes

    @cached_property
    def _force_aligned(self) -> set[str]:
        return set(self.scores.filter("force_aligned")["experiment"].unique())

    @property
    def _hosts(self) -> list[Experiment]:
        return sorted((e for e in self.experiments if e not in self.guests), key=lambda e: e.baseline)

    def _unscored(self) -> Iterator[str]:
        own = _of(self.own_scores, self._hosts)
        if recordings := set(self.tested["recording"]) - set(own["recording"]):
            people = sorted(set(self.tested["subject"]) - set(own["subject"]))
            yield (
                f"Nothing to score in {len(recordings):,} of the cohort's {counted(len(self.tested), 'recording')}"
                + (f", with all of {listed(people)}" if people else "")
                + ": a sensor or a clean reference is missing, or a clock or a sensor's axes are in doubt."
            )

    def _dropped(self) -> Iterator[str]:
        own = _of(self.own_scores, self._hosts)
        widest = int(own.group_by("experiment").agg(pl.col("n").sum())["n"].to_numpy().max())
        kept = int(self.scores["n"].sum()) // len(self.experiments)
        if kept < widest:
            recordings = len(set(own["recording"]) - set(self.scores["recording"]))
            people = sorted(set(own["subject"]) - set(self.scores["subject"]))
            yield (
                f"Left out, because not every experiment has them: {counted(widest - kept, 'sample')} "
                f"({100 * (1 - kept / widest):.1f} %)"
                + (f", with {counted(recordings, 'whole recording')}" if recordings else "")
                + (f" and all of {listed(people)}." if people else ".")
            )


@dataclass(frozen=True, eq=False)
class Selection:
    groups: tuple[Group, ...]
    unranked: tuple[tuple[Experiment, str], ...] = ()
    """Experiments that are in no group, each with the reason."""
    advice: str | None = None
    """What to do next, where there is no group."""


def select(lake: Lake, run: str | None = None, where: Filter = EVERYTHING) -> Selection:
    """The results of a run, or else the newest ones, in groups that may be ranked. Every analysis starts here."""
    experiments = chosen_experiments(lake, run, where)
    complete = [e for e in experiments if e.folds_done == e.folds]
    unranked = _incomplete(lake, [e for e in experiments if e not in complete])
    groups: list[Group] = []
    if complete:
        stored = stored_scores(lake, (e.experiment for e in complete), where)
        totals = dict(stored.group_by("experiment").agg(pl.col("n").sum()).iter_rows())
        unranked += [(e, "it abstained on every sample") for e in complete if totals.get(e.experiment) == 0]
        unranked += [(e, "no fold has anything to score") for e in complete if not e.folds]
        for _, alike in groupby((e for e in complete if totals.get(e.experiment)), lambda e: e.setting):
            groups += _groups(lake, list(alike), stored, where)
    return Selection(
        tuple(groups),
        tuple(unranked),
        None if groups else _advice(lake, bool(unranked) and len(unranked) == len(experiments)),
    )


def member(group: Group, experiment: Experiment | str | None) -> Experiment:
    """The group's experiment of that id or label; its best where none is named."""
    for candidate in group.experiments:
        if experiment in (None, candidate, candidate.experiment, candidate.label):
            return candidate
    raise UsageError(f"{experiment!r} is not in this group. Use {listed([e.label for e in group.experiments])}.")


def _groups(lake: Lake, experiments: list[Experiment], stored: pl.DataFrame, where: Filter) -> list[Group]:
    """The widest experiment gathers those that cost it little; the widest of the rest does the same, and so on."""
    stored = _of(stored, experiments)
    stored = stored.with_columns(_speed_bins(experiments[0].speed_bin_mps))
    coverage, tested = _Coverage(stored), _tested(lake, experiments[0], where)
    waiting = sorted(experiments, key=lambda e: -coverage.samples(e))
    groups: list[Group] = []
    while waiting:
        hosts = coverage.gather(waiting[:1], waiting[1:])
        members = coverage.gather(hosts, _rivals(hosts, groups))
        scores = common_scores(lake, _of(stored, members), where)
        if scores.is_empty():
            # As many samples of the same recordings, yet none of them shared.
            hosts = members = waiting[:1]
            scores = common_scores(lake, _of(stored, members), where)
        ranked, own, guests = _ranked(members, scores), _of(stored, members), tuple(members[len(hosts) :])
        groups.append(
            Group(experiments=ranked, where=where, scores=scores, own_scores=own, tested=tested, guests=guests)
        )
        waiting = [e for e in waiting if e not in hosts]
    return groups


def _tested(lake: Lake, experiment: Experiment, where: Filter) -> pl.DataFrame:
    bind = Params()
    return lake.sql(
        f"""SELECT DISTINCT subject, recording FROM published.cohorts
            SEMI JOIN (SELECT revision AS pinned FROM stored.recordings WHERE {bind.trials(where)}) USING (pinned)
            WHERE cohort = {bind(experiment.cohort)} AND cohort_version = {bind(experiment.cohort_version)}
              AND test_fold IS NOT NULL""",
        bind,
    )


class _Coverage:
    """How many samples each experiment has of each recording and side."""

    def __init__(self, stored: pl.DataFrame) -> None:
        index = [*FOOT, "subject", "site", "movement"]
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

    def _extent(self, experiments: list[Experiment]) -> np.ndarray:
        n = np.min([self._n[e.experiment] for e in experiments], axis=0)
        return np.array([n.sum(), *(len(np.unique(codes[n > 0])) for codes in self._codes)])


def _rivals(hosts: list[Experiment], wider: list[Group]) -> list[Experiment]:
    """Who is worth scoring again on a narrower group's samples: the best, the best on its sensors, the baselines."""
    rivals = [group.best for group in wider]
    ranked = [e for group in wider for e in group.experiments]
    for host in hosts:
        rivals += [e for e in ranked if e.sensors == host.sensors][:1]
        rivals += [e for e in baselines_of(host, [*ranked, *hosts]) if e not in hosts]
    return list(dict.fromkeys(rivals))


def _ranked(experiments: list[Experiment], scores: pl.DataFrame) -> tuple[Experiment, ...]:
    rmse = (pl.col("sum_sq_error").sum() / pl.col("n").sum()).sqrt()
    subjects = scores.group_by("experiment", "subject", maintain_order=True).agg(rmse=rmse)
    means = dict(subjects.group_by("experiment").agg(pl.col("rmse").mean()).iter_rows())
    return tuple(sorted(experiments, key=lambda e: (round(means[e.experiment], 12), e.label)))


def _of(scores: pl.DataFrame, experiments: list[Experiment]) -> pl.DataFrame:
    return scores.filter(pl.col("experiment").is_in([e.experiment for e in experiments]))


def _speed_bins(width_mps: float) -> list[pl.Expr]:
    # The nudge keeps 1.2 m/s in the bin that starts at 6 × 0.2, which is a hair more in floating point.
    low = (pl.col("speed_mps") / width_mps + 1e-9).floor() * width_mps
    name = pl.format("{}–{} m/s", low.round(6), (low + width_mps).round(6))
    return [low.round(6).alias("speed_from_mps"), name.fill_null("unknown").alias("speed")]


def _incomplete(lake: Lake, experiments: list[Experiment]) -> list[tuple[Experiment, str]]:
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


def _split(split: str) -> str:
    kind, _, size = split.partition(":")
    return {
        "loso": "each person was left out of training in turn",
        "kfold": f"people were left out of training in {size} folds",
        "site": "each site was left out of training in turn",
        "within": f"recordings were left out of training, but not people ({split})",
    }[kind]


def _advice(lake: Lake, all_unranked: bool) -> str:
    if all_unranked:
        return "No experiment is complete yet. If the run has stopped, mend the cause and repeat it: no fold is lost."
    held = lake.sql("SELECT (SELECT count(*) FROM recordings), (SELECT count(*) FROM run_experiments)")
    recordings, experiments = held.row(0)
    if experiments:
        return "No result matches. Widen the filters, or choose another axis, run or span."
    if recordings:
        return "No model has been trained yet. Freeze a cohort with `kinelake cohort`, then run `kinelake train`."
    return "The lake is empty. Add recordings with `kinelake ingest SITE.toml`, or try `kinelake demo`."

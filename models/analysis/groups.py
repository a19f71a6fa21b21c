"""A group of results that may be ranked, and what must be said wherever its figures go."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.wording import counted, listed
from kinelake.models.analysis.experiments import Experiment, experiment_marks, is_evaluation, is_trained_on
from kinelake.models.analysis.queries import Filter
from kinelake.models.registry import BASELINES

RECORDING_VALUES = dict.fromkeys(("recording", "column", "value"), pl.String)
AXIS_NAMES = {"v": "vertical", "ap": "fore-aft", "ml": "side-to-side"}


@dataclass(frozen=True, kw_only=True, eq=False)
class Group:
    """Experiments of one cohort, target and origin, scored on the same samples. `select` makes them.

    Attributes:
        experiments: Complete ones, from the lowest RMSE to the highest.
        where: The filter that chose the recordings, the span and the axis.
        scores: Sums for each experiment, recording and side, over the common samples.
        own_scores: The same over all that each experiment was asked.
        tested: The `subject` and `recording` of all that the cohort tests on, whether or not a model could use it.
        guests: Those experiments that belong to a wider group, and are scored again on this one's samples.
        recordings: What the lake says of each `recording`, as a `column` and its `value`: for breakdowns.
        remarks: Sentences of `notes` that cannot be read off the scores.
        narrower: Whether another group of the same cohort, target and origin has more samples.
    """

    experiments: tuple[Experiment, ...]
    where: Filter
    scores: pl.DataFrame
    own_scores: pl.DataFrame
    tested: pl.DataFrame
    guests: tuple[Experiment, ...] = ()
    recordings: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=RECORDING_VALUES))
    remarks: tuple[str, ...] = ()
    narrower: bool = False

    @property
    def best(self) -> Experiment:
        """The experiment with the lowest RMSE."""
        return self.experiments[0]

    @property
    def subjects(self) -> int:
        """How many people were scored."""
        return self.scores["subject"].n_unique()

    @cached_property
    def marks(self) -> tuple[str, ...]:
        """The keys of `MARKS` that hold for every result of the group, or for every cross-validated one."""
        # A finished model beside a within-subject split must not take that warning out of the title.
        each = [experiment_marks(e) for e in self._trained or self.experiments]
        shared = [mark for mark in each[0] if all(mark in marks for marks in each)]
        return ("synthetic", *shared) if self.scores["synthetic"].any() else tuple(shared)

    def marks_of(self, experiment: Experiment) -> tuple[str, ...]:
        """All the marks of one result.

        Args:
            experiment: One of `experiments`.

        Returns:
            Keys of `MARKS`: the group's, then those for what this model was given of the reference.
        """
        aligned = ["force-aligned"] if experiment.experiment in self._force_aligned else []
        synthetic = [mark for mark in self.marks if mark == "synthetic"]
        return (*synthetic, *experiment_marks(experiment), *experiment.informed_by, *aligned)

    @property
    def title(self) -> str:
        """The cohort, axis, target and span, with the marks that all the results share."""
        force = f"{AXIS_NAMES[self.where.axis]} {self.best.target} force"
        span = "in stance" if self.where.span == "stance" else "over all samples"
        narrowed = f", where {self._hosts[0].label} applies" if self.guests or self.narrower else ""
        if is_trained_on(self.best):
            narrowed = f", {self.best.label}"
        marks = f" [{', '.join(self.marks)}]" if self.marks else ""
        return f"{self.best.cohort} v{self.best.cohort_version}: {force} {span}{narrowed}{marks}"

    @property
    def notes(self) -> list[str]:
        """What the common samples are, what they leave out, and what else a reader must know."""
        one = self.scores.filter(pl.col("experiment") == self.best.experiment)
        notes = [
            f"Scored on the same {counted(int(one['n'].sum()), 'sample')} of "
            f"{counted(one['recording'].n_unique(), 'recording')} and {counted(self.subjects, 'person')}; "
            f"{self._splits}.",
            *self.remarks,
            *self._unscored(),
            *self._dropped(),
        ]
        if self.guests:
            notes.append(
                f"Ranked apart, for covering other or fewer data: {listed([e.label for e in self._hosts])}. "
                "The rest are scored again on those samples."
            )
        trained = self._trained
        if trained and (missing := [name for name in BASELINES if all(e.method != name for e in trained)]):
            notes.append(f"No complete {' or '.join(missing)} baseline covers these samples.")
        if len({e.budget for e in trained if not e.baseline}) > 1:
            notes.append("Only those named (paper) had the paper's budget, so a lead may come from longer training.")
        if self.best.outdated:
            notes.append("The cohort has been frozen again since; train on it to bring these results up to date.")
        return notes

    @property
    def _trained(self) -> list[Experiment]:
        return [e for e in self.experiments if not is_evaluation(e)]

    @cached_property
    def _force_aligned(self) -> set[str]:
        return set(self.scores.filter("force_aligned")["experiment"].unique())

    @property
    def _splits(self) -> str:
        names = {e.split: sorted({o.name for o in self.experiments if o.split == e.split}) for e in self.experiments}
        if len(names) == 1:
            return _split(self.best.split)
        return "; ".join(f"for {listed(models)}, {_split(split)}" for split, models in names.items())

    @property
    def _hosts(self) -> list[Experiment]:
        return sorted((e for e in self.experiments if e not in self.guests), key=lambda e: e.baseline)

    def _unscored(self) -> Iterator[str]:
        own = rows_of(self.own_scores, self._hosts)
        if recordings := set(self.tested["recording"]) - set(own["recording"]):
            people = sorted(set(self.tested["subject"]) - set(own["subject"]))
            yield (
                f"Nothing to score in {len(recordings):,} of the cohort's {counted(len(self.tested), 'recording')}"
                + (f", with all of {listed(people)}" if people else "")
                + ": a sensor or a clean reference is missing, the feet are swapped, or a clock or a sensor's axes are "
                "in doubt."
            )

    def _dropped(self) -> Iterator[str]:
        own = rows_of(self.own_scores, self._hosts)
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


def member(group: Group, experiment: Experiment | str | None) -> Experiment:
    """The group's experiment of that id or label; its best where none is named."""
    for candidate in group.experiments:
        if experiment in (None, candidate, candidate.experiment, candidate.label):
            return candidate
    raise UsageError(f"{experiment!r} is not in this group. Use {listed([e.label for e in group.experiments])}.")


def rows_of(rows: pl.DataFrame, experiments: list[Experiment]) -> pl.DataFrame:
    """The rows of those experiments."""
    return rows.filter(pl.col("experiment").is_in([e.experiment for e in experiments]))


def _split(split: str) -> str:
    kind, _, size = split.partition(":")
    return {
        "loso": "each person was left out of training in turn",
        "kfold": f"people were left out of training in {size} folds",
        "site": "each site was left out of training in turn",
        "within": f"recordings were left out of training, but not people ({split})",
        "personal": f"each person's first {size} s went into their model, and the rest is scored",
        "none": "the model was not trained on these people",
        "seen": "the model was trained on these people",
    }.get(kind, f"the split is {split}")

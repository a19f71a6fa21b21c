"""A fitted model on recordings that have a reference: its predictions, scores and outcomes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from kinelake.lake.recording import Side
from kinelake.lake.store.keys import FoldKey
from kinelake.lake.store.publishing import Publication, new_revision
from kinelake.lake.store.schema import Row
from kinelake.lake.store.stored_recordings import StoredRecording
from kinelake.models import scoring
from kinelake.models.contract import Estimate, Example, Fitted, Needs
from kinelake.models.features import MissingAxis, abstention
from kinelake.models.inputs.examples import slots
from kinelake.models.trained.out_of_distribution import Seen, unfamiliar
from kinelake.pipelines.sample_files import ScoredFoot, write_predictions
from kinelake.pipelines.train.examples import labelled, loaded
from kinelake.pipelines.train.experiments import ExperimentSpec


@dataclass(frozen=True)
class Scorer:
    """Scores one fitted model."""

    fitted: Fitted
    needs: Needs
    seen: Seen | None = None
    """What the model was trained on, if samples that are unlike it are to be counted."""
    notes: set[str] = field(default_factory=set)
    """Gathers why recordings got no estimate."""

    def comparisons(
        self, stored: StoredRecording, experiment: ExperimentSpec
    ) -> Iterator[tuple[Side, scoring.Comparison]]:
        """One for each side of the recording that has the experiment's sensors and reference."""
        for slot in slots(stored.outline, experiment.sensors, experiment.target):
            example = labelled(stored, slot, experiment.events).example
            movement = None if stored.trial.movement == "other" else stored.trial.movement
            unlike = unfamiliar(self.seen, example, movement) if self.seen and self.seen.profiles is not None else None
            estimate, axes = self._estimate(stored, example), self.needs.axes
            yield slot.side, scoring.compare(loaded(stored), example, estimate, axes, experiment.events, unlike)

    def publication(
        self,
        key: str,
        fold: int,
        experiment: ExperimentSpec,
        recordings: Iterable[StoredRecording],
        revision: str | None = None,
    ) -> Publication:
        """A fold's results, with its predictions written and all else as rows.

        Tasks that each score some of a fold's people are given one `revision`.
        """
        revision = revision or new_revision()
        ordered = sorted(recordings, key=lambda stored: (stored.trial.subject, stored.trial.task))
        rows: dict[str, list[Row]] = {"scores": [], "outcomes": []}

        def feet() -> Iterator[ScoredFoot]:
            for stored in ordered:
                for side, comparison in self.comparisons(stored, experiment):
                    about = vars(stored.trial) | {"experiment": key, "fold": fold, "side": side}
                    about["force_aligned"] = comparison.force_aligned
                    rows["scores"] += [about | row for row in scoring.score_rows(comparison)]
                    rows["outcomes"] += [about | row for row in scoring.outcome_rows(comparison)]
                    yield ScoredFoot(stored.trial, side, comparison)

        files = write_predictions(ordered[0].root, key, fold, revision, feet()) if ordered else []
        text = FoldKey(key, fold).text
        return Publication(kind="fold", key=text, fingerprint=key, revision=revision, files=files, rows=rows)

    def _estimate(self, stored: StoredRecording, example: Example) -> Estimate:
        if is_made_for(self.needs, stored):
            try:
                return self.fitted.predict(example)
            except MissingAxis as error:
                self.notes.add(f"Some recordings have no estimate: {error}")
        return Estimate(abstention(example))


def is_made_for(needs: Needs, stored: StoredRecording) -> bool:
    """Whether the method takes the recording's movement."""
    return needs.movements is None or stored.trial.movement in needs.movements

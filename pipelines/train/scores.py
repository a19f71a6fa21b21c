"""A fitted model on recordings that have a reference: its predictions, scores and outcomes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from kinelake.lake.recording import Side
from kinelake.lake.store.keys import FoldKey
from kinelake.lake.store.publishing import Publication, new_revision
from kinelake.lake.store.schema import DataFile
from kinelake.lake.store.stored_recordings import StoredRecording
from kinelake.models import scoring
from kinelake.models.contract import Estimate, Example, Fitted, Needs
from kinelake.models.features import MissingAxis, abstention
from kinelake.models.inputs.examples import slots
from kinelake.models.trained.out_of_distribution import Seen, unfamiliar
from kinelake.pipelines.sample_files import write_predictions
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
        self, key: str, fold: int, experiment: ExperimentSpec, recordings: Iterable[StoredRecording]
    ) -> Publication:
        """A fold's results, with its predictions written and all else as rows."""
        revision = new_revision()
        partitions: dict[tuple[str, str], list[StoredRecording]] = defaultdict(list)
        for stored in recordings:
            partitions[stored.trial.subject, stored.trial.task].append(stored)
        files: list[DataFile] = []
        rows: dict[str, list[Mapping[str, Any]]] = {"scores": [], "outcomes": []}
        for partition in partitions.values():
            compared = [(each.trial, *found) for each in partition for found in self.comparisons(each, experiment)]
            for trial, side, comparison in compared:
                about = vars(trial) | {"experiment": key, "fold": fold, "side": side}
                about["force_aligned"] = comparison.force_aligned
                rows["scores"] += [about | row for row in scoring.score_rows(comparison)]
                rows["outcomes"] += [about | row for row in scoring.outcome_rows(comparison)]
            files += write_predictions(partition[0].root, key, fold, revision, compared)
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

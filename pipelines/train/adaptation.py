"""`adapt`: one fit on a whole cohort that starts from a trained model, made in this process and stored as any other."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from kinelake.lake.assembly.alignment import FITTED_TO_FORCE
from kinelake.lake.base.errors import KinelakeError, UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.base.wording import counted, number
from kinelake.lake.store.publishing import Publication
from kinelake.lake.store.root import require
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models import registry
from kinelake.models.analysis.experiments import MARKS
from kinelake.models.contract import HeldBackError, Target
from kinelake.models.trained import lineage
from kinelake.pipelines import saved_models
from kinelake.pipelines.engines import gpus
from kinelake.pipelines.study import study_of
from kinelake.pipelines.train.job import train
from kinelake.pipelines.train.planning import Data, Fit
from kinelake.pipelines.train.seen_people import seen_people
from kinelake.pipelines.train.task import run_fit

_FORCE_ALIGNED = """SELECT 1 FROM stored.streams JOIN published.cohorts ON pinned = streams.revision
                    WHERE cohort = ? AND cohort_version = ? AND align_method IN (SELECT unnest(?)) LIMIT 1"""


@dataclass(frozen=True)
class Adapted:
    """What an adaptation did.

    Attributes:
        model_id: The new model.
        parent_id: The model that it started from.
        people: How many it was adapted on.
        errors: For each sensor set and target, the parent's error and its own on data that it held back.
        notes: Where it fell back to its parent and why, and what else limits it or its errors.
    """

    model_id: str
    parent_id: str
    people: int
    errors: tuple[HeldBackError, ...]
    notes: tuple[str, ...]

    def __str__(self) -> str:
        made = f"{self.model_id}: adapted from {self.parent_id} on {counted(self.people, 'person')}."
        return "\n".join([made, *map(_described, self.errors), *self.notes])


def adapt(
    root: Location,
    model: str,
    cohort: str,
    sensors: Sequence[str],
    targets: Sequence[Target],
    settings: Mapping[str, Any],
    seed: int = 0,
) -> Adapted:
    """A new model of the lake, or the one that the same request has made before."""
    require(root)
    parent = saved_models.resolve(model, root)
    method = lineage.require_adaptable(parent)
    if "start" in settings:
        raise UsageError(f"The adaptation starts from {model}, so leave out the setting `start`.")
    if not registry.method(method).needs.shared_fit and len(sensors) * len(targets) > 1:
        raise UsageError(f"A model of {method} serves one sensor set and one target. Adapt it for each in turn.")
    asked = {"cohorts": cohort, "models": method, "sensors": sensors, "targets": targets}
    variant = {"settings": {**settings, "start": model}}
    study = study_of({"train": [asked | {"events": parent.manifest.events}], "models": {method: variant}, "seed": seed})
    run = train(root, study, _in_this_process, cross_validate=False).run

    snapshot = Snapshot(root)
    fit = snapshot.rows("SELECT * FROM runs WHERE run = ? LIMIT 1", [run])[0]
    if fit["status"] != "done":
        raise KinelakeError(fit["reason"])
    adapted = saved_models.find(snapshot, fit["model_id"])
    manifest, notes = adapted.manifest, list(fit["notes"])
    if seen := seen_people(snapshot, parent.manifest).intersection(fit["trained_on"]):
        notes.append(f"{manifest.parent} had seen {counted(len(seen), 'person')} of these, so the errors are too low.")
    if snapshot.rows(_FORCE_ALIGNED, [cohort, fit["cohort_version"], list(FITTED_TO_FORCE)]):
        notes.append(f"Force-aligned: {MARKS['force-aligned']}, so the errors and the lag may not hold without it.")
    if not (manifest.held_back_errors or hasattr(adapted.fitted, "held_back_errors")):
        notes.append(f"{method} does not check itself. Score the model on other people with `kinelake evaluate`.")
    return Adapted(
        model_id=manifest.model_id,
        parent_id=parent.manifest.model_id,
        people=len(fit["trained_on"]),
        errors=tuple(manifest.held_back_errors),
        notes=(*notes, *adapted.warnings()),
    )


def _in_this_process(data: Data, fits: Sequence[Fit]) -> Iterator[list[list[Publication]]]:
    """Ray would take longer to start than the fit to run."""
    with gpus.in_this_process(wanted=any(fit.wants_gpu for fit in fits)):
        yield [run_fit(data, fit) for fit in fits]


def _described(error: HeldBackError) -> str:
    held_back = "stances (within-subject)" if error.held_back == "stances" else f"people ({error.people:,})"
    text = f"{error.sensors} → {error.target}: vertical RMSE {number(error.before_bw)} BW before and "
    text += f"{number(error.after_bw)} BW after, on held-back {held_back}."
    if error.lag_s is None or error.gain is None:
        return text
    return f"{text} Lag {round(1000 * error.lag_s)} ms, gain {error.gain:.2f}."

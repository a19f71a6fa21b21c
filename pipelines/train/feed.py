"""What a cohort can feed. DuckDB groups its recordings by layout, and each layout is asked once."""

from collections import defaultdict
from collections.abc import Collection
from functools import cache

from kinelake.lake.store.stored_recordings import StreamLayout
from kinelake.models import registry
from kinelake.models.contract import Target
from kinelake.models.inputs.examples import slots
from kinelake.models.sensors import SensorSet
from kinelake.pipelines.train.experiments import ExperimentSpec
from kinelake.pipelines.train.members import Holding, Members


class Feed:
    """Of one cohort."""

    def __init__(self, members: Members) -> None:
        self.members = members
        self.holdings = members.holdings()
        self.has_folds = members.split != "none" and any(each.test_fold is not None for each in self.holdings)
        self._by_layout: dict[StreamLayout, list[Holding]] = defaultdict(list)
        for each in self.holdings:
            self._by_layout[each.layout].append(each)
        self._fed = cache(self._find_fed)

    def fed(self, experiment: ExperimentSpec, movements: Collection[str] | None = None) -> list[Holding]:
        """What has the experiment's sensors and reference, on clocks that agree."""
        fed = self._fed(experiment.sensors, experiment.target)
        return fed if movements is None else [each for each in fed if each.movement in movements]

    def folds(self, experiment: ExperimentSpec) -> set[int]:
        """Those with something to score, and under `personal:S` something of the same person to learn from."""
        if not self.has_folds:
            return set()
        folds = {each.test_fold for each in self.fed(experiment) if each.test_fold is not None}
        if self.members.is_personal:
            usable = self.fed(experiment, experiment.model.resolve().needs.movements)
            folds &= {each.calibration_fold for each in usable}
        return folds

    def tested_people(self, experiment: ExperimentSpec) -> set[str]:
        folds = self.folds(experiment)
        return {each.subject for each in self.fed(experiment) if each.test_fold in folds}

    def obstacle(self, experiment: ExperimentSpec) -> str | None:
        """Why it cannot be trained, if it cannot."""
        method = experiment.model.resolve()
        if reason := registry.unfit(method, experiment.sensors, experiment.target, experiment.events):
            return reason
        if not (fed := self.fed(experiment)):
            return unfed(experiment)
        if (movements := method.needs.movements) and not self.fed(experiment, movements):
            return f"it is made for {' and '.join(movements)}, which the cohort lacks"
        if self.members.is_personal and not self.folds(experiment):
            return "nobody has those sensors and that reference both in their first seconds and in a tested recording"
        if self.has_folds and len({each.test_fold for each in fed}) < 2 and not method.needs.shared_fit:
            return (
                "all recordings that have those sensors and that reference are in one fold, so none is left to train on"
            )
        return None

    def _find_fed(self, sensors: SensorSet, target: Target) -> list[Holding]:
        layouts = (layout for layout in self._by_layout if slots(layout.outline, sensors, target))
        return [each for layout in layouts for each in self._by_layout[layout]]


def unfed(experiment: ExperimentSpec) -> str:
    """What to say of an experiment that no recording can feed."""
    virtual = "" if experiment.sensors.origin == "virtual" else "; IMUs made from markers need `@virtual`"
    return (
        "no recording of the cohort has those sensors and that reference. The `streams` view lists what they "
        f"have{virtual}"
    )

"""One source of a draft: its files, their pattern, and what a sample of them holds."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kinelake.lake.base import units
from kinelake.lake.base.arrays import Array
from kinelake.lake.signals.vertical import up_axis
from kinelake.lake.sites.conform.motion_lab import z_up
from kinelake.lake.sites.draft import movement, unit_guesses
from kinelake.lake.sites.draft.body_motion import BodyMotion, body_motion, mean
from kinelake.lake.sites.draft.columns import FEWEST_MARKERS, SampledTrial, SensorSignal, trials_in
from kinelake.lake.sites.draft.files import FileSet
from kinelake.lake.sites.draft.marker_names import is_computed
from kinelake.lake.sites.draft.movement import Activity
from kinelake.lake.sites.names import fold
from kinelake.lake.sites.patterns import PathPattern

# Markers with no times of their own are timed by a table or by the user. Their analysis needs the rate only roughly.
_USUAL_MARKER_RATE_HZ = 100.0


class Evidence(NamedTuple):
    """What the signals of one sampled trial show."""

    path: str
    activity: Activity
    up: str | None
    motion: BodyMotion | None


@dataclass(frozen=True, eq=False)
class DraftSource:
    """What it derives from the sampled documents is cached, so sample first."""

    files: FileSet
    pattern: str

    @cached_property
    def fields(self) -> dict[str, dict[str, str]]:
        """By path, for each file that fits the pattern."""
        match = PathPattern(self.pattern).match
        return {path: found for path in self.files.paths if (found := match(path)) is not None}

    @cached_property
    def trial_fields(self) -> set[str]:
        return set(PathPattern(self.pattern).trial_fields)

    @cached_property
    def keys(self) -> set[frozenset[tuple[str, str]]]:
        """One for each recording that its files belong to."""
        return {frozenset((name, fold(each[name])) for name in self.trial_fields) for each in self.fields.values()}

    @cached_property
    def trials(self) -> list[SampledTrial]:
        return [trial for path, document in self.files.documents.items() for trial in trials_in(path, document)]

    @cached_property
    def kinds(self) -> set[str]:
        """Those of `imu`, `insole`, `plate` and `markers` that it holds."""
        return {signal.kind for trial in self.trials for signal in trial.signals}

    @property
    def many_trials(self) -> bool:
        return len(self.trials) > len(self.files.documents)

    @cached_property
    def imu_signals(self) -> set[tuple[str, str]]:
        """The quantity and the sensor of each."""
        return {(quantity, label) for quantity in ("acc", "gyr") for label in self.by_label("imu", quantity)}

    @cached_property
    def in_lab(self) -> bool:
        """Whether it is the motion lab's own file: it has plates or markers, and is not a worn sensor's table."""
        markers = self.by_label("markers", "position")
        described = len(markers) >= FEWEST_MARKERS and all(each[0].columns is None for each in markers.values())
        return described or bool(self.kinds and self.kinds <= {"plate", "markers"})

    def by_label(self, kind: str, quantity: str) -> dict[str, list[SensorSignal]]:
        """Each sensor's signal in each sampled trial that has it."""
        found = defaultdict(list)
        for signal in (signal for trial in self.trials for signal in trial.of(kind, quantity)):
            found[signal.label].append(signal)
        return dict(found)

    @cached_property
    def evidence(self) -> list[Evidence]:
        return [_evidence(trial) for trial in self.trials]


def skin_markers(trial: SampledTrial) -> list[SensorSignal]:
    """Without the outputs of a model."""
    markers = [each for each in trial.of("markers", "position") if len(each.channels) == 3]
    names = {each.label for each in markers}
    return [each for each in markers if not (each.channels[0].modelled or is_computed(each.label, names))]


def vertical_axis(plates: Sequence[SensorSignal]) -> int:
    """Of x, y and z, the one that bears the most. A plate with one channel has only that."""
    loads = [np.abs(np.nan_to_num(mean(plate.values))) for plate in plates if len(plate.channels) == 3]
    return int(np.max(loads, axis=0).argmax()) if loads else 0


def vertical_forces(plates: Sequence[SensorSignal]) -> list[Array]:
    """Positive under load, in the file's unit."""
    axis = vertical_axis(plates)
    forces = [plate.values[:, axis if len(plate.channels) == 3 else -1] for plate in plates]
    return [-each for each in forces] if sum(map(np.nansum, forces)) < 0 else forces


def _evidence(trial: SampledTrial) -> Evidence:
    positions_m, up, motion = _positions_m(markers := skin_markers(trial)), None, None
    if markers:
        block, up = markers[0].block, up_axis(positions_m)
        upright_m = {name: z_up(each, up or f"+{block.up or 'z'}") for name, each in positions_m.items()}
        motion = body_motion(upright_m, trial.rate_hz(block) or _USUAL_MARKER_RATE_HZ)
    activities = [movement.from_markers(motion)] if motion else []
    activity = next((each for each in [*activities, *_other_activities(trial)] if each.movement), Activity())
    return Evidence(trial.path, activity, up, motion)


def _positions_m(markers: Sequence[SensorSignal]) -> dict[str, Array]:
    if not markers:
        return {}
    values = {each.label: each.values for each in markers}
    scale = units.factor(markers[0].unit or unit_guesses.position(list(values.values()))[0], "length")
    # Exporters write an unseen marker as 0,0,0.
    return {name: np.where(each.any(axis=1, keepdims=True), each * scale, np.nan) for name, each in values.items()}


def _other_activities(trial: SampledTrial) -> Iterator[Activity]:
    """From force, and then from acceleration, which tells the least."""
    for kind in ("plate", "insole"):
        if (forces := trial.of(kind, "force")) and (rate_hz := trial.rate_hz(forces[0].block)):
            activity = movement.from_force(vertical_forces(forces), rate_hz)
            yield activity if kind == "plate" else Activity(activity.movement)
    for acc in trial.of("imu", "acc")[:1]:
        unit = acc.unit or unit_guesses.acceleration([acc.values])[0]
        if unit != "?" and (rate_hz := trial.rate_hz(acc.block)):
            yield movement.from_acceleration(acc.values * units.factor(unit, "acc") / units.GRAVITY_MPS2, rate_hz)

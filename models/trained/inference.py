"""A trained model on a recording that needs no reference: which sensors it uses, and what it gives for each foot."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from kinelake.lake.base.errors import UsageError
from kinelake.lake.capture import GAITS
from kinelake.lake.recording import Origin, Recording
from kinelake.models import registry
from kinelake.models.contract import RATE_HZ, Estimate, Events, Example, Target
from kinelake.models.inputs.examples import example, input_streams, unlabelled_slots
from kinelake.models.sensors import Part, SensorSet, is_of_unknown_side
from kinelake.models.trained.folder import TrainedModel
from kinelake.models.trained.out_of_distribution import (
    GAP,
    NON_WEAR,
    REST,
    UNFAMILIAR,
    Activities,
    differences,
    judge,
    known_movements,
)

_STRIDES_S = 2.5
_WEIGHT_TOLERANCE = 0.25
_CENTRAL = {"sacrum", "trunk"}
_ORIGINS: tuple[Origin, ...] = ("measured", "virtual")


class Use(NamedTuple):
    sensors: SensorSet
    target: Target


@dataclass(frozen=True, eq=False)
class FootEstimate:
    """For one foot, or for the total."""

    example: Example
    """Without its inputs, which for a day would fill much memory."""
    estimate: Estimate
    activities: Activities
    warnings: list[str]


def uses(model: TrainedModel, sensors: str | None = None, target: Target | None = None) -> list[Use]:
    """What the model can be asked for, best first: by target, then by cross-validated error."""
    manifest = model.manifest
    trained = (model.accuracy and model.accuracy.best_first) or manifest.uses
    wanted = None if sensors is None else SensorSet.parse(sensors)
    own, inherited = (_uses(model, _parsed(each), wanted, target) for each in (trained, manifest.inherited_uses))
    if not (found := own or inherited):
        raise UsageError(f"{manifest.model_id} {_refusal(model, wanted, target)}.")
    return found


def choose(model: TrainedModel, recording: Recording, sensors: str | None, target: Target | None) -> Use | None:
    """The best use that the recording can feed. Sensors of the other origin will do, if there are no others."""
    manifest, candidates = model.manifest, uses(model, sensors, target)
    inherited = _parsed(manifest.inherited_uses)
    if manifest.any_sensors and sensors is None:
        trained = [*uses(model), *inherited]
        worn = (use for each in _worn_sets(model, recording, target) for use in _uses(model, trained, each, target))
        adapted = [use for use in candidates if manifest.parent and use in _parsed(manifest.uses)]
        candidates = [*adapted, *worn, *candidates]
    candidates += _uses(model, inherited, None if sensors is None else SensorSet.parse(sensors), target)
    swapped = [Use(replace(each, origin=_ORIGINS[each.origin == "measured"]), to) for each, to in candidates]
    return next((use for use in (*candidates, *swapped) if unlabelled_slots(recording, *use)), None)


def lacking_sensors(
    model: TrainedModel, recording: Recording, sensors: str | None, target: Target | None
) -> UsageError:
    """Why `choose` found nothing."""
    has = ", ".join(input_streams(recording, "measured") | input_streams(recording, "virtual")) or "no worn sensor"
    needs = " or ".join(dict.fromkeys(str(use.sensors) for use in uses(model, sensors, target)))
    if model.manifest.any_sensors and sensors is None:
        needs = f"any of {', '.join(model.manifest.seen.rates_hz)}"
    causes = [each.message for each in recording.findings if each.code == "dead_channel"][:1]
    if any(imu.gyr_radps is None for imu in recording.imus):
        causes.append("A set without :acc needs gyroscopes too.")
    if target == "total" and any(is_of_unknown_side(imu.placement) for imu in recording.imus):
        causes.append("For the total, a leg's sensor needs its side.")
    if not all(stream.clock.trusted for stream in recording.streams):
        causes.append("Some of its clocks could not be aligned.")
    remedy = "Add the missing sensor's file, say where each was worn with --placement or --site, or use another model."
    lacks = f"{recording.trial.recording}: the model needs {needs}, and the recording has {has}."
    return UsageError(" ".join([lacks, *causes, remedy]))


def events(model: TrainedModel) -> Events:
    """Where the model's stance times come from when there is no reference."""
    if model.method.needs.events == "reference":
        raise UsageError(
            f"{model.manifest.model} needs the reference's own stance times, so it cannot run without one."
        )
    return "none" if model.manifest.events == "none" else "estimated"


def estimate(model: TrainedModel, recording: Recording, use: Use) -> Iterator[FootEstimate]:
    """There is no force where a sensor in use was not worn."""
    seen, slots = model.manifest.seen, unlabelled_slots(recording, *use)
    movement = None if recording.trial.movement == "other" else recording.trial.movement
    general = list(_warnings(model, recording, use, {_placement(key) for slot in slots for key in slot.inputs}))
    for slot in slots:
        given = example(recording, slot, events(model))
        used = {(_placement(key), slot.origin) for key in slot.inputs}
        unworn = [span for imu in recording.imus if (imu.placement, imu.origin) in used for span in imu.unworn]
        activities, found = judge(seen, given, movement, unworn), model.fitted.predict(given)
        if unworn:
            off = activities.where(NON_WEAR)[:, None]
            found = Estimate(*(np.where(off, np.nan, each) for each in vars(found).values() if each is not None))
        warnings = [*_unfamiliar(model, given, activities), *differences(seen, given, movement), *general]
        warnings += _implausible(given, found, activities)
        if events(model) != "none" and not given.stances:
            warnings.append("No stance was found in the sensors' signals, and this model estimates stances.")
        given = replace(given, inputs={})
        yield FootEstimate(given, found, activities, warnings)


def _parsed(uses: Iterable[tuple[str, Target]]) -> list[Use]:
    return [Use(SensorSet.parse(text), target) for text, target in uses]


def _uses(model: TrainedModel, trained: list[Use], wanted: SensorSet | None, target: Target | None) -> list[Use]:
    targets = dict.fromkeys(use.target for use in trained)
    found = [use for use in trained if wanted in (None, use.sensors) and target in (None, use.target)]
    if wanted and model.method.needs.shared_fit and (model.manifest.any_sensors or not found):
        served = (each for each in targets if not registry.unfit(model.method, wanted, each, model.manifest.events))
        found = [Use(wanted, each) for each in served if target in (None, each)]

    def rank(use: Use) -> int:
        if use.target == "plate":
            return 2 if _is_central(use.sensors) and "total" in targets else 0
        return 1 if use.target == "total" else 3

    return sorted(found, key=rank)


def _refusal(model: TrainedModel, wanted: SensorSet | None, target: Target | None) -> str:
    """A shared fit serves more sets than it was trained for, so their list would not tell what is wrong."""
    manifest = model.manifest
    trained = dict.fromkeys((*manifest.uses, *manifest.inherited_uses))
    if not model.method.needs.shared_fit:
        return f"was trained for {', '.join(f'{text} → {each}' for text, each in trained)}. Ask for one of these"
    targets = sorted({each for _, each in trained})
    if wanted is None or target not in (None, *targets):
        return f"was trained for the target {' and '.join(targets)}, not {target}. Ask for that"
    return f"cannot take {wanted}: {registry.unfit(model.method, wanted, target or targets[0], manifest.events)}"


def _is_central(sensors: SensorSet) -> bool:
    return all(part.place in _CENTRAL for part in sensors.parts)


def _worn_sets(model: TrainedModel, recording: Recording, target: Target | None) -> Iterator[SensorSet]:
    """All that the recording has and the model has seen; then less and less of it, for clocks that do not agree."""
    seen = model.manifest.seen.rates_hz
    for origin in _ORIGINS:
        keys = [key for key in input_streams(recording, origin) if f"{_place(key)}.{_signal(key)}" in seen]
        keys = [key for key in keys if _place(key) != "total" and _signal(key) in ("acc", "gyr", "force", "cop")]
        if origin == "virtual" and not any(imu.origin == origin for imu in recording.imus):
            continue
        if any(map(_side, keys)):  # A leg's sensor of unknown side then belongs to neither foot.
            keys = [key for key in keys if _side(key) or _place(key) in _CENTRAL]
        imus = [key for key in keys if _place(key) != "insole"]
        legs = [
            [key for key in pool if _side(key) in sides]
            for pool, sides in product((keys, imus), (("left", ""), ("right", ""), ("left",), ("right",)))
        ]
        singles = [[key for key in keys if _placement(key) == _placement(other)] for other in keys]
        for each in filter(None, (keys, imus, *sorted(legs, key=len, reverse=True), *singles)):
            yield _sensor_set(each, origin, target)


def _sensor_set(keys: Collection[str], origin: Origin, target: Target | None) -> SensorSet:
    """Sensors on one leg serve that foot alone; on both legs, each foot gets them all, as does the total."""
    shared = target == "total" or {"left", "right"} <= set(map(_side, keys))
    words = []
    for key in keys:
        pair = all(f"{_place(key)}_{side}.{_signal(key)}" in keys for side in ("left", "right"))
        sides = "both" if pair else (shared and _side(key)) or "own"
        words.append(f"{Part(_place(key), sides, ()).word}:{_signal(key)}")
    return SensorSet.parse(f"{'+'.join(words)}@{origin}")


def _warnings(model: TrainedModel, recording: Recording, use: Use, used: Collection[str]) -> Iterator[str]:
    imus = [imu for imu in recording.imus if imu.placement in used and imu.origin == use.sensors.origin]
    for imu in imus:
        if not imu.oriented:
            yield f"The axes of {imu.placement} could not be told from its signals. State them in a site file."
    for one, other in combinations(imus, 2):
        if one.sources != other.sources and [s.sha256 for s in one.sources] == [s.sha256 for s in other.sources]:
            yield f"The files of {one.placement} and {other.placement} are copies of each other, so one is wrong."
    if events(model) != model.manifest.events:
        yield "Stance times are estimated from the sensors; the model was scored with the reference's."
    labs = model.accuracy.unseen_labs if model.accuracy else []
    scored = {(each.sensors, each.target) for each in labs} or model.manifest.uses
    if model.manifest.parent and use not in (adapted := _parsed(model.manifest.uses)):
        names = ", ".join(f"{each.sensors} → {each.target}" for each in adapted)
        yield f"The model was adapted on {names}, and not on {use.sensors} → {use.target}."
    elif (use.sensors.parts, use.target) not in ((SensorSet.parse(text).parts, target) for text, target in scored):
        yield f"The model was never scored on {use.sensors} → {use.target}, so its error there is unknown."
    elif model.accuracy and model.accuracy.split == "none" and not (labs or model.manifest.parent):
        yield "The model was not cross-validated, so it has no measured error to give."
    if model.accuracy and model.accuracy.split.startswith(("within", "personal")):
        yield "The model's error was measured on people whom it had been trained on. On anybody else it is larger."
    if _is_central(use.sensors) and use.target != "total":
        yield (
            "A sensor on the pelvis or trunk can hardly tell which foot bears the load, so each foot's force may be "
            "far off. It serves for the total force on both feet (--target total)."
        )


def _implausible(given: Example, found: Estimate, activities: Activities) -> Iterator[str]:
    """What the estimate itself shows to be wrong. Over whole strides, the feet together bear the body's weight."""
    if np.isnan(found.force_bw).all():
        yield "No force could be estimated. An accelerometer needs at least the axis along its segment."
    if 0 < np.count_nonzero(activities.where("run")) <= len(given.t_s) < _STRIDES_S * RATE_HZ:
        yield f"A run of under {_STRIDES_S:g} s shows too little of how a sensor is turned: its forces may be far off."
    up_bw, due_bw = found.force_bw[activities.where(*GAITS), 2], 1.0 if given.side == "both" else 0.5
    # A model of stances alone has no mean over strides.
    if len(up_bw) >= _STRIDES_S * RATE_HZ and np.isfinite(up_bw).mean() > 0.95:
        mean_bw = np.nanmean(up_bw)
        if abs(mean_bw / due_bw - 1) > _WEIGHT_TOLERANCE:
            yield (
                f"In gait the estimate averages {mean_bw:.2f} BW, where bearing the body's weight takes {due_bw:g}. "
                "Check each sensor's placement and side: a wrong one gives wrong forces."
            )


def _unfamiliar(model: TrainedModel, given: Example, activities: Activities) -> Iterator[str]:
    if samples := np.count_nonzero(activities.where(UNFAMILIAR)):
        share = samples / np.count_nonzero(~activities.where(GAP, NON_WEAR, REST))
        sensors = ", ".join(dict.fromkeys(map(_placement, given.inputs)))
        yield (
            f"{max(round(100 * share), 1)} % of the movement ({samples / RATE_HZ:.1f} s) is unlike the training data "
            f"of {sensors} ({known_movements(model.manifest.seen, given)}). It is marked as unfamiliar and left out "
            "of the summary: do not rely on its forces."
        )


def _placement(key: str) -> str:
    return key.partition(".")[0]


def _signal(key: str) -> str:
    return key.partition(".")[2]


def _side(key: str) -> str:
    side = _placement(key).rpartition("_")[2]
    return side if side in ("left", "right") else ""


def _place(key: str) -> str:
    return _placement(key).removesuffix("_left").removesuffix("_right")

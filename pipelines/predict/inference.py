"""A trained model on a recording that needs no reference."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from kinelake.lake.base.errors import UsageError
from kinelake.lake.recording import Recording
from kinelake.models import registry
from kinelake.models.contract import Estimate, Events, Example, Fitted, Method, Target
from kinelake.models.inputs.examples import example, input_streams, unlabelled_slots
from kinelake.models.sensors import SensorSet
from kinelake.models.trained.out_of_distribution import differences
from kinelake.pipelines.saved_models import Manifest


class Use(NamedTuple):
    sensors: SensorSet
    target: Target


@dataclass(frozen=True)
class Applied:
    feet: Sequence[tuple[Example, Estimate]]
    warnings: Sequence[str]


def uses(manifest: Manifest, method: Method, sensors: str | None, target: Target | None) -> list[Use]:
    """What the model can be asked for, best first: the plate before an insole, then as the manifest has them."""
    scored = [Use(SensorSet.parse(text), reference) for text, reference in manifest.uses]
    wanted = None if sensors is None else SensorSet.parse(sensors)
    if wanted and method.needs.shared_fit and wanted not in (use.sensors for use in scored):
        targets = {use.target for use in scored}
        scored = [Use(wanted, each) for each in targets if not registry.unfit(method, wanted, each, manifest.events)]
    found = [use for use in scored if wanted in (None, use.sensors) and target in (None, use.target)]
    if not found:
        offered = ", ".join(f"{text} → {reference}" for text, reference in manifest.uses)
        raise UsageError(f"{manifest.model_id} was trained for {offered}. Ask for one of these.")
    return sorted(found, key=lambda use: use.target != "plate")


def as_worn(use: Use, recording: Recording) -> Use | None:
    """The use with the origin that the recording can feed, the trained one first; None if it lacks a sensor."""
    other = SensorSet(use.sensors.parts, "measured" if use.sensors.origin == "virtual" else "virtual")
    fed = (sensors for sensors in (use.sensors, other) if unlabelled_slots(recording, sensors, use.target))
    return next((Use(sensors, use.target) for sensors in fed), None)


def choose(candidates: Sequence[Use], recording: Recording) -> Use:
    worn = [(use, fed) for use in candidates if (fed := as_worn(use, recording))]
    if worn:
        return min(worn, key=lambda pair: pair[0] != pair[1])[1]
    has = ", ".join(input_streams(recording, "measured") | input_streams(recording, "virtual")) or "no worn sensor"
    needs = " or ".join(dict.fromkeys(str(use.sensors) for use in candidates))
    causes = [each.message for each in recording.findings if each.code == "dead_channel"][:1]
    if any(imu.gyr_radps is None for imu in recording.imus):
        causes.append("A set without :acc needs gyroscopes too.")
    if not all(stream.clock.trusted for stream in recording.streams):
        causes.append("Some of its clocks could not be aligned.")
    remedy = "Add the missing sensor's file, say where each was worn with --placement or --site, or use another model."
    lacks = f"{recording.trial.recording}: the model needs {needs}, and the recording has {has}."
    raise UsageError(" ".join([lacks, *causes, remedy]))


def apply(manifest: Manifest, method: Method, fitted: Fitted, recording: Recording, use: Use) -> Applied:
    events = _events(manifest, method)
    examples = [example(recording, slot, events) for slot in unlabelled_slots(recording, *use)]
    movement = recording.trial.movement
    warnings = [
        w for each in examples for w in differences(manifest.seen, each, None if movement == "other" else movement)
    ]
    used = {key.split(".")[0] for each in examples for key in each.inputs}
    warnings += [
        f"The axes of {imu.placement} could not be told from its signals. State them in a site file."
        for imu in recording.imus
        if imu.placement in used and not imu.oriented
    ]
    if events != manifest.events:
        warnings.append("Stance times are estimated from the sensors; the model was scored with the reference's.")
    if events != "none" and not any(each.stances for each in examples):
        warnings.append("No stance was found in the sensors' signals, and this model estimates stances.")
    if use.sensors.parts not in (SensorSet.parse(text).parts for text, _ in manifest.uses):
        warnings.append(f"The model was never scored on {use.sensors}, so its error there is unknown.")
    return Applied([(each, fitted.predict(each)) for each in examples], list(dict.fromkeys(warnings)))


def _events(manifest: Manifest, method: Method) -> Events:
    if method.needs.events == "reference":
        raise UsageError(f"{manifest.model} needs the reference's own stance times, so it cannot run without one.")
    return "none" if manifest.events == "none" else "estimated"

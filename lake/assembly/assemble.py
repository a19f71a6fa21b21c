"""From a capture, whose devices each keep their own clock and axes, to a checked recording."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kinelake.lake.assembly.alignment import align
from kinelake.lake.assembly.frames import in_segment_frames
from kinelake.lake.assembly.insole_lag import without_insole_lag
from kinelake.lake.assembly.markers.speed import marker_speed_mps
from kinelake.lake.assembly.markers.virtual import virtual_imus
from kinelake.lake.assembly.overrides import accepting, with_contacts
from kinelake.lake.assembly.plates.forces import foot_forces
from kinelake.lake.assembly.plates.sides import with_sides
from kinelake.lake.assembly.stances import stances_of
from kinelake.lake.assembly.stated_clocks import contradictions
from kinelake.lake.assembly.streams import with_findings
from kinelake.lake.capture import Capture
from kinelake.lake.quality.checks import review, screen
from kinelake.lake.quality.codes import finding
from kinelake.lake.recording import Finding, Recording, Side, Trial

_LOADED_BW = 0.1


def assemble(capture: Capture) -> Recording:
    """Faults become findings, never exceptions. After an error the streams are left as they came, for inspection."""
    recording = _assembled(capture, {})
    if (sides := {at_s: side for at_s, side in capture.contacts.items() if side}) and capture.plates:
        # Feet are given to contacts on the plates' own clock, whose offset only the first pass can tell.
        recording = _assembled(
            capture, {_on_plates_clock(at_s, recording, capture): side for at_s, side in sides.items()}
        )
    findings = (accepting(_with_times(each), capture.accepted) for each in recording.findings)
    return replace(recording, findings=tuple(findings))


def _assembled(capture: Capture, sides: Mapping[float, Side]) -> Recording:
    capture = screen(_by_column(capture))
    recording = _derived(capture, sides)
    if recording.usable:
        recording = in_segment_frames(recording)
    if not recording.streams:
        return with_findings(recording, finding("no_streams", _with_cause("No stream is left.", recording)))
    if not recording.usable:
        return recording
    recording = align(recording, capture.syncs)
    recording = with_sides(recording)
    recording = with_contacts(recording, capture.contacts)
    recording = review(recording)
    recording = without_insole_lag(recording)
    recording = with_findings(recording, *contradictions(recording, capture.syncs))
    if not _yields_anything(recording):
        message = _with_cause("It has no sensor's signal, and no force on a foot is known.", recording)
        recording = with_findings(recording, finding("nothing_usable", message))
    return replace(recording, stances=(*recording.stances, *stances_of(recording)))


def _on_plates_clock(at_s: float, recording: Recording, capture: Capture) -> float:
    device = capture.plates[0].clock.device
    if lab := next((stream for stream in recording.streams if stream.clock.device == device), None):
        return at_s - lab.clock.offset_s - lab.clock.drift_ppm * 1e-6 * (at_s - float(lab.t_s[0]))
    return at_s - _stated_offset_s(capture)


def _stated_offset_s(capture: Capture) -> float:
    """Of the plates: all that is known of their clock if they leave no stream to align."""
    sync = capture.syncs.get(capture.plates[0].clock.device)
    return sync.offset_s if sync else 0.0


def _yields_anything(recording: Recording) -> bool:
    """A force that is known only while its foot is in the air teaches and tests nothing."""
    return (
        any(imu.acc_axes for imu in recording.imus)
        or any(insole.signals for insole in recording.insoles)
        or any((force.force_n[:, 2] > _LOADED_BW * recording.body.weight_n).any() for force in recording.forces)
    )


def _with_cause(message: str, recording: Recording) -> str:
    """The first warning is the likely cause."""
    return " ".join([message, *[each.message for each in recording.findings if each.severity != "info"][:1]])


def _with_times(each: Finding) -> Finding:
    """Only now do times go into a message, since aligning the clocks has moved them."""
    if each.start_s is None or each.end_s is None:
        return each
    when = (
        f"At {each.start_s:.2f} s" if each.end_s == each.start_s else f"From {each.start_s:.2f} to {each.end_s:.2f} s"
    )
    return replace(each, message=f"{each.message} ({when}.)")


def _derived(capture: Capture, sides: Mapping[float, Side]) -> Recording:
    """The worn streams, with what the lab adds: each foot's force, virtual IMUs and the speed."""
    plates = foot_forces(capture, sides)
    virtual, virtual_findings = virtual_imus(capture)
    if capture.plates and not (plates.forces or virtual):
        offset_s = _stated_offset_s(capture)
        stances = tuple(replace(s, start_s=s.start_s + offset_s, end_s=s.end_s + offset_s) for s in plates.stances)
        plates = replace(plates, stances=stances)
    return Recording(
        trial=_with_speed(capture),
        body=capture.body,
        imus=(*capture.imus, *virtual),
        insoles=capture.insoles,
        forces=plates.forces,
        stances=plates.stances,
        findings=(*capture.findings, *plates.findings, *virtual_findings),
    )


def _with_speed(capture: Capture) -> Trial:
    if capture.trial.speed_mps is not None or (speed_mps := marker_speed_mps(capture)) is None:
        return capture.trial
    return replace(capture.trial, speed_mps=speed_mps, speed_source="markers")


def _by_column(capture: Capture) -> Capture:
    """Every later step works axis by axis, which is several times faster when each axis lies together in memory."""
    imus = (
        replace(
            imu,
            acc_mps2=np.asfortranarray(imu.acc_mps2),
            gyr_radps=None if imu.gyr_radps is None else np.asfortranarray(imu.gyr_radps),
        )
        for imu in capture.imus
    )
    return replace(capture, imus=tuple(imus))

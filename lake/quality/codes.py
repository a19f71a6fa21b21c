"""Every code that a finding can carry. Codes are public and stable; docs/quality.md lists them.

An error makes the whole recording unusable. A fault of one stream is a warning, which costs that stream alone.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from kinelake.lake.recording import Finding, Severity


class Code(NamedTuple):
    severity: Severity
    meaning: str
    remedy: str


CODES: Mapping[str, Code] = {
    # Files
    "unreadable": Code(
        "error",
        "A file is damaged, or is not laid out as the site file says.",
        "Look at it with `kinelake inspect`; export it again or correct the site file.",
    ),
    "too_large": Code(
        "error",
        "A file would need more memory than the limit allows.",
        "Split the file, or export only the channels that are needed.",
    ),
    "reader_crashed": Code(
        "error",
        "The process that read the file died.",
        "Export the file again. If it is sound, check the machine's free memory.",
    ),
    "duplicate_file": Code(
        "error",
        "A file has the same bytes as a source of another recording.",
        "Remove the copy, or replace it with the trial that was meant.",
    ),
    "internal_error": Code(
        "error",
        "Kinelake failed on this recording through a fault of its own.",
        "Run again with `--debug` and report the traceback.",
    ),
    "source_gone": Code(
        "warning",
        "A recording's source file is no longer in the site's folder. The recording stays in the lake.",
        "Put it back, or exclude the trial by its id in the overrides. Lift that later to ingest what is left of it.",
    ),
    "awaiting_review": Code(
        "warning",
        "A scheduled ingest would have taken many of the site's recordings out of the lake, so it changed nothing.",
        "Check the site's tables and files. If the loss is meant, run `kinelake ingest` by hand.",
    ),
    "waiting": Code(
        "info",
        "Some of a recording's files have not arrived.",
        "Ingest again when they are there.",
    ),
    "nothing_received": Code(
        "info",
        "The site has a protocol and lists this person, but none of their files has arrived.",
        "None is needed until their first visit.",
    ),
    "still_copying": Code(
        "info",
        "A file was still being written, so it was left for the next ingest.",
        "Ingest again when the copy has ended.",
    ),
    "excluded": Code(
        "info",
        "The site's overrides leave this trial out.",
        "Remove the override to take it in.",
    ),
    "forgotten": Code(
        "info",
        "The file belongs to a person who was erased with `kinelake forget`, and was not read.",
        "Delete the person's files from the site's folder.",
    ),
    # Sites
    "unknown_subject": Code(
        "error",
        "Nothing says whose recording this is, or what the person weighs.",
        "Add the person's row, with a mass, to the site's subjects or trials table.",
    ),
    "bad_field": Code(
        "error",
        "A value in a path or in one of the site's tables is impossible or ambiguous, or two rows disagree.",
        "Correct the cell that the message names.",
    ),
    "duplicate_recording": Code(
        "error",
        "Two trials would get one id.",
        "Rename one, or put what tells them apart in the source's `path` as `{visit}` or `{trial}`.",
    ),
    "missing_signal": Code(
        "error",
        "A file does not hold what its source asks of it.",
        "Compare `kinelake inspect` with the columns that the site file names, or export the file again.",
    ),
    "gravity_removed": Code(
        "error",
        "A file holds acceleration without gravity, from which raw acceleration cannot be had.",
        "Export the raw acceleration.",
    ),
    "unknown_placement": Code(
        "error",
        "Nothing says where a sensor was worn, or two sensors claim one place.",
        "Set `placement` or `side` in the site file, or add the serial number to the devices table.",
    ),
    "bad_axes": Code(
        "error",
        "The axis that the site file takes for vertical is not.",
        "Set the source's `up`.",
    ),
    "bad_clock": Code(
        "error",
        "A file's times are absent, run backwards or contradict the site file.",
        "Check the source's `time`, `time_unit`, `rate_hz`, `device` and `sync`.",
    ),
    "unused_row": Code(
        "warning",
        "An override, a table's exception to a general row, or a [same_person] entry applies to nothing.",
        "Correct its spelling, or remove it.",
    ),
    "trial_unlisted": Code(
        "warning",
        "A file holds trials that the trials table does not list. They are left out, and the last listed one says so.",
        "Add their rows. To leave one out on purpose, list it and exclude it in the site's overrides.",
    ),
    "overridden": Code(
        "info",
        "The site's overrides changed a side, an offset or a contact of this recording.",
        "None is needed.",
    ),
    "sensor_absent": Code(
        "info",
        "A sensor or signal that the site file names is not in this recording.",
        "None is needed if it was not worn. Otherwise check the names of its columns.",
    ),
    "signal_absent": Code(
        "warning",
        "The site file names gyroscope columns that none of the file's sensors has, so all lack angular velocity.",
        "Check `gyr` against `kinelake inspect`, or remove it.",
    ),
    "sensor_unused": Code(
        "info",
        "A file holds a sensor that is left out, since the site file does not place or choose it.",
        "Name it in the site file if it is wanted.",
    ),
    "no_cell_areas": Code(
        "info",
        "An insole gives pressures but no total, and its cells' areas are unknown, so it has no force.",
        "Set `cell_areas_cm2` in the site file.",
    ),
    "gaps_bridged": Code(
        "info",
        "A few samples are missing, each time for at most 0.1 s or 2.5 sampling steps. Those gaps are interpolated.",
        "None is needed unless they are many.",
    ),
    "times_mended": Code(
        "info",
        "Some rows repeated a time or stepped back. They were spread out or dropped.",
        "None is needed unless they are many.",
    ),
    "unknown_movement": Code(
        "info",
        "Nothing says what movement a task is, so it counts as `other`.",
        "Add the task under `[tasks]` in the site file.",
    ),
    "rate_contradicted": Code(
        "warning",
        "A file states two sampling rates that disagree. The one that its layout bears out is used.",
        "Check the rate against the lab's settings.",
    ),
    "acceleration_negated": Code(
        "info",
        "The file is an iOS app's export, which states acceleration with the opposite sign. The sign is turned back.",
        "None is needed.",
    ),
    "sign_unknown": Code(
        "warning",
        "The file is a phone app's export that does not tell whether it comes from iOS, which negates acceleration.",
        "Keep the app's Metadata.csv beside the file, or state the sensor's axes.",
    ),
    # Plates and markers
    "plate_offset": Code(
        "info",
        "A plate read more than 20 N with nothing on it. The offset was subtracted.",
        "Zero the plates before each trial.",
    ),
    "plate_unreadable": Code(
        "warning",
        "A file describes a force plate whose force cannot be computed. It is left out, and the other data are kept.",
        "Correct the plate's set-up in the lab's software, and export again.",
    ),
    "plates_unloaded": Code(
        "warning",
        "No plate bore a tenth of the body's weight, so the recording has no plate force.",
        "If the person did step on one, check the force's unit, sign and vertical axis in the site file.",
    ),
    "plates_unassigned": Code(
        "warning",
        "Some plate contacts could not be given to a foot, and were left out.",
        "Name the heel and toe markers or state each plate's side. Check that plates and markers share a frame.",
    ),
    "plate_faulty": Code(
        "warning",
        "A plate's force jumps in mid-stance, faster than a body can change it. Those contacts were left out.",
        "Check the plate's cable and amplifier, and look at its other contacts from that day.",
    ),
    "plate_side": Code(
        "warning",
        "The markers show the other foot on a plate whose side is stated. Those contacts were left out.",
        "Correct the side in the site file, or remove it and let the markers tell.",
    ),
    "plate_shared": Code(
        "warning",
        "A plate with a stated side bears most of the body's weight. Its force is stored as that foot's.",
        "None is needed if the task is on one leg. If both feet stood on it, remove the plate or exclude the trial.",
    ),
    "foot_unmeasured": Code(
        "info",
        "On a treadmill a foot stands where no plate bears it. Its force is unknown there.",
        "None is needed if only one belt was recorded. Otherwise check the site file's plates.",
    ),
    "total_implausible": Code(
        "warning",
        "The force on both feet is too small or too large to carry the body.",
        "Check the mass, the force's unit, and that no plate is missing, dead or listed twice.",
    ),
    "plate_total": Code(
        "info",
        "One plate bears both feet, so its force is stored as their total, with side `both`.",
        "For each foot's force in running, name heel and toe markers, or wear a sensor on a leg.",
    ),
    "sides_from_sensor": Code(
        "info",
        "The running contacts of a belt under both feet got their sides from a worn sensor.",
        "None is needed if that sensor's side is right.",
    ),
    "vertical_axis": Code(
        "info",
        "The markers or the force show another vertical axis than the format's usual one. Theirs is used.",
        "State the source's `up` to confirm it.",
    ),
    "horizontal_implausible": Code(
        "warning",
        "In gait the feet do not brake and then push along the forward axis, so the horizontal force may be turned.",
        "Check `forward`, the signs of the force's columns, and that plates and markers share their axes.",
    ),
    "force_inverted": Code(
        "warning",
        "A plate's vertical force is negative under load, so it shows no contacts.",
        "State in the site file whether the force acts on the body or on the plate.",
    ),
    "heading_unknown": Code(
        "info",
        "Nothing tells which way the person faces, so only the vertical force is kept.",
        "Name the heel and toe markers, or state `forward` in the site file.",
    ),
    "markers_mirrored": Code(
        "warning",
        "The left foot's markers keep to the right of the right foot's, so no side is taken from the markers.",
        "Check the markers' sides in the site file, and that the lab's axes are right-handed.",
    ),
    "hip_estimated": Code(
        "info",
        "A thigh has two markers, so its third point is the hip, estimated from the pelvis.",
        "Name a third marker if its rotation about the long axis matters.",
    ),
    "cluster_missing": Code(
        "warning",
        "A segment lacks three markers that are seen together and out of line, so it has no virtual IMU.",
        "Check the markers' names in the site file, or name more of them.",
    ),
    "cluster_loose": Code(
        "warning",
        "A segment's markers do not move as one body, so it has no virtual IMU.",
        "Look for swapped labels or a marker that fell off, and leave that one out of the cluster.",
    ),
    # Channels
    "wrong_unit": Code(
        "error",
        "Gravity, the speed at which limbs turn or the body's weight rules out the declared unit.",
        "Correct `acc_unit`, `gyr_unit` or `force_unit` in the site file, or the mass.",
    ),
    "no_streams": Code(
        "error",
        "Every stream of the recording was left out.",
        "See the recording's other findings.",
    ),
    "nothing_usable": Code(
        "warning",
        "The recording has no worn or virtual sensor's signal, and no force on a foot. It is stored, but not `usable`.",
        "See the recording's other findings, and the `reason` of its stances.",
    ),
    "dead_channel": Code(
        "warning",
        "A channel is empty, or never changes while the person moves. Its stream is left out.",
        "Check the sensor, and the columns that the site file names. If only a gyroscope is dead, leave out `gyr`.",
    ),
    "stuck_cell": Code(
        "warning",
        "An insole's cell holds one pressure throughout a walk or run, or is empty.",
        "Replace the insole.",
    ),
    "clipping": Code(
        "warning",
        "A channel meets the end of its range, so its peaks are too low.",
        "Record with a wider range, and do not report this stream's peaks.",
    ),
    "gap": Code(
        "warning",
        "Samples are missing for longer than 0.1 s and 2.5 sampling steps. That time stays unknown.",
        "Check the radio link and the battery, or export from the sensor's own memory.",
    ),
    "insole_drift": Code(
        "warning",
        "An insole reads more than 6 % of the body's weight while its foot is in the air.",
        "Let the insole warm up in the shoe, and zero it with the foot lifted.",
    ),
    "mass_mismatch": Code(
        "warning",
        "The mean force contradicts the stated mass: by more than 7 % for plates, or 25 % for insoles.",
        "Check the mass at this visit, whatever the person carried, and the instrument's calibration.",
    ),
    # Sides and axes
    "swapped_feet": Code(
        "warning",
        "A stream moves with the other foot. It is kept, but not combined with the others.",
        "Swap left and right for this trial in the site's overrides.",
    ),
    "sensor_turned": Code(
        "warning",
        "An IMU was worn more than 65° from the site's stated axes. Those are not used.",
        "None is needed if its `frame` is `segment`. If every trial has it, correct the axes in the site file.",
    ),
    "axes_unknown": Code(
        "info",
        "Neither the signals nor the site file tell which way an IMU faces, so its `frame` stays `sensor`.",
        "State the sensor's axes in the site file.",
    ),
    "axes_assumed": Code(
        "warning",
        "An accelerometer has two axes, which are taken to point forward and up.",
        "State its `up` and `forward` in the site file.",
    ),
    "not_worn": Code(
        "warning",
        "An IMU lay stiller than a body can be. That time is left unknown; if it is all, the IMU is left out.",
        "None is needed if it was taken off.",
    ),
    "sensor_moved": Code(
        "warning",
        "An IMU's axes changed by more than 30° within the recording. Each period of wear has its own.",
        "None is needed if it was strapped on anew. If it slipped, fasten it better.",
    ),
    "wrong_segment": Code(
        "warning",
        "In gait an IMU moves as another segment usually does, and not as its own. It is kept as it is placed.",
        "Check its placement in the site file or the devices table.",
    ),
    # Clocks
    "unaligned": Code(
        "warning",
        "A device shares no signal with the others by which to align it. It is not combined with them.",
        "State its offset in the site's overrides, or choose another `sync`.",
    ),
    "alignment_doubtful": Code(
        "warning",
        "A device's best offset fits badly, or hardly better than another. It is not combined with the others.",
        "Check that the files are of one trial, and state the offset in the site's overrides.",
    ),
    "clock_contradicted": Code(
        "warning",
        "The signals match at an offset a sample or more from the one that the site states. That is kept.",
        "Correct the device's offset, or set its `sync` to `auto`.",
    ),
    "sensor_lag": Code(
        "warning",
        "An IMU is more than 20 ms out of step with the markers on its segment. It is left as it is.",
        "State its `lag_s` in the site file if the lag is steady, or else correct the device's offset.",
    ),
    "stride_time_error": Code(
        "info",
        "How well the stride times agree after they aligned a device.",
        "None is needed.",
    ),
    "insole_lag_unknown": Code(
        "info",
        "The foot turns too little to show the insole's lag, or its IMU is set apart. The lag is left as it is.",
        "Take a few steps in every trial, or state the insole's offset.",
    ),
    "insole_mismatch": Code(
        "warning",
        "An insole's gyroscope does not match the foot IMU's at any steady lag within 150 ms. It is set apart.",
        "Check that both were on one foot. If the insole keeps its own time, make it a source with its own `sync`.",
    ),
}


def finding(
    code: str,
    message: str,
    *,
    source_file: str | None = None,
    stream: str | None = None,
    span: tuple[float, float] | None = None,
    subjects: Iterable[str] = (),
) -> Finding:
    """A finding with its code's severity. `span` is on the stream's clock, and moves with it when that is aligned."""
    start_s, end_s = (None, None) if span is None else map(float, span)
    people = tuple(dict.fromkeys(subjects))
    return Finding(code, CODES[code].severity, message, source_file, stream, start_s, end_s, people)

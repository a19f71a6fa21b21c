"""What a site is asked to do about each finding, in words for someone who does not run Kinelake."""

from collections.abc import Mapping
from typing import NamedTuple

SEND, CORRECT, CHECK = "Please send", "Please correct", "Please check"


class Request(NamedTuple):
    section: str
    fault: str
    action: str
    quotes: bool = False
    """Whether the finding's first sentence is needed to find the fault, and is plain enough to show."""


_EXPORT = "Export them again from the original recordings."
_UNREADABLE = Request(SEND, "These files could not be read.", f"They may have been cut short on the way. {_EXPORT}")
_EMPTY = Request(SEND, "These files hold no usable signal.", f"{_EXPORT} If nothing was recorded, tell us.")
_CLOCKS = Request(
    CHECK,
    "We could not match the timing of the devices in these trials.",
    "Check that each trial's files are of one recording. If you know how much later one device started, tell us.",
)
_MARKERS = Request(
    CHECK, "Some markers seem to be missing or mislabelled.", "Check their labels, and send what you correct."
)
_PLATES = Request(
    CHECK,
    "The plates' force does not fit the person's weight or movement.",
    "Check the person's mass, and the plates' calibration and axes.",
    True,
)

REQUESTS: Mapping[str, Request] = {
    "unreadable": _UNREADABLE,
    "reader_crashed": _UNREADABLE,
    "too_large": Request(SEND, "These files are too large.", "Export them in shorter parts, or with fewer channels."),
    "duplicate_file": Request(
        SEND, "These files are copies of files that we already have.", "Send the trials that were meant.", True
    ),
    "missing_signal": Request(SEND, "These files lack a signal that we need.", "Export them with every channel.", True),
    "signal_absent": Request(SEND, "These files have no gyroscope data.", "Export them with the angular velocity."),
    "gravity_removed": Request(
        SEND, "These files hold acceleration with gravity taken out.", "Export the raw acceleration."
    ),
    "wrong_unit": Request(
        SEND, "These files seem to be in other units than agreed.", "Check the export's units and the person's mass."
    ),
    "bad_axes": Request(SEND, "In these files another axis points up than agreed.", "Export them with the usual axes."),
    "bad_clock": Request(SEND, "The times in these files are missing or do not fit together.", _EXPORT),
    "no_streams": _EMPTY,
    "nothing_usable": _EMPTY,
    "plate_unreadable": Request(
        SEND, "These files describe a force plate, but its force cannot be read.", "Export them with its channels."
    ),
    "waiting": Request(SEND, "Only a part of these trials has arrived.", "Send the rest.", True),
    "source_gone": Request(
        SEND, "These files are no longer in your folder.", "Put them back, or tell us if they were removed on purpose."
    ),
    "unknown_subject": Request(
        CORRECT,
        "We cannot tell whose trials these are, or what the person weighs.",
        "Check the id in the file's name, and that your list of participants has that id with a body mass.",
    ),
    "bad_field": Request(CORRECT, "A value in a table or a file's name cannot be right.", "Correct it.", True),
    "duplicate_recording": Request(CORRECT, "Two trials have the same name.", "Rename or remove one.", True),
    "unknown_placement": Request(
        CORRECT, "We cannot tell where a sensor was worn.", "Add it to your list of sensors, or tell us.", True
    ),
    "trial_unlisted": Request(CORRECT, "Some files hold trials that your list of trials lacks.", "Add them.", True),
    "unused_row": Request(CORRECT, "A row of a table fits no trial.", "Correct its spelling, or remove it.", True),
    "mass_mismatch": Request(
        CORRECT,
        "The measured force does not fit the body mass that you gave.",
        "Check the mass at that visit, and tell us if the person carried anything.",
        True,
    ),
    "forgotten": Request(
        CORRECT, "Your folder still holds files of a person whose data have been erased.", "Delete those files."
    ),
    "swapped_feet": Request(CHECK, "Left and right seem to be swapped.", "Tell us whether your notes bear that out."),
    "plate_side": Request(CHECK, "The left and right plates seem to be swapped.", "Tell us whether they were."),
    "wrong_segment": Request(CHECK, "A sensor seems to have been on another part of the body.", "Tell us where."),
    "sensor_turned": Request(CHECK, "A sensor was worn turned or upside down.", "Mind its direction next time."),
    "sensor_moved": Request(CHECK, "A sensor slipped or was put on anew.", "If it slipped, fasten it more firmly."),
    "not_worn": Request(CHECK, "A sensor lay still, as if it was not worn.", "Tell us if it was worn."),
    "clipping": Request(CHECK, "A sensor reached the end of its range.", "Set a wider range before the next visit."),
    "gap": Request(
        CHECK, "Stretches of data are missing.", "Check the battery and the link. Export the sensor's own copy, if any."
    ),
    "dead_channel": Request(CHECK, "A channel of a sensor recorded nothing.", "Test the sensor before its next use."),
    "stuck_cell": Request(CHECK, "A cell of an insole is stuck.", "Replace the insole."),
    "insole_drift": Request(
        CHECK, "An insole shows a load while the foot is in the air.", "Let it warm up in the shoe, and then zero it."
    ),
    "insole_mismatch": Request(CHECK, "An insole does not move with its foot's sensor.", "Tell us where each was."),
    "plate_faulty": Request(CHECK, "A plate's force jumps during a step.", "Check its cable and amplifier.", True),
    "plates_unloaded": Request(CHECK, "The force plates recorded no load.", "Tell us if the person did step on one."),
    "plate_shared": Request(CHECK, "One foot's plate bears nearly all the weight.", "Tell us if both were on it."),
    "total_implausible": _PLATES,
    "horizontal_implausible": _PLATES,
    "force_inverted": _PLATES,
    "markers_mirrored": _MARKERS,
    "cluster_missing": _MARKERS,
    "cluster_loose": _MARKERS,
    "unaligned": _CLOCKS,
    "alignment_doubtful": _CLOCKS,
    "clock_contradicted": _CLOCKS,
    "rate_contradicted": Request(
        CHECK, "The files of these trials state two sampling rates.", "Tell us which is right."
    ),
    "sign_unknown": Request(CHECK, "We cannot tell which phone recorded these.", "Send the app's Metadata.csv too."),
}
"""A code that is not here is for the lake's own manager to settle."""

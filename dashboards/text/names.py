"""Stored names in a reader's words."""

from collections.abc import Sequence

from kinelake.lake.base.wording import listed

_MOVEMENTS = {"walk": "walking", "run": "running", "jump": "jumping", "squat": "squatting", "stand": "standing"}
_FEET = {"left": "left foot", "right": "right foot", "both": "both feet", "unknown": "foot of unknown side"}
REFERENCES = {"plate": "force plates", "insole": "pressure insoles", "total": "total of the force plates"}
CONTACT_REASONS = {
    "cut_off": "The recording's start or end, or a gap, cuts it.",
    "partial": "Part of the foot was beside the plates.",
    "double": "Both feet loaded one plate.",
    "crossed": "The foot was on the other foot's plate or belt.",
    "faulty": "The plate's force jumps faster than a body can change it.",
    "excluded": "The site's overrides leave it out.",
    "unassigned": "No foot could be found for the load.",
}
"""Why a foot contact is no whole stance, by its `reason`."""


def spaced(name: str) -> str:
    """With spaces for underscores."""
    return name.replace("insole_imu", "insole IMU").replace("_", " ")


def activity(movement: str) -> str:
    """A movement as it stands in a sentence: "walking" for `walk`."""
    return _MOVEMENTS.get(movement, spaced(movement))


def foot(side: str) -> str:
    """A side as it stands in a sentence: "left foot", or "both feet" for the total force."""
    return _FEET.get(side, side)


def with_and(phrases: Sequence[str], most: int = 6) -> str:
    """As `listed`, with "and" before the last."""
    if not 1 < len(phrases) <= most:
        return listed(phrases, most)
    return f"{', '.join(phrases[:-1])} and {phrases[-1]}"


def ranging(low: str, high: str) -> str:
    """What a sentence says of a figure's two ends, which may be one and the same."""
    return f"is {low}" if low == high else f"runs from {low} to {high}"


def sentence_case(words: str) -> str:
    """With a capital first letter. Unlike `str.capitalize`, it leaves the names that follow as they are."""
    return words[:1].upper() + words[1:]

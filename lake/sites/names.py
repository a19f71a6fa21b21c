"""The words that site files and tables use, and how people's spellings of them are compared."""

import re
import unicodedata
from functools import lru_cache
from itertools import pairwise
from typing import cast

from kinelake.lake.base.validation import choose as choose
from kinelake.lake.formats.text.headings import side_in, words_in
from kinelake.lake.recording import Segment, Side

SIDES: tuple[Side, ...] = ("left", "right", "unknown")
PAIRED = ("foot", "shank", "thigh", "insole_imu")
PLACEMENTS = (*(part + side for part in PAIRED for side in ("_left", "_right", "")), "sacrum", "trunk")
AXES = ("+x", "-x", "+y", "-y", "+z", "-z")
MOVEMENTS = ("walk", "run", "squat", "sit_to_stand", "jump", "hop", "stairs", "stand", "other")

KEYS = ("recording", "subject", "visit", "task", "trial")
"""The fields by which a table's rows are matched to recordings."""
MEASURES = {
    "mass": {"mass_kg": "kg", "mass_lb": "lb"},
    "length": {"height_m": "m", "height_cm": "cm", "height_mm": "mm", "height_in": "in"},
    "speed": {"speed_mps": "m/s", "speed_kmh": "km/h", "speed_mph": "mph"},
}
"""By quantity, the fields that state it and their units."""
BODY_FIELDS = ("sex", *MEASURES["mass"], *MEASURES["length"])
TRIAL_FIELDS = ("movement", *MEASURES["speed"])
DEFAULTS = ("subject", "visit", "task", *TRIAL_FIELDS, *BODY_FIELDS)
FILE_FIELDS = ("serial", "sensor", "placement", "side")
"""The fields of a path that tell a recording's files apart. All others tell recordings apart."""


def tidy(text: str) -> str:
    """One form for accents, which macOS and Windows store differently, and for spaces."""
    return " ".join(unicodedata.normalize("NFC", text).split())


@lru_cache(maxsize=16_384)
def fold(text: str) -> str:
    return tidy(text).casefold()


@lru_cache(maxsize=4096)
def word(text: str) -> str:
    """`Mass (kg)` and `mass_kg` are one word."""
    return re.sub(r"[\W_]+", "_", fold(text)).strip("_")


def axis(text: str) -> str:
    text = fold(text).replace("−", "-")
    return f"+{text}" if len(text) == 1 else text


def check_axes(up: str | None, forward: str | None) -> None:
    if forward and (not up or up[1] == forward[1]):
        raise ValueError("forward needs up, and the two must be different axes.")


def split_placement(placement: str) -> tuple[Segment, Side]:
    part, _, side = placement.rpartition("_")
    return cast("tuple[Segment, Side]", (part, side) if side in SIDES else (placement, "unknown"))


_PART_WORDS = {
    "foot": ("foot",),
    "shank": ("shank", "tibia", "shin", "lowerleg"),
    "thigh": ("thigh", "femur", "upperleg"),
    "sacrum": ("sacrum", "pelvis", "lumbar"),
    "trunk": ("trunk", "torso", "sternum", "chest"),
    "insole_imu": ("insole",),
}


def placement(text: str) -> str:
    """A placement as people write it: `Left shank` is `shank_left`."""
    first, _, rest = word(text).partition("_")
    return f"{rest}_{first}" if rest and first in SIDES else word(text)


_POSITION_WORDS = {
    "front": "anterior",
    "back": "posterior",
    "outer": "lateral",
    "inner": "medial",
    "high": "proximal",
    "low": "distal",
}


def position(text: str) -> tuple[str, ...]:
    """Where on its segment a sensor sits, in anatomy's words: `low, inner` is `distal` and `medial`."""
    said = {_POSITION_WORDS.get(each, each) for each in word(text).split("_")}
    return tuple(choose(each, (*_POSITION_WORDS.values(), *_POSITION_WORDS), "position") for each in sorted(said))


def placement_in(name: str) -> str | None:
    """The placement that a name spells out, such as `LTibia` or `Right Lower Leg`. Initials are not enough."""
    words = words_in(name)
    said = {*words, *(first + second for first, second in pairwise(words))}
    parts = [part for part, spellings in _PART_WORDS.items() if said.intersection(spellings)]
    if len(parts) != 1:
        return None
    side = side_in(name)
    return f"{parts[0]}_{side}" if parts[0] in PAIRED and side != "unknown" else parts[0]

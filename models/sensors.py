"""Sensor sets: `foot:acc`, `thighs+shanks+feet`, `feet+insoles:cops`, `total+shanks@virtual`."""

from dataclasses import dataclass
from difflib import get_close_matches
from typing import NamedTuple

from kinelake.lake.base.errors import UsageError
from kinelake.lake.recording import Origin, Side, placement_name

TOTAL_KEY = "total.force"
"""The one input that is not worn: the plates' force on both feet together."""

_IMU = ("acc", "gyr")
# In the order in which sets are written: what each part gives, and what it gives when it is not narrowed.
_SIGNALS = {
    "total": (("force",), ("force",)),
    "trunk": (_IMU, _IMU),
    "sacrum": (_IMU, _IMU),
    "thigh": (_IMU, _IMU),
    "shank": (_IMU, _IMU),
    "foot": (_IMU, _IMU),
    "insole_imu": (_IMU, _IMU),
    "insole": (("force", "cop", "cops", "cells"), ("force", "cop")),
}
_PLURALS = {"thigh": "thighs", "shank": "shanks", "foot": "feet", "insole_imu": "insole_imus", "insole": "insoles"}
_SIDES = ("own", "both", "left", "right")


def is_of_unknown_side(key: str) -> bool:
    """Whether the input is from a leg, and does not say which."""
    return key.partition(".")[0] in _PLURALS


def signal_of(key: str) -> str:
    """As `SensorSet.signals` names it, so that the total is not taken for an insole's force."""
    return "total" if key == TOTAL_KEY else key.rpartition(".")[2]


class Part(NamedTuple):
    """One term of a sensor set, such as `shanks:acc`."""

    place: str
    sides: str
    """`own` (the foot whose force is estimated), `both`, `left` or `right`."""
    signals: tuple[str, ...]

    @property
    def word(self) -> str:
        if self.sides == "both":
            return _PLURALS[self.place]
        return self.place if self.sides == "own" else f"{self.place}_{self.sides}"

    def placements(self, side: Side) -> tuple[str, ...]:
        if self.place not in _PLURALS:
            return (self.place,)
        if self.sides == "own":
            return (placement_name(self.place, side),)
        return tuple(f"{self.place}_{s}" for s in ("left", "right") if self.sides in (s, "both"))

    def __str__(self) -> str:
        if self.signals == _SIGNALS[self.place][1]:
            return self.word
        return "+".join(f"{self.word}:{signal}" for signal in self.signals)


_WORDS = {
    Part(place, sides, ()).word: (place, sides)
    for place in _SIGNALS
    for sides in (_SIDES if place in _PLURALS else ("own",))
}


@dataclass(frozen=True)
class SensorSet:
    """The inputs that a model is given. `parse` reads one, and `str` writes it in its one spelling."""

    parts: tuple[Part, ...]
    origin: Origin = "measured"

    @staticmethod
    def parse(text: str) -> "SensorSet":
        body, at, origin = text.lower().replace(" ", "").partition("@")
        if at and origin not in ("virtual", "measured"):
            raise UsageError(f"Sensor set {text!r}: only `@virtual` may follow the sensors, and only at the end.")
        chosen: dict[tuple[str, str], set[str]] = {}
        for item in body.split("+"):
            word, colon, signal = item.partition(":")
            if word not in _WORDS:
                hint = "".join(f" Did you mean {close!r}?" for close in get_close_matches(word, _WORDS, 1))
                raise UsageError(f"Sensor set {text!r}: no sensor is called {word!r}.{hint} Use {', '.join(_WORDS)}.")
            known, default = _SIGNALS[_WORDS[word][0]]
            if colon and signal not in known:
                raise UsageError(f"Sensor set {text!r}: {word} has no signal {signal!r}. Use {', '.join(known)}.")
            chosen.setdefault(_WORDS[word], set()).update([signal] if colon else default)
        parts = tuple(
            Part(*key, tuple(s for s in _SIGNALS[key[0]][0] if s in chosen[key]))
            for key in _WORDS.values()
            if key in chosen
        )
        return SensorSet(parts, "virtual" if origin == "virtual" else "measured")

    def inputs(self, side: Side) -> tuple[str, ...]:
        """The keys of `Example.inputs` when the force on that foot is estimated."""
        keys = (f"{at}.{signal}" for part in self.parts for at in part.placements(side) for signal in part.signals)
        return tuple(dict.fromkeys(keys))

    @property
    def needs_a_foot(self) -> bool:
        """Whether a part, such as `shank`, means the side of the foot whose force is estimated."""
        return self.inputs("left") != self.inputs("right")

    @property
    def signals(self) -> frozenset[str]:
        """In the words of `Needs.signals`."""
        return frozenset("total" if part.place == "total" else s for part in self.parts for s in part.signals)

    @property
    def devices(self) -> int:
        """How many sensors are worn to estimate one foot's force."""
        worn = {at for part in self.parts if part.place != "total" for at in part.placements("right")}
        return len({at.replace("insole_imu", "insole") for at in worn})

    def __str__(self) -> str:
        return "+".join(map(str, self.parts)) + ("@virtual" if self.origin == "virtual" else "")

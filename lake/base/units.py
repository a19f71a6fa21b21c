"""Units as files and people spell them, and their size in the lake's own: SI, but for pressure, which is in kPa."""

import math
import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

GRAVITY_MPS2 = 9.80665

_POUND_KG = 0.45359237
_INCH_M = 0.0254
_LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": _INCH_M, "ft": 12 * _INCH_M}
_MOMENTS = {"Nm": 1.0, "Nmm": 0.001, "Ncm": 0.01, "kNm": 1000.0}
_ACCELERATIONS = {"m/s2": 1.0, "g": GRAVITY_MPS2, "mg": GRAVITY_MPS2 / 1000, "mm/s2": 0.001, "cm/s2": 0.01}

FACTORS: Mapping[str, Mapping[str, float]] = {
    "acc": _ACCELERATIONS,
    "free_acc": _ACCELERATIONS,
    "gyr": {"rad/s": 1.0, "deg/s": math.pi / 180, "mdeg/s": math.pi / 180_000, "rpm": math.pi / 30},
    "force": {"N": 1.0, "kN": 1000.0, "daN": 10.0, "kgf": GRAVITY_MPS2, "lbf": _POUND_KG * GRAVITY_MPS2},
    "moment": _MOMENTS,
    "free_moment": _MOMENTS,
    "length": _LENGTHS,
    "position": _LENGTHS,
    "cop": _LENGTHS,
    "pressure": {
        "kPa": 1.0,
        "Pa": 0.001,
        "hPa": 0.1,
        "MPa": 1000.0,
        "N/cm2": 10.0,
        "bar": 100.0,
        "psi": _POUND_KG * GRAVITY_MPS2 / _INCH_M**2 / 1000,
        "mmHg": 0.133322387415,
        "kgf/cm2": 10 * GRAVITY_MPS2,
    },
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0},
    "mass": {"kg": 1.0, "lb": _POUND_KG},
    "speed": {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "cm/s": 0.01, "mm/s": 0.001},
    "area": {"m2": 1.0, "cm2": 1e-4, "mm2": 1e-6, "in2": _INCH_M**2},
}
"""By quantity and unit, what to multiply a value by."""

_FORCES_PER_KG = {"BW": GRAVITY_MPS2, "%BW": GRAVITY_MPS2 / 100, "N/kg": 1.0}

_OTHER_SPELLINGS = {
    "m/s2": "m/s/s ms-2 mps2 m/sec2 m/sec/sec mss",
    "mm/s2": "mm/s/s mms-2",
    "cm/s2": "cm/s/s",
    "g": "gs g's",
    "mg": "milli-g",
    "rad/s": "radps rads-1 rad/sec radians/s radians/sec radians/second",
    "deg/s": "d/s dps degps degs-1 deg/sec deg/second degree/s degrees/s degrees/sec degrees/second",
    "mdeg/s": "mdps",
    "N": "newton newtons",
    "kN": "kilonewton kilonewtons",
    "BW": "xbw n/bw bodyweight bodyweights",
    "%BW": "%bodyweight",
    "N/kg": "nkg-1",
    "Nm": "n-m",
    "Nmm": "n-mm",
    "m": "meter meters metre metres",
    "cm": "centimeter centimeters centimetre centimetres",
    "mm": "millimeter millimeters millimetre millimetres",
    "in": "inch inches",
    "ft": "feet",
    "kPa": "kilopascal kilopascals",
    "Pa": "pascal n/m2",
    "hPa": "mbar",
    "MPa": "n/mm2",
    "N/cm2": "n/cm",  # Tools that make headings into names lose the ².
    "kgf/cm2": "kg/cm2",
    "s": "sec secs second seconds",
    "ms": "msec msecs millis millisec millisecond milliseconds",
    "us": "usec micros microsec microsecond microseconds",
    "ns": "nanos nanosec nanosecond nanoseconds",
    "min": "minute minutes",
    "h": "hour hours",
    "kg": "kgs kilogram kilograms",
    "lb": "lbs pound pounds",
    "m/s": "mps ms-1 m/sec",
    "km/h": "kph kmh kmph kmh-1",
}
_BY_SPELLING = {unit.lower(): unit for units in (*FACTORS.values(), _FORCES_PER_KG) for unit in units} | {
    spelling: unit for unit, spellings in _OTHER_SPELLINGS.items() for spelling in spellings.split()
}
# Letter case is all that tells these from a unit above: millipascals, nanometres and fractions of a siemens.
_LOOKALIKES = {"mPa", "nm", "mS", "uS", "nS"}
# Devices that report force as a weight.
_WEIGHTS = {"kg": "kgf", "lb": "lbf"}


@lru_cache(maxsize=1024)
def canonical(unit: str) -> str | None:
    """The spelling in `FACTORS` (`m/s2` for `m/(s^2)`, `m·s⁻²` or `M/S/S`), or None for an unknown unit."""
    text = unicodedata.normalize("NFKC", unit.replace("º", "°"))
    text = text.replace("°", "deg").replace("\N{GREEK SMALL LETTER MU}", "u").replace("−", "-")
    text = re.sub(r"[\s()\[\]{}^*·⋅.]", "", text)
    if text in _LOOKALIKES:
        return None
    return _BY_SPELLING.get(text.lower()) or _BY_SPELLING.get(text.lower().replace("_", "/"))


def factor(unit: str, quantity: str, mass_kg: float | None = None) -> float:
    """What to multiply a value in `unit` by. Raises `ValueError` if it is no unit of that quantity.

    With the body's `mass_kg`, a force may also be in body weights (`BW`, `%BW`) or in `N/kg`.
    """
    allowed = FACTORS[quantity]
    name = canonical(unit) or unit
    if quantity == "force":
        name = _WEIGHTS.get(name, name)
        if mass_kg is not None:
            allowed = {**allowed, **{each: per_kg * mass_kg for each, per_kg in _FORCES_PER_KG.items()}}
    if name not in allowed:
        raise ValueError(f'"{unit}" is not a unit of {quantity}. Use one of: {", ".join(allowed)}.')
    return allowed[name]


def measures(unit: str | None, quantity: str) -> bool:
    """Whether `unit` is a unit of that quantity."""
    return unit is not None and canonical(unit) in FACTORS[quantity]

"""What a C3D file says of the person and the trial."""

import re
from collections.abc import Mapping

import numpy as np

from kinelake.lake.formats.readers.c3d.parameters import Parameters

_TECHNICAL_GROUPS = ("POINT", "ANALOG", "FORCE_PLATFORM", "EVENT", "EVENT_CONTEXT", "ROTATION", "SEG")
_OF_BODY = r"(PROCESSING|SUBJECT|PATIENT|ANTHROPO)\w*:(body_?)?({})"
# A value's size tells its unit. Inches and newtons fall between these ranges, and are passed over.
_BODY: Mapping[str, tuple[str, list[tuple[float, float, int]]]] = {
    "subject_mass_kg": ("(mass|weight)(_?kg)?", [(10, 200, 1)]),
    "subject_height_m": ("(height|stature)(_?[cm]?m)?", [(0.8, 2.3, 1), (85, 230, 100), (800, 2300, 1000)]),
}


def facts_of(parameters: Parameters) -> dict[str, str | float]:
    """Single values as `GROUP:NAME`, a group's list of VALUES under its LABELS or NAMES, and the body's size."""
    facts: dict[str, str | float] = {}
    for key, value in parameters.values.items():
        group, _, parameter = key.partition(":")
        if group.upper() in _TECHNICAL_GROUPS:
            continue
        items = np.ravel(value).tolist()
        if parameter == "VALUES":
            labels = parameters.words(f"{group.upper()}:LABELS") or parameters.words(f"{group.upper()}:NAMES")
            if len(labels) == len(items):
                facts |= {f"{group}:{label}": item for label, item in zip(labels, items, strict=True)}
        elif len(items) == 1 and items[0] != "":
            facts[key] = items[0]
    # Seven digits are all that the file's float32 holds: 72.3 kg should not come back as 72.30000305.
    facts = {key: item if isinstance(item, str) else float(f"{item:.7g}") for key, item in facts.items()}
    return facts | _body(facts)


def _body(facts: Mapping[str, str | float]) -> dict[str, float]:
    """Nothing, where a file of two people states two values."""
    body = {}
    for name, (pattern, ranges) in _BODY.items():
        stated = [
            str(fact) for key, fact in facts.items() if re.fullmatch(_OF_BODY.format(pattern), key, re.IGNORECASE)
        ]
        numbers = [float(fact) for fact in stated if re.fullmatch(r"\d+\.?\d*", fact, re.ASCII)]
        found = {round(number / per, 4) for number in numbers for low, high, per in ranges if low <= number <= high}
        if len(found) == 1:
            body[name] = found.pop()
    return body

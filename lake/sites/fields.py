"""A recording's fields are text, as paths and tables give them. Here they become a trial and a body."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import NamedTuple

from kinelake.lake.base import units
from kinelake.lake.base.errors import InputError
from kinelake.lake.formats.text.headings import words_in
from kinelake.lake.recording import Body
from kinelake.lake.sites import names, patterns
from kinelake.lake.sites.schema import TaskSpec


class Value(NamedTuple):
    text: str
    origin: str
    """The file, and the column if there is one, for messages."""


Fields = dict[str, Value]

_BLANKS = frozenset(("", "-", "--", "–", "?", ".", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "unknown"))
_QUANTITIES = {field: quantity for quantity, fields in names.MEASURES.items() for field in fields}
_PLAUSIBLE = {"mass": (8.0, 350.0, "kg"), "length": (0.6, 2.6, "m"), "speed": (0.0, 13.0, "m/s")}
# In these a comma before three digits cannot mark thousands: nobody is 1,665 m tall.
_SMALL = frozenset(_QUANTITIES) - {"height_mm"}
_SEXES = {"f": "female", "w": "female", "woman": "female", "m": "male", "man": "male"}
_KNOWN = frozenset((*names.KEYS, *names.BODY_FIELDS, *names.TRIAL_FIELDS, "rate_hz", "offset_s", "start_s", "end_s"))


def layered(*layers: Mapping[str, Value]) -> Fields:
    """Earlier layers win, also where a later one states the same quantity in another unit."""
    merged: dict[str, tuple[str, Value]] = {}
    for layer in layers:
        for field, value in layer.items():
            merged.setdefault(_QUANTITIES.get(field, field), (field, value))
    return dict(merged.values())


def blank(text: str) -> bool:
    return names.fold(text) in _BLANKS


def number(value: Value, *, small: bool = False) -> float:
    text = unicodedata.normalize("NFKC", value.text).replace("−", "-").lstrip("'")
    if not small and re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text):
        raise _bad(
            value, "could hold a decimal comma or a thousands separator. Write it with a point, or with neither."
        )
    try:
        result = float(text.replace(",", "."))
    except ValueError:
        result = math.nan
    if not math.isfinite(result) or "_" in text:
        raise _bad(value, "is not a number.")
    return result


def measure(fields: Mapping[str, Value], quantity: str) -> float | None:
    """Mass, length or speed in SI units, from whichever field states it."""
    for field, unit in names.MEASURES[quantity].items():
        if (value := fields.get(field)) and not blank(value.text):
            typed = re.fullmatch(r"(.*\d)\s*([A-Za-z/]+)", value.text)
            if typed and units.measures(typed[2], quantity):
                value, unit = Value(typed[1], value.origin), typed[2]
            result = round(number(value, small=field in _SMALL) * units.factor(unit, quantity), 9)
            low, high, si = _PLAUSIBLE[quantity]
            if not low <= result <= high:
                others = " or ".join(other for other in names.MEASURES[quantity] if other != field)
                raise _bad(value, f"is no likely {field} ({low:g} to {high:g} {si}). Correct it, or call it {others}.")
            return result
    return None


def _bad(value: Value, cause: str) -> InputError:
    return InputError(f'{value.origin}: "{value.text}" {cause}', "bad_field")


def choice(value: Value, text: str, allowed: Iterable[str], what: str) -> str:
    try:
        return names.choose(text, tuple(allowed), what)
    except ValueError as error:
        raise InputError(f"{value.origin}: {error}", "bad_field") from None


def attributes(fields: Mapping[str, Value]) -> dict[str, str]:
    return {field: value.text for field, value in sorted(fields.items()) if field not in _KNOWN}


def task_for(label: str, tasks: Mapping[str, TaskSpec]) -> tuple[str, TaskSpec] | None:
    """The label as the lake spells it, and its entry: the exact one, else the first whose pattern fits."""
    folded = names.fold(label)
    for key, task in tasks.items():
        if names.fold(key) == folded:
            return task.task or key, task
    for key, task in tasks.items():
        if fnmatchcase(folded, names.fold(key).replace("[", "[[]")):
            return task.task or label, task
    return None


def with_task(fields: Fields, tasks: Mapping[str, TaskSpec]) -> Fields:
    """The fields with what the `[tasks]` entry for their label adds."""
    if "task" not in fields or not (found := task_for(fields["task"].text, tasks)):
        return fields
    name, task = found
    added = {"movement": task.movement} | ({} if task.speed_mps is None else {"speed_mps": repr(task.speed_mps)})
    return layered(
        {"task": Value(name, "[tasks]")}, fields, {key: Value(text, "[tasks]") for key, text in added.items()}
    )


def movement_in(task: str) -> str | None:
    """The movement that a label starts with: `walk_slow`, `Running2`."""
    label = "_".join(words_in(task))
    return next((each for each in names.MOVEMENTS if re.match(f"{each}(s|.?ing)?(_|$)", label)), None)


@dataclass(frozen=True)
class Lookup:
    """Resolves the site file's `"{Name}"`: a field of the recording, else a fact in a file's header."""

    fields: Mapping[str, Value]
    facts: Mapping[str, Value]

    def get(self, name: str) -> Value | None:
        return self.fields.get(names.word(name)) or self.facts.get(names.word(name))

    def resolve(self, setting: str | float, origin: str) -> Value | None:
        """None if it names something that this recording lacks."""
        text = setting if isinstance(setting, str) else f"{setting:.15g}"
        found = {name: self.get(name) for name in patterns.slots(text)}
        known = {name: value for name, value in found.items() if value}
        if len(known) < len(found):
            return None
        origin = next((value.origin for value in known.values()), origin)
        return Value(patterns.fill(text, {name: value.text for name, value in known.items()}), origin)


def body(fields: Mapping[str, Value], mass_kg: float, personal: Iterable[str]) -> Body:
    sex = names.fold(fields["sex"].text) if "sex" in fields else ""
    return Body(
        mass_kg=mass_kg,
        height_m=measure(fields, "length"),
        sex=None if blank(sex) else _SEXES.get(sex, sex),
        attributes=attributes({field: fields[field] for field in personal if field in fields}),
    )

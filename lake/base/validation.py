"""Checking what a user wrote in a site file, a study file or a method's settings, and saying what is wrong with it."""

import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from kinelake.lake.base.errors import UsageError


def choose(given: str, allowed: Collection[str], what: str) -> str:
    """`given`, if it is allowed. Otherwise a `ValueError` names the closest match and all that is allowed."""
    if given not in allowed:
        hint = "".join(f' Did you mean "{close}"?' for close in get_close_matches(given.lower(), list(allowed), 1))
        choices = f"Use one of: {', '.join(allowed)}." if allowed else "There are none."
        raise ValueError(f'"{given}" is no {what}.{hint} {choices}')
    return given


class Validated(BaseModel):
    """A table of keys that a user writes. It is frozen, and refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            choose(key, tuple(cls.model_fields), "key")
        return given

    @classmethod
    def checked(cls, given: Mapping[str, Any], where: str = "") -> Self:
        """Raises a `UsageError` that starts with `where`, and gives the first fault's key, cause and remedy."""
        try:
            return cls.model_validate(dict(given))
        except ValidationError as error:
            raise UsageError(": ".join(filter(None, (where, *_explain(error, dict(given)))))) from None


def _explain(error: ValidationError, given: dict[str, Any]) -> tuple[str, str]:
    """A key that takes several forms fails once per form: the one that got furthest is meant."""
    faults = [(_key(fault["loc"], given), fault) for fault in error.errors()]
    first = faults[0][0]
    key, fault = max(
        ((key, fault) for key, fault in faults if key.startswith(first)),
        key=lambda each: (len(each[0]), not each[1]["type"].endswith(("_type", "_parsing"))),
    )
    if fault["type"] == "value_error":
        return key, str(fault["ctx"]["error"])
    if fault["type"] == "missing":
        last = fault["loc"][-1]
        return key, f"the key {last} is missing." if isinstance(last, str) else "the list is too short."
    if fault["type"] in ("tuple_type", "list_type") and isinstance(fault["input"], dict):
        return key, f"there may be several, so write it with double brackets: [[{re.sub(r'[^a-z.]', '', key)}]]."
    message = re.sub(r"(?i)(valid )?tuple", "list", fault["msg"]).replace("dictionary", "table")
    return key, f"{re.sub(r' or instance of .*', '', message)}. Found {fault['input']!r:.60}."


def _key(location: tuple[int | str, ...], given: Any) -> str:
    """`source[2].imu[1].acc_unit`, without the steps that pydantic adds for a key's forms."""
    key = ""
    for step in location:
        if isinstance(step, int) and isinstance(given, list) and step < len(given):
            key, given = f"{key}[{step + 1}]", given[step]
        elif isinstance(given, dict) and step in given:
            key, given = f"{key}.{step}", given[step]
    return key.removeprefix(".")

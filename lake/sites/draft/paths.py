"""Guessing a path pattern from the names of files of one kind."""

import re
from collections.abc import Collection, Sequence

from kinelake.lake.formats.text.headings import side_in, words_in
from kinelake.lake.sites import names
from kinelake.lake.sites.corrections import serial_key
from kinelake.lake.sites.fields import movement_in

_SEPARATOR = re.compile(r"([_\- ]+)")
_VISIT = re.compile(r"(s|v|ses|session|visit|day|week)[-_ ]?\d+|pre|post|baseline|follow-?up|\d{4}-\d\d-\d\d", re.I)
_SERIAL = re.compile(r"(?=.*\d)(?=.*[a-f])[0-9a-f]{6,12}", re.I)
_MOVEMENT_WORDS = {
    "walk": ("gait", "marche", "gehen"),
    "run": ("jog", "jogging", "sprint"),
    "jump": ("dj", "cmj", "jump"),
    "sit_to_stand": ("sts",),
    "stand": ("static", "quiet"),
}
# Stands for a subject's id while a name is split, since the id may hold separators itself.
_SUBJECT = "\0"
# The date and time, perhaps with milliseconds, that vendors' apps put in a name; and what stands for them likewise.
_STAMP = re.compile(r"(?<![^\W_])(?:20)?\d\d[01]\d[0-3]\d_[0-2]\d{5}(_\d{3})?(?![^\W_])")
_WHEN = "\1"


def movement_guess(task: str) -> str | None:
    """The movement that a label names anywhere in it, also by a synonym such as `jog`."""
    words = words_in(task)
    for movement in names.MOVEMENTS:
        if {movement, *_MOVEMENT_WORDS.get(movement, ())}.intersection(words):
            return movement_in(task) or movement
    return movement_in(task)


def pattern_for(paths: Sequence[str], subjects: Collection[str], serials: Collection[str]) -> str:
    """`paths` have one depth and one extension."""
    if len(paths) == 1 and not subjects:
        return re.sub(r"[{}]", "*", paths[0])
    ids = "|".join(map(re.escape, sorted(subjects, key=len, reverse=True)))
    whole_id = re.compile(rf"(?<![^\W_])({ids})(?![^\W_])", re.IGNORECASE)
    steps = [names.tidy(path).split("/") for path in paths]
    stems = [each[-1].rpartition(".")[0] or each[-1] for each in steps]
    guesser = _Guesser({serial_key(serial) for serial in serials})
    stamps = [_STAMP.search(stem) for stem in stems]
    unstamped = [_STAMP.sub(_WHEN, stem, 1) for stem in stems] if all(stamps) else stems
    parts = []
    owners: set[tuple[int, str]] = set()
    for place, values in enumerate([*zip(*(each[:-1] for each in steps), strict=True), unstamped], 1):
        marked = [whole_id.sub(_SUBJECT, value, 1) for value in values]
        mentions = {(path, found[0]) for path, value in enumerate(values) if ids and (found := whole_id.search(value))}
        # Everybody's trial 01 is no second mention of subject 01.
        if 2 * len(mentions) > len(values) and (owners := owners or mentions) >= mentions:
            values = [value for value in marked if _SUBJECT in value]
        parts.append(guesser.name(values) if place == len(steps[0]) else guesser.folder(values))
    # Each sensor of a trial stamps its own file, so there the time tells nothing of the trial.
    when = "*_*" if guesser.used.keys() & {"trial", *names.FILE_FIELDS} else "{date:digits}_{trial:digits}"
    when += "_*" if stamps[0] and stamps[0][1] else ""
    return "/".join(parts).replace(_WHEN, when) + steps[0][-1][len(stems[0]) :]


class _Guesser:
    """Names the parts of a path from left to right, each field once."""

    def __init__(self, serials: Collection[str]) -> None:
        self.serials = serials
        self.used: dict[str, list[str]] = {}

    def _take(self, field: str, values: Sequence[str]) -> str:
        if field != "subject" and self.used.setdefault(field, list(values)) != list(values):
            return "*"
        self.used.setdefault(field, list(values))
        return f"{{{field}}}"

    def folder(self, values: Sequence[str]) -> str:
        if _SUBJECT in values[0]:
            same = len(set(values)) == 1
            return (values[0] if same else _SUBJECT).replace(_SUBJECT, self._take("subject", values))
        return self._leading(values) or self._take("trial" if "task" in self.used else "task", values)

    def _leading(self, values: Sequence[str]) -> str | None:
        if all(value == _SUBJECT for value in values) or list(values) == self.used.get("subject"):
            return self._take("subject", values)
        if "subject" in self.used and all(map(_VISIT.fullmatch, values)):
            return self._take("visit", values)
        if any(map(movement_guess, values)):
            return None
        if len(set(map(names.fold, values))) == 1:
            return re.sub(r"[{}]", "*", values[0])
        return None if "subject" in self.used else self._take("subject", values)

    def _trailing(self, values: Sequence[str]) -> str | None:
        if all(serial_key(value) in self.serials or _SERIAL.fullmatch(value) for value in values):
            return self._take("serial", values)
        if all(map(names.placement_in, values)):
            return self._take("placement", values)
        if all(len(words_in(value)) == 1 and side_in(value) != "unknown" for value in values):
            return self._take("side", values)
        if all(map(str.isdigit, values)):
            return "*" if len(values[0]) > 5 else self._take("trial", values)
        constant = len(set(map(names.fold, values))) == 1 and not movement_guess(values[0])
        return self._leading(values) if constant else None

    def name(self, stems: Sequence[str]) -> str:
        rest = [_SEPARATOR.split(stem) for stem in stems]
        head = tail = ""
        while min(map(len, rest)) > 1 and (part := self._leading([each[0] for each in rest])):
            head, rest = head + part + rest[0][1], [each[2:] for each in rest]
        while min(map(len, rest)) > 1 and (part := self._trailing([each[-1] for each in rest])):
            tail, rest = rest[0][-2] + part + tail, [each[:-2] for each in rest]
        middle = ["".join(each) for each in rest]
        if part := self._trailing(middle) or (None if "subject" in self.used else self._leading(middle)):
            return head + part + tail
        if "trial" not in self.used and all(re.search(r"[^\W\d_]\d+$", each) for each in middle):
            return head + self._take("task", middle) + "{trial:digits}" + tail
        return head + self._take("trial" if "task" in self.used else "task", middle) + tail

"""Guessing a path pattern from the names of files of one kind."""

import re
from collections.abc import Collection, Iterable, Sequence

from kinelake.lake.formats.text.headings import side_in, words_in
from kinelake.lake.sites import names
from kinelake.lake.sites.corrections import serial_key
from kinelake.lake.sites.fields import movement_in
from kinelake.lake.sites.patterns import PathPattern

# BIDS joins a key to its value by a hyphen. A subject's id is a part of its own even with nothing beside it.
_SEPARATOR = re.compile(r"((?<!\bsub)(?<!_ses)[_\- ]+|(?<=\0)(?=[^_\- ])|(?<=[^_\- ])(?=\0))")
_VISIT = re.compile(
    r"(s|v|ses|session|visit|day|week)[-_ ]?\d+|ses-\w+|pre|post|baseline|follow-?up|\d{4}-\d\d-\d\d", re.I
)
_NO_PERSON = re.compile(r"v$|ses|visit|day|week|trial|test|rec|take|data|imu", re.I)
_SERIAL = re.compile(r"(?=.*\d)(?=.*[a-f])[0-9a-f]{6,12}", re.I)
_MOVEMENT_WORDS = {
    "walk": ("gait", "marche", "gehen"),
    "run": ("jog", "jogging", "sprint"),
    "jump": ("dj", "cmj", "jump"),
    "sit_to_stand": ("sts",),
    "squat": ("squats",),
    "stand": ("static", "quiet", "cal", "calib", "calibration"),
}
# Stands for a subject's id while a name is split, since the id may hold separators itself.
_SUBJECT = "\0"
# The date and time, perhaps with milliseconds, that vendors' apps put in a name; and what stands for them likewise.
_STAMP = re.compile(r"(?<![^\W_])(?:20)?\d\d[01]\d[0-3]\d_[0-2]\d{5}(_\d{3})?(?![^\W_])")
_WHEN = "\1"


def movement_guess(task: str) -> str | None:
    """The movement that a label names anywhere in it, also by a synonym such as `jog`."""
    words = words_in(task)
    if "sit" in words and "stand" in words:
        return "sit_to_stand"
    for movement in names.MOVEMENTS:
        if {movement, *_MOVEMENT_WORDS.get(movement, ())}.intersection(words):
            return movement_in(task) or movement
    return movement_in(task)


def stem_of(name: str) -> str:
    """A file's name without its extension, and without `.gz` after that."""
    return re.sub(r"(?i)(?<=.)\.[^.]+?(\.gz)?$", "", name)


def pattern_for(paths: Sequence[str], subjects: Collection[str], serials: Collection[str]) -> str:
    """`paths` have one depth and one extension. `subjects` and `serials` are those that the lab's tables list."""
    steps = [names.tidy(path).split("/") for path in paths]
    stems = [stem_of(each[-1]) for each in steps]
    stamps = [_STAMP.search(stem) for stem in stems]
    unstamped = [_STAMP.sub(_WHEN, stem, 1) for stem in stems] if all(stamps) else stems
    levels: list[Sequence[str]] = [*zip(*(each[:-1] for each in steps), strict=True), unstamped]

    def guessed(owners: Sequence[str | None]) -> str:
        guesser = _Guesser({serial_key(serial) for serial in serials})
        *folders, own_names = (_with_subject_marked(values, owners) for values in levels)
        pattern = "/".join([*map(guesser.folder, folders), guesser.name(own_names)])
        # Each sensor of a trial stamps its own file, so there the time tells nothing of the trial.
        when = "*_*" if guesser.used.keys() & {"trial", *names.FILE_FIELDS} else "{date:digits}_{trial:digits}"
        when += "_*" if stamps[0] and stamps[0][1] else ""
        return pattern.replace(_WHEN, when) + steps[0][-1][len(stems[0]) :]

    owners = _listed_owners(levels, subjects)
    if not any(owners):
        owners = _field(guessed(owners), paths, "subject")
    if not any(owners):
        owners = _leading_codes(levels)
    if len(paths) == 1 and not subjects and not any(owners):
        return re.sub(r"[{}]", "*", paths[0])
    return _narrowed(guessed(owners), paths, owners)


def _field(pattern: str, paths: Sequence[str], field: str) -> list[str | None]:
    return [(found or {}).get(field) for found in map(PathPattern(pattern).match, paths)]


def _mentions(ids: Iterable[str]) -> re.Pattern[str]:
    """An id has a separator on one side. On the other, letters may meet digits: `P1` is in `P1walk`, not in `P12`."""
    any_id = "|".join(map(re.escape, sorted(ids, key=len, reverse=True)))
    boundary = r"(?!(?<=\d)\d|(?<=[^\W\d_])[^\W\d_])"
    return re.compile(rf"(?<![^\W_])(?:{any_id}){boundary}|{boundary}(?:{any_id})(?![^\W_])", re.IGNORECASE)


def _listed_owners(levels: Sequence[Sequence[str]], subjects: Collection[str]) -> list[str | None]:
    """Each path's subject, from the level that tells the most of them apart. None where the table has no row."""
    nobody: list[str | None] = [None] * len(levels[0])
    if not subjects:
        return nobody
    mentions = _mentions(subjects)
    found = [[match[0] if (match := mentions.search(value)) else None for value in values] for values in levels]
    mostly = [owners for owners in found if 2 * owners.count(None) < len(owners)]
    return max(mostly, key=lambda owners: len(set(owners) - {None}), default=nobody)


def _leading_codes(levels: Sequence[Sequence[str]]) -> list[str | None]:
    """With no table to go by: a code such as `S12`, at the first level where each path starts with one of a kind."""
    for values in levels:
        codes = [found for value in values if (found := re.match(r"([A-Za-z]+-?)\d+(?![\d.])", value))]
        if len(codes) == len(values) and len({code[1] for code in codes}) == 1 and not _NO_PERSON.match(codes[0][1]):
            return [None if movement_guess(code[1]) else code[0] for code in codes]
    return [None] * len(levels[0])


def _with_subject_marked(values: Sequence[str], owners: Sequence[str | None]) -> Sequence[str]:
    """The values that hold their own subject, if most do. Everybody's trial 01 is no mention of subject 01."""
    marked = []
    for value, owner in zip(values, owners, strict=True):
        if owner and (found := re.match(re.escape(owner), value, re.I) or _mentions([owner]).search(value)):
            marked.append(value[: found.start()] + _SUBJECT + value[found.end() :])
    return marked if 2 * len(marked) > len(values) else values


def _narrowed(pattern: str, paths: Sequence[str], owners: Sequence[str | None]) -> str:
    """`{subject}{task}` splits anywhere. This narrows the other fields until each file gives its own subject."""

    def wrong(candidate: str) -> bool:
        found = zip(_field(candidate, paths, "subject"), owners, strict=True)
        return any(owner and one and names.fold(one) != names.fold(owner) for one, owner in found)

    def one_of(field: str, values: Iterable[str | None]) -> str:
        choices = sorted(set(filter(None, values)), key=lambda value: (-len(value), value))
        return f"{{{field}:{'|'.join(choices * 2 if len(choices) == 1 else choices)}}}"

    if not wrong(pattern) or any(re.search("[{}|]", path) for path in paths):
        return pattern
    listed = pattern.replace("{subject}", one_of("subject", owners), 1)
    tasks, trials = (list(filter(None, _field(listed, paths, field))) for field in ("task", "trial"))
    pattern = pattern.replace("{trial}", "{trial:digits}") if all(map(str.isdigit, trials)) else pattern
    by_task = ["{task:letters}"] * all(map(str.isalpha, tasks)) + [one_of("task", tasks)]
    return next((each for task in by_task if not wrong(each := pattern.replace("{task}", task, 1))), listed)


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
        if all(map(names.placement_in, values)):
            return self._take("placement", values)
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
            head, rest = head + part + min(each[1] for each in rest), [each[2:] for each in rest]
        while min(map(len, rest)) > 1:
            last = [each[-1] for each in rest]
            # In BIDS, `_run-01` numbers the trial and says nothing of the movement.
            numbering = set(last) == {"run"} and tail.startswith("-{trial}") and head.endswith("task-")
            if not (part := "run" if numbering else self._trailing(last)):
                break
            tail, rest = rest[0][-2] + part + tail, [each[:-2] for each in rest]
        middle = ["".join(each) for each in rest]
        if part := self._trailing(middle) or (None if "subject" in self.used else self._leading(middle)):
            return head + part + tail
        if "trial" not in self.used and all(re.search(r"[^\W\d_]\d+$", each) for each in middle):
            return head + self._take("task", middle) + "{trial:digits}" + tail
        return head + self._take("trial" if "task" in self.used else "task", middle) + tail

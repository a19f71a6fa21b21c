"""Which files make a trial, and what the trial is called."""

import re
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from kinelake.lake.base.errors import InputError
from kinelake.lake.base.locations import FileInfo, Location
from kinelake.lake.formats import sidecars
from kinelake.lake.sites import names, patterns
from kinelake.lake.sites.conform.reading import time_span_s
from kinelake.lake.sites.fields import Fields, Value
from kinelake.lake.sites.plan import PlannedFile
from kinelake.lake.sites.schema import SourceSpec
from kinelake.lake.sites.tables import SiteTable, key

# Hidden files and folders, Office's lock files, what operating systems leave behind, and downloads under way.
_LITTER = re.compile(
    r"(^|/)(\.|~\$|__MACOSX/|\$RECYCLE\.BIN/|@eaDir/|(thumbs\.db|desktop\.ini)$)"
    r"|(\.(part|partial|filepart|crdownload|download|tmp|swp)|~)$",
    re.IGNORECASE,
)


def is_litter(path: str) -> bool:
    return _LITTER.search(path) is not None


@dataclass
class FileGroup:
    """The files of one trial, and the fields that their paths give."""

    fields: Fields
    parts: list[PlannedFile] = field(default_factory=list)
    problem: InputError | None = None


class Matcher:
    """Tells which sources a path belongs to."""

    def __init__(self, sources: Sequence[SourceSpec]) -> None:
        self._patterns = [(source, patterns.PathPattern(source.path)) for source in sources]

    def match(self, path: str) -> list[tuple[PlannedFile, Fields]]:
        """`walk_grf.csv` fits `{task}.csv` too, but belongs to `{task}_grf.csv`. Equal patterns share the file."""
        fits = [
            (source, pattern, found) for source, pattern in self._patterns if (found := pattern.match(path)) is not None
        ]
        longest = max((pattern.literal_length for _, pattern, _ in fits), default=0)
        return [
            (
                PlannedFile(path, source, {tag: found[tag] for tag in names.FILE_FIELDS if tag in found}),
                {name: Value(found[name], path) for name in pattern.trial_fields},
            )
            for source, pattern, found in fits
            if pattern.literal_length == longest
        ]


def by_path(
    sources: Sequence[SourceSpec], files: Iterable[FileInfo], trials: SiteTable
) -> tuple[list[FileGroup], list[str]]:
    """The groups of files with equal fields, and the files that fit no pattern."""
    matcher = Matcher(sources)
    order = {source.name: index for index, source in enumerate(sources)}
    matches, unmatched = [], []
    for file in files:
        found = [each for part, fields in matcher.match(file.path) for each in _trials_in(part, fields, trials)]
        matches += found
        if not found:
            unmatched.append(file.path)
    groups: dict[frozenset[tuple[str, str]], FileGroup] = {}
    for part, fields in sorted(matches, key=lambda match: order[match[0].source.name]):
        identity = frozenset((name, key(name, value.text)) for name, value in fields.items())
        group = groups.setdefault(identity, FileGroup(fields))
        group.parts.append(part)
        if part.source.many_trials and "trial" not in fields:
            cause = f"{trials.file} lists none of its trials. Add a row for each, with its number from 1 under trial."
            group.problem = InputError(f"{part.path}: {cause}", "unknown_subject")
    return list(groups.values()), unmatched


def with_sidecars(group: FileGroup, files: Container[str], root: Location) -> FileGroup:
    """They are read now, like the site's tables: many recordings share one, or have equal ones."""
    try:
        parts = [
            part._replace(sidecars={path: (root / path).read() for path in sidecars(part.path) if path in files})
            for part in group.parts
        ]
    except OSError as error:
        return replace(group, problem=InputError(f"{error.filename}: {error.strerror}. Check its permissions."))
    return replace(group, parts=parts)


def _trials_in(part: PlannedFile, fields: Fields, trials: SiteTable) -> list[tuple[PlannedFile, Fields]]:
    if not part.source.many_trials:
        return [(part, fields)]
    known = {name: [key(name, value.text)] for name, value in fields.items() if name in names.KEYS}
    numbers = {key("trial", row.cells["trial"].text) for row in trials.matching(known) if "trial" in row.cells}
    listed = tuple(sorted(numbers, key=lambda number: (len(number), number)))
    return [
        (part._replace(listed=listed) if trial == listed[-1] else part, fields | {"trial": Value(trial, trials.file)})
        for trial in listed
    ] or [(part, fields)]


def as_before(group: FileGroup, recordings: Mapping[str, str]) -> list[FileGroup]:
    """The group as `by_overlap` split it, going by the ids that its files' `recordings` got. Empty if a file is new."""
    if not all(part.path in recordings for part in group.parts):
        return []
    runs: dict[str, list[PlannedFile]] = defaultdict(list)
    for part in group.parts:
        runs[recordings[part.path].rpartition("_")[2]].append(part)
    return [FileGroup(group.fields | {"trial": Value(label, parts[0].path)}, parts) for label, parts in runs.items()]


def by_overlap(group: FileGroup, root: Location) -> Iterator[FileGroup]:
    """The group's files, split into those that were recording at the same time."""
    spans = []
    for part in group.parts:
        try:
            spans.append((time_span_s(part, (root / part.path).read()), part))
        except (InputError, OSError) as error:
            problem = error if isinstance(error, InputError) else InputError(f"{part.path}: {error.strerror}.")
            yield FileGroup(group.fields | {"trial": Value(part.path.rpartition("/")[2], part.path)}, [part], problem)
    runs: dict[float, list[PlannedFile]] = defaultdict(list)
    start_s = end_s = float("-inf")
    for span, part in sorted(spans, key=lambda each: each[0]):
        start_s = span[0] if span[0] >= end_s else start_s
        end_s = max(end_s, span[1])
        runs[start_s].append(part)
    for start_s, parts in runs.items():
        # Times of this size count from 1970; smaller ones from when a device was switched on.
        label = f"{datetime.fromtimestamp(start_s, UTC):%Y%m%dT%H%M%S}" if 1e8 < start_s < 1e10 else f"{start_s:.0f}"
        yield FileGroup(group.fields | {"trial": Value(label, parts[0].path)}, sorted(parts, key=group.parts.index))


def trial_name(template: str, from_path: Fields, fields: Fields) -> str:
    """The template filled in, behind the subject, the visit and the path's other fields where it lacks them."""
    texts = {name: value.text for name, value in from_path.items()}
    texts |= {name: fields[name].text for name in ("subject", "visit") if name in fields}
    inside = patterns.slots(template)
    own = patterns.fill(template, texts)
    if "recording" in inside:
        inside += [name for name in ("subject", "visit") if name in texts and _holds(own, texts[name])]
    before = [name for name in dict.fromkeys(("subject", "visit", *texts)) if name in texts and name not in inside]
    after = [texts[before.pop(before.index("trial"))]] if "trial" in before else []
    return "_".join(filter(None, [*(texts[name] for name in before), own, *after]))


def _holds(name: str, text: str) -> bool:
    return f"_{names.word(text)}_" in f"_{names.word(name)}_"

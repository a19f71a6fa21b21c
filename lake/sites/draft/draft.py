"""A first site file for a folder. What the files state is written plainly; all else is marked `# GUESS`."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from kinelake.lake import formats
from kinelake.lake.base.errors import InputError, UsageError
from kinelake.lake.base.locations import FileInfo, Location
from kinelake.lake.formats import Document, Rows
from kinelake.lake.formats.text.headings import side_in
from kinelake.lake.sites import names
from kinelake.lake.sites.discovery.grouping import is_litter
from kinelake.lake.sites.draft.columns import Contents, lab_markers, line
from kinelake.lake.sites.draft.paths import movement_guess, pattern_for
from kinelake.lake.sites.fields import movement_in
from kinelake.lake.sites.patterns import PathPattern
from kinelake.lake.sites.tables import field_of

_NOT_DATA = re.compile(r"\.(toml|md|pdf|docx?|png|jpe?g|mp4|mov|avi|py|m|r|json|xml|ya?ml|zip|log)$|readme|licen", re.I)
_TABLE_BYTES = 2**20
_SAMPLES = 5
_HEADINGS = {
    "subject": r"(subject|subj|participant|patient|person)(_?(id|code|no|number))?|id|code",
    "visit": r"session|visit_\w+",
    "mass_kg": r"(body_?)?(mass|weight)(_?kg)?|poids\w*|gewicht\w*",
    "height_m": r"height|stature",
    "rate_hz": r"\w*(rate|freq)\w*",
    "serial": r"serial\w*|(sensor|device)(_id)?",
    "placement": r"location|position|place",
}


@dataclass
class _FileSet:
    """Files of one kind."""

    paths: list[str]
    documents: list[Document] = field(default_factory=list)


def draft(folder: Location) -> str:
    """The text of a site file for the folder, from its files' names and a sample of each kind."""
    try:
        files = sorted(file for file in folder.files() if not (is_litter(file.path) or _NOT_DATA.search(file.path)))
    except OSError as error:
        raise UsageError(
            f"{folder}: {error.strerror or 'cannot be listed'}. Give the folder of a site's files."
        ) from None
    tables = _tables(folder, files)
    paths = [file.path for file in files if file.path not in {rows.name for rows, _ in tables.values()}]
    file_sets = _file_sets(folder, paths)
    if not file_sets:
        raise UsageError(f"{folder} holds no recording that can be read. `kinelake inspect FILE` tells why not.")
    listed = {
        name: {row[columns[name]] for rows, columns in tables.values() if name in columns for row in rows} - {""}
        for name in ("subject", "serial")
    }
    contents = [Contents(file_set.documents) for file_set in file_sets]
    patterns = [pattern_for(file_set.paths, listed["subject"], listed["serial"]) for file_set in file_sets]
    # The first source's clock becomes the recording's, so what is worn comes first.
    sources = sorted(
        zip(file_sets, contents, patterns, strict=True), key=lambda each: (each[1].in_lab, -len(each[0].paths))
    )
    lines = [
        '# A draft. Check each line that is marked GUESS, replace every "?", then try it:',
        "#   kinelake ingest THIS_FILE --dry-run",
        line("root", str(folder)),
        *_grouping_lines(*sources[0][::2]),
        *_table_lines(tables, sources[0][0].paths, many_trials=any(each.many_trials for each in contents)),
        *_field_lines(*sources[0][::2], tables),
        *_source_lines(sources, tables),
        *_lab_lines(contents, paths),
    ]
    return "\n".join(lines) + "\n"


Tables = dict[str, tuple[Rows, dict[str, str]]]
"""By section: the table, and by field the column that seems to give it."""


def _tables(folder: Location, files: Sequence[FileInfo]) -> Tables:
    """A lab's table stands alone: no other file's name differs from its own only in digits or folders."""
    shapes = defaultdict(list)
    for file in files:
        shapes[re.sub(r"\d+", "", file.path.rpartition("/")[2])].append(file)
    alone = [same[0] for same in shapes.values() if len(same) == 1 and same[0].size < _TABLE_BYTES]
    tables: Tables = {}
    for file in sorted(alone, key=lambda file: (file.path.count("/"), file.size))[:30]:
        with suppress(InputError):
            rows = formats.read_rows((folder / file.path).read(), file.path)
            columns = _fields_in(rows)
            if section := _section(columns):
                tables.setdefault(section, (rows, columns))
    return tables


def _fields_in(rows: Rows) -> dict[str, str]:
    columns = {field_of(heading): heading for heading in rows.columns}
    for name, pattern in _HEADINGS.items():
        fitting = [word for word in columns if re.fullmatch(pattern, word)]
        if fitting and name not in columns:
            heading = columns.pop(fitting[0])
            in_cm = name == "height_m" and any(re.match(r"\d{3}", row[heading]) for row in rows)
            columns["height_cm" if in_cm else name] = heading
    return columns


def _section(columns: dict[str, str]) -> str | None:
    has = set(columns)
    if any(re.search(r"time|acc|gyr", word) for word in has) and "serial" not in has and "mass_kg" not in has:
        return None
    for section, needed in (("devices", {"serial", "placement"}), ("segments", {"start_s", "end_s", "task"})):
        if needed <= has:
            return section
    if "reason" in has and has & set(names.KEYS):
        return "overrides"
    if has & {"recording", "trial", "task"}:
        return "trials"
    return "subjects" if "subject" in has else None


def _table_lines(tables: Tables, paths: Sequence[str], *, many_trials: bool) -> Iterator[str]:
    stems = {names.fold(PurePosixPath(path).stem) for path in paths}
    for section, (rows, found) in tables.items():
        columns = {name: heading for name, heading in found.items() if field_of(heading) != name}
        if "trial" in found and any(names.fold(row[found["trial"]]) in stems for row in rows):
            columns["recording"] = found["trial"]
        if section == "subjects":
            columns = {
                name: heading for name, heading in columns.items() if name not in ("rate_hz", "serial", "placement")
            }
        yield from ("", f"[{section}]", line("file", rows.name, ""))
        if columns:
            yield line("columns", columns, "from the headings")
        person = [heading for name, heading in found.items() if name in names.BODY_FIELDS]
        if section == "trials" and person and "subject" not in found and "subjects" not in tables:
            yield line("person", person, "rows that agree in these are one person")
    if not any(columns.keys() & names.MEASURES["mass"] for _, columns in tables.values()):
        yield from ["# No column seems to give mass_kg."] if "subjects" in tables else _to_write("subjects", "mass_kg")
    if many_trials and "trials" not in tables:
        yield from _to_write("trials", "trial")


def _to_write(section: str, column: str) -> tuple[str, ...]:
    why = f"write this table, with the columns subject and {column}"
    return "", f"[{section}]", line("file", f"{section}.csv", why)


def _matches(file_set: _FileSet, pattern: str) -> list[dict[str, str]]:
    """The fields of each of its files that fits."""
    return [found for found in map(PathPattern(pattern).match, file_set.paths) if found is not None]


def _grouping_lines(file_set: _FileSet, pattern: str) -> Iterator[str]:
    matches = _matches(file_set, pattern)
    if len({tuple(found.values()) for found in matches}) < len(matches):
        yield line("group_by", "overlap", "the path's fields do not tell all trials apart, so their times must")


def _field_lines(file_set: _FileSet, pattern: str, tables: Tables) -> Iterator[str]:
    tasks = sorted({found["task"] for found in _matches(file_set, pattern) if "task" in found})
    facts = (name for block in file_set.documents[0].blocks for name in block.facts)
    if not tasks and (
        fact := next((name for name in facts if re.fullmatch("(?i)condition|task|activity", name)), None)
    ):
        yield from ("", "[defaults]", line("task", f"{{{fact}}}", "from the file's header"))
    if tasks and not any("movement" in columns for _, columns in tables.values()):
        yield from ("", f"# Each task's movement: {', '.join(names.MOVEMENTS)}.", "[tasks]")
        for task in {names.fold(task): task for task in tasks}.values():
            yield line(task, movement_guess(task) or "other", None if movement_in(task) else "")


def _source_lines(sources: Sequence[tuple[_FileSet, Contents, str]], tables: Tables) -> Iterator[str]:
    wanted = set(PathPattern(sources[0][2]).trial_fields)
    lab_up = next(filter(None, (contents.up() for _, contents, _ in sources)), None)
    in_lab = sum(contents.in_lab for _, contents, _ in sources)
    tracked = any("markers" in contents.kinds for _, contents, _ in sources)
    trial_columns = tables["trials"][1] if "trials" in tables else {}
    used: list[str] = []
    for index, (file_set, contents, pattern) in enumerate(sources):
        name = "markers" if "markers" in contents.kinds else "plates" if contents.in_lab else "wearables"
        used.append(name)
        fields = PathPattern(pattern)
        matches = _matches(file_set, pattern)
        lines = [
            "[[source]]",
            line("name", name if used.count(name) == 1 else f"{name}{used.count(name)}"),
            line("path", pattern, f"fits {len(matches)} of {len(file_set.paths)} files"),
        ]
        if any(_trials(other, its) - _trials(file_set, pattern) for other, _, its in sources):
            lines.append(line("optional", True, "some trials have no such file"))
        if contents.many_trials:
            lines.append(line("many_trials", True))
        lines += contents.clock(rates_listed="rate_hz" in trial_columns)
        if contents.in_lab and in_lab > 1:
            lines.append(line("device", "lab", "plates and markers are usually on one clock"))
        if index and not (contents.in_lab and sources[0][1].in_lab):
            sync = "stated" if "offset_s" in trial_columns else "auto"
            lines.append(line("sync", sync, 'or "same_clock", if one trigger starts this and the first source'))
        if (contents.in_lab or contents.plates) and (up := contents.up() or lab_up):
            lines.append(line("up", up, "the vertical axis"))
        placed = "placement" in fields.fields or "devices" in tables
        serials = sorted({found["serial"] for found in matches if "serial" in found})
        lines += contents.streams(placed=placed, serials=serials, tracked=tracked)
        yield from ("", f"# {file_set.documents[0].format}, such as {file_set.paths[0]!r}")
        if set(fields.trial_fields) != wanted:
            yield "# GUESS: left out, since its path must first have the same fields as the first source's."
            lines = [f"# {each}".rstrip() for each in lines]
        yield from lines


def _trials(file_set: _FileSet, pattern: str) -> set[frozenset[tuple[str, str]]]:
    fields = PathPattern(pattern).trial_fields
    return {frozenset((name, found[name]) for name in fields) for found in _matches(file_set, pattern)}


def _lab_lines(contents: Sequence[Contents], paths: Sequence[str]) -> Iterator[str]:
    if not any(each.plates or each.kinds & {"force", "markers"} for each in contents):
        return
    blocks = [block for each in contents for block in each.blocks]
    sided = any(block.kind == "force" and block.side != "unknown" for block in blocks)
    sided |= any(side_in(label) != "unknown" for each in contents for label in each.plates)
    yield from ("", "[lab]", line("treadmill", sided or any(re.search("(?i)tread|belt", path) for path in paths), ""))
    if not any("markers" in each.kinds for each in contents):
        yield '# forward = "+x"  # The way that people face. Without it or markers, only vertical force is kept.'
    yield from lab_markers(blocks)


def _file_sets(folder: Location, paths: Sequence[str]) -> list[_FileSet]:
    """Files are sorted by their names' shape, and shapes are joined where a sample of each has the same columns."""
    shapes = defaultdict(list)
    for path in paths:
        pure = PurePosixPath(path)
        top = pure.parts[0] if len(pure.parts) > 1 and pure.parts[0].isalpha() else ""
        last = re.split(r"[_\- ]", pure.stem)[-1]
        shapes[pure.suffix.lower(), len(pure.parts), top.lower(), last.lower() if last.isalpha() else ""].append(path)
    file_sets: dict[tuple[str, int], list[_FileSet]] = defaultdict(list)
    for (suffix, depth, *_), members in sorted(shapes.items(), key=lambda each: -len(each[1])):
        known = file_sets[suffix, depth]
        count = 1 if known else _SAMPLES
        documents = []
        for path in dict.fromkeys(members[(len(members) - 1) * (count - i) // count] for i in range(count + 1)):
            with suppress(InputError, OSError):
                documents.append(formats.read((folder / path).read(), path))
        if documents:
            file_set = next((each for each in known if _alike(each.documents[0], documents[0])), None)
            if file_set is None:
                known.append(file_set := _FileSet([]))
            file_set.paths += members
            file_set.documents += documents[: max(0, 3 * _SAMPLES - len(file_set.documents))]
    return [file_set for known in file_sets.values() for file_set in known]


def _alike(one: Document, other: Document) -> bool:
    first, second = ({each.name for block in document.blocks for each in block.channels} for document in (one, other))
    return one.format == other.format and 2 * len(first & second) > min(len(first), len(second))

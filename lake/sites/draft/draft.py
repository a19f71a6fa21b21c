"""A first site file for a folder. What the files state is written plainly; all else is marked `# GUESS`."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import PurePath

from kinelake.lake.base import units
from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.sites import names
from kinelake.lake.sites.draft import tasks
from kinelake.lake.sites.draft.columns import rate_fact
from kinelake.lake.sites.draft.files import FileSet, Folder, file_sets
from kinelake.lake.sites.draft.lab import lab_lines
from kinelake.lake.sites.draft.lines import comment, commented_out, line, listing
from kinelake.lake.sites.draft.paths import pattern_for
from kinelake.lake.sites.draft.source import DraftSource, vertical_axis
from kinelake.lake.sites.draft.streams import stream_lines
from kinelake.lake.sites.draft.tables import Tables, find_tables, gives, listed, table_lines

_BODY_FACTS = {"mass": ("mass_kg", "subject_mass_kg"), "length": ("height_m", "subject_height_m")}
_MOST_UNREAD = 5


def draft(location: Location) -> str:
    """The text of a site file for the folder, from its files' names and a sample of each kind."""
    folder = Folder(location)
    tables = find_tables(folder)
    found = _sources(folder, tables)
    sources = [each for each in found if not _why_left_out(each, found)]
    entries = tasks.task_entries(sources)
    tracked = next(
        (each for each in sorted(sources, key=lambda each: not each.in_lab) if "markers" in each.kinds), None
    )
    defaults = {
        **_subject_default(folder, sources[0], tables),
        **_task_defaults(sources, entries, tables),
        **_body_defaults(sources, tables),
    }
    many_trials = any(source.many_trials for source in sources)
    lines = [
        '# A draft. Check each line that is marked GUESS, replace every "?", then try it:',
        "#   kinelake ingest THIS_FILE --dry-run",
        line("root", str(location)),
        *_grouping_lines(sources[0]),
        *table_lines(tables, sources[0].files.paths, many_trials=many_trials, files_give_mass="mass_kg" in defaults),
        *_unlisted_lines(sources, tables),
        *(("", "[defaults]", *(line(field, *value) for field, value in defaults.items())) if defaults else ()),
        *(() if _gives_movement(tables) else tasks.task_lines(sources, entries)),
        *_source_lines(found, sources, tracked, tables),
        *lab_lines(sources, tracked),
        *_unread_lines(folder),
    ]
    return "\n".join(lines) + "\n"


def _sources(folder: Folder, tables: Tables) -> list[DraftSource]:
    of_tables = {rows.name for rows, _ in tables.values()}
    sets = file_sets(folder, (file.path for file in folder.data_files() if file.path not in of_tables))
    if not sets:
        cause = next(iter(folder.unread.values()), "`kinelake inspect FILE` tells why not.")
        raise UsageError(f"{folder.location} holds no recording that can be read. {cause}")
    subjects, serials = listed(tables, "subject"), listed(tables, "serial")
    by_pattern: dict[str, FileSet] = {}
    for files in sets:
        # No site file could tell apart two sets with one pattern, however their channels differ.
        if (first := by_pattern.setdefault(pattern_for(files.paths, subjects, serials), files)) is not files:
            first.add(files)
    glimpsed = [DraftSource(files, pattern) for pattern, files in by_pattern.items()]
    # Only now that the paths tell the tasks can some files of each be read.
    entries = tasks.task_entries(glimpsed)
    for source in glimpsed:
        source.files.sample(folder, tasks.paths_to_sample(source, entries) if source.kinds else ())
    sources = [DraftSource(source.files, source.pattern) for source in glimpsed]
    # The first source's clock becomes the recording's, so what is worn comes first.
    return sorted(
        sources, key=lambda each: (not each.kinds, each.in_lab, -len(each.kinds) * each.in_lab, -len(each.fields))
    )


def _why_left_out(source: DraftSource, found: Sequence[DraftSource]) -> str | None:
    if source is not found[0] and not source.kinds:
        return "no IMU, insole, plate or markers were recognised in it"
    if source.trial_fields != found[0].trial_fields:
        return "its path must first have the same fields as the first source's"
    if any(_repeats(source, earlier) for earlier in found[: found.index(source)]):
        return "an earlier source has the same kind of data of these trials"
    return None


def _repeats(source: DraftSource, other: DraftSource) -> bool:
    """Labs keep a C3D file beside the TRC and MOT files made of it, and phones write acceleration in several forms."""
    if not (source.keys & other.keys and source.kinds <= other.kinds):
        return False
    if source.in_lab:
        return other.in_lab and "markers" in other.kinds
    return (
        source.imu_signals <= other.imu_signals
        and source.files.first.format == other.files.first.format == "sensor_logger"
    )


def _halves_of_an_imu(sources: Sequence[DraftSource]) -> list[DraftSource]:
    """The sources that hold only acceleration or only angular velocity, if there are both."""
    halves = {each: held for each in sources if len(held := {quantity for quantity, _ in each.imu_signals}) == 1}
    return list(halves) if set().union(*halves.values()) == {"acc", "gyr"} else []


def _grouping_lines(source: DraftSource) -> Iterator[str]:
    if len({tuple(fields.values()) for fields in source.fields.values()}) < len(source.fields):
        yield line("group_by", "overlap", "the path's fields do not tell all trials apart, so their times must")


def _unlisted_lines(sources: Sequence[DraftSource], tables: Tables) -> list[str]:
    rows = set(map(names.fold, listed(tables, "subject")))
    people = sorted({fields["subject"] for each in sources for fields in each.fields.values() if "subject" in fields})
    return listing(
        "Subjects that have files but no row", (each for each in people if rows and names.fold(each) not in rows)
    )


def _gives_movement(tables: Tables) -> bool:
    return any("movement" in columns for _, columns in tables.values())


def _subject_default(folder: Folder, source: DraftSource, tables: Tables) -> dict[str, tuple[str, str | None]]:
    if "subject" in source.trial_fields or "trials" in tables or source.many_trials:
        return {}
    rows = listed(tables, "subject")
    subject = rows.pop() if len(rows) == 1 else PurePath(str(folder.location)).name
    return {"subject": (subject, "the paths name nobody, so all files count as one person's")}


def _task_defaults(
    sources: Sequence[DraftSource], entries: dict[str, str], tables: Tables
) -> dict[str, tuple[str, str | None]]:
    """For paths that name no task."""
    if entries:
        return {}
    facts = (name for block in sources[0].files.first.blocks for name in block.facts)
    if fact := next((name for name in facts if re.fullmatch("(?i)condition|task|activity", name)), None):
        return {"task": (f"{{{fact}}}", "from the file's header")}
    seen = tasks.seen_movements(sources, entries, None)
    known = _gives_movement(tables) or listed(tables, "task")
    return {"movement": tasks.movement_of("", seen)} if seen and not known else {}


def _body_defaults(sources: Sequence[DraftSource], tables: Tables) -> dict[str, tuple[str, str | None]]:
    """Mass and height from the files, where no table gives them."""
    defaults: dict[str, tuple[str, str | None]] = {}
    for quantity, (field, fact) in _BODY_FACTS.items():
        stated = {
            source.fields.get(trial.path, {}).get("subject"): block.facts[fact]
            for source in sources
            for trial in source.trials
            for block in trial.blocks
            if fact in block.facts
        }
        # One value for everybody is a template's, which nobody filled in.
        if stated and not gives(tables, quantity) and (len(stated) < 3 or len(set(stated.values())) > 1):
            defaults[field] = (f"{{{fact}}}", None)
    return defaults


def _source_lines(
    found: Sequence[DraftSource], sources: Sequence[DraftSource], tracked: DraftSource | None, tables: Tables
) -> Iterator[str]:
    """Also for those of `found` that are not among the `sources`, but as comments."""
    trial_columns = tables["trials"][1] if "trials" in tables else {}
    taken: Counter[str] = Counter()
    halves = _halves_of_an_imu(sources)
    for source in found:
        name = "markers" if source.in_lab and "markers" in source.kinds else "plates" if source.in_lab else "wearables"
        taken[name] += 1
        lines = [
            "[[source]]",
            line("name", name if taken[name] == 1 else f"{name}{taken[name]}"),
            line("path", source.pattern, f"fits {len(source.fields)} of {len(source.files.paths)} files"),
        ]
        if source in sources and any(other.keys - source.keys for other in sources):
            lines.append(line("optional", True, "some trials have no such file"))
        if source.many_trials:
            lines.append(line("many_trials", True))
        lines += _clock_lines(source, rates_listed="rate_hz" in trial_columns)
        if source.in_lab and sum(each.in_lab for each in sources) > 1:
            lines.append(line("device", "lab", "plates and markers are usually on one clock"))
        elif source in halves:
            lines.append(line("device", "imu", "one sensor's accelerometer and gyroscope share a clock"))
        if source is not found[0] and not (source.in_lab and found[0].in_lab) and not {source, found[0]} <= set(halves):
            sync = "stated" if "offset_s" in trial_columns else "auto"
            lines.append(line("sync", sync, 'or "same_clock", if one trigger starts this and the first source'))
        own_markers = source is tracked or (source.in_lab and "markers" in source.kinds)
        lines += _up_lines(source, own_markers)
        placed = "devices" in tables or "{placement}" in source.pattern
        lines += stream_lines(source, placed=placed, tracked=bool(tracked), own_markers=own_markers)
        yield from ("", *comment(f"{source.files.first.format}, such as {source.files.paths[0]!r}"))
        if why := _why_left_out(source, found):
            yield from (f"# GUESS: left out, since {why}.", *commented_out(lines))
        else:
            yield from lines


def _clock_lines(source: DraftSource, *, rates_listed: bool) -> Iterator[str]:
    blocks = [block for trial in source.trials for block in trial.blocks]
    if all(block.t_s is not None or block.rate_hz for block in blocks):
        return
    if time := next((trial.time for trial in source.trials if trial.time), None):
        yield line("time", time.channel.name, "")
        if not units.measures(time.channel.unit, "time"):
            yield line("time_unit", time.unit, f"it advances by {time.step:.3g}")
    elif fact := next(filter(None, map(rate_fact, blocks)), None):
        yield line("rate_hz", f"{{{fact}}}", "from the file's header")
    elif not rates_listed:
        yield line("rate_hz", "?", "the files have no times, so write the rate as a number")


def _up_lines(source: DraftSource, tracked: bool) -> Iterator[str]:
    """Where the sampled files disagree none is written, and an ingest asks each file's own markers."""
    shown = {each.up for each in source.evidence if each.up} if tracked else set()
    plates = [plate for trial in source.trials for plate in trial.of("plate", "force") if len(plate.channels) == 3]
    if len(shown) == 1:
        yield line("up", shown.pop().removeprefix("+"), "the vertical axis, as the markers show it")
    elif plates and not shown and (plates[0].block.up or "z") != (axis := "xyz"[vertical_axis(plates)]):
        yield line("up", axis, "the vertical axis, which bears the most force")


def _unread_lines(folder: Folder) -> Iterator[str]:
    if folder.unread:
        yield from ("", f"# {len(folder.unread)} of the sampled files could not be read:")
    for cause in list(folder.unread.values())[:_MOST_UNREAD]:
        yield from comment(cause)

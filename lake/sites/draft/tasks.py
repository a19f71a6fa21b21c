"""The `[tasks]` of a draft: each label's movement, from its words and from the signals."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from kinelake.lake.formats.text.headings import words_in
from kinelake.lake.sites import names
from kinelake.lake.sites.draft.files import spread_over
from kinelake.lake.sites.draft.lines import line
from kinelake.lake.sites.draft.paths import movement_guess
from kinelake.lake.sites.draft.source import DraftSource
from kinelake.lake.sites.fields import movement_in

_SAMPLES_OF_A_TASK = 4
_MOST_SAMPLES = 36
_FEWEST_IN_A_SERIES = 5


def task_entries(sources: Iterable[DraftSource]) -> dict[str, str]:
    """By each folded label, its key in `[tasks]`. A numbered series, such as `walk01` to `walk12`, shares `walk*`."""
    tasks = (fields["task"] for source in sources for fields in source.fields.values() if "task" in fields)
    series = defaultdict(list)
    for label in {names.fold(task): task for task in sorted(tasks)}.values():
        series[names.fold(re.sub(r"[\W_]*\d+$", "", label))].append(label)
    return {
        names.fold(label): f"{stem}*" if stem and len(labels) >= _FEWEST_IN_A_SERIES else label
        for stem, labels in series.items()
        for label in labels
    }


def paths_to_sample(source: DraftSource, entries: dict[str, str]) -> list[str]:
    """A few files of each task, but for worn sensors only where the label does not name the movement."""
    by_entry = defaultdict(list)
    for path, fields in source.fields.items():
        by_entry[entries.get(names.fold(fields.get("task", "")), "")].append(path)
    wanted = [paths for key, paths in by_entry.items() if source.in_lab or not movement_in(key)]
    count = max(min(_SAMPLES_OF_A_TASK, _MOST_SAMPLES // max(len(wanted), 1)), 1)
    return [path for paths in wanted for path in spread_over(paths, count)][:_MOST_SAMPLES]


def seen_movements(sources: Sequence[DraftSource], entries: dict[str, str], key: str | None) -> Counter[str]:
    """What the sampled files of a task show, in the source that tells best. With no key, those that have no task."""
    for source in sorted(sources, key=lambda each: ("markers" not in each.kinds, "plate" not in each.kinds)):
        seen = Counter(
            each.activity.movement
            for each in source.evidence
            if each.activity.movement
            and entries.get(names.fold(source.fields.get(each.path, {}).get("task", ""))) == key
        )
        if seen:
            return seen
    return Counter()


def task_lines(sources: Sequence[DraftSource], entries: dict[str, str]) -> Iterator[str]:
    if entries:
        yield from ("", f"# Each task's movement: {', '.join(names.MOVEMENTS)}.", "[tasks]")
    # The first pattern that fits a label wins, so `walkfast*` must come before `walk*`.
    for key in sorted(set(entries.values()), key=lambda key: (key.endswith("*"), -len(key) * key.endswith("*"), key)):
        yield line(key, *movement_of(key, seen_movements(sources, entries, key)))


def movement_of(label: str, seen: Counter[str]) -> tuple[str, str | None]:
    """The movement, and what it rests on if it is a guess. A label wins, unless it only says `gait`."""
    named = movement_guess(label)
    shown = seen.most_common(1)[0][0] if seen else None
    counts = ", ".join(f"{movement} in {count}" for movement, count in seen.most_common())
    if named and not ("gait" in words_in(label) and shown == "run"):
        if shown and shown != named:
            return named, f"from its name, but the sampled files show {counts}"
        return named, None if movement_in(label) else "from its name"
    if len(seen) > 1:
        return shown or "other", f"the sampled files show {counts}. A [trials] table can give each its own movement"
    return shown or "other", "from the signals" if shown else "neither its name nor the signals tell"

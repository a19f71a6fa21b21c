"""Which fold tests each of a cohort's recordings. People keep their folds from one version to the next."""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from typing import NamedTuple

from kinelake.lake.base.errors import UsageError

_SHORTEST_S = 0.1
"""No recording is taken from the test for the sake of less."""


class CohortMember(NamedTuple):
    recording: str
    revision: str
    subject: str
    test_fold: int | None


class Calibration(NamedTuple):
    """The part that a recording which is not tested plays under `personal:SECONDS`."""

    fold: int | None
    """The one fold that trains on it; None if no fold does."""
    seconds: float
    """How much of it, from its start."""


UNUSED = Calibration(None, 0.0)


class ChosenRecording(NamedTuple):
    recording: str
    revision: str
    subject: str
    site: str
    person: str
    """Their present id, which a recording whose files have gone may not bear."""
    visit: str
    movement: str
    duration_s: float


def canonical_split(split: str) -> str:
    kind, _, number = split.lower().replace(" ", "").partition(":")
    if kind in ("loso", "site", "none") and not number:
        return kind
    if kind == "kfold" and number.isdecimal() and int(number) >= 2:
        return f"kfold:{int(number)}"
    if kind == "within" and re.fullmatch(r"0?\.\d+", number) and float(number) > 0:
        return f"within:{float(number):g}"
    if kind == "personal" and re.fullmatch(r"\d{1,5}(\.\d)?", number) and float(number) >= 1:
        return f"personal:{float(number):g}"
    raise UsageError(
        f"No split is called {split!r}. Use loso, kfold:K with K of 2 or more, site, within:F with F the share of "
        "each person's recordings to test on, such as within:0.3, personal:SECONDS such as personal:10, or none."
    )


def is_within_subject(split: str) -> bool:
    return split.startswith(("within", "personal"))


def personal_seconds(split: str) -> float:
    """Those of `personal:SECONDS`."""
    return float(split.partition(":")[2])


def falls_short(given_s: float, wanted_s: float) -> bool:
    return wanted_s - given_s >= _SHORTEST_S


def assign_folds(
    chosen: Sequence[ChosenRecording], tested: Set[str] | None, name: str, split: str, before: Sequence[CohortMember]
) -> tuple[CohortMember, ...]:
    """`tested` holds the people who get a fold, if not all do."""
    kind, _, number = split.partition(":")
    if kind == "none":
        return tuple(CohortMember(*each[:3], None) for each in chosen)
    assigned = [each for each in chosen if tested is None or each.person in tested]
    if kind == "within":
        folds = _within_subjects(assigned, float(number), {member.recording: member.test_fold for member in before})
        if not any(folds.values()):
            raise UsageError(f"Cohort {name!r}: {split} needs people with two recordings or more. Use loso.")
        return tuple(CohortMember(*each[:3], folds.get(each.recording)) for each in chosen)
    group = _home_site(chosen) if kind == "site" else lambda person: person
    groups = sorted({group(each.person) for each in assigned})
    # One fold is enough if there are others who only train.
    needed = int(number) if kind == "kfold" else 1 if len(groups) < len({group(e.person) for e in chosen}) else 2
    if len(groups) < needed:
        what = "sites" if kind == "site" else "people"
        within = " split one person's recordings with within:0.3," if len(groups) == 1 and kind != "site" else ""
        raise UsageError(
            f"Cohort {name!r}: {split} needs {needed} {what} or more, and it has {len(groups)}. Widen the condition,"
            f"{within} or use the split none, which serves to evaluate or adapt a model."
        )
    people = {each.person for each in assigned}
    kept = {group(m.subject): m.test_fold for m in before if m.subject in people and m.test_fold is not None}
    fold_of = _balanced(groups, needed, kept) if kind == "kfold" else _one_each(groups, kept, before)
    if kind == "site" and (
        other := next((e for e in chosen if e.person not in people and group(e.person) in fold_of), None)
    ):
        raise UsageError(
            f"Cohort {name!r}: --test leaves out {other.subject}, who would then train the fold that tests their own "
            "site. Test whole sites, or use loso."
        )
    return tuple(CohortMember(*each[:3], fold_of.get(group(each.person))) for each in chosen)


def _home_site(chosen: Sequence[ChosenRecording]) -> Callable[[str], str]:
    """Sites that share a person are left out together, or that person would be on both sides."""
    sites_of = defaultdict(set)
    for each in chosen:
        sites_of[each.person].add(each.site)
    leader = {each.site: each.site for each in chosen}
    for sites in sites_of.values():
        joined = {leader[site] for site in sites}
        leader = {site: min(joined) if lead in joined else lead for site, lead in leader.items()}
    return lambda subject: leader[min(sites_of[subject])]


def _shuffled(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: hashlib.sha256(name.encode()).digest())


def _one_each(groups: Sequence[str], kept: Mapping[str, int], before: Sequence[CohortMember]) -> dict[str, int]:
    # Two groups may have been one before; only one of them can keep the fold.
    folds = {group: fold for fold, group in {fold: group for group, fold in kept.items()}.items()}
    first_new = max((member.test_fold or 0 for member in before), default=0) + 1
    return folds | {group: n for n, group in enumerate((g for g in groups if g not in folds), first_new)}


def _balanced(subjects: Sequence[str], count: int, kept: Mapping[str, int]) -> dict[str, int]:
    """New people join the smallest fold, one site after another, so that every fold gets its share of each site."""
    folds = dict(kept)
    sizes = Counter(folds.values())
    for subject in sorted(_shuffled(set(subjects) - folds.keys()), key=lambda subject: subject.rpartition("-")[0]):
        folds[subject] = min(range(1, count + 1), key=lambda fold: sizes[fold])
        sizes[folds[subject]] += 1
    for empty in sorted(set(range(1, count + 1)) - set(folds.values())):  # Its people have left the cohort.
        ((largest, _),) = Counter(sorted(folds.values())).most_common(1)
        folds[_shuffled(subject for subject in folds if folds[subject] == largest)[0]] = empty
    return folds


def _within_subjects(
    chosen: Sequence[ChosenRecording], share: float, kept: Mapping[str, int | None]
) -> dict[str, int | None]:
    """One fold, which tests on that share of each person's whole recordings and leaves each at least one to train."""
    by_subject = defaultdict(list)
    for each in chosen:
        by_subject[each.person].append(each.recording)
    folds: dict[str, int | None] = {}
    for recordings in by_subject.values():
        wanted = min(max(1, round(share * len(recordings))), len(recordings) - 1)
        missing = wanted - sum(kept.get(recording) == 1 for recording in recordings)
        new = _shuffled(recording for recording in recordings if recording not in kept)
        folds |= {recording: kept.get(recording) for recording in recordings}
        folds |= dict.fromkeys(new[: max(missing, 0)], 1)
    return folds


def assign_personal_folds(
    chosen: Sequence[ChosenRecording],
    tested: Set[str] | None,
    name: str,
    split: str,
    before: Sequence[CohortMember],
    with_contacts: Set[str],
) -> tuple[tuple[CohortMember, ...], dict[str, Calibration]]:
    """A fold for each person, which trains on their first seconds and on nothing of anyone else who is tested."""
    by_person = defaultdict(list)
    for each in sorted(chosen, key=lambda each: (_numbered(each.visit), _numbered(each.recording))):
        if tested is None or each.person in tested:
            by_person[each.person].append(each)
    parts = {person: _first_and_rest(own, personal_seconds(split), with_contacts) for person, own in by_person.items()}
    if not (people := sorted(person for person, (_, rest) in parts.items() if rest)):
        raise UsageError(
            f"Cohort {name!r}: {split} needs people with two recordings or more that have contacts on a plate or an "
            "insole, since it tests whole recordings. Cut a long one in two with [segments] in its site file."
        )
    kept = {m.subject: m.test_fold for m in before if m.test_fold is not None and parts.get(m.subject, ({}, []))[1]}
    test_folds: dict[str, int] = {}
    calibrations = {each.recording: UNUSED for own in by_person.values() for each in own}
    for person, fold in _one_each(people, kept, before).items():
        first, rest = parts[person]
        test_folds |= dict.fromkeys(rest, fold)
        calibrations |= {recording: Calibration(fold, seconds) for recording, seconds in first.items()}
    members = tuple(CohortMember(*each[:3], test_folds.get(each.recording)) for each in chosen)
    return members, {recording: each for recording, each in calibrations.items() if recording not in test_folds}


def _first_and_rest(
    recordings: Sequence[ChosenRecording], seconds: float, with_contacts: Set[str]
) -> tuple[dict[str, float], list[str]]:
    """Of one person's recordings, in order: the seconds of each that calibrate, and those that are tested.

    Ingest filters a recording and finds its axes as a whole, so what follows the first seconds in one is not tested.
    """
    useful = [each for each in recordings if each.revision in with_contacts]
    if len(useful) < 2:
        return {}, []
    later = [each for each in recordings if _numbered(each.visit) > _numbered(useful[0].visit)]
    if not any(each.revision in with_contacts for each in later):
        later = []
    earlier = [each for each in useful if each not in later]
    # A model learns little of running from walking, so each movement that can be tested gets its share.
    by_movement = defaultdict(list)
    for each in earlier:
        by_movement[each.movement].append(each)
    if later:
        sources = [own for movement, own in by_movement.items() if any(e.movement == movement for e in later)]
    else:
        sources = [own[:-1] for own in by_movement.values() if len(own) > 1]
    first = _shared_seconds(sources or [earlier if later else earlier[:-1]], seconds)
    return first, [each.recording for each in later or recordings if each.recording not in first]


def _shared_seconds(sources: Sequence[Sequence[ChosenRecording]], seconds: float) -> dict[str, float]:
    """An equal share from the start of each list of recordings. What a short list lacks, the others make up."""
    taken: dict[str, float] = {}
    for done, source in enumerate(sorted(sources, key=lambda source: sum(each.duration_s for each in source))):
        until_s = sum(taken.values()) + (seconds - sum(taken.values())) / (len(sources) - done)
        for each in source:
            if falls_short(taken_s := sum(taken.values()), until_s):
                taken[each.recording] = min(each.duration_s, until_s - taken_s)
    return taken


def _numbered(name: str) -> list[str | int]:
    """Sorts `walk_2` before `walk_10`."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name))]

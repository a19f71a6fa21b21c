"""Cohorts: recordings chosen by SQL, pinned at their revisions and dealt into folds."""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import NamedTuple

from kinelake.lake.base.digests import digest
from kinelake.lake.base.errors import KinelakeError, UsageError
from kinelake.lake.base.wording import counted
from kinelake.lake.store.keys import CohortKey
from kinelake.lake.store.people import current_ids, without_forgotten
from kinelake.lake.store.publishing import Publication, Writer, current
from kinelake.lake.store.snapshot import Snapshot

_SHORTEST_S = 0.1
"""No recording is taken from the test for the sake of less."""


class Member(NamedTuple):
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


_UNUSED = Calibration(None, 0.0)


@dataclass(frozen=True)
class Cohort:
    """One frozen version of a cohort: its recordings at their revisions, and the fold that tests each."""

    name: str
    version: int
    split: str
    members: tuple[Member, ...]
    locked: bool = False
    """It is a test set: its people are in no training."""
    calibrations: Mapping[str, Calibration] = field(default_factory=dict, hash=False)
    """Under `personal:SECONDS`, by recording, the fold and the seconds of each that is held back from the test."""

    @property
    def folds(self) -> list[int]:
        """The numbers of the folds; none if the split is `none`."""
        return sorted({member.test_fold for member in self.members if member.test_fold is not None})

    @property
    def subjects(self) -> list[str]:
        """Its people's ids, as they were when it was frozen."""
        return sorted({member.subject for member in self.members})

    @property
    def fingerprint(self) -> str:
        """A hash of the split and the members."""
        return digest(self.split, self.members, *filter(None, [dict(self.calibrations)]))

    def __str__(self) -> str:
        counts = f"{counted(len(self.members), 'recording')} of {counted(len(self.subjects), 'person')}"
        counts += f" in {counted(len(self.folds), 'fold')}" if self.folds else ""
        marks = ", within-subject" if _is_within_subject(self.split) else ""
        marks += ", locked" if self.locked else ""
        return f"{self.name}, version {self.version}: {counts} ({self.split}{marks}){_shortfalls(self)}"


class _Chosen(NamedTuple):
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


def personal_seconds(split: str) -> float:
    """Those of `personal:SECONDS`."""
    return float(split.partition(":")[2])


def falls_short(given_s: float, wanted_s: float) -> bool:
    return wanted_s - given_s >= _SHORTEST_S


def freeze(
    writer: Writer, name: str, where: str = "true", split: str = "loso", test: str | None = None, locked: bool = False
) -> Cohort:
    """The cohort's newest version if nothing has changed, else a new one in which people keep their folds.

    Args:
        where: SQL on `recordings`, which chooses them.
        test: More such SQL. Only people with a recording that meets it are tested; the others always train.
        locked: Make it a test set. It then stays one in every later version.
    """
    split = canonical_split(split)
    if not re.fullmatch(r"\w[\w.\- ]*", name):
        raise UsageError(f"A cohort cannot be called {name!r}. Use letters, digits, dots and dashes.")
    if test and split == "none":
        raise UsageError(f"Cohort {name!r}: the split none has no folds to test in. Leave out --test, or use loso.")
    while True:
        snapshot = Snapshot(writer.root)
        last, present = _newest(snapshot, name), current_ids(snapshot)
        before = last.members if last and last.split == split else ()
        chosen = _choose(snapshot, name, where, present)
        tested = (
            {each.person for each in _choose(snapshot, name, f"({where}\n) AND ({test}\n)", present)} if test else None
        )
        kept = [member._replace(subject=present.get(member.subject, member.subject)) for member in before]
        if split.startswith("personal"):
            members, calibrations = _deal_personal(chosen, tested, name, split, kept, _with_contacts(snapshot))
        else:
            members, calibrations = _deal(chosen, tested, name, split, kept), {}
        if last and (members, calibrations) == (before, last.calibrations) and (last.locked or not locked):
            return last
        version, is_locked = _next_version(snapshot, name), locked or bool(last and last.locked)
        cohort = Cohort(name, version, split, members, is_locked, calibrations)
        _check_people_are_apart(cohort)
        sites = [row["site"] for row in snapshot.rows("SELECT DISTINCT site FROM published.ledger WHERE site NOT NULL")]
        asked = {"condition": where, "test_condition": test}
        conditions = {column: sql and without_forgotten(sql, writer.state, sites) for column, sql in asked.items()}
        # If a rival takes this version number first, nothing is published and the next round sees theirs.
        writer.publish([_publication(cohort, conditions)])


def locked_subjects(snapshot: Snapshot) -> set[str]:
    """Every id, present or former, of the people in any version of a locked cohort."""
    present = current_ids(snapshot)
    ids = (row["subject"] for row in snapshot.rows("SELECT DISTINCT subject FROM published.cohorts WHERE locked"))
    people = {present.get(subject, subject) for subject in ids}
    return people | {former for former, subject in present.items() if subject in people}


def frozen(snapshot: Snapshot, name: str) -> Cohort:
    if cohort := _newest(snapshot, name):
        _check_people_are_apart(cohort)
        return cohort
    known = [row["cohort"] for row in snapshot.rows("SELECT DISTINCT cohort FROM published.cohorts ORDER BY 1")]
    listed = f"The cohorts are {', '.join(known)}" if known else "There are none yet"
    raise UsageError(f"No cohort is called {name!r}. {listed}; make one with `kinelake cohort NAME --where SQL`.")


def _newest(snapshot: Snapshot, name: str) -> Cohort | None:
    newest = snapshot.rows(
        """SELECT revision, cohort_version, split, locked FROM published.cohorts WHERE cohort = ?
           ORDER BY cohort_version DESC LIMIT 1""",
        [name],
    )
    if not newest:
        return None
    revision, version, split, locked = newest[0].values()
    with snapshot.execute(
        """SELECT recording, pinned, subject, test_fold, calibration_fold, calibration_s FROM stored.cohorts
           WHERE revision = ? ORDER BY recording""",
        [revision],
    ) as result:
        rows = result.fetchall()
    calibrations = {row[0]: Calibration(*row[4:]) for row in rows if row[5] is not None}
    return Cohort(name, version, split, tuple(Member(*row[:4]) for row in rows), bool(locked), calibrations)


def _next_version(snapshot: Snapshot, name: str) -> int:
    """A dropped version keeps its number, for its scores, even when `forget` has erased all that followed it."""
    taken = (CohortKey.parse(key) for key, entry in current(snapshot, "cohort").items() if entry.status != "withdrawn")
    return max((key.version for key in taken if key.cohort == name), default=0) + 1


def _choose(snapshot: Snapshot, name: str, where: str, present: Mapping[str, str]) -> list[_Chosen]:
    try:
        columns = "usable, recording, revision, subject, site, coalesce(visit, ''), movement, duration_s"
        with snapshot.execute(f"SELECT {columns} FROM recordings WHERE {where}") as result:
            usable = {row[1:] for row in result.fetchall() if row[0]}
    except UsageError as error:
        raise UsageError(f"Cohort {name!r}, condition {where!r}: {error}") from error
    chosen = [
        _Chosen(recording, revision, subject, site, present.get(subject, subject), *rest)
        for recording, revision, subject, site, *rest in sorted(usable)
    ]
    if not chosen:
        raise UsageError(
            f"Cohort {name!r}: no usable recording meets {where!r}. See what there is with "
            '`kinelake sql "SELECT site, movement, count(*) FROM recordings GROUP BY ALL"`.'
        )
    spellings: dict[str, str] = {}
    for each in chosen:
        if (other := spellings.setdefault(each.subject.casefold(), each.subject)) != each.subject:
            raise UsageError(
                f"Cohort {name!r}: {other} and {each.subject} differ only in letter case, and a split would take them "
                "for two people. Spell them alike in the sites' [same_person], and ingest again."
            )
    return chosen


def _deal(
    chosen: Sequence[_Chosen], tested: Set[str] | None, name: str, split: str, before: Sequence[Member]
) -> tuple[Member, ...]:
    """`tested` holds the people who get a fold, if not all do."""
    kind, _, number = split.partition(":")
    if kind == "none":
        return tuple(Member(*each[:3], None) for each in chosen)
    dealt = [each for each in chosen if tested is None or each.person in tested]
    if kind == "within":
        folds = _within_subjects(dealt, float(number), {member.recording: member.test_fold for member in before})
        if not any(folds.values()):
            raise UsageError(f"Cohort {name!r}: {split} needs people with two recordings or more. Use loso.")
        return tuple(Member(*each[:3], folds.get(each.recording)) for each in chosen)
    group = _home_site(chosen) if kind == "site" else lambda person: person
    groups = sorted({group(each.person) for each in dealt})
    # One fold is enough if there are others who only train.
    needed = int(number) if kind == "kfold" else 1 if len(groups) < len({group(e.person) for e in chosen}) else 2
    if len(groups) < needed:
        what = "sites" if kind == "site" else "people"
        raise UsageError(
            f"Cohort {name!r}: {split} needs {needed} {what} or more, and it has {len(groups)}. Widen the condition"
            + (", or split one person's recordings with within:0.3." if len(groups) == 1 and kind != "site" else ".")
        )
    people = {each.person for each in dealt}
    kept = {group(m.subject): m.test_fold for m in before if m.subject in people and m.test_fold is not None}
    fold_of = _balanced(groups, needed, kept) if kind == "kfold" else _one_each(groups, kept, before)
    if kind == "site" and (
        other := next((e for e in chosen if e.person not in people and group(e.person) in fold_of), None)
    ):
        raise UsageError(
            f"Cohort {name!r}: --test leaves out {other.subject}, who would then train the fold that tests their own "
            "site. Test whole sites, or use loso."
        )
    return tuple(Member(*each[:3], fold_of.get(group(each.person))) for each in chosen)


def _home_site(chosen: Sequence[_Chosen]) -> Callable[[str], str]:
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


def _one_each(groups: Sequence[str], kept: Mapping[str, int], before: Sequence[Member]) -> dict[str, int]:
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


def _within_subjects(chosen: Sequence[_Chosen], share: float, kept: Mapping[str, int | None]) -> dict[str, int | None]:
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


def _with_contacts(snapshot: Snapshot) -> set[str]:
    """The revisions from which there is something to learn: a plate or an insole saw the person move."""
    query = """SELECT revision FROM recordings
               WHERE movement <> 'stand' AND revision IN (SELECT revision FROM stances WHERE source <> 'imu')"""
    return {row["revision"] for row in snapshot.rows(query)}


def _deal_personal(
    chosen: Sequence[_Chosen],
    tested: Set[str] | None,
    name: str,
    split: str,
    before: Sequence[Member],
    with_contacts: Set[str],
) -> tuple[tuple[Member, ...], dict[str, Calibration]]:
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
    calibrations = {each.recording: _UNUSED for own in by_person.values() for each in own}
    for person, fold in _one_each(people, kept, before).items():
        first, rest = parts[person]
        test_folds |= dict.fromkeys(rest, fold)
        calibrations |= {recording: Calibration(fold, seconds) for recording, seconds in first.items()}
    members = tuple(Member(*each[:3], test_folds.get(each.recording)) for each in chosen)
    return members, {recording: each for recording, each in calibrations.items() if recording not in test_folds}


def _first_and_rest(
    recordings: Sequence[_Chosen], seconds: float, with_contacts: Set[str]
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


def _shared_seconds(sources: Sequence[Sequence[_Chosen]], seconds: float) -> dict[str, float]:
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


def _shortfalls(cohort: Cohort) -> str:
    """What `personal:SECONDS` could not do as it was asked."""
    if not cohort.calibrations:
        return ""
    given_s: dict[int | None, float] = defaultdict(float)
    for fold, seconds in cohort.calibrations.values():
        given_s[fold] += seconds
    wanted_s = personal_seconds(cohort.split)
    short = sum(falls_short(seconds, wanted_s) for fold, seconds in given_s.items() if fold is not None)
    unused = {m.subject for m in cohort.members if cohort.calibrations.get(m.recording) == _UNUSED}
    unused -= {m.subject for m in cohort.members if cohort.calibrations.get(m.recording) != _UNUSED}
    text = f". Under {wanted_s:g} s to calibrate on: {counted(short, 'person')}" if short else ""
    return text + (f". Not tested, for want of a second recording: {counted(len(unused), 'person')}" if unused else "")


def _is_within_subject(split: str) -> bool:
    return split.startswith(("within", "personal"))


def _check_people_are_apart(cohort: Cohort) -> None:
    folds_of = Counter(subject for subject, _ in {(member.subject, member.test_fold) for member in cohort.members})
    if (both := [s for s, count in folds_of.items() if count > 1]) and not _is_within_subject(cohort.split):
        raise KinelakeError(
            f"Cohort {cohort.name!r} has {both[0]} on both sides of its split. Freeze it under a new name."
        )


def _publication(cohort: Cohort, conditions: Mapping[str, str | None]) -> Publication:
    same = {"cohort": cohort.name, "cohort_version": cohort.version, "split": cohort.split, "locked": cohort.locked}
    rows = [same | dict(conditions) | member._asdict() | {"pinned": member.revision} for member in cohort.members]
    for row, member in zip(rows, cohort.members, strict=True):
        row["calibration_fold"], row["calibration_s"] = cohort.calibrations.get(member.recording, (None, None))
    key = CohortKey(cohort.name, cohort.version).text
    return Publication(kind="cohort", key=key, fingerprint=cohort.fingerprint, rows={"cohorts": rows})

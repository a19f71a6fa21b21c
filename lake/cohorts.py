"""Cohorts: recordings chosen by SQL, and frozen at their revisions in numbered versions."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from kinelake.lake.base.digests import digest
from kinelake.lake.base.errors import KinelakeError, UsageError
from kinelake.lake.base.wording import counted
from kinelake.lake.splits import (
    UNUSED,
    Calibration,
    ChosenRecording,
    CohortMember,
    assign_folds,
    assign_personal_folds,
    canonical_split,
    falls_short,
    is_within_subject,
    personal_seconds,
)
from kinelake.lake.store.keys import CohortKey
from kinelake.lake.store.people import current_ids, without_forgotten
from kinelake.lake.store.publishing import Publication, Writer, current
from kinelake.lake.store.snapshot import Snapshot


@dataclass(frozen=True)
class Cohort:
    """One frozen version of a cohort: its recordings at their revisions, and the fold that tests each."""

    name: str
    version: int
    split: str
    members: tuple[CohortMember, ...]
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
        marks = ", within-subject" if is_within_subject(self.split) else ""
        marks += ", locked" if self.locked else ""
        return f"{self.name}, version {self.version}: {counts} ({self.split}{marks}){_shortfalls(self)}"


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
        is_locked = locked or bool(last and last.locked)
        if test and is_locked:
            raise UsageError(
                f"Cohort {name!r}: a lock sets all its people aside for good, not only those that --test picks. "
                "Choose the test people with --where, and leave out --test."
            )
        before = last.members if last and last.split == split else ()
        chosen = _choose(snapshot, name, where, present)
        tested = (
            {each.person for each in _choose(snapshot, name, f"({where}\n) AND ({test}\n)", present)} if test else None
        )
        kept = [member._replace(subject=present.get(member.subject, member.subject)) for member in before]
        if split.startswith("personal"):
            members, calibrations = assign_personal_folds(chosen, tested, name, split, kept, _with_contacts(snapshot))
        else:
            members, calibrations = assign_folds(chosen, tested, name, split, kept), {}
        if last and (members, calibrations) == (before, last.calibrations) and last.locked == is_locked:
            return last
        cohort = Cohort(name, _next_version(snapshot, name), split, members, is_locked, calibrations)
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


def require_people_still_apart(snapshot: Snapshot, cohort: Cohort) -> None:
    """Before its folds are used. Ids that were dealt as two people may since have been found to be one's."""
    if cohort.split == "none" or is_within_subject(cohort.split):
        return
    present, first = current_ids(snapshot), dict[str, CohortMember]()
    for member in cohort.members:
        other = first.setdefault(present.get(member.subject, member.subject), member)
        if other.test_fold != member.test_fold:
            raise UsageError(
                f"Since {cohort.name} was frozen, {other.subject} and {member.subject} have been found to be one "
                "person, whom its folds would both train and test on. Freeze the cohort again."
            )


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
    return Cohort(name, version, split, tuple(CohortMember(*row[:4]) for row in rows), bool(locked), calibrations)


def _next_version(snapshot: Snapshot, name: str) -> int:
    """A dropped version keeps its number, for its scores, even when `forget` has erased all that followed it."""
    taken = (CohortKey.parse(key) for key, entry in current(snapshot, "cohort").items() if entry.status != "withdrawn")
    return max((key.version for key in taken if key.cohort == name), default=0) + 1


def _choose(snapshot: Snapshot, name: str, where: str, present: Mapping[str, str]) -> list[ChosenRecording]:
    try:
        columns = "usable, recording, revision, subject, site, coalesce(visit, ''), movement, duration_s"
        with snapshot.execute(f"SELECT {columns} FROM recordings WHERE {where}") as result:
            usable = {row[1:] for row in result.fetchall() if row[0]}
    except UsageError as error:
        raise UsageError(f"Cohort {name!r}, condition {where!r}: {error}") from error
    chosen = [
        ChosenRecording(recording, revision, subject, site, present.get(subject, subject), *rest)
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


def _with_contacts(snapshot: Snapshot) -> set[str]:
    """The revisions from which there is something to learn: a plate or an insole saw the person move."""
    query = """SELECT revision FROM recordings
               WHERE movement <> 'stand' AND revision IN (SELECT revision FROM stances WHERE source <> 'imu')"""
    return {row["revision"] for row in snapshot.rows(query)}


def _shortfalls(cohort: Cohort) -> str:
    """What `personal:SECONDS` could not do as it was asked."""
    if not cohort.calibrations:
        return ""
    given_s: dict[int | None, float] = defaultdict(float)
    for fold, seconds in cohort.calibrations.values():
        given_s[fold] += seconds
    wanted_s = personal_seconds(cohort.split)
    short = sum(falls_short(seconds, wanted_s) for fold, seconds in given_s.items() if fold is not None)
    unused = {m.subject for m in cohort.members if cohort.calibrations.get(m.recording) == UNUSED}
    unused -= {m.subject for m in cohort.members if cohort.calibrations.get(m.recording) != UNUSED}
    text = f". Under {wanted_s:g} s to calibrate on: {counted(short, 'person')}" if short else ""
    return text + (f". Not tested, for want of a second recording: {counted(len(unused), 'person')}" if unused else "")


def _check_people_are_apart(cohort: Cohort) -> None:
    folds_of = Counter(subject for subject, _ in {(member.subject, member.test_fold) for member in cohort.members})
    if (both := [s for s, count in folds_of.items() if count > 1]) and not is_within_subject(cohort.split):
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

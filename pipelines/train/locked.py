"""A locked test set's people take part in nothing but an evaluation on it, which is counted."""

from dataclasses import replace

from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.wording import counted
from kinelake.lake.cohorts import Cohort, locked_subjects
from kinelake.lake.store.snapshot import Snapshot


def without_locked_people(snapshot: Snapshot, cohort: Cohort) -> tuple[Cohort, list[str]]:
    """The cohort less the people of any locked one, and a sentence on them if there were any."""
    locked = locked_subjects(snapshot) & set(cohort.subjects)
    if not locked:
        return cohort, []
    members = tuple(member for member in cohort.members if member.subject not in locked)
    if not members:
        raise UsageError(
            f"Everyone in {cohort.name} belongs to a locked test set, on which nothing trains. Choose other people, "
            "or score a trained model on the locked cohort with `kinelake evaluate`."
        )
    left_out = f"Left out {counted(len(locked), 'person')} of {cohort.name} whom a locked test set holds."
    return replace(cohort, members=members), [left_out]

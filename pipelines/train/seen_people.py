"""Which of a lake's people a model has seen, though it may come from another lake where they had other ids."""

from kinelake.lake.store.people import current_ids
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models.trained.manifest import Manifest

_FILES = """SELECT sha256, list(subject) FROM (SELECT DISTINCT subject, unnest(source_hashes) AS sha256
                                               FROM stored.streams) GROUP BY sha256"""


def seen_people(snapshot: Snapshot, manifest: Manifest) -> set[str]:
    """Every id, present or former, of those whom the model or an ancestor knows by an id or by any source file."""
    present = current_ids(snapshot)
    ids = {*present, *(row["subject"] for row in snapshot.rows("SELECT DISTINCT subject FROM stored.recordings"))}
    by_id = [
        (training, {present.get(subject, subject) for subject in ids if training.includes(subject)})
        for training in manifest.trainings
    ]
    seen = {subject for _, people in by_id for subject in people}
    for sha256, subjects in snapshot.sql(_FILES).iter_rows():
        people = {present.get(subject, subject) for subject in subjects}
        # One file may hold many people, of whom a model saw some. Where no id tells which, it may be any of them.
        if any(not people & known and training.includes(sha256) for training, known in by_id):
            seen |= people
    return seen | {former for former, subject in present.items() if subject in seen}

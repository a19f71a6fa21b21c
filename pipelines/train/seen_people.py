"""Which of a lake's people a model was trained on, though it may come from another lake where they had other ids."""

from collections import defaultdict

from kinelake.lake.store.people import current_ids
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models.trained.manifest import TrainingData


def seen_people(snapshot: Snapshot, training: TrainingData) -> set[str]:
    """Every id, present or former, of those whom the model knows by an id or by a source file of any recording."""
    present = current_ids(snapshot)
    in_file: dict[str, set[str]] = defaultdict(set)
    for row in snapshot.rows("SELECT DISTINCT subject, unnest(source_hashes) AS sha256 FROM stored.streams"):
        in_file[row["sha256"]].add(present.get(row["subject"], row["subject"]))
    ids = {*present, *(row["subject"] for row in snapshot.rows("SELECT DISTINCT subject FROM stored.recordings"))}
    by_id = {present.get(subject, subject) for subject in ids if training.includes(subject)}
    # One file may hold many people, of whom the model saw some. Where no id tells which, it may be any of them.
    by_file = (people for sha256, people in in_file.items() if not people & by_id and training.includes(sha256))
    seen = by_id.union(*by_file)
    return seen | {former for former, subject in present.items() if subject in seen}

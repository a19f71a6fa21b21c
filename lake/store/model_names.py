"""Names for models. Each change adds an entry to the name's history, and the last entry says where it points."""

from collections import defaultdict
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from typing import Literal

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.store.publishing import Publication, Writer, current, now
from kinelake.lake.store.snapshot import Snapshot


@dataclass(frozen=True)
class NameEntry:
    """A row of `model_names`."""

    action: Literal["set", "back", "removed", "kept", "erased"]
    model_id: str | None
    reason: str | None = None
    candidate: str | None = None
    recorded_at: datetime = field(default_factory=now)
    entry: int = 1

    def publication(self, name: str) -> Publication:
        rows = {"model_names": [{"name": name, **asdict(self)}]}
        return Publication(kind="name", key=f"{name}/{self.entry}", fingerprint="entry", rows=rows)


@dataclass(frozen=True)
class History:
    name: str
    entries: tuple[NameEntry, ...] = ()

    @property
    def model_id(self) -> str | None:
        """Where the name points now."""
        return self.entries[-1].model_id if self.entries else None

    @property
    def earlier(self) -> list[str]:
        """The models that roll-backs would return to, in turn. One that was rolled back from is not among them."""
        models: list[str] = []
        for entry in self.entries:
            if entry.action == "set" and entry.model_id:
                models.append(entry.model_id)
            while entry.action == "back" and models and models[-1] != entry.model_id:
                models.pop()
        return [each for each in dict.fromkeys(reversed(models)) if each != self.model_id]

    def followed_by(self, entry: NameEntry) -> Publication:
        return replace(entry, entry=self.entries[-1].entry + 1 if self.entries else 1).publication(self.name)


def name_of(key: str) -> str:
    """From an entry's key in the ledger."""
    return key.partition("/")[0]


def histories(snapshot: Snapshot) -> dict[str, History]:
    entries = defaultdict(list)
    for row in snapshot.rows("SELECT * EXCLUDE (revision) FROM published.model_names ORDER BY name, entry"):
        entries[row.pop("name")].append(NameEntry(**row))
    return {name: History(name, tuple(each)) for name, each in entries.items()}


def history_of(snapshot: Snapshot, name: str) -> History:
    return histories(snapshot).get(name, History(name))


def append(writer: Writer, history: History, entry: NameEntry) -> None:
    """Only if no other job has added an entry since the history was read, for the new one was decided on that."""
    writer.publish([publication := history.followed_by(entry)])
    if current(Snapshot(writer.root), "name")[publication.key].revision != publication.revision:
        raise KinelakeError(f"Another job changed the name {history.name} meanwhile. Look at it, and try again.")

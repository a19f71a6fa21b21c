"""Who somebody is, to the ledger: their ids, and the recordings and files that are or were theirs."""

import re
from collections.abc import Set
from difflib import get_close_matches

from kinelake.lake.base.errors import UsageError
from kinelake.lake.store.people import current_ids
from kinelake.lake.store.root import folded, require
from kinelake.lake.store.schema import Row
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.upkeep.inventory import Inventory


class DataSubject:
    def __init__(self, inventory: Inventory, snapshot: Snapshot, subject: str) -> None:
        """`subject` is any id that they have had, in any letter case."""
        entries = [entry for entry in inventory.entries if entry["kind"] == "recording"]
        known = _known_ids(snapshot, entries)
        self.ids = _ids(subject, known, current_ids(snapshot))
        """The present one first."""
        if not self.ids and not require(inventory.root).has_forgotten(subject):
            close = get_close_matches(subject, known, 1)
            hint = f"Did you mean {close[0]!r}?" if close else "The view `subjects` lists them."
            raise UsageError(f"{inventory.root} has nobody called {subject!r}. {hint}")
        self.ids = self.ids or [subject]

        current = [entry for entry in inventory.current.values() if entry["kind"] == "recording"]
        self.recordings = {entry["key"] for entry in current if entry["subject"] in self.ids}
        own = [entry for entry in entries if entry["subject"] in self.ids or entry["key"] in self.recordings]
        others = [entry for entry in current if entry["key"] not in self.recordings]
        self.files = _hashes(own) - _hashes(others)
        """The SHA-256 of each source file that is theirs alone."""
        # A trial of theirs may once have been filed under somebody else, and a cohort may have frozen it so.
        misfiled = [entry for entry in entries if _hashes([entry]) and _hashes([entry]) <= self.files]
        self.revisions = {entry["revision"] for entry in (*own, *misfiled)}
        rejected = {sha256 for entry in own for sha256 in entry["sources"].values()} - _hashes(own)
        sharing = (*own, *misfiled, *(entry for entry in others if _hashes([entry]) & rejected))
        self.related = {e["subject"] for e in sharing} & {e["subject"] for e in others if e["status"] == "done"}
        """Other people who have or had some of the same files, and may be the same person."""

        # Without its site's name, an id or a path means this person at their own sites only.
        sites = {entry["site"] for entry in inventory.entries if entry["site"]}
        self.sites = {site for site in sites for each in self.ids if _is_of(each, site)}
        self.sites |= {entry["site"] for entry in own}
        self.bare_ids = {each[len(site) + 1 :] for each in self.ids for site in self.sites if _is_of(each, site)}
        self._names = _any_of({*self.ids, *self.recordings})
        self._local_names = _any_of(self.bare_ids | {path for entry in own for path in entry["sources"]})

    def is_named_in(self, text: str | None, site: str | None = None) -> bool:
        return bool(text and (self._names.search(text) or (site in self.sites and self._local_names.search(text))))

    def is_concerned_by(self, finding: Row) -> bool:
        """A finding lists its people. Its words are searched too, for one who was unknown when it was written."""
        text = " ".join(finding[column] or "" for column in ("recording", "source_file", "message"))
        listed = {finding["subject"], *(finding["subjects"] or ())}
        return not listed.isdisjoint(self.ids) or self.is_named_in(text, finding["site"])


def _known_ids(snapshot: Snapshot, entries: list[Row]) -> set[str]:
    """Somebody whose recordings have only ever waited is in no ledger entry."""
    waiting = snapshot.rows("SELECT subject FROM published.quality UNION SELECT subject FROM published.arrivals")
    return {row["subject"] for row in (*entries, *waiting) if row["subject"]}


def _ids(subject: str, known: Set[str], present: dict[str, str]) -> list[str]:
    known = {*known, *present, *present.values()}
    people = {folded(present.get(each, each)) for each in known if folded(each) == folded(subject)}
    ids = (each for each in known if folded(present.get(each, each)) in people)
    return sorted(ids, key=lambda each: (each in present, each))


def _is_of(subject: str, site: str) -> bool:
    return folded(subject).startswith(folded(f"{site}-"))


def _hashes(entries: list[Row]) -> set[str]:
    return {sha256 for entry in entries if entry["status"] == "done" for sha256 in entry["sources"].values()}


def _any_of(names: Set[str]) -> re.Pattern[str]:
    """Finds one of the names, but not as a part of a longer word or number."""
    choices = "|".join(map(re.escape, sorted(names))) or "(?!)"
    return re.compile(rf"(?<![^\W_])(?:{choices})(?![^\W_])", re.IGNORECASE)

"""Recordings back from the lake, at any revision that it still holds.

A cohort may have 200,000 of them, so listing one costs a row of `recordings`. Its streams and stances are looked up
when it is read, together with those of its neighbours in the list.
"""

import os
import threading
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from cachetools import LRUCache

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.locations import Location
from kinelake.lake.recording import Body, Force, Imu, Insole, Recording, Span, Stance, Stream, Trial
from kinelake.lake.store import delta, parquet
from kinelake.lake.store.schema import Row
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.statements import literal
from kinelake.lake.store.stored_streams import LAYOUT, outline_of, stream_of
from kinelake.lake.store.tables import TABLES

_NEIGHBOURS = 128
_DESCRIPTIONS_KEPT = 2048
_STANCE = [field.name for field in fields(Stance)]


@dataclass(frozen=True, eq=False, slots=True)
class StoredRecording:
    """Whose recording it is, and what it can feed. It is small, and can be read on any worker that it is sent to."""

    revision: str
    trial: Trial
    body: Body
    duration_s: float
    _layout: "StreamLayout" = field(repr=False)
    _catalogue: "Catalogue" = field(repr=False)
    _neighbours: tuple[str, ...] = field(repr=False)
    _is_cut: bool = False

    @property
    def root(self) -> Location:
        return self._catalogue.root

    @property
    def key(self) -> str:
        """Names what `load` gives, which the revision alone does not if the recording is cut short."""
        return f"{self.revision}-{self.duration_s:g}s" if self._is_cut else self.revision

    @property
    def layout(self) -> "StreamLayout":
        """One object for all recordings that can feed the same. What is left after a cut must be read to tell."""
        return StreamLayout(self.load().streams) if self._is_cut else self._layout

    @property
    def outline(self) -> Recording:
        """Enough of the recording to tell what it can feed."""
        return _recording(self.trial, self.body, self.layout.streams)

    @property
    def streams(self) -> Sequence[Row]:
        """Its rows of that table, which are looked up."""
        return self._catalogue.description(self.revision, self._neighbours).streams

    def first_seconds(self, seconds: float) -> "StoredRecording":
        """Cut short, counting from when all its devices are running."""
        return self if seconds >= self.duration_s else replace(self, duration_s=seconds, _is_cut=True)

    def load(self) -> Recording:
        rows, stances = self._catalogue.description(self.revision, self._neighbours)
        files = {kind: self._catalogue.file(kind, self.revision) for kind in {row["kind"] for row in rows}}
        samples = {kind: parquet.read(self.root, TABLES[kind], path) for kind, path in files.items()}
        starts, parts = dict.fromkeys(samples, 0), []
        for row in rows:
            parts.append((row, samples[row["kind"]].slice(starts[row["kind"]], row["samples"])))
            starts[row["kind"]] += row["samples"]
        if self._is_cut:
            start_s = max(data["t_s"][0].as_py() for _, data in parts)
            kept = Span(start_s, start_s + self.duration_s)
            parts = [(row, part) for row, data in parts if len(part := _samples_in(kept, data)) > 1]
            stances = _stances_in(kept, stances)
        return _recording(self.trial, self.body, [stream_of(row, data) for row, data in parts], stances)


@dataclass(frozen=True, eq=False)
class StreamLayout:
    """Streams with one made-up sample each. Only their sensors, signals and the agreement of their clocks are real."""

    streams: Sequence[Stream]

    @property
    def outline(self) -> Recording:
        """As nobody's recording."""
        nobodys = Trial(site="", subject="", recording="", task="", movement="other")
        return _recording(nobodys, Body(mass_kg=np.nan), self.streams)


class _Description(NamedTuple):
    streams: Sequence[Row]
    stances: Sequence[Stance]


class Catalogue:
    """Looks a lake's recordings up. It is sent to a worker as an address, and each process opens the lake once."""

    def __init__(self, root: Location, token: str) -> None:
        self.root = root
        self._token = token
        self._descriptions: MutableMapping[str, _Description] = LRUCache(_DESCRIPTIONS_KEPT)
        self._layouts: dict[str | None, StreamLayout] = {None: StreamLayout(())}
        self._files: dict[str, dict[str, str]] = {}
        self._lock = threading.RLock()

    @staticmethod
    @lru_cache(maxsize=1)
    def of(snapshot: Snapshot) -> "Catalogue":
        # The token keeps a worker from answering this job from the lake as an earlier job saw it.
        catalogue = Catalogue(snapshot.root, os.urandom(8).hex())
        catalogue.snapshot = snapshot
        return catalogue

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.root, self._token)

    @cached_property
    def snapshot(self) -> Snapshot:
        return Snapshot(self.root)

    def recordings(self, revisions: str, order: str = "recording") -> list[StoredRecording]:
        """Those whose revisions that SQL selects, sorted by these columns of `recordings`."""
        names = [field.name for field in fields(Trial)]
        with self.snapshot.execute(
            f"""SELECT revision, layout, duration_s, mass_kg, height_m, sex, subject_attributes, {", ".join(names)}
                FROM stored.recordings LEFT JOIN ({layout_query(revisions)}) USING (revision)
                WHERE revision IN ({revisions}) ORDER BY {order}"""
        ) as result:
            rows = result.fetchall()
        layouts, found = self.layouts({row[1] for row in rows}), []
        for start in range(0, len(rows), _NEIGHBOURS):
            neighbours = tuple(row[0] for row in rows[start : start + _NEIGHBOURS])
            for revision, layout, duration_s, *values in rows[start : start + _NEIGHBOURS]:
                body = Body(mass_kg=values[0], height_m=values[1], sex=values[2], attributes=values[3])
                trial = Trial(**dict(zip(names, values[4:], strict=True)))
                found.append(StoredRecording(revision, trial, body, duration_s, layouts[layout], self, neighbours))
        return found

    def layouts(self, names: Collection[str | None]) -> Mapping[str | None, StreamLayout]:
        """By the column `layout` of `layout_query`."""
        if new := [name for name in names if name and name not in self._layouts]:
            for revision, rows in self._rows("streams", "stream", new).items():
                self._layouts[revision] = StreamLayout([outline_of(row) for row in rows])
        return self._layouts

    def description(self, revision: str, neighbours: Iterable[str]) -> _Description:
        with self._lock:
            if revision not in self._descriptions:
                self.look_up(neighbours)
            return self._descriptions[revision]

    def look_up(self, revisions: Iterable[str]) -> None:
        with self._lock:
            if new := [revision for revision in revisions if self._descriptions.get(revision) is None]:
                streams, stances = self._rows("streams", "stream", new), self._rows("stances", "stance", new)
                for revision in new:
                    contacts = [Stance(**{name: row[name] for name in _STANCE}) for row in stances[revision]]
                    self._descriptions[revision] = _Description(streams[revision], contacts)

    def file(self, kind: str, revision: str) -> str:
        if kind not in self._files:
            self._files[kind] = {delta.revision_of(path): path for path in self.snapshot.files(TABLES[kind])}
        if revision not in self._files[kind]:
            raise lost_recordings(self.root)
        return self._files[kind][revision]

    def _rows(self, table: str, order: str, revisions: Iterable[str]) -> dict[str, list[Row]]:
        rows: dict[str, list[Row]] = defaultdict(list)
        for row in self.snapshot.rows(f"FROM stored.{table} WHERE revision IN ({_listed(revisions)}) ORDER BY {order}"):
            rows[row["revision"]].append(row)
        return rows


@lru_cache(maxsize=1)
def _received(root: Location, token: str) -> Catalogue:
    return Catalogue(root, token)


def layout_query(revisions: str) -> str:
    """SQL for the `layout` and the `samples` of each `revision` that this SQL selects.

    A study has few layouts, however many recordings, so planning asks each layout once what it can feed. One is named
    after the first revision that has it.
    """
    return f"""SELECT revision, samples, min(revision) OVER (PARTITION BY alike) AS layout
               FROM (SELECT revision, sum(samples) AS samples, sum(hash(hash({", ".join(LAYOUT)}))) AS alike
                     FROM stored.streams WHERE revision IN ({revisions}) GROUP BY revision)"""


def stored_recordings(snapshot: Snapshot, revisions: Sequence[str]) -> list[StoredRecording]:
    """In the order of their ids."""
    found = Catalogue.of(snapshot).recordings(_listed(revisions))
    if len(found) < len(set(revisions)):
        raise lost_recordings(snapshot.root)
    return found


def prefetch(recordings: Iterable[StoredRecording]) -> None:
    """Look up to a thousand recordings up in one query, before they are read in another order than their list's."""
    for catalogue, revisions in _by_catalogue(recordings).items():
        catalogue.look_up(revisions)


def source_hashes(recordings: Iterable[StoredRecording]) -> dict[str, list[str]]:
    """By revision, the SHA-256 of the files that it was read from."""
    query = """SELECT revision, list(DISTINCT sha256) AS hashes
               FROM (SELECT revision, unnest(source_hashes) AS sha256 FROM stored.streams WHERE revision IN ({}))
               GROUP BY revision"""
    found: dict[str, list[str]] = {}
    for catalogue, revisions in _by_catalogue(recordings).items():
        found |= {revision: [] for revision in revisions}
        found |= {row["revision"]: row["hashes"] for row in catalogue.snapshot.rows(query.format(_listed(revisions)))}
    return found


def lost_recordings(root: Location) -> KinelakeError:
    return KinelakeError(
        f"{root} has lost some of the recordings asked for. Run `kinelake verify`; after a repair, ingest and then "
        "freeze the cohort again."
    )


def _by_catalogue(recordings: Iterable[StoredRecording]) -> dict[Catalogue, set[str]]:
    revisions = defaultdict(set)
    for each in recordings:
        revisions[each._catalogue].add(each.revision)
    return revisions


def _listed(revisions: Iterable[str]) -> str:
    """SQL that selects them. One text is read far faster than a list of as many values."""
    return f"SELECT unnest(string_split({literal(','.join(revisions))}, ','))"


def _recording(trial: Trial, body: Body, streams: Sequence[Stream], stances: Sequence[Stance] = ()) -> Recording:
    return Recording(
        trial=trial,
        body=body,
        imus=tuple(stream for stream in streams if isinstance(stream, Imu)),
        insoles=tuple(stream for stream in streams if isinstance(stream, Insole)),
        forces=tuple(stream for stream in streams if isinstance(stream, Force)),
        stances=tuple(stances),
    )


def _samples_in(kept: Span, data: pa.Table) -> pa.Table:
    first, last = data["t_s"].to_numpy().searchsorted(kept)
    return data.slice(first, last - first)


def _stances_in(kept: Span, stances: Iterable[Stance]) -> list[Stance]:
    found = []
    for each in stances:
        start_s, end_s = max(each.start_s, kept.start_s), min(each.end_s, kept.end_s)
        if each.span == (start_s, end_s):
            found.append(each)
        elif start_s < end_s:
            found.append(Stance(each.source, each.side, start_s, end_s, reason=each.reason or "cut_off"))
    return found

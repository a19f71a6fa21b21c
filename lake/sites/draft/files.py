"""Sorting a folder's files into sets of one kind, and reading a sample of each."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self, TypeVar

from kinelake.lake import formats
from kinelake.lake.base.errors import InputError, UsageError
from kinelake.lake.base.locations import FileInfo, Location
from kinelake.lake.formats import Document
from kinelake.lake.sites.discovery.grouping import is_litter
from kinelake.lake.sites.draft.paths import stem_of

_T = TypeVar("_T")
_NOT_DATA = re.compile(
    r"\.(toml|md|pdf|docx?|png|jpe?g|mp4|mov|avi|py|m|r|json|xml|ya?ml|zip|log"
    r"|enf|x[12]d|xcp|vs[kt]|mp|system|history|qtm|cm[oz]|mdh|osim)$|readme|licen",
    re.IGNORECASE,
)
_PHONE_SENSOR = re.compile(r"[a-z]*(?:accel|gyro|magnet|gravity)[a-z]*")
_FIRST_SAMPLES = 6
_SAMPLED_BYTES = 200 * 2**20


class Folder:
    """A site's folder. It remembers why a file could not be read."""

    def __init__(self, location: Location) -> None:
        self.location = location
        try:
            self.files = {file.path: file for file in sorted(location.files()) if not is_litter(file.path)}
        except OSError as error:
            cause = error.strerror or "cannot be listed"
            raise UsageError(f"{location}: {cause}. Give the folder of a site's files.") from None
        self.unread: dict[str, str] = {}

    def data_files(self) -> list[FileInfo]:
        """Those that may be a recording or one of the lab's tables."""
        sidecars = {sidecar for path in self.files for sidecar in formats.sidecars(path)}
        return [file for path, file in self.files.items() if path not in sidecars and not _NOT_DATA.search(path)]

    def bytes_of(self, path: str) -> bytes:
        return (self.location / path).read()

    def read(self, path: str) -> Document | None:
        try:
            sidecars = {each: self.bytes_of(each) for each in formats.sidecars(path) if each in self.files}
            return formats.read(self.bytes_of(path), path, sidecars=sidecars)
        except (InputError, OSError) as error:
            self.unread[path] = str(error)
            return None


@dataclass
class FileSet:
    """Files of one kind, which become one source."""

    paths: list[str]
    documents: dict[str, Document] = field(default_factory=dict)
    """Of those that were sampled, by path."""

    def sample(self, folder: Folder, paths: Iterable[str]) -> None:
        """Reads these too, unless enough bytes have been read already: recordings may be days long."""
        for path in paths:
            fresh = path not in self.documents and path not in folder.unread
            within = sum(folder.files[each].size for each in self.documents) < _SAMPLED_BYTES
            if fresh and within and (document := folder.read(path)):
                self.documents[path] = document

    def add(self, other: Self) -> None:
        self.paths = sorted(self.paths + other.paths)
        if len(self.documents) < 3 * _FIRST_SAMPLES:
            self.documents |= other.documents

    @property
    def first(self) -> Document:
        return next(iter(self.documents.values()))


def spread_over(items: Sequence[_T], count: int) -> list[_T]:
    """Up to `count` items from the first to the last, so that they come from different people."""
    if len(items) <= count:
        return list(items)
    return [items[round(index * (len(items) - 1) / max(count - 1, 1))] for index in range(count)]


def file_sets(folder: Folder, paths: Iterable[str]) -> list[FileSet]:
    """Files are sorted by their names' shape, and shapes are joined where a sample of each has the same columns."""
    sets: dict[tuple[str, int], list[FileSet]] = defaultdict(list)
    for (suffix, depth, *_), members in sorted(_by_shape(paths).items(), key=lambda each: -len(each[1])):
        known, found = sets[suffix, depth], FileSet(members)
        found.sample(folder, spread_over(members, 2 if known else _FIRST_SAMPLES))
        if not found.documents:
            continue
        if alike := next((each for each in known if _alike(each, found)), None):
            alike.add(found)
        else:
            known.append(found)
    return [each for known in sets.values() for each in known]


def _by_shape(paths: Iterable[str]) -> Mapping[tuple[str, int, str, str], list[str]]:
    """By extension, depth, and the words with which a path begins and ends."""
    shapes = defaultdict(list)
    for path in paths:
        *folders, name = path.lower().split("/")
        stem = stem_of(name)
        first, last = (word if word.isalpha() else "" for word in ("".join(folders[:1]), re.split(r"[_\- ]", stem)[-1]))
        shapes[name[len(stem) :], len(folders), first, last].append(path)
    return shapes


def _alike(one: FileSet, other: FileSet) -> bool:
    """Phone apps write a file for each of their sensors, all with the same columns."""
    if len({tuple(_PHONE_SENSOR.findall(each.paths[0].rpartition("/")[2].lower())) for each in (one, other)}) > 1:
        return False
    first, second = ({c.name for block in each.first.blocks for c in block.channels} for each in (one, other))
    return one.first.format == other.first.format and 2 * len(first & second) > min(len(first), len(second))

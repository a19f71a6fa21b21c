"""The simulated sites and lakes of one run. Rows share them, so that nothing large is made twice."""

import os
import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from benchmarks import commands
from benchmarks.commands import Ran
from kinelake.lake.simulator.bulk import write_bulk_site

_STUDY_S = 15
"""The shortest recordings of which 200 people fill a network's buffer, as 2,000 do."""


@dataclass
class Site:
    folder: Path
    recordings: int
    people: int
    duration_s: float = 30

    @cached_property
    def file(self) -> Path:
        return write_bulk_site(self.folder, recordings=self.recordings, people=self.people, duration_s=self.duration_s)

    @property
    def source(self) -> Path:
        return self.file.with_suffix("")

    @cached_property
    def first_ingest(self) -> Ran:
        ran = commands.kinelake("ingest", self.file, "--lake", vacant(self.folder / "lake"))
        if not ran.output.startswith(f"bulk: {self.recordings:,} added"):
            raise RuntimeError(f"Not every recording was ingested: {ran.output}")
        return ran

    @property
    def lake(self) -> Path:
        assert self.first_ingest
        return self.folder / "lake"


@dataclass
class Workspace:
    folder: Path
    scale: float

    def scaled(self, full: int, least: int) -> int:
        return max(least, round(full * self.scale))

    @cached_property
    def large(self) -> Site:
        people = self.scaled(1000, 10)
        return Site(self.folder / "large", 2 * people, people)

    @cached_property
    def study(self) -> Site:
        people = self.scaled(2000, 20)
        return Site(self.folder / "study", 2 * people, people, _STUDY_S)

    @cached_property
    def small_study(self) -> Site:
        people = self.scaled(200, 10)
        return Site(self.folder / "small-study", 2 * people, people, _STUDY_S)


def vacant(path: Path) -> Path:
    """With nothing left to flush, so that no command pays for what an earlier one wrote."""
    shutil.rmtree(path, ignore_errors=True)
    os.sync()
    return path


def size_mb(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6

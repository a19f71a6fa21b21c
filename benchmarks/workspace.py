"""The simulated sites and lakes of one run. Rows share them, so that nothing large is made twice."""

import os
import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from benchmarks import commands
from benchmarks.commands import Ran
from kinelake.lake.simulator.bulk import write_bulk_site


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
        return self._site("large", self.scaled(1000, 10))

    @cached_property
    def study(self) -> Site:
        return self._site("study", self.scaled(2000, 20))

    @cached_property
    def small_study(self) -> Site:
        return self._site("small-study", self.scaled(200, 10))

    def _site(self, name: str, people: int) -> Site:
        return Site(self.folder / name, 2 * people, people)


def vacant(path: Path) -> Path:
    """With nothing left to flush, so that no command pays for what an earlier one wrote."""
    shutil.rmtree(path, ignore_errors=True)
    os.sync()
    return path


def size_mb(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6

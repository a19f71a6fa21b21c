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
    def ingests(self) -> list[Ran]:
        """Every first ingest so far; there is at least one."""
        return [self._ingest()]

    @property
    def lake(self) -> Path:
        assert self.ingests
        return self.folder / "lake"

    def repeat_ingest(self, times: int = 2) -> list[Ran]:
        while len(self.ingests) < times:
            self.ingests.append(self._ingest())
        return self.ingests

    def _ingest(self) -> Ran:
        ran = commands.kinelake("ingest", self.file, "--lake", vacant(self.folder / "lake"))
        if not ran.output.startswith(f"bulk: {self.recordings:,} added"):
            raise RuntimeError(f"Not every recording was ingested: {ran.output}")
        return ran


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
        people = self.scaled(2000, 40)
        return Site(self.folder / "study", 2 * people, people, duration_s=10)

    @cached_property
    def small_study(self) -> Site:
        """A tenth of `study`."""
        people = self.study.people // 10
        return Site(self.folder / "small-study", 2 * people, people, self.study.duration_s)


def vacant(path: Path) -> Path:
    """With nothing left to flush, so that no command pays for what an earlier one wrote."""
    shutil.rmtree(path, ignore_errors=True)
    os.sync()
    return path

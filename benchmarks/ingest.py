"""Ingest: against scripts, with nothing new, at ten times the size, and the room that the lake takes."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks import commands
from benchmarks.figures import Figure
from benchmarks.workspace import Site, Workspace, vacant


def against_scripts(space: Workspace) -> Iterator[Figure]:
    site = space.large

    def script(name: str) -> float:
        out = space.folder / name
        seconds = commands.python("-m", f"benchmarks.baselines.{name}", site.source, vacant(out)).seconds
        vacant(out)
        return seconds

    # In this order, a machine that slows down or speeds up favours neither side.
    site.repeat_ingest(1)
    polars, pandas = [script("polars_ingest")], [script("pandas_ingest")]
    polars.append(script("polars_ingest"))
    ours = [ran.seconds for ran in site.repeat_ingest()]
    work = f"ingest of {site.recordings:,} recordings"
    yield Figure(work, ours, "a pandas script", pandas)
    yield Figure(work, ours, "Polars alone, in two processes", polars, at_most=2)
    yield Figure("that pandas script", pandas, "Polars alone", polars)


def nothing_new(space: Workspace) -> Iterator[Figure]:
    site = space.large
    again = [commands.kinelake("ingest", site.file, "--lake", site.lake).seconds for _ in range(5)]
    first = [ran.seconds for ran in site.ingests]
    yield Figure("ingest again, nothing new", again, "the first ingest", first, at_most=0.03)


def size(space: Workspace) -> Iterator[Figure]:
    site = space.large
    yield Figure("the lake's size", [_size_mb(site.lake)], "the source CSV", [_size_mb(site.source)], "MB", at_most=0.5)


def growth(space: Workspace) -> Iterator[Figure]:
    large = space.large
    small = Site(space.folder / "small", large.recordings // 10, large.people // 10)
    many, few = large.repeat_ingest(), small.repeat_ingest()
    work, against = f"ingest of {large.recordings:,} recordings", f"of {small.recordings:,}"
    yield Figure(work, [ran.seconds for ran in many], against, [ran.seconds for ran in few], at_most=11)
    peaks_mb = [[ran.peak_mb for ran in runs] for runs in (many, few)]
    yield Figure(f"peak memory, {work}", peaks_mb[0], against, peaks_mb[1], "MB", at_most=1.5)

    minutes = space.scaled(3, 1)
    long, short = (Site(space.folder / f"{n}-minutes", 1, 1, 60 * n).repeat_ingest() for n in (10 * minutes, minutes))
    work, against = f"ingest of one recording of {10 * minutes} min", f"of {minutes} min"
    yield Figure(work, [ran.seconds for ran in long], against, [ran.seconds for ran in short], at_most=11)


def _size_mb(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6

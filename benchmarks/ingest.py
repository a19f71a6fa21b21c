"""Ingest: against scripts, with nothing new, at ten times the size, and the room that the lake takes."""

from collections.abc import Iterator

from benchmarks import commands
from benchmarks.figures import Figure
from benchmarks.workspace import Site, Workspace, size_mb, vacant


def against_scripts(space: Workspace) -> Iterator[Figure]:
    site = space.large

    def script_s(name: str) -> list[float]:
        out = space.folder / name
        seconds = commands.python("-m", f"benchmarks.baselines.{name}", site.source, vacant(out)).seconds
        vacant(out)
        return [seconds]

    work, ours = f"ingest of {site.recordings:,} recordings", [site.first_ingest.seconds]
    yield Figure(work, ours, "a pandas script", script_s("pandas_ingest"), faster=True)
    yield Figure(work, ours, "Polars alone, in two processes", script_s("polars_ingest"), at_most=2)


def nothing_new(space: Workspace) -> Iterator[Figure]:
    site = space.large
    again = [commands.kinelake("ingest", site.file, "--lake", site.lake).seconds for _ in range(3)]
    yield Figure("ingest again, nothing new", again, "the first ingest", [site.first_ingest.seconds], at_most=0.03)


def size(space: Workspace) -> Iterator[Figure]:
    site = space.large
    yield Figure("the lake's size", [size_mb(site.lake)], "the source CSV", [size_mb(site.source)], "MB", at_most=0.5)


def growth(space: Workspace) -> Iterator[Figure]:
    large = space.large
    small = Site(space.folder / "small", large.recordings // 10, large.people // 10)
    many, few = large.first_ingest, small.first_ingest
    work, against = f"ingest of {large.recordings:,} recordings", f"of {small.recordings:,}"
    yield Figure(work, [many.seconds], against, [few.seconds], at_most=11)
    yield Figure("its peak memory", [many.peak_mb], against, [few.peak_mb], "MB", at_most=1.5)

    minutes = space.scaled(3, 1)
    long, short = (Site(space.folder / f"{n}-minutes", 1, 1, 60 * n).first_ingest for n in (10 * minutes, minutes))
    work, against = f"ingest of one recording of {10 * minutes} min", f"of {minutes} min"
    yield Figure(work, [long.seconds], against, [short.seconds], at_most=11)

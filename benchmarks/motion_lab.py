"""Ingest of a real motion lab, with every check, against only reading its files."""

import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import commands
from benchmarks.figures import Figure
from benchmarks.workspace import Workspace, vacant

_SITE = Path(__file__).parents[1] / "examples/sites/fukuchi2017.toml"
_READ = "import sys, ezc3d\nfor path in sys.argv[1:]: ezc3d.c3d(path)"


def against_reading(space: Workspace) -> Iterator[Figure]:
    """In processor time, since the ingest runs in several processes and the script in one."""
    root = Path(os.environ.get("KINELAKE_REAL_DATA", "")) / _SITE.stem
    if not (files := sorted(root.glob("*/*.c3d"))):
        print(
            f"(no motion lab is measured: set KINELAKE_REAL_DATA to the folder that holds {_SITE.stem})",
            file=sys.stderr,
        )
        return

    def ingest() -> None:
        ran = commands.kinelake("ingest", _SITE, "--root", root, "--lake", vacant(space.folder / "motion-lab"))
        if not ran.output.startswith(f"{_SITE.stem}: {len(files):,} added"):
            raise RuntimeError(f"Not every recording was ingested: {ran.output}")

    ours, theirs = [], []
    for _ in range(space.scaled(2, 1)):
        ours.append(_processor_s(ingest))
        theirs.append(_processor_s(lambda: commands.python("-c", _READ, *files)))
    work = f"processor time, ingest of {len(files)} C3D files of a running lab"
    yield Figure(work, ours, "ezc3d only reading them", theirs, at_most=1.5)


def _processor_s(command: Callable[[], object]) -> float:
    """Of the processes that `command` starts and waits for, with theirs."""
    before = os.times()
    command()
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system

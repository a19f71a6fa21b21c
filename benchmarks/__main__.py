"""Measure Kinelake's speed, memory and growth, and print each figure of docs/performance.md with its target."""

import argparse
import compileall
import os
import platform
import re
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

import psutil

from benchmarks import (
    cold_starts,
    inference,
    ingest,
    motion_lab,
    nights,
    planning,
    retrainings,
    streaming,
    study,
    training,
)
from benchmarks.figures import COLUMNS, Figure, line
from benchmarks.page import PAGE, with_row
from benchmarks.workspace import Workspace


def _dashboard(space: Workspace) -> Iterator[Figure]:
    from benchmarks.dashboard import measure

    return measure(space.folder / "dashboard", space.scaled(20, 3))


ROWS: Mapping[str, Callable[[Workspace], Iterable[Figure]]] = {
    "ingest": ingest.against_scripts,
    "again": ingest.nothing_new,
    "size": ingest.size,
    "growth": ingest.growth,
    "lab": motion_lab.against_reading,
    "sql": cold_starts.sql,
    "help": cold_starts.usage,
    "train": training.cross_validation,
    "step": training.kinenet_step,
    "planning": planning.against_a_tenth,
    "study": study.whole,
    "streaming": streaming.large_cohort,
    "workers": streaming.two_workers,
    "inference": inference.kinenet,
    "predict": inference.long_file,
    "start": inference.short_file,
    "nights": lambda space: nights.measure(space.folder / "nights", space.scaled(200, 42)),
    "retrainings": lambda space: retrainings.measure(space.folder / "retrainings", space.scaled(50, 2)),
    "dashboard": _dashboard,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; by default, all")
    parser.add_argument("--scale", type=float, default=1, help="a factor on sizes and steps, for trials")
    parser.add_argument("--write", action="store_true", help="put each row in docs/performance.md as it ends")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"there is no row {unknown.pop()}. Use {', '.join(ROWS)}.")
    if arguments.write and arguments.scale != 1:
        parser.error("--write needs the full size.")

    _compile()
    machine, failed = _machine(), []
    print(machine, "", line(*COLUMNS, "target"), line(*COLUMNS.values(), "---"), sep="\n", flush=True)
    with tempfile.TemporaryDirectory(prefix="kinelake-bench-") as folder:
        space = Workspace(Path(folder), arguments.scale)
        for name in (name for name in ROWS if name in (arguments.rows or ROWS)):
            try:
                figures = _measured(name, space)
            except Exception:  # The other rows still run.
                traceback.print_exc()
                failed.append(name)
                continue
            if arguments.write and figures:
                PAGE.write_text(with_row(PAGE.read_text("utf-8"), list(ROWS), name, figures, machine), "utf-8")
    if failed:
        print(f"These rows failed: {' '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


def _measured(name: str, space: Workspace) -> list[Figure]:
    started_s, figures = time.monotonic(), []
    for figure in ROWS[name](space):
        print(line(f"`{name}`", *figure.cells, figure.verdict), flush=True)
        figures.append(figure)
    print(f"({name} took {time.monotonic() - started_s:.0f} s)", file=sys.stderr)
    return figures


def _compile() -> None:
    """pip compiles what it installs, but not an editable checkout, whose every start would then include that."""
    for package in ("kinelake", "kinelake.lake", "kinelake.models", "kinelake.pipelines", "kinelake.dashboards"):
        compileall.compile_dir(str(files(package)), quiet=1)


def _machine() -> str:
    info = Path("/proc/cpuinfo").read_text() if os.path.exists("/proc/cpuinfo") else ""
    cpu = found[1] if (found := re.search(r"model name\s*: (.*)", info)) else platform.machine()
    packages = ", ".join(f"{name} {version(name)}" for name in ("pandas", "polars", "duckdb", "torch", "ray"))
    return (
        f"{cpu}, {os.cpu_count()} cores {'with' if 'avx512_bf16' in info else 'without'} AVX-512 BF16, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; {platform.system()}, "
        f"Python {platform.python_version()}, {packages}."
    )


if __name__ == "__main__":
    sys.exit(main())

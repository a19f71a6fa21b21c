"""Measure Kinelake's speed against the scripts that it replaces, and print the table of docs/performance.md."""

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

from benchmarks import cold_starts, inference, ingest, motion_lab, nights, planning, retrainings, study, training
from benchmarks.figures import HEADER, Figure
from benchmarks.workspace import Workspace

_PAGE = Path(__file__).parents[1] / "docs/performance.md"


def _dashboard(space: Workspace) -> Iterator[Figure]:
    from benchmarks.dashboard import measure

    return measure(space.folder / "dashboard")


# `memory` adds to the large lake, so it follows the rows that measure that lake.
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
    "memory": training.memory,
    "planning": planning.against_a_tenth,
    "study": lambda space: study.measure(space.folder / "whole-study", space.study.people),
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
    parser.add_argument("--write", action="store_true", help="put the figures in docs/performance.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"there is no row {unknown.pop()}. Use {', '.join(ROWS)}.")
    if arguments.write and (arguments.rows or arguments.scale != 1):
        parser.error("--write needs every row, at full size.")

    _compile()
    lines, status = [_machine(), "", HEADER], 0
    print(*lines, sep="\n", flush=True)
    with tempfile.TemporaryDirectory(prefix="kinelake-bench-") as folder:
        space = Workspace(Path(folder), arguments.scale)
        for name in (name for name in ROWS if name in (arguments.rows or ROWS)):
            started = time.monotonic()
            try:
                for figure in ROWS[name](space):
                    lines.append(str(figure))
                    print(figure, flush=True)
            except Exception:  # The other rows' minutes are not lost.
                traceback.print_exc()
                lines.append(str(Figure(f"`{name}` failed", [], "", [])))
                status = 1
            print(f"({name} took {time.monotonic() - started:.0f} s)", file=sys.stderr)
    if arguments.write:
        _PAGE.write_text(with_figures(_PAGE.read_text("utf-8"), lines), "utf-8")
    return status


def with_figures(page: str, lines: Iterable[str]) -> str:
    before, rest = page.split("<!-- figures -->\n")
    return "\n".join([f"{before}<!-- figures -->", *lines, rest[rest.index("<!-- /figures -->") :]])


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

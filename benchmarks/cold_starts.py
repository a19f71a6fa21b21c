"""Commands that should feel instant, each in a new process, against the cost of importing DuckDB."""

from collections.abc import Iterator

from benchmarks import commands
from benchmarks.figures import Figure
from benchmarks.workspace import Workspace

_REPEATS = 5
_ONE_SUBJECT = "SELECT placement, max(acc_z_mps2) FROM imu WHERE subject = 'bulk-S0007' GROUP BY ALL"
_SMALL = {
    "recordings by movement": "SELECT movement, count(*) FROM recordings GROUP BY ALL",
    "stances joined to recordings": (
        "SELECT movement, avg(end_s - start_s) FROM stances JOIN recordings USING (recording) GROUP BY ALL"
    ),
    "one recording's samples": "SELECT max(force_n) FROM insole WHERE recording = 'bulk-S0007_walk_0001'",
}


def sql(space: Workspace) -> Iterator[Figure]:
    lake, people = space.large.lake, space.large.people
    yield _cold(f"`kinelake sql`, one subject's samples of {people:,} people", 4, "sql", _ONE_SUBJECT, "--lake", lake)
    for name, query in _SMALL.items():
        yield _cold(f"`kinelake sql`, {name}", 6, "sql", query, "--lake", lake)


def usage(space: Workspace) -> Iterator[Figure]:
    yield _cold("`kinelake --help`", 2, "--help")


def _cold(work: str, at_most: float, *arguments: object) -> Figure:
    ours, theirs = [], []
    for _ in range(_REPEATS):
        ran = commands.kinelake(*arguments)
        if len(ran.output.splitlines()) <= 2:
            raise RuntimeError(f"{work} gave no rows.")
        ours.append(ran.seconds)
        theirs.append(commands.python("-c", "import duckdb").seconds)
    return Figure(work, ours, "`import duckdb`", theirs, at_most=at_most)

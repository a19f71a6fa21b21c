"""Planning a training on 10,000 people with 20 recordings each, whose descriptions are copies of one simulated walk's.

`python -m benchmarks.planning STEP LAKE` does one step in a process of its own, and prints its processor time.
"""

import pickle
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import duckdb
import pyarrow as pa

from benchmarks import commands
from benchmarks.figures import Figure
from benchmarks.workspace import Workspace
from kinelake.lake.base.locations import Location
from kinelake.lake.cohorts import freeze
from kinelake.lake.simulator.people import Person
from kinelake.lake.simulator.trials import as_recording, simulate
from kinelake.lake.store import delta, parquet
from kinelake.lake.store.ledger import ledger_entry
from kinelake.lake.store.publishing import Publication, Writer, new_revision
from kinelake.lake.store.recording_rows import describe
from kinelake.lake.store.root import locate
from kinelake.lake.store.tables import TABLES
from kinelake.models import registry
from kinelake.pipelines.study import study_of
from kinelake.pipelines.train.job import train
from kinelake.pipelines.train.planning import Data, Fit
from kinelake.pipelines.train.task import training_examples

_RECORDINGS_EACH = 20
_COMMITS = 5
_ASKED = {"cohorts": "all", "models": "kinenet", "sensors": ["shank", "sacrum+feet"], "targets": "plate"}
_OWN = {
    "subject": "format('sim-{:05}', n // $each)",
    "recording": "format('sim-{:05}_{:02}', n // $each, n % $each)",
    "key": "format('sim-{:05}_{:02}', n // $each, n % $each)",
    "revision": "md5(n::VARCHAR)[:20]",
    "source_hashes": "[sha256(n::VARCHAR)]",
    "sources": "MAP {n || '.csv': sha256(n::VARCHAR)}",
}
"""What differs between the copies, in SQL on their number."""


def against_a_tenth(space: Workspace) -> Iterator[Figure]:
    many = space.scaled(10_000, 200)
    lakes = [_described(space.folder / f"described-{people}", people) for people in (many, many // 10)]
    (plan, plan_tenth), commits, listings = (
        [commands.python("-m", "benchmarks.planning", step, lake) for lake in lakes] for step in _STEPS
    )
    work, tenth = f"{many:,} people with {_RECORDINGS_EACH} recordings each", f"{many // 10:,} people"
    spent_s = [[float(each) for each in ran.output.split()] for ran in (plan, plan_tenth, *commits, *listings)]
    yield Figure(f"processor time, planning and dispatch for {work}", spent_s[0], tenth, spent_s[1], at_most=11)
    yield Figure("the driver's peak memory meanwhile", [plan.peak_mb], unit="MB", at_most=1500)
    yield Figure("processor time, a commit to that lake", spent_s[2], tenth, spent_s[3])
    yield Figure("processor time, a worker lists a fold's examples", spent_s[4], tenth, spent_s[5], at_most=11)
    yield Figure("that worker's peak memory", [listings[0].peak_mb], tenth, [listings[1].peak_mb], "MB")


def _described(folder: Path, people: int) -> Location:
    """A lake with a frozen cohort and no samples."""
    recording = as_recording(simulate(Person(), "walk", duration_s=30))
    entry = Publication(kind="recording", key="", fingerprint="", site=recording.trial.site)
    rows = {**describe(recording), "ledger": [ledger_entry(entry, 1)]}
    with Writer(root := locate(folder)) as writer:
        for table in (TABLES[name] for name in ("recordings", "streams", "stances", "ledger")):
            schema, database = parquet.arrow_schema(table), duckdb.connect()
            database.register(
                "one", pa.Table.from_pylist([{**each, "revision": ""} for each in rows[table.name]], schema)
            )
            own = ", ".join(f"{sql} AS {name}" for name, sql in _OWN.items() if name in schema.names)
            query = f"SELECT one.* REPLACE ({own}) FROM range($all) AS copies(n), one ORDER BY n"
            copies = database.sql(query, params={"all": people * _RECORDINGS_EACH, "each": _RECORDINGS_EACH})
            parts = (pa.Table.from_batches([batch]).cast(schema) for batch in copies.to_arrow_reader(100_000))
            delta.append(root, table, [parquet.write(root, table, parts, new_revision())])
        freeze(writer, "all", split="kfold:5")
    return root


def _dispatch(root: Location) -> list[float]:
    """All that the driver does before it waits, down to the bytes that Ray would send. Imports are left out."""

    def serialised(data: Data, fits: Sequence[Fit]) -> Iterator[list[list[Publication]]]:
        sent = [pickle.dumps(data), *map(pickle.dumps, fits)]
        (Path(root.url).with_suffix(".task")).write_bytes(sent[0] + sent[1])
        return iter(())

    for name in ("kinenet", *registry.BASELINES):
        registry.method(name)
    return [_timed(lambda: train(root, study_of({"train": [_ASKED]}), serialised))]


def _commit(root: Location) -> list[float]:
    with Writer(root) as writer:
        entries = (Publication(kind="site", key=str(number), fingerprint="") for number in range(_COMMITS))
        return [_timed(lambda entry=entry: writer.publish([entry])) for entry in entries]


def _listing(root: Location) -> list[float]:
    with Path(root.url).with_suffix(".task").open("rb") as task:
        data, fit = pickle.load(task), pickle.load(task)
    fit.first.model.resolve()
    return [_timed(lambda: training_examples(data, fit))]


def _timed(work: Callable[[], object]) -> float:
    started_s = time.process_time()
    work()
    return time.process_time() - started_s


_STEPS = {"dispatch": _dispatch, "commit": _commit, "listing": _listing}

if __name__ == "__main__":
    print(*_STEPS[sys.argv[1]](locate(sys.argv[2])))

"""The shipped model on new recordings: its speed on one core, and the time and memory that `predict` takes."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import commands
from benchmarks.figures import Figure
from benchmarks.workspace import Workspace
from kinelake.lake.recording import Recording
from kinelake.lake.simulator.people import people
from kinelake.lake.simulator.trials import as_recording, simulate
from kinelake.models.inputs import examples
from kinelake.models.sensors import SensorSet
from kinelake.pipelines import saved_models

_REPEATS = 7
_SENSORS = tuple(map(SensorSet.parse, ("shank", "sacrum+shanks")))
_LIBRARIES = "import numpy, polars, pydantic, rich.table, safetensors.numpy, scipy.signal, torch"


def kinenet(space: Workspace) -> Iterator[Figure]:
    import torch

    torch.set_num_threads(1)
    duration_s = space.scaled(300, 30)
    walk, fitted = _walk(duration_s), saved_models.resolve("pretrained", None).fitted

    def both_feet_s(sensors: SensorSet) -> float:
        started = time.perf_counter()
        for slot in examples.unlabelled_slots(walk, sensors, "plate"):
            fitted.predict(examples.example(walk, slot, "none"))
        return time.perf_counter() - started

    for sensors in _SENSORS:
        _, *warm = (both_feet_s(sensors) for _ in range(1 + _REPEATS))
        work = f"`pretrained` on `{sensors}`, both feet, one core"
        yield Figure(work, warm, "the recording's length", [duration_s], faster=True, at_least=2000)


def short_file(space: Workspace) -> Iterator[Figure]:
    command = _predict(space.folder, minutes=1)
    ours, theirs = zip(
        *((commands.kinelake(*command).seconds, commands.python("-c", _LIBRARIES).seconds) for _ in range(3)),
        strict=True,
    )
    yield Figure("`predict pretrained` for 1 min of two IMUs", ours, "importing its libraries", theirs, at_most=2)


def long_file(space: Workspace) -> Iterator[Figure]:
    minutes = space.scaled(24 * 60, 2)
    peak_mb = commands.kinelake(*_predict(space.folder, minutes)).peak_mb
    work = f"peak memory, `predict` for {minutes:,} min of two IMUs at 100 Hz"
    yield Figure(work, [peak_mb], unit="MB", at_most=4000)


def _walk(duration_s: float) -> Recording:
    return as_recording(simulate(people(1, 0)[0], "walk", speed_mps=1.3, duration_s=duration_s))


def _predict(folder: Path, minutes: int) -> list[object]:
    """The command's arguments, for files of both shanks that repeat one minute of walking."""
    t_s, files, placements = np.arange(minutes * 6000) / 100, [], []
    for imu in (imu for imu in _walk(60).imus if imu.segment == "shank"):
        columns = {
            f"{signal}_{axis} ({unit})": np.interp(t_s % 60, imu.t_s, values[:, index])
            for signal, unit, values in (("acc", "m/s2", imu.acc_mps2), ("gyr", "rad/s", imu.gyr_radps))
            for index, axis in enumerate("xyz")
        }
        pl.DataFrame({"time (s)": t_s, **columns}).write_csv(file := folder / f"{imu.placement}.csv", float_precision=5)
        files.append(file)
        placements += ["--placement", imu.placement]
    return ["predict", "pretrained", *files, *placements, "--mass", 70, "--out", folder / "forces.csv"]

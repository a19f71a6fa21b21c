"""KineNet on new recordings: its speed on one core, and the memory that `predict` takes for a long file."""

import time
from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

from benchmarks import commands, fits
from benchmarks.figures import Figure
from benchmarks.workspace import Site, Workspace
from kinelake import open as open_lake
from kinelake.lake.base.arrays import Array
from kinelake.lake.simulator.people import people
from kinelake.lake.simulator.trials import as_recording, simulate
from kinelake.models import registry
from kinelake.models.contract import Job
from kinelake.models.inputs import examples
from kinelake.models.sensors import SensorSet

_REPEATS = 7
_FILE_RATE_HZ = 200
_SENSORS = tuple(map(SensorSet.parse, ("shank", "thighs+shanks+feet")))


def kinenet(space: Workspace) -> Iterator[Figure]:
    import torch

    torch.set_num_threads(1)
    duration_s = space.scaled(300, 30)
    new, *known = (
        as_recording(simulate(person, "walk", speed_mps=1.3, duration_s=5 if number else duration_s))
        for number, person in enumerate(people(4, 0))
    )
    method = registry.method("kinenet")
    # The default ensemble; how long it was trained makes no difference to its speed.
    job = Job(sensors=_SENSORS, targets=("plate",), settings={**method.settings("quick"), "steps": 2})
    fitted = method.fit([each for recording in known for each in examples.labelled_with_everything(recording)], job)

    def both_feet_s(sensors: SensorSet) -> float:
        started = time.perf_counter()
        left, right = examples.unlabelled_slots(new, sensors, "plate")
        for slot in (left, right):
            fitted.predict(examples.example(new, slot, "none"))
        return time.perf_counter() - started

    for sensors in _SENSORS:
        _, *warm = (both_feet_s(sensors) for _ in range(1 + _REPEATS))
        work = f"`kinenet` on `{sensors}`, both feet, one core"
        yield Figure(work, warm, "the recording's length", [duration_s], faster=2000)


def long_file(space: Workspace) -> Iterator[Figure]:
    site = Site(space.folder / "predict", 3, 3, 60)
    lake = open_lake(site.lake)
    lake.cohort("all")
    fits.whole(str(site.lake), "all")
    model_id = lake.sql("SELECT model_id FROM runs WHERE model = 'kinenet' AND fold IS NULL").item()
    walk = pl.read_csv(min(site.source.glob("*/*.csv")))

    def one_imu(t_s: Array) -> list[object]:
        columns = {
            f"{signal}_{axis} ({unit})": at(t_s, f"shank_right_{signal}_{axis}")
            for signal, unit in (("acc", "m/s2"), ("gyr", "rad/s"))
            for axis in "xyz"
        }
        pl.DataFrame({"time (s)": t_s, **columns}).write_csv(file := site.folder / "shank_right.csv", float_precision=5)
        return [file]

    def whole_kit(t_s: Array) -> list[object]:
        columns = {name: at(t_s, name) for name in walk.drop("sample", "time_s").columns}
        pl.DataFrame({"time_s": t_s, **columns}).write_csv(file := site.folder / "kit.csv", float_precision=5)
        return [file, "--site", site.file]

    def at(t_s: Array, column: str) -> Array:
        return np.interp(t_s % 60, walk["time_s"], walk[column])

    def peak_mb(write: Callable[[Array], list[object]], minutes: int) -> float:
        inputs = write(np.arange(minutes * 60 * _FILE_RATE_HZ) / _FILE_RATE_HZ)
        written = ("--out", site.folder / "forces.csv", "--plot", site.folder / "forces.html")
        return commands.kinelake("predict", model_id, *inputs, "--mass", 70, *written, "--lake", site.lake).peak_mb

    for sensors, write, full_minutes in (
        ("one IMU", one_imu, 60),
        ("eight IMUs and two insoles", whole_kit, 60),
        ("one IMU", one_imu, 240),
    ):
        minutes = space.scaled(full_minutes, 2)
        work = f"peak memory, `predict` for {minutes} min of {sensors} at {_FILE_RATE_HZ} Hz"
        yield Figure(work, [peak_mb(write, minutes)], "for 1 min", [peak_mb(write, 1)], "MB", at_most=1.5)

"""A simulated walk as two sensors' files: `python -m tests.kinenet.shank_files FOLDER`."""

import sys
from pathlib import Path

import polars as pl

from kinelake.lake.simulator.people import people
from kinelake.lake.simulator.trials import as_recording, simulate


def write(folder, movement="walk", speed_mps=1.3):
    """Gives the recording that `left.csv` and `right.csv` are of."""
    recording = as_recording(simulate(people(1)[0], movement, speed_mps=speed_mps, duration_s=10))
    for imu in (imu for imu in recording.imus if imu.segment == "shank"):
        columns = {
            f"{signal}_{axis} ({unit})": values[:, index]
            for signal, unit, values in (("acc", "m/s2", imu.acc_mps2), ("gyr", "rad/s", imu.gyr_radps))
            for index, axis in enumerate("xyz")
        }
        pl.DataFrame({"time (s)": imu.t_s, **columns}).write_csv(Path(folder, f"{imu.side}.csv"), float_precision=5)
    return recording


if __name__ == "__main__":
    write(sys.argv[1])

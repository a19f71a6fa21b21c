"""What the checks share."""

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.capture import Plate
from kinelake.lake.quality.codes import finding
from kinelake.lake.recording import Finding, Force, Imu, Insole, Stream


def file_of(stream: Stream) -> str | None:
    return stream.sources[0].path if stream.sources else None


def about(
    stream: Imu | Insole | Force | Plate, code: str, message: str, span: tuple[float, float] | None = None
) -> Finding:
    """A finding that names the stream and its file. Times go in `span` and not in the message, as clocks move."""
    return finding(code, f"{stream.name}: {message}", source_file=file_of(stream), stream=stream.name, span=span)


def measured_acc(imu: Imu) -> Array:
    """The columns of a capture's acceleration for the axes that the sensor has."""
    return imu.acc_mps2[:, [axis not in imu.absent_axes for axis in "xyz"]] if imu.absent_axes else imu.acc_mps2


def sample_of(values: Array) -> Array:
    """Some hundreds of the known rows of (n, k) values, spread over them all, as (k, rows)."""
    columns = np.ascontiguousarray(values[:: max(1, len(values) // 400)].T)
    known = np.isfinite(columns.sum(axis=0))
    return columns if known.all() else columns[:, known]

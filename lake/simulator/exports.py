"""Arrays to the bytes that a lab's software would export."""

import io
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path

import numpy as np
import polars as pl

from kinelake.lake.base.arrays import Array
from kinelake.lake.capture import Markers
from kinelake.lake.recording import Imu


def write_site_file(folder: Path, site: str) -> Path:
    """Copy `<site>.toml` from beside this module."""
    path = folder / f"{site}.toml"
    path.write_bytes(resources.files("kinelake.lake.simulator").joinpath(path.name).read_bytes())
    return path


def axes(name: str, values: Array, letters: str = "xyz") -> dict[str, Array]:
    """Columns called `name`, with each letter in the place of `{}`."""
    return {name.format(letter): column for letter, column in zip(letters, values.T, strict=True)}


def strapped(imu: Imu, *, up: str, forward: str) -> tuple[Array, Array]:
    """Acceleration and angular velocity along the axes of a sensor whose `up` ("-x") and `forward` point that way."""
    assert imu.gyr_radps is not None
    ahead, above = (np.eye(3)["xyz".index(axis[1])] * (-1 if axis[0] == "-" else 1) for axis in (forward, up))
    turn = np.array([ahead, np.cross(above, ahead), above])
    return imu.acc_mps2 @ turn, imu.gyr_radps @ turn


def y_up(vectors: Array) -> Array:
    return np.asarray(vectors[:, [0, 2, 1]] * [1, 1, -1])


def table(rows: Sequence[Mapping[str, object]], separator: str = ",") -> bytes:
    """Rows that repeat are written once."""
    frame = pl.DataFrame(rows, infer_schema_length=None).unique(maintain_order=True)
    return frame.write_csv(separator=separator, decimal_comma=separator == ";").encode()


def delimited(columns: Mapping[str, Array], separator: str = ",", *, decimals: int = 4, header: bool = True) -> bytes:
    """Semicolons come with decimal commas."""
    frame = pl.DataFrame({name: np.round(values, decimals) + 0.0 for name, values in columns.items()})
    return frame.write_csv(separator=separator, decimal_comma=separator == ";", include_header=header).encode()


def matlab(variables: Mapping[str, Array]) -> bytes:
    from scipy.io import savemat

    file = io.BytesIO()
    savemat(file, {name: values.astype(np.float32) for name, values in variables.items()}, oned_as="column")
    # SciPy's header text holds the time of writing, which would make each run's files differ.
    return b"MATLAB 5.0 MAT-file, simulated".ljust(116) + file.getvalue()[116:]


def mot(name: str, t_s: Array, columns: Mapping[str, Array]) -> bytes:
    head = f"{name}\nversion=1\nnRows={len(t_s)}\nnColumns={len(columns) + 1}\ninDegrees=no\nendheader\n"
    return head.encode() + delimited({"time": t_s, **columns}, "\t")


def trc(name: str, markers: Markers) -> bytes:
    """In millimetres, with y up."""
    names, frames, rate = list(markers.positions_m), len(markers.t_s), f"{markers.rate_hz:g}"
    head = [
        f"PathFileType\t4\t(X/Y/Z)\t{name}.trc",
        "DataRate\tCameraRate\tNumFrames\tNumMarkers\tUnits\tOrigDataRate\tOrigDataStartFrame\tOrigNumFrames",
        f"{rate}\t{rate}\t{frames}\t{len(names)}\tmm\t{rate}\t1\t{frames}",
        "Frame#\tTime\t" + "\t\t\t".join(names) + "\t\t",
        "\t\t" + "\t".join(f"{axis}{number}" for number in range(1, len(names) + 1) for axis in "XYZ"),
        "\n",
    ]
    columns = {"time": markers.t_s}
    for marker, position_m in markers.positions_m.items():
        columns |= axes(marker + "{}", 1000 * y_up(position_m))
    rows = delimited(columns, "\t", decimals=2, header=False).splitlines()
    return "\n".join(head).encode() + b"".join(b"%d\t%b\n" % numbered for numbered in enumerate(rows, 1))


def xsens_mt(serial: str, imu: Imu, first_packet: int, *, up: str, forward: str) -> bytes:
    """MT Manager's text export, whose only clock is a packet counter that wraps at 65,536."""
    acc_mps2, gyr_radps = strapped(imu, up=up, forward=forward)
    head = [
        "// Start Time: Unknown",
        f"// Update Rate: {imu.rate_hz:.1f}Hz",
        f"// DeviceId: {serial}",
        "\t".join(["PacketCounter", "SampleTimeFine", *(f"{q}_{axis}" for q in ("Acc", "Gyr") for axis in "XYZ")]),
        "",
    ]
    packets = (first_packet + np.round(imu.t_s * imu.rate_hz).astype(int)) % 65536
    rows = delimited(axes("acc{}", acc_mps2) | axes("gyr{}", gyr_radps), "\t", decimals=6, header=False).splitlines()
    return "\n".join(head).encode() + b"".join(b"%05d\t\t%b\n" % row for row in zip(packets, rows, strict=True))

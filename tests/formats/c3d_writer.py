"""Writes small C3D files byte by byte, so that the reader is not checked against its own library."""

import struct

import numpy as np

# The usual mounting: the plate's x along the lab's -x, its y along the lab's y, and so its z down.
CORNERS_MM = [[1000, 600, 0], [1400, 600, 0], [1400, 0, 0], [1000, 0, 0]]


def c3d(points, labels, analogs=None, parameters=(), *, machine="Intel", first_frame=1, rate_hz=100.0, **header):
    """`points` is (frames, markers, 4) with the residual last; `analogs` is (frames, samples per frame, channels).

    A positive POINT:SCALE makes it a file of integers. A parameter of None is left out. `header` overrides its words.
    """
    order = ">" if machine == "MIPS" else "<"
    frames = len(points)
    analogs = np.zeros((frames, 1, 0)) if analogs is None else analogs
    _, per_frame, channels = analogs.shape
    last_frame, data_block = first_frame + frames - 1, 10
    values = {
        "POINT:USED": len(labels),
        "POINT:FRAMES": min(frames, 0xFFFF),
        "POINT:SCALE": -1.0,
        "POINT:RATE": rate_hz,
        "POINT:DATA_START": data_block,
        "POINT:LABELS": labels,
        "POINT:UNITS": ["mm"],
        "ANALOG:USED": channels,
        "ANALOG:RATE": rate_hz * per_frame,
        "ANALOG:GEN_SCALE": 1.0,
        "ANALOG:SCALE": [1.0] * channels,
        "ANALOG:OFFSET": np.zeros(channels, int),
        "ANALOG:LABELS": [f"A{i}" for i in range(channels)],
        **dict(parameters),
    }
    values = {key: value for key, value in values.items() if value is not None}
    groups = list(dict.fromkeys(key.split(":")[0] for key in values))
    section = bytes([1, 0x50, data_block - 2, {"Intel": 84, "DEC": 85, "MIPS": 86}[machine]])
    for number, group in enumerate(groups, 1):
        section += _record(order, -number, group, b"")
    for key, value in values.items():
        group, name = key.split(":")
        section += _record(order, groups.index(group) + 1, name, _value(machine, value))
    words = {"markers": len(labels), "values": channels * per_frame, "first": first_frame} | header
    counts = (words["markers"], words["values"], words["first"], words.get("last", min(last_frame, 0xFFFF)), 0)
    head = bytes([2, 0x50]) + _stored(machine, counts) + _stored(machine, values["POINT:SCALE"])
    head += _stored(machine, [data_block, per_frame]) + _stored(machine, rate_hz)
    data = np.hstack([np.reshape(points, (frames, -1)), analogs.reshape(frames, -1)])
    data = _stored(machine, data.astype(float if values["POINT:SCALE"] < 0 else int))
    return head.ljust(512, b"\0") + section.ljust(512 * (data_block - 2), b"\0") + data + bytes(-len(data) % 512)


def plate(kind, signals, units, origin=(0.0, 0.0, -40.0), **more):
    """Arguments for `c3d`: one marker, and one plate that reads `signals`, or else one row of them in six samples."""
    signals = np.array(signals, float)
    samples = (signals if signals.ndim == 2 else np.tile(signals, (6, 1))).reshape(-1, 2, signals.shape[-1])
    parameters = {
        "ANALOG:UNITS": units,
        "FORCE_PLATFORM:USED": 1,
        "FORCE_PLATFORM:TYPE": [kind],
        "FORCE_PLATFORM:CORNERS": np.array([CORNERS_MM], float),
        "FORCE_PLATFORM:ORIGIN": np.array([origin], float),
        "FORCE_PLATFORM:CHANNEL": [list(range(1, signals.shape[-1] + 1))],
    } | {f"FORCE_PLATFORM:{key}": value for key, value in more.items()}
    return np.ones((len(samples), 1, 4)), ["HEEL"], samples, parameters


def _record(order, group, name, body):
    return struct.pack(f"{order}bb{len(name)}sH", len(name), group, name.encode(), len(body) + 3) + body + b"\0"


def _value(machine, value):
    array = np.asarray(value)
    if array.dtype.kind == "U":
        width = max(map(len, value))
        return struct.pack("b3B", -1, 2, width, len(value)) + "".join(word.ljust(width) for word in value).encode()
    return bytes([4 if array.dtype.kind == "f" else 2, array.ndim, *array.shape[::-1]]) + _stored(machine, array)


def _stored(machine, numbers):
    array = np.asarray(numbers)
    if array.dtype.kind == "f" and machine == "DEC":  # A VAX float: the high word first, and the exponent less two.
        return (4 * array.ravel()).astype(">f4").view(">u2").astype("<u2").tobytes()
    return array.astype((">" if machine == "MIPS" else "<") + ("f4" if array.dtype.kind == "f" else "u2")).tobytes()

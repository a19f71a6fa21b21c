"""What ezc3d leaves undone: it reads a cut file without complaint, and no big-endian file or unsigned sample."""

import struct
from dataclasses import dataclass
from math import prod

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.errors import InputError

INTEL, DEC, MIPS = 84, 85, 86
_BLOCK = 512
_KEY = 0x50
_MOST_FRAMES = 0xFFFF


def processor(data: bytes) -> int | None:
    """The kind of machine that wrote a C3D file; None for any other file."""
    if len(data) < _BLOCK or data[1] != _KEY or not data[0] or b"\0" not in data[:_BLOCK]:
        return None
    at = (data[0] - 1) * _BLOCK + 3
    return data[at] if at < len(data) and data[at] in (INTEL, DEC, MIPS) else None


@dataclass(frozen=True)
class Layout:
    first_frame: int
    frames: int
    analog_values: int
    """Per frame, of all channels."""
    frames_held: int
    """How many there is room for."""
    may_be_longer: bool

    @staticmethod
    def of(data: bytes) -> "Layout":
        points, analog_values, first, last = struct.unpack_from("<4H", data, 2)
        frame_bytes = (4 * points + analog_values) * (4 if _holds_floats(data) else 2)
        held = max(len(data) - _data_start(data), 0) // max(frame_bytes, 1)
        frames = (last - first) % 2**16 + 1
        return Layout(max(first, 1), frames, analog_values, held, last == _MOST_FRAMES or held >= frames + 2**16)

    def check_whole(self, name: str, frames: int) -> None:
        if self.frames_held < frames:
            raise InputError(f"{name}: the file ends after {self.frames_held} of its {frames} frames. Copy it again.")


def _holds_floats(data: bytes) -> bool:
    return bool(data[13 if processor(data) == DEC else 15] & 0x80)  # The sign of the scale factor.


def _data_start(data: bytes) -> int:
    return (int.from_bytes(data[16:18], "little") - 1) * _BLOCK


def stored_analogs(data: bytes, frames: int, points: int, analog_values: int, *, unsigned: bool) -> Array:
    """(frames, analog values) of a little-endian file, before offset and scale."""
    kind = "<u4" if _holds_floats(data) else "<u2" if unsigned else "<i2"
    words = np.frombuffer(data, kind, frames * (4 * points + analog_values), _data_start(data))
    words = words.reshape(frames, -1)[:, 4 * points :]
    if not _holds_floats(data):
        return words.astype(np.float64)
    if processor(data) == DEC:  # Its floats have their halves swapped, and an exponent that is larger by two.
        return np.asarray((words << 16 | words >> 16).view("<f4"), np.float64) / 4
    return words.view("<f4").astype(np.float64)


def to_intel(data: bytes) -> bytes:
    """A big-endian file with every number's bytes reversed."""
    out = bytearray(data)

    def swap(at: int, size: int, count: int = 1) -> None:
        np.frombuffer(out, f"u{size}", count, at).byteswap(inplace=True)

    for at, size, count in ((2, 2, 5), (12, 4, 1), (16, 2, 2), (20, 4, 1), (294, 2, 4), (304, 4, 18)):
        swap(at, size, count)
    at = (out[0] - 1) * _BLOCK
    out[at + 3] = INTEL
    at += 4
    while name_length := abs(struct.unpack_from("b", out, at)[0]):
        link = at + 2 + name_length
        swap(link, 2)
        step, size, dimensions = struct.unpack_from("<HbB", out, link)
        if struct.unpack_from("b", out, at + 1)[0] > 0 and size > 1:  # A parameter of numbers, not a group or text.
            swap(link + 4 + dimensions, size, prod(out[link + 4 : link + 4 + dimensions]))
        if not step:
            break
        at = link + step
    start, size = (struct.unpack_from("<H", out, 16)[0] - 1) * _BLOCK, 4 if out[15] & 0x80 else 2
    swap(start, size, (len(out) - start) // size)
    return bytes(out)

"""Where a C3D file's samples lie. The header and the parameters both say it, and either may be wrong."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinelake.lake.base.errors import InputError
from kinelake.lake.formats.readers.c3d.parameters import BLOCK_BYTES, Parameters, numbers_at

_MOST_FRAMES = 0xFFFF
_PADDING_BYTES = 2 * BLOCK_BYTES
"""Writers fill up the last block, and some add one more."""


@dataclass(frozen=True)
class Layout:
    """A frame holds four numbers for each point, and then one or more samples of each analog channel."""

    start: int
    first_frame: int
    frames: int
    points: int
    analog_values: int
    """Per frame, of all channels."""
    channels: int
    scale: float
    """Negative in a file of floats."""
    header_hz: float

    @staticmethod
    def of(data: bytes, parameters: Parameters, name: str) -> "Layout":
        """Of the sizes that the file states, those are believed which fill it."""
        points, values, first, last, _, _, _, block, per_frame = numbers_at(data, 2, "u2", 9).tolist()
        scale, _, header_hz = np.nan_to_num(numbers_at(data, 12, "f4", 3), posinf=0, neginf=0).tolist()
        start = ((block or parameters.count("POINT:DATA_START")) - 1) * BLOCK_BYTES
        if start < BLOCK_BYTES:
            raise InputError(f"{name}: the file does not say where its samples begin. Export it again.")
        rotations = (parameters.count("ROTATION:DATA_START") - 1) * BLOCK_BYTES
        end = max(min(rotations, len(data)) if rotations > start else len(data), start)
        channels = parameters.count("ANALOG:USED")
        ratio = round(abs(parameters.number("ANALOG:RATE") / (parameters.number("POINT:RATE") or header_hz or np.inf)))
        if values == channels and ratio in (0, per_frame):  # Some headers count channels, not values.
            sizes = [channels * max(per_frame, 1), values]
        else:
            sizes = [values, channels * per_frame, channels * ratio]
        frames = (last - first) % 2**16 + 1
        scale = scale or parameters.number("POINT:SCALE")
        layout = Layout(start, max(first, 1), frames, points, sizes[0], channels, scale, header_hz)
        counts = _frame_counts(layout, parameters, data, end, saturated=last == _MOST_FRAMES)
        stated = (
            replace(layout, frames=frames, points=points, analog_values=values)
            for values, points, frames in product(sizes, (points, parameters.count("POINT:USED")), counts)
        )
        filling = (each for each in stated if each.frame_bytes and 0 <= end - each.end < _PADDING_BYTES)
        held = (end - start) // max(layout.frame_bytes, 1)
        layout = next(filling, replace(layout, frames=max((n for n in counts if n <= held), default=counts[0])))
        if not layout.frame_bytes:
            raise InputError(f"{name}: the file holds neither points nor analog channels. Export it again.")
        if layout.end > end:
            raise InputError(f"{name}: the file ends after {held} of its {layout.frames} frames. Copy it again.")
        return replace(layout, channels=_channel_count(layout, per_frame, ratio, name))

    @property
    def frame_bytes(self) -> int:
        return (4 * self.points + self.analog_values) * (4 if self.scale < 0 else 2)

    @property
    def end(self) -> int:
        return self.start + self.frames * self.frame_bytes

    def stored(self, data: bytes) -> tuple[NDArray[Any], NDArray[Any]]:
        """Points as (frames, points, 4) and analog samples as (frames, values), before offset and scale."""
        width = 4 * self.points + self.analog_values
        table = numbers_at(data, self.start, "f4" if self.scale < 0 else "i2", self.frames * width)
        points, analogs = np.split(table.reshape(self.frames, width), [4 * self.points], axis=1)
        return points.reshape(self.frames, self.points, 4), analogs


def _frame_counts(layout: Layout, parameters: Parameters, data: bytes, end: int, saturated: bool) -> list[int]:
    """The header counts to 65,535. Each vendor states a longer recording's length elsewhere, or not at all."""
    stated, frame_bytes = parameters.count("POINT:FRAMES"), max(layout.frame_bytes, 1)
    if not saturated and (end - layout.start) // frame_bytes < layout.frames + 2**16:
        return [count for count in (stated, layout.frames) if count]
    first, last = (np.nan_to_num(parameters.numbers(f"TRIAL:ACTUAL_{at}_FIELD") % 2**16) for at in ("START", "END"))
    fields = int((last - first) @ (1, 2**16)) + 1 if len(first) == len(last) == 2 else 0
    least = layout.frames + saturated  # More than the header's count, which a writer may have copied.
    counts = [n for n in (stated, parameters.count("POINT:LONG_FRAMES"), fields) if n >= least and n > _MOST_FRAMES]
    tail = data[end - _PADDING_BYTES : end]
    filled_bytes = end - layout.start - len(tail) + len(tail.rstrip(b"\0"))
    return counts or [max(-(-filled_bytes // frame_bytes), layout.frames)]


def _channel_count(layout: Layout, per_frame: int, ratio: int, name: str) -> int:
    """ANALOG:USED, unless the header's samples per frame and the rates agree on another number."""
    values, used = layout.analog_values, layout.channels
    by_parameter, by_header = (count > 0 and values % count == 0 for count in (used, per_frame))
    if by_header and (not by_parameter or ratio == per_frame):
        return values // per_frame
    if values and not by_parameter:
        raise InputError(f"{name}: its {values} analog values a frame do not fit its {used} channels. Export it again.")
    return used if values else 0

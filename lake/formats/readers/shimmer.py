"""Shimmer exports: Consensys, whose names end in _CAL or _UNCAL, and the four header rows of its forerunners."""

import re
from collections.abc import Sequence

import numpy as np

from kinelake.lake.base import units
from kinelake.lake.formats.conventions.clocks import nominal_rate, split_epoch, without_false_wraps
from kinelake.lake.formats.document import Block, Channel, ReadWarning
from kinelake.lake.formats.text.channels import components, named, read_with_units, spread, with_vectors
from kinelake.lake.formats.text.lines import Text

_CONSENSYS = r".*Time_?stamp\w*_(UN)?CAL\b"
_STAGES = r'((RAW|CAL|UNCAL)\b[\s",;|]*){2,}$'
# The low-noise accelerometer clips at 2 g, which every step exceeds, so it is the last choice.
_ACCELEROMETERS = ("Accel_WR", "Wide Range Accelerometer", "Accel|Accelerometer", "Accel_LN|Low Noise Accelerometer")
# The sensor's own clock, before that of the computer which received the packet.
_CLOCKS = (
    r"Time_?stamp_?Sync\w*",
    r"Time_?stamp_(Formatted)?Unix",
    r"(?<!System_)Time ?_?stamp(_Shimmer)?",
    r".*stamp.*",
)
_PERIOD_S = 2**24 / 32_768
_FALSE_WRAP = ReadWarning(
    "times_mended", f"the exporter took a corrupt timestamp for a wrap. Its {_PERIOD_S:g} s are taken out."
)
_DEVICE = re.compile(r"(.*?)_(?:System_)?Time ?_?stamp", re.IGNORECASE)


def recognises(text: Text) -> bool:
    return text.find(_CONSENSYS) is not None or text.find(_STAGES) is not None


def read(text: Text) -> list[Block]:
    if (last := text.find(_STAGES)) is not None:
        signals = text.above(last)
        stages = text.cells(last)
        rows = (spread(text.cells(line), len(stages)) for line in (text.above(signals), signals, last))
        names = ["_".join(filter(None, parts)) for parts in zip(*rows, strict=True)]
    else:
        last = text.require(_CONSENSYS, "the line of column names")
        names = text.cells(last)
    channels = read_with_units(text, last, names)
    devices = list(dict.fromkeys(match[1] for channel in channels if (match := _DEVICE.match(channel.name))))
    if len(devices) < 2:
        return [_sensor(devices[0] if devices else "imu", channels)]
    return [_sensor(device, [c for c in channels if c.name.startswith(f"{device}_")]) for device in devices]


def _sensor(device: str, channels: Sequence[Channel]) -> Block:
    def calibrated(signal: str) -> str:
        return f"(.*_)?({signal})_CAL"

    patterns = [calibrated(f"({sensor})[_ ]{{}}") for sensor in _ACCELEROMETERS]
    acc = next((pattern for pattern in patterns if components(channels, pattern)), patterns[0])
    vectors = with_vectors(channels, {"acc": (acc, "m/s2"), "gyr": (calibrated("Gyro(scope)?[_ ]{}"), "deg/s")})
    clock = next(filter(None, (named(channels, calibrated(pattern)) for pattern in _CLOCKS)), None)
    t_s, stated_s, epoch_s = None, None, None
    if clock and units.measures(unit := clock.unit or "ms", "time") and np.isfinite(clock.values).any():
        stated_s, epoch_s = split_epoch(clock.values * units.factor(unit, "time"))
        t_s = without_false_wraps(stated_s, _PERIOD_S)
    return Block(
        kind="imu" if any(re.search("accel|gyro", c.name, re.IGNORECASE) for c in channels) else "other",
        name=device,
        channels=vectors,
        t_s=t_s,
        epoch_s=epoch_s,
        rate_hz=None if t_s is None else nominal_rate(t_s),
        serial=device.removeprefix("Shimmer_") if device.startswith("Shimmer_") else None,
        warnings=() if t_s is stated_s else (_FALSE_WRAP,),
    )

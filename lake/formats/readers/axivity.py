"""Axivity AX3 and AX6 exports without column names: a time, acceleration in g, and perhaps a gyroscope in deg/s.

Nothing in such a file names its maker, so the numbers must bear the units out. With names, it is a plain table.
"""

import numpy as np

from kinelake.lake.formats.conventions.clocks import nominal_rate, split_epoch
from kinelake.lake.formats.conventions.imus import as_vector, described
from kinelake.lake.formats.document import Block
from kinelake.lake.formats.text.channels import read_channels
from kinelake.lake.formats.text.lines import Text, leading_number

_TIME = r"\d{4}[-/]\d\d[-/]\d\d[ T]\d\d:\d\d:\d\d[.,]\d{3}"
_USUAL_G = (0.7, 3.0)
_FASTER_THAN_RADPS = 40.0


def recognises(text: Text) -> bool:
    start = text.find(_TIME)
    if start is None or text.options.header or len(text.cells(start)) not in (4, 7):
        return False
    if len(text.cells(text.above(start))) >= len(text.cells(start)):  # Column names, not a title.
        return False
    rows = ([leading_number(cell) or 0 for cell in text.cells(line)[1:4]] for line in range(start, len(text.lines)))
    return bool(_USUAL_G[0] < np.median([np.linalg.norm(row) for row in rows if row]) < _USUAL_G[1])


def read(text: Text) -> list[Block]:
    start = text.require(_TIME, "the first row, which begins with a date and time,")
    time, *signals = read_channels(text, start, [""] * len(text.cells(start)))
    if time.unit != "s" or len(signals) < 3:
        raise text.error("the rows must hold a date and time, then x, y and z. Export the file again.", start)
    known, more = as_vector(signals[:3], "acc", "g"), [channel.values for channel in signals[3:]]
    # Light, temperature and battery may stand in the gyroscope's place, but are never all negative.
    if len(more) == 3 and all((each < 0).any() for each in more) and (np.abs(more) > _FASTER_THAN_RADPS).any():
        known += as_vector(signals[3:], "gyr", "deg/s")
    t_s, epoch_s = split_epoch(time.values)
    channels = described([time, *signals], known)
    return [Block(kind="imu", name="imu", channels=channels, t_s=t_s, rate_hz=nominal_rate(t_s), epoch_s=epoch_s)]

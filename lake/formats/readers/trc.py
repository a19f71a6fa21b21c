"""TRC marker files, as OpenSim and Motion Analysis write them."""

import io

import numpy as np

from kinelake.lake.base.limits import check_channels
from kinelake.lake.formats.conventions.clocks import nominal_rate, on_grid
from kinelake.lake.formats.conventions.markers import marker_channels
from kinelake.lake.formats.document import Block
from kinelake.lake.formats.text.headings import spelling
from kinelake.lake.formats.text.lines import BLANKS, Text, entry, leading_number
from kinelake.lake.formats.text.notation import is_number
from kinelake.lake.formats.text.table import read_columns


def recognises(text: Text) -> bool:
    return text.find("PathFileType") is not None


def read(text: Text) -> list[Block]:
    keys = text.require("DataRate", "the line that begins with DataRate")
    facts = dict(zip(text.cells(keys), text.cells(text.below(keys)), strict=False))
    header = text.require("Frame#", "the line that begins with Frame#", keys)
    if not text.cells(header)[0]:
        raise text.error("Frame# and Time must be the first two columns. Export the file again.", header)
    cells = text.cells(header)[2:]
    # Each name stands over its X column, unless an editor has dropped the empty cells between them.
    spaced = not any(cells[1::3]) and not any(cells[2::3])
    labels = [cell or f"*{i}" for i, cell in enumerate(cells[::3], 1)] if spaced else [cell for cell in cells if cell]
    start = text.below(header)
    if not any(map(is_number, text.cells(start))):
        if not next(filter(None, text.cells(start)), "X").upper().startswith("X"):
            raise text.error("this line must list the markers' axes, from X1 on. Export the file again.", start)
        unnamed = sum(map(bool, text.cells(start))) // 3 - len(labels)
        labels += [f"*{len(labels) + i + 1}" for i in range(unnamed)]
        start += 1
    names = ["Frame#", "Time", *(f"{label}_{axis}" for label in labels for axis in "xyz")]
    # Motion Analysis adds unlabelled markers to the frames that have any. They are no trajectories.
    unlabelled = [""] * ((_widest_row(text, start) - len(names)) // 3 * 3)
    frames, times, *columns = (column.values for column in read_columns(text, start, names + unlabelled, ragged=True))
    columns, extra = columns[: 3 * len(labels)], columns[3 * len(labels) :]
    if extra and (odd := np.isfinite(extra).sum(axis=0) % 3).any():
        problem = f"frame {frames[odd.argmax()]:g} has more cells than its {len(labels)} markers fill."
        raise text.error(f"{problem} Mend the row.", text.below(start - 1) + int(odd.argmax()))
    if not text.ends_a_line:  # Tools that crop a trial leave NumFrames as it was, so that alone proves nothing.
        text.check_rows(len(times), leading_number(entry(facts, "NumFrames")))
    stated_hz = leading_number(entry(facts, "DataRate"))
    t_s = on_grid(times, stated_hz)
    positions = [np.column_stack(columns[i : i + 3]) for i in range(0, len(columns), 3)]
    channels = marker_channels(labels, positions, spelling(entry(facts, "Units") or ""))
    rate_hz = nominal_rate(t_s) or stated_hz
    return [Block(kind="markers", name="markers", channels=channels, t_s=t_s, rate_hz=rate_hz, up="y", facts=facts)]


def _widest_row(text: Text, start: int) -> int:
    rows = (row.rstrip(b" \t\r\n,;|") for row in io.BytesIO(text.data[text.offsets[min(start, len(text.lines))] :]))
    delimiter = text.delimiter.encode()
    widest = max(
        (len(row.split()) if text.delimiter == BLANKS else row.count(delimiter) + 1 for row in rows), default=0
    )
    check_channels(text.name, widest)
    return widest

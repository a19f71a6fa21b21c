"""Tekscan ASCII movies (F-Scan, I-Scan): a grid of cells per frame, with B for those outside the sensor."""

import re
from dataclasses import replace

import numpy as np

from kinelake.lake.base import units
from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.base.limits import check_channels
from kinelake.lake.formats.document import Block, Channel
from kinelake.lake.formats.text.headings import side_in, spelling
from kinelake.lake.formats.text.lines import Text, leading_number
from kinelake.lake.formats.text.table import read_columns
from kinelake.lake.recording import placement_name

_FRAME = re.compile(rb'^"?Frame +(\d{1,9})[^\n]*', re.IGNORECASE | re.MULTILINE)
_OUTSIDE = -99_999


def recognises(text: Text) -> bool:
    return text.find("ASCII_DATA") is not None and text.find(r"ROWS\b") is not None


def read(text: Text) -> list[Block]:
    end = text.require("ASCII_DATA", "the line ASCII_DATA")
    entries = (re.fullmatch(r"(\w+) +(.+)", line.strip(' \t,;|"')) for line in text.lines[:end])
    # The keys are in capitals, and must win over a line of comments that begins with the same word.
    facts = {found[1].upper(): found[2] for found in sorted(filter(None, entries), key=lambda each: each[1].isupper())}
    rows, columns, period_s = (leading_number(facts.get(key)) or 0 for key in ("ROWS", "COLS", "SECONDS_PER_FRAME"))
    if min(rows, columns) < 1:
        raise text.error("the header must state ROWS and COLS. Export the movie again as ASCII.")
    check_channels(text.name, int(rows * columns))
    numbers, frames = _frames(text.part(text.offsets[end + 1]), int(rows), int(columns))
    first, last = (leading_number(facts.get(key)) or 0 for key in ("START_FRAME", "END_FRAME"))
    if facts.get("DATA_TYPE", "").upper() == "MOVIE":
        text.check_rows(len(numbers), last - first + 1)

    inside = (frames != _OUTSIDE).all(axis=0)
    unit = spelling(facts.get("UNITS", ""))
    cells = frames[:, inside].T.copy()
    channels = [Channel(f"r{r}c{c}", cell, unit) for (r, c), cell in zip(np.argwhere(inside) + 1, cells, strict=True)]
    if units.measures(unit, "force") or units.measures(unit, "mass"):
        channels.append(Channel("total force", cells.sum(axis=0), unit, "force"))
    else:
        channels = [replace(channel, quantity="pressure") for channel in channels]
    area_cm2 = _area_cm2(facts.get("SENSEL_AREA", ""))
    # F-Scan ends each movie's name with its number and its foot.
    foot = re.search(r"\d([LR])\.fsx$", facts.get("FILENAME", "")) if facts.get("SENSOR_TYPE") == "FSCAN" else None
    side = side_in(foot[1] if foot else "")
    return [
        Block(
            kind="insole",
            name=placement_name("insole", side),
            side=side,
            channels=tuple(channels),
            t_s=(numbers - 1) * period_s if period_s > 0 else None,
            rate_hz=float(f"{1 / period_s:.5g}") if period_s > 0 else None,
            cell_positions=_positions(inside),
            cell_areas_cm2=np.full(len(cells), area_cm2) if area_cm2 else None,
            facts=facts,
        )
    ]


def _frames(body: Text, rows: int, columns: int) -> tuple[Array, Array]:
    """The frames' numbers, and their grids as (frames, rows, columns)."""
    numbers = np.array([int(number) for number in _FRAME.findall(body.data)], np.float64)
    grids = replace(body, data=_FRAME.sub(b"", body.data).upper().replace(b"B", b"%d" % _OUTSIDE))
    values = np.column_stack([column.values for column in read_columns(grids, 0, [f"{i + 1}" for i in range(columns)])])
    values = values[~np.isnan(values).all(axis=1)]  # The line between two frames, if a spreadsheet has padded it.
    if len(values) != rows * max(len(numbers), 1):
        raise body.error(f"{len(numbers)} frames of {rows} rows are announced, but {len(values)} rows follow.", 0)
    return numbers if len(numbers) else np.ones(1), values.astype(np.float32).reshape(-1, rows, columns)


def _area_cm2(stated: str) -> float | None:
    area, unit = leading_number(stated), stated.partition(" ")[2]
    return area * units.factor(unit, "area") * 1e4 if area and units.measures(unit, "area") else None


def _positions(inside: Mask) -> Array | None:
    """For a grid in the shape of a sole, which is stored as seen from above with the toes at the top."""
    cells = np.argwhere(inside)
    if not len(cells):
        return None
    size = np.ptp(cells, axis=0) + 1
    return np.asarray(1 - (cells - cells.min(axis=0) + 0.5) / size) if size[0] >= 2 * size[1] else None

"""Vicon Nexus CSV exports: sections such as Devices and Trajectories, each a table with its own rate."""

import re
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from kinelake.lake.formats.conventions.forces import acts_on_body
from kinelake.lake.formats.conventions.markers import marker_channels
from kinelake.lake.formats.document import Block, Channel
from kinelake.lake.formats.text.channels import components, padded, read_channels, spread, with_vectors
from kinelake.lake.formats.text.headings import side_in, with_imus
from kinelake.lake.formats.text.lines import Text, distinct, leading_number, split

_SECTION = re.compile(
    rb'^"?(Devices|Trajectories|Joints|Model Outputs|Segments|Objects|Events|Gait Cycle Parameters)"?[ \t,;|"]*\r?$',
    re.IGNORECASE | re.MULTILINE,
)
_COMPONENTS = r'Frame[\s",;|]+Sub ?Frame'
_HEADER_LINES = 6
_PLATE_OUTPUT = re.compile(r"(.*?)[ -]*\b(?:Force|Moment|CoP)", re.IGNORECASE)

_Groups = dict[tuple[str, int], list[Channel]]
"""By device or marker, and by how many of the same name came before it."""


def recognises(text: Text) -> bool:
    return _SECTION.search(text.data, 0, text.offsets[-1]) is not None and bool(
        re.search(_COMPONENTS.encode(), text.data, re.IGNORECASE)
    )


def read(text: Text) -> list[Block]:
    titles = list(_SECTION.finditer(text.data))
    blocks = []
    for title, end in zip(titles, [*(title.start() for title in titles[1:]), None], strict=False):
        section = text.part(title.start(), end)
        if (header := section.find(_COMPONENTS)) is not None:
            delimiter = re.search(r'Frame"? *([\t,;|])', section.lines[header], re.IGNORECASE)
            section = section.split_by(delimiter[1]) if delimiter else section
            blocks += _section(section, title[1].decode().lower(), header)
        elif title[1].lower() in (b"devices", b"trajectories") and len(section.lines) > _HEADER_LINES:
            raise section.error("this section has no line that begins with Frame and Sub Frame. Export it again.", 0)
    return blocks


def _section(text: Text, title: str, header: int) -> list[Block]:
    rate_hz = leading_number(" ".join(text.cells(text.below(0))))
    if not rate_hz or rate_hz < 0:
        raise text.error("the line under this title must state the sampling rate. Export the file again.", 0)
    parts = text.cells(header)
    units = text.below(header)
    stated_units = text.cells(units) if not any(text.cells(units)[:1]) else []
    start = units + bool(stated_units)
    if len(parts) < 3 or not text.cells(text.below(start - 1)):
        return []
    owners = spread(text.cells(text.above(header)), len(parts))
    names = [" ".join(filter(None, pair)) for pair in zip(owners, parts, strict=True)]
    frame, subframe, *channels = read_channels(text, start, names, padded(stated_units, len(names)), ragged=True)
    last = text.data[text.data.rfind(b"\n") + 1 :].decode()  # Empty, unless the copy broke off inside a line.
    if last.strip() and len(split(last, text.delimiter)) < len(names):
        problem = "the file ends in the middle of a row. Copy it again, or delete this line."
        raise text.error(problem, text.data.count(b"\n"))
    within = np.nan_to_num(subframe.values.astype(np.float64))
    t_s = ((frame.values - 1) * (within.max(initial=0) + 1) + within) / rate_hz
    table = Block(kind="other", name=title, channels=tuple(channels), t_s=t_s, rate_hz=rate_hz, up="z")
    groups: _Groups = defaultdict(list)
    seen = Counter[str]()
    for owner, name, channel in zip(owners[2:], names[2:], channels, strict=True):
        plate = _PLATE_OUTPUT.fullmatch(owner) if title == "devices" else None
        groups[plate[1] if plate else owner, seen[name]].append(channel)
        seen[name] += 1
    if title == "trajectories":
        return [_markers(table, groups)]
    return _devices(table, groups) if title == "devices" else [table]


def _markers(table: Block, groups: _Groups) -> Block:
    """A marker's velocity and magnitude may follow its position, under names such as X' and Magnitude( X )."""
    found = {key: xyz for key, channels in groups.items() if (xyz := components(channels, ".* {}"))}
    positions = [np.column_stack([channel.values for channel in xyz]) for xyz in found.values()]
    unit = next((xyz[0].unit for xyz in found.values()), None)
    markers = marker_channels([label for label, _ in found], positions, unit)
    return replace(table, kind="markers", name="markers", channels=markers)


def _devices(table: Block, groups: _Groups) -> list[Block]:
    plates, rest = [], []
    for device, channels in zip(distinct([name or "plate" for name, _ in groups]), groups.values(), strict=True):
        # "Combined" is the sum of the plates. As a plate of its own it would double every force.
        if device.lower().startswith("combined") or not (force := components(channels, ".* F{}")):
            rest += channels
            continue
        vectors = with_vectors(channels, {"force": (".* F{}", "N"), "cop": (".* C{}", "mm")})
        on_body = bool(acts_on_body(force[2].values))
        plates.append(
            replace(table, kind="force", name=device, channels=vectors, side=side_in(device), on_body=on_body)
        )
    return plates + with_imus(replace(table, channels=tuple(rest)))

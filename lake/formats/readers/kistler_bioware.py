"""Kistler BioWare text exports. Every plate has the same column names; the Device line tells them apart."""

import re
from dataclasses import replace

import numpy as np

from kinelake.lake.formats.conventions.clocks import nominal_rate, on_grid
from kinelake.lake.formats.conventions.forces import acts_on_body
from kinelake.lake.formats.document import Block, Channel
from kinelake.lake.formats.text.channels import named, read_with_units, spread, with_vectors
from kinelake.lake.formats.text.headings import side_in
from kinelake.lake.formats.text.lines import Text, distinct, entry, leading_number

_NAMES = r"\w+ time *\("


def recognises(text: Text) -> bool:
    return text.find("BioWare") is not None and text.find(_NAMES) is not None


def read(text: Text) -> list[Block]:
    header = text.require(_NAMES, "the line that begins with abs time")
    names, facts = text.cells(header), text.facts(header)
    if not re.search(r"\( *s *\)", names[0]):
        raise text.error(f'"{names[0]}" is not the time in seconds. Export the file with abs time (s).', header)
    time, *channels = read_with_units(text, header, names)
    text.check_rows(len(time.values), leading_number(entry(facts, "Samples.*")))
    rate_hz = leading_number(entry(facts, "Rate.*")) or nominal_rate(time.values)
    table = Block(kind="other", name="", channels=(), t_s=on_grid(time.values, rate_hz), rate_hz=rate_hz, facts=facts)

    line = text.find("Device", stop=header)
    devices = spread([] if line is None else text.cells(line)[1:], len(channels))
    groups: dict[tuple[str, int], list[Channel]] = {}
    for i, (device, channel) in enumerate(zip(devices, channels, strict=True)):
        # Two plates of one name differ only in that their columns come again.
        repeat = list(zip(devices[:i], names[1:], strict=False)).count((device, names[i + 1]))
        groups.setdefault((device, repeat), []).append(channel)
    labels = distinct([device or "plate" for device, _ in groups])
    return [_device(replace(table, name=label), group) for label, group in zip(labels, groups.values(), strict=True)]


def _device(table: Block, channels: list[Channel]) -> Block:
    vertical = named(channels, "Fz")
    if vertical is None:
        return replace(table, channels=tuple(channels))
    # An export of Fz alone is common. The other axes are then unmeasured, not zero.
    unmeasured = np.full(len(vertical.values), np.nan, np.float32)
    channels += [Channel(name, unmeasured, vertical.unit) for name in ("Fx", "Fy") if not named(channels, name)]
    # Ax and Ay count from the middle of the plate, whose place in the lab is not in the file: they are no `cop`.
    forces = with_vectors(channels, {"force": ("F{}", "N")})
    on_body = acts_on_body(vertical.values) is not False
    return replace(table, kind="force", channels=forces, side=side_in(table.name), up="z", on_body=on_body)

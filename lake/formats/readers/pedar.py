"""novel pedar exports: the left insole's cells and then the right one's (.asc), or each one's force (.fgt)."""

import re
from collections.abc import Sequence
from dataclasses import replace

from kinelake.lake.formats.conventions.clocks import nominal_rate, on_grid
from kinelake.lake.formats.document import Block, Channel
from kinelake.lake.formats.text.channels import read_channels
from kinelake.lake.formats.text.headings import side_in, spelling, split_unit, words_in
from kinelake.lake.formats.text.lines import Text, leading_number
from kinelake.lake.recording import Side, placement_name

_NAMES = r"time ?\[secs?\]"
_SIDES: tuple[Side, ...] = ("left", "right")


def recognises(text: Text) -> bool:
    return text.find(_NAMES) is not None and text.find(".*time per frame") is not None


def read(text: Text) -> list[Block]:
    header = text.require(_NAMES, "the line that begins with time[secs]")
    names, above = text.cells(header), "\n".join(text.lines[:header])
    time, *channels = read_channels(text, header + 1, names, [split_unit(name)[1] or "" for name in names])
    facts = {key.strip(): value.strip() for key, value in re.findall(r"([a-z][\w \[\]]*): +([^\t\n;\"]+)", above)}
    rate_hz = leading_number(above.lower().partition("scanning rate [hz]:")[2]) or nominal_rate(time.values)
    t_s = on_grid(time.values, rate_hz)
    if _holds_regions(above, names):
        return [Block(kind="other", name="regions", channels=tuple(channels), t_s=t_s, rate_hz=rate_hz, facts=facts)]
    unit = re.search(r"values in +([^\s,;\"]+)", above, re.IGNORECASE)
    # The mask lists the cells that were exported.
    masks = {side: re.search(rf"{side} insole:(.*)", above, re.IGNORECASE) for side in _SIDES}
    counts = {side: len(re.findall(r"\d+", mask[1])) for side, mask in masks.items() if mask}
    insoles = _insoles(names[1:], channels, counts.get("left", 0))
    sides = [side_in(own[0].name) for own in insoles]
    usual = _SIDES if len(insoles) == len(_SIDES) else [side for side, count in counts.items() if count]
    if "unknown" in sides and len(usual) == len(insoles):
        sides = list(usual)
    return [
        Block(
            kind="insole",
            name=placement_name("insole", side),
            channels=tuple(_understood(channel, spelling(unit[1]) if unit else None) for channel in own),
            t_s=t_s,
            rate_hz=rate_hz,
            side=side,
            facts=facts,
        )
        for side, own in zip(sides, insoles, strict=True)
    ]


def _holds_regions(header: str, names: Sequence[str]) -> bool:
    """An export by masks (.mva) has a force for each, which is a foot's only if the masks are the two insoles."""
    masks = re.findall(r"([a-z][\w ]*):", header.lower().partition("mask definition:")[2])
    whole = [mask.removesuffix(" insole") for mask in masks] in ([], ["left"], ["right"], ["left", "right"])
    forces = sum("force" in words_in(name) for name in names)
    return forces > len(_SIDES) or (forces > 0 and not whole)


def _insoles(names: Sequence[str], channels: list[Channel], left_cells: int) -> list[list[Channel]]:
    """The second insole begins where the columns' names start again or change side, or else where the mask says."""
    again = (i for i, name in enumerate(names) if name in names[:i] or side_in(name) != side_in(names[0]))
    second = next(again, left_cells if left_cells and names and names[0].isdigit() else len(names))
    return [own for own in (channels[:second], channels[second:]) if own]


def _understood(channel: Channel, pressure_unit: str | None) -> Channel:
    if channel.name.partition("#")[0].isdigit():
        return replace(channel, quantity="pressure", unit=pressure_unit)
    return replace(channel, quantity="force") if "force" in words_in(channel.name) else channel

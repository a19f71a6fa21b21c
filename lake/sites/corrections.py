"""What the devices and overrides tables say about one recording."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

from kinelake.lake.base.errors import InputError
from kinelake.lake.formats.text.headings import side_in
from kinelake.lake.quality.codes import CODES
from kinelake.lake.recording import Side
from kinelake.lake.sites import names
from kinelake.lake.sites.fields import Fields, Value, choice, number
from kinelake.lake.sites.plan import Device, Fixes
from kinelake.lake.sites.tables import SiteRow, merged

NOT_WORN = "none"
_PLACES = (*names.PLACEMENTS, "insole_left", "insole_right", NOT_WORN)
_SWAPPABLE = ("foot", "shank", "thigh", "insole", "plate", "all")
_PLURALS = {"feet": "foot", "shanks": "shank", "thighs": "thigh", "insoles": "insole", "plates": "plate"}
_YES = ("yes", "y", "true", "1", "x")
_NO = ("no", "n", "false", "0", "-")


@lru_cache(maxsize=4096)
def serial_key(serial: str) -> str:
    """Spreadsheets drop a serial number's leading zeros, and file names its colons."""
    return re.sub(r"[\W_]", "", names.fold(serial)).lstrip("0") or "0"


def devices(rows: Sequence[SiteRow], recording: str) -> dict[str, Device]:
    by_serial = defaultdict(list)
    for row in rows:
        if "serial" in row.cells:
            cells: Fields = {field: row.cells[field] for field in ("placement", "up", "forward") if field in row.cells}
            by_serial[row.cells["serial"].text].append(SiteRow(cells, row.keys))
    found: dict[str, Device] = {}
    taken: dict[str, tuple[str, ...]] = {}
    for serial, its_rows in by_serial.items():
        # How a sensor was turned in one place says nothing about another, so only the most specific rows count.
        keys = its_rows[0].keys
        device = _device(merged([row for row in its_rows if row.keys == keys], f"{serial} in {recording}"))
        # A spare that a more specific row puts in this place has replaced the usual sensor.
        replaced = taken.setdefault(device.placement, keys) != keys
        found.setdefault(serial_key(serial), Device(NOT_WORN) if replaced else device)
    return found


def _device(cells: Fields) -> Device:
    if "placement" not in cells:
        return Device(NOT_WORN)
    up, forward = (
        choice(cells[field], names.axis(cells[field].text), names.AXES, "axis") if field in cells else None
        for field in ("up", "forward")
    )
    try:
        names.check_axes(up, forward)
    except ValueError as error:
        raise InputError(f"{cells['forward'].origin}: {error}", "bad_field") from None
    place = cells["placement"]
    return Device(choice(place, names.placement(place.text), _PLACES, "placement"), up, forward)


def exclusion(rows: Sequence[SiteRow]) -> str | None:
    """The reason of the most specific row that says whether the recording is left out, if it is."""
    rows = [row for row in rows if "contact_s" not in row.cells]
    for row in rows:
        if "exclude" in row.cells:
            if _excludes(row):
                return _reason(row)
            if not any(other.keys == row.keys and other is not row for other in rows):
                return None
    return None


def fixes(rows: Sequence[SiteRow], recording: str) -> Fixes:
    accepted = {_warning(row.cells["accept"]): _reason(row) for row in reversed(rows) if "accept" in row.cells}
    contacts = [row for row in rows if "contact_s" in row.cells and (_excludes(row) or "side" in row.cells)]
    rows = [row for row in rows if row.cells.keys() & {"swap", "side", "offset_s"}]
    swap: set[str] = set()
    offsets = defaultdict(list)
    for row in rows:
        if value := row.cells.get("swap"):
            parts = names.word(value.text).split("_")
            swap.update(choice(value, _PLURALS.get(part, part), _SWAPPABLE, "part to swap") for part in parts)
        if value := row.cells.get("offset_s"):
            if "device" not in row.cells:
                raise InputError(f"{value.origin}: the row for {recording} must name a device too.", "bad_field")
            offsets[names.fold(row.cells["device"].text)].append(SiteRow({"offset_s": value}, row.keys))
    of_streams = (row for row in rows if "side" in row.cells and "contact_s" not in row.cells)
    sides = merged([SiteRow({"side": row.cells["side"]}, row.keys) for row in of_streams], recording)
    side = sides.get("side")
    offsets_s = {device: number(merged(its, recording)["offset_s"]) for device, its in sorted(offsets.items())}
    named = {device for device, its in offsets.items() if any("recording" in row.keys for row in its)}
    return Fixes(
        swap=tuple(sorted(swap)),
        side=choice(side, side_in(side.text).replace("unknown", side.text), names.SIDES, "side") if side else None,
        offsets_s={device: offset_s for device, offset_s in offsets_s.items() if device not in named},
        recording_offsets_s={device: offset_s for device, offset_s in offsets_s.items() if device in named},
        reasons=tuple(sorted({_reason(row) for row in (*rows, *contacts)})),
        contacts={number(row.cells["contact_s"], small=True): _foot(row) for row in reversed(contacts)},
        accepted=accepted,
    )


def _excludes(row: SiteRow) -> bool:
    value = row.cells.get("exclude")
    return value is not None and choice(value, names.fold(value.text), _YES + _NO, "answer") in _YES


def _foot(row: SiteRow) -> Side | None:
    if _excludes(row):
        return None
    side = row.cells["side"]
    return side_in(choice(side, side_in(side.text).replace("unknown", side.text), ("left", "right"), "foot"))


def _warning(value: Value) -> str:
    warnings = [name for name, code in CODES.items() if code.severity == "warning"]
    return choice(value, names.word(value.text), warnings, "code of a warning")


def _reason(row: SiteRow) -> str:
    return row.cells["reason"].text if "reason" in row.cells else "no reason given"

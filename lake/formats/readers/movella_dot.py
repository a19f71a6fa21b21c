"""Movella (Xsens) DOT exports. The columns look like MT Manager's, but are in deg/s and microseconds."""

import re
from dataclasses import replace
from datetime import datetime, timedelta, timezone

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.formats.conventions.clocks import first_known, split_epoch, unwrap
from kinelake.lake.formats.document import Block, Channel
from kinelake.lake.formats.readers.xsens_mt import packet_rate, with_increments, with_inertial
from kinelake.lake.formats.text.channels import components, read_channels, values_of
from kinelake.lake.formats.text.lines import Text, entry, leading_number, split

_NAMES = r".*\bSampleTimeFine\b"
_SERVER_NAMES = r'Timestamp[\s",;|]+Address[\s",;|]+(Acc|Euler|Quaternion)_'
_MOST_SENSORS = 64
_TICKS = 2**32
_RATES_HZ = (1, 4, 10, 12, 15, 20, 30, 60, 120)
_START = re.compile(r"(\d{4}-\d\d-\d\d[_ ]\d\d:\d\d:\d\d[_.]\d{3}) ?[A-Z]*(?:([+-]\d\d?):?(\d\d)?)?")


def recognises(text: Text) -> bool:
    if text.find(_SERVER_NAMES) is not None:
        return True
    header = text.find(_NAMES)
    if header is None or text.find("//", stop=header) is not None:
        return False
    if text.find("DeviceTag|OutputRate|Measurement Mode", stop=header) is not None:
        return True
    # Some exports have no header. Then the clock tells: one step is a DOT's period in microseconds.
    column = next((i for i, name in enumerate(text.cells(header)) if name.lower() == "sampletimefine"), 0)
    cells = [text.cells(line)[column : column + 1] for line in range(header + 1, header + 12)]
    steps = np.diff([tick for cell in cells if cell and (tick := leading_number(cell[0])) is not None])
    return any(np.abs(steps - 1e6 / rate_hz).min(initial=9) < 2 for rate_hz in _RATES_HZ)


def read(text: Text) -> list[Block]:
    if (header := text.find(_SERVER_NAMES)) is not None:
        return _by_address(text, header)
    header = text.require(_NAMES, "the line of column names, with SampleTimeFine,")
    facts = text.facts(header)
    channels = with_inertial(read_channels(text, header + 1, text.cells(header)), "deg/s")
    if (ticks := values_of(channels, "SampleTimeFine")) is None:
        raise text.error("the column SampleTimeFine is missing. Export the file again.", header)
    t_s = unwrap(ticks, _TICKS) / 1e6
    rate_hz = _rate_hz(t_s, values_of(channels, "PacketCounter"), leading_number(entry(facts, "Output ?Rate")))
    velocity, turn = components(channels, r"dv[\[_]?{}\]?", "123"), components(channels, "dq_{}", "wxyz")
    # Synchronised sensors share their clock to the microsecond. The phone's start time would only set them apart.
    synced = (entry(facts, "Sync ?Status") or "synced").lower() == "synced"
    started = None if synced else _unix_time(entry(facts, "Start ?Time") or "")
    tag = entry(facts, "Device ?Tag")
    return [
        Block(
            kind="imu",
            name=tag or "imu",
            channels=_without_placeholders(with_increments(channels, velocity, turn, rate_hz)),
            t_s=t_s,
            wraps_s=_TICKS / 1e6 if synced else None,
            rate_hz=rate_hz,
            epoch_s=None if started is None else started - first_known(t_s),
            facts=facts,
        )
    ]


def _by_address(text: Text, header: int) -> list[Block]:
    """The DOT server writes all sensors' rows into one table, in the order of their arrival."""
    head, rows = text.data[: text.offsets[header + 1]], text.data[text.offsets[header + 1] :].split(b"\n")
    owners = ["".join(split(row.decode(), text.delimiter)[1:2]) for row in rows]
    addresses = dict.fromkeys(filter(None, owners))
    if not 0 < len(addresses) <= _MOST_SENSORS:
        raise text.error(f"the column Address names {len(addresses)} sensors. Export the file again.", header)
    blocks = []
    epoch_s: float | None = None
    for address in addresses:
        # Other sensors' rows are emptied, so that a message still names the right line.
        first = owners.index(address)
        own = b"\n".join(row if owner == address else b"" for row, owner in zip(rows, owners, strict=True))[first:]
        part = replace(text, data=head + own, first_line=text.first_line + first).split_by(text.delimiter)
        time, _, *channels = read_channels(part, header + 1, text.cells(header))
        t_s = time.values / 1e6
        epoch_s = epoch_s or split_epoch(t_s)[1]
        inertial = with_inertial(channels, "deg/s")
        imu = Block(kind="imu", name=address, channels=inertial, serial=address, facts=text.facts(header))
        blocks.append(replace(imu, t_s=t_s - (epoch_s or 0), epoch_s=epoch_s, rate_hz=_rate_hz(t_s, None, None)))
    return blocks


def _rate_hz(t_s: Array, counter: Array | None, stated_hz: float | None) -> float | None:
    """The header's rate is whatever the app passed to the logger, so some steps must bear it out."""
    if stated_hz and (np.abs(np.diff(t_s) * stated_hz - 1) < 0.02).sum() > len(t_s) / 100:
        return stated_hz
    found_hz = packet_rate(t_s, counter)
    return round(found_hz, 1) if found_hz else stated_hz


def _without_placeholders(channels: tuple[Channel, ...]) -> tuple[Channel, ...]:
    """A recording's first row may be zeros, since the sensor has nothing to integrate yet."""
    acc = [channel.values for channel in channels if channel.quantity == "acc"]
    if not acc or not (blank := ~np.any(acc, axis=0)).any():
        return channels
    return tuple(replace(c, values=np.where(blank, np.nan, c.values)) if c.quantity else c for c in channels)


def _unix_time(stated: str) -> float | None:
    """A zone's abbreviation may mean several zones, and is passed over: one phone's files still agree."""
    if not (match := _START.fullmatch(stated)):
        return None
    hours = match[2] or "0"
    try:
        zone = timezone(timedelta(hours=int(hours), minutes=int(match[3] or 0) * (-1 if "-" in hours else 1)))
        return datetime.strptime(re.sub(r"\D", "", match[1]), "%Y%m%d%H%M%S%f").replace(tzinfo=zone).timestamp()
    except ValueError:
        return None

"""Xsens MT Manager text exports: one sensor per file, in m/s² and rad/s, timed by a 16-bit packet counter."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.formats.conventions.clocks import nominal_rate, unwrap
from kinelake.lake.formats.document import AXES, Block, Channel, vector
from kinelake.lake.formats.text.channels import components, read_channels, values_of, with_vectors
from kinelake.lake.formats.text.lines import BLANKS, Text, entry, leading_number

_NAMES = r"(?!//).*\b((Packet)?Counter|SampleTimeFine|(Free)?Acc_[XE]|Gyr_X)\b"
_PACKETS = 2**16
_TICKS = 2**32
_TICK_S = 1e-4


def recognises(text: Text) -> bool:
    header = text.find(_NAMES)
    stated = r"//.*((Update|Sample) Rate|Start Time|MT Manager|DeviceId|Firmware)"
    return header is not None and text.find(stated, stop=header) is not None


def read(text: Text) -> list[Block]:
    header = text.require(_NAMES, "the line of column names, which begins with PacketCounter,")
    if text.delimiter == BLANKS and "  " not in text.lines[header].strip():
        # Exported with spaces, and not aligned by them: each space ends a cell, and most time columns are empty.
        at = text.offsets[header]
        text = replace(text, data=text.data[:at] + text.data[at:].replace(b" ", b"\t")).split_by("\t")
    facts = text.facts(header)
    channels = with_inertial(read_channels(text, header + 1, text.cells(header)), "rad/s")
    packets, ticks = (values_of(channels, name) for name in ("(Packet)?Counter", "SampleTimeFine"))
    counter = unwrap(packets, _PACKETS) if packets is not None and np.isfinite(packets).any() else None
    rate_hz = leading_number(entry(facts, "(Update|Sample) Rate"))
    imu = Block(kind="imu", name="imu", channels=(), serial=entry(facts, "Device ?Id"), facts=facts)
    t_s = unwrap(ticks, _TICKS) * _TICK_S if ticks is not None and np.ptp(ticks) > 0 else None
    found_hz = None if t_s is None else packet_rate(t_s, counter)
    if rate_hz and counter is not None:
        if found_hz and abs(found_hz / rate_hz - 1) > 0.1:
            raise text.error(
                f"the header states {rate_hz:g} Hz, but SampleTimeFine gives {found_hz:.4g} Hz. "
                "If the file was converted from another sensor's export, use that export."
            )
        imu = replace(imu, t_s=counter / rate_hz, wraps_s=_PACKETS / rate_hz)
    elif t_s is not None:
        imu, rate_hz = replace(imu, t_s=t_s, wraps_s=_TICKS * _TICK_S), rate_hz or found_hz
    else:
        imu = replace(imu, counter=counter)
    velocity, turn = components(channels, "VelInc_{}"), components(channels, "OriInc_q{}", "0123")
    return [replace(imu, channels=with_increments(channels, velocity, turn, rate_hz), rate_hz=rate_hz)]


def with_inertial(channels: Sequence[Channel], gyr_unit: str) -> tuple[Channel, ...]:
    """Free acceleration has the axes X, Y and Z, or those of the earth, such as E, N and U."""
    free = zip((c for c in channels if c.name.lower().startswith("freeacc_")), AXES, strict=False)
    known = {c.name: replace(c, quantity="free_acc", axis=axis, unit="m/s2") for c, axis in free}
    channels = [known.get(channel.name, channel) for channel in channels]
    return with_vectors(channels, {"acc": ("Acc_{}", "m/s2"), "gyr": ("Gyr_{}", gyr_unit)})


def packet_rate(t_s: Array, counter: Array | None) -> float | None:
    """Packets sent per second, however many of them were lost."""
    if counter is None:
        return nominal_rate(t_s)
    periods = np.diff(t_s) / np.diff(counter)
    return nominal_rate(np.cumsum(np.r_[0, periods[np.isfinite(periods) & (periods > 0)]]))


def with_increments(
    channels: tuple[Channel, ...], velocity: Sequence[Channel], turn: Sequence[Channel], rate_hz: float | None
) -> tuple[Channel, ...]:
    """Adds acceleration and angular velocity where a file holds only each sample's change of velocity and attitude."""
    has = {channel.quantity for channel in channels}
    if rate_hz and velocity and "acc" not in has:
        channels += vector("acc_", (channel.values * rate_hz for channel in velocity), "m/s2", "acc")
    if rate_hz and turn and "gyr" not in has:
        scalar, *axis = (channel.values.astype(np.float64) for channel in turn)
        half_angle = np.arctan2(np.linalg.norm(axis, axis=0), np.abs(scalar))
        gain = np.copysign(2 * rate_hz, scalar) / np.sinc(half_angle / np.pi)
        channels += vector("gyr_", (part * gain for part in axis), "rad/s", "gyr")
    return channels

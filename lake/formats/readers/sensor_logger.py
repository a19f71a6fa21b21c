"""Exports of Sensor Logger for iOS and Android. Each sensor has a file, and all head their columns x, y and z."""

import re
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.formats.conventions.clocks import first_known, nominal_rate
from kinelake.lake.formats.conventions.imus import IOS_SIGN, as_vector, described, from_ios, steady_size
from kinelake.lake.formats.document import AXES, Block, Channel, ReadWarning
from kinelake.lake.formats.rows import read_rows
from kinelake.lake.formats.text.channels import components, read_channels, values_of
from kinelake.lake.formats.text.lines import Text

_NAMES = r"(?=.*\bseconds_elapsed\b)(?=.*\bx\b)(?=.*\by\b)(?=.*\bz\b)"
_ABOUT_1_G = (0.7, 1.6)
_SIGN_UNKNOWN = ReadWarning(
    "sign_unknown", "without Metadata.csv beside it, nothing tells whether it is from iOS. It is taken to be Android's."
)


def recognises(text: Text) -> bool:
    header = text.find(_NAMES)
    return header is not None and {"seconds_elapsed", *AXES} <= set(map(str.lower, text.cells(header)))


def read(text: Text) -> list[Block]:
    channels, t_s, xyz = _columns(text)
    unix_ns = values_of(channels, "time")
    epoch_s = None if unix_ns is None else round(first_known(unix_ns / 1e9 - t_s), 3)
    known, warnings = _meaning(text, t_s, xyz)
    block = Block(
        kind="imu" if known else "other", name="imu" if known else "table", channels=described(channels, known)
    )
    return [replace(block, t_s=t_s, rate_hz=nominal_rate(t_s), epoch_s=epoch_s, warnings=warnings)]


def _columns(text: Text) -> tuple[list[Channel], Array, list[Channel]]:
    header = text.require(_NAMES, "the line time, seconds_elapsed, z, y, x")
    channels = read_channels(text, header + 1, text.cells(header))
    t_s, xyz = values_of(channels, "seconds_elapsed"), components(channels, "{}")
    if t_s is None or not xyz:
        raise text.error("the columns must be time, seconds_elapsed, z, y and x. Export the file again.", header)
    return channels, t_s, xyz


def _meaning(text: Text, t_s: Array, xyz: list[Channel]) -> tuple[list[Channel], tuple[ReadWarning, ...]]:
    """By the file's name, and by the size of gravity in it. Only iOS writes raw acceleration in g."""
    name, size = PurePath(text.name).name.lower(), steady_size(xyz)
    if "gyro" in name:
        return as_vector(xyz, "gyr", "rad/s"), ()
    if re.search("gravity|magnet", name):
        return [], ()
    if _ABOUT_1_G[0] < size / GRAVITY_MPS2 < _ABOUT_1_G[1]:
        return as_vector(xyz, "acc", "m/s2"), ()
    if _ABOUT_1_G[0] < size < _ABOUT_1_G[1] and "uncalibrated" in name:
        return from_ios(as_vector(xyz, "acc", "g")), (IOS_SIGN,)
    if gravity := text.sidecar("Gravity.csv"):
        _, gravity_s, down = _columns(Text.of(gravity[1], gravity[0], text.options))
        whole = (
            replace(a, values=a.values + np.interp(t_s, gravity_s, g.values)) for a, g in zip(xyz, down, strict=True)
        )
        acc, negated = as_vector(whole, "acc", "m/s2"), _has_ios_sign(text)
        return (from_ios(acc), (IOS_SIGN,)) if negated else (acc, (_SIGN_UNKNOWN,) if negated is None else ())
    return as_vector(xyz, "free_acc", "m/s2") if "accel" in name else [], ()


def _has_ios_sign(text: Text) -> bool | None:
    """The app's setting "Standardise Units & Frames" gives an iPhone Android's sign."""
    metadata = text.sidecar("Metadata.csv")
    stated = next((row.cells for row in read_rows(metadata[1], metadata[0])), {}) if metadata else {}
    if "platform" not in stated:
        return None
    return stated["platform"].lower() == "ios" and stated.get("standardisation", "").lower() != "true"

"""A C3D file's parameter section, and numbers as each of the format's three kinds of machine stores them."""

import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from math import prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kinelake.lake.base.arrays import Array

INTEL, DEC, MIPS = 84, 85, 86
BLOCK_BYTES = 512
_KEY = 0x50
_TEXT = -1
_NUMBER_TYPES = {1: "i1", 2: "i2", 4: "f4"}

Parameter: TypeAlias = list[str] | NDArray[Any]
"""An array's axes are the file's in reverse, so that the first one counts the plates."""


def processor(data: bytes) -> int | None:
    """The kind of machine that wrote a C3D file; None for any other file."""
    if len(data) < BLOCK_BYTES or data[1] != _KEY or not data[0] or b"\0" not in data[:BLOCK_BYTES]:
        return None
    at = (data[0] - 1) * BLOCK_BYTES + 3
    return data[at] if at < len(data) and data[at] in (INTEL, DEC, MIPS) else None


def numbers_at(data: bytes, at: int, kind: str, length: int) -> NDArray[Any]:
    """`length` numbers of a NumPy type such as `u2` or `f4`, from a byte of the file on."""
    machine = processor(data)
    if machine == DEC and kind == "f4":  # Its floats have their halves swapped, and an exponent that is larger by two.
        words = np.frombuffer(data, "<u4", length, at)
        return np.asarray((words << 16 | words >> 16).view(np.float32) / 4)
    return np.frombuffer(data, (">" if machine == MIPS else "<") + kind, length, at)


@dataclass(frozen=True)
class Parameters:
    """Asked for as `GROUP:NAME` in capitals. One that is absent, or of the other type, is empty."""

    values: Mapping[str, Parameter]
    """In the file's own letter case."""

    @staticmethod
    def of(data: bytes, encoding: str) -> "Parameters":
        records = list(_records(data, encoding))
        groups = {-number: name for number, name, _ in records if number < 0}
        return Parameters({f"{groups[number]}:{name}": value for number, name, value in records if number in groups})

    @cached_property
    def _by_key(self) -> dict[str, Parameter]:
        return {key.upper(): value for key, value in self.values.items()}

    def shape(self, key: str) -> tuple[int, ...]:
        return np.shape(self._by_key.get(key, ()))

    def numbers(self, key: str) -> Array:
        """In the file's order."""
        parts = [part.ravel() for part in self._parts(key) if not isinstance(part, list)]
        return np.concatenate([np.zeros(0), *parts])

    def number(self, key: str) -> float:
        """The first, or 0."""
        return float(next(iter(np.nan_to_num(self.numbers(key)[:1], posinf=0, neginf=0)), 0.0))

    def count(self, key: str) -> int:
        """A number that cannot be negative, though above 32,767 its 16 bits say so."""
        stated = int(self.number(key))
        return stated % 2**16 if stated < 0 else stated

    def words(self, key: str, length: int | None = None) -> list[str]:
        """Cut or padded to `length`."""
        found = [word for part in self._parts(key) if isinstance(part, list) for word in part]
        return found if length is None else (found + [""] * length)[:length]

    def word(self, key: str) -> str:
        return self.words(key, 1)[0]

    def _parts(self, key: str) -> Iterator[Parameter]:
        """A list of over 255 goes on in KEY2, KEY3."""
        for part in count(1):
            if (value := self._by_key.get(key if part == 1 else f"{key}{part}")) is None:
                return
            yield value


def _records(data: bytes, encoding: str) -> Iterator[tuple[int, str, Parameter]]:
    """Each group under its negative number, and each parameter under its group's.

    Writers end the list in many ways and miscount its blocks, so it is followed for as long as it makes sense.
    """
    at, samples_at = (data[0] - 1) * BLOCK_BYTES + 4, (int(numbers_at(data, 16, "u2", 1)[0]) - 1) * BLOCK_BYTES
    end = min(samples_at, len(data)) if samples_at > at else len(data)
    while at + 2 <= end:
        name_bytes, number = struct.unpack_from("bb", data, at)
        link = at + 2 + abs(name_bytes)  # The sign only locks it.
        if not name_bytes or not number or link + 2 > end:
            return
        value = _value(data, link + 2, end, encoding) if number > 0 else []
        if value is not None:
            yield number, _text(data[at + 2 : link], encoding), value
        if not (step := int(numbers_at(data, link, "u2", 1)[0])):
            return
        at = link + step


def _value(data: bytes, at: int, end: int, encoding: str) -> Parameter | None:
    if at + 2 > end:
        return None
    kind, axes = struct.unpack_from("bB", data, at)
    start = at + 2 + axes
    sizes = list(data[at + 2 : start])
    stop = start + prod(sizes) * abs(kind)
    if kind not in (_TEXT, *_NUMBER_TYPES) or axes > 7 or stop > end:
        return None
    if kind != _TEXT:
        return numbers_at(data, start, _NUMBER_TYPES[kind], prod(sizes)).reshape(sizes[::-1] if all(sizes) else 0)
    width = max([*sizes[:1], 1])
    return [_text(data[first : first + width], encoding) for first in range(start, stop, width)]


def _text(stored: bytes, encoding: str) -> str:
    return stored.partition(b"\0")[0].decode(encoding, "replace").strip()

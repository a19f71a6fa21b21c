"""MATLAB files: up to version 7 through SciPy, and version 7.3, which is HDF5 inside."""

import io
import struct
import zlib
from typing import Any

import numpy as np

from kinelake.lake.base.limits import check_decompressed_size
from kinelake.lake.formats.binary.isolation import isolated
from kinelake.lake.formats.conventions.arrays import Node, blocks_of
from kinelake.lake.formats.document import Block, ReadOptions
from kinelake.lake.formats.readers import hdf5

_HEADER_BYTES = 128
_COMPRESSED = 15


def recognises(data: bytes) -> bool:
    return data[:6] == b"MATLAB" and data[_HEADER_BYTES - 2 : _HEADER_BYTES] in (b"IM", b"MI")


def read(data: bytes, name: str, options: ReadOptions) -> list[Block]:
    return isolated(_read, data, name, options, name=name, what="a MATLAB file", size_bytes=len(data))


def _read(data: bytes, name: str, options: ReadOptions) -> list[Block]:
    return blocks_of((hdf5.load if hdf5.recognises(data) else _load)(data, name), name, ".", options.array_axes)


def _load(data: bytes, name: str) -> dict[str, Node]:
    from scipy.io import loadmat

    check_decompressed_size(name, _unpacked_bytes(data))
    return {key: _node(value) for key, value in loadmat(io.BytesIO(data)).items() if not key.startswith("__")}


def _unpacked_bytes(data: bytes) -> int:
    """Each variable begins with its size, so only its first bytes need unpacking."""
    tag = struct.Struct(">II" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"MI" else "<II")
    at, total = _HEADER_BYTES, 0
    while recognises(data) and at + tag.size <= len(data):
        kind, size = tag.unpack_from(data, at)
        at += tag.size
        packed = kind == _COMPRESSED
        total += tag.unpack(zlib.decompressobj().decompress(data[at : at + 1024], tag.size))[1] if packed else size
        at += size
    return total


def _node(value: Any) -> Node:
    # Tables, sparse matrices and other objects arrive as types of their own, whose content cannot be read.
    if type(value) is not np.ndarray:
        return None
    if value.dtype.kind == "U":
        return " ".join(value.ravel()).strip()
    items = value.ravel(order="F")
    if value.dtype.names:
        nodes: list[Node] = [{field: _node(item[field]) for field in value.dtype.names} for item in items]
    elif value.dtype.kind == "O":
        nodes = [_node(item) for item in items]
    else:
        return value if value.dtype.kind in "biuf" else None
    return nodes[0] if len(nodes) == 1 else nodes

"""HDF5 files. Only what the file itself holds is read: links and storage that point to other files are not followed."""

import io
from typing import Any

import numpy as np

from kinelake.lake.base.limits import check_decompressed_size
from kinelake.lake.formats.binary.isolation import isolated
from kinelake.lake.formats.conventions.arrays import Node, blocks_of
from kinelake.lake.formats.document import Block, ReadOptions

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def recognises(data: bytes) -> bool:
    return any(data[at : at + len(_SIGNATURE)] == _SIGNATURE for at in (0, 512, 1024, 2048))


def read(data: bytes, name: str, options: ReadOptions) -> list[Block]:
    return isolated(_read, data, name, options, name=name, what="HDF5", size_bytes=len(data))


def _read(data: bytes, name: str, options: ReadOptions) -> list[Block]:
    return blocks_of(load(data, name), name, "/", options.array_axes)


def load(data: bytes, name: str) -> dict[str, Node]:
    import h5py

    sizes = []
    with h5py.File(io.BytesIO(data), "r") as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        check_decompressed_size(name, sum(sizes))
        return _members(file, ())


def _members(group: Any, above: tuple[Any, ...]) -> dict[str, Node]:
    """An attribute appears beside its owner's members, or as `dataset/attribute`."""
    import h5py

    found = _attributes(group, "")
    for key in group:
        if not key.startswith("#") and isinstance(group.get(key, getlink=True), h5py.HardLink):
            item = group[key]
            found[key] = _node(item, (*above, group))
            if isinstance(item, h5py.Dataset):
                found |= _attributes(item, f"{key}/")
    return found


def _attributes(item: Any, prefix: str) -> dict[str, Node]:
    keys = [key for key in item.attrs if not key.startswith(("MATLAB_", "H5PATH"))]
    values = {prefix + key: np.asarray(item.attrs[key]) for key in keys}
    return {key: _plain(value) for key, value in values.items() if value.size == 1}


def _node(item: Any, above: tuple[Any, ...]) -> Node:
    import h5py

    if item in above:
        return None
    if isinstance(item, h5py.Group):
        return _struct(item, above) if _matlab_class(item) == "struct" else _members(item, above)
    if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual or item.attrs.get("MATLAB_empty"):
        return None
    value, kind = np.asarray(item[()]), _matlab_class(item)
    if h5py.check_ref_dtype(item.dtype):
        cells = [_node(item.file[reference], (*above, item)) if reference else None for reference in value.ravel()]
        return cells[0] if len(cells) == 1 else cells
    if kind == "char":
        return "".join(map(chr, value.T.ravel()))
    if kind:
        return value.T if kind.startswith(_MATLAB_NUMBERS) and value.dtype.kind in "biuf" else None
    return _plain(value)


def _struct(group: Any, above: tuple[Any, ...]) -> Node:
    """MATLAB stores a struct array field by field, as classless lists of references."""
    fields = _members(group, above)
    lists = {key: node for key, node in fields.items() if isinstance(node, list) and not _matlab_class(group[key])}
    if not lists:
        return fields
    return [dict(zip(lists, element, strict=True)) for element in zip(*lists.values(), strict=True)]


def _matlab_class(item: Any) -> str:
    kind = item.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _plain(value: Any) -> Node:
    if value.dtype.names:
        return {field: _plain(value[field]) for field in value.dtype.names}
    if value.dtype.kind in "biuf":
        return np.asarray(value)
    word = value.item() if value.size == 1 else None
    return word.decode(errors="replace") if isinstance(word, bytes) else word if isinstance(word, str) else None

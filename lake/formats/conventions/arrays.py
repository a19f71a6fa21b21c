"""Nested arrays, as MATLAB and HDF5 files hold them, laid out as blocks."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kinelake.lake.base.limits import check_channels
from kinelake.lake.formats.document import Block, Channel

Leaf: TypeAlias = str | NDArray[Any]
Node: TypeAlias = "Leaf | Mapping[str, Node] | list[Node] | None"
"""A list is a struct array or a cell array; None is something that holds neither numbers nor text."""


def blocks_of(root: Mapping[str, Node], name: str, joint: str) -> list[Block]:
    """The outermost lists are trials. Within a trial, arrays of one length share a block."""
    containers = [key for key, node in root.items() if _is_struct(node)]
    # The name of a file's only struct tells its fields from nothing, and often changes from file to file.
    sole = containers[0] if len(containers) == 1 and joint == "." else None
    arrays: dict[tuple[int | None, int], list[Channel]] = defaultdict(list)
    facts: dict[int | None, dict[str, str | float]] = defaultdict(dict)
    for key, node in root.items():
        for trial, path, leaf in _leaves(node, "" if key == sole else key, None, joint):
            if isinstance(leaf, str):
                facts[trial][path] = leaf
            elif leaf.size == 1:
                facts[trial][path] = float(leaf.item())
            elif leaf.size and (matrix := leaf.squeeze()).ndim <= 2:
                arrays[trial, max(matrix.shape)] += _channels(path, matrix, name)
    return [
        Block(kind="other", name=sole or "arrays", channels=tuple(found), trial=trial, facts=facts[None] | facts[trial])
        for (trial, _), found in arrays.items()
    ]


def _is_struct(node: Node) -> bool:
    return isinstance(node, Mapping) or (isinstance(node, list) and any(isinstance(item, Mapping) for item in node))


def _leaves(node: Node, path: str, trial: int | None, joint: str) -> Iterator[tuple[int | None, str, Leaf]]:
    if isinstance(node, Mapping):
        for key, child in node.items():
            yield from _leaves(child, f"{path}{joint}{key}" if path else key, trial, joint)
    elif isinstance(node, list):
        for number, child in enumerate(node, 1):
            if trial is None:
                yield from _leaves(child, path, number, joint)
            else:
                yield from _leaves(child, f"{path}({number})", trial, joint)
    elif node is not None:
        yield trial, path, node


def _channels(path: str, matrix: NDArray[Any], name: str) -> list[Channel]:
    """Time runs along the longer side."""
    values = matrix if matrix.dtype in (np.float32, np.float64) else matrix.astype(np.float64)
    if values.ndim == 1:
        return [Channel(path, values)]
    check_channels(name, min(values.shape))
    columns = values.T if values.shape[0] >= values.shape[1] else values
    return [Channel(f"{path}[{i}]", np.ascontiguousarray(column)) for i, column in enumerate(columns, 1)]

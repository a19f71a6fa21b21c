"""Nested arrays, as MATLAB and HDF5 files hold them, and tables of one trial to a row, laid out as blocks."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kinelake.lake.base.errors import InputError
from kinelake.lake.base.limits import check_channels
from kinelake.lake.formats.document import Block, Channel

Leaf: TypeAlias = str | NDArray[Any]
Node: TypeAlias = "Leaf | Mapping[str, Node] | list[Node] | None"
"""A list is a struct array or a cell array; None is something that holds neither numbers nor text."""
_Leaves = list[tuple[int | None, str, Leaf]]
"""Each with its trial and its path."""

_AXES = ("trial", "channel", "sample")
_USUAL_AXES = (("sample", "channel", "trial"), ("trial", "sample", "channel"), ("trial", "channel", "sample"))
"""By which axis is the longest: as MATLAB's users stack trials, as NumPy's do, and as PyTorch's do."""
_NUMBERED = re.compile(r"(.*?)[ _.#\[]*\d+\]?")


def check_axes(axes: Sequence[str], name: str) -> None:
    if not {"sample"} < set(axes) <= set(_AXES) or len(set(axes)) < len(axes):
        example = '["trial", "sample", "channel"], or ["trial", "sample"] for one trial to a row'
        raise InputError(f"{name}: array_axes must say what each axis of its arrays is, such as {example}.")


def blocks_of(root: Mapping[str, Node], name: str, joint: str, axes: Sequence[str] | None = None) -> list[Block]:
    """Trials are the outermost lists, or lie along an axis. Within a trial, arrays of one length share a block."""
    containers = [key for key, node in root.items() if _is_struct(node)]
    # The name of a file's only struct tells its fields from nothing, and often changes from file to file.
    sole = containers[0] if len(containers) == 1 and joint == "." else None
    leaves = [leaf for key, node in root.items() for leaf in _leaves(node, "" if key == sole else key, None, joint)]
    arrays: dict[tuple[int | None, int], list[Channel]] = defaultdict(list)
    facts: dict[int | None, dict[str, str | float]] = defaultdict(dict)
    axes = axes or _likely_axes(leaves)
    for trial, path, leaf in _by_axes(leaves, axes, name) if axes else _along_longer_side(leaves):
        if isinstance(leaf, str):
            facts[trial][path] = leaf
        elif leaf.size == 1:
            facts[trial][path] = float(leaf.item())
        elif leaf.size and leaf.ndim <= 2:
            arrays[trial, leaf.shape[-1]] += _channels(path, leaf, name)
    return [
        Block(kind="other", name=sole or "arrays", channels=tuple(found), trial=trial, facts=facts[None] | facts[trial])
        for (trial, _), found in arrays.items()
    ]


def trials_of_table(blocks: Sequence[Block], name: str, axes: Sequence[str]) -> list[Block]:
    """Numbered columns, such as `Fz_1` to `Fz_101`, are one matrix `Fz`. Without a name, it is `value`."""
    columns = defaultdict(list)
    for channel in (channel for block in blocks for channel in block.channels):
        numbered = _NUMBERED.fullmatch(channel.name)
        columns[numbered[1] or "value" if numbered else channel.name].append(channel.values)
    found = blocks_of({stem: np.column_stack(values) for stem, values in columns.items()}, name, "/", axes)
    return [replace(block, facts={**blocks[0].facts, **block.facts}) for block in found]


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
    elif isinstance(node, str):
        yield trial, path, node
    elif node is not None and node.size:
        yield trial, path, node.squeeze()


def _likely_axes(leaves: _Leaves) -> Sequence[str] | None:
    """Beside plain signals, a 3-D array more often holds each sample's rotation or markers than trials."""
    shapes = [np.shape(leaf) for _, _, leaf in leaves]
    stacks = [shape for shape in shapes if len(shape) == 3]
    if not stacks or any(trial for trial, _, _ in leaves):
        return None
    stack = max(stacks, key=np.prod)
    signals = sum(np.prod(shape) // max(shape) for shape in shapes if 0 < len(shape) < 3 and max(shape) >= max(stack))
    return None if signals > 1 else _USUAL_AXES[int(np.argmax(stack))]  # One may be the trials' time axis.


def _along_longer_side(leaves: _Leaves) -> _Leaves:
    """Matrices as (channels, samples)."""
    return [
        (trial, path, np.transpose(leaf) if np.ndim(leaf) == 2 and len(leaf) >= len(leaf[0]) else leaf)
        for trial, path, leaf in leaves
    ]


def _by_axes(leaves: _Leaves, axes: Sequence[str], name: str) -> _Leaves:
    """Arrays with these axes as (channels, samples) for each trial. A list of one value a trial is dealt out too."""
    order = [axes.index(axis) for axis in _AXES if axis in axes]
    fitting = [(trial, path, np.transpose(leaf, order)) for trial, path, leaf in leaves if np.ndim(leaf) == len(axes)]
    if not fitting:
        raise InputError(f"{name}: array_axes names {len(axes)} axes, but no array has that many. Correct it.")
    others = _along_longer_side([each for each in leaves if np.ndim(each[2]) != len(axes)])
    if "trial" not in axes:
        return [*fitting, *others]
    if any(trial for trial, _, _ in fitting):
        raise InputError(
            f'{name}: its trials are the elements of a struct or cell array. Take "trial" out of array_axes.'
        )
    count = len(fitting[0][2])
    found: _Leaves = [
        (number, path, _without_padding(one)) for _, path, stack in fitting for number, one in enumerate(stack, 1)
    ]
    for trial, path, leaf in others:
        per_trial = np.shape(leaf) == (count,) != fitting[0][2].shape[-1:]
        found += [(i, path, np.asarray(one)) for i, one in enumerate(leaf, 1)] if per_trial else [(trial, path, leaf)]
    return found


def _without_padding(trial: NDArray[Any]) -> NDArray[Any]:
    """Shorter trials are filled up with NaN."""
    filled = np.flatnonzero(~np.isnan(np.atleast_2d(trial)).all(axis=0))
    return trial[..., : filled.max(initial=-1) + 1]


def _channels(path: str, signals: NDArray[Any], name: str) -> list[Channel]:
    values = signals if signals.dtype in (np.float32, np.float64) else signals.astype(np.float64)
    if values.ndim == 1:
        return [Channel(path, values)]
    check_channels(name, len(values))
    return [Channel(f"{path}[{i}]", np.ascontiguousarray(row)) for i, row in enumerate(values, 1)]

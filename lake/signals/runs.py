"""Unbroken stretches of a signal, so that nothing is filtered or interpolated across what is unknown."""

import numpy as np

from kinelake.lake.base.arrays import Array, Mask


def runs(mask: Mask) -> list[slice]:
    """The stretches over which `mask` holds."""
    # For a single step's samples, `np.diff` would take ten times as long to pad them.
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def known_columns(values: Array) -> list[tuple[Mask, list[int]]]:
    """The columns of (n, k) values, grouped by the rows at which they are known."""
    finite = np.isfinite(values)
    if finite.all():
        return [(np.ones(len(values), dtype=bool), list(range(values.shape[1])))]
    groups: dict[bytes, list[int]] = {}
    for column in range(values.shape[1]):
        groups.setdefault(finite[:, column].tobytes(), []).append(column)
    return [(finite[:, columns[0]], columns) for columns in groups.values()]

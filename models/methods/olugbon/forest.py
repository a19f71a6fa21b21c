"""A random forest that scikit-learn grows and plain arrays hold, so that it is stored without pickle."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kinelake.lake.base.arrays import Array, Indices

_ROWS_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class Forest:
    """The nodes of all trees, end to end."""

    roots: Indices
    children: Indices
    """(nodes, 2): where to go at or below the threshold, and above it."""
    feature: Indices
    """Negative at a leaf."""
    value: Array
    """A branch's threshold, or a leaf's estimate."""

    @staticmethod
    def of(regressor: Any) -> "Forest":
        """From a fitted `RandomForestRegressor` with one output."""
        trees = [estimator.tree_ for estimator in regressor.estimators_]
        roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
        children = [np.c_[t.children_left, t.children_right] + root for t, root in zip(trees, roots, strict=True)]
        return Forest(
            roots,
            np.concatenate(children, dtype=np.int32),
            np.concatenate([tree.feature for tree in trees], dtype=np.int16),
            np.concatenate([np.where(tree.feature < 0, tree.value.ravel(), tree.threshold) for tree in trees]),
        )

    def __call__(self, inputs: Array) -> Array:
        """The (n,) mean of the trees' estimates for (n, features) inputs."""
        blocks = (inputs[first : first + _ROWS_AT_ONCE] for first in range(0, len(inputs), _ROWS_AT_ONCE))
        return np.concatenate([self._leaves(block.astype(np.float32)).mean(axis=0) for block in blocks])

    def _leaves(self, inputs: Array) -> Array:
        nodes = np.repeat(self.roots, len(inputs))
        walking = np.arange(len(nodes))
        while len(walking := walking[self.feature[nodes[walking]] >= 0]):
            at = nodes[walking]
            above = inputs[walking % len(inputs), self.feature[at]] > self.value[at]
            nodes[walking] = self.children[at, above.astype(np.intp)]
        return self.value[nodes].reshape(len(self.roots), -1)

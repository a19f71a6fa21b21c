"""Levenberg–Marquardt training of a network with one tanh hidden layer.

SciPy's solver cannot stop on a validation error, and wants the whole Jacobian in memory.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kinelake.lake.base.arrays import Array

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e-12, 1e10
_ROWS_AT_ONCE = 4096
_HALF_RANGE = 3**0.5
"""Of evenly spaced values, in standard deviations."""
_SLOPE_PER_UNIT = 0.2
"""So that neighbouring units overlap."""


@dataclass(frozen=True, eq=False)
class Perceptron:
    """The last row of each matrix is the bias."""

    hidden: Array
    """(inputs + 1, units)"""
    output: Array
    """(units + 1, outputs)"""

    @staticmethod
    def along_last_input(inputs: int, units: int, outputs: int, rng: np.random.Generator) -> "Perceptron":
        """A network to start from, whose units switch one after another over the range of its last, z-scored input.

        Units with random weights are nearly linear, and take dozens of iterations to form the force's two humps.
        """
        hidden = rng.normal(0, 0.1 * inputs**-0.5, (inputs + 1, units))
        hidden[-2] = slope = _SLOPE_PER_UNIT * units
        hidden[-1] = slope * np.linspace(-_HALF_RANGE, _HALF_RANGE, units)
        return Perceptron(hidden, rng.normal(0, 0.1 * units**-0.5, (units + 1, outputs)))

    def activations(self, inputs: Array) -> Array:
        return np.asarray(np.tanh(inputs @ self.hidden[:-1] + self.hidden[-1]))

    def __call__(self, inputs: Array) -> Array:
        return np.asarray(self.activations(inputs) @ self.output[:-1] + self.output[-1])

    def moved(self, step: Array) -> "Perceptron":
        hidden, output = np.split(step, [self.hidden.size])
        return Perceptron(
            self.hidden + hidden.reshape(self.hidden.shape), self.output + output.reshape(self.output.shape)
        )


def descend(net: Perceptron, inputs: Array, targets: Array, min_gradient: float = 1e-7) -> Iterator[Perceptron]:
    """Ever better networks, until the gradient vanishes or no damping helps. A NaN target has no error."""
    count = np.isfinite(targets).sum()
    damping, error = _FIRST_DAMPING, _squared_error(net, inputs, targets)
    while True:
        curvature, gradient = _normal_equations(net, inputs, targets)
        if np.linalg.norm(gradient) < min_gradient * count:
            return
        while True:
            trial = net.moved(-np.linalg.solve(curvature + damping * count * np.eye(len(gradient)), gradient))
            if (trial_error := _squared_error(trial, inputs, targets)) < error:
                break
            if (damping := damping * 10) > _MOST_DAMPING:
                return
        net, error, damping = trial, trial_error, max(damping / 10, _LEAST_DAMPING)
        yield net


def _squared_error(net: Perceptron, inputs: Array, targets: Array) -> float:
    return float(np.square(net(inputs) - targets).sum(where=np.isfinite(targets)))


def _normal_equations(net: Perceptron, inputs: Array, targets: Array) -> tuple[Array, Array]:
    """JᵀJ and Jᵀr for the Jacobian J of the residuals r, summed over blocks of rows and over the outputs."""
    first, outputs = net.hidden.size, targets.shape[1]
    size = first + net.output.size
    curvature, gradient = np.zeros((size, size)), np.zeros(size)
    for start in range(0, len(inputs), _ROWS_AT_ONCE):
        x, y = inputs[start : start + _ROWS_AT_ONCE], targets[start : start + _ROWS_AT_ONCE]
        h, ones, there = net.activations(x), np.ones((len(x), 1)), np.isfinite(y)
        residuals = np.where(there, net(x) - y, 0)
        # Every output's Jacobian is this matrix with its columns scaled, so their costly product is shared.
        shared = np.hstack([(np.hstack([x, ones])[:, :, None] * (1 - h**2)[:, None, :]).reshape(len(x), -1), h, ones])
        product = shared.T @ shared
        for k in range(outputs):
            columns = np.r_[:first, first + k : size : outputs]
            scale = np.r_[np.tile(net.output[:-1, k], len(net.hidden)), np.ones(len(net.output))]
            own = product if there[:, k].all() else (rows := shared[there[:, k]]).T @ rows
            curvature[np.ix_(columns, columns)] += own * np.outer(scale, scale)
            gradient[columns] += scale * (residuals[:, k] @ shared)
    return curvature, gradient

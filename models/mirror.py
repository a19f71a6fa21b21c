"""A left foot seen in a mirror is a right foot, so one model can learn from both."""

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.recording import OTHER_SIDE, Side
from kinelake.models.contract import Example
from kinelake.models.sensors import signal_of

_FLIP_VECTOR = np.array([1, -1, 1], np.float32)
# Angular velocity is an axial vector: a mirror keeps the component that it flips in the others.
_FLIP_ROTATION = -_FLIP_VECTOR


def role(key: str, side: Side) -> str:
    """An input's name as one foot sees it.

    Args:
        key: A key of `Example.inputs`.
        side: The foot. The total (`both`) is seen as the right foot sees it.

    Returns:
        For `shank_left.acc`, `shank.acc` to the left foot and `other_shank.acc` to the right.
    """
    placement, signal = key.split(".")
    place, _, worn_on = placement.rpartition("_")
    if worn_on not in ("left", "right"):
        return key
    return f"{'other_' if worn_on == OTHER_SIDE['right' if side == 'both' else side] else ''}{place}.{signal}"


def mirrored(key: str, values: Array) -> Array:
    """An input as it would be if left and right were swapped.

    Args:
        key: A key of `Example.inputs`, which tells the kind of signal.
        values: Its (n, k) values.

    Returns:
        Values of the same shape. An insole's force and cells stay as they are.
    """
    signal = signal_of(key)
    if signal == "gyr":
        return values * _FLIP_ROTATION
    if signal in ("cop", "cops"):
        return np.column_stack([values[:, 0], 1 - values[:, 1]])
    return values * _FLIP_VECTOR if signal in ("acc", "total") else values


def as_right_foot(example: Example) -> dict[str, Array]:
    """An example's inputs as a right foot's.

    Args:
        example: Of either foot, or of the total.

    Returns:
        The inputs by their `role`, mirrored if the foot is the left one.

    Example:
        Learn from `as_right_foot(one.example)` and `mirror_force(one.force_bw, one.example.side)`, and pass each
        estimate through `mirror_force` again.
    """
    left = example.side == "left"
    return {role(key, example.side): mirrored(key, v) if left else v for key, v in example.inputs.items()}


def mirror_force(force: Array, side: Side) -> Array:
    """A force to or from the right foot's view.

    Args:
        force: (n, 3): forward, left and up.
        side: The foot that it is of.

    Returns:
        The force, with its sideways axis reversed for the left foot.
    """
    return force * _FLIP_VECTOR if side == "left" else force

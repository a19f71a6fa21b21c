"""The centre of an insole's pressed cells (Olugbon et al. 2024), which needs no calibration and bears drift."""

import numpy as np

from kinelake.lake.base.arrays import Array, Mask

UNLOADED = (0.0, 0.5)
"""The centre while nothing is pressed: the middle of the heel's edge, where no cell is and a mirror changes nothing."""

_SWING_SHARE_OF_RANGE = 0.05
_DEVIATIONS = 3


def pressed_centre(cells_kpa: Array, cell_positions: Array) -> Array:
    """The (n, 2) unweighted centroid of the cells that reach their own swing-phase mean plus three deviations.

    It is NaN where a cell is unknown, and throughout if the foot never lifts, since the thresholds come from swing.
    """
    centre = np.full((len(cells_kpa), 2), np.nan, np.float32)
    alive = np.isfinite(cells_kpa).any(axis=0)
    known = np.isfinite(cells_kpa[:, alive]).all(axis=1)
    if not (alive.any() and known.any()):
        return centre
    cells = cells_kpa[np.ix_(known, alive)]
    swing = cells[_swing(cells.sum(axis=1))].astype(np.float64)
    if not len(swing):
        return centre
    mean = swing.mean(axis=0)
    # A cell that reads one value all through swing has no deviation, and would else always count as pressed.
    pressed = (cells >= mean + _DEVIATIONS * swing.std(axis=0)) & (cells > mean)
    count = pressed.sum(axis=1, keepdims=True)
    centre[known] = np.where(count > 0, pressed @ cell_positions[alive] / np.maximum(count, 1), UNLOADED)
    return centre


def _swing(load: Array) -> Mask:
    low, high = np.percentile(load, [2, 98])
    lifts = low < high / 2
    return np.asarray(lifts & (load <= low + _SWING_SHARE_OF_RANGE * (high - low)))

"""What a force sensor reads when it is unloaded."""

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.signals.resampling import window_starts

# Longer than a slow stride, so that a window of gait holds a whole swing.
_WINDOW_S = 2.0
_CREEP = 0.1


def unloaded_level(t_s: Array, force_n: Array, swing_n: float) -> tuple[Array, Array]:
    """The middle and the lowest force of each window in which the force swings by more than `swing_n`.

    Shifting one's weight is such a swing too, without lifting the foot. So no level is taken to be higher than a
    neighbouring window's by more than drift could add.
    """
    starts = window_starts(t_s, _WINDOW_S)
    starts = starts[t_s[starts] < t_s[-1] - _WINDOW_S / 2]
    if len(starts) == 0:
        return np.empty(0), np.empty(0)
    lowest_n, highest_n = np.fmin.reduceat(force_n, starts), np.fmax.reduceat(force_n, starts)
    stepping = (highest_n - lowest_n > swing_n) & (lowest_n < 0.35 * highest_n)
    level_n = lowest_n[stepping]
    around_n = np.minimum(np.append(level_n[1:], np.inf), np.append(np.inf, level_n[:-1]))[: len(level_n)]
    lifted = level_n < around_n + _CREEP * swing_n
    return t_s[starts][stepping][lifted] + _WINDOW_S / 2, level_n[lifted]

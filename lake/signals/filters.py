"""Zero-phase filters, so that peaks keep their timing."""

from functools import lru_cache

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.signals.runs import known_columns, runs


def lowpass(values: Array, rate_hz: float, cutoff_hz: float, order: int) -> Array:
    """A Butterworth filter of that order, run forwards and backwards over each NaN-free run of (n,) or (n, k) values.

    A cut-off at or above the Nyquist rate has nothing to remove, and leaves the values as they are.
    """
    result = np.array(values, dtype=np.float64, order="C")
    if cutoff_hz >= rate_hz / 2 or result.size == 0:
        return result
    from scipy.signal import sosfiltfilt  # Over a second to import.

    table = result.reshape(len(result), -1)
    sections = _butterworth(order, cutoff_hz / (rate_hz / 2))
    # Several periods of the cut-off: SciPy's default is a few samples, too few for the filter to settle at high rates.
    settling = int(3 * rate_hz / cutoff_hz) + 3 * order
    for known, columns in known_columns(table):
        for run in runs(known):
            length = run.stop - run.start
            if length > 2:
                table[run, columns] = sosfiltfilt(
                    sections, table[run, columns], axis=0, padlen=min(settling, length - 1)
                )
    return result


def smooth(values: Array, rate_hz: float, sigma_s: float) -> Array:
    """(n,) values through a Gaussian, which halves the power at 0.13 / `sigma_s` Hz. NaN spreads to its neighbours."""
    # `scipy.ndimage` is no faster at this, and every process that reads IMUs would pay 0.3 s to import it.
    sigma = sigma_s * rate_hz
    half = int(2.5 * sigma + 0.5)
    if half == 0 or len(values) == 0:
        return values
    kernel = np.exp(-0.5 * (np.arange(-half, half + 1) / sigma) ** 2)
    padded = np.concatenate([np.full(half, values[0]), values, np.full(half, values[-1])])
    return np.convolve(padded, kernel / kernel.sum(), mode="valid")


@lru_cache(maxsize=64)
def _butterworth(order: int, share_of_nyquist: float) -> Array:
    from scipy.signal import butter

    return np.asarray(butter(order, share_of_nyquist, output="sos"))

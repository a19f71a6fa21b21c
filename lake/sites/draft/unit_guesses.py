"""Units from the size of signals, for files that state none. Each guess is a unit, or "?", and what it rests on."""

from collections.abc import Sequence

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.sites.draft.body_motion import mean, percentile, spread

Guess = tuple[str, str]

_STILL_G = 0.05
_FASTEST_RADPS = 40
_FASTEST_DEGPS = 4500


def peak(samples: Sequence[Array]) -> float:
    return max(float(np.fmax.reduce(np.abs(values), axis=None, initial=0)) for values in samples)


def usual_size(vectors: Array) -> float:
    return float(np.nan_to_num(percentile(np.linalg.norm(vectors, axis=1), 50)))


def acceleration(samples: Sequence[Array]) -> Guess:
    """A worn accelerometer reads about 1 g, and at most a few in running."""
    size = min(filter(None, map(usual_size, samples)), default=0.0)
    unit = "?" if not 0.3 < size < 20_000 else "g" if size < 4 else "m/s2" if size < 100 else "mg"
    return "mm/s2" if unit == "mg" and size > 5000 else unit, f"its usual size is {size:.3g}"


def angular_velocity(samples: Sequence[tuple[Array, Array]]) -> Guess:
    """From pairs of acceleration and angular velocity.

    A limb that turns also tilts and shakes its accelerometer, by some 0.1 to 1 g for each rad/s. A gyroscope that reads
    far more than that is in deg/s. One that reads little while nothing moves could be in either unit.
    """
    fastest = peak([gyr for _, gyr in samples])
    if fastest > _FASTEST_RADPS:
        return "deg/s" if fastest < _FASTEST_DEGPS else "?", f"it reaches {fastest:.3g}"
    shaking_g, turning = max(
        (float(np.nan_to_num(_rms(acc - mean(acc)) / (usual_size(acc) or np.inf))), _rms(gyr)) for acc, gyr in samples
    )
    if turning > np.clip(40 * shaking_g, 0.2, 6 + 3 * shaking_g):
        return "deg/s", f"it reads {turning:.2g}, which in rad/s would move the accelerometer more"
    if shaking_g > _STILL_G and turning > 0:
        return "rad/s", f"it reaches only {fastest:.3g} in movement"
    return "?", "deg/s or rad/s: the sensor hardly moves in these files"


def force(samples: Sequence[Array], weights: Sequence[float]) -> Guess:
    """From the signals, and from the mean total force of those trials in which the whole body was weighed."""
    most, usual = peak(samples), float(np.median(weights)) if weights else np.nan
    for unit, weight in (("BW", 1.0), ("N/kg", GRAVITY_MPS2), ("%BW", 100.0)):
        if abs(usual / weight - 1) < 0.05:
            return unit, f"the body's weight averages {usual:.3g}"
    if most < 7 and not weights:
        return "?", f"it reaches {most:.3g}, as it would in kN or in BW"
    return "kN" if most < 7 else "N/kg" if most < 60 else "N", f"it reaches {most:.3g}"


def pressure(samples: Sequence[Array]) -> Guess:
    return "N/cm2" if (most := peak(samples)) < 70 else "kPa", f"they reach {most:.3g}"


def position(samples: Sequence[Array]) -> Guess:
    """From each marker's (n, 3) positions. They span about a body's height."""
    size = float(np.nanmax(spread(np.array([values[len(values) // 2] for values in samples])), initial=0))
    return "m" if size < 10 else "cm" if size < 250 else "mm", f"the markers span {size:.3g}"


def centre_of_pressure(samples: Sequence[Array]) -> Guess:
    size = peak([percentile(np.abs(values), 90) for values in samples])
    return "m" if size < 20 else "mm", f"it reaches {size:.3g}"


def _rms(vectors: Array) -> float:
    return float(np.nan_to_num(np.sqrt(mean((vectors**2).sum(axis=1)))))

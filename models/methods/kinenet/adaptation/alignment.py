"""A lab's steady lag and gain: of its clocks and filters, its plates' calibration and its scales."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from kinelake.lake.base.arrays import Array
from kinelake.models.contract import RATE_HZ

_MOST_LAG = 10
"""In samples. Clocks that are further apart need aligning in the site file."""
_GAINS = (0.5, 2.0)


class Alignment(NamedTuple):
    lag_s: float = 0.0
    gain: float = 1.0


def alignment(estimate_bw: Array, reference_bw: Array) -> Alignment:
    """How much later the reference's vertical force comes, and how much larger it is.

    Both are NaN where unknown, and end in a gap that is longer than any lag.
    """
    lags = np.arange(-_MOST_LAG, _MOST_LAG + 1)
    gains, errors = np.array([_scaled(np.roll(estimate_bw, lag), reference_bw) for lag in lags]).T
    best = int(errors.argmin())
    if not 0 < best < len(lags) - 1:
        return Alignment()
    before, at, after = errors[best - 1 : best + 2]
    between = (before - after) / (2 * (before - 2 * at + after))  # The vertex of a parabola.
    return Alignment(float(lags[best] + between) / RATE_HZ, float(np.interp(lags[best] + between, lags, gains)))


def delayed(values: Tensor, lag_s: float) -> Tensor:
    """Along the first axis, by interpolation; NaN where that reaches past an end."""
    whole, fraction = divmod(lag_s * RATE_HZ, 1)
    margin = abs(int(whole)) + 2
    padded = functional.pad(values, (0, 0) * (values.ndim - 1) + (margin, margin), value=math.nan)
    near, far = (padded[margin - shift : -margin - shift] for shift in (int(whole), int(whole) + 1))
    return near + (far - near) * fraction if fraction else near


def aligned(values: Tensor, lag_s: float, gain: float) -> Tensor:
    """An estimate on the reference's timing and scale. It is known exactly where it was before."""
    later = delayed(values, lag_s)
    return gain * torch.where(later.isnan() | values.isnan(), values, later)


def _scaled(estimate_bw: Array, reference_bw: Array) -> tuple[float, float]:
    """The ratio of the impulses, which unlike a slope does not shrink for a wrong shape, and the error left."""
    known = np.isfinite(estimate_bw + reference_bw)
    estimate_bw, reference_bw = estimate_bw[known], reference_bw[known]
    if estimate_bw.sum() <= 0:
        return 1.0, np.finfo(np.float32).max.item()
    gain = float(np.clip(reference_bw.sum() / estimate_bw.sum(), *_GAINS))
    return gain, float(np.mean((gain * estimate_bw - reference_bw) ** 2))

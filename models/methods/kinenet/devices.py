"""What another lab's device would have read: worn elsewhere on the segment, on soft tissue, with its own filters.

Signals are (signals, 3, n) tensors in the network's units, NaN where unknown.
"""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from kinelake.lake.base.arrays import Array, Indices, Mask
from kinelake.models.contract import RATE_HZ
from kinelake.models.methods.kinenet.signals import KINDS

# By segment, the box around a marker cluster in which sensors are worn: its least and most x, y and z in metres.
_WORN_WITHIN_M = {
    "foot": ((-0.07, -0.02, -0.02), (0.07, 0.02, 0.04)),
    "shank": ((-0.04, -0.05, -0.18), (0.07, 0.05, 0.26)),
    "thigh": ((-0.05, -0.06, -0.15), (0.08, 0.06, 0.20)),
    "sacrum": ((-0.03, -0.05, -0.03), (0.22, 0.05, 0.08)),
}
_IN_PLACE = ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
_SMOOTHING_HZ = (5.0, 20.0)
_RESONANCE_HZ = (8.0, 30.0)
_DAMPING = (0.15, 0.6)
_RANGE_G = (3.0, 16.0)
_LACKING = np.array([[False, True, False], [True, False, False], [True, True, False]])
"""An accelerometer with fewer axes keeps the one along its segment."""


@dataclass(frozen=True, kw_only=True)
class DeviceVariation:
    """How devices vary. The shares are of windows for a lab's filter, and of sensors for the rest."""

    moved: float = 0.75
    smoothed: float = 0.15
    resonant: float = 0.25
    rocking: float = 1.0
    """The largest standard deviation of how much of one axis's wobble shows on each of the three."""
    amplitude: float = 0.2
    """The standard deviation of the log of each accelerometer axis's swing. People differ in it at the same force."""
    lacking_an_axis: float = 0.1
    impact: float = 1.0
    """The largest noise, as a multiple of the acceleration's change from sample to sample."""
    gain: float = 0.03
    """The standard deviation of each axis's gain."""
    lag_s: float = 0.003
    """The standard deviation of each signal's lag."""

    def offsets_m(self, boxes_m: Array, rng: np.random.Generator) -> Array:
        """A place in each of (sensors, 2, 3) boxes."""
        return rng.uniform(boxes_m[:, 0], boxes_m[:, 1]) * (rng.random((len(boxes_m), 1)) < self.moved)

    def recorded(self, signals: Tensor, window: Indices, is_acc: Mask, rng: np.random.Generator) -> Tensor:
        """IMU signals as a random device gives them. Those of one `window` share a lab's zero-phase filter."""
        count, hz = len(signals), np.fft.rfftfreq(signals.shape[2], 1 / RATE_HZ)
        windows = window.max() + 1
        cutoff_hz = np.where(rng.random(windows) < self.smoothed, _log_uniform(_SMOOTHING_HZ, windows, rng), np.inf)
        response = np.exp(-2j * np.pi * hz * rng.normal(0, self.lag_s, (count, 1)))
        response /= 1 + (hz / cutoff_hz[window, None]) ** 6

        change = torch.diff(signals, prepend=signals[..., :1]).nan_to_num()
        noise = torch.from_numpy(rng.random(signals.shape, np.float32) * 2 - 1)
        rough = signals + noise * change * _column(is_acc * rng.uniform(0, self.impact, count))
        mean = rough.nanmean(2, keepdim=True)
        spectrum = torch.fft.rfft((rough - mean).nan_to_num())
        spectrum[is_acc] = self._on_soft_tissue(spectrum[is_acc], hz, rng)
        filtered = torch.fft.irfft(spectrum * _complex(response[:, None]), signals.shape[2]) + mean

        limit = _column(np.where(is_acc, _log_uniform(_RANGE_G, count, rng), np.inf))
        gains = torch.tensor(rng.normal(1, self.gain, (count, 3, 1)), dtype=torch.float32)
        return torch.where(signals.isnan(), torch.nan, filtered * gains).clamp(-limit, limit)

    def _on_soft_tissue(self, spectrum: Tensor, hz: Array, rng: np.random.Generator) -> Tensor:
        """Accelerometers that move against the bone. A marker cluster does too, so the wobble may have either sign."""
        count = len(spectrum)
        natural_hz, damping = _log_uniform(_RESONANCE_HZ, count, rng), rng.uniform(*_DAMPING, count)
        wobble = spectrum * _complex(transmissibility(hz, natural_hz[:, None, None], damping[:, None, None]) - 1)
        along = np.eye(3) * (rng.random((count, 1, 1)) < self.resonant)
        across = rng.normal(0, rng.uniform(0, self.rocking, (count, 1, 1)), (count, 3, 3))
        return (spectrum + _complex(along + across) @ wobble) * _complex(
            rng.lognormal(0, self.amplitude, (count, 3, 1))
        )

    def lacking(self, is_acc: Mask, rng: np.random.Generator) -> Mask:
        """(signals, 3): the axes that are not measured."""
        chosen = is_acc & (rng.random(len(is_acc)) < self.lacking_an_axis)
        return np.asarray(_LACKING[rng.integers(len(_LACKING), size=len(is_acc))] & chosen[:, None])


def worn_within_m(role: str) -> Array:
    """The (2, 3) box in which the role's sensor may sit, around where it sat."""
    return np.array(_WORN_WITHIN_M.get(role.removeprefix("other_").partition(".")[0], _IN_PLACE))


def lever_acceleration(gyr: Tensor, offset_m: Array) -> Tensor:
    """What an accelerometer reads in addition when it sits at an offset r on a rigid body: α × r + ω × (ω × r)."""
    omega, r = gyr * KINDS["gyr"].unit, torch.tensor(offset_m, dtype=torch.float32)[..., None]
    (alpha,) = torch.gradient(omega, spacing=1 / RATE_HZ, dim=2)
    centripetal = omega * (omega * r).sum(1, keepdim=True) - r * (omega * omega).sum(1, keepdim=True)
    tangential = alpha.roll(-1, 1) * r.roll(1, 1) - alpha.roll(1, 1) * r.roll(-1, 1)
    return (tangential + centripetal).nan_to_num() / KINDS["acc"].unit


def transmissibility(hz: Array, natural_hz: Array, damping: Array) -> Array:
    """The frequency response of a mass on a damped spring to the motion of its base, as of a sensor to the bone."""
    ratio = hz / natural_hz
    return np.asarray((1 + 2j * damping * ratio) / (1 - ratio**2 + 2j * damping * ratio))


def _complex(values: NDArray[np.inexact]) -> Tensor:
    return torch.tensor(values, dtype=torch.complex64)


def _log_uniform(limits: tuple[float, float], count: int, rng: np.random.Generator) -> Array:
    low, high = np.log(limits)
    return np.exp(rng.uniform(low, high, count))


def _column(values: Array) -> Tensor:
    return torch.tensor(values, dtype=torch.float32)[:, None, None]

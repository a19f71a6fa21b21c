"""Newton's second law, with the pelvis for the centre of mass: the total force is mass × its acceleration."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import PositiveFloat

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.signals.filters import lowpass
from kinelake.lake.signals.runs import runs
from kinelake.models import saving
from kinelake.models.contract import RATE_HZ, Budget, Estimate, Example, Job, Labelled, Needs
from kinelake.models.features import abstention, known
from kinelake.models.methods.settings import Settings
from kinelake.models.sensors import SensorSet

_FILTER_ORDER = 2
_GRAVITY_SIGMA_S = 1.0
"""Of the Gaussian that finds the mean acceleration. It spans several steps, over which all but gravity cancels."""


class MassAccelerationSettings(Settings):
    cutoff_hz: PositiveFloat = 5
    """The sensor shakes on the skin at each impact, and the centre of mass does not."""


@dataclass(frozen=True)
class FittedMassAcceleration:
    settings: MassAccelerationSettings

    def predict(self, example: Example) -> Estimate:
        (acc_mps2,) = example.inputs.values()
        force = abstention(example)
        acc_mps2 = acc_mps2[:, np.isfinite(acc_mps2).any(axis=0)]
        for run in runs(known(acc_mps2)) if acc_mps2.size else ():
            up_mps2 = _along_gravity(acc_mps2[run])
            force[run, 2] = lowpass(up_mps2, RATE_HZ, self.settings.cutoff_hz, _FILTER_ORDER) / GRAVITY_MPS2
        return Estimate(force)

    def save(self, folder: Path) -> None:
        saving.save(folder, self)


class MassAcceleration:
    needs = Needs(targets=("total",), signals=("acc",), required=("acc",))
    version = 1
    cost = 0.1
    check = MassAccelerationSettings.read

    def accepts(self, sensors: SensorSet) -> str | None:
        return (
            None if str(SensorSet(sensors.parts)) in ("sacrum:acc", "trunk:acc") else "it takes sacrum:acc or trunk:acc"
        )

    def settings(self, budget: Budget) -> Mapping[str, Any]:
        return MassAccelerationSettings().as_json()

    def fit(self, train: Sequence[Labelled], job: Job) -> FittedMassAcceleration:
        return FittedMassAcceleration(self.check(job.settings))

    def load(self, folder: Path) -> FittedMassAcceleration:
        return saving.load(folder, FittedMassAcceleration)


def _along_gravity(acc_mps2: Array) -> Array:
    """The part of (n, axes) accelerations that points the way of their running mean, however the wearer leans."""
    from scipy.ndimage import gaussian_filter1d

    mean = gaussian_filter1d(acc_mps2, _GRAVITY_SIGMA_S * RATE_HZ, axis=0, mode="constant", truncate=3)
    length = np.linalg.norm(mean, axis=1)
    return np.asarray((acc_mps2 * mean).sum(axis=1) / np.where(length > 0, length, np.nan))

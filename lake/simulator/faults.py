"""What goes wrong in a study, and the quality code that should report it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.capture import Capture
from kinelake.lake.quality.codes import CODES
from kinelake.lake.recording import OTHER_SIDE, Imu


@dataclass(frozen=True)
class Fault:
    """A mistake that the simulator can plant, with the code of the finding that it should cause."""

    name: str
    code: str
    streams: tuple[str, ...] = ()
    """The streams that it harms; none where it harms a file or a table."""
    harm: Callable[[Capture], Capture] | None = None

    @property
    def rejects(self) -> bool:
        """Whether it costs the whole recording."""
        return CODES[self.code].severity == "error"


WRONG_MASS = Fault("wrong_mass", "mass_mismatch")
WRONG_MASS_FACTOR = 1.25
SAME_FILE_TWICE = Fault("same_file_twice", "duplicate_file")
CUT_FILE = Fault("cut_file", "unreadable")


def upside_down(placement: str) -> Fault:
    turn = np.array([-1, 1, -1])

    def change(imu: Imu) -> Imu:
        assert imu.gyr_radps is not None
        return replace(imu, acc_mps2=imu.acc_mps2 * turn, gyr_radps=imu.gyr_radps * turn)

    return _of_imus("upside_down", "sensor_turned", change, placement)


def swapped_feet() -> Fault:
    def change(imu: Imu) -> Imu:
        return replace(imu, side=OTHER_SIDE[imu.side])

    return _of_imus("swapped_feet", "swapped_feet", change, "foot_left", "foot_right")


def wrong_unit(placement: str) -> Fault:
    """Exported in g, where the site's files are in m/s²."""

    def change(imu: Imu) -> Imu:
        return replace(imu, acc_mps2=imu.acc_mps2 / GRAVITY_MPS2)

    return _of_imus("wrong_unit", "wrong_unit", change, placement)


def clipping(placement: str) -> Fault:
    """The accelerometer's range was left at 2 g."""

    def change(imu: Imu) -> Imu:
        return replace(imu, acc_mps2=imu.acc_mps2.clip(-2 * GRAVITY_MPS2, 2 * GRAVITY_MPS2))

    return _of_imus("clipping", "clipping", change, placement)


def gap(placement: str) -> Fault:
    """The radio link is down for 0.6 s."""

    def change(imu: Imu) -> Imu:
        assert imu.gyr_radps is not None
        kept = abs(imu.t_s - imu.t_s.mean()) > 0.3
        return replace(imu, t_s=imu.t_s[kept], acc_mps2=imu.acc_mps2[kept], gyr_radps=imu.gyr_radps[kept])

    return _of_imus("gap", "gap", change, placement)


def dead_channel(placement: str) -> Fault:
    def change(imu: Imu) -> Imu:
        assert imu.gyr_radps is not None
        return replace(imu, gyr_radps=imu.gyr_radps * [0, 1, 1])

    return _of_imus("dead_channel", "dead_channel", change, placement)


def insole_drift(side: Literal["left", "right"]) -> Fault:
    """As the insole warms up its cells creep, until it reads a fifth of body weight in the air."""

    def harm(capture: Capture) -> Capture:
        (insole,) = (insole for insole in capture.insoles if insole.side == side)
        assert insole.cells_kpa is not None
        creep_n = 0.2 * capture.body.weight_n * insole.t_s / insole.t_s[-1]
        cell_kpa_per_n = insole.cells_kpa.mean() / insole.force_n.mean()
        drifted = replace(
            insole, force_n=insole.force_n + creep_n, cells_kpa=insole.cells_kpa + cell_kpa_per_n * creep_n[:, None]
        )
        return replace(capture, insoles=tuple(drifted if other is insole else other for other in capture.insoles))

    return Fault("insole_drift", "insole_drift", (f"insole_{side}",), harm)


def _of_imus(name: str, code: str, change: Callable[[Imu], Imu], *placements: str) -> Fault:
    def harm(capture: Capture) -> Capture:
        return replace(capture, imus=tuple(change(imu) if imu.name in placements else imu for imu in capture.imus))

    return Fault(name, code, placements, harm)

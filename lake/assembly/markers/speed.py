"""Walking and running speed from markers."""

import numpy as np

from kinelake.lake.assembly.markers.motion import TRAVELLING_MPS, motion_of
from kinelake.lake.capture import ON_THE_SPOT, Capture

# Nobody runs faster: the markers are in another unit.
_FASTEST_MPS = 13.0


def marker_speed_mps(capture: Capture) -> float | None:
    """The pelvis's median speed over the ground or the belt, pauses left out; None for a movement on the spot."""
    motion = None if capture.trial.movement in ON_THE_SPOT else motion_of(capture)
    if motion is None:
        return None
    speed_mps = np.linalg.norm(motion.travel_mps, axis=1)
    travelling = speed_mps[speed_mps > TRAVELLING_MPS]
    return float(np.median(travelling)) if len(travelling) and np.median(travelling) < _FASTEST_MPS else None

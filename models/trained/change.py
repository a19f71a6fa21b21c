"""Whether a person's outcome has changed between two visits by more than an estimate's error explains."""

import math
from typing import NamedTuple

from kinelake.models.trained.accuracy import OutcomeError

FEWEST_STEPS = 5
_MEDIAN_VARIANCE = math.pi / 2
"""Over that of the mean, for normally distributed steps."""


class Steps(NamedTuple):
    """Those of one visit, by their number and the standard deviation of the outcome."""

    number: int
    sd: float | None


def smallest_detectable_change(before: Steps, after: Steps, error: OutcomeError | None) -> float | None:
    """The difference of two visits' medians that error alone exceeds one time in twenty. None if it cannot be known.

    The bias that all people share cancels. A person's own bias may not, since the sensors are put on anew, and no
    model is scored on repeated visits: so two visits are taken to differ in it as two people do. The steps add the
    uncertainty of each median. Both spreads may rest on few cases, hence Student's t with Welch's degrees of freedom.
    """
    from scipy.special import stdtrit

    if error is None or error.bias_sd is None or min(before.number, after.number) < FEWEST_STEPS:
        return None
    parts = [(2 * error.bias_sd**2, error.people - 1)]
    parts += [(_MEDIAN_VARIANCE * (each.sd or 0) ** 2 / each.number, each.number - 1) for each in (before, after)]
    if not (variance := sum(part for part, _ in parts)):
        return None
    freedom = variance**2 / sum(part**2 / degrees for part, degrees in parts)
    return float(stdtrit(freedom, 0.975)) * math.sqrt(variance)

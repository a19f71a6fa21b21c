"""The truth about one trial: where every segment is and what each foot bears, before any instrument sees it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.recording import Side, Span
from kinelake.lake.simulator.body import Foot, SegmentPose
from kinelake.lake.simulator.curves import sample
from kinelake.lake.simulator.people import Person

MARGIN_S = 0.3
"""Simulated before and after the trial, for instruments that lag."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Motion:
    person: Person
    movement: str
    speed_mps: float | None
    duration_s: float
    seed: int
    t_s: Array
    """At 500 Hz, from zero to `duration_s` and `MARGIN_S` beyond both."""
    segments: Mapping[str, SegmentPose]
    feet: Mapping[Side, Foot]

    def force_n(self, side: Side, at_s: Array) -> Array:
        """(n, 3): forward, left, up."""
        return sample(self.t_s, self.feet[side].force_bw, at_s) * self.person.body.weight_n

    def stances(self, side: Side) -> tuple[Span, ...]:
        """The contacts that begin and end within the trial."""
        return tuple(c for c in self.feet[side].contacts if c.start_s > 0 and c.end_s < self.duration_s)

    def rng(self, purpose: str) -> np.random.Generator:
        """Chance that repeats with the trial, and does not depend on what else has been drawn."""
        return seeded(self.seed, self.person, self.movement, self.speed_mps, purpose)


@runtime_checkable
class _Seeding(Protocol):
    @property
    def seed_text(self) -> str:
        """Spelt out, and no `repr`, so that renaming a class or a field changes no simulated data."""


def seeded(seed: int, *context: _Seeding | str | float | None) -> np.random.Generator:
    """A generator that depends on `seed` and `context` alone."""
    texts = [each.seed_text if isinstance(each, _Seeding) else repr(each) for each in context]
    text = f"({', '.join(texts)}{',' if len(texts) == 1 else ''})"
    return np.random.default_rng([seed, int.from_bytes(text.encode())])

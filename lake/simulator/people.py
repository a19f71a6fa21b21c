"""Simulated people, who differ in build and in how they move."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from kinelake.lake.recording import Body

Strike = Literal["rearfoot", "forefoot"]


@dataclass(frozen=True, kw_only=True)
class Person:
    """The traits of style are multiples of the typical value."""

    name: str = "P01"
    mass_kg: float = 70.0
    height_m: float = 1.75
    sex: str = "M"
    strike: Strike = "rearfoot"
    """How the foot lands in running."""
    cadence: float = 1.0
    bounce: float = 1.0
    """How far the force swings about its mean."""
    impact: float = 1.0
    """How hard the foot lands."""
    sway: float = 1.0
    """Step width, sideways force and the turning of the pelvis."""
    toe_out_rad: float = 0.12

    @property
    def size(self) -> float:
        """Lengths in the body model are those of someone 1.75 m tall, times this."""
        return self.height_m / 1.75

    @property
    def seed_text(self) -> str:
        return (
            f"Person(name={self.name!r}, mass_kg={self.mass_kg!r}, height_m={self.height_m!r}, sex={self.sex!r}, "
            f"strike={self.strike!r}, cadence={self.cadence!r}, bounce={self.bounce!r}, impact={self.impact!r}, "
            f"sway={self.sway!r}, toe_out_rad={self.toe_out_rad!r})"
        )

    @property
    def body(self) -> Body:
        return Body(mass_kg=self.mass_kg, height_m=self.height_m, sex=self.sex, attributes={"strike_type": self.strike})


def people(count: int, seed: int = 0) -> tuple[Person, ...]:
    """Draw people at random.

    Args:
        count: How many. Asking for more leaves the first ones unchanged.
        seed: Another seed gives other people.

    Returns:
        `P01`, `P02`, ...; every third lands on the forefoot.
    """
    return tuple(_person(number, np.random.default_rng([seed, number])) for number in range(1, count + 1))


def _person(number: int, rng: np.random.Generator) -> Person:
    female = number % 2 == 1
    height_m = rng.uniform(1.56, 1.78) if female else rng.uniform(1.68, 1.92)
    return Person(
        name=f"P{number:02}",
        mass_kg=round(rng.uniform(19.5, 28.5) * height_m**2, 1),
        height_m=round(height_m, 2),
        sex="F" if female else "M",
        strike="forefoot" if number % 3 == 0 else "rearfoot",
        cadence=rng.uniform(0.96, 1.07),
        bounce=rng.uniform(0.85, 1.15),
        impact=rng.uniform(0.7, 1.3),
        sway=rng.uniform(0.75, 1.25),
        toe_out_rad=rng.uniform(0.04, 0.2),
    )

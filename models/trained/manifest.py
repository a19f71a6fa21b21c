"""What a model's folder says of the model. It names no person, since folders are meant to be passed on."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import date
from functools import cached_property
from statistics import fmean
from typing import NamedTuple

from kinelake.models.contract import Events, HeldBackError, Target
from kinelake.models.trained.out_of_distribution import Seen

FORMAT = 2
FEWEST_PEOPLE = 3
"""For a mean mass or an SD of errors, which would otherwise tell each person's own."""


class TrainingRecording(NamedTuple):
    site: str
    subject: str
    movement: str
    speed_mps: float | None
    synthetic: bool
    mass_kg: float
    duration_s: float
    source_hashes: Sequence[str]


@dataclass(frozen=True, kw_only=True)
class SiteData:
    """What one site gave to a model's training."""

    site: str
    synthetic: bool
    people: int
    recordings: int
    minutes: float
    mass_kg: float | None
    movements: Mapping[str, tuple[float, float] | None]
    """Each with its lowest and highest speed in m/s, where any is known."""


@dataclass(frozen=True, kw_only=True)
class TrainingData:
    sites: list[SiteData]
    salt: str
    hashes: list[str]
    """Salted, of the people's ids and of their source files' SHA-256, in one list that does not tell which is which."""

    @staticmethod
    def of(recordings: Sequence[TrainingRecording]) -> "TrainingData":
        salt, by_site = os.urandom(8).hex(), defaultdict(list)
        for recording in recordings:
            by_site[recording.site].append(recording)
        hashes = _salted(salt, {name for each in recordings for name in (each.subject, *each.source_hashes)})
        return TrainingData(
            sites=[_site_data(by_site[site]) for site in sorted(by_site)], salt=salt, hashes=sorted(hashes)
        )

    @property
    def synthetic(self) -> bool:
        return any(site.synthetic for site in self.sites)

    def includes(self, *names: str) -> bool:
        """Whether any of these subject ids, or SHA-256 of source files, was in the training."""
        return not _salted(self.salt, names).isdisjoint(self._hashes)

    @cached_property
    def _hashes(self) -> frozenset[str]:
        return frozenset(self.hashes)


@dataclass(frozen=True, kw_only=True)
class Provenance:
    kinelake: str
    """The release that trained the model."""
    trained_on: date
    budget: str
    seed: int


@dataclass(frozen=True, kw_only=True)
class Ancestor:
    """A model that another was adapted from, directly or not."""

    model_id: str
    training: TrainingData | None
    """Its own, without that of its ancestors. None if its folder did not say."""
    uses: list[tuple[str, Target]]
    notes: list[str]
    held_back_errors: list[HeldBackError] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Credit:
    """Whom a site's data are owed to, and on what terms."""

    citation: str
    licence: str
    url: str = ""


@dataclass(frozen=True, kw_only=True)
class Manifest:
    """The defaults are what a manifest of format 1 means."""

    format: int = 1
    model_id: str
    model: str
    method: str
    method_version: int | None = None
    own_code: str | None
    """A hash of the source of a user's own method, which the folder does not hold."""
    uses: list[tuple[str, Target]]
    """The sensor sets and targets that it was trained for."""
    any_sensors: bool = False
    """Unless it is told otherwise, it takes all that a recording has of the sensors that it has seen."""
    events: Events
    provenance: Provenance | None = None
    training: TrainingData | None = None
    """Its own data, without its ancestors'. `trainings` has them all."""
    ancestors: list[Ancestor] = field(default_factory=list)
    """Its parent, then that one's parent, and so on."""
    held_back_errors: list[HeldBackError] = field(default_factory=list)
    credits: Mapping[str, Credit] = field(default_factory=dict)
    """By site."""
    notes: list[str] = field(default_factory=list)
    """Sentences for the card's limits."""
    seen: Seen
    subfolder: str = ""
    """Where the method's files are, if one of them has a name that an export needs."""
    files: Mapping[str, str]
    """The SHA-256 of each of the method's files."""

    @property
    def parent(self) -> str | None:
        """The id of the model that it was adapted from."""
        return self.ancestors[0].model_id if self.ancestors else None

    @property
    def lineage(self) -> list[Ancestor]:
        """The model itself, then its ancestors."""
        return [Ancestor(**{each.name: getattr(self, each.name) for each in fields(Ancestor)}), *self.ancestors]

    @property
    def adapted_on_one_person(self) -> list[str]:
        """The ids of those in its lineage that were, and whose forces it still gives.

        Those of a sensor set and target are the last adaptation's that helped: any later one fell back to them.
        """
        last = {
            (error.sensors, error.target): (each.model_id, error.held_back)
            for each in reversed(self.lineage)
            for error in each.held_back_errors
            if error.after_bw < error.before_bw
        }
        return sorted({model_id for model_id, held_back in last.values() if held_back == "stances"})

    @property
    def inherited_uses(self) -> list[tuple[str, Target]]:
        """What its ancestors were trained for, the nearest first."""
        return list(dict.fromkeys(use for each in self.ancestors for use in each.uses))

    @property
    def trainings(self) -> list[TrainingData]:
        """All the data that it is known to have seen, itself or through an ancestor."""
        return [each.training for each in self.lineage if each.training]


def _salted(salt: str, names: Iterable[str]) -> set[str]:
    return {hashlib.sha256(f"{salt}{name}".encode()).hexdigest()[:16] for name in names}


def _site_data(recordings: Sequence[TrainingRecording]) -> SiteData:
    masses_kg = {each.subject: each.mass_kg for each in recordings}
    speeds: dict[str, list[float]] = defaultdict(list)
    for each in recordings:
        speeds[each.movement] += [] if each.speed_mps is None else [round(each.speed_mps, 1)]
    return SiteData(
        site=recordings[0].site,
        synthetic=any(each.synthetic for each in recordings),
        people=len(masses_kg),
        recordings=len(recordings),
        minutes=round(sum(each.duration_s for each in recordings) / 60, 1),
        mass_kg=round(fmean(masses_kg.values())) if len(masses_kg) >= FEWEST_PEOPLE else None,
        movements={name: (min(each), max(each)) if each else None for name, each in sorted(speeds.items())},
    )

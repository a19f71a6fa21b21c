"""How well a model's method did on people whom it had not seen. Errors are pooled within a person, then averaged."""

from dataclasses import dataclass, field

from kinelake.models.contract import Target
from kinelake.models.sensors import SensorSet


@dataclass(frozen=True, kw_only=True)
class ForceError:
    """In stance for a foot, and over all samples for the total."""

    sensors: str
    target: Target
    axis: str
    site: str | None = None
    movement: str | None = None
    people: int
    rmse_bw: float | None
    sd_bw: float | None = None
    """Between people; withheld for so few that it would tell each one's error."""
    coverage_pct: float | None = None
    abstained_pct: float = 0.0
    marks: list[str] = field(default_factory=list)
    """A sentence for each mark that a report would give it, such as that its sensors were virtual."""


@dataclass(frozen=True, kw_only=True)
class OutcomeError:
    """In the outcome's unit: of one step, but for cadence and symmetry of one recording's median."""

    sensors: str
    target: Target
    movement: str
    outcome: str
    people: int
    bias: float
    rmse: float
    bias_sd: float | None = None
    """How each person's own bias varies between people. Withheld as `ForceError.sd_bw` is."""


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    split: str = ""
    best_first: list[tuple[str, Target]] = field(default_factory=list)
    errors: list[ForceError] = field(default_factory=list)
    """Only a complete cross-validation gives any."""
    outcomes: list[OutcomeError] = field(default_factory=list)
    unseen_labs: list[ForceError] = field(default_factory=list)
    """By site and movement, from fits that had none of that site's data."""

    def of_outcomes(self, sensors: SensorSet, target: Target) -> list[OutcomeError]:
        """For each movement and outcome. Where it was scored only on the other origin's sensors, those stand in."""
        alike = [e for e in self.outcomes if (SensorSet.parse(e.sensors).parts, e.target) == (sensors.parts, target)]
        alike.sort(key=lambda each: each.sensors == str(sensors))
        return list({(each.movement, each.outcome): each for each in alike}.values())

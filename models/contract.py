"""What every model is held to. Arrays in, arrays out: windows, scaling and validation splits stay inside a method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Protocol

from kinelake.lake.base.arrays import Array
from kinelake.lake.recording import Origin, Side, Span
from kinelake.models.sensors import SensorSet

RATE_HZ = 100.0
AXES = ("ap", "ml", "v")

Target = Literal["insole", "plate", "total"]
"""One foot's force as an insole or a plate reads it, or the plates' force on both feet together."""
Events = Literal["reference", "estimated", "none"]
Budget = Literal["quick", "paper"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Example:
    """One recording and foot (or both feet, for the total) on the 100 Hz grid. It holds no reference."""

    t_s: Array
    """Even, but for the middle of a pause of over 10 s in all inputs, which is left out."""
    inputs: Mapping[str, Array]
    """Float32 (n, k) by `<placement>.<signal>`, NaN where unknown: in a gap, while a sensor is not worn, and
    throughout for an axis that it does not measure.

    `foot_left.acc` (m/s², 3) and `.gyr` (rad/s, 3), in the segment frame; `insole_left.force` (BW, 1), `.cop` and
    `.cops` (fractions of the insole, 2) and `.cells` (kPa); `total.force` (BW, 3). Where the side is unknown the
    placement has none: `shank.acc`.
    """
    rates_hz: Mapping[str, float]
    """The rate at which each input was recorded."""
    side: Side
    """The foot whose force is asked for; `both` for the total."""
    target: Target
    """The instrument whose reading is asked for."""
    mass_kg: float
    height_m: float | None = None
    origin: Origin = "measured"
    """Whether the IMUs were worn, or computed from markers."""
    stances: tuple[Span, ...] = ()
    """This foot's contacts; empty unless the experiment has events."""
    other_stances: tuple[Span, ...] = ()
    """The other foot's."""
    attributes: Mapping[str, str] = field(default_factory=dict)
    """Whatever else the site's tables say of the person and the trial."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Labelled:
    """An example to learn from, with its reference and whom it is of."""

    example: Example
    force_bw: Array
    """(n, 3) in the order of `AXES`; NaN where there is no reference. An insole has only `v`."""
    stances: tuple[Span, ...]
    """The reference's whole contacts. For the total, the stretches in which it is known and a foot is down."""
    subject: str
    site: str
    movement: str


@dataclass(frozen=True, eq=False)
class Estimate:
    """A model's force for one example.

    Attributes:
        force_bw: (n, 3) on the example's `t_s`: forward, left and up, in body weights. NaN where the model abstains.
        lower_bw: The lower end of a 90 % interval, of the same shape; None if the model gives none.
        upper_bw: Its upper end.
    """

    force_bw: Array
    lower_bw: Array | None = None
    upper_bw: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a method can take and give. Kinelake trains it on nothing else, and says why.

    Example:
        `Needs(signals=("acc",), required=("acc",), events="required")` estimates one foot's vertical force from
        accelerometers and stance times.
    """

    axes: tuple[str, ...] = ("v",)
    """What the method estimates, where the target has it."""
    targets: tuple[Target, ...] = ("insole", "plate")
    """A method is given the total, whose examples have the side `both`, only if this names it."""
    signals: tuple[str, ...] = ("acc", "gyr")
    """What it can take: any of `acc`, `gyr`, `force`, `cop`, `cops`, `cells` and `total`."""
    required: tuple[str, ...] = ()
    """The signals that it cannot do without."""
    events: Literal["required", "reference", "optional", "unused"] = "unused"
    """`reference` means that estimated events will not do."""
    movements: tuple[str, ...] | None = None
    """It neither learns from others nor is asked about them; None for all."""
    shared_fit: bool = False
    """One fit serves all of a job's sensor sets and targets, and trains on every IMU and reference of its subjects.
    It is offered the total force only if one of those sets names it."""


@dataclass(frozen=True, kw_only=True)
class Job:
    """What one fit is for. Only a method with `shared_fit` gets more than one sensor set or target."""

    sensors: tuple[SensorSet, ...]
    targets: tuple[Target, ...]
    settings: Mapping[str, Any]
    """The method's settings for the budget, with the study's changes."""
    seed: int = 0
    """The source of all the fit's randomness."""


@dataclass(frozen=True, kw_only=True)
class HeldBackError:
    """How an adapted model and its parent did on training data that the adaptation held back.

    Attributes:
        sensors: The sensor set, such as `shank:acc`.
        target: The reference.
        held_back: `people`, or `stances` of people whom it was also adapted on.
        people: How many people the errors are of.
        before_bw: The parent's vertical RMSE in stance, pooled within a person and then averaged.
        after_bw: The adapted model's. It is the parent's where the model fell back to that.
        lag_s: How much later the reference came than the first estimates, if the method finds that.
        gain: How much larger it was.
    """

    sensors: str
    target: Target
    held_back: Literal["people", "stances"]
    people: int
    before_bw: float
    after_bw: float
    lag_s: float | None = None
    gain: float | None = None


class Fitted(Protocol):
    """A trained model.

    It may also have `notes`: sentences on where the data made it depart from its method, which reports show. An
    adapted one may have `held_back_errors`, a `HeldBackError` for each sensor set and target.
    """

    def predict(self, example: Example) -> Estimate:
        """Estimate one example's force.

        Args:
            example: Its arrays may be read-only.

        Returns:
            A row for each of `example.t_s`.
        """

    def save(self, folder: Path) -> None:
        """Write all that `Method.load` needs, preprocessing included. Nothing may be pickled.

        Args:
            folder: It exists, and is empty.
        """


class Method(Protocol):
    """A way to fit a model.

    It may also have `version`, a number that rises whenever the same data and settings would give other estimates.
    Results are reused only under the same version.
    """

    @property
    def needs(self) -> Needs:
        """What it can take and give."""

    def settings(self, budget: Budget) -> Mapping[str, Any]:
        """Every setting and its default.

        Args:
            budget: `quick` suits a laptop; `paper` may train for as long as the method's authors did.

        Returns:
            JSON values, under the same keys for both budgets. They come back in `Job.settings`.
        """

    def fit(self, train: Sequence[Labelled], job: Job) -> Fitted:
        """Train a model.

        Args:
            train: Examples of training subjects only. They are read from the lake on demand, and may not fit in memory.
            job: The sensors, target, settings and seed.

        Returns:
            The model, which is saved and loaded again before it is scored.
        """

    def load(self, folder: Path) -> Fitted:
        """Read a model back.

        Args:
            folder: Holds what `Fitted.save` wrote. It may be deleted afterwards.

        Returns:
            A model that gives the same estimates as the one that was saved.
        """


class AdaptingMethod(Method, Protocol):
    """A method that can go on from one of its trained models, which is what `kinelake adapt` asks for.

    It has a setting `start`, which may be None. Where that names a model, `adapt` is called in place of `fit`.
    """

    def adapt(self, parent: Fitted, train: Sequence[Labelled], job: Job) -> Fitted:
        """Fit a trained model to other people or devices.

        Args:
            parent: The model to start from, as `load` gave it. It must be left as it is.
            train: As for `fit`, but there may be no more than a few steps of one person.
            job: The sensors, target, settings and seed.

        Returns:
            A new model, which `load` can read once it is saved.
        """

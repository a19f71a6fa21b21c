"""A person's forces as tables: samples, steps, stretches, and a summary of the steps that can be relied on."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from kinelake.lake.recording import Body, Recording, Trial
from kinelake.lake.signals import outcomes
from kinelake.lake.signals.outcomes import CADENCE_SPM, CONTACT_BW, OUTCOMES, SHORTEST_SWING_S, SYMMETRY
from kinelake.models.contract import AXES, RATE_HZ, Target
from kinelake.models.trained import inference
from kinelake.models.trained.accuracy import Accuracy
from kinelake.models.trained.folder import TrainedModel
from kinelake.models.trained.inference import FootEstimate, Use
from kinelake.models.trained.out_of_distribution import REST, UNFAMILIAR

_MOST_FRAGMENTS = 0.1
_SUMMARISED = ("cadence_spm", *OUTCOMES, *SYMMETRY.values())
_LAST = ("activity", "unfamiliar", "empty_because")


@dataclass(frozen=True, eq=False)
class Prediction:
    """One person's estimated forces. Each table also has `recording`, `side` and `synthetic`.

    Attributes:
        forces: A row for each foot and `t_s`: `f_<axis>_n` and `_bw`, any `_lower_` and `_upper_`, and `activity`.
        steps: A row for each foot contact, with its outcomes. `unfamiliar` marks those that are not to be relied on,
            and `empty_because` says why an outcome is null.
        used: For each recording, the sensors that were used and the force that is estimated.
        warnings: Each reason why the model's measured error may not hold.
        stretches: From `start_s` to `end_s`, the `activity`: `gap`, `non-wear`, `rest`, `unfamiliar`, a movement that
            the model knows, or `moving` where it cannot judge.
        summary: For each `movement` and `outcome`, the `steps` and their `median`, `q1` and `q3`, without the
            unfamiliar ones. `bias` and `error` (RMSE) are those of one step (for cadence and symmetry, of one
            recording), as scored on `error_people` people with the sensors `error_from`; null if not measured.
        mass_kg: The mass that the newtons are for.
    """

    forces: pl.DataFrame
    steps: pl.DataFrame
    used: tuple[str, ...]
    warnings: tuple[str, ...]
    stretches: pl.DataFrame = field(default_factory=pl.DataFrame)
    summary: pl.DataFrame = field(default_factory=pl.DataFrame)
    mass_kg: float = math.nan
    _model: TrainedModel | None = field(default=None, repr=False)

    @property
    def _made_by(self) -> TrainedModel:
        if self._model is None:
            raise AttributeError("This Prediction was not made by `predict`, so it has no model.")
        return self._model

    @property
    def model_id(self) -> str:
        """The model that gave it."""
        return self._made_by.manifest.model_id

    @property
    def synthetic(self) -> bool:
        """Whether that model was trained on simulated data."""
        return self._made_by.synthetic

    @property
    def card(self) -> str:
        """That model's card, in Markdown."""
        from kinelake.models.trained.card import card

        return card(self._made_by)


class RecordingEstimate(NamedTuple):
    """The forces, steps and warnings of one recording, whose samples it does not keep."""

    trial: Trial
    body: Body
    use: Use
    feet: list[FootEstimate]
    steps: pl.DataFrame
    warnings: list[str]


def predict(
    model: TrainedModel, recordings: Iterable[Recording], sensors: str | None, target: Target | None
) -> Prediction:
    """For one or more recordings of one person."""
    inference.uses(model, sensors, target)  # What is wrong with the request shows before any file is read.

    def estimated(recording: Recording) -> RecordingEstimate:
        if (use := inference.choose(model, recording, sensors, target)) is None:
            raise inference.lacking_sensors(model, recording, sensors, target)
        return estimate_recording(model, recording, use, asked=sensors is not None)

    results = list(map(estimated, recordings))
    warned: dict[str, list[str]] = defaultdict(list)
    for result in results:
        for warning in result.warnings:
            warned[warning].append(result.trial.recording)
    lines, body = model.warnings(), results[0].body
    if len({result.trial.subject.casefold() for result in results} - {""}) > 1:
        lines.append(f"The files' names are of several people, but all newtons are for {body.mass_kg:g} kg.")
    lines += [f"{', '.join(names)}: {warning}" for warning, names in warned.items()]

    def joined(table: Callable[[RecordingEstimate], pl.DataFrame]) -> pl.DataFrame:
        named = (table(each).select(pl.lit(each.trial.recording).alias("recording"), pl.all()) for each in results)
        return pl.concat(named, how="diagonal").with_columns(synthetic=pl.lit(model.synthetic))

    def forces(result: RecordingEstimate) -> pl.DataFrame:
        # By far the largest table: it is built once the recordings have been let go, and each estimate goes in turn.
        return pl.concat([_forces(result.feet.pop(0), body.weight_n) for _ in range(len(result.feet))], how="diagonal")

    stretches = joined(lambda each: pl.concat(map(_stretches, each.feet)))
    return Prediction(
        forces=joined(forces),
        steps=joined(lambda each: each.steps),
        used=tuple(f"{each.trial.recording}: {each.use.sensors} → {each.use.target}" for each in results),
        warnings=tuple(lines),
        stretches=stretches,
        summary=joined(lambda each: _summary(each.steps, model.accuracy or Accuracy(), each.use)),
        mass_kg=body.mass_kg,
        _model=model,
    )


def step_warnings(steps: pl.DataFrame, target: Target = "plate") -> Iterator[str]:
    """An estimate that wavers around zero shows more contacts than there were; one that stays above it, fewer."""
    swing_s = (pl.col("start_s") - pl.col("end_s").shift()).over("side")
    fragments, merged = steps.filter(swing_s < SHORTEST_SWING_S).height, steps["merged"].sum()
    if target == "total":
        if merged or steps.is_empty():
            yield "The total force shows steps only where there is flight between them, so walking has none."
        return
    if steps.is_empty():
        yield "The estimate shows no whole foot contact, so there are no steps."
    elif fragments > _MOST_FRAGMENTS * steps.height:
        yield (
            f"{fragments} of {steps.height} steps begin within {SHORTEST_SWING_S:g} s of that foot's last, which no "
            "foot does. The estimate is too rough for the table of steps: look at --plot, or use another model."
        )
    if merged:
        yield (
            f"{merged} of {steps.height} contacts are several steps in one, as the estimate stays above "
            f"{CONTACT_BW} BW in swing. They have no outcomes, and the count of steps and the accumulated load are "
            "too low. Look at --plot, or use another model."
        )


def estimate_recording(model: TrainedModel, recording: Recording, use: Use, *, asked: bool) -> RecordingEstimate:
    """If the user `asked` for these sensors, it is no surprise that others go unused."""
    feet = list(inference.estimate(model, recording, use))
    steps = _with_totals(pl.concat(_steps(foot, told_events=model.manifest.events != "none") for foot in feet))
    warnings = [warning for foot in feet for warning in foot.warnings]
    warnings += [each.message for each in recording.findings if each.severity == "warning"]
    if steps.is_empty() or not steps["unfamiliar"].all():
        warnings += step_warnings(steps.filter(~pl.col("unfamiliar")), use.target)
    if model.manifest.any_sensors and not asked:
        warnings += _unused(recording, use)
    return RecordingEstimate(recording.trial, recording.body, use, feet, steps, list(dict.fromkeys(warnings)))


def _unused(recording: Recording, use: Use) -> Iterator[str]:
    used = {key.partition(".")[0] for side in ("left", "right", "unknown") for key in use.sensors.inputs(side)}
    worn = [imu.placement for imu in recording.imus if imu.origin == use.sensors.origin]
    if unused := [name for name in (*worn, *(insole.name for insole in recording.insoles)) if name not in used]:
        yield f"Not used: {', '.join(unused)}. The model cannot take that beside the rest, or the clocks do not agree."


def _forces(foot: FootEstimate, weight_n: float) -> pl.DataFrame:
    estimate, activities = foot.estimate, foot.activities
    curves = {"": estimate.force_bw, "_lower": estimate.lower_bw, "_upper": estimate.upper_bw}
    columns = [
        pl.Series(f"f_{axis}{bound}_{unit}", values[:, index] * scale, pl.Float32, nan_to_null=True)
        for index, axis in reversed(list(enumerate(AXES)))
        for unit, scale in (("n", weight_n), ("bw", 1.0))
        for bound, values in curves.items()
        if values is not None and (np.isfinite(values[:, index]).any() or (axis, bound) == ("v", ""))
    ]
    columns.append(pl.Series("activity", activities.names).gather(activities.codes))
    return pl.DataFrame({"t_s": foot.example.t_s}).select(side=pl.lit(foot.example.side), t_s="t_s").hstack(columns)


def _steps(foot: FootEstimate, told_events: bool) -> pl.DataFrame:
    """A step is of the movement at its initial contact, unless any of it is unfamiliar."""
    example, activities = foot.example, foot.activities
    steps = outcomes.steps(
        example.t_s,
        foot.estimate.force_bw,
        rate_hz=min(example.rates_hz.values()),
        side=example.side,
        told_events=told_events,
        resting=activities.where(REST),
    )
    first, last = (example.t_s.searchsorted(steps[end]).clip(max=len(example.t_s) - 1) for end in ("start_s", "end_s"))
    marked = np.flatnonzero(activities.where(UNFAMILIAR))
    unfamiliar = marked.searchsorted(last, "right") > marked.searchsorted(first)
    codes = np.where(unfamiliar, activities.names.index(UNFAMILIAR), activities.codes[first])
    return steps.with_columns(activity=pl.Series(activities.names).gather(codes), unfamiliar=pl.Series(unfamiliar))


def _with_totals(steps: pl.DataFrame) -> pl.DataFrame:
    """Symmetry and accumulated load, which unfamiliar steps have no part in."""
    load = pl.col("impulse_bws").cum_sum().over("side")
    familiar = outcomes.with_symmetry(steps.filter(~pl.col("unfamiliar")).with_columns(accumulated_load_bws=load))
    reason = pl.lit("symmetry and accumulated load: the movement is unfamiliar")
    others = steps.filter("unfamiliar").with_columns(
        empty_because=pl.concat_str("empty_because", reason, separator="; ", ignore_nulls=True)
    )
    return pl.concat([familiar, others], how="diagonal").sort("start_s", "side").select(pl.exclude(_LAST), *_LAST)


def _stretches(foot: FootEstimate) -> pl.DataFrame:
    t_s, (names, codes) = foot.example.t_s, foot.activities
    first = np.flatnonzero(np.diff(codes, prepend=codes[:1] + 1))
    edges_s = np.append(t_s[first], t_s[-1:] + 1 / RATE_HZ).round(6)
    table = pl.DataFrame(
        {"start_s": edges_s[:-1], "end_s": edges_s[1:], "activity": pl.Series(names).gather(codes[first])}
    )
    return table.select(pl.lit(foot.example.side).alias("side"), pl.all())


def _summary(steps: pl.DataFrame, accuracy: Accuracy, use: Use) -> pl.DataFrame:
    keys, value = ["movement", "side"], pl.col("value")
    rows = steps.filter(~pl.col("merged"), ~pl.col("unfamiliar")).with_columns(
        movement="activity", cadence_spm=CADENCE_SPM
    )
    summary = (
        rows.unpivot(list(_SUMMARISED), index=keys, variable_name="outcome")
        .group_by(*keys, "outcome", maintain_order=True)
        .agg(
            steps=value.count().cast(pl.Int64),
            median=value.median(),
            q1=value.quantile(0.25, "linear"),
            q3=value.quantile(0.75, "linear"),
        )
    )
    errors = pl.DataFrame(
        [(e.movement, e.outcome, e.bias, e.rmse, e.sensors, e.people) for e in accuracy.of_outcomes(*use)],
        {"movement": str, "outcome": str, "bias": float, "error": float, "error_from": str, "error_people": int},
        orient="row",
    )
    return summary.join(errors, ["movement", "outcome"], "left", maintain_order="left").sort(keys, maintain_order=True)

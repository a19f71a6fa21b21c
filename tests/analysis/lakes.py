"""Real lakes whose results are made by formula, so that every figure can be worked out by hand."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from kinelake.lake.base.locations import Location
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.recording import Body, Clock, Force, Imu, Recording, Span, Trial
from kinelake.lake.store import recording_rows
from kinelake.lake.store.keys import CohortKey, FoldKey
from kinelake.lake.store.publishing import Publication, Writer, current, new_revision, now
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models import scoring
from kinelake.models.contract import AXES
from kinelake.pipelines.sample_files import ScoredFoot, write_predictions

STANCE_S = 0.6


@dataclass(frozen=True)
class Foot:
    """A stance of 60 samples in every second, the first and last 10 of them in double support."""

    person: int
    task: str = "walk"
    speed_mps: float | None = 1.2
    strides: int = 3
    side: str = "right"
    site: str = "lab"
    attributes: dict = field(default_factory=dict)
    also: dict = field(default_factory=dict)
    """Further fields of its `Recording`, such as findings."""

    @property
    def ids(self):
        subject = f"{self.site}-P{self.person}"
        return {"subject": subject, "task": self.task, "recording": f"{subject}-{self.task}"}

    @property
    def movement(self):
        return self.task.split("_")[0]

    @cached_property
    def t_s(self):
        return np.arange(100 * self.strides) / 100

    @cached_property
    def phase(self):
        return (self.t_s % 1 - 0.205) / STANCE_S

    @cached_property
    def in_stance(self):
        return (self.phase > 0) & (self.phase < 1)

    @cached_property
    def double(self):
        return self.in_stance & (np.abs(self.phase - 0.5) > 1 / 3)

    @cached_property
    def force_bw(self):
        angle = np.pi * np.clip(self.phase, 0, 1)
        size = 1 + 0.03 * self.person + 0.05 * (self.t_s // 1)
        medial = 0.05 * np.sin(angle) * (-1 if self.side == "left" else 1)
        return np.column_stack([-0.2 * np.sin(2 * angle), medial, size * (np.sin(angle) + 0.3 * np.sin(3 * angle))])


@dataclass(frozen=True)
class Result:
    model: str
    sensors: str
    error: Callable
    """From a foot to what is added to its force: NaN abstains, and None means that it lacks the sensors."""
    axes: tuple = ("v",)
    half_width_bw: float = np.nan
    failed: bool = False
    columns: dict = field(default_factory=dict)
    """Of its row in `experiments`. Likewise `fit` in `folds`, and `scores` in each of its scores."""
    fit: dict = field(default_factory=dict)
    scores: dict = field(default_factory=dict)


def offset(by_person):
    return lambda foot: by_person[foot.person] if np.ndim(by_person) else by_person


def build(folder, feet, results, run="run-1", folds=1):
    """Each person is in the fold of their number modulo `folds`. Another call with the same feet is a retraining."""
    root = Location.of(folder)
    with Writer(root) as writer:
        known = current(Snapshot(root), "recording")
        recordings = [known.get(foot.ids["recording"]) or _recording(root, foot) for foot in feet]
        asked = [_asked(result, run) | {"folds": folds} | result.columns for result in results]
        cohorts = {CohortKey(row["cohort"], row["cohort_version"]).text: row for row in asked}
        members = [
            {"condition": "true", **foot.ids, "pinned": recording.revision, "test_fold": foot.person % folds + 1}
            for foot, recording in zip(feet, recordings, strict=True)
        ]
        writer.publish(
            [
                *recordings,
                *(
                    Publication(kind="cohort", key=key, fingerprint="", rows={"cohorts": [row | m for m in members]})
                    for key, row in cohorts.items()
                ),
                Publication(kind="run", key=run, fingerprint="", rows={"experiments": asked}),
                *(
                    _fold(root, [foot for foot in feet if foot.person % folds == index], result, row, index + 1)
                    for result, row in zip(results, asked, strict=True)
                    for index in range(folds)
                ),
            ]
        )
    return Snapshot(root)


def _asked(result, run):
    return {
        "run": run,
        "experiment": new_revision(),
        "cohort": "c",
        "cohort_version": 1,
        "split": "loso",
        "model": result.model,
        "method": result.model,
        "sensors": result.sensors,
        "events": "none",
        "origin": "virtual" if "@" in result.sensors else "measured",
        "target": "plate",
        "budget": "quick",
        "settings": "{}",
        "seed": 0,
        "speed_bin_mps": 0.5,
        "margin_bw": 0.01,
        "asked_at": now(),
    }


def _recording(root, foot):
    """The shank's resultant follows the force exactly, 70 ms late; the sacrum's is noise."""
    stream = {"t_s": foot.t_s, "rate_hz": 100, "clock": Clock("lab")}
    noise = np.random.default_rng(foot.person).normal(10, 1, (len(foot.t_s), 3))
    late = np.roll(foot.force_bw[:, 2], 7)[:, None] * [0, 3, 4] + [0, 6, 8]
    trial = Trial(
        site=foot.site, **foot.ids, movement=foot.movement, attributes=foot.attributes, synthetic=foot.site == "sim"
    )
    recording = Recording(
        trial=trial,
        body=Body(mass_kg=70),
        imus=(
            Imu(**stream, segment="shank", side=foot.side, acc_mps2=late),
            Imu(**stream, segment="sacrum", acc_mps2=noise),
        ),
        forces=(Force(**stream, side=foot.side, force_n=70 * GRAVITY_MPS2 * foot.force_bw),),
    )
    recording, revision = replace(recording, **foot.also), new_revision()
    files, rows = recording_rows.write_streams(root, recording, revision), recording_rows.describe(recording)
    whose = {"key": trial.recording, "site": trial.site, "subject": trial.subject}
    return Publication(kind="recording", **whose, fingerprint=revision, revision=revision, files=files, rows=rows)


def _fold(root, feet, result, asked, number):
    revision, scored, experiment = new_revision(), [], asked["experiment"]
    fold = {"experiment": experiment, "fold": number}
    status = {"status": "failed", "reason": "out of memory"} if result.failed else {"status": "done"}
    about = {"notes": ["A filter was skipped."] * (result.model == "net"), "seconds": 12.0, "started_at": now()}
    about["model_id"] = result.model
    rows = {
        "folds": [
            {**fold, **status, **about, "trained_on": [], "computed_by": asked["run"], "versions": {}, **result.fit}
        ]
    }
    rows |= {"scores": [], "outcomes": []}
    for foot in feet:
        if not result.failed and (error := result.error(foot)) is not None:
            compared = _compared(foot, result, np.reshape(error, (-1, 1)))
            trial = {**fold, **foot.ids, **vars(foot), "movement": foot.movement, "synthetic": foot.site == "sim"}
            trial["force_aligned"] = foot.site == "sim"
            rows["scores"] += [trial | row | result.scores for row in scoring.score_rows(compared)]
            rows["outcomes"] += [trial | row for row in scoring.outcome_rows(compared)]
            scored.append(ScoredFoot(Trial(site=foot.site, **foot.ids, movement=foot.movement), foot.side, compared))
    files = write_predictions(root, experiment, number, revision, scored)
    key = FoldKey(experiment, number).text
    return Publication(
        kind="fold", key=key, fingerprint="", status=status["status"], revision=revision, files=files, rows=rows
    )


def _compared(foot, result, error):
    reference = np.where(np.isin(AXES, result.axes), foot.force_bw, np.nan).astype(np.float32)
    estimate = (reference + error).astype(np.float32)
    return scoring.Comparison(
        t_s=foot.t_s,
        reference_bw=reference,
        estimate_bw=estimate,
        lower_bw=estimate - result.half_width_bw,
        upper_bw=estimate + result.half_width_bw,
        in_stance=foot.in_stance,
        stances={i + 1: Span(i + 0.205, i + 0.205 + STANCE_S) for i in range(foot.strides)},
        landings_s=np.arange(foot.strides) + 0.205,
        support=foot.in_stance + 2 * (foot.double | ~foot.in_stance),
        force_aligned=False,
        told_events=False,
        reference_rate_hz=100,
        input_rate_hz=100,
    )

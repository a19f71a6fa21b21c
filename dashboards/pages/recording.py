"""Recording: one trial's forces, signals, stances and clocks."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Chart, Controls, Heading, Notes, Notice, TableBlock
from kinelake.dashboards.blocks.fields import Field, Row, figure
from kinelake.dashboards.charts.signals import signals
from kinelake.dashboards.pages import quality
from kinelake.dashboards.queries import rows, traces
from kinelake.dashboards.queries.state import AXES, PageState
from kinelake.lake.base.wording import counted, number
from kinelake.lake.recording import Span
from kinelake.models import analysis
from kinelake.models.analysis.experiments import Experiment, chosen_experiments
from kinelake.models.analysis.queries import EVERYTHING, Params

_WINDOW_S = 30
_STREAMS = (
    rows.words("Stream", "stream"),
    figure("Rate (Hz)", "rate_hz", 0),
    rows.words("Aligned by", "align_method"),
    figure("Offset (s)", "offset_s"),
    figure("Drift (ppm)", "drift_ppm", 0),
    figure("Confidence", "align_confidence", 2),
    Field("Trusted", lambda row: "yes" if row["trusted"] else "no"),
    Field("Files", lambda row: ", ".join(row["source_files"]), numeric=False),
)


class ShownEstimate(NamedTuple):
    key: str
    title: str
    answer: str
    experiment: Experiment | None = None
    marks: tuple[str, ...] = ()
    applied: Row | None = None
    """The `model_id`, `sensors` and `target` of one that is no experiment's."""


_MEASURED_ALONE = ShownEstimate("none", "None: every measured force", "These are the forces that were measured.")


def page(view: PageState) -> Iterator[Block]:
    bind = Params()
    trials = view.source.sql(
        f"""SELECT * EXCLUDE (attributes), recording IN (SELECT recording FROM scores) AS scored FROM recordings
            WHERE {bind.trials(view.where)} OR recording = {bind(next(iter(view.asked("recording")), ""))}
            ORDER BY recording""",
        bind,
    )
    if trials.is_empty():
        yield quality.no_recordings(view)
        return
    first = trials.sort(~pl.col("scored"), pl.col("movement") != "walk", "recording")["recording"][0]
    picked = view.choice("recording", "Recording", {name: name for name in trials["recording"]}, first)
    trial = trials.filter(recording=picked.value).row(0, named=True)
    found = [*sorted(_scored(view, trial), key=lambda estimate: len(estimate.marks)), *_applied(view, trial)]
    found.append(_MEASURED_ALONE if found else _MEASURED_ALONE._replace(answer="No model has estimated this force."))
    estimates = {estimate.key: estimate for estimate in found}
    model = view.choice("experiment", "Estimate", {key: estimate.title for key, estimate in estimates.items()})
    starts = range(0, int(trial["duration_s"]) + 1, _WINDOW_S) if trial["duration_s"] > 2 * _WINDOW_S else ()
    window = view.choice("from", "Time", {"": "All of it"} | {str(s): f"{s} to {s + _WINDOW_S} s" for s in starts})
    span = Span(float(window.value), float(window.value) + _WINDOW_S) if window.value else traces.ALWAYS
    yield Controls([picked, model, *([window] if starts else [])])
    yield from _forces(view, trial, estimates[model.value], span)
    yield from _signals(view, trial, span)
    findings = view.source.sql("SELECT * FROM quality WHERE recording = $r ORDER BY finding", {"r": picked.value})
    if len(findings):
        yield Heading("Findings")
        yield TableBlock("findings", findings, [*quality.FINDING, quality.REMEDY])


def _scored(view: PageState, trial: Row) -> Iterator[ShownEstimate]:
    """Those that left this trial out: the least aided first, then the best over all people, not on this trial."""
    experiments = {e.experiment: e for e in view.source.get(chosen_experiments, view.run, EVERYTHING)}
    scores = view.source.sql(
        """SELECT experiment, bool_or(force_aligned) AS aligned, sqrt(sum(sum_sq_error) / nullif(sum(n), 0)) AS rmse_bw,
                  100 * sum(n_abstained) / sum(n + n_abstained) AS abstained_pct
           FROM scores JOIN (SELECT experiment, avg(rmse_bw) AS overall_bw FROM subject_scores
                             WHERE axis = $axis AND span = 'stance' GROUP BY ALL) USING (experiment)
           WHERE recording = $recording AND axis = $axis AND span = 'stance'
           GROUP BY experiment ORDER BY min(target) DESC, min(overall_bw), experiment""",
        {"recording": trial["recording"], "axis": view.where.axis},
    )
    for row in scores.iter_rows(named=True):
        if e := experiments.get(row["experiment"]):
            holds = {"virtual": e.origin == "virtual", "within-subject": e.split.startswith("within")}
            marks = (*(mark for mark in holds if holds[mark]), *e.informed_by, *["force-aligned"] * row["aligned"])
            name = e.label + f" [{', '.join(marks)}]" * bool(marks)
            answer = f"{name} gave no estimate in this trial's stances."
            if row["rmse_bw"] is not None:
                skipped = f" It has no estimate for {row['abstained_pct']:.1f} % of the samples."
                answer = f"On this trial {name} has an RMSE of {number(row['rmse_bw'])} BW in stance, against the "
                answer += f"{e.target}." + skipped * bool(row["abstained_pct"])
            yield ShownEstimate(e.experiment, f"{name} → {e.target}, {e.cohort}", answer, e, marks)


def _applied(view: PageState, trial: Row) -> Iterator[ShownEstimate]:
    """What `predict --cohort` gave."""
    for row in traces.applied(view, trial).iter_rows(named=True):
        name = f"Model {row['model_id']} on {row['sensors']}"
        answer = f"{name} gave this estimate. It is not scored, since the model may have been trained on this trial."
        answer += " The trial has been ingested again since, so it is out of date." * row.pop("outdated")
        yield ShownEstimate(".".join(row.values()), f"{name} → {row['target']}", answer, applied=row)


def _forces(view: PageState, trial: Row, estimate: ShownEstimate, span: Span) -> Iterator[Block]:
    if marks := [*["synthetic"] * trial["synthetic"], *estimate.marks]:
        yield Notice(" ".join(f"{mark.capitalize()}: {analysis.MARKS[mark]}." for mark in marks))
    speed = "" if trial["speed_mps"] is None else f" at {trial['speed_mps']:.2f} m/s"
    facts = (
        f"{trial['subject']}, {trial['mass_kg']:.1f} kg: {rows.spaced(trial['movement'])}{speed} "
        f"for {trial['duration_s']:.1f} s (task {trial['task']})." + " The site excludes it." * (not trial["usable"])
    )
    yield Answer(estimate.answer, [facts])
    if experiment := estimate.experiment:
        samples = traces.predicted(view, trial, experiment, span)
        if _replaced(view, trial, experiment):
            yield Notice("This trial has been ingested again since. Its forces are the old ones; its signals are new.")
    else:
        samples = traces.measured(view, trial, estimate.applied, span)
    force = f"{AXES[view.where.axis].lower()} force"
    if panels := traces.force_panels(samples, experiment.model if experiment else "", force):
        drawn = signals(panels, traces.stances(view, trial, span))
        yield Chart("forces", drawn, samples, _caption(trial), estimate.title * (estimate.key != "none"))


def _replaced(view: PageState, trial: Row, experiment: Experiment) -> bool:
    pinned = view.source.sql(
        "SELECT revision FROM cohorts WHERE recording = $recording AND cohort = $cohort AND cohort_version = $version",
        {"recording": trial["recording"], "cohort": experiment.cohort, "version": experiment.cohort_version},
    )
    return trial["revision"] not in pinned["revision"]


def _signals(view: PageState, trial: Row, span: Span) -> Iterator[Block]:
    streams = view.source.sql(
        """SELECT stream, kind, origin, frame, rate_hz, align_method, offset_s, drift_ppm, align_confidence, trusted,
                  source_files
           FROM streams WHERE recording = $recording ORDER BY kind, origin, stream""",
        {"recording": trial["recording"]},
    )
    if len(imus := streams.filter(kind="imu")):
        sensor = view.choice("stream", "Sensor", {name: rows.spaced(name) for name in imus["stream"]})
        samples = traces.imu(view, trial, sensor.value, span)
        yield Heading("Signals")
        yield Controls([sensor])
        if panels := traces.imu_panels(samples, imus.filter(stream=sensor.value)["frame"][0]):
            drawn = signals(panels, traces.stances(view, trial, span))
            yield Chart("signals", drawn, samples, _caption(trial), rows.spaced(sensor.value))
    doubtful = len(streams.filter(~pl.col("trusted")))
    yield Heading("Alignment")
    yield Answer(
        f"The clock of {doubtful} of {counted(len(streams), 'stream')} is in doubt."
        if doubtful
        else f"No clock is in doubt among its {counted(len(streams), 'stream')}."
    )
    yield TableBlock("streams", streams, _STREAMS)
    if doubtful:
        yield Notes(["A stream in doubt is used only with others of its own device."])


def _caption(trial: Row) -> str:
    return str(trial["recording"] + " [synthetic]" * trial["synthetic"])

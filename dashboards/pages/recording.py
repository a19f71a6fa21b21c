"""Recording: one trial's forces, signals, stances and clocks."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Chart, Choice, Controls, Heading, Notice, TableBlock
from kinelake.dashboards.blocks.fields import Field, Row, figure, text
from kinelake.dashboards.charts.signals import Panel, signals
from kinelake.dashboards.pages import quality, review
from kinelake.dashboards.queries import rows, traces
from kinelake.dashboards.queries.state import AXES, PageState
from kinelake.dashboards.text.names import REFERENCES, activity, spaced
from kinelake.lake.base.wording import counted, listed, number
from kinelake.lake.recording import Span
from kinelake.models import analysis
from kinelake.models.analysis.experiments import Experiment, chosen_experiments, experiment_marks
from kinelake.models.analysis.queries import EVERYTHING, Params

_WINDOW_S = 30
_LOST_CONTACTS = {"plate_faulty": "faulty", "plate_side": "crossed", "plates_unassigned": "unassigned"}
"""The `reason` of the contacts that a finding of each code is about."""
_SET_APART = {"swapped_feet": "left and right are swapped", "insole_mismatch": "it does not match the foot's IMU"}
_STREAMS = (
    rows.words("Stream", "stream"),
    figure("Rate (Hz)", "rate_hz", 0),
    rows.words("Aligned by", "align_method"),
    figure("Offset (s)", "offset_s"),
    figure("Drift (ppm)", "drift_ppm", 0),
    figure("Confidence", "align_confidence", 2),
    text("Set apart, since", "cause"),
    Field("Files", lambda row: ", ".join(row["source_files"]), numeric=False),
)


class ShownEstimate(NamedTuple):
    """One entry of the list of estimates that the page can draw."""

    key: str
    title: str
    answer: str
    experiment: Experiment | None = None
    marks: tuple[str, ...] = ()
    applied: Row | None = None
    """The `model_id`, `sensors` and `target` of one that is no experiment's."""
    cautions: Sequence[str] = ()


_MEASURED_ALONE = ShownEstimate("none", "None: every measured force", "These are the forces that were measured.")


def page(view: PageState) -> Iterator[Block]:
    bind, asked = Params(), next(iter(view.asked("recording")), "")
    trials = view.source.sql(
        f"""SELECT * EXCLUDE (attributes), recording IN (SELECT recording FROM scores) AS scored FROM recordings
            WHERE {bind.trials(view.where)} OR recording = {bind(asked)} ORDER BY recording""",
        bind,
    )
    if asked not in trials["recording"] and len(findings := _findings(view, asked)):
        yield from _not_ingested(asked, findings)
    elif trials.is_empty():
        yield quality.no_recordings(view)
    else:
        first = trials.sort(~pl.col("scored"), pl.col("movement") != "walk", "recording")["recording"][0]
        picked = view.choice("recording", "Recording", {name: name for name in trials["recording"]}, first)
        yield from _trial(view, picked, trials.filter(recording=picked.value).row(0, named=True))


def _trial(view: PageState, picked: Choice, trial: Row) -> Iterator[Block]:
    findings, streams = _findings(view, picked.value), _streams(view, trial)
    linked = next(findings.filter(pl.col("finding").is_in(view.asked("finding"))).iter_rows(named=True), None)
    fault = _when(view, trial, linked) if linked else None
    model, estimate = _estimate(view, trial, measured_first=linked is not None)
    imus = {name: spaced(name) for name in streams.filter(kind="imu")["stream"]}
    faulty = linked["stream"] if linked and linked["stream"] in imus else None
    sensor = view.choice("stream", "Sensor", imus, faulty) if imus else None
    window, span = _window(view, trial, fault)
    yield Controls([choice for choice in (picked, model, sensor, window) if choice])
    if linked:
        yield Notice(f"{linked['code']}: {linked['message']} {quality.REMEDY.cell(linked)}")
    yield from _headline(view, trial, estimate)
    # A warning may explain what the chart shows, so it goes above it, unless the link has named the one that matters.
    warned = linked is None and (findings["severity"] != "info").any()
    if warned:
        yield _findings_table(findings)
    stances = traces.stances(view, trial, span)
    parts = [
        _forces(view, trial, estimate, span),
        *([_sensor(view, trial, streams, sensor.value, span)] if sensor else []),
    ]
    panels = [panel for own, _ in (parts[::-1] if faulty else parts) for panel in own]
    if panels:
        marked = fault if fault and span.start_s <= fault.start_s <= span.end_s else None
        samples = pl.concat((rows for _, rows in parts), how="diagonal_relaxed")
        detail = estimate.title * (estimate.key != "none")
        yield Chart("forces", signals(panels, stances, marked=marked), samples, _caption(trial), detail)
    yield from _left_out(stances.drop_nulls("why"))
    if len(findings) and not warned:
        yield from (Heading("Findings"), _findings_table(findings))
    yield from _alignment(streams, findings)
    yield from review.of_trial(view, trial, streams, findings)


def _findings(view: PageState, recording: str) -> pl.DataFrame:
    return view.source.sql(
        f"""SELECT recording, stream, code, severity, message, start_s, end_s, {quality.LINK} FROM quality
            WHERE recording = $recording ORDER BY severity != 'error', severity DESC, quality.finding""",
        {"recording": recording},
    )


def _findings_table(findings: pl.DataFrame, *, linked: bool = True) -> TableBlock:
    return TableBlock("findings", findings, [*quality.FINDING, quality.REMEDY], linked=linked)


def _not_ingested(recording: str, findings: pl.DataFrame) -> Iterator[Block]:
    first = findings.row(0, named=True)
    fate = "was rejected" if first["severity"] == "error" else "is not in the lake"
    yield Answer(f"{recording} {fate}, so it has no signals to show.", [first["message"]])
    yield _findings_table(findings, linked=False)
    if first["severity"] == "error":
        yield from review.of_rejected(recording)


def _when(view: PageState, trial: Row, finding: Row) -> Span | None:
    """The stretch that a finding concerns: its own, or else the first contact that it cost."""
    if finding["start_s"] is not None:
        return Span(finding["start_s"], finding["end_s"])
    lost = traces.stances(view, trial, traces.ALWAYS).filter(reason=_LOST_CONTACTS.get(finding["code"], ""))
    return Span(*lost.sort("start_s").select("start_s", "end_s").row(0)) if len(lost) else None


def _window(view: PageState, trial: Row, fault: Span | None) -> tuple[Choice | None, Span]:
    """A long trial is drawn whole, thinned, or half a minute at a time. It opens on the half minute of a fault."""
    if trial["duration_s"] <= 2 * _WINDOW_S:
        return None, traces.ALWAYS
    first = int(max(fault.start_s - _WINDOW_S / 2, 0)) if fault else None
    starts = sorted({*range(0, int(trial["duration_s"]) + 1, _WINDOW_S), first or 0})
    options = {"all": "All of it"} | {str(start): f"{start} to {start + _WINDOW_S} s" for start in starts}
    window = view.choice("from", "Time", options, "all" if first is None else str(first))
    return window, traces.ALWAYS if window.value == "all" else Span(int(window.value), int(window.value) + _WINDOW_S)


def _estimate(view: PageState, trial: Row, measured_first: bool) -> tuple[Choice, ShownEstimate]:
    """By default the experiment that the reader chose on another page, if it has this trial."""
    found = [*sorted(_scored(view, trial), key=lambda estimate: len(estimate.marks)), *_applied(view, trial)]
    found.append(_MEASURED_ALONE if found else _MEASURED_ALONE._replace(answer="No model has estimated this force."))
    estimates = {estimate.key: estimate for estimate in found}
    default = "none" if measured_first else next((key for key in view.asked("experiment") if key in estimates), None)
    choice = view.choice("estimate", "Estimate", {key: estimate.title for key, estimate in estimates.items()}, default)
    return choice, estimates[choice.value]


def _scored(view: PageState, trial: Row) -> Iterator[ShownEstimate]:
    """Those that were scored on this trial; first the best over all people, not the best on this trial."""
    experiments = {e.experiment: e for e in view.source.get(chosen_experiments, view.run, EVERYTHING)}
    scores = view.source.sql(
        """SELECT experiment, bool_or(force_aligned) AS aligned, sqrt(sum(sum_sq_error) / nullif(sum(n), 0)) AS rmse_bw,
                  100 * sum(n_abstained) / sum(n + n_abstained) AS abstained_pct
           FROM scores JOIN (SELECT experiment, avg(rmse_bw) AS overall_bw FROM subject_scores
                             WHERE axis = $axis AND span = 'stance' GROUP BY ALL) USING (experiment)
           WHERE recording = $recording AND axis = $axis AND span = 'stance'
           GROUP BY experiment ORDER BY min(target) != 'plate', min(overall_bw), experiment""",
        {"recording": trial["recording"], "axis": view.where.axis},
    )
    for row in scores.iter_rows(named=True):
        if e := experiments.get(row["experiment"]):
            marks = (*experiment_marks(e), *e.informed_by, *["force-aligned"] * row["aligned"])
            name = e.label + f" [{', '.join(marks)}]" * bool(marks)
            answer = f"{name} gave no estimate in this trial's stances."
            skipped = [f"It has no estimate for {pct:.1f} % of the samples."] if (pct := row["abstained_pct"]) else []
            if row["rmse_bw"] is not None:
                answer = f"On this trial {name} has an RMSE of {number(row['rmse_bw'])} BW in stance, against the "
                answer += f"{REFERENCES[e.target]}."
            yield ShownEstimate(e.experiment, f"{name} → {e.target}, {e.cohort}", answer, e, marks, cautions=skipped)


def _applied(view: PageState, trial: Row) -> Iterator[ShownEstimate]:
    """What `predict --cohort` gave."""
    for row in traces.applied(view, trial).iter_rows(named=True):
        name = f"Model {row['model_id']} on {row['sensors']}"
        answer = f"{name} gave this estimate, which is not scored, since it may have been trained on this trial."
        stale = ["The trial has been ingested again since, so it is out of date."] * row.pop("outdated")
        yield ShownEstimate(".".join(row.values()), f"{name} → {row['target']}", answer, applied=row, cautions=stale)


def _headline(view: PageState, trial: Row, estimate: ShownEstimate) -> Iterator[Block]:
    if marks := [*["synthetic"] * trial["synthetic"], *estimate.marks]:
        yield Notice(" ".join(f"{mark.capitalize()}: {analysis.MARKS[mark]}." for mark in marks))
    speed = "" if trial["speed_mps"] is None else f" at {trial['speed_mps']:.2f} m/s"
    what = f"This is {trial['duration_s']:.1f} s of {activity(trial['movement'])}{speed} by {trial['subject']}."
    facts = f"The task is {trial['task']}, and the mass {trial['mass_kg']:.1f} kg."
    facts += " It is not usable, and joins no cohort." * (not trial["usable"])
    lead, more = (what, estimate.answer) if estimate.key == _MEASURED_ALONE.key else (estimate.answer, what)
    yield Answer(
        lead, [" ".join([*estimate.cautions, more, facts])], f"{AXES[view.where.axis]} force" * (view.where.axis != "v")
    )
    if estimate.experiment and _replaced(view, trial, estimate.experiment):
        yield Notice("This trial has been ingested again since. Its forces are the old ones; its signals are new.")


def _forces(view: PageState, trial: Row, estimate: ShownEstimate, span: Span) -> tuple[list[Panel], pl.DataFrame]:
    if experiment := estimate.experiment:
        samples = traces.predicted(view, trial, experiment, span)
    else:
        samples = traces.measured(view, trial, estimate.applied, span)
    force = f"{AXES[view.where.axis].lower()} force"
    return traces.force_panels(samples, experiment.model if experiment else "", force), samples


def _sensor(
    view: PageState, trial: Row, streams: pl.DataFrame, name: str, span: Span
) -> tuple[list[Panel], pl.DataFrame]:
    samples = traces.imu(view, trial, name, span)
    panels = traces.imu_panels(samples, name, streams.filter(stream=name)["frame"][0])
    return panels, samples.with_columns(curve=pl.lit(name))


def _left_out(contacts: pl.DataFrame) -> Iterator[Block]:
    if len(contacts):
        fields = [
            figure("From (s)", "start_s", 2),
            figure("To (s)", "end_s", 2),
            text("Foot", "side"),
            *quality.CONTACT,
        ]
        yield Heading("Contacts left out")
        yield TableBlock("contacts", contacts.sort("start_s"), fields)


def _replaced(view: PageState, trial: Row, experiment: Experiment) -> bool:
    pinned = view.source.sql(
        """SELECT pinned FROM published.cohorts
           WHERE recording = $recording AND cohort = $cohort AND cohort_version = $version""",
        {"recording": trial["recording"], "cohort": experiment.cohort, "version": experiment.cohort_version},
    )
    return trial["revision"] not in pinned["pinned"]


def _streams(view: PageState, trial: Row) -> pl.DataFrame:
    return view.source.sql(
        """SELECT stream, kind, origin, frame, rate_hz, align_method, offset_s, drift_ppm, align_confidence, trusted,
                  source_files, device, candidate_offsets_s
           FROM streams WHERE recording = $recording ORDER BY kind, origin, stream""",
        {"recording": trial["recording"]},
    )


def _alignment(streams: pl.DataFrame, findings: pl.DataFrame) -> Iterator[Block]:
    """A stream is also set apart for faults that are not its clock's, which only its findings tell."""
    faults = findings.filter(pl.col("code").is_in(list(_SET_APART))).select("stream", "code").rows()
    causes = {stream: _SET_APART[code] for stream, code in faults}
    streams = rows.spelled(
        streams,
        cause=lambda row: (
            "" if row["trusted"] else causes.get(row["stream"], f"the clock of {row['device']} is in doubt")
        ),
    )
    apart = streams.filter(~pl.col("trusted")).group_by("cause", maintain_order=True).agg("stream").rows()
    said = [f"{listed(list(map(spaced, names)), 3)}: {cause}." for cause, names in apart]
    yield Heading("Alignment")
    if apart:
        count = int((~streams["trusted"]).sum())
        yield Answer(f"{count} of its {counted(len(streams), 'stream')} cannot be combined with the rest.", said)
    else:
        yield Answer(f"No clock is in doubt among its {counted(len(streams), 'stream')}.")
    yield TableBlock("streams", streams, _STREAMS, "Each stream")


def _caption(trial: Row) -> str:
    return str(trial["recording"] + " [synthetic]" * trial["synthetic"])

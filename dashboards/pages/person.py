"""Person: one person's estimated steps over their visits, and whether a change exceeds the smallest detectable one.

Only like is compared with like: one model, one sensor set, one task.
"""

import json
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Chart, Controls, Heading, Notes, Notice, TableBlock, about
from kinelake.dashboards.blocks.fields import Field, Row, figure, text
from kinelake.dashboards.charts import feet
from kinelake.dashboards.charts.feet import MEASURES, SYMMETRIES
from kinelake.dashboards.charts.style import Measure
from kinelake.dashboards.queries.state import PageState
from kinelake.dashboards.text.names import activity, foot, sentence_case, with_and
from kinelake.lake.base.wording import MISSING, counted, listed
from kinelake.models.trained.accuracy import OutcomeError
from kinelake.models.trained.change import FEWEST_STEPS, Steps, smallest_detectable_change

_MEASURES = MEASURES | SYMMETRIES
_NOTICES = 3
_SAME = {"speed_mps": 0.05, "mass_kg": 0.02}
"""The share by which two visits may differ without a word about it."""

_UNNAMED = "(unnamed)"
_CURRENT = f"""(SELECT estimated.*, coalesce(visit, '{_UNNAMED}') AS visit, task, speed_mps, mass_kg, published_at
                FROM published.estimated_recordings AS estimated JOIN published.ledger USING (revision)
                JOIN recordings ON recordings.revision = fingerprint WHERE usable)"""
_PEOPLE = f"SELECT subject, count(DISTINCT visit) AS visits FROM {_CURRENT} GROUP BY subject ORDER BY subject"
_ESTIMATES = f"""SELECT *, concat_ws('.', model_id, sensors, target) AS key,
                        format('{{}} on {{}} → {{}}', coalesce(names[1], model_id), sensors, target) AS title
                 FROM {_CURRENT} LEFT JOIN (SELECT DISTINCT model_id, names FROM models) USING (model_id)
                 WHERE subject = $person ORDER BY published_at DESC, recording"""
_STEPS = "SELECT * EXCLUDE (warnings, visit) FROM steps WHERE subject = $person AND NOT outdated"
_RECORDINGS = f"SELECT recording, coalesce(visit, '{_UNNAMED}') AS visit, task FROM recordings WHERE subject = $person"
_FINDINGS = "SELECT recording, message AS warning FROM quality WHERE subject = $person AND severity = 'warning'"


class _Series(NamedTuple):
    """What one model made of one task, at each of a person's visits."""

    recordings: pl.DataFrame
    steps: pl.DataFrame
    """Those that can be relied on."""
    visits: list[str]
    errors: Mapping[str, OutcomeError]
    movement: str


def page(view: PageState) -> Iterator[Block]:
    people = view.source.sql(_PEOPLE)
    if people.is_empty():
        yield Notice(
            "Nobody's steps have been estimated yet. Add recordings with `kinelake ingest`, freeze them with "
            "`kinelake cohort all --split none`, then run `kinelake predict pretrained --cohort all`."
        )
        return
    names = {name: f"{name} ({counted(visits, 'visit')})" for name, visits in people.rows()}
    first = (
        name for name in (*view.asked("subject"), *people.filter(pl.col("visits") > 1)["subject"]) if name in names
    )
    person = view.choice("person", "Person", names, next(first, None))
    everything = view.source.sql(_ESTIMATES, {"person": person.value})
    model = view.choice("estimate", "Model and sensors", _most_visits_first(everything))
    recordings = everything.filter(key=model.value)
    steps = view.source.sql(_STEPS, {"person": person.value}).join(
        recordings.select("model_id", "sensors", "target", "recording", "visit"),
        ["model_id", "sensors", "target", "recording"],
    )
    kept = steps.filter(~pl.col("unfamiliar"), ~pl.col("merged")).sort("task", "activity")
    if kept.is_empty():
        yield Controls([person, model])
        yield Answer(f"The estimates of {person.value} show no step that can be relied on.")
        yield from _warnings(view, recordings)
        return
    words = pl.col("activity").replace({name: activity(name) for name in kept["activity"].unique()})
    title = pl.when(pl.col("task") == pl.col("activity")).then(words).otherwise(pl.format("{} ({})", "task", words))
    kept = kept.with_columns(key=pl.format("{}.{}", "task", "activity"), title=title)
    task = view.choice("task", "Task", _most_visits_first(kept))
    yield Controls([person, model, task])
    series = _series(recordings, kept.filter(key=task.value))
    marks = {"synthetic": steps["synthetic"].any(), "virtual": recordings["sensors"][0].endswith("@virtual")}
    caption = f"{person.value}, {task.options[task.value]}, estimated by {model.options[model.value]}"
    caption += "".join(f" [{mark}]" for mark, holds in marks.items() if holds)
    if marks["synthetic"]:
        yield Notice("Synthetic: the recordings, or the model's training data, are simulated.")
    if marks["virtual"]:
        yield Notice("Virtual: the sensors were computed from markers, and are cleaner than worn ones.")
    scope = f"{person.value}, task {series.steps['task'][0]}"
    yield from about(caption, _over_visits(view, series, everything, steps), scope)


def _most_visits_first(rows: pl.DataFrame) -> dict[str, str]:
    counts = rows.group_by("key", "title", maintain_order=True).agg(pl.n_unique("visit"))
    return dict(counts.sort("visit", descending=True, maintain_order=True).select("key", "title").rows())


def _series(recordings: pl.DataFrame, steps: pl.DataFrame) -> _Series:
    movement = steps["activity"][0]
    errors = (OutcomeError(**each) for each in json.loads(recordings["errors"][0]))
    return _Series(
        recordings.filter(task=steps["task"][0]),
        steps,
        sorted(set(steps["visit"]), key=_in_order),
        {each.outcome: each for each in errors if each.movement == movement},
        movement,
    )


def _in_order(visit: str) -> tuple[list[str], str]:
    """`V2` before `V10`. A visit has a name and no date."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", visit.casefold())], visit


def _over_visits(view: PageState, series: _Series, everything: pl.DataFrame, steps: pl.DataFrame) -> Iterator[Block]:
    medians, visits = _medians(series.steps), {visit: visit for visit in series.visits}
    shown = {name: each.title for name, each in _MEASURES.items() if name in medians["outcome"]}
    if not shown:
        yield Answer("No outcome can be read off these steps.")
        return
    outcome = view.choice("outcome", "Outcome", shown, "peak_v_bw" if "peak_v_bw" in shown else None)
    measure, own, changes = _MEASURES[outcome.value], medians.filter(outcome=outcome.value), pl.DataFrame()
    if len(visits) == 1:
        yield Controls([outcome])
        yield _one_visit(series.visits[0], own, measure)
    else:
        start = view.choice("first", "From", visits)
        later = {visit: visit for visit in visits if visit != start.value}
        end = view.choice("last", "To", later, list(later)[-1])
        yield Controls([outcome, start, end])
        changes = _changes(medians, start.value, end.value, series.errors)
        yield _answer(series, measure, changes.filter(outcome=outcome.value), start.value, end.value)
        yield from _unlike(_visits(series, steps), start.value, end.value)
    yield from _not_compared(view, series, everything)
    judged = changes.filter(outcome=outcome.value).drop_nulls("detectable") if len(changes) else changes
    detail = (
        "The median step, with the middle half of the steps."
        + " A point inside its shaded bar has not changed detectably." * bool(len(judged))
    )
    yield Chart("over-visits", feet.over_visits(own, judged, series.visits, measure), own, detail=detail)
    yield from _warnings(view, series.recordings)
    if len(changes):
        yield Heading("Every outcome")
        yield TableBlock("changes", changes, _change_fields(changes["first"][0], changes["last"][0]))
    yield Heading("What this rests on")
    fields = [text("Visit", "visit"), figure("Recordings", "recordings", 0), figure("Steps", "steps", 0)]
    fields += [figure("Unfamiliar or merged, left out", "left_out", 0), figure("Speed (m/s)", "speed_mps", 2)]
    yield TableBlock("visits", _visits(series, steps), [*fields, figure("Mass (kg)", "mass_kg", 1)])
    yield Notes(_BASIS)


def _medians(steps: pl.DataFrame) -> pl.DataFrame:
    """By visit, side and outcome. Both feet's steps have the symmetry of the same pairs, so the left's stand for it."""
    value, of_symmetry = pl.col("value"), pl.col("outcome").is_in(list(SYMMETRIES))
    return (
        steps.unpivot(list(_MEASURES), index=["visit", "side"], variable_name="outcome")
        .filter(value.is_not_null(), ~of_symmetry | (pl.col("side") == "left"))
        .with_columns(side=pl.when(of_symmetry).then(pl.lit("both")).otherwise("side"))
        .sort(pl.col("outcome").cast(pl.Enum(list(_MEASURES))), "side", "visit")
        .group_by("outcome", "side", "visit", maintain_order=True)
        .agg(
            steps=pl.len(),
            median=value.median(),
            q1=value.quantile(0.25, "linear"),
            q3=value.quantile(0.75, "linear"),
            sd=value.std(),
        )
    )


def _changes(medians: pl.DataFrame, first: str, last: str, errors: Mapping[str, OutcomeError]) -> pl.DataFrame:
    """A row for each outcome and side."""
    rows = []
    for (outcome, side), own in medians.group_by("outcome", "side", maintain_order=True):
        at, error = {row["visit"]: row for row in own.to_dicts()}, errors.get(str(outcome))
        pair = [at.get(visit, {"steps": 0, "sd": None, "median": None}) for visit in (first, last)]
        before, after = (each["median"] for each in pair)
        change = None if before is None or after is None else after - before
        steps = [Steps(each["steps"], each["sd"]) for each in pair]
        if (detectable := smallest_detectable_change(steps[0], steps[1], error)) is not None:
            verdict = "detectable" if abs(change or 0) > detectable else "not detectable"
        elif min(each.number for each in steps) < FEWEST_STEPS:
            verdict = f"unknown: a visit has fewer than {FEWEST_STEPS} steps"
        else:
            verdict = f"unknown: the model's error was {'measured on too few people' if error else 'not measured'}"
        row = {"outcome": outcome, "side": side, "first": first, "last": last, "before": before, "after": after}
        rows.append(row | {"change": change, "detectable": detectable, "verdict": verdict})
    return pl.DataFrame(rows).cast(dict.fromkeys(("before", "after", "change", "detectable"), pl.Float64))


def _one_visit(visit: str, medians: pl.DataFrame, measure: Measure) -> Answer:
    said = with_and([f"{measure.said(row['median'])} ({foot(row['side'])})" for row in medians.to_dicts()])
    naming = "To tell visits apart, put {visit} in the site file's path, or add them to its table of trials."
    which = "one visit" if visit == _UNNAMED else f"the visit {visit}"
    return Answer(
        f"Only {which} has such steps, so there is no change to judge.",
        [f"{measure.name}: {said}.", *[naming] * (visit == _UNNAMED)],
    )


def _answer(series: _Series, measure: Measure, changes: pl.DataFrame, first: str, last: str) -> Answer:
    name, rows = measure.name[0].lower() + measure.name[1:], changes.to_dicts()
    subject = f"the {name} in {activity(series.movement)}"
    changed = [row for row in rows if row["verdict"] == "detectable"]
    judged = [row for row in rows if row["detectable"] is not None]
    if changed:
        moves = (
            f"{'rose' if r['change'] > 0 else 'fell'} by {_finer(measure).said(abs(r['change']))}{_on(r)}"
            for r in changed
        )
        lead = f"From {first} to {last}, {subject} {' and '.join(moves)}: more than error explains."
    elif judged:
        where = _on(judged[0]) if len(judged) < len(rows) else ""
        lead = f"From {first} to {last}, {subject} shows no detectable change{where}."
    else:
        lead = f"Whether {subject} changed from {first} to {last} cannot be known."
    more = [_sentence(row, measure) for row in rows]
    if judged:
        error = series.errors[measure.column]
        virtual = ", computed from markers and so cleaner than worn ones" * error.sensors.endswith("@virtual")
        more.append(
            f"That rests on how the model's error varied among {counted(error.people, 'person')} (SD "
            f"{error.bias_sd:.2g} {measure.unit}; sensors {error.sensors}{virtual}), and on how this "
            "person's steps vary."
        )
    return Answer(lead, more)


def _finer(measure: Measure) -> Measure:
    """For a change and its threshold, which the outcome's own decimals would often make look equal."""
    return measure._replace(digits=measure.digits + (measure.digits > 1))


def _on(row: Row) -> str:
    return f" on the {row['side']}" if row["side"] in ("left", "right") else ""


def _sentence(row: Row, measure: Measure) -> str:
    where = sentence_case(foot(row["side"]))
    if row["change"] is None:
        return f"{where}: one of the visits has no step with this outcome."
    said = f"{where}: {measure.said(row['before'])}, then {measure.said(row['after'])}"
    if row["detectable"] is None:
        return f"{said}. The smallest detectable change is {row['verdict']}."
    return f"{said}. The smallest detectable change is {_finer(measure).said(row['detectable'])}."


def _change_fields(first: str, last: str) -> list[Field]:
    def amount(header: str, name: str, sign: str = "") -> Field:
        def cell(row: Row) -> str:
            measure = _MEASURES[row["outcome"]]
            digits = (measure if name in ("before", "after") else _finer(measure)).digits
            return MISSING if row[name] is None else f"{row[name]:{sign}z.{digits}f}"

        return Field(header, cell, values=(name,))

    fields = [Field("Outcome", lambda row: _MEASURES[row["outcome"]].title, numeric=False), text("Foot", "side")]
    fields += [amount(f"At {first}", "before"), amount(f"At {last}", "after"), amount("Change", "change", "+")]
    return [*fields, amount("Smallest detectable", "detectable"), text("Verdict", "verdict")]


def _visits(series: _Series, steps: pl.DataFrame) -> pl.DataFrame:
    lost = steps.filter(pl.col("unfamiliar") | pl.col("merged"), task=series.steps["task"][0])
    # A mean over some of the recordings would pass for the visit's.
    speed_mps = pl.when(pl.col("speed_mps").is_not_null().all()).then(pl.mean("speed_mps"))
    return (
        pl.DataFrame({"visit": series.visits})
        .join(
            series.recordings.group_by("visit").agg(
                speed_mps.alias("speed_mps"), pl.mean("mass_kg"), recordings=pl.len()
            ),
            "visit",
            maintain_order="left",
        )
        .join(series.steps.group_by("visit").len("steps"), "visit", maintain_order="left")
        .join(lost.group_by("visit").len("left_out"), "visit", "left", maintain_order="left")
        .with_columns(pl.col("left_out").fill_null(0))
    )


def _unlike(visits: pl.DataFrame, first: str, last: str) -> Iterator[Notice]:
    """What else differs between the two visits, and changes the outcomes too."""
    before, after = (visits.filter(visit=visit).row(0, named=True) for visit in (first, last))
    said = {
        "speed_mps": "The speed went from {:.2f} to {:.2f} m/s, which by itself changes forces and times.",
        "mass_kg": "The mass went from {:.1f} to {:.1f} kg. Each visit's forces are in that visit's body weights.",
    }
    for name, share in _SAME.items():
        if before[name] and after[name] and abs(after[name] / before[name] - 1) > share:
            yield Notice(said[name].format(before[name], after[name]))


def _not_compared(view: PageState, series: _Series, everything: pl.DataFrame) -> Iterator[Notice]:
    """The person's other visits, each with the reason why it is not here."""
    task, person = series.steps["task"][0], everything["subject"][0]
    recorded = view.source.sql(_RECORDINGS, {"person": person})
    reasons: dict[str, list[str]] = {}
    for visit in sorted(set(recorded["visit"]) - set(series.visits), key=_in_order):
        others = sorted(set(everything.filter(visit=visit, task=task)["title"]))
        if visit in series.recordings["visit"]:
            reason = f"no step of {activity(series.movement)} that can be relied on"
        elif others:
            reason = (
                f"an estimate only by {listed(others, 2)}, which errs in other ways. To compare, estimate all visits "
                "with one model and the same `--sensors`"
            )
        elif len(recorded.filter(visit=visit, task=task)):
            reason = "no current estimate. `kinelake predict` makes one for a usable recording with the sensors"
        else:
            reason = "no recording of this task"
        reasons.setdefault(reason, []).append(visit)
    yield from (Notice(f"Not shown: {listed(visits)}, with {reason}.") for reason, visits in reasons.items())


def _warnings(view: PageState, recordings: pl.DataFrame) -> Iterator[Block]:
    found = view.source.sql(_FINDINGS, {"person": recordings["subject"][0]})
    own = recordings.select("recording", warning="warnings").explode("warning").drop_nulls()
    rows = pl.concat([own, found]).join(recordings.select("recording", "visit"), "recording", maintain_order="left")
    grouped = rows.group_by("warning", maintain_order=True).agg(pl.col("visit").unique(), recordings=pl.len())
    for warning, visits, count in (
        grouped.sort("recordings", descending=True, maintain_order=True).head(_NOTICES).rows()
    ):
        when = f" of {listed(sorted(visits, key=_in_order))}" * (visits != [_UNNAMED])
        yield Notice(f"{counted(count, 'recording')}{when}: {warning}")
    if len(rows):
        fields = [text("Recording", "recording"), text("Visit", "visit"), text("Warning", "warning")]
        yield TableBlock("warnings", rows.sort("recording"), fields, f"Every warning ({len(rows):,})", linked=True)


_BASIS = (
    "These are estimates from worn sensors, not measurements.",
    "The smallest detectable change is the difference between two visits' medians that error alone exceeds one time "
    "in twenty. It has two parts: how much the model's bias for this outcome and movement varied from person to "
    "person when it was scored, counted once for each visit because the sensors are put on anew; and the uncertainty "
    "of each median, from the number of steps and their spread.",
    "No repeated visits were measured for it, and it leaves out how a person varies from day to day.",
    "It may be larger for other devices or patients than the model was scored on.",
    "A model tends to understate what is unusual, so no detectable change does not show that there is none, and a "
    "detectable one need not matter clinically.",
    "Visits stand in the order of their names.",
)

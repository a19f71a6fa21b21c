"""The answer in a sentence, for the command line and the dashboard alike. Plain text."""

import polars as pl

from kinelake.dashboards.blocks.fields import Row
from kinelake.dashboards.text.names import ranging, sentence_case
from kinelake.lake.base.wording import counted, interval, listed, number, p_value
from kinelake.models.analysis.breakdowns import column_of
from kinelake.models.analysis.comparisons import (
    SensorChoice,
    baseline_losses,
    differences,
    fewer_sensors,
    smallest_sensor_sets,
)
from kinelake.models.analysis.experiments import Experiment, is_trained_on, tested_on
from kinelake.models.analysis.groups import Group, member
from kinelake.models.analysis.inference import FEWEST_SUBJECTS
from kinelake.models.analysis.pooling import accuracy

_ENDS = ("low", "high")


def lowest_error(group: Group) -> str:
    """The best experiment's error, with its people and its interval."""
    return error_of(group, group.best)


def error_of(group: Group, experiment: Experiment) -> str:
    """One experiment's error, with its people and its interval."""
    row = accuracy(group).filter(experiment=experiment.experiment).row(0, named=True)
    claim = "has the lowest RMSE," if experiment == group.best and len(group.experiments) > 1 else "has an RMSE of"
    force = "the force of both feet together" if experiment.target == "total" else "it"
    whom = tested_on(experiment).replace("people", "simulated people" if "synthetic" in group.marks else "people")
    return (
        f"{marked_label(group, experiment)} {claim} {number(row['rmse_bw'])} BW "
        f"({evidence(row, 'rmse_bw')}): {force} is typically off by "
        f"{100 * row['rmse_bw']:.1f} % of body weight in {whom}."
    )


def evidence(mean: Row, column: str, digits: int = 3) -> str:
    """What a mean over people rests on: "6 people, 95 % interval 0.041 to 0.069"."""
    low, high = mean[f"{column}_low"], mean[f"{column}_high"]
    spread = "too few for an interval" if low is None else f"95 % interval {interval(low, high, digits)}"
    return f"{counted(mean['subjects'], 'person')}, {spread}"


def besides(group: Group, experiment: Experiment | None = None) -> list[str]:
    """What follows the headline on an experiment, by default the best."""
    chosen = member(group, experiment)
    return [*unaided(group), *unseen_sites(group, chosen), *adaptation(group), *named(group)]


def unseen_sites(group: Group, experiment: Experiment) -> list[str]:
    """Where each site was left out in turn: what a new lab can expect, at best and at worst."""
    if experiment.split != "site":
        return []
    sites = accuracy(group, "site").filter(experiment=experiment.experiment).sort("rmse_bw")
    low, high = (
        f"{number(row['rmse_bw'])} BW ({row['site']}, {counted(row['subjects'], 'person')})"
        for row in sites[[0, -1]].iter_rows(named=True)
    )
    return [f"At a site that it was not trained on, {experiment.label} errs by {low} to {high}."] * (len(sites) > 1)


def adaptation(group: Group) -> list[str]:
    """For each adapted model, what it gained over the one that it started from, on the same sensors and samples."""
    said = []
    for child in (e for e in group.experiments if e.parent):
        parent = next((e for e in group.experiments if (e.evaluated, e.sensors) == (child.parent, child.sensors)), None)
        if parent is None:
            said.append(f"{child.name} was adapted from {child.parent}, which is not scored on these samples.")
            continue
        test = differences(group, [(child, parent)]).row(0, named=True)
        sign = -1 if test["difference"] < 0 else 1
        spread = (
            "" if test["low"] is None else f" (95 % interval {interval(*sorted(sign * test[end] for end in _ENDS))})"
        )
        said.append(
            f"Adapting {parent.label} ({child.name}) {'lowers' if sign < 0 else 'raises'} its error by "
            f"{number(abs(test['difference']))} BW{spread}, and helps {test['a_better_in']} of "
            f"{counted(test['subjects'], 'person')}.{'' if test['holds'] else ' That may be chance.'}"
        )
    return list(dict.fromkeys(said))


def named(group: Group) -> list[str]:
    """The names that point at a model of these results, unless it is shown by that name."""
    said = (
        f"The name {name} points at {e.name}" + ("." if e.evaluated else ", as trained on this whole cohort.")
        for e in group.experiments
        for name in e.names
        if name != e.name
    )
    return list(dict.fromkeys(said))


def unfamiliar(group: Group) -> list[str]:
    """How much of what was scored is unlike the data that a model was trained on."""
    shares = accuracy(group).filter(pl.col("unfamiliar_pct") > 0).select("label", "unfamiliar_pct")
    named = [f"{share_pct:.1f} % for {label}" for label, share_pct in shares.iter_rows()]
    return [f"Samples unlike the model's training data, which are scored all the same: {listed(named)}."] * bool(named)


def unaided(group: Group) -> list[str]:
    """Where the best was helped by the reference: the best that can be had without one."""
    alone = [e for e in group.experiments if not e.informed_by]
    if not alone or alone[0] == group.best:
        return []
    rmse_bw = accuracy(group).filter(experiment=alone[0].experiment)["rmse_bw"].item()
    return [f"From the sensors alone the lowest is {number(rmse_bw)} BW, by {marked_label(group, alone[0])}."]


def error_range(group: Group, by: str) -> str:
    """How the best experiment's error varies over a breakdown."""
    rows = accuracy(group, by).filter(experiment=group.best.experiment).sort("rmse_bw")
    ends = [f"{number(row['rmse_bw'])} BW ({row[column_of(by)]})" for row in rows[[0, -1]].iter_rows(named=True)]
    return f"For {marked_label(group)}, the best overall, RMSE {ranging(*ends)}."


def lead(group: Group) -> str:
    """Whether the best experiment's lead over those it was tested against holds up."""
    if is_trained_on(group.best):
        return "It is not ranked against any other result."
    if len(group.experiments) == 1:
        return "There is no other experiment to compare it with."
    if group.subjects < FEWEST_SUBJECTS:
        people = counted(group.subjects, "person")
        return f"With {people} nothing can be tested: a paired test needs at least {FEWEST_SUBJECTS}."
    tests = differences(group).filter(a=group.best.experiment)
    rivals = tests.group_by("b_label", maintain_order=True).agg(pl.col("holds").all())
    if rivals.is_empty():
        return "No other experiment shares its model or its sensors, so its lead was not tested."
    unsure = rivals.filter(~pl.col("holds"))["b_label"].to_list()
    tested = f"{counted(len(rivals), 'experiment')} that it was tested against"
    only = rivals["b_label"][0] if len(rivals) == 1 else None
    if not unsure:
        return f"Its lead holds up across people over {only or f'all {tested}'}."
    if len(unsure) == len(rivals):
        return f"These people do not show it to be better than {only or f'any of the {tested}'}."
    return f"Its lead holds up over {len(rivals) - len(unsure)} of the {tested}, but not over {listed(unsure, 4)}."


def losses(group: Group) -> list[str]:
    """Each method that a baseline beats on equal terms, with the baseline that beats it by most."""
    worst = baseline_losses(group).sort("difference").unique("b", keep="first", maintain_order=True)
    return [
        f"{marked_label(group, row['b'])} loses to the baseline {marked_label(group, row['a'])} "
        f"by {number(-row['difference'])} BW"
        + ("." if row["p_holm"] is None else f" (corrected p {p_value(row['p_holm'])}).")
        for row in worst.iter_rows(named=True)
    ]


def sensor_advice(group: Group, margin_bw: float | None = None) -> list[str]:
    """Two sentences for each kind of help from the reference: what fewer sensors cost, and whether that matters."""
    choices = smallest_sensor_sets(group, margin_bw)
    return [sentence for choice in choices for sentence in _sensor_choice(group, choice)]


def _sensor_choice(group: Group, choice: SensorChoice) -> list[str]:
    best, margin = choice.best, f"the margin of {choice.margin_bw:g} BW"
    devices = best.sensor_set.devices
    given = f"Given {' and '.join(best.informed_by)}, " if best.informed_by else ""
    leader = sentence_case(f"{given}{_sensors(devices)} {'is' if devices == 1 else 'are'} best ({best.label})")
    costs = fewer_sensors(group, best)
    if costs.is_empty():
        return [f"{leader}, and no smaller set was tried."]
    within = costs.filter(pl.col("difference") <= choice.margin_bw)
    row = (within if len(within) else costs.sort("difference")).row(0, named=True)
    spread = "" if row["low"] is None else f" ({interval(row['low'], row['high'])})"
    fewer = f"{_sensors(row['devices'])} ({row['a_label']}) {'adds' if row['devices'] == 1 else 'add'}"
    if row["low"] is None:
        doubt = "but there are too few people to tell how sure that is"
    elif row["low"] <= choice.margin_bw < row["high"]:
        doubt = f"but the 95 % interval does not rule out {'more' if len(within) else 'less'}"
    else:
        doubt = "and so is all of the 95 % interval"
    return [
        f"{leader}; {fewer} {number(row['difference'])} BW{spread}.",
        f"That is {'within' if len(within) else 'more than'} {margin}, {doubt}.",
    ]


def _sensors(devices: int) -> str:
    words = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
    return f"{words[devices] if devices < len(words) else devices} sensor{'s' * (devices != 1)}"


def marked_label(group: Group, experiment: Experiment | str | None = None) -> str:
    """An experiment, by default the best, with whatever it was given of the reference."""
    chosen = member(group, experiment)
    own = [mark for mark in group.marks_of(chosen) if mark not in group.marks and mark not in chosen.label]
    return chosen.label + (f" [{', '.join(own)}]" if own else "")

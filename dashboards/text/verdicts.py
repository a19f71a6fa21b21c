"""The answer in a sentence, for the command line and the dashboard alike. Plain text."""

import polars as pl

from kinelake.lake.base.wording import counted, interval, listed, number, p_value
from kinelake.models.analysis.comparisons import baseline_losses, differences, smallest_sensor_sets
from kinelake.models.analysis.experiments import Experiment
from kinelake.models.analysis.groups import Group, member
from kinelake.models.analysis.inference import FEWEST_SUBJECTS
from kinelake.models.analysis.pooling import accuracy


def lowest_error(group: Group) -> str:
    best = accuracy(group).row(0, named=True)
    spread = "too few for an interval"
    if best["rmse_bw_low"] is not None:
        spread = f"95 % interval {interval(best['rmse_bw_low'], best['rmse_bw_high'])}"
    claim = "has the lowest RMSE," if len(group.experiments) > 1 else "has an RMSE of"
    people = counted(group.subjects, "person")
    return f"{marked_label(group)} {claim} {number(best['rmse_bw'])} BW ({people}, {spread})."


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
    ends = [f"{number(row['rmse_bw'])} BW ({row[by]})" for row in rows[[0, -1]].iter_rows(named=True)]
    reach = f"runs from {ends[0]} to {ends[1]}" if len(rows) > 1 else f"is {ends[0]}"
    return f"For {marked_label(group)}, the best overall, RMSE {reach}."


def lead(group: Group) -> str:
    """Whether the best experiment's lead over those it was tested against holds up."""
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
    if not unsure:
        return f"Its lead holds up across people over {'all' if len(rivals) > 1 else 'the'} {tested}."
    if len(unsure) == len(rivals):
        return f"These people do not show it to be better than {'any of the' if len(rivals) > 1 else 'the'} {tested}."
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
    sentences = []
    for choice in smallest_sensor_sets(group, margin_bw):
        smallest, best, margin = choice.smallest, choice.best, f"{choice.margin_bw:g} BW"
        given = f"Given {' and '.join(best.informed_by)}" if best.informed_by else "From the sensors alone"
        devices = counted(smallest.sensor_set.devices, "device")
        if best.sensor_set.devices <= 1 and smallest == best:
            sentences.append(f"{given}, the best is {best.label}, which needs only {devices}.")
            continue
        if smallest == best:
            sentences.append(
                f"{given}, no set smaller than the best, {best.label} ({devices}), is within {margin} of it."
            )
            continue
        doubt = "there are too few people to tell how sure that is"
        if choice.high_bw is not None:
            reach = "stays within the margin" if choice.high_bw <= choice.margin_bw else "does not rule out more"
            doubt = f"the 95 % interval, up to {number(choice.high_bw)}, {reach}"
        sentences.append(
            f"{given}, the smallest set within {margin} of the best ({best.label}) is {smallest.sensors} "
            f"({devices}, with {smallest.variant}): it costs {number(choice.difference_bw)} BW, and {doubt}."
        )
    return sentences


def marked_label(group: Group, experiment: Experiment | str | None = None) -> str:
    """An experiment, by default the best, with whatever it was given of the reference."""
    chosen = member(group, experiment)
    own = [mark for mark in group.marks_of(chosen) if mark not in group.marks and mark not in chosen.label]
    return chosen.label + (f" [{', '.join(own)}]" if own else "")

"""What a reviewer can decide about a recording, each with the row of the site's overrides table that does it."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise

import polars as pl

from kinelake.dashboards.blocks import Block, Controls, Heading, Notes, Notice, TableBlock
from kinelake.dashboards.blocks.fields import Field, Row, text
from kinelake.dashboards.queries import traces
from kinelake.dashboards.queries.state import PageState
from kinelake.dashboards.text.names import foot, spaced

COLUMNS = ("recording", "exclude", "swap", "side", "device", "offset_s", "contact_s", "accept", "reason")
_WHY = "WHY"
_PARTS = {"foot": "foot sensors", "shank": "shank sensors", "thigh": "thigh sensors", "insole": "insoles"}
_RANKS = ("best", "second best", "third best", "fourth best", "fifth best")

Decision = tuple[str, Mapping[str, str]]
"""What it does, in words, and the cells of its row."""


def of_trial(view: PageState, trial: Row, streams: pl.DataFrame, findings: pl.DataFrame) -> Iterator[Block]:
    warnings = findings.filter(severity="warning")
    offsets = [*_offsets(streams)]
    decisions = [*offsets, *_swaps(streams, warnings), *_acceptances(warnings)]
    yield Heading("Review")
    if offsets:
        yield Notice(
            "Rival offsets usually lie a stride apart, and the true one may be none of these. Trust one only if a "
            "video or the lab's notes bear it out. It moves the contacts, so review those afterwards."
        )
    if contacts := _contacts(traces.stances(view, trial, traces.ALWAYS).filter(source="plate")):
        titles = {at_s: f"{c['start_s']:.2f} to {c['end_s']:.2f} s, {foot(c['side'])}" for at_s, c in contacts.items()}
        unassigned = (at_s for at_s, contact in contacts.items() if contact["reason"] == "unassigned")
        picked = view.choice("contact", "Plate contact", titles, next(unassigned, None))
        decisions += _of_contact(picked.value, contacts[picked.value])
        yield Controls([picked])
    yield from _rows(trial["recording"], [*decisions, ("Leave the recording out", {"exclude": "yes"})])


def of_rejected(recording: str) -> Iterator[Block]:
    yield Heading("Review")
    yield from _rows(recording, [("Give the recording up, so that it is no longer reported", {"exclude": "yes"})])


def _rows(recording: str, decisions: Iterable[Decision]) -> Iterator[Block]:
    rows = pl.DataFrame(
        {"decision": words, "row": _line({"recording": recording, "reason": _WHY, **cells})}
        for words, cells in decisions
    )
    row = Field("Paste this row", lambda row: row["row"], numeric=False, verbatim=True)
    yield TableBlock("overrides", rows, [text("To do this", "decision"), row])
    yield Notes(
        [
            f"Add the row to the site's overrides table, write your reason for {_WHY}, and ingest again.",
            f"The table's first line must be {','.join(COLUMNS)}",
            'and the site file must name it, as file = "overrides.csv" under [overrides].',
        ]
    )


def _line(cells: Mapping[str, str]) -> str:
    line = io.StringIO()
    csv.DictWriter(line, COLUMNS, lineterminator="").writerow(cells)
    return line.getvalue()


def _offsets(streams: pl.DataFrame) -> Iterator[Decision]:
    doubtful = streams.drop_nulls("candidate_offsets_s").unique("device", maintain_order=True)
    for device, offsets_s in doubtful.select("device", "candidate_offsets_s").rows():
        for rank, offset_s in zip(_RANKS, offsets_s, strict=False):
            words = f"Trust the {rank} offset of {device}, {offset_s:+.3f} s"
            yield words, {"device": device, "offset_s": f"{offset_s:.4f}"}


def _swaps(streams: pl.DataFrame, warnings: pl.DataFrame) -> Iterator[Decision]:
    """An override swaps the sides that a site states. Those that markers give it cannot change."""
    names = warnings.filter(code="swapped_feet")["stream"]
    parts = dict.fromkeys(name.partition("_")[0] for name in names if "@" not in name)
    for part in filter(_PARTS.__contains__, parts):
        yield f"Swap the left and right {_PARTS[part]}", {"swap": part}
    if "plate_side" in warnings["code"] or ("force" in parts and "virtual" not in streams["origin"]):
        yield "Swap the sides that are stated for the plates", {"swap": "plate"}


def _acceptances(warnings: pl.DataFrame) -> Iterator[Decision]:
    """A warning about the site's folder is not the recording's own, so no row for the recording reaches it."""
    for code in warnings.filter(pl.col("code") != "source_gone")["code"].unique(maintain_order=True):
        yield f"Accept the warning “{spaced(code)}”", {"accept": code}


def _contacts(stances: pl.DataFrame) -> dict[str, Row]:
    """By the time that names each: the middle of its longest stretch with no other contact, if it has one."""
    contacts, starts_s, ends_s = stances.to_dicts(), stances["start_s"].to_numpy(), stances["end_s"].to_numpy()
    alone: dict[int, list[tuple[float, float]]] = {}
    for start_s, end_s in pairwise(sorted({*starts_s, *ends_s})):
        (down,) = ((starts_s < end_s) & (ends_s > start_s)).nonzero()
        if len(down) == 1:
            alone.setdefault(int(down[0]), []).append((end_s - start_s, (start_s + end_s) / 2))
    return {f"{max(alone[i])[1]:.4f}": contacts[i] for i in alone if contacts[i]["reason"] != "excluded"}


def _of_contact(at_s: str, contact: Row) -> Iterator[Decision]:
    which = f"the contact from {contact['start_s']:.2f} s"
    yield f"Leave out {which}", {"contact_s": at_s, "exclude": "yes"}
    for side in ("left", "right") if contact["side"] != "both" else ():
        if side != contact["side"]:
            yield f"Give {which} to the {foot(side)}", {"contact_s": at_s, "side": side}

"""Protocol: the trials and sensors that each site's protocol asks for, and the lake lacks."""

from collections.abc import Iterator, Sequence

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Heading, Notes, Notice, TableBlock
from kinelake.dashboards.blocks.fields import Field, text
from kinelake.dashboards.pages import quality, results
from kinelake.dashboards.queries import rows
from kinelake.dashboards.queries.state import PageState
from kinelake.dashboards.text.names import spaced
from kinelake.lake.base.wording import counted, listed
from kinelake.models.analysis.queries import Params

_PLURALS = {"foot": "feet", "insole_imu": "insole IMUs"}

VISIT = text("Visit", "visit")
TASK = Field("Task", lambda row: row["task"] or "any", numeric=False)
TRIALS = rows.whole("Trials missing", "trials")
LACKS = Field("Lacks", lambda row: sensors_in_words(row["sensors"]), numeric=False)


def page(view: PageState) -> Iterator[Block]:
    bind = Params()
    sites = set(view.source.sql(f"SELECT site FROM recordings WHERE {bind.people(view.where)}", bind)["site"])
    protocols = view.source.sql("FROM protocols ORDER BY site, visit NULLS FIRST, task NULLS FIRST")
    missing = _missing(view)
    if not sites and missing.is_empty():
        yield quality.no_recordings(view)
        return
    protocols = protocols.filter(pl.col("site").is_in([*sites, *missing["site"]]))
    yield from summary(view)
    if without := sorted(sites - set(protocols["site"])):
        yield Notice(
            f"No protocol is stated for {listed(without, 8)}. Say under [protocol] in a site's file which visits, "
            "tasks and sensors each person should have, and run `kinelake ingest`; no recording is read again."
        )
    if len(trials := missing.drop_nulls("trials")):
        yield Heading("Trials that are missing")
        yield TableBlock("trials", trials, [text("Person", "subject"), VISIT, TASK, TRIALS])
        yield Notes(["A trial that waits, was rejected or is excluded counts as missing, as does a visit to come."])
    if len(lacking := missing.drop_nulls("sensors")):
        yield Heading("Recordings that lack sensors")
        yield TableBlock("sensors", lacking, [text("Recording", "recording"), VISIT, TASK, LACKS], linked=True)
    each = Field("Sensors", lambda row: sensors_in_words(row["sensors"]), numeric=False)
    fields = [text("Site", "site"), VISIT, TASK, rows.whole("Trials a person", "trials"), each]
    yield TableBlock("protocols", protocols, fields, "What the protocols ask for")


def summary(view: PageState) -> Iterator[Answer]:
    """How the sites that have a protocol stand against it; nothing if none has."""
    bind, missing = Params(), _missing(view)
    held = view.source.sql(
        f"SELECT site FROM recordings SEMI JOIN protocols USING (site) WHERE usable AND {bind.people(view.where)}", bind
    )
    if not (sites := sorted({*held["site"], *missing["site"]})):
        return
    trials, lacking = int(missing["trials"].sum()), missing["recording"].count()
    absent = f"{counted(trials, 'trial') if trials else 'no trial'} {'are' if trials > 1 else 'is'} missing"
    short = f"{lacking or 'none'} of {counted(len(held), 'recording')} {'lack' if lacking > 1 else 'lacks'} a sensor"
    people = missing["subject"].n_unique()
    yield Answer(
        f"By the protocol of {listed(sites)}, {absent} and {short}.",
        [f"That concerns {counted(people, 'person')}."] * bool(people),
        results.scope(view.only("subject")),
    )


def sensors_in_words(sensors: Sequence[str]) -> str:
    """ "both feet, left shank, plate"."""
    said = []
    for sensor in sensors:
        part, _, side = sensor.rpartition("_")
        if side not in ("left", "right"):
            said.append("force plate" if sensor == "plate" else spaced(sensor))
        elif {f"{part}_left", f"{part}_right"} <= set(sensors):
            said.append(f"both {_PLURALS.get(part, f'{part}s')}")
        else:
            said.append(f"{side} {spaced(part)}")
    return ", ".join(dict.fromkeys(said))


def _missing(view: PageState) -> pl.DataFrame:
    bind = Params()
    return view.source.sql(
        f"FROM missing WHERE {bind.people(view.where)} ORDER BY subject, visit, task, recording", bind
    )

"""Quality: what was rejected or flagged, where and why, and the remedy."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Chart, Controls, Heading, Notes, Notice, TableBlock
from kinelake.dashboards.blocks.fields import Field, text
from kinelake.dashboards.charts import counts, style
from kinelake.dashboards.pages import results
from kinelake.dashboards.queries import rows
from kinelake.dashboards.queries.state import CachedLake, PageState
from kinelake.dashboards.text.names import CONTACT_REASONS, spaced
from kinelake.lake.base.wording import counted
from kinelake.lake.quality.codes import CODES
from kinelake.models.analysis.queries import Params
from kinelake.models.analysis.selection import why_empty

_SEVERITIES = {"error": "Rejected", "warning": "Warning", "info": "Note"}
_SHADES = {"Rejected": style.RED, "Warning": "#F0C566", "Note": style.RULE}
_KIND = Field("Kind", lambda row: _SEVERITIES[row["severity"]], numeric=False)
_CODE = text("Code", "code")
_MEANING = Field("Meaning", lambda row: _advice(row["code"], "meaning"), numeric=False)

CONTACT = (
    Field("Why it is no whole stance", lambda row: CONTACT_REASONS.get(row["reason"], ""), numeric=False),
    text("Reason", "reason"),
    text("Seen by", "source"),
)
LINK = "concat_ws('.', code, stream) AS finding"
"""A finding's name in a link, in SQL."""
FINDING = (_CODE, _KIND, text("What was found", "message"))
REMEDY = Field("What to do", lambda row: _advice(row["code"], "remedy"), numeric=False)


def page(view: PageState) -> Iterator[Block]:
    bind = Params()
    chosen = bind.people(view.where)
    held = view.source.sql(f"SELECT recording FROM recordings WHERE {chosen}", bind)["recording"]
    findings = view.source.sql(
        f"""SELECT coalesce(recording, source_file, site) AS place, site, recording, source_file, stream, code,
                   severity, message, {LINK}
            FROM quality WHERE {chosen} ORDER BY severity != 'error', severity DESC, code, place, quality.finding""",
        bind,
    )
    if held.is_empty() and findings.is_empty():
        yield no_recordings(view)
        return
    rejected = findings.filter(severity="error")["place"].n_unique()
    flagged = len(set(findings.filter(severity="warning")["recording"]) & set(held))
    lead = (
        f"{counted(rejected, 'recording') if rejected else 'No recording'} "
        f"{'were' if rejected > 1 else 'was'} rejected, "
        f"and {flagged:,} of the {len(held):,} in the lake {'has' if flagged == 1 else 'have'} a warning."
    )
    scope = results.scope(view.only("site", "subject"))
    if findings.is_empty():
        yield Answer(f"Nothing was rejected or flagged among {counted(len(held), 'recording')}.", scope=scope)
    else:
        codes = findings.group_by("severity", "code").agg(
            recordings=pl.col("place").n_unique(), sites=pl.col("site").unique().sort()
        )
        codes = codes.sort(pl.col("severity").cast(pl.Enum(list(_SEVERITIES))), -pl.col("recordings").cast(int), "code")
        yield from _codes(Answer(lead, scope=scope), codes)
        yield from _findings(view, findings, codes)
    if len(contacts := contacts_left_out(view.source, chosen, bind)):
        yield Heading("Contacts left out")
        lost = counted(int(contacts["contacts"].sum()), "foot contact")
        yield Answer(f"{lost} could not be used as a whole stance.", scope=scope)
        yield TableBlock(
            "stances", contacts, [*CONTACT, rows.whole("Contacts", "contacts"), rows.whole("Recordings", "recordings")]
        )


def contacts_left_out(source: CachedLake, chosen: str = "true", bind: Params | None = None) -> pl.DataFrame:
    """Counts by `reason` and `source`. A contact that a plate and an insole both left out counts as the plate's."""
    return source.sql(
        f"""WITH left_out AS (SELECT * FROM stances SEMI JOIN (SELECT recording FROM recordings WHERE {chosen})
                              USING (recording) WHERE NOT valid)
            SELECT source, coalesce(reason, 'not stated') AS reason, count(*) AS contacts,
                   count(DISTINCT recording) AS recordings
            FROM left_out AS own
            ANTI JOIN (SELECT * FROM left_out WHERE source = 'plate') AS plate
            ON own.source != 'plate' AND own.recording = plate.recording AND plate.side IN (own.side, 'unknown')
               AND own.start_s < plate.end_s AND plate.start_s < own.end_s
            GROUP BY ALL ORDER BY contacts DESC, source, reason""",
        bind,
    )


def no_recordings(view: PageState) -> Notice:
    if view.source.sql("SELECT count(*) FROM recordings").item():
        return Notice("No recording matches. Widen the filters.")
    return Notice(view.source.get(why_empty))


def sites_in_words(sites: Sequence[str]) -> str:
    """One site's name, or their number."""
    return sites[0] if len(sites) == 1 else counted(len(sites), "site")


def _advice(code: str, part: str) -> str:
    """Empty for a code of a later release."""
    return str(getattr(CODES.get(code), part, "")).replace("`", "")


def _codes(answer: Answer, codes: pl.DataFrame) -> Iterator[Block]:
    first = codes.row(0, named=True)
    yield replace(answer, more=[f"Start with “{spaced(first['code'])}”. {_MEANING.cell(first)} {REMEDY.cell(first)}"])
    drawn = rows.spelled(
        codes,
        title=lambda row: spaced(row["code"]).capitalize(),
        kind=lambda row: _SEVERITIES[row["severity"]],
        tag=lambda row: f"{row['recordings']:,} at {sites_in_words(row['sites'])}",
    )
    yield Chart("codes", counts.bars(drawn, "recordings", "Recordings or files (count)", _SHADES), codes)
    yield Heading("What to do")
    yield TableBlock("remedies", codes, [_KIND, _CODE, _MEANING, REMEDY])
    yield Notes(["`kinelake note SITE --out note.html` writes what one site should send again or correct."])


def _findings(view: PageState, findings: pl.DataFrame, codes: pl.DataFrame) -> Iterator[Block]:
    code = view.choices("code", "Codes", {code: code for code in codes["code"]})
    shown = findings.filter(pl.col("code").is_in(code.values)) if code.values else findings
    yield Heading("Every finding")
    yield Controls([code])
    yield TableBlock("findings", shown, [text("Recording or file", "place"), *FINDING], linked=True)

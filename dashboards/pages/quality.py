"""Quality: what was rejected or flagged, where and why, and the remedy."""

from collections.abc import Iterator

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Chart, Controls, Heading, Notice, TableBlock
from kinelake.dashboards.blocks.fields import Field, text
from kinelake.dashboards.charts import counts, style
from kinelake.dashboards.queries import rows
from kinelake.dashboards.queries.state import PageState
from kinelake.lake.base.wording import counted, listed
from kinelake.lake.quality.codes import CODES
from kinelake.models.analysis.queries import Params

_SEVERITIES = {"error": "Rejected", "warning": "Warning", "info": "Note"}
_SHADES = {"Rejected": style.RED, "Warning": "#F0C566", "Note": style.RULE}
_KIND = Field("Kind", lambda row: _SEVERITIES[row["severity"]], numeric=False)
_CODE = text("Code", "code")
_MEANING = Field("Meaning", lambda row: _advice(row["code"], "meaning"), numeric=False)

FINDING = (_KIND, _CODE, text("What was found", "message"))
REMEDY = Field("What to do", lambda row: _advice(row["code"], "remedy"), numeric=False)


def page(view: PageState) -> Iterator[Block]:
    bind = Params()
    chosen = f"{bind.one_of('site', view.where.sites)} AND {bind.one_of('subject', view.where.subjects)}"
    held = view.source.sql(f"SELECT recording FROM recordings WHERE {chosen}", bind)["recording"]
    findings = view.source.sql(
        f"""SELECT coalesce(recording, source_file, site) AS place, site, recording, source_file, stream, code,
                   severity, message
            FROM quality WHERE {chosen} ORDER BY severity != 'error', severity DESC, code, place, finding""",
        bind,
    )
    if held.is_empty() and findings.is_empty():
        yield no_recordings(view)
        return
    rejected = findings.filter(severity="error")["place"].n_unique()
    flagged = len(set(findings.filter(severity="warning")["recording"]) & set(held))
    lead = (
        f"{counted(rejected, 'recording') if rejected else 'No recording'} "
        f"{'were' if rejected > 1 else 'was'} rejected. "
        f"Of the {len(held):,} in the lake, {flagged:,} {'has' if flagged == 1 else 'have'} a warning."
    )
    if findings.is_empty():
        yield Answer(f"Nothing was rejected or flagged among {counted(len(held), 'recording')}.")
    else:
        codes = findings.group_by("severity", "code").agg(
            recordings=pl.col("place").n_unique(), sites=pl.col("site").unique().sort()
        )
        codes = codes.sort(pl.col("severity").cast(pl.Enum(list(_SEVERITIES))), -pl.col("recordings").cast(int), "code")
        yield from _codes(lead, codes)
        yield from _findings(view, findings, codes, held)
    stances = view.source.sql(
        f"""SELECT source, coalesce(reason, 'not stated') AS reason, count(*) AS stances,
                   count(DISTINCT recording) AS recordings
            FROM stances JOIN (SELECT recording FROM recordings WHERE {chosen}) USING (recording)
            WHERE NOT valid GROUP BY ALL ORDER BY stances DESC, source, reason""",
        bind,
    )
    if len(stances):
        yield Heading("Stances left out")
        yield Answer(f"{counted(int(stances['stances'].sum()), 'foot contact')} could not be used as a whole stance.")
        fields = [rows.words("Reason", "reason"), text("Seen by", "source")]
        yield TableBlock(
            "stances", stances, [*fields, rows.whole("Stances", "stances"), rows.whole("Recordings", "recordings")]
        )


def no_recordings(view: PageState) -> Notice:
    if view.source.sql("SELECT count(*) FROM recordings").item():
        return Notice("No recording matches. Widen the filters.")
    return Notice("The lake is empty. Add recordings with `kinelake ingest SITE.toml`, or try `kinelake demo`.")


def _advice(code: str, part: str) -> str:
    """Empty for a code of a later release."""
    return str(getattr(CODES.get(code), part, "")).replace("`", "")


def _codes(lead: str, codes: pl.DataFrame) -> Iterator[Block]:
    first = codes.row(0, named=True)
    yield Answer(lead, [f"Start with “{rows.spaced(first['code'])}”. {_MEANING.cell(first)} {REMEDY.cell(first)}"])
    drawn = rows.spelled(
        codes,
        title=lambda row: rows.spaced(row["code"]).capitalize(),
        kind=lambda row: _SEVERITIES[row["severity"]],
        tag=lambda row: f"{row['recordings']:,} at {listed(row['sites'], 2)}",
    )
    yield Chart("codes", counts.bars(drawn, "recordings", "Recordings or files (count)", _SHADES), codes)
    yield Heading("What to do")
    yield TableBlock("remedies", codes, [_KIND, _CODE, _MEANING, REMEDY])


def _findings(view: PageState, findings: pl.DataFrame, codes: pl.DataFrame, held: pl.Series) -> Iterator[Block]:
    code = view.choices("code", "Codes", {code: code for code in codes["code"]})
    shown = findings.filter(pl.col("code").is_in(code.values)) if code.values else findings
    yield Heading("Every finding")
    yield Controls([code])
    # A rejected recording has no page to lead to.
    shown = shown.with_columns(recording=pl.when(pl.col("recording").is_in(held.to_list())).then("recording"))
    yield TableBlock("findings", shown, [text("Recording or file", "place"), *FINDING], linked=True)

"""`kinelake note`: one page that tells a site what to send again or correct. It names nobody of another site."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Heading, Notes, Notice, TableBlock
from kinelake.dashboards.blocks.fields import Row, text
from kinelake.dashboards.html import markup
from kinelake.dashboards.html.site_requests import CHECK, CORRECT, REQUESTS, SEND
from kinelake.dashboards.pages import protocol
from kinelake.dashboards.queries import rows
from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.wording import counted
from kinelake.lake.store.snapshot import Snapshot

_PERSON, _TRIAL = text("Person", "person"), text("Trial", "trial")
# The site knows of a trial that it has excluded, and a remark on no file is about the site file, which is not theirs.
_FINDINGS = """
    SELECT * FROM quality WHERE site = $site AND (severity <> 'info' OR code IN ('waiting', 'forgotten'))
    AND coalesce(recording, '') NOT IN (SELECT recording FROM quality WHERE code = 'excluded' AND recording NOT NULL)
    AND NOT (code = 'unused_row' AND source_file IS NULL) ORDER BY subject, recording, source_file, finding"""


def site_note(lake: Snapshot, site: str) -> str:
    sites = lake.sql("SELECT DISTINCT site FROM stored.ledger WHERE site NOT NULL ORDER BY 1")["site"].to_list()
    if site not in sites:
        known = f"Its sites are {', '.join(sites)}." if sites else "Ingest a site first."
        raise UsageError(f"{lake.root} has no site called {site!r}. {known}")
    own = _OwnNames(site, sites, lake.rows("FROM former_ids ORDER BY reason DESC"))
    findings = lake.rows(_FINDINGS, {"site": site})
    missing = lake.sql("FROM missing WHERE site = ? ORDER BY subject, visit, task, recording", [site])
    sections = {section: [*_requests(section, findings, own)] for section in (SEND, CORRECT, CHECK)}
    sections[SEND] += _missing(missing, own)
    blocks = [block for section, asked in sections.items() if asked for block in (Heading(section), *asked)]
    # Numbered, so that a reply can refer to them.
    places = [place for place, block in enumerate(blocks) if isinstance(block, Answer)]
    numbered = (
        replace(block, lead=f"{places.index(place) + 1}. {block.lead}") if isinstance(block, Answer) else block
        for place, block in enumerate(blocks)
    )
    return markup.document(f"Your data: {site}", markup.parts([*_summary(lake, site, len(places)), *numbered]))


class _OwnNames:
    """The lake's ids as one site knows them. A person whom it shares with another site may bear that site's id."""

    def __init__(self, site: str, sites: Sequence[str], former_ids: Sequence[Row]) -> None:
        self._site, self._sites = site, sites
        self._former = {row["subject"]: row["former_id"] for row in former_ids if self._is_own(row["former_id"])}

    def person(self, subject: str | None) -> str:
        if subject is None or subject == f"{self._site}-unknown":
            return ""
        own = subject if self._is_own(subject) else self._former.get(subject)
        return self.short(own) if own else "(shared with another site)"

    def short(self, name: str) -> str:
        return name.removeprefix(f"{self._site}-")

    def quoted(self, finding: Row) -> str:
        """Its first sentence, unless it speaks of anyone or anything of another site."""
        foreign = [f"{site}-" for site in self._sites if site != self._site]
        foreign += [subject for subject in finding["subjects"] or () if not self._is_own(subject)]
        if any(name.casefold() in finding["message"].casefold() for name in foreign):
            return ""
        first = re.split(r"(?<=\.) (?=[A-Z(])", finding["message"])[0]
        return str(first.removeprefix(f"{finding['source_file']}: "))

    def _is_own(self, subject: str) -> bool:
        """One site's name may begin with another's."""
        return max((s for s in self._sites if subject.startswith(f"{s}-")), key=len, default=None) == self._site


def _summary(lake: Snapshot, site: str, requests: int) -> Iterator[Block]:
    (held,) = lake.rows(
        """SELECT count(*) AS trials, count(DISTINCT subject) AS people, bool_or(synthetic) AS synthetic
           FROM recordings WHERE site = ? AND usable""",
        [site],
    )
    yield Answer(
        f"We have {counted(requests, 'request')} for you." if requests else "There is nothing to send or correct.",
        [f"So far we can use {counted(held['trials'], 'trial')} of {counted(held['people'], 'person')} from you."],
    )
    yield Notes([f"Written on {datetime.now(UTC):%Y-%m-%d}."])
    if held["synthetic"]:
        yield Notice("Synthetic: these data are simulated.")


def _requests(section: str, findings: Sequence[Row], own: _OwnNames) -> Iterator[Block]:
    for request in dict.fromkeys(each for each in REQUESTS.values() if each.section == section):
        found = [each for each in findings if REQUESTS.get(each["code"]) == request]
        if not found:
            continue
        lines = pl.DataFrame(
            {
                "person": own.person(each["subject"]),
                "trial": own.short(each["recording"] or ""),
                # A warning about a whole trial bears its first file's name, which may not be the one at fault.
                "file": (each["source_file"] or "") * (section == SEND or not each["recording"]),
                "sensor": (each["stream"] or "").removesuffix("@virtual").replace("force", "plate"),
                "detail": own.quoted(each) if request.quotes else "",
            }
            for each in found
        )
        lines = lines.group_by("person", "trial", "file", maintain_order=True).agg(pl.all().unique(maintain_order=True))
        lines = rows.spelled(
            lines,
            sensor=lambda row: protocol.sensors_in_words(row["sensor"]),
            detail=lambda row: " ".join(row["detail"]).strip(),
        )
        yield Answer(request.fault, [request.action])
        if any(lines["trial"]) or any(lines["file"]):
            fields = [_PERSON, _TRIAL, text("File", "file"), text("Sensor", "sensor"), text("What we found", "detail")]
            yield TableBlock(found[0]["code"], lines, fields)


def _missing(missing: pl.DataFrame, own: _OwnNames) -> Iterator[Block]:
    missing = rows.spelled(
        missing, person=lambda row: own.person(row["subject"]), trial=lambda row: own.short(row["recording"] or "")
    )
    if len(trials := missing.drop_nulls("trials")):
        action = "Send those that have been recorded, and tell us of any that will not be."
        yield Answer("The protocol asks for these trials, and we have no usable copy.", [action])
        yield TableBlock("trials", trials, [_PERSON, protocol.VISIT, protocol.TASK, protocol.TRIALS])
    if len(lacking := missing.drop_nulls("sensors")):
        action = "Send the missing data, or tell us that they were not recorded."
        yield Answer("These trials lack sensors that the protocol asks for.", [action])
        yield TableBlock("sensors", lacking, [_PERSON, _TRIAL, protocol.LACKS])

"""A person is all the ids that they have had. The ledger links each former id to the one that took its place."""

import re
from collections.abc import Collection, Mapping, Set

from kinelake.lake.base.digests import digest
from kinelake.lake.store.ledger import Publication, current
from kinelake.lake.store.root import State, folded
from kinelake.lake.store.schema import Row
from kinelake.lake.store.snapshot import Snapshot

# An id that is out of use has passed to another if most of its recordings bear the other now, and none bears a
# third. A trial that was merely filed under the wrong person therefore links nobody.
_SUCCESSIONS = """
    WITH entries AS (SELECT *, lead(sequence) OVER (PARTITION BY key ORDER BY sequence) AS until
                     FROM stored.ledger WHERE kind = 'recording' AND subject IS NOT NULL),
         good AS (FROM entries WHERE status = 'done'),
         former AS (FROM good WHERE subject IN (SELECT unnest(?))),
         files AS (SELECT key, subject, sequence, until, unnest(map_values(sources)) AS sha256 FROM good),
         -- A file that held several people at once says nothing of who is who.
         own_files AS (FROM files a SEMI JOIN former USING (subject)
                       WHERE NOT EXISTS (FROM files b WHERE b.sha256 = a.sha256 AND b.subject <> a.subject
                                         AND b.sequence < a.until AND (b.until IS NULL OR a.sequence < b.until))),
         moves AS (SELECT a.subject, key, b.subject AS successor, true AS same_name
                   FROM former a JOIN good b USING (key) WHERE b.until IS NULL
                   UNION ALL
                   SELECT a.subject, a.key, b.subject, false
                   FROM own_files a JOIN files b USING (sha256) WHERE b.until IS NULL)
    SELECT subject, min(site) AS site, min(successor) AS successor, bool_or(same_name) AS joined
    FROM former LEFT JOIN (FROM moves WHERE successor <> subject) USING (subject, key) GROUP BY subject
    HAVING count(DISTINCT successor) = 1
       AND 2 * count(DISTINCT key) FILTER (successor NOT NULL) > count(DISTINCT key)"""

_IDS = """SELECT subject, max(sequence) FILTER (is_current AND status = 'done') AS last_stored,
                 bool_or(is_current AND status <> 'withdrawn') AS in_use
          FROM (SELECT *, sequence = max(sequence) OVER (PARTITION BY key) AS is_current
                FROM stored.ledger WHERE kind = 'recording' AND subject IS NOT NULL) GROUP BY subject"""

_STATED, _OBSERVED = "stated", "observed"
_WORD = re.compile(r"[^\W_]+")
_MOST_WORDS_IN_AN_ID = 8


def current_ids(snapshot: Snapshot) -> dict[str, str]:
    """By each former id, the one that the person has now."""
    # A lake of format 1, or one whose last ingest was stopped, has links that only its history shows so far.
    links = {link.key: link.subject for link in (*current(snapshot, "former_id").values(), *new_links(snapshot, {}))}
    present = {}
    for former, subject in links.items():
        for _ in links:
            if not (later := links.get(subject or "")):
                break
            subject = later
        if subject and not links.get(subject):
            present[former] = subject
    return present


def new_links(
    snapshot: Snapshot, stated: Mapping[str, Mapping[str, str]], vacated: Set[str] = frozenset()
) -> list[Publication]:
    """What the ledger must learn of people's ids, from its own history and from the sites' files.

    Args:
        stated: For each site that has just been ingested, the ids that its `[same_person]` points at others.
        vacated: Ids whose last files have just left their site, though the lake may keep recordings of earlier ones.
    """
    ids = {row["subject"]: row for row in snapshot.rows(_IDS)}
    query = "FROM published.ledger WHERE kind = 'former_id' AND status = 'done'"
    links = {row["key"]: row for row in snapshot.rows(query)}
    wanted = _stated_links(stated, ids)
    if unused := {*vacated, *(subject for subject, row in ids.items() if not row["in_use"])} - {*links, *wanted}:
        for row in snapshot.rows(_SUCCESSIONS, [sorted(unused)]):
            reason = "joined" if row["joined"] else "renamed"
            wanted[row["subject"]] = _link(row["site"], row["subject"], row["successor"], reason, _OBSERVED)

    def has_ended(link: Row) -> bool:
        """A join was undone, a name was changed back, or the id has been given to somebody else."""
        last_stored = ids.get(link["key"], {}).get("last_stored") or 0
        if link["fingerprint"].startswith(_OBSERVED):
            return bool(last_stored > link["sequence"])
        return link["site"] in stated and last_stored > 0

    return [
        *(link for key, link in wanted.items() if link.fingerprint != links.get(key, {}).get("fingerprint")),
        *(
            Publication(kind="former_id", key=key, site=link["site"], fingerprint="", status="withdrawn")
            for key, link in links.items()
            if key not in wanted and has_ended(link)
        ),
    ]


def without_forgotten(text: str, state: State, sites: Collection[str], of: Collection[str] | None = None) -> str:
    """The text, such as a cohort's condition, with the ids of forgotten people blanked. Only their hashes are known.

    Args:
        sites: All of the lake's.
        of: The sites whose people an id without a site's name may stand for; by default all.
    """
    words = list(_WORD.finditer(text)) if state.forgotten else []
    kept, end = [], 0
    for index, first in enumerate(words):
        before = text[: first.start()]
        is_quoted, has_site = before.count("'") % 2, before.endswith(tuple(f"{site}-" for site in sites))
        for last in reversed(words[index : index + _MOST_WORDS_IN_AN_ID]) if first.start() >= end else ():
            name = text[first.start() : last.end()]
            # Outside quotes, a number or a short word is far more likely something else.
            is_bare = not has_site and (is_quoted or (len(name) > 2 and not name.isdecimal()))
            if state.has_forgotten(name, *(f"{site}-{name}" for site in (sites if of is None else of) if is_bare)):
                kept += [text[end : first.start()], "(forgotten)"]
                end = last.end()
                break
    return "".join(kept) + text[end:]


def _stated_links(stated: Mapping[str, Mapping[str, str]], known: Collection[str]) -> dict[str, Publication]:
    spellings = {folded(subject): subject for subject in known}
    links = (
        _link(site, spellings.get(folded(former), former), spellings.get(folded(subject), subject), "joined", _STATED)
        for site, pairs in stated.items()
        for former, subject in pairs.items()
    )
    return {link.key: link for link in links if link.key != link.subject}


def _link(site: str, former: str, subject: str, reason: str, evidence: str) -> Publication:
    return Publication(
        kind="former_id",
        key=former,
        subject=subject,
        site=site,
        fingerprint=f"{evidence}:{digest(subject)}",
        rows={"former_ids": [{"former_id": former, "subject": subject, "reason": reason}]},
    )

"""The view `missing`: each site's protocol held against its recordings, so that a new protocol reads no file again."""

from kinelake.lake.store import tables
from kinelake.lake.store.schema import Column, View


def _visit(of: str) -> str:
    """As in a site's tables, letter case and a number's leading zeros do not count."""
    return rf"regexp_replace(lower({of}.visit), '^0+(\d+)$', '\1')"


_FITS = f"""trial.site = asked.site AND (asked.visit IS NULL OR {_visit("trial")} = {_visit("asked")})
            AND (asked.task IS NULL OR lower(trial.task) GLOB replace(lower(asked.task), '[', '[[]'))"""

MISSING = View(
    "missing",
    "task of which a person has too few trials, or recording that lacks sensors",
    ("site", "subject", "visit", "task", "recording"),
    (
        tables.SITE,
        tables.SUBJECT,
        Column("visit", "VARCHAR", "The visit.", True),
        tables.TASK.or_null("The task; null where any would do."),
        Column("trials", "BIGINT", "How many more usable trials the protocol asks for.", True),
        tables.RECORDING.or_null("The recording that lacks sensors."),
        Column("sensors", "VARCHAR[]", "Those that it lacks.", True),
    ),
    f"""WITH trial AS (FROM published.recordings WHERE usable),
        -- Somebody of whom nothing has come in is known by a finding alone.
        person AS (
            SELECT site, subject FROM published.recordings
            UNION SELECT site, subject FROM published.quality
            WHERE code IN ('waiting', 'nothing_received') AND subject NOT NULL
            UNION SELECT site, subject FROM published.ledger
            WHERE kind = 'recording' AND status = 'rejected' AND subject <> site || '-unknown'),
        worn AS (
            SELECT recording, flatten(list([sensor, regexp_replace(sensor, '_(left|right)$', '')])) AS has
            FROM (SELECT recording, CASE WHEN kind = 'force' THEN 'plate' WHEN origin = 'virtual' THEN 'markers'
                                         ELSE stream END AS sensor FROM published.streams)
            GROUP BY recording),
        too_few AS (
            SELECT asked.site, person.subject, asked.visit, asked.task, trials - coalesce(found, 0) AS trials
            FROM published.protocols AS asked JOIN person USING (site)
            LEFT JOIN (SELECT asked.site, subject, asked.visit, asked.task, count(*) AS found
                       FROM published.protocols AS asked JOIN trial ON {_FITS} GROUP BY ALL) AS done
            ON (done.site, done.subject, done.visit, done.task)
               IS NOT DISTINCT FROM (asked.site, person.subject, asked.visit, asked.task)),
        -- Of the entries that fit a recording, the one that spells out most of its task counts.
        wanted AS (
            SELECT trial.site, subject, trial.visit, trial.task, recording,
                   first(asked.sensors ORDER BY length(replace(asked.task, '*', '')) DESC NULLS LAST,
                                                contains(asked.task, '*'), asked.task) AS sensors
            FROM published.protocols AS asked JOIN trial ON {_FITS} GROUP BY ALL)
        FROM too_few WHERE trials > 0
        UNION ALL BY NAME
        FROM (SELECT * REPLACE (list_filter(sensors, lambda sensor: sensor NOT IN has) AS sensors)
              FROM wanted JOIN worn USING (recording))
        WHERE sensors <> []""",
)

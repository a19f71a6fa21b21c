"""After a run: the sums over its experiments' common samples, kept so that no page or report has to read samples."""

from collections.abc import Iterator
from itertools import product

import polars as pl
import pyarrow as pa

from kinelake.lake.base.digests import digest
from kinelake.lake.store import parquet
from kinelake.lake.store.keys import CohortKey
from kinelake.lake.store.publishing import Publication, Writer, current, new_revision
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.tables import COMMON_SCORES
from kinelake.models.analysis.queries import SPANS, Filter
from kinelake.models.analysis.samples import sums_to_keep
from kinelake.models.analysis.selection import select
from kinelake.models.contract import AXES

_FEWEST_SAMPLES = 1_000_000
"""Fewer are read in about the time that it takes to look their sums up."""
_VERSIONS = """
    SELECT cohort, cohort_version, list(DISTINCT revision ORDER BY revision) AS folds
    FROM published.scores
    JOIN (SELECT experiment, cohort, cohort_version FROM experiments WHERE newest) USING (experiment)
    SEMI JOIN (FROM published.experiments WHERE run = $run) USING (cohort, cohort_version)
    WHERE span = 'all' GROUP BY ALL HAVING sum(n) >= $fewest AND sum(n_abstained) > 0"""


def keep(writer: Writer, run: str, fewest_samples: int = _FEWEST_SAMPLES) -> None:
    """For each of the run's cohort versions that is large, and whose newest results have changed."""
    snapshot = Snapshot(writer.root)
    for row in snapshot.rows(_VERSIONS, {"run": run, "fewest": fewest_samples}):
        key, fingerprint = CohortKey(row["cohort"], row["cohort_version"]), digest(row["folds"])
        kept = current(snapshot, "common_scores").get(key.text)
        if kept is None or kept.fingerprint != fingerprint:
            writer.publish([_summed(snapshot, key, fingerprint)])


def _summed(snapshot: Snapshot, key: CohortKey, fingerprint: str) -> Publication:
    revision, schema = new_revision(), parquet.arrow_schema(COMMON_SCORES)

    def parts() -> Iterator[pa.Table]:
        for span, axis in product(SPANS, AXES):
            groups = select(snapshot, where=Filter(cohorts=(key.cohort,), span=span, axis=axis)).groups
            own = (group for group in groups if group.best.cohort_version == key.version)
            if sums := [sums_to_keep(group.own_scores, group.scores, group.where) for group in own]:
                rows = pl.concat(sums, how="vertical_relaxed").unique(COMMON_SCORES.key, maintain_order=True)
                yield rows.with_columns(revision=pl.lit(revision)).select(schema.names).to_arrow().cast(schema)

    file = parquet.write(snapshot.root, COMMON_SCORES, parts(), new_revision())
    return Publication(kind="common_scores", key=key.text, fingerprint=fingerprint, revision=revision, files=[file])

"""An experiment's error on each version of its cohort. It needs only scores, which a dropped version keeps."""

import polars as pl

from kinelake.models.analysis.groups import Group
from kinelake.models.analysis.inference import across_subjects
from kinelake.models.analysis.pooling import described
from kinelake.models.analysis.queries import Params, Queryable

# Leaving out one person or a fold of them answers the same question; any other change of split does not.
_VERSIONS = """
    WITH alike AS (SELECT *, regexp_replace(split, 'kfold.*', 'loso') AS question FROM experiments
                   WHERE complete AND folds > 0)
    SELECT *, lag(scored) OVER (PARTITION BY experiment ORDER BY cohort_version) AS before
    FROM (SELECT now.experiment, past.experiment AS scored, past.cohort_version, past.asked_at, past.dropped
          FROM (FROM alike WHERE {chosen}) AS now
          JOIN alike AS past USING (cohort, model, sensors, target, events, budget, question)
          WHERE past.cohort_version < now.cohort_version OR past.experiment = now.experiment
          QUALIFY past.run = max(past.run) OVER (PARTITION BY now.experiment, past.cohort_version))"""


def over_retrainings(lake: Queryable, group: Group) -> pl.DataFrame:
    """How each experiment's error has changed as its cohort was frozen and trained on again.

    Args:
        lake: The lake that holds the results.
        group: One of the groups that `select` gave.

    Returns:
        A row for each experiment and `cohort_version`, up to its own, on which the same model, sensors, budget and kind
        of split are complete. `rmse_bw` is on all that it estimated then, so it moves with who was tested. `change_bw`
        does not: it is each person's RMSE less that of the version before, on the recordings and samples that both
        estimated, averaged over those `paired` people. Both have a 95 % interval in `_low` and `_high`.
    """
    bind, where = Params(), group.where
    chosen = bind.one_of("experiment", (e.experiment for e in group.experiments))
    people = lake.sql(
        f"""WITH versions AS ({_VERSIONS.format(chosen=chosen)}),
                 sums AS (FROM published.scores WHERE experiment IN (SELECT scored FROM versions) AND n > 0
                          AND span = {bind(where.span)} AND axis = {bind(where.axis)} AND {bind.trials(where)})
            SELECT versions.experiment, cohort_version, asked_at, dropped, new.subject,
                   bool_or(new.synthetic) AS synthetic, count(DISTINCT new.recording) AS recordings,
                   sqrt(sum(new.sum_sq_error) / sum(new.n)) AS rmse_bw,
                   sqrt(sum(new.sum_sq_error) FILTER (old.n NOT NULL) / sum(old.n))
                   - sqrt(sum(old.sum_sq_error) / sum(old.n)) AS change_bw
            FROM versions JOIN sums AS new ON new.experiment = scored
            LEFT JOIN sums AS old ON old.experiment = before AND old.recording = new.recording
                                     AND old.side = new.side AND old.samples_hash = new.samples_hash
            GROUP BY ALL""",
        bind,
    )
    versions = across_subjects(
        people,
        ["experiment", "cohort_version", "asked_at", "dropped"],
        ["rmse_bw", "change_bw"],
        pl.col("recordings").sum(),
        pl.col("synthetic").any(),
        pl.col("change_bw").count().alias("paired"),
    )
    return described(group, versions, ["rank", "cohort_version"])

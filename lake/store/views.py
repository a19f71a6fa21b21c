"""The public SQL views. Columns may be added at the end; none may be moved, renamed or dropped."""

from dataclasses import replace

from kinelake.lake.store import tables
from kinelake.lake.store.missing import MISSING
from kinelake.lake.store.schema import Column, Table, View

# What every result says of its experiment. `run` is the newest run that asked for it, so that a run which reused
# earlier folds still selects all of them.
E = tables.EXPERIMENTS.only(
    "run", "experiment", "cohort", "cohort_version", "split", "model", "sensors", "origin", "target", "events"
)
_ASKED = "(SELECT * FROM published.experiments QUALIFY run = max(run) OVER (PARTITION BY experiment))"
_RMSE = Column("rmse_bw", "DOUBLE", "Root mean squared error; null if the model abstained throughout.", True)


def _plain(table: Table, *hidden: str) -> View:
    return View(table.name, table.row, table.key, table.without(*hidden), f"SELECT * FROM published.{table.name}")


def _result(table: Table, name: str | None = None, extra: tuple[Column, ...] = (), computed: str = "") -> View:
    columns = (*E, *table.without("experiment", "revision", "dropped_model_id"), *extra)
    query = f"SELECT *{computed} FROM published.{table.name} JOIN {_ASKED} USING (experiment)"
    return View(name or table.name, table.row, table.key, columns, query)


_SUBJECTS = View(
    "subjects",
    "person",
    ("subject",),
    (
        *tables.RECORDINGS.only("site", "subject"),
        Column("mass_kg", "DOUBLE", "The mean over their visits; `recordings` has each visit's."),
        *tables.RECORDINGS.only("height_m", "sex"),
        Column("attributes", "MAP", "Whatever else the site's tables say of the person."),
    ),
    """SELECT subject, min(site) AS site, avg(mass_kg) AS mass_kg, arg_max(height_m, last) AS height_m,
              arg_max(sex, last) AS sex, arg_max(attributes, last) AS attributes
       FROM (SELECT subject, site, mass_kg, max(recording) AS last, arg_max(height_m, recording) AS height_m,
                    arg_max(sex, recording) AS sex, arg_max(subject_attributes, recording) AS attributes
             FROM published.recordings GROUP BY subject, site, visit, mass_kg)
       GROUP BY subject""",
)

_QUALITY = View(
    "quality",
    tables.QUALITY.row,
    tables.QUALITY.key,
    (*tables.QUALITY.without("found_at"), Column("found_at", "TIMESTAMP", "When it was first found, in UTC.")),
    """SELECT * REPLACE (coalesce(found_at, published_at) AS found_at) FROM published.quality
       JOIN (SELECT revision, min(published_at) AS published_at FROM stored.ledger GROUP BY revision)
       USING (revision)""",
)

_ARRIVALS = View(
    "arrivals",
    tables.ARRIVALS.row,
    tables.ARRIVALS.key,
    (
        *tables.ARRIVALS.without("revision", "recording_revision"),
        tables.ARRIVALS.column("recording_revision")._replace(name="revision"),
    ),
    "SELECT * EXCLUDE (revision), recording_revision AS revision FROM published.arrivals",
)

_FORMER_IDS = View(
    "former_ids",
    tables.FORMER_IDS.row,
    tables.FORMER_IDS.key,
    (tables.SUBJECT._replace(meaning="The id that they have now."), *tables.FORMER_IDS.only("former_id", "reason")),
    """WITH RECURSIVE chain AS (
           SELECT former_id, reason, subject FROM published.former_ids
           UNION
           SELECT chain.former_id, chain.reason, later.subject
           FROM chain JOIN published.former_ids AS later ON later.former_id = chain.subject)
       FROM chain WHERE subject NOT IN (SELECT former_id FROM published.former_ids)""",
)

_COHORTS = View(
    "cohorts",
    "recording and fold",
    ("cohort", "cohort_version", "recording", "fold"),
    (
        *tables.COHORTS.only("cohort", "cohort_version", "split", "condition", "test_condition"),
        tables.COHORTS.column("locked")._replace(nullable=False),
        tables.RECORDING,
        Column("revision", "VARCHAR", "The recording's frozen revision."),
        tables.SUBJECT,
        tables.FOLD.or_null("The fold, from 1; null if the split is `none`."),
        Column("role", "VARCHAR", "The recording's part in that fold, if it has one.", True, ("train", "test")),
        tables.COHORTS.column("calibration_s"),
    ),
    """SELECT * EXCLUDE (revision, locked), pinned AS revision, coalesce(locked, false) AS locked,
              CASE WHEN test_fold = fold THEN 'test'
                   WHEN fold IS NULL THEN NULL
                   WHEN split NOT LIKE 'personal:%' OR calibration_fold = fold
                        OR (test_fold IS NULL AND calibration_s IS NULL) THEN 'train' END AS role
       FROM published.cohorts
       LEFT JOIN (SELECT DISTINCT revision, test_fold AS fold FROM published.cohorts WHERE test_fold IS NOT NULL)
       USING (revision)""",
)

# A quick trial must not hide a paper-length result, unless the budget changes nothing, as with a baseline.
# Nor may a fit that has no folds, and so no result, hide any.
_KIND = "cohort, cohort_version, model, sensors, target, events, split = 'seen', folds = 0"
_EXPERIMENTS = View(
    "experiments",
    "experiment",
    ("experiment",),
    (
        *tables.EXPERIMENTS.without("revision", "left_out"),
        Column("folds_done", "BIGINT", "Folds that are stored."),
        Column("folds_failed", "BIGINT", "Folds that failed."),
        Column("complete", "BOOLEAN", "Every fold is done. Only complete experiments may be ranked."),
        Column("newest", "BOOLEAN", "The last asked for of its kind and budget, on the cohort's last trained version."),
        Column("outdated", "BOOLEAN", "The cohort has a newer version."),
        Column("dropped", "BOOLEAN", "Its version has been dropped, with all but its scores."),
    ),
    f"""SELECT *, folds_done = folds AS complete, cohort_version < frozen_version AS outdated,
               cohort_version NOT IN kept AS dropped,
               cohort_version = max(cohort_version) OVER (PARTITION BY cohort, folds = 0)
               AND run = max(run) OVER (PARTITION BY {_KIND}, budget)
               AND run = max(run) OVER (PARTITION BY {_KIND}, settings) AS newest
        FROM (SELECT asked.*, coalesce(done, 0) AS folds_done, coalesce(failed, 0) AS folds_failed, frozen_version, kept
              FROM {_ASKED} AS asked
              LEFT JOIN (SELECT experiment, count(*) FILTER (status = 'done') AS done,
                                count(*) FILTER (status = 'failed') AS failed
                         FROM published.folds WHERE fold IS NOT NULL GROUP BY experiment) USING (experiment)
              JOIN (SELECT cohort, max(cohort_version) AS frozen_version, list(DISTINCT cohort_version) AS kept
                    FROM published.cohorts GROUP BY cohort) USING (cohort))""",
)

_RUN_EXPERIMENTS = View(
    "run_experiments",
    tables.EXPERIMENTS.row,
    tables.EXPERIMENTS.key,
    tables.EXPERIMENTS.only("run", "experiment", "asked_at", "left_out"),
    "SELECT * FROM published.experiments",
)

_FITS = View(
    "fits",
    "attempt at a fold, also one that failed and was made again",
    ("computed_by", "experiment", "fold"),
    tables.FOLDS.only("computed_by", "experiment", "fold", "status", "reason", "started_at", "seconds"),
    """SELECT * FROM stored.folds SEMI JOIN stored.ledger USING (revision)
       QUALIFY row_number() OVER (PARTITION BY computed_by, experiment, fold ORDER BY status DESC) = 1""",
)

_MODELS = View(
    "models",
    "fit on a whole cohort, or other fit that has a name",
    ("model_id",),
    (
        Column("model_id", "VARCHAR", "Names this one immutable fit."),
        Column("names", "VARCHAR[]", "The names that point at it now."),
        tables.FOLDS.column("parent"),
        *tables.EXPERIMENTS.only("model", "method", "cohort", "cohort_version"),
        tables.FOLDS.column("fold"),
        Column("sensors", "VARCHAR[]", "The sensor sets that it was trained for."),
        Column("targets", "VARCHAR[]", "Likewise, the references."),
        tables.EXPERIMENTS.column("events"),
        Column("people", "BIGINT", "How many it was given, not counting its parent's."),
        Column("trained_at", "TIMESTAMP", "UTC."),
    ),
    f"""SELECT *, coalesce(named, []) AS names
        FROM (SELECT model_id, parent, model, method, cohort, cohort_version, fold, events, len(trained_on) AS people,
                     started_at AS trained_at, list_sort(list(DISTINCT sensors)) AS sensors,
                     list_sort(list(DISTINCT target)) AS targets
              FROM published.folds JOIN {_ASKED} USING (experiment)
              WHERE status = 'done' AND model_id NOT NULL GROUP BY ALL)
        LEFT JOIN (SELECT model_id, list(name ORDER BY name) AS named
                   FROM (FROM published.model_names QUALIFY entry = max(entry) OVER (PARTITION BY name))
                   GROUP BY model_id) USING (model_id)
        WHERE fold IS NULL OR named NOT NULL""",
)

_SUBJECT_SCORES = View(
    "subject_scores",
    "subject, span and axis",
    ("experiment", "subject", "span", "axis"),
    (
        *E,
        *tables.SCORES.only("span", "axis", "site", "subject", "synthetic", "force_aligned", "n", "n_abstained"),
        _RMSE,
        Column("mae_bw", "DOUBLE", "Mean absolute error.", True),
        Column("nrmse_pct", "DOUBLE", "RMSE as a share of the reference's range.", True),
        Column("r", "DOUBLE", "Pearson's correlation; null if either curve is constant.", True),
        Column("r2", "DOUBLE", "1 − squared error / the reference's variance.", True),
        Column("coverage_pct", "DOUBLE", "The share of samples whose 90 % interval holds the reference.", True),
        Column("width_bw", "DOUBLE", "The interval's mean width.", True),
        Column("unfamiliar_pct", "DOUBLE", "The share of samples unlike the model's training data, if judged.", True),
    ),
    f"""SELECT *, sqrt(mse) AS rmse_bw, 100 * sqrt(mse) / nullif(range_bw, 0) AS nrmse_pct,
               if(var_ref > 1e-12, 1 - mse / var_ref, NULL) AS r2,
               if(least(var_ref, var_est) > 1e-12, covariance / sqrt(abs(var_ref * var_est)), NULL) AS r
        FROM (SELECT experiment, subject, span, axis, min(site) AS site, bool_or(synthetic) AS synthetic,
                     bool_or(force_aligned) AS force_aligned,
                     sum(n)::BIGINT AS n, sum(n_abstained)::BIGINT AS n_abstained, nullif(sum(n), 0) AS scored,
                     sum(sum_sq_error) / scored AS mse, sum(sum_abs_error) / scored AS mae_bw,
                     max(max_ref_bw) - min(min_ref_bw) AS range_bw,
                     sum(sum_sq_ref) / scored - (sum(sum_ref) / scored) ** 2 AS var_ref,
                     sum(sum_sq_est) / scored - (sum(sum_est) / scored) ** 2 AS var_est,
                     sum(sum_ref_est) / scored - sum(sum_ref) * sum(sum_est) / scored ** 2 AS covariance,
                     100 * sum(n_covered) / nullif(sum(n_interval), 0) AS coverage_pct,
                     sum(sum_width_bw) / nullif(sum(n_interval), 0) AS width_bw,
                     100 * sum(n_unfamiliar) / scored AS unfamiliar_pct
              FROM published.scores GROUP BY experiment, subject, span, axis)
        JOIN {_ASKED} USING (experiment)""",
)

_AGE = (
    Column("estimated_at", "TIMESTAMP", "UTC."),
    Column("outdated", "BOOLEAN", "An ingest has replaced or withdrawn the recording that it was made from."),
)
_AGES = """(SELECT revision, published_at AS estimated_at,
                   fingerprint NOT IN (SELECT revision FROM published.ledger WHERE kind = 'recording') AS outdated
            FROM published.ledger WHERE kind = 'estimate')"""

_ESTIMATES = View(
    "estimates",
    tables.ESTIMATES.row,
    tables.ESTIMATES.key,
    (*tables.ESTIMATES.without("revision"), *_AGE),
    f"SELECT * FROM published.estimates JOIN {_AGES} USING (revision)",
)

_STEPS = View(
    "steps",
    tables.STEPS.row,
    tables.STEPS.key,
    (*tables.STEPS.without("revision"), tables.ESTIMATED_RECORDINGS.column("warnings"), *_AGE),
    f"""SELECT * FROM published.steps JOIN {_AGES} USING (revision)
        JOIN (SELECT revision, warnings FROM published.estimated_recordings) USING (revision)""",
)

# Programs read `SELECT *` by position, so what a view has gained since its release follows the rest, in this order.
_ADDED = {
    "streams": ("wear_s", "wear_to_segment", "position", "acc_axes", "candidate_offsets_s"),
    "force": ("cop_ap_m", "cop_ml_m", "free_moment_nm", "faulty_v_n"),
    "quality": ("start_s", "end_s", "subjects", "found_at"),
    "cohorts": ("test_condition", "locked", "calibration_s"),
    "experiments": ("evaluated", "dropped"),
    "runs": ("chosen", "parent"),
    "scores": ("n_unfamiliar",),
    "estimates": ("activity", "synthetic"),
}


def _with_added_last(view: View) -> View:
    columns = {column.name: column for column in view.columns}
    added = [columns.pop(name) for name in _ADDED.get(view.name, ())]
    return replace(view, columns=(*columns.values(), *added))


VIEWS = {
    view.name: _with_added_last(view)
    for view in (
        _SUBJECTS,
        _plain(tables.RECORDINGS, "subject_attributes"),
        *map(_plain, (tables.STREAMS, tables.IMU, tables.INSOLE, tables.FORCE, tables.STANCES)),
        _QUALITY,
        _ARRIVALS,
        _plain(tables.PROTOCOLS, "revision"),
        MISSING,
        _FORMER_IDS,
        _COHORTS,
        _EXPERIMENTS,
        _RUN_EXPERIMENTS,
        _result(tables.FOLDS, "runs", tables.EXPERIMENTS.only("method", "budget", "settings", "seed")),
        _FITS,
        _result(tables.PREDICTIONS),
        _result(tables.SCORES, extra=(_RMSE,), computed=", sqrt(sum_sq_error / nullif(n, 0)) AS rmse_bw"),
        _SUBJECT_SCORES,
        _result(tables.OUTCOMES),
        _ESTIMATES,
        _STEPS,
        _MODELS,
        _plain(tables.MODEL_NAMES, "revision"),
    )
}

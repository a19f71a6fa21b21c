"""The stored tables.

A new table, a new column that may be null, a new allowed value, or letting a column be null, is one entry here: older
files read as null, and the next writer brings the lake's logs up to date. Anything else needs a step in `migrations`.
Once a format is released, any change needs the next `FORMAT_VERSION`, so that older releases refuse the lake.
"""

from typing import get_args

from kinelake.lake.base.digests import digest
from kinelake.lake.store.keys import Kind
from kinelake.lake.store.schema import Column, Table

FORMAT_VERSION = 2

ERASED = "It rested on a person who has since been forgotten."
"""How the `reason` begins that `forget` gives a fold."""

BY_PERSON = ("subject", "task")

REVISION = Column("revision", "VARCHAR", "The write that this row belongs to.")
SITE = Column("site", "VARCHAR", "The site file's name.")
SUBJECT = Column("subject", "VARCHAR", "`<site>-<the site's id>`.")
TASK = Column("task", "VARCHAR", "The protocol's label.")
RECORDING = Column("recording", "VARCHAR", "`<site>-<the trial's name>`.")
SIDE = Column("side", "VARCHAR", "The foot, or both together.", allowed=("left", "right", "both", "unknown"))
ORIGIN = Column("origin", "VARCHAR", "Worn, or computed from markers.", allowed=("measured", "virtual"))
T_S = Column("t_s", "DOUBLE", "Time on the recording's one clock.")
MOVEMENT = Column("movement", "VARCHAR", "The task's class: `walk`, `run`, `squat`, `jump` and so on.")
SPEED = Column("speed_mps", "DOUBLE", "Stated by the site or measured from markers; never guessed.", True)
SYNTHETIC = Column("synthetic", "BOOLEAN", "Whether the data are simulated.")
EXPERIMENT = Column(
    "experiment", "VARCHAR", "A hash of the cohort, the settings, and the method's and scoring's versions."
)
FOLD = Column("fold", "BIGINT", "The fold, from 1.")
AXIS = Column("axis", "VARCHAR", "Forward, left or up.", allowed=("ap", "ml", "v"))
ESTIMATE = (
    Column("estimate_bw", "FLOAT", "The model's force; null where it abstains.", True),
    Column("lower_bw", "FLOAT", "The lower end of its 90 % interval, if it gives one.", True),
    Column("upper_bw", "FLOAT", "The upper end.", True),
)
SCORED_TRIAL = (
    EXPERIMENT,
    FOLD,
    SITE,
    SUBJECT,
    TASK,
    RECORDING,
    SIDE,
    MOVEMENT,
    SPEED,
    SYNTHETIC,
    Column("force_aligned", "BOOLEAN", "Whether a clock was fitted to the force, which informs the estimate."),
)

LEDGER = Table(
    "ledger",
    "publication",
    ("kind", "key", "sequence"),
    (
        Column("sequence", "BIGINT", "Rises with each commit. Of one kind and key, the highest is current."),
        Column("kind", "VARCHAR", "What is published.", allowed=get_args(Kind)),
        Column("key", "VARCHAR", "Which one."),
        REVISION,
        Column("status", "VARCHAR", "How it ended.", allowed=("done", "rejected", "withdrawn", "failed", "dropped")),
        Column("fingerprint", "VARCHAR", "A hash of all that it was made from."),
        Column("stamp", "VARCHAR", "A hash of the sources' sizes and times; for an estimate, of the request.", True),
        SITE.or_null(),
        SUBJECT.or_null(),
        Column("sources", "MAP", "The SHA-256 of each source file, by path."),
        Column("published_at", "TIMESTAMP", "UTC."),
    ),
)

RECORDINGS = Table(
    "recordings",
    "trial",
    ("recording",),
    (
        SITE,
        SUBJECT,
        Column("visit", "VARCHAR", "The site's name for the visit.", True),
        TASK,
        RECORDING,
        REVISION,
        MOVEMENT,
        SPEED,
        Column("speed_source", "VARCHAR", "Where the speed came from.", True, ("stated", "markers")),
        Column("duration_s", "DOUBLE", "From the first sample of any stream to the last."),
        Column("mass_kg", "DOUBLE", "At this visit."),
        Column("height_m", "DOUBLE", "As stated.", True),
        Column("sex", "VARCHAR", "As stated.", True),
        Column("usable", "BOOLEAN", "False keeps it out of cohorts: the site excludes it, or it yields nothing."),
        SYNTHETIC,
        Column("attributes", "MAP", "Whatever else the site's tables say of the trial and the person."),
        Column("subject_attributes", "MAP", "Whatever else they say of the person."),
        Column("ingested_at", "TIMESTAMP", "UTC."),
    ),
    kinds=("recording",),
)

STREAMS = Table(
    "streams",
    "device in a trial",
    ("recording", "stream"),
    (
        SUBJECT,
        RECORDING,
        Column("stream", "VARCHAR", "Such as `shank_left`, `shank_left@virtual`, `insole_left` or `force_left`."),
        Column("kind", "VARCHAR", "The view that holds its samples.", allowed=("imu", "insole", "force")),
        Column("placement", "VARCHAR", "Where an IMU is worn.", True),
        SIDE,
        ORIGIN,
        Column("signals", "VARCHAR[]", "What it has of `acc`, `gyr`, `force`, `cop`, `cops` and `cells`."),
        Column("frame", "VARCHAR", "The axes of an IMU's samples.", True, ("sensor", "segment")),
        Column("to_segment", "DOUBLE[]", "The 3×3 matrix, by rows, that was applied to the sensor's axes.", True),
        Column("wear_s", "DOUBLE[]", "Each period of wear's start and end, in turn; null if worn throughout.", True),
        Column("wear_to_segment", "DOUBLE[]", "Each period's `to_segment`, in turn; NaN where it has none.", True),
        Column("position", "VARCHAR[]", "Where on its segment an IMU sits, as stated: `distal`, `medial`.", True),
        Column("acc_axes", "VARCHAR", "The axes that an accelerometer measures, if fewer than `xyz`.", True),
        Column("cell_positions", "DOUBLE[]", "Each insole cell's `cop_ap` and `cop_ml`, in turn.", True),
        Column("rate_hz", "DOUBLE", "The stream's own rate."),
        Column("samples", "BIGINT", "Its rows."),
        Column("device", "VARCHAR", "Streams of one device were sampled on one clock."),
        Column("offset_s", "DOUBLE", "What was added to the device's times."),
        Column("drift_ppm", "DOUBLE", "The clock drift that was corrected."),
        Column("align_method", "VARCHAR", "How the offset was found."),
        Column("align_confidence", "DOUBLE", "From 0 to 1; null where nothing was estimated.", True),
        Column("trusted", "BOOLEAN", "False if the match is doubtful: it is then used with its own device only."),
        Column("source_files", "VARCHAR[]", "Relative to the site's folder."),
        Column("source_hashes", "VARCHAR[]", "Their SHA-256."),
        Column("candidate_offsets_s", "DOUBLE[]", "Of a doubtful match: the best offset, then its rivals.", True),
        REVISION,
    ),
    kinds=("recording",),
)

IMU = Table(
    "imu",
    "sample",
    ("recording", "stream", "t_s"),
    (
        SUBJECT,
        TASK,
        RECORDING,
        STREAMS.column("stream"),
        Column("placement", "VARCHAR", "Where it is worn."),
        ORIGIN,
        T_S,
        *(Column(f"acc_{axis}_mps2", "FLOAT", "Acceleration, gravity included.", True) for axis in "xyz"),
        *(Column(f"gyr_{axis}_radps", "FLOAT", "Angular velocity.", True) for axis in "xyz"),
        REVISION,
    ),
    kinds=("recording",),
    partition=BY_PERSON,
)

INSOLE = Table(
    "insole",
    "sample",
    ("recording", "side", "t_s"),
    (
        SUBJECT,
        TASK,
        RECORDING,
        SIDE,
        T_S,
        Column("force_n", "FLOAT", "The total normal force.", True),
        Column("cop_ap", "FLOAT", "The centre of pressure, from heel (0) to toe (1).", True),
        Column("cop_ml", "FLOAT", "From the insole's right edge (0) to its left (1).", True),
        Column("cells_kpa", "FLOAT[]", "Each cell's pressure.", True),
        REVISION,
    ),
    kinds=("recording",),
    partition=BY_PERSON,
)

FORCE = Table(
    "force",
    "foot and instant, plates summed",
    ("recording", "side", "t_s"),
    (
        SUBJECT,
        TASK,
        RECORDING,
        SIDE,
        T_S,
        Column("f_ap_n", "FLOAT", "On the body, forward. Null unless the foot is on a plate or in the air.", True),
        Column("f_ml_n", "FLOAT", "To the left.", True),
        Column("f_v_n", "FLOAT", "Up.", True),
        Column("cop_ap_m", "FLOAT", "The centre of pressure, along the foot from the heel.", True),
        Column("cop_ml_m", "FLOAT", "To the left of the foot's long axis.", True),
        Column("free_moment_nm", "FLOAT", "On the body, about the vertical there; anticlockwise from above.", True),
        Column("faulty_v_n", "FLOAT", "What a faulty plate read in a contact that was left out for it.", True),
        Column("seated", "BOOLEAN", "A seat bears weight, so the feet do not add up to the total."),
        REVISION,
    ),
    kinds=("recording",),
    partition=BY_PERSON,
)

STANCES = Table(
    "stances",
    "foot contact",
    ("recording", "stance"),
    (
        SUBJECT,
        RECORDING,
        Column("stance", "BIGINT", "Its number in the recording, from 1."),
        Column("source", "VARCHAR", "The instrument that saw it.", allowed=("plate", "insole", "imu")),
        SIDE,
        Column("start_s", "DOUBLE", "Landing."),
        Column("end_s", "DOUBLE", "Lift-off."),
        Column("peak_v_bw", "DOUBLE", "The largest vertical force.", True),
        Column("valid", "BOOLEAN", "One whole foot, from landing to lift-off."),
        Column("reason", "VARCHAR", "Why it is not valid.", True),
        REVISION,
    ),
    kinds=("recording",),
)

QUALITY = Table(
    "quality",
    "finding",
    ("revision", "finding"),
    (
        SITE,
        SUBJECT.or_null(),
        RECORDING.or_null("The recording; it is absent from `recordings` if it was rejected."),
        Column("stream", "VARCHAR", "The stream concerned.", True),
        Column("source_file", "VARCHAR", "The file concerned.", True),
        Column("code", "VARCHAR", "A stable name; see [quality codes](quality.md)."),
        Column("severity", "VARCHAR", "An error rejects the recording.", allowed=("info", "warning", "error")),
        Column("message", "VARCHAR", "What was found, and where."),
        Column("start_s", "DOUBLE", "Where the part that it concerns begins, on the recording's clock.", True),
        Column("end_s", "DOUBLE", "Where it ends.", True),
        Column("subjects", "VARCHAR[]", "Every person whom it concerns, or whose id or files it names.", True),
        Column("found_at", "TIMESTAMP", "When it was first found, if that was before this revision.", True),
        Column("finding", "BIGINT", "Its number in the revision, from 1."),
        REVISION,
    ),
    kinds=("recording", "site"),
)

ARRIVALS = Table(
    "arrivals",
    "ingest, recording, and change to how it stands",
    ("ingest", "recording", "action"),
    (
        Column("ingest", "VARCHAR", "One invocation. Ids sort by time."),
        Column("arrived_at", "TIMESTAMP", "UTC."),
        SITE,
        SUBJECT.or_null("As the person was called then."),
        RECORDING,
        Column("action", "VARCHAR", "What it did.", allowed=("added", "replaced", "rejected", "waiting", "withdrawn")),
        Column("code", "VARCHAR", "The finding for which it was rejected, or waits.", True),
        Column("recording_revision", "VARCHAR", "The revision that was stored.", True),
        REVISION,
    ),
    kinds=("arrivals",),
)

PROTOCOLS = Table(
    "protocols",
    "site, visit and task that its protocol asks for",
    ("site", "visit", "task"),
    (
        SITE,
        Column("visit", "VARCHAR", "Null if the protocol names no visits.", True),
        TASK.or_null("The task, in which `*` stands for any text; null for any task."),
        Column("trials", "BIGINT", "How many each person should have."),
        Column("sensors", "VARCHAR[]", "What each of them should have: placements, insoles, `plate` and `markers`."),
        REVISION,
    ),
    kinds=("protocol",),
)

FORMER_IDS = Table(
    "former_ids",
    "id that a person no longer has",
    ("former_id",),
    (
        SUBJECT._replace(meaning="The id that took its place."),
        Column("former_id", "VARCHAR", "An id under which the same person was, or could be, ingested."),
        Column(
            "reason", "VARCHAR", "Their files moved to the other id, or kept their names.", False, ("renamed", "joined")
        ),
        REVISION,
    ),
    kinds=("former_id",),
)

COHORTS = Table(
    "cohorts",
    "recording in a cohort's version",
    ("cohort", "cohort_version", "recording"),
    (
        Column("cohort", "VARCHAR", "The cohort's name."),
        Column("cohort_version", "BIGINT", "From 1; it rises when the recordings or the split change."),
        Column("split", "VARCHAR", "`loso`, `kfold:K`, `site`, `within:F`, `personal:S` or `none`."),
        Column("condition", "VARCHAR", "The SQL that chose the recordings."),
        Column("test_condition", "VARCHAR", "The SQL that chose the people who are tested; null if all are.", True),
        Column("locked", "BOOLEAN", "Whether it is a test set, whose people are in no training.", True),
        RECORDING,
        Column("pinned", "VARCHAR", "The recording's frozen revision."),
        SUBJECT,
        Column("test_fold", "BIGINT", "The fold that leaves it out; null if it only trains.", True),
        Column("calibration_fold", "BIGINT", "Under `personal:S`, the one fold that trains on it.", True),
        Column(
            "calibration_s", "DOUBLE", "Under `personal:S`, how much of its start trains; 0 if no fold uses it.", True
        ),
        REVISION,
    ),
    kinds=("cohort",),
)

EXPERIMENTS = Table(
    "experiments",
    "run and experiment that it asked for",
    ("run", "experiment"),
    (
        Column("run", "VARCHAR", "One invocation. Ids sort by time."),
        EXPERIMENT,
        *COHORTS.only("cohort", "cohort_version"),
        Column("split", "VARCHAR", "The cohort's; in an evaluation `none`, or `seen` for people the model trained on."),
        Column("model", "VARCHAR", "The method's name, or the study's name for its variant."),
        Column("sensors", "VARCHAR", "The sensor set, in its canonical spelling."),
        ORIGIN,
        Column("target", "VARCHAR", "The reference.", allowed=("insole", "plate", "total")),
        Column(
            "events", "VARCHAR", "Where the model's stance times came from.", False, ("reference", "estimated", "none")
        ),
        Column("method", "VARCHAR", "The method behind `model`."),
        Column("evaluated", "VARCHAR", "The trained model that `evaluate` scored; null in a cross-validation.", True),
        Column("budget", "VARCHAR", "How long it trained.", allowed=("quick", "paper")),
        Column("settings", "VARCHAR", "All of the method's settings, as JSON."),
        Column("seed", "BIGINT", "The random seed."),
        Column("folds", "BIGINT", "How many folds have something to score."),
        Column("speed_bin_mps", "DOUBLE", "The width of the study's speed groups."),
        Column("margin_bw", "DOUBLE", "The difference in RMSE that the study holds to be negligible."),
        Column("left_out", "VARCHAR[]", "What the run asked for and could not do, with the reasons.", True),
        Column("asked_at", "TIMESTAMP", "When the run began, in UTC."),
        REVISION,
    ),
    kinds=("run",),
)

FOLDS = Table(
    "folds",
    "experiment and fold",
    ("experiment", "fold"),
    (
        EXPERIMENT,
        FOLD.or_null("The fold, from 1; null for the fit on the whole cohort."),
        Column("status", "VARCHAR", "How it ended.", allowed=("done", "failed")),
        Column("reason", "VARCHAR", "Why it failed.", True),
        Column("notes", "VARCHAR[]", "Where the data made the model depart from its method."),
        Column("started_at", "TIMESTAMP", "UTC."),
        Column("seconds", "DOUBLE", "To fit and predict. Experiments that share a fit share its time."),
        Column("model_id", "VARCHAR", "Names this one immutable fit; null if it is deleted, or none was made.", True),
        Column("chosen", "VARCHAR", "The settings that tuning chose for this fit, as JSON.", True),
        Column("parent", "VARCHAR", "The model that the fit started from.", True),
        Column("dropped_model_id", "VARCHAR", "The id that the model had, once its version is dropped.", True),
        Column("trained_on", "VARCHAR[]", "The subjects that the fit was given."),
        Column("computed_by", "VARCHAR", "The run that computed the fold; later runs reuse it."),
        Column("versions", "MAP", "Package versions."),
        REVISION,
    ),
    kinds=("fold",),
)

PREDICTIONS = Table(
    "predictions",
    "left-out sample and axis that has a reference",
    ("experiment", "recording", "side", "t_s", "axis"),
    (
        EXPERIMENT,
        FOLD,
        SUBJECT,
        TASK,
        RECORDING,
        SIDE,
        T_S._replace(meaning="Time on the recording's clock: a multiple of 0.01 s."),
        AXIS,
        Column("in_stance", "BOOLEAN", "Whether the reference has this foot in a clean contact."),
        Column("stance", "BIGINT", "The contact's number in `stances`, if it is a whole one.", True),
        Column("stance_pct", "FLOAT", "How far through that contact, from 0 to 100.", True),
        Column("support", "VARCHAR", "Which feet are loaded, if known.", True, ("single", "double", "other", "flight")),
        Column("reference_bw", "FLOAT", "The measured force."),
        *ESTIMATE,
        REVISION,
    ),
    kinds=("fold",),
    # A lake that release 0.1.0 made has them by person.
    partition=("experiment",),
)

SCORES = Table(
    "scores",
    "recording, side, span and axis",
    ("experiment", "recording", "side", "span", "axis"),
    (
        *SCORED_TRIAL,
        Column("span", "VARCHAR", "Samples in stance (the headline), or all of them.", allowed=("stance", "all")),
        AXIS,
        Column("n", "BIGINT", "Samples with a reference and an estimate."),
        Column("n_abstained", "BIGINT", "Samples with a reference alone."),
        Column("samples_hash", "BIGINT", "Equal in two rows if their `n` samples are the same ones."),
        Column("sum_sq_error", "DOUBLE", "Σ (estimate − reference)², in BW²."),
        Column("sum_abs_error", "DOUBLE", "Σ abs(estimate − reference), in BW."),
        Column("sum_ref", "DOUBLE", "Σ reference."),
        Column("sum_est", "DOUBLE", "Σ estimate."),
        Column("sum_sq_ref", "DOUBLE", "Σ reference²."),
        Column("sum_sq_est", "DOUBLE", "Σ estimate²."),
        Column("sum_ref_est", "DOUBLE", "Σ reference × estimate."),
        Column("min_ref_bw", "DOUBLE", "The smallest reference.", True),
        Column("max_ref_bw", "DOUBLE", "The largest.", True),
        Column("n_interval", "BIGINT", "Samples with an interval."),
        Column("n_covered", "BIGINT", "Those whose interval holds the reference."),
        Column("sum_width_bw", "DOUBLE", "Σ (upper − lower)."),
        Column("n_unfamiliar", "BIGINT", "Of the `n`, those unlike the model's training data, if judged.", True),
        REVISION,
    ),
    kinds=("fold",),
)

_SUMS = ("n", "n_interval", "n_covered", "min_ref_bw", "max_ref_bw")
COMMON_SCORES = Table(
    "common_scores",
    "score, summed again over the samples that its rivals estimated too",
    (*SCORES.key, "rivals"),
    (
        *SCORES.only("experiment", "subject", "recording", "side", "span", "axis"),
        Column("own_sq_error", "DOUBLE", "The score's `sum_sq_error`, which tells it from that of another fit."),
        Column("rivals", "VARCHAR", "Each `samples_hash` among the scores that are compared, in order."),
        *(c.or_null() for c in SCORES.columns if c.name in _SUMS or c.name.startswith("sum_")),
        REVISION,
    ),
    kinds=("common_scores",),
)
"""It only spares reading `predictions`, so it has no view, and upkeep may delete any of it."""

OUTCOMES = Table(
    "outcomes",
    "left-out stance and outcome",
    ("experiment", "recording", "stance", "outcome"),
    (
        *SCORED_TRIAL,
        STANCES.column("stance"),
        Column("outcome", "VARCHAR", "Its name and unit; see [outcomes](evaluation.md#outcomes)."),
        Column("measured", "DOUBLE", "From the reference.", True),
        Column("estimated", "DOUBLE", "From the estimate, in the same way.", True),
        REVISION,
    ),
    kinds=("fold",),
)

ESTIMATES = Table(
    "estimates",
    "sample and axis from `predict --cohort`; never scored",
    ("model_id", "sensors", "target", "recording", "side", "t_s", "axis"),
    (
        Column("model_id", "VARCHAR", "The fit that gave it."),
        *EXPERIMENTS.only("sensors", "target"),
        *PREDICTIONS.only("subject", "task", "recording", "side", "t_s", "axis"),
        Column("estimate_n", "FLOAT", "The model's force; null where it abstains.", True),
        *ESTIMATE,
        Column("activity", "VARCHAR", "`non-wear`, `rest`, `unfamiliar`, or the movement that it is like.", True),
        SYNTHETIC.or_null("Whether the model was trained on simulated data."),
        REVISION,
    ),
    kinds=("estimate",),
    partition=BY_PERSON,
)

ESTIMATED_RECORDINGS = Table(
    "estimated_recordings",
    "recording that `predict --cohort` estimated",
    ("model_id", "sensors", "target", "recording"),
    (
        *ESTIMATES.only("model_id", "sensors", "target", "subject", "recording"),
        Column("warnings", "VARCHAR[]", "Each reason why the model's measured error may not hold in this recording."),
        Column("errors", "VARCHAR", "The model's measured error with these sensors, by movement and outcome, as JSON."),
        REVISION,
    ),
    kinds=("estimate",),
)

_STEP_OUTCOMES = {
    "stride_s": "To this foot's next initial contact.",
    "cadence_spm": "Steps of both feet a minute: 120 / `stride_s`.",
    "contact_time_s": "This and the next are the [outcomes](evaluation.md#outcomes).",
    "peak_v_bw": "The largest vertical force.",
    "first_peak_bw": "The largest in the first half of the stance.",
    "second_peak_bw": "The largest in the second half.",
    "first_peak_stance_pct": "When the first peak comes, as a share of the stance.",
    "second_peak_stance_pct": "The same for the second.",
    "first_peak_cycle_pct": "When the first peak comes, as a share of the stride.",
    "second_peak_cycle_pct": "The same for the second.",
    "braking_peak_bw": "The largest backward force, as a positive number.",
    "propulsive_peak_bw": "The largest forward force.",
    "loading_rate_bwps": "The mean slope from 20 to 80 % of the impact or first peak.",
    "impulse_bws": "The vertical force integrated over the stance.",
    "accumulated_load_bws": "The sum of this foot's impulses so far in the recording.",
    "peak_symmetry_pct": "100 × (left − right) / their mean, against the other foot's nearest step.",
    "loading_rate_symmetry_pct": "The same for the loading rate.",
    "impulse_symmetry_pct": "The same for the impulse.",
    "contact_time_symmetry_pct": "The same for the contact time.",
}

STEPS = Table(
    "steps",
    "foot contact in the forces from `predict --cohort`",
    ("model_id", "sensors", "target", "recording", "side", "step"),
    (
        *ESTIMATES.only("model_id", "sensors", "target"),
        *RECORDINGS.only("site", "subject", "visit", "task", "recording", "movement"),
        SIDE,
        Column("step", "BIGINT", "Its number among this foot's in the recording, from 1."),
        Column("start_s", "DOUBLE", "Initial contact."),
        Column("end_s", "DOUBLE", "Toe-off."),
        Column("activity", "VARCHAR", "The movement that the sensors show at initial contact, or `unfamiliar`."),
        *(Column(name, "DOUBLE", meaning, True) for name, meaning in _STEP_OUTCOMES.items()),
        Column("unfamiliar", "BOOLEAN", "The movement is unlike the model's training data: do not rely on the step."),
        Column("merged", "BOOLEAN", "It is several steps, between which the estimate stays up. It has no outcomes."),
        SYNTHETIC._replace(meaning="Whether the recording or the model's training data are simulated."),
        Column("empty_because", "VARCHAR", "Why an outcome is null.", True),
        REVISION,
    ),
    kinds=("estimate",),
)

MODEL_NAMES = Table(
    "model_names",
    "name and entry in its history",
    ("name", "entry"),
    (
        Column("name", "VARCHAR", "What `kinelake name` calls a model."),
        Column("entry", "BIGINT", "From 1. The highest says where the name points now."),
        Column("recorded_at", "TIMESTAMP", "UTC."),
        Column(
            "action",
            "VARCHAR",
            "The name was moved, rolled back, taken off or left as it was, or `forget` erased its model.",
            allowed=("set", "back", "removed", "kept", "erased"),
        ),
        Column("model_id", "VARCHAR", "Where the name pointed from then on; null for nowhere.", True),
        Column("candidate", "VARCHAR", "The model that a schedule weighed against it.", True),
        Column("reason", "VARCHAR", "Why it moved or stayed.", True),
        REVISION,
    ),
    kinds=("name",),
)

# The ledger is last, as it is in every commit.
TABLES = {
    table.name: table
    for table in (
        *(RECORDINGS, STREAMS, IMU, INSOLE, FORCE, STANCES, QUALITY, ARRIVALS, PROTOCOLS, FORMER_IDS),
        *(COHORTS, EXPERIMENTS, FOLDS, PREDICTIONS, SCORES, COMMON_SCORES, OUTCOMES),
        *(ESTIMATES, ESTIMATED_RECORDINGS, STEPS, MODEL_NAMES, LEDGER),
    )
}

FORMAT_1_TABLES = frozenset(
    {"recordings", "streams", "imu", "insole", "force", "stances", "quality", "cohorts", "experiments", "folds"}
    | {"predictions", "scores", "outcomes", "estimates", "ledger"}
)
"""A marker of that format lists no tables."""

SCHEMA_DIGEST = digest({name: [(c.name, c.nullable) for c in table.columns] for name, table in TABLES.items()})

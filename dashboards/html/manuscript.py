"""What a paper needs besides its results: the participants, what was left out, and the methods."""

from collections import Counter
from collections.abc import Iterable, Iterator
from importlib.metadata import version

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Heading, Notes, Paragraph, TableBlock
from kinelake.dashboards.blocks.fields import Field, Row, text
from kinelake.dashboards.charts.style import MODEL_COLOURS
from kinelake.dashboards.pages import quality
from kinelake.dashboards.queries import rows
from kinelake.dashboards.queries.state import AXES, CachedLake
from kinelake.dashboards.text.names import REFERENCES, spaced
from kinelake.lake.base.wording import counted, listed, number
from kinelake.lake.quality.codes import CODES
from kinelake.models import registry
from kinelake.models.analysis import MARKS, Group
from kinelake.models.analysis.experiments import is_evaluation
from kinelake.models.analysis.pooling import recording_warnings
from kinelake.models.analysis.queries import Params

_ALL = 1000
_SPLITS = {
    "loso": "by leave-one-subject-out cross-validation",
    "kfold": "by {}-fold cross-validation with each person in one fold",
    "site": "by leave-one-site-out cross-validation",
    "within": "by a within-subject split of whole recordings (within:{}), so the models had seen the people tested",
    "personal": "on what followed each person's first {} s, which the models had seen",
    "none": "with no further training, on people whom they were not trained on",
    "seen": "with no further training, on people whom they had been trained on",
}
_LEFT_OUT = (text("Reason", "reason"), rows.whole("Recordings", "recordings"))


def participants(source: CachedLake, group: Group) -> Iterator[Block]:
    """Those who were scored, as their frozen recordings describe them."""
    trials = _frozen(source, group).filter(pl.col("recording").is_in(group.scores["recording"].to_list()))
    visits = trials.unique(["subject", "visit", "mass_kg"], maintain_order=True)
    people = visits.group_by("subject").agg(
        pl.col("site").min(), pl.col("sex").drop_nulls().first(), pl.col("mass_kg", "height_m", "age_years").mean()
    )
    if people["site"].n_unique() > 1:
        people = pl.concat([people.sort("site"), people.with_columns(site=pl.lit("All sites"))])
    bodies = pl.col("mass_kg", "height_m", "age_years")
    table = people.group_by("site", maintain_order=True).agg(
        *(bodies.mean(), bodies.std().name.suffix("_sd"), bodies.count().name.suffix("_known")),
        subjects=pl.len(),
        sex=pl.col("sex").fill_null("not stated").sort(),
    )

    def spread(header: str, name: str, digits: int) -> Field:
        return Field(header, lambda row: _mean_and_sd(row[name], row[f"{name}_sd"], digits) + _known(row, name))

    fields = [
        *(text("Site", "site"), rows.PEOPLE, text("Sex", "sex")),
        *(
            spread("Age (years)", "age_years", 1),
            spread("Mass (kg)", "mass_kg", 1),
            spread("Height (m)", "height_m", 2),
        ),
    ]
    table = rows.spelled(table, sex=lambda row: _tally(row["sex"]))
    yield Heading("Participants")
    yield TableBlock("participants", table, fields)
    yield Notes(["Mean (SD) over the people who were scored."])


def left_out(source: CachedLake, group: Group) -> Iterator[Block]:
    """From the cohort's recordings to the scored ones."""
    if (frozen := _frozen(source, group)).is_empty():
        return
    condition, tested = frozen["condition"][0].strip(), len(group.tested)
    untested = "scored apart" if is_evaluation(group.best) else "used for training only"
    untested += ", or held by a locked test set" * len(source.sql("FROM published.cohorts WHERE locked LIMIT 1"))
    chosen = "every usable recording" if condition == "true" else f"those for which {condition}"
    asked = group.own_scores.filter(~pl.col("experiment").is_in([e.experiment for e in group.guests]))
    estimated, scored = asked["recording"].n_unique(), group.scores["recording"].n_unique()
    steps = {
        f"In the cohort: {chosen}": len(frozen),
        f"Left out: {untested}": len(frozen) - tested,
        "Left out: no clean reference, or not the sensors or movement that these models need": tested - estimated,
        "Left out: not estimated by every experiment": estimated - scored,
        "Scored": scored,
    }
    table = pl.DataFrame({"reason": list(steps), "recordings": list(steps.values())}).filter(pl.col("recordings") > 0)
    yield Heading("What was left out")
    yield TableBlock("left-out", table, _LEFT_OUT)


def before_cohorts(source: CachedLake) -> Iterator[Block]:
    """What never reached a cohort, and the contacts that were no whole stance."""
    lost = source.sql(
        """SELECT site, code, count(*) AS recordings
           FROM (SELECT site, arg_min(code, finding) AS code FROM quality WHERE severity = 'error'
                 GROUP BY site, coalesce(recording, source_file, site)) GROUP BY ALL
           UNION ALL SELECT site, NULL, count(*) FROM recordings WHERE NOT usable GROUP BY site ORDER BY ALL"""
    )
    meanings = {code: f"Rejected ({code}). {about.meaning}" for code, about in CODES.items()}
    lost = rows.spelled(lost, reason=lambda row: meanings.get(row["code"], row["code"] or "Excluded by the site."))
    yield Heading("Left out of every cohort")
    yield TableBlock("rejected", lost, [text("Site", "site"), *_LEFT_OUT])
    if lost.is_empty():
        yield Notes(["No recording was rejected or excluded."])
    contacts = quality.contacts_left_out(source)
    yield TableBlock("invalid-stances", contacts, [*quality.CONTACT, rows.whole("Contacts", "contacts")])


def flagged(_source: CachedLake, group: Group) -> Iterator[Block]:
    """The scored recordings that have a warning, since it may explain their errors."""
    warned = recording_warnings(group).join(group.scores, on="recording", how="semi").sort("recording")
    if len(warned):
        codes = sorted({code for codes in warned["warnings"] for code in codes.split(", ")})
        yield Heading("Warnings")
        yield Answer(f"Of the scored recordings, {len(warned):,} had a warning when the cohort was frozen.")
        yield Notes([f"{code}: {CODES[code].meaning}" for code in codes if code in CODES])
        yield TableBlock("warnings", warned, [text("Recording", "recording"), text("Warnings", "warnings")], "Which")


def methods(source: CachedLake, group: Group) -> Iterator[Block]:
    best, bind = group.best, Params()
    trained = [e.experiment for e in group.experiments if not is_evaluation(e)]
    fits = source.sql(
        f"""SELECT DISTINCT seed, budget, versions['kinelake'] AS release FROM runs
            WHERE {bind.one_of("experiment", trained)}""",
        bind,
    )

    def each(values: Iterable[object]) -> str:
        return listed(sorted({str(value) for value in values if value is not None}), _ALL)

    kinds = sorted({e.split.partition(":")[::2] for e in group.experiments})
    splits = [_SPLITS[kind].format(size) for kind, size in kinds]
    release = f" in Kinelake {each(fits['release'])}" if fits["release"].count() else ""
    marks = {mark for e in group.experiments for mark in group.marks_of(e)}
    stance = "with a foot on the ground" if best.target == "total" else "in the reference's stance phases"
    samples = f"the samples {stance}" if group.where.span == "stance" else "all samples"
    sentences = [
        f"{AXES[group.where.axis]} ground reaction force, in body weights (BW), was estimated from the sensor sets "
        f"{each(e.sensors for e in group.experiments)} by the models {each(e.model for e in group.experiments)}, and "
        f"compared with the {REFERENCES[best.target]}.",
        f"The models were evaluated {'; '.join(splits)}, on cohort {best.cohort}, version "
        f"{best.cohort_version}; scaling, early stopping and calibration used training data only.",
        f"Errors were taken at 100 Hz on {samples} that every model estimated: "
        f"{counted(group.scores['recording'].n_unique(), 'recording')} of {counted(group.subjects, 'person')} "
        f"({each(map(spaced, group.scores['movement'].unique()))}).",
        "Squared errors were pooled within each person, and the resulting RMSE was averaged over people, with a 95 % "
        "Student's t interval where there were at least three. NRMSE divides by the range of the person's reference.",
        "Models on one sensor set, and sensor sets under one model, were compared by two-sided paired t-tests with "
        "Holm's correction within each family.",
        *["Folds share training data, so intervals and p-values are somewhat optimistic."] * bool(trained),
        "Limits of agreement are Bland and Altman's for repeated measurements, for each movement.",
        *(f"Results marked “{mark}”: {MARKS[mark]}." for mark in MARKS if mark in marks),
        *[f"Training used the budget {each(fits['budget'])} and the seed {each(fits['seed'])}{release}."]
        * bool(trained),
        f"The statistics are by Kinelake {version('kinelake')}.",
    ]
    yield Heading("Methods")
    yield Paragraph(" ".join(sentences))
    # A user's own method is not described, since that would import its code.
    built_in = sorted({e.method for e in group.experiments} & set(MODEL_COLOURS))
    yield Notes([f"{name} ({registry.summary(name)})." for name in built_in])


def _frozen(source: CachedLake, group: Group) -> pl.DataFrame:
    return source.sql(
        """SELECT recording, condition, site, subject, visit, sex, mass_kg, height_m,
                  try_cast(coalesce(attributes['age_years'], attributes['age']) AS DOUBLE) AS age_years
           FROM (SELECT recording, pinned AS revision, condition FROM published.cohorts
                 WHERE cohort = $cohort AND cohort_version = $version)
           JOIN stored.recordings USING (recording, revision) ORDER BY recording""",
        {"cohort": group.best.cohort, "version": group.best.cohort_version},
    )


def _tally(words: list[str]) -> str:
    return ", ".join(f"{n} {word}" for word, n in Counter(words).items())


def _mean_and_sd(mean: float | None, sd: float | None, digits: int) -> str:
    return number(mean, digits) + ("" if sd is None else f" ({number(sd, digits)})")


def _known(row: Row, name: str) -> str:
    return f", known for {row[f'{name}_known']}" if 0 < row[f"{name}_known"] < row["subjects"] else ""

"""A model out of the lake: its ONNX graphs, and a card that says what it learned from and how well it did."""

import re
from pathlib import Path

from kinelake.lake.store.snapshot import Snapshot
from kinelake.models import registry
from kinelake.models.analysis.experiments import MARKS
from kinelake.models.analysis.inference import FEWEST_SUBJECTS
from kinelake.models.contract import Target
from kinelake.pipelines import saved_models
from kinelake.pipelines.predict import inference
from kinelake.pipelines.saved_models import Manifest

_LIMITS = """\
- This is research software, not a medical device.
- The errors hold for people, movements and sensors like those above. Nothing is known of others, such as patients.
- The graphs check nothing: wrong units, axes or rates give wrong forces in silence. `kinelake predict` checks."""


def export_model(
    snapshot: Snapshot, model_id: str, folder: Path, sensors: str | None, target: Target | None
) -> list[Path]:
    from kinelake.models.export import export

    manifest = saved_models.find(snapshot, model_id)
    method = registry.method(manifest.method)
    use = inference.uses(manifest, method, sensors, target)[0]
    fitted = saved_models.load(snapshot.root, manifest, method)
    return export(fitted, folder, card(snapshot, manifest, use), sensors=use.sensors, target=use.target)


def card(snapshot: Snapshot, manifest: Manifest, use: inference.Use) -> str:
    """It names no person and gives nobody's own figures, since it is meant to be passed on."""
    fits = snapshot.rows("SELECT * FROM runs WHERE model_id = ?", [manifest.model_id])
    fit = fits[0]
    scored = [row["experiment"] for row in fits if (row["sensors"], row["target"]) == (str(use.sensors), use.target)]
    errors = _errors(snapshot, scored[0], fit["split"]) if scored else "It was never scored on these sensors."
    limits = "".join(f"\n- {_text(note)}" for note in (*fit["notes"], *saved_models.code_warnings(manifest)))
    if use.target == "insole":
        limits += "\n- It estimates what an insole would read, which differs from a force plate."
    return f"""# {_text(manifest.model_id)}

{_text(registry.summary(manifest.method))}. It estimates the force that the {use.target} measures, from `{use.sensors}`.
Kinelake {fit["versions"]["kinelake"]} trained it on {fit["started_at"]:%Y-%m-%d} with the {fit["budget"]} budget \
and seed {fit["seed"]}.

## Data and people

{_people(snapshot, fit)}

Movements: {_text(", ".join(manifest.seen.movements))}. Sensors: {" and ".join(manifest.seen.origins)}.

## Errors

{errors}

## Limits

{_LIMITS}{limits}
"""


def _people(snapshot: Snapshot, fit: dict[str, object]) -> str:
    rows = snapshot.rows(
        """SELECT site, bool_or(synthetic) AS synthetic, count(DISTINCT subject) AS people, count(*) AS recordings,
                  sum(duration_s) / 60 AS minutes, avg(mass_kg) AS mass_kg
           FROM stored.recordings
           WHERE subject IN (SELECT unnest(?)) AND revision IN (
               SELECT pinned FROM published.cohorts
               WHERE cohort = ? AND cohort_version = ? AND test_fold IS DISTINCT FROM coalesce(?, 0))
           GROUP BY site ORDER BY site""",
        [fit["trained_on"], fit["cohort"], fit["cohort_version"], fit["fold"]],
    )
    lines = ["| site | people | their recordings | minutes | mean mass (kg) |", "|---|---|---|---|---|"]
    for row in rows:
        mass = f"{row['mass_kg']:.0f}" if row["people"] >= FEWEST_SUBJECTS else "withheld"
        site = _text(row["site"]) + (" (synthetic)" if row["synthetic"] else "")
        lines.append(f"| {site} | {row['people']} | {row['recordings']} | {row['minutes']:.1f} | {mass} |")
    return "\n".join(lines)


def _errors(snapshot: Snapshot, experiment: str, split: str) -> str:
    if not snapshot.rows("SELECT 1 FROM experiments WHERE experiment = ? AND complete", [experiment]):
        return "Its cross-validation is not complete, so no error is given."
    rows = snapshot.rows(
        """SELECT axis, count(rmse_bw) AS people, avg(rmse_bw) AS rmse_bw, stddev(rmse_bw) AS sd_bw,
                  avg(coverage_pct) AS coverage_pct, 100 * sum(n_abstained) / sum(n + n_abstained) AS abstained_pct,
                  bool_or(synthetic) AS synthetic, bool_or(origin = 'virtual') AS virtual,
                  bool_or(force_aligned) AS "force-aligned"
           FROM subject_scores WHERE experiment = ? AND span = 'stance' GROUP BY axis ORDER BY axis DESC""",
        [experiment],
    )
    if not rows:
        return "Its recordings hold no stance to score, so no error is given."
    who = "other recordings of the same people (within-subject)" if split.startswith("within") else "people left out"
    lines = [f"From cross-validation ({split}) of the same method on {who}, in stance; each person counts once.", ""]
    lines += ["| axis | people | RMSE (BW) | SD between people | 90 % interval covers (%) |", "|---|---|---|---|---|"]
    for row in rows:
        sd_bw = row["sd_bw"] if row["people"] >= FEWEST_SUBJECTS else None
        figures = (_figure(row["rmse_bw"], 3), _figure(sd_bw, 3), _figure(row["coverage_pct"], 0))
        lines.append(f"| {row['axis']} | {row['people']} | {' | '.join(figures)} |")
    if abstained_pct := max(row["abstained_pct"] for row in rows):
        lines += ["", f"It gave no estimate for up to {abstained_pct:.1f} % of an axis's samples, which are left out."]
    for mark, meaning in MARKS.items():
        if any(row.get(mark) for row in rows):
            lines += ["", f"{mark.capitalize()}: {meaning}."]
    return "\n".join(lines)


def _figure(value: float | None, digits: int) -> str:
    return "–" if value is None else f"{value:.{digits}f}"


def _text(text: str) -> str:
    """Users' words stay words in Markdown."""
    return re.sub(r"([\\`*\[\]<>|&])", r"\\\1", " ".join(text.split()))

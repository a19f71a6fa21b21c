"""Forces for files that are in no lake, read and conformed exactly as ingest would."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from kinelake.lake.assembly.assemble import assemble
from kinelake.lake.base.errors import InputError, UsageError
from kinelake.lake.recording import Recording
from kinelake.lake.signals.outcomes import CONTACT_BW, SHORTEST_SWING_S, steps, with_symmetry
from kinelake.lake.sites.site import Site
from kinelake.lake.sites.standalone import capture_files
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models import registry
from kinelake.models.contract import AXES, Estimate, Example, Target
from kinelake.pipelines import saved_models
from kinelake.pipelines.predict import inference

_MENDED_BY_A_SITE_FILE = ("bad_axes", "bad_clock", "missing_signal", "wrong_unit")
_MOST_PIECES = 0.1


@dataclass(frozen=True, eq=False)
class Prediction:
    forces: pl.DataFrame
    """A row for each recording, side and `t_s`: `f_<axis>_n` and `_bw`, and any `_lower_` and `_upper_`."""
    steps: pl.DataFrame
    """A row for each foot contact in the estimate."""
    used: tuple[str, ...]
    """For each recording, the sensors that were used and the instrument whose reading is estimated."""
    warnings: tuple[str, ...]


def predict_files(
    snapshot: Snapshot,
    model_id: str,
    files: Sequence[str],
    *,
    mass_kg: float,
    height_m: float | None = None,
    site: Site | None = None,
    placements: Sequence[str] = (),
    sensors: str | None = None,
    target: Target | None = None,
) -> Prediction:
    if not 0 < mass_kg < 400:
        raise UsageError(f"A mass of {mass_kg:g} kg cannot be right. Give the person's mass in kilograms.")
    manifest = saved_models.find(snapshot, model_id)
    method = registry.method(manifest.method)
    candidates = inference.uses(manifest, method, sensors, target)
    fitted = saved_models.load(snapshot.root, manifest, method)
    forces, contacts, used, people = [], [], [], set()
    warned: dict[str, list[str]] = defaultdict(list)
    for recording in _recordings(files, mass_kg, height_m, site, placements):
        name = recording.trial.recording
        people.add(recording.trial.subject.casefold())
        use = inference.choose(candidates, recording)
        applied = inference.apply(manifest, method, fitted, recording, use)
        forces += [_forces(recording, *foot) for foot in applied.feet]
        told = manifest.events != "none"
        feet = [
            steps(each.t_s, estimate.force_bw, rate_hz=min(each.rates_hz.values()), side=each.side, told_events=told)
            for each, estimate in applied.feet
        ]
        contacts.append(with_symmetry(pl.concat(feet)).select(pl.lit(name).alias("recording"), pl.all()))
        used.append(f"{name}: {use.sensors} → {use.target}")
        warnings = [each.message for each in recording.findings if each.severity == "warning"] + list(applied.warnings)
        for warning in (*warnings, *step_warnings(contacts[-1])):
            warned[warning].append(name)
    lines = saved_models.code_warnings(manifest)
    lines += [f"{', '.join(names)}: {warning}" for warning, names in warned.items()]
    if len(people - {""}) > 1:
        lines.insert(0, f"The files' names are of several people, but all newtons are for {mass_kg:g} kg.")
    return Prediction(pl.concat(forces, how="diagonal"), pl.concat(contacts), tuple(used), tuple(lines))


def step_warnings(contacts: pl.DataFrame) -> Iterator[str]:
    """An estimate that wavers around zero shows more contacts than there were; one that stays above it, fewer."""
    swing_s = (pl.col("start_s") - pl.col("end_s").shift()).over("side")
    pieces = contacts.filter(swing_s < SHORTEST_SWING_S).height
    if contacts.is_empty():
        yield "The estimate shows no whole foot contact, so there are no steps."
    elif pieces > _MOST_PIECES * contacts.height:
        yield (
            f"{pieces} of {contacts.height} steps begin within {SHORTEST_SWING_S:g} s of that foot's last, which no "
            "foot does. The estimate is too rough for the table of steps: look at --plot, or use another model."
        )
    if merged := contacts["merged"].sum():
        yield (
            f"{merged} of {contacts.height} contacts are several steps in one, as the estimate stays above "
            f"{CONTACT_BW} BW in swing. They have no outcomes, and the count of steps and the accumulated load are "
            "too low. Look at --plot, or use another model."
        )


def _recordings(
    files: Sequence[str], mass_kg: float, height_m: float | None, site: Site | None, placements: Sequence[str]
) -> Iterator[Recording]:
    try:
        for capture in capture_files(files, mass_kg=mass_kg, height_m=height_m, site=site, placements=placements):
            recording = assemble(capture)
            if not (recording.streams or capture.imus or capture.insoles or capture.lab.clusters):
                remedy = "Give a worn sensor's file, or for virtual IMUs a --site that names [lab.clusters]."
                raise InputError(f"{recording.trial.recording}: it holds only plates or markers. {remedy}")
            for each in recording.findings:
                if each.severity == "error":
                    where = each.source_file or recording.trial.recording
                    raise InputError(f"{where}: {each.message.removeprefix(f'{where}: ')}", each.code)
            yield recording
    except InputError as error:
        if site or error.code not in _MENDED_BY_A_SITE_FILE:
            raise
        raise InputError(f"{error} `kinelake init FOLDER` drafts a site file, for --site.", error.code) from None


def _forces(recording: Recording, example: Example, estimate: Estimate) -> pl.DataFrame:
    curves = {"": estimate.force_bw, "_lower": estimate.lower_bw, "_upper": estimate.upper_bw}
    given = [
        (f"f_{axis}{bound}_{unit}", values[:, index], scale)
        for index, axis in reversed(list(enumerate(AXES)))
        for unit, scale in (("n", recording.body.weight_n), ("bw", 1.0))
        for bound, values in curves.items()
        if values is not None and (np.isfinite(values[:, index]).any() or (axis, bound) == ("v", ""))
    ]
    ids = {"recording": pl.lit(recording.trial.recording), "side": pl.lit(example.side)}
    columns = [pl.Series(name, values * scale, pl.Float32, nan_to_null=True) for name, values, scale in given]
    return pl.DataFrame({"t_s": example.t_s}).select(**ids, t_s="t_s").hstack(columns)

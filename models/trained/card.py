"""A model's card, in Markdown: what it learned from, how well it did, and its limits."""

import re
from collections.abc import Iterable, Iterator, Sequence

from kinelake.lake.base.wording import MISSING, number
from kinelake.models import registry
from kinelake.models.contract import HeldBackError
from kinelake.models.sensors import SensorSet
from kinelake.models.trained.accuracy import Accuracy, ForceError
from kinelake.models.trained.folder import TrainedModel
from kinelake.models.trained.inference import Use, uses
from kinelake.models.trained.manifest import Manifest, SiteData

_FORCES = {
    "plate": "the force that the plate measures",
    "insole": "the force that the insole measures",
    "total": "the total force on both feet",
}
_LIMITS = (
    "This is research software, not a medical device.",
    "The errors hold for people, movements and sensors like those above. Nothing is known of others, such as patients.",
)


def card(model: TrainedModel, use: Use | None = None) -> str:
    """Of all that the model was trained for, with `use` first. It names no person."""
    manifest, accuracy = model.manifest, model.accuracy or Accuracy()
    shown = list(dict.fromkeys([*([use] if use else []), *uses(model)]))
    sensors = "any set of the worn sensors below" if manifest.any_sensors else f"`{shown[0].sensors}`"
    opening = f"{_text(registry.summary(manifest.method))}. It estimates {_FORCES[shown[0].target]}, from {sensors}."
    if made := manifest.provenance:
        opening += f"\nKinelake {_text(made.kinelake)} trained it on {made.trained_on} with the "
        opening += f"{_text(made.budget)} budget and seed {made.seed}."
    if manifest.ancestors:
        opening += f"\nIt was adapted from {', and that from '.join(_text(e.model_id) for e in manifest.ancestors)}."
    inherited = (f"Of {each.model_id}: {note}" for each in manifest.ancestors for note in each.notes)
    limits = [*_LIMITS, *map(_text, (*manifest.notes, *inherited, *model.warnings()))]
    if any(each.target == "insole" for each in shown):
        limits.append("With the target `insole` it estimates what an insole would read, which differs from a plate.")
    paragraphs = [
        f"# {_text(manifest.model_id)}",
        opening,
        "## Data and people",
        *_data(manifest),
        *_unseen_labs(accuracy.unseen_labs),
        *_held_back(manifest.held_back_errors),
        *(_errors(accuracy, shown) if accuracy.errors or not manifest.held_back_errors else ()),
        "## Limits",
        "\n".join(f"- {limit}" for limit in limits),
    ]
    return "\n\n".join(paragraphs) + "\n"


def _data(manifest: Manifest) -> Iterator[str]:
    seen = manifest.seen
    header = "site", "people", "their recordings", "minutes", "mean mass (kg)", "movements"
    for generation, each in enumerate(manifest.lineage):
        if each.training:
            yield from [f"Through {_text(each.model_id)}:"] if generation else []
            yield _table(header, map(_site, each.training.sites))
    yield f"Movements: {_text(', '.join(seen.movements))}. Sensors: {_text(' and '.join(seen.origins))}."
    if manifest.any_sensors and seen.profiles:
        learned = {each.role: {p.movement for p in seen.profiles if p.role == each.role} for each in seen.profiles}
        rows = ((_text(role), _text(", ".join(sorted(movements)))) for role, movements in learned.items())
        yield _table(("signal", "movements that it has seen"), rows)
    if manifest.credits:
        yield "\n".join(
            "- " + _text(f"{site}: {each.citation.rstrip('.')}. Terms: {each.licence.rstrip('.')}. {each.url}")
            for site, each in manifest.credits.items()
        )


def _site(site: SiteData) -> Sequence[object]:
    movements = (
        name + (f" at {' to '.join(dict.fromkeys(f'{speed:.1f}' for speed in speeds))} m/s" if speeds else "")
        for name, speeds in site.movements.items()
    )
    name = _text(site.site) + (" (synthetic)" if site.synthetic else "")
    mass = "withheld" if site.mass_kg is None else f"{site.mass_kg:.0f}"
    return name, site.people, site.recordings, f"{site.minutes:.1f}", mass, _text(", ".join(movements))


def _errors(accuracy: Accuracy, shown: Sequence[Use]) -> Iterator[str]:
    if accuracy.unseen_labs and not accuracy.errors:
        return
    yield "## Errors"
    if accuracy.split == "none":
        yield "Its cohort has no folds, so it was not cross-validated. `kinelake evaluate` scores it on other people."
        return
    if not accuracy.errors:
        yield "Its cross-validation is not complete, or scored no stance, so no error is given."
        return
    within = accuracy.split.startswith(("within", "personal"))
    who = "other recordings of the same people (within-subject)" if within else "people left out"
    yield f"From cross-validation ({_text(accuracy.split)}) of the same method on {who}; each person counts once."
    for use in shown:
        yield f"`{use.sensors}` → {use.target}, {'over all samples' if use.target == 'total' else 'in stance'}:"
        rows = [each for each in accuracy.errors if Use(SensorSet.parse(each.sensors), each.target) == use]
        if not rows:
            yield "It was never scored in full on these sensors."
            continue
        yield _table(
            ("axis", "people", "RMSE (BW)", "SD between people", "90 % interval covers (%)"),
            ((_text(e.axis), e.people, number(e.rmse_bw), number(e.sd_bw), number(e.coverage_pct, 0)) for e in rows),
        )
        if abstained_pct := max(each.abstained_pct for each in rows):
            yield f"It gave no estimate for up to {abstained_pct:.1f} % of an axis's samples, which are left out."
    yield from _marks(accuracy.errors)


def _held_back(errors: Sequence[HeldBackError]) -> Iterator[str]:
    if not errors:
        return
    yield "## Errors before and after adapting"
    yield (
        "Vertical force in stance, on data that the adaptation held back. Held-back stances are of a person whom it "
        "has seen (within-subject). Both errors are too low if the parent had seen these people."
    )
    yield _table(
        ("sensors", "target", "held back", "people", "parent's RMSE (BW)", "its own RMSE (BW)"),
        (
            (*map(_text, (e.sensors, e.target, e.held_back)), e.people, number(e.before_bw), number(e.after_bw))
            for e in errors
        ),
    )


def _unseen_labs(errors: Sequence[ForceError]) -> Iterator[str]:
    if not (vertical := [each for each in errors if each.axis == "v"]):
        return
    yield "## Errors in unseen labs"
    yield "Vertical force, with no data of that lab in training: in stance for a foot, over all samples for the total."
    yield _table(
        ("lab", "movement", "sensors", "target", "people", "RMSE (BW)", "90 % interval covers (%)"),
        (
            (
                *map(_text, (e.site or MISSING, e.movement or "all", e.sensors, e.target)),
                *(e.people, number(e.rmse_bw), number(e.coverage_pct, 0)),
            )
            for e in vertical
        ),
    )
    yield from _marks(vertical)


def _marks(errors: Sequence[ForceError]) -> Iterator[str]:
    yield from sorted({_text(mark) for each in errors for mark in each.marks})


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))


def _text(text: str) -> str:
    """Users' words stay words in Markdown."""
    return re.sub(r"([\\`*\[\]<>|&])", r"\\\1", " ".join(text.split()))

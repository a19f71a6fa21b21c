"""Which models can be adapted, and what an adapted one inherits from its parent."""

from dataclasses import replace

from kinelake.lake.base.errors import UsageError
from kinelake.models import registry
from kinelake.models.contract import Fitted
from kinelake.models.trained.folder import TrainedModel
from kinelake.models.trained.manifest import Manifest
from kinelake.models.trained.out_of_distribution import Seen


def require_adaptable(parent: TrainedModel, method: str | None = None) -> str:
    """The method that adapts the model. If one is given, it must be that one."""
    made_by, adapter = parent.manifest.method, registry.adapter(parent.manifest.method)
    if adapter is None or method not in (None, adapter):
        raise UsageError(
            f"{parent.manifest.model_id} is a model of {made_by}, which {method or 'Kinelake'} cannot adapt. Start "
            "from `pretrained`, another kinenet, or a model of a method of your own that has `adapt`."
        )
    return adapter


def inherited(manifest: Manifest, fitted: Fitted, parent: TrainedModel) -> Manifest:
    """The manifest of a model that was adapted from `parent`, given one that tells only of the adaptation's data."""
    before = parent.manifest
    return replace(
        manifest,
        ancestors=before.lineage,
        held_back_errors=list(getattr(fitted, "held_back_errors", ())),
        credits={**before.credits, **manifest.credits},
        seen=_joined(before.seen, manifest.seen),
    )


def _joined(old: Seen, new: Seen) -> Seen:
    rates_hz = dict(old.rates_hz)
    for role, (least, most) in new.rates_hz.items():
        if role in rates_hz:  # A signal that the parent does not take stays unused.
            rates_hz[role] = min(least, rates_hz[role][0]), max(most, rates_hz[role][1])
    return replace(
        old,
        movements=sorted({*old.movements, *new.movements}),
        origins=sorted({*old.origins, *new.origins}),
        rates_hz=rates_hz,
        # A parent of format 1 has ranges in place of profiles, and only those cover its own movements.
        profiles=old.profiles and old.profiles + [each for each in new.profiles or () if each.role in rates_hz],
    )

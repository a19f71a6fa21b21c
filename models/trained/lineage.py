"""Which models can be adapted, and what an adapted one inherits from its parent."""

from collections.abc import Collection
from dataclasses import replace

from kinelake.lake.base.errors import UsageError
from kinelake.models import registry
from kinelake.models.contract import Fitted
from kinelake.models.sensors import SensorSet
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
    before, errors = parent.manifest, getattr(fitted, "held_back_errors", None)
    # Where it fell back to its parent, it has learnt nothing of what it was shown.
    helped = manifest.uses if errors is None else [(e.sensors, e.target) for e in errors if e.after_bw < e.before_bw]
    roles = {f"{p.place}.{signal}" for text, _ in helped for p in SensorSet.parse(text).parts for signal in p.signals}
    return replace(
        manifest,
        any_sensors=before.any_sensors,
        ancestors=before.lineage,
        held_back_errors=list(errors or ()),
        credits={**before.credits, **manifest.credits},
        seen=_joined(before.seen, manifest.seen, roles) if helped else before.seen,
    )


def _joined(old: Seen, new: Seen, roles: Collection[str]) -> Seen:
    """With what is new of those signals alone, since a shared fit is shown others too."""
    rates_hz = dict(old.rates_hz)
    for role in rates_hz.keys() & new.rates_hz.keys() & set(roles):
        both = *rates_hz[role], *new.rates_hz[role]
        rates_hz[role] = min(both), max(both)
    return replace(
        old,
        movements=sorted({*old.movements, *new.movements}),
        origins=sorted({*old.origins, *new.origins}),
        rates_hz=rates_hz,
        # A parent of format 1 has ranges in place of profiles, and only those cover its own movements.
        profiles=old.profiles and old.profiles + [each for each in new.profiles or () if each.role in roles],
    )

"""`kinelake name`: pointing a name at a model, rolling it back, and taking it off."""

import re

from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.store.model_names import History, NameEntry, append, history_of
from kinelake.lake.store.publishing import Writer
from kinelake.lake.store.root import require
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models import registry
from kinelake.models.trained import folder
from kinelake.pipelines import saved_models


def check_name(name: str) -> None:
    """A name stands wherever a model is asked for, and beside methods in reports, so it must look like nothing else."""
    if not re.fullmatch(r"\w[\w-]{0,63}", name):
        fault = "Use up to 64 letters, digits, dashes and underscores, so that it cannot be taken for a path"
    elif re.fullmatch(rf"{folder.PRETRAINED}(-\d+)?", name, re.IGNORECASE):
        fault = "That is kept for the models that come with Kinelake. Choose another name"
    elif saved_models.looks_like_an_id(name):
        fault = "It ends as the ids of models do. Choose another name"
    elif name in registry.names():
        fault = "That is a method, and reports would mix the two. Choose another name"
    else:
        return
    raise UsageError(f"A model cannot be named {name!r}. {fault}.")


def set_name(root: Location, name: str, model: str, reason: str | None = None) -> None:
    check_name(name)
    require(root)
    with Writer(root) as writer:
        model_id = saved_models.resolve(model, root).manifest.model_id
        if model_id not in _nameable(snapshot := Snapshot(root)):
            raise UsageError(
                f"{model} is a model from outside {root}, which could not keep it. Give that folder's path wherever "
                "a model is asked for, or make a model of this lake from it with `kinelake adapt`."
            )
        if (history := history_of(snapshot, name)).model_id != model_id:
            append(writer, history, NameEntry("set", model_id, reason))


def roll_back(root: Location, name: str) -> None:
    require(root)
    with Writer(root) as writer:
        snapshot = Snapshot(root)
        history, kept = known_history(snapshot, name), _nameable(snapshot)
        if not (model_id := next((each for each in history.earlier if each in kept), None)):
            cause = "its earlier models have been deleted" if history.earlier else "it has had no earlier model"
            raise UsageError(f"{name} cannot go back: {cause}. Point it at one with `kinelake name {name} MODEL`.")
        gone = history.earlier[: history.earlier.index(model_id)]
        append(writer, history, NameEntry("back", model_id, f"Past the deleted {', '.join(gone)}." if gone else None))


def remove_name(root: Location, name: str) -> None:
    require(root)
    with Writer(root) as writer:
        if (history := known_history(Snapshot(root), name)).entries[-1].action != "removed":
            append(writer, history, NameEntry("removed", None))


def known_history(snapshot: Snapshot, name: str) -> History:
    if not (history := history_of(snapshot, name)).entries:
        raise UsageError(f"{snapshot.root} has no model name {name!r}. `kinelake models` lists the names.")
    return history


def _nameable(snapshot: Snapshot) -> set[str]:
    rows = snapshot.rows("SELECT DISTINCT model_id FROM published.folds WHERE model_id NOT NULL")
    return {*folder.shipped(), *(row["model_id"] for row in rows)}

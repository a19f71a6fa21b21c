"""A model as a folder to pass on: all that loads it again, its card, and ONNX graphs where its method has them."""

import json
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from kinelake.lake.base.errors import KinelakeError, UsageError
from kinelake.lake.base.locations import Location
from kinelake.models.contract import Target
from kinelake.models.export import DESCRIPTION, EXPECTATIONS, ONNX_FILES, onnx_files
from kinelake.models.trained import folder
from kinelake.models.trained.card import card
from kinelake.models.trained.folder import TrainedModel
from kinelake.models.trained.inference import uses

_CARD = "README.md"
_OWN_FILES = (_CARD, *ONNX_FILES, folder.ACCURACY, folder.MANIFEST)


def export(model: TrainedModel, out: Path, sensors: str | None = None, target: Target | None = None) -> list[Path]:
    """`sensors` and `target` choose what the graphs are for; the folder serves all that the model does."""
    use = uses(model, sensors, target)[0]
    clash = not model.files.keys().isdisjoint(_OWN_FILES)
    model = replace(model, manifest=replace(model.manifest, subfolder="fitted/" if clash else ""))
    fitted = model.fitted
    try:
        files = onnx_files(fitted, use.sensors, use.target, model.warnings())
        on_graphs = f"They are for `{use.sensors}` → {use.target}. {EXPECTATIONS}"
    except UsageError as reason:
        files, on_graphs = {}, f"There are none. {reason}\n"
    loading = (
        "`kinelake predict FOLDER FILE...` and `kinelake.load_model(FOLDER)` take this folder, and check the input."
    )
    files[_CARD] = f"{card(model, use)}\n## Use\n\n{loading}\n\n## ONNX graphs\n\n{on_graphs}".encode()
    files |= folder.contents(model)
    try:
        out.mkdir(parents=True, exist_ok=True)
        stale = _earlier_export(out, files) - files.keys()
        for name, data in files.items():
            Location.of(out / name).write(data)
        # A graph that was left over would pass for this model's.
        for name in stale:
            (out / name).unlink(missing_ok=True)
    except OSError as error:
        raise UsageError(
            f"{out}: the model cannot be written there ({error.strerror}). Name another folder."
        ) from error
    return [out / name for name in files]


def _earlier_export(out: Path, wanted: Collection[str]) -> set[str]:
    """Its files. Any other that is in the way is the user's, or a lake's, and is refused."""
    earlier = set()
    if (out / _CARD).exists() and (out / folder.MANIFEST).exists():
        try:
            manifest = folder.read_manifest(Location.of(out))
        except KinelakeError as error:
            raise UsageError(
                f"{out / folder.MANIFEST} is in the way, and cannot be read. Name another folder."
            ) from error
        earlier = {*_OWN_FILES, *(manifest.subfolder + path for path in manifest.files)}
    elif _describes_graphs(out / DESCRIPTION):
        earlier = {_CARD, *ONNX_FILES}
    for name in (*_OWN_FILES, *wanted):
        if name not in earlier and (out / name).exists():
            raise UsageError(f"{out / name} is in the way, and is not part of an earlier export. Name another folder.")
    return earlier


def _describes_graphs(file: Path) -> bool:
    try:
        description = json.loads(file.read_bytes())
    except (FileNotFoundError, ValueError):
        return False
    return isinstance(description, dict) and {"format", "sensors", "graphs"} <= description.keys()

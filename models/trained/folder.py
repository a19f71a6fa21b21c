"""A trained model is a folder: a manifest, the method's own files, and once its folds are scored, their errors."""

import hashlib
import json
import re
import tempfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import Any, TypeVar

from pydantic import TypeAdapter

from kinelake.lake.base.digests import digest
from kinelake.lake.base.errors import KinelakeError, UsageError
from kinelake.lake.base.locations import Location
from kinelake.models import own_code, registry
from kinelake.models.contract import Fitted, Method
from kinelake.models.trained.accuracy import Accuracy
from kinelake.models.trained.manifest import FORMAT, Manifest

MANIFEST = "kinelake-model.json"
ACCURACY = "kinelake-accuracy.json"
SHIPPED = Path(__file__).with_name("shipped")
PRETRAINED = "pretrained"

_COPY_AGAIN = "Copy the model's folder again, whole."
_Record = TypeVar("_Record", Manifest, Accuracy)


@dataclass(frozen=True, eq=False)
class TrainedModel:
    """A folder's contents. It holds the files themselves, so it can be sent to a worker that cannot see the folder."""

    manifest: Manifest
    files: Mapping[str, bytes] = field(repr=False)
    accuracy: Accuracy | None = None

    @cached_property
    def method(self) -> Method:
        manifest, method = self.manifest, registry.method(self.manifest.method)
        known = registry.version(method)
        if known is not None and (manifest.method_version or 0) > known:
            raise KinelakeError(
                f"{manifest.model_id} was trained by version {manifest.method_version} of {manifest.method}, and only "
                f"version {known} is installed, which might give other forces. Upgrade, or train it again."
            )
        return method

    @cached_property
    def fitted(self) -> Fitted:
        method = self.method
        with tempfile.TemporaryDirectory() as scratch:
            for path, data in self.files.items():
                Location(f"{scratch}/{path}").write(data)
            return method.load(Path(scratch))

    @property
    def digest(self) -> str:
        """Of all that decides its forces."""
        return digest(self.manifest.method, self.manifest.own_code, self.manifest.events, dict(self.manifest.files))

    @property
    def synthetic(self) -> bool:
        return any(training.synthetic for training in self.manifest.trainings)

    def warnings(self) -> list[str]:
        """Those that go with whatever it estimates."""
        manifest, found = self.manifest, []
        if self.synthetic:
            found.append(
                f"{manifest.model_id} was trained on simulated (synthetic) data, which says nothing of its accuracy "
                "on people."
            )
        found += [
            f"The folder of {each.model_id} does not say what it was trained on, nor whether that was simulated. "
            "`kinelake export` writes one that does, from its lake. Without that, its own people are scored as new."
            for each in manifest.lineage
            if each.training is None
        ]
        for model_id in manifest.adapted_on_one_person:
            through = "" if model_id == manifest.model_id else f" gives forces of {model_id}, which"
            found.append(
                f"{manifest.model_id}{through} was adapted on one person. For anybody else its error is larger, and "
                "its intervals are too narrow."
            )
        if manifest.own_code not in (None, own_code.running(manifest.method)):
            found.append(
                f"The code of {manifest.method} has changed since {manifest.model_id} was trained, so its forces may "
                "not be those that were scored. Train it again, or restore the code."
            )
        return found

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("method", "fitted")}


def pack(fitted: Fitted, manifest: Manifest) -> TrainedModel:
    """With the files that `fitted` saves, and their hashes in the manifest."""
    with tempfile.TemporaryDirectory() as scratch:
        fitted.save(Path(scratch))
        files = {file.path: Path(scratch, file.path).read_bytes() for file in sorted(Location(scratch).files())}
    hashes = {path: hashlib.sha256(data).hexdigest() for path, data in files.items()}
    return TrainedModel(replace(manifest, format=FORMAT, files=hashes), files)


def contents(model: TrainedModel) -> dict[str, bytes]:
    """Every file of its folder. The manifest is last, so that a folder that has one is whole."""
    files = {model.manifest.subfolder + path: data for path, data in model.files.items()}
    files |= {ACCURACY: as_json(model.accuracy)} if model.accuracy else {}
    return files | {MANIFEST: as_json(replace(model.manifest, format=FORMAT))}


def write(model: TrainedModel, folder: Location) -> None:
    for path, data in contents(model).items():
        (folder / path).write(data)


def read(folder: Location, remedy: str = _COPY_AGAIN) -> TrainedModel:
    """`remedy` ends the message about a file that is missing or altered."""
    manifest, files = read_manifest(folder, remedy), {}
    for path, sha256 in manifest.files.items():
        if not (file := folder / (manifest.subfolder + path)).exists():
            raise KinelakeError(f"{file} is missing. {remedy}")
        files[path] = file.read()
        if hashlib.sha256(files[path]).hexdigest() != sha256:
            raise KinelakeError(f"{file} has been altered. {remedy}")
    accuracy = _parsed(folder / ACCURACY, Accuracy, remedy) if (folder / ACCURACY).exists() else None
    return TrainedModel(manifest, files, accuracy)


def read_manifest(folder: Location, remedy: str = _COPY_AGAIN) -> Manifest:
    manifest = _parsed(folder / MANIFEST, Manifest, remedy)
    # Windows' rules take in those of POSIX.
    paths = [PureWindowsPath(path) for name in manifest.files for path in (name, manifest.subfolder + name)]
    if any(path.anchor or ".." in path.parts for path in paths):
        raise KinelakeError(f"{folder / MANIFEST} lists a file outside its folder. {remedy}")
    return manifest


def find(model: str) -> TrainedModel | None:
    """The model that ships under that name, or the one in that folder. None if it can only be in a lake."""
    if re.fullmatch(rf"{PRETRAINED}(-\d{{1,4}})?", model):
        return read(Location.of(_shipped(model)), "Install Kinelake again.")
    folder = Location.of(model)
    if (folder / MANIFEST).exists():
        return read(folder)
    if (folder / "model.json").exists():
        raise UsageError(f"{model} holds only ONNX graphs, as Kinelake 0.1 exported them. Export the model again.")
    return None


def shipped() -> list[str]:
    """The names of the models that come with the package, oldest first."""
    names = [file.parent.name for file in SHIPPED.glob(f"{PRETRAINED}-*/{MANIFEST}")]
    return sorted(names, key=lambda name: (len(name), name))


def as_json(record: Manifest | Accuracy) -> bytes:
    return json.dumps(asdict(record), separators=(",", ":"), default=str).encode()


def _shipped(name: str) -> Path:
    if not (names := shipped()):
        raise KinelakeError(
            "This installation of Kinelake has no pretrained model. Install a release, or give the id or the folder "
            "of a model that `kinelake train` made."
        )
    if name not in (PRETRAINED, *names):
        raise UsageError(f"This Kinelake has no {name}, only {', '.join(names)}. Use one of these, or upgrade.")
    return SHIPPED / (names[-1] if name == PRETRAINED else name)


def _parsed(file: Location, kind: type[_Record], remedy: str) -> _Record:
    try:
        fields = json.loads(file.read())
        if fields.get("format", 1) > FORMAT:
            raise KinelakeError(f"{file}: a newer Kinelake wrote this model. Upgrade Kinelake to read it.")
        return TypeAdapter(kind).validate_python(fields)
    except (FileNotFoundError, ValueError, TypeError, AttributeError) as error:
        raise KinelakeError(f"{file} is missing or damaged. {remedy}") from error

"""Trained models in the lake: the method's own files, and a manifest that says what they are for."""

import hashlib
import json
import os
import re
import tempfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from kinelake.lake.base.errors import KinelakeError, UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.store.root import MANIFEST, model_folder
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models import own_code
from kinelake.models.contract import Events, Fitted, Method, Target
from kinelake.models.trained.out_of_distribution import Seen


@dataclass(frozen=True, kw_only=True)
class Manifest:
    model_id: str
    model: str
    method: str
    own_code: str | None
    """A hash of the source of a user's own method, which the lake does not keep."""
    uses: list[tuple[str, Target]]
    """The sensor sets and targets that it was scored on."""
    events: Events
    seen: Seen
    files: Mapping[str, str]
    """The SHA-256 of each of the method's files."""


def new_model_id(model: str) -> str:
    return f"{re.sub(r'[^A-Za-z0-9]+', '-', model).strip('-')[:40] or 'model'}-{os.urandom(5).hex()}"


def save(root: Location, manifest: Manifest, fitted: Fitted) -> Manifest:
    folder, hashes = model_folder(root, manifest.model_id), {}
    with tempfile.TemporaryDirectory() as scratch:
        fitted.save(Path(scratch))
        for file in Location(scratch).files():
            data = Path(scratch, file.path).read_bytes()
            (folder / file.path).write(data)
            hashes[file.path] = hashlib.sha256(data).hexdigest()
    manifest = replace(manifest, files=hashes)
    (folder / MANIFEST).write(json.dumps(asdict(manifest), indent=1).encode())
    return manifest


def load(root: Location, manifest: Manifest, method: Method) -> Fitted:
    with tempfile.TemporaryDirectory() as scratch:
        for path, sha256 in manifest.files.items():
            file = model_folder(root, manifest.model_id) / path
            if ".." in path.split("/") or path.startswith("/") or not file.exists():
                raise KinelakeError(f"{file} is missing. Run `kinelake verify`.")
            if hashlib.sha256(data := file.read()).hexdigest() != sha256:
                raise KinelakeError(f"{file} has been altered. Run `kinelake verify`.")
            Location(f"{scratch}/{path}").write(data)
        return method.load(Path(scratch))


def find(snapshot: Snapshot, model_id: str) -> Manifest:
    """With its uses in the order of their cross-validated error."""
    if not snapshot.rows("SELECT 1 FROM published.folds WHERE model_id = ? LIMIT 1", [model_id]):
        raise UsageError(f"{snapshot.root} has no model with the id {model_id!r}. `kinelake models` lists them.")
    manifest = read_manifest(snapshot.root, model_id)
    return replace(manifest, uses=_best_first(snapshot, manifest))


def code_warnings(manifest: Manifest) -> list[str]:
    if manifest.own_code in (None, own_code.running(manifest.method)):
        return []
    return [
        f"The code of {manifest.method} has changed since {manifest.model_id} was trained, so its forces may not be "
        "those that were scored. Train it again, or restore the code."
    ]


def _best_first(snapshot: Snapshot, manifest: Manifest) -> list[tuple[str, Target]]:
    """Each pair is judged on the feet that both were scored on, or a set would win by being worn in easier trials."""
    rows = snapshot.rows(
        """WITH feet AS (SELECT * FROM scores SEMI JOIN (SELECT experiment FROM published.folds WHERE model_id = ?)
                         USING (experiment) WHERE span = 'stance' AND axis = 'v' AND n > 0)
           SELECT target, sensors, rival, avg(rmse_bw) AS rmse_bw
           FROM (SELECT target, a.sensors, b.sensors AS rival, subject, sqrt(sum(a.sum_sq_error) / sum(a.n)) AS rmse_bw
                 FROM feet a JOIN feet b USING (target, subject, recording, side) GROUP BY ALL)
           GROUP BY ALL""",
        [manifest.model_id],
    )
    errors_bw = {(row["target"], row["sensors"], row["rival"]): row["rmse_bw"] for row in rows}
    ordered, waiting = [], list(manifest.uses)

    def standing(use: tuple[str, Target]) -> tuple[bool, int, float]:
        own, target = use
        rivals = [rival for rival, other in waiting if other == target and (target, own, rival) in errors_bw]
        losses = sum(errors_bw[target, own, rival] > errors_bw[target, rival, own] for rival in rivals)
        return not rivals, losses, errors_bw.get((target, own, own), 0)

    while waiting:
        ordered.append(min(waiting, key=standing))
        waiting.remove(ordered[-1])
    return ordered


def read_manifest(root: Location, model_id: str) -> Manifest:
    file = model_folder(root, model_id) / MANIFEST
    try:
        fields = json.loads(file.read())
        return Manifest(**fields | {"seen": Seen(**fields["seen"])})
    except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
        raise KinelakeError(f"{file} is missing or damaged. Run `kinelake verify`.") from error

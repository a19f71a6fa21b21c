"""A fold's record: how it ended, beside its results."""

import os
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from typing import Any

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.store.keys import FoldKey
from kinelake.lake.store.publishing import Publication, now
from kinelake.pipelines.engines.ray_fits import DIED

FoldResults = tuple[Mapping[str, Publication], Mapping[str, Any]]
"""The results by experiment, and what their rows in `folds` should say."""

_PACKAGES = ("kinelake", "numpy", "scipy", "torch", "scikit-learn", "pytorch-optimizer", "vqf", "ray")


def recorded(experiments: Collection[str], fold: int | None, work: Callable[[], FoldResults]) -> list[Publication]:
    """Do a fold's work. A fault of the model is recorded as the fold's failure; a fault of the machine is raised."""
    started_at, started_s = now(), time.monotonic()
    try:
        results, row = work()
    except OSError:
        raise
    except Exception as error:
        if os.environ.get("KINELAKE_DEBUG") and not isinstance(error, KinelakeError):
            raise
        results, row = {}, _failure(str(error) if isinstance(error, KinelakeError) else repr(error))
    timed = {"status": "done", **row, "started_at": started_at, "seconds": time.monotonic() - started_s}
    return _publications(experiments, fold, results, timed)


def died(experiments: Collection[str], fold: int | None) -> list[Publication]:
    """The record of a fold whose worker never came back."""
    row = _failure(DIED)
    return _publications(experiments, fold, {}, row | {"started_at": now(), "seconds": 0.0})


def _failure(reason: str) -> dict[str, Any]:
    return {"status": "failed", "reason": reason, "notes": [], "trained_on": []}


def _publications(
    experiments: Collection[str], fold: int | None, results: Mapping[str, Publication], row: Mapping[str, Any]
) -> list[Publication]:
    publications = []
    for key in experiments:
        each = results.get(key) or Publication(kind="fold", key=FoldKey(key, fold).text, fingerprint=key)
        folds = [{**row, "experiment": key, "fold": fold, "versions": _versions()}]
        publications.append(replace(each, status=row["status"], rows={**each.rows, "folds": folds}))
    return publications


@cache
def _versions() -> dict[str, str]:
    return {package: version(package) for package in _PACKAGES}

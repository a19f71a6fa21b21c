"""Whether tasks should ask Ray for a GPU. Ray counts cards that PyTorch cannot drive, Apple's among them."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from kinelake.lake.base.errors import KinelakeError, UsageError
from kinelake.models import parallel
from kinelake.pipelines.engines.processes import environment
from kinelake.pipelines.progress import say

_DEVICES = ("auto", "cpu", "gpu")
_HIDDEN = {"CUDA_VISIBLE_DEVICES": "-1"}  # Windows deletes a variable that is empty.


def device() -> str:
    """Where the user wants networks to train."""
    wanted = os.environ.get("KINELAKE_DEVICE") or "auto"
    if wanted not in _DEVICES:
        raise UsageError(f"KINELAKE_DEVICE = {wanted!r}. Use one of {', '.join(_DEVICES)}.")
    return wanted


def are_usable(ray: Any) -> bool:
    """Whether networks are to train on the cluster's GPUs. One of them is tried first, on its own node."""
    has_any = ray.cluster_resources().get("GPU", 0) >= 1
    return _chosen(has_any, lambda: ray.get(ray.remote(num_gpus=1)(_fault).remote()) if has_any else "Ray finds none")


@contextmanager
def in_this_process(*, wanted: bool) -> Iterator[None]:
    """The same for the fits inside. If none has `wanted` a GPU, none is tried."""
    import torch

    with (
        environment(_HIDDEN if device() == "cpu" else {}),
        parallel.using(parallel.MAY_USE_GPU, wanted and _chosen(torch.cuda.is_available(), _fault)),
    ):
        yield


def hide() -> None:
    """From a task that did not ask for one. Ray leaves them all in view, and PyTorch would take the first."""
    os.environ.update(_HIDDEN)


def _chosen(has_any: bool, find_fault: Callable[[], str | None]) -> bool:
    wanted = device()
    if wanted == "cpu" or (wanted == "auto" and not has_any):
        return False
    fault = find_fault()
    if fault and wanted == "gpu":
        raise KinelakeError(f"KINELAKE_DEVICE asks for a GPU, but {fault}. Unset it to train on the processor.")
    if fault:
        say(f"Networks train on the processor. There is a GPU, but {fault}.")
    return not fault


def _fault() -> str | None:
    import torch

    if not torch.cuda.is_available():
        return "PyTorch has no CUDA device"
    try:
        # A card that is too old or too new for this build of PyTorch is listed, and fails at its first kernel.
        (torch.ones(2, 2, device="cuda") @ torch.ones(2, 2, device="cuda")).sum().item()
    except RuntimeError as error:
        return f"PyTorch cannot drive it ({str(error).strip().partition(chr(10))[0]})"
    return None

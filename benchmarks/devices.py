"""Every network method on a GPU and on one core, for the table of docs/scaling.md: `python -m benchmarks.devices`.

Each fits six simulated people at its `quick` budget, and is tested on two others.
"""

import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import torch

from kinelake.models import parallel, registry
from tests.models import cases

_TRAINED, _TESTED = range(6), range(6, 8)
_DURATION_S = 20.0


class _Fit(NamedTuple):
    seconds: float
    rmse_bw: float


def _fit(name: str, on_gpu: bool) -> _Fit:
    torch.set_num_threads(1)
    train, tested = (
        [foot for person in people for foot in cases.feet(name, cases.recording(person, duration_s=_DURATION_S))]
        for people in (_TRAINED, _TESTED)
    )
    with parallel.using(parallel.MAY_USE_GPU, on_gpu):
        cases.fit(name, train)  # A few steps, which load the libraries' kernels.
        started_s = time.perf_counter()
        fitted = cases.fit(name, train, **registry.method(name).settings("quick"))
        seconds = time.perf_counter() - started_s
    errors = [(fitted.predict(foot.example).force_bw - foot.force_bw)[cases.in_stance(foot), 2] for foot in tested]
    return _Fit(seconds, cases.rms(np.concatenate(errors)))


def _under_autocast(layer: type[torch.nn.LSTM | torch.nn.GRU]) -> torch.dtype:
    with torch.autocast("cuda", torch.bfloat16):
        output, _ = layer(4, 8).cuda()(torch.ones(5, 2, 4, device="cuda"))
    return output.dtype


def main() -> None:
    if not torch.cuda.is_available():
        sys.exit("PyTorch has no CUDA device.")
    print(f"{torch.cuda.get_device_name()}, torch {torch.__version__}, cuDNN {torch.backends.cudnn.version()}.")
    for layer in (torch.nn.LSTM, torch.nn.GRU):
        print(f"Asked for bfloat16, cuDNN's {layer.__name__} gives {_under_autocast(layer)}.")
    print("\n| method | fit on the GPU | on one core | RMSE on the GPU | on one core |\n|---|--:|--:|--:|--:|")
    names = [name for name in registry.names() if getattr(registry.method(name), "uses_gpu", False)]
    # The GPU's fits run in turn, and the others beside them on the spare cores.
    with ProcessPoolExecutor(max((os.cpu_count() or 1) // 2, 1), multiprocessing.get_context("spawn")) as cores:
        for name, on_core in [(name, cores.submit(_fit, name, False)) for name in names]:
            gpu, core = _fit(name, True), on_core.result()
            cells = (f"{gpu.seconds:.1f} s", f"{core.seconds:.1f} s", f"{gpu.rmse_bw:.3f} BW", f"{core.rmse_bw:.3f} BW")
            print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

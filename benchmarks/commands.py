"""A command in a process of its own, as a user would start it: its time, its memory and its output."""

import os
import re
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from kinelake.pipelines.engines.processes import ONE_THREAD

_SAMPLE_S = 0.25
_NOT_INHERITED = ("KINELAKE_", "PREFECT_API_URL", *ONE_THREAD)


class Ran(NamedTuple):
    seconds: float
    peak_mb: float
    """The resident memory of all its processes together."""
    output: str
    processor_s: float
    """Of all its processes together, each as it was last sampled."""


def python(*arguments: object, **variables: str) -> Ran:
    return _run([sys.executable, *map(str, arguments)], variables)


def kinelake(*arguments: object) -> Ran:
    return _run([str(Path(sys.executable).with_name("kinelake")), *map(str, arguments)], {})


def _run(command: list[str], variables: dict[str, str]) -> Ran:
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_NOT_INHERITED)}
    ended, sizes_mb, spent_s = threading.Event(), [0.0], dict[int, float]()
    started = time.perf_counter()
    process = subprocess.Popen(
        command, env=environment | variables, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )

    def watch() -> None:
        while not ended.wait(_SAMPLE_S):
            with suppress(psutil.Error):
                parent = psutil.Process(process.pid)
                family = [parent, *parent.children(True)]
                spent_s.update((each.pid, sum(each.cpu_times()[:2])) for each in family)
                sizes_mb.append(sum(each.memory_info().rss for each in family) / 1e6)
            with suppress(OSError):  # Linux also knows the command's own peak, which may fall between two samples.
                peaks_kb = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
                sizes_mb.extend(int(kb) * 1024 / 1e6 for kb in peaks_kb)

    threading.Thread(target=watch, daemon=True).start()
    output, errors = process.communicate()
    seconds = time.perf_counter() - started
    ended.set()
    if process.returncode:
        raise RuntimeError(f"{' '.join(command)} ended with status {process.returncode}:\n{output}{errors}")
    return Ran(seconds, max(sizes_mb), output, sum(spent_s.values()))

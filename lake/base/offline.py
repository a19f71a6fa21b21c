"""Nothing leaves the machine: every setting that keeps a library from calling out. A user's own setting wins.

An embedded Ray cluster needs more than settings: see `pipelines/engines/ray_engine.py`. So does PyTorch's process
group: see `pipelines/engines/ray_fits.py`.
"""

import os
from typing import Any

LOOPBACK = "127.0.0.1"

ENVIRONMENT = {
    "DO_NOT_TRACK": "1",
    "ORT_DISABLE_TELEMETRY": "1",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "RAY_USAGE_STATS_ENABLED": "0",
    # A head node reports even that reports are off, unless this is no address.
    "RAY_USAGE_STATS_REPORT_URL": "off",
    "STREAMLIT_BROWSER_GATHER_USAGE_STATS": "false",
    "STREAMLIT_SERVER_ADDRESS": LOOPBACK,
    "STREAMLIT_SERVER_HEADLESS": "true",
    "STREAMLIT_SERVER_SHOW_EMAIL_PROMPT": "false",
}

# Ray Train reports its use through Ray, which the above turns off. These keep it from gathering what nobody reads.
RAY_TRAIN = {"RAY_TRAIN_ENABLE_PREEMPTION_WATCHER": "0", "RAY_TRAIN_METRICS_ENABLED": "0"}

# With no dashboard address Dask opens port 8787, and with threads in place of processes it looks up a public address.
LOCAL_DASK: dict[str, Any] = {
    "host": LOOPBACK,
    "processes": True,
    "dashboard_address": f"{LOOPBACK}:0",
    "scheduler_kwargs": {"dashboard": False},
}

DUCKDB = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}


def keep_local(settings: dict[str, str] = ENVIRONMENT) -> None:
    """Call this before importing the libraries. Importing `kinelake` does."""
    for name, value in settings.items():
        os.environ.setdefault(name, value)


def past_proxies() -> dict[str, str]:
    """Settings under which requests to this machine do not go to the user's HTTP proxy."""
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    hosts = listed if listed == "*" else ",".join(filter(None, (listed, LOOPBACK)))
    return {"no_proxy": hosts, "NO_PROXY": hosts}

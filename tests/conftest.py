import os
from pathlib import Path

import pytest

_NO_DATA = "needs the public data"

if "PYTEST_XDIST_WORKER" in os.environ:
    # Each worker has a core. With a thread for every core in each, PyTorch's would spin waiting for each other.
    os.environ.setdefault("OMP_NUM_THREADS", "1")


def folder_from(variable):
    if not os.environ.get(variable):
        pytest.skip(f"{_NO_DATA}: {variable} is not set")
    return Path(os.environ[variable]).resolve()


@pytest.fixture(scope="session")
def real_data():
    return folder_from("KINELAKE_REAL_DATA")


@pytest.fixture(scope="session")
def real_formats():
    return folder_from("KINELAKE_REAL_FORMATS")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if (
        report.skipped
        and os.environ.get("CI")
        and not hasattr(report, "wasxfail")
        and _NO_DATA not in str(report.longrepr)
    ):
        report.outcome = "failed"
        report.longrepr = f"CI runs every test, but this one was skipped: {report.longrepr}"
    return report

import os
from pathlib import Path

import pytest

if "PYTEST_XDIST_WORKER" in os.environ:
    # Each worker has a core. With a thread for every core in each, PyTorch's would spin waiting for each other.
    os.environ.setdefault("OMP_NUM_THREADS", "1")


def folder_from(variable):
    if not os.environ.get(variable):
        pytest.skip(f"{variable} is not set")
    return Path(os.environ[variable]).resolve()


@pytest.fixture(scope="session")
def real_data():
    return folder_from("KINELAKE_REAL_DATA")


@pytest.fixture(scope="session")
def real_formats():
    return folder_from("KINELAKE_REAL_FORMATS")


@pytest.fixture
def as_if_long(monkeypatch):
    """Call it, and from then on a few lines or samples are treated as an hour's would be."""
    from kinelake.lake import spool
    from kinelake.lake.formats.text import pieces
    from kinelake.lake.sites.conform import gaps

    def shrink(piece_bytes=0):
        monkeypatch.setattr(spool, "LONG_BYTES", 1 + piece_bytes // 10)
        monkeypatch.setattr(spool, "BLOCK_ROWS", 150)
        monkeypatch.setattr(gaps, "_CELLS_AT_ONCE", 1)
        monkeypatch.setattr(pieces, "PIECE_BYTES", piece_bytes)

    return shrink


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"CI runs every test, but this one was skipped: {report.longrepr}"
    return report

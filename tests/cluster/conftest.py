import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.cluster.servers import bucket, object_store, plain_environment, running  # noqa: F401


@pytest.fixture(scope="module")
def prefect_home(tmp_path_factory):
    return tmp_path_factory.mktemp("prefect")


@pytest.fixture
def start(prefect_home):
    """Starts a command in a study's folder, with relative paths."""
    env = plain_environment() | {"PREFECT_HOME": str(prefect_home), "PYTHONPATH": str(Path(__file__).parents[2])}
    env |= {
        "KINELAKE_WORKERS": "2",
        "PREFECT_RUNNER_POLL_FREQUENCY": "1",
        "PREFECT_TASKS_DEFAULT_RETRY_DELAY_SECONDS": "0.1",
    }
    with ExitStack() as stack:

        def start(folder, *arguments):
            command = [sys.executable, "-m", "kinelake", *arguments, "--lake", "lake"]
            log = folder / f"{len(list(folder.glob('*.log')))}.log"
            return stack.enter_context(running(command, log, env | {"STUDY": str(folder)}, folder))

        yield start

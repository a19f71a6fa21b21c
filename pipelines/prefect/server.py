"""The Prefect server that flows report to: the one at PREFECT_API_URL, or else a child of this process.

Prefect's own embedded server outlives a killed parent, has no password, and fails beside another on a new database.
"""

import os
import secrets
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock
from prefect import get_client
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, get_current_settings, temporary_settings

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.offline import LOOPBACK, past_proxies
from kinelake.pipelines.engines.processes import environment, supervised_child
from kinelake.pipelines.progress import say

_READY = "Serving at "


def own_file(name: str) -> Path:
    """A place beside Prefect's database."""
    folder = get_current_settings().home / "kinelake"
    folder.mkdir(0o700, parents=True, exist_ok=True)
    return folder / name


@contextmanager
def server(*, scheduling: bool = False) -> Iterator[None]:
    """Inside, flows run against it. A local one has a user interface and keeps schedules only if `scheduling`."""
    with ExitStack() as stack:
        stack.enter_context(environment(past_proxies()))
        if os.environ.get("PREFECT_API_URL"):
            _require_answer()
        else:
            stack.enter_context(_local(scheduling))
        # Events go out in the background, and would be lost with the server or with this process.
        stack.callback(APILogWorker.drain_all)
        stack.callback(EventsWorker.drain_all)
        yield


def _require_answer() -> None:
    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except Exception as error:
        raise KinelakeError(
            f"The Prefect server that PREFECT_API_URL names does not answer, or refuses ({type(error).__name__}). "
            "Start it, check PREFECT_API_AUTH_STRING, or unset the address."
        ) from error


@contextmanager
def _local(scheduling: bool) -> Iterator[None]:
    chosen = get_current_settings().server.api.auth_string
    password = chosen.get_secret_value() if chosen else _password()
    settings = {
        "PREFECT_SERVER_API_AUTH_STRING": password,
        "PREFECT_SERVER_UI_ENABLED": str(scheduling),
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(own_file("ui")),
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": str(scheduling),
    }
    with ExitStack() as stack:
        with environment(settings):
            child = supervised_child(_serve, "scheduling" if scheduling else "", ready=_READY, what="Prefect's server")
            address = stack.enter_context(child).removeprefix(_READY)
        if scheduling:
            where = "PREFECT_SERVER_API_AUTH_STRING" if chosen else own_file("password")
            say(f"Prefect shows the runs at {address}. Its password is in {where}.")
        with temporary_settings({PREFECT_API_URL: f"{address}/api", PREFECT_API_AUTH_STRING: password}):
            yield


def _password() -> str:
    """Whoever reaches the server can make the scheduler run code, and every user of the machine reaches loopback."""
    file = own_file("password")
    with FileLock(own_file("password.lock")):
        file.touch(0o600)
        if not file.read_text("utf-8").strip():
            file.write_text(f"kinelake:{secrets.token_urlsafe(18)}\n", "utf-8")
        return file.read_text("utf-8").strip()


def _serve(scheduling: str) -> None:
    import uvicorn
    from prefect.server.api.server import create_app

    # A server migrates the database as it starts, which only one may do at a time.
    starting = FileLock(own_file("database.lock"))

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            with starting:
                await super().startup(sockets)
            if self.started:
                print(f"{_READY}http://{LOOPBACK}:{listener.getsockname()[1]}")

    try:
        listener = socket.create_server((LOOPBACK, get_current_settings().server.api.port if scheduling else 0))
    except OSError:  # Another study's scheduler has the usual port.
        listener = socket.create_server((LOOPBACK, 0))
    app = create_app(ephemeral=not scheduling, final=True)
    Server(uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=2)).run([listener])

"""Runs the app in this process, so that nothing is left behind when it ends."""

import errno
import os
import signal
import socket
import threading
import time
from importlib import import_module
from pathlib import Path

import psutil

from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.base.offline import LOOPBACK

SCRIPT = str(Path(__file__).parent / "script.py")
_EVERY_ADDRESS = ("0.0.0.0", "::")
_SETTINGS = {
    "browser.gatherUsageStats": False,
    "client.showErrorDetails": "type",
    "client.showErrorLinks": False,
    "client.toolbarMode": "minimal",
    "global.developmentMode": False,
    "logger.hideWelcomeMessage": True,
    "logger.level": "error",
    "runner.magicEnabled": False,
    # A full collection after every page takes longer than most pages do.
    "runner.postScriptGC": False,
    "server.enableAgentApi": False,
    "server.enableCORS": True,
    "server.fileWatcherType": "none",
    "server.headless": True,
    "server.showEmailPrompt": False,
    "theme.base": "light",
    "theme.baseFontSize": 15,
    "theme.primaryColor": "#0072B2",
    "theme.secondaryBackgroundColor": "#F4F6F8",
    "theme.textColor": "#1C2530",
}
_SLOW_IMPORTS = ("kinelake.dashboards.app.shell", "scipy.signal", "scipy.special", "sklearn.decomposition")


def serve(root: Location, *, port: int, host: str | None) -> None:
    """Until Ctrl-C or SIGTERM, which end the process."""
    address = host or LOOPBACK
    _check_free(address, port)
    from streamlit import net_util
    from streamlit.web import bootstrap

    # To judge a foreign origin, Streamlit would ask the internet for this machine's addresses. No setting stops it.
    vars(net_util).update(get_internal_ip=lambda: None, get_external_ip=lambda: None)
    vars(bootstrap).update(_set_up_signal_handler=_end_on_signals)
    options = _SETTINGS | {"server.address": address, "server.port": port, "server.allowedHosts": allowed_hosts(host)}
    bootstrap.load_config_options(options)
    for module in _SLOW_IMPORTS:
        import_module(module)
    threading.Thread(target=_announce, args=(address, port), daemon=True).start()
    bootstrap.run(SCRIPT, False, [root.url], options)


def allowed_hosts(host: str | None) -> list[str]:
    """The names under which the app answers. Any other could be a web site's, pointed at this machine to read it."""
    names = ["localhost", LOOPBACK, *os.environ.get("STREAMLIT_SERVER_ALLOWED_HOSTS", "").replace(",", " ").split()]
    if host:
        names += [host, socket.gethostname()]
    if host in _EVERY_ADDRESS:
        links = (link for links in psutil.net_if_addrs().values() for link in links)
        names += [link.address for link in links if link.family in (socket.AF_INET, socket.AF_INET6)]
    return names


def _end_on_signals(_server: object) -> None:
    """At once. Streamlit's own shutdown has no time limit and can hang, and an app that only reads loses nothing."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))


def _check_free(address: str, port: int) -> None:
    if not 0 < port < 65536:
        raise UsageError(f"There is no port {port}. Give --port a number from 1 to 65535.")
    try:
        socket.create_server((address, port), family=socket.AF_INET6 if ":" in address else socket.AF_INET).close()
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise UsageError(f"Port {port} is in use, perhaps by another dashboard. Choose one with --port.") from error
        remedy = "Give --host an address of this machine, and --port a number above 1023."
        raise UsageError(f"The dashboard cannot listen on {address}, port {port}: {error}. {remedy}") from error


def _announce(address: str, port: int) -> None:
    """The URL is printed only once it answers."""
    address = "localhost" if address in _EVERY_ADDRESS else address
    while True:
        try:
            socket.create_connection((address, port)).close()
            break
        except OSError:
            time.sleep(0.05)
    name = f"[{address}]" if ":" in address else address
    print(f"The dashboard is at http://{name}:{port} until you press Ctrl-C.", flush=True)

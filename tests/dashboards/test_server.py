import http.client
import signal
import socket
from urllib.parse import urlparse

import psutil
import pytest

from kinelake.dashboards.app.server import allowed_hosts, serve
from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.locations import Location
from tests.dashboards.driving import dashboard


def handshake(port, host, origin):
    """The status with which our own server answers a WebSocket that gives those names."""
    headers = {"Host": f"{host}:{port}", "Origin": f"http://{origin}:{port}", "Connection": "Upgrade"}
    headers |= {"Upgrade": "websocket", "Sec-WebSocket-Version": "13", "Sec-WebSocket-Key": "A" * 22 + "=="}
    connection = http.client.HTTPConnection("127.0.0.1", port)
    try:
        connection.request("GET", "/_stcore/stream", headers=headers)
        return connection.getresponse().status
    finally:
        connection.close()


def test_it_serves_this_machine_alone_asks_nobody_and_ends_on_ctrl_c(tmp_path):
    with dashboard(tmp_path / "none") as server:
        port, process = urlparse(server.url).port, psutil.Process(server.pid)
        assert [link.laddr for link in process.net_connections() if link.status == "LISTEN"] == [("127.0.0.1", port)]
        assert handshake(port, "localhost", "localhost") == 101
        assert handshake(port, "localhost", "elsewhere.invalid") == 403
        assert handshake(port, "elsewhere.invalid", "elsewhere.invalid") == 403
        assert process.children() == []
        server.send_signal(signal.SIGINT)
        # Streamlit's own shutdown would print a line.
        assert server.communicate(timeout=60) == ("", "")
    assert server.returncode == 0
    assert not (tmp_path / "none").exists()


def test_a_port_in_use_is_one_clear_error(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(UsageError, match=r"is in use.*--port"):
        serve(Location.of(tmp_path), port=taken.getsockname()[1], host=None)


def test_a_port_that_cannot_be_is_refused(tmp_path):
    with pytest.raises(UsageError, match="1 to 65535"):
        serve(Location.of(tmp_path), port=70_000, host=None)


def test_further_names_are_allowed_only_when_asked_for(monkeypatch):
    monkeypatch.delenv("STREAMLIT_SERVER_ALLOWED_HOSTS", raising=False)
    assert allowed_hosts(None) == ["localhost", "127.0.0.1"]
    monkeypatch.setenv("STREAMLIT_SERVER_ALLOWED_HOSTS", "gait.invalid, lab.invalid")
    assert {"gait.invalid", "lab.invalid", socket.gethostname()} <= set(allowed_hosts("0.0.0.0"))

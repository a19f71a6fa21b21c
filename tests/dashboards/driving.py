"""A real dashboard and a real browser, for the tests and the benchmark."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = os.environ.get("KINELAKE_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
PATIENCE_MS = 90_000
_QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")

# The command line, but any look-up or connection beyond loopback is stopped before it is made, and reported.
_WATCHED = """
import sys

def watch(event, args):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname"):
        host = args[1] if event == "socket.connect" else args[:1]
        if isinstance(host, tuple) and host[0] not in ("127.0.0.1", "localhost", "::1"):
            print("Tried to reach", host[0], file=sys.stderr, flush=True)
            raise OSError("beyond loopback")

sys.addaudithook(watch)
from kinelake.cli import main
sys.exit(main())
"""
_DRAWN = """name =>
    document.querySelector(`.footer[data-page="${name}"]`)
    && document.querySelector('.stApp[data-test-script-state="notRunning"]')
    && !document.querySelector('[data-testid="stSkeleton"], [data-stale="true"]')
    && [...document.querySelectorAll('[data-testid="stPlotlyChart"]')].every(c => c.querySelector(".trace, .hm"))
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listening:
        return listening.getsockname()[1]


@contextmanager
def dashboard(lake):
    """The process, with the address that it printed as `url`."""
    command = [sys.executable, "-c", _WATCHED, "dashboard", "--lake", str(lake), "--port", str(free_port())]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            said = server.stdout.readline()
            assert "http://" in said, said + server.stderr.read()
            server.url = next(word for word in said.split() if word.startswith("http://"))
            yield server
        finally:
            server.terminate()


@contextmanager
def browser_tab(height=900):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=[f"--disable-{name}" for name in _QUIET])
        tab = browser.new_page(viewport={"width": 1440, "height": height})
        tab.set_default_timeout(PATIENCE_MS)
        yield tab
        browser.close()


def drawn(tab, name):
    """Wait until that page is there to its last line, with every chart."""
    tab.wait_for_function(_DRAWN, arg=name, polling=50)


def link(tab, name):
    return tab.get_by_test_id("stSidebar").get_by_role("link", name=name.capitalize(), exact=True)


def turn_to(tab, name):
    link(tab, name).click()
    drawn(tab, name)


def choose(tab, name, option):
    box = tab.locator(f".st-key-choice-{name} input")
    # Scrolling closes an open list, and the browser tells of it only in the next frame.
    box.evaluate("""async box => {
        box.scrollIntoView({block: "center"});
        for (const _ of [1, 2, 3]) await new Promise(requestAnimationFrame);
    }""")
    box.click()
    tab.get_by_role("option", name=option).click()

"""The frame around every page: the menu, the filters, and the lake as it is now."""

import time
from collections.abc import Hashable, Iterator
from functools import partial
from html import escape
from importlib.resources import files

import streamlit as st

from kinelake.dashboards.app import screen, url
from kinelake.dashboards.blocks import Block, Notice
from kinelake.dashboards.html import markup
from kinelake.dashboards.pages import PAGES, Page
from kinelake.dashboards.queries.state import CachedLake, PageState
from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.locations import Location
from kinelake.lake.store import delta
from kinelake.lake.store.root import MARKER, require
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.tables import LEDGER

_WATCH_S = 10
_STYLE = files("kinelake.dashboards.app").joinpath("style.css").read_text(encoding="utf-8")


def show(root: Location) -> None:
    st.set_page_config(layout="wide")
    st.html(f"<style>{markup.stylesheet()}{_STYLE}</style>")
    routes: dict[str, st.Page] = {}
    for index, page in enumerate(PAGES):
        body = partial(_page, root, page)
        routes[page.name] = st.Page(body, title=f"{page.title} · Kinelake", url_path=page.name, default=not index)
    current = st.navigation(list(routes.values()), position="hidden")
    with st.sidebar.container(gap="xsmall"):
        st.html('<p class="brand">Kinelake</p>')
        for page in PAGES:
            st.page_link(routes[page.name], label=page.title, query_params=url.shared(), width="stretch")
    current.run()


def _page(root: Location, page: Page) -> None:
    st.html(f'<h1 class="page">{page.title}<span class="question">{page.question}</span></h1>')
    state = _state(root)
    screen.draw(_blocks(root, state, page))
    url.settle()
    _watch(root, state, time.monotonic())
    st.html(f'<p class="notes footer" data-page="{page.name}">Read from {escape(root.url)}</p>')


def _blocks(root: Location, state: Hashable, page: Page) -> Iterator[Block]:
    if not (root / MARKER).exists():
        yield Notice(
            f"{root} holds no lake yet. Add recordings with `kinelake ingest SITE.toml`, try `kinelake demo`, or "
            "name another lake with `--lake`. This page fills as soon as there is something to show."
        )
        return
    try:
        view = PageState(_source(root.url, state), url.query())
        with st.sidebar.container(gap="xsmall"):
            for key in page.filters:
                screen.control(view.filter(key))
        yield from page.blocks(view)
    except KinelakeError as error:
        yield Notice(str(error))


def _state(root: Location) -> Hashable:
    """It changes when something is published or erased, and when the lake is made anew."""
    try:
        ledger = delta.find(root, LEDGER)
        return require(root).sweep, None if ledger is None else (ledger.metadata().id, ledger.version())
    except KinelakeError as error:
        return str(error)


@st.cache_resource(show_spinner=False, max_entries=1)
def _source(address: str, state: Hashable) -> CachedLake:
    return CachedLake(Snapshot(Location(address)))


@st.fragment(run_every=_WATCH_S)
def _watch(root: Location, drawn: Hashable, drawn_at: float) -> None:
    # This also runs as part of the page, which would never come to rest while a job publishes.
    if time.monotonic() - drawn_at > _WATCH_S / 2 and _state(root) != drawn:
        st.rerun()

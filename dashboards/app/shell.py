"""The frame around every page: the menu, the filters, and the lake as it is now."""

import time
from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from html import escape
from importlib.resources import files

import streamlit as st

from kinelake.dashboards.app import estimate, screen, url
from kinelake.dashboards.blocks import Answer, Block, Notice
from kinelake.dashboards.charts.style import PRINT_WIDTH_PX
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
_MODELS = """SELECT model_id, if(names = [], model_id, format('{} ({})', array_to_string(names, ', '), model_id))
             FROM models ORDER BY names = [], trained_at DESC"""
_STYLE = files("kinelake.dashboards.app").joinpath("style.css").read_text(encoding="utf-8")
# A browser prints a chart as wide as it was on the screen, so the style sheet shrinks it by this.
_SCRIPT = f"""onbeforeprint = () => document.querySelectorAll(".js-plotly-plot .svg-container").forEach(chart =>
    chart.style.setProperty("--to-paper", Math.min(1, {PRINT_WIDTH_PX} / chart.firstChild.getAttribute("width"))));"""


def show(root: Location) -> None:
    st.set_page_config(layout="wide")
    st.html(f"<style>{markup.stylesheet()}{_STYLE}</style>")
    routes: dict[str, st.Page] = {}
    for index, page in enumerate(PAGES):
        body = partial(_page, root, page, routes)
        routes[page.name] = st.Page(body, title=f"{page.title} · Kinelake", url_path=page.name, default=not index)
    routes["estimate"] = st.Page(partial(_estimate, root), title="Estimate · Kinelake", url_path="estimate")
    current = st.navigation(list(routes.values()), position="hidden")
    with st.sidebar.container(gap="xsmall"):
        st.html(f'<p class="brand">Kinelake</p><script>{_SCRIPT}</script>', unsafe_allow_javascript=True)
        for name, route in routes.items():
            st.page_link(route, label=name.capitalize(), query_params=url.shared(), width="stretch")
    current.run()


def _title(title: str, question: str) -> None:
    st.html(f'<h1 class="page">{title}<span class="question">{question}</span></h1>')


def _estimate(root: Location) -> None:
    _title("Estimate", "What were the forces under this person's feet?")
    models = {}
    try:
        if (root / MARKER).exists():
            models = dict(_source(root.url, _state(root)).sql(_MODELS).rows())
    except KinelakeError as error:
        screen.draw([Notice(f"The lake's models cannot be offered. {error}")])
    estimate.page(root, models)
    st.html('<p class="notes footer" data-page="estimate">These are estimates, not measurements.</p>')


def _page(root: Location, page: Page, routes: Mapping[str, st.Page]) -> None:
    _title(page.title, page.question)
    state = _state(root)
    if not (root / MARKER).exists():
        screen.draw([Answer("Forces from one person's sensor files need no lake.")])
        st.page_link(routes["estimate"], label="Drop in files on the Estimate page", icon=":material/arrow_forward:")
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

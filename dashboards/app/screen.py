"""Draws blocks with Streamlit. Users' text goes through `markup`, or into widgets that read no Markdown."""

import json
from collections.abc import Iterable
from functools import partial
from typing import Any

import streamlit as st

from kinelake.dashboards.app import url
from kinelake.dashboards.blocks import Block, Chart, Choice, Controls, Notice, TableBlock
from kinelake.dashboards.blocks.downloads import csv
from kinelake.dashboards.charts.style import captioned, toolbar
from kinelake.dashboards.html import markup
from kinelake.lake.base.wording import listed


def draw(blocks: Iterable[Block]) -> None:
    for block in blocks:
        if isinstance(block, Controls):
            with st.container(horizontal=True, vertical_alignment="bottom"):
                for choice in block.choices:
                    control(choice)
        elif isinstance(block, Chart):
            _chart(block)
        elif isinstance(block, TableBlock):
            _table(block)
        else:
            st.html(markup.prose(block))


def control(choice: Choice) -> None:
    options = list(choice.options)
    words = partial(_words, choice, _distinct(choice))
    wiring: dict[str, Any] = {"key": url.mirror(choice), "on_change": url.keep, "args": (choice,), "format_func": words}
    if choice.many:
        st.multiselect(choice.label, options, placeholder="All", wrap=True, **wiring)
    elif choice.buttons:
        st.segmented_control(choice.label, options, required=True, **wiring)
    else:
        st.selectbox(choice.label, options, **wiring)
    if missing := url.lost(choice):
        shown = listed([choice.options[value] for value in choice.values])
        st.html(markup.prose(Notice(f"The link asks for {listed(missing)}, which is not here. This shows {shown}.")))


def _distinct(choice: Choice) -> bool:
    return len(set(choice.options.values())) == len(choice.options)


def _words(choice: Choice, distinct: bool, value: str) -> str:
    """Streamlit tells options apart by their words."""
    return choice.options[value] if distinct else f"{choice.options[value]} ({value})"


def _chart(chart: Chart) -> None:
    figure = captioned(chart)
    shown: dict[str, Any] = {"theme": None, "config": toolbar(chart.name), "key": f"chart-{chart.name}"}
    with st.container(gap=None, horizontal_alignment="right"):
        if any(trace.customdata is not None for trace in figure.data):
            clicked = st.plotly_chart(figure, on_select="rerun", selection_mode="points", **shown)
            for point in clicked["selection"]["points"]:
                if (target := point.get("customdata")) and target[0]:
                    _follow(url.of_recording({"recording": target[0], "experiment": target[1]}))
        else:
            st.plotly_chart(figure, **shown)
        _download(chart, "Chart's data")


def _follow(link: str) -> None:
    """As a click on a link would. `st.switch_page` first overwrites this page's URL, so Back would lose its choices."""
    st.html(f"<script>location.assign({json.dumps(link)})</script>", unsafe_allow_javascript=True)


def _table(table: TableBlock) -> None:
    if table.rows.is_empty():
        return
    place = st.expander(table.folded) if table.folded else st.container()
    with place.container(gap="xsmall", horizontal_alignment="right"):
        st.html(markup.table(table, url.of_recording))
        _download(table, "Table")


def _download(block: Chart | TableBlock, what: str) -> None:
    st.download_button(
        f"{what} as CSV",
        partial(csv, block),
        f"{block.name}.csv",
        "text/csv",
        key=f"csv-{block.name}",
        on_click="ignore",
        type="tertiary",
        icon=":material/download:",
    )

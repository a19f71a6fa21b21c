"""The URL holds every choice, so a link shows a colleague the same page. Widgets only mirror it."""

from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

import streamlit as st

from kinelake.dashboards.blocks import Choice
from kinelake.dashboards.queries.state import SHARED


def query() -> dict[str, list[str]]:
    return {key: st.query_params.get_all(key) for key in st.query_params}


def shared() -> dict[str, list[str]]:
    return {key: values for key, values in query().items() if key in SHARED}


def of_recording(row: Mapping[str, Any]) -> str:
    """The link to a row's recording. All of it is percent-encoded, so it is safe in a script."""
    own = {key: [row[key]] for key in ("recording", "experiment", "finding") if row.get(key)}
    return f"recording?{urlencode(shared() | own, doseq=True)}"


def mirror(choice: Choice) -> str:
    """Set the choice's widget to what the URL says, and give the widget's key."""
    key = f"choice-{choice.key}"
    st.session_state[key] = list(choice.values) if choice.many else choice.value
    return key


def keep(choice: Choice) -> None:
    """Write what the reader has just chosen into the URL."""
    chosen = st.session_state[f"choice-{choice.key}"]
    if chosen:
        st.query_params[choice.key] = chosen
    else:
        st.query_params.pop(choice.key, None)
    st.session_state["chosen"] = True


def lost(choice: Choice) -> list[str]:
    """What a link asks for and cannot have. What the reader's own last choice ruled out is just forgotten."""
    missing = [value for value in choice.asked if value not in choice.options]
    if missing and st.session_state.get("chosen"):
        st.query_params[choice.key] = [value for value in choice.asked if value in choice.options]
        return []
    return missing


def settle() -> None:
    st.session_state["chosen"] = False

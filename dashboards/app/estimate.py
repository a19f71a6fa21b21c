"""Estimate: forces and the person's report for files that are dropped in. It needs no lake.

The files and the result stay in this session's memory. Nothing here may use Streamlit's caches, which outlive it.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TypeVar, cast

import polars as pl
import streamlit as st
from streamlit.runtime.uploaded_file_manager import UploadedFile

from kinelake.dashboards.app import screen
from kinelake.dashboards.blocks import Heading, Notes, Notice, Paragraph
from kinelake.dashboards.html.person import person_blocks, person_report
from kinelake.dashboards.text.names import sentence_case, spaced
from kinelake.lake.base.errors import KinelakeError, UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.base.spreadsheets import text_as_text
from kinelake.lake.base.wording import listed
from kinelake.lake.sites import names
from kinelake.lake.sites.corrections import NOT_WORN
from kinelake.lake.sites.site import Site, load_site
from kinelake.lake.sites.standalone import imus_in
from kinelake.models.trained.folder import PRETRAINED
from kinelake.models.trained.prediction import Prediction
from kinelake.pipelines import saved_models
from kinelake.pipelines.predict.files import predict_files

T = TypeVar("T")

MOST_MB = 100
_LIMIT = f"They may have {MOST_MB} MB in all. For more, use `kinelake predict`."
_PROMISE = "Nothing is stored: the files and the result are held in the dashboard's memory while this page is open."


def page(root: Location, models: Mapping[str, str]) -> None:
    """`models` are those of the lake, if there is one: what the reader sees, by id."""
    uploads = st.file_uploader("One person's sensor files", accept_multiple_files=True, max_upload_size=MOST_MB)
    screen.draw([Notes([_LIMIT, "A plain table without units needs its site file (.toml) beside it.", _PROMISE])])
    if not uploads:
        st.session_state.pop("imus", None)
        st.session_state.pop("prediction", None)
        return
    try:
        if prediction := _form(root, {PRETRAINED: PRETRAINED, **models}, uploads):
            _result(prediction)
    except KinelakeError as error:
        screen.draw([Notice(str(error))])


def _form(root: Location, models: Mapping[str, str], uploads: Sequence[UploadedFile]) -> Prediction | None:
    """A result is shown only while the form says what it was made from."""
    (contents, site), files = _unpacked(uploads), tuple(upload.file_id for upload in uploads)
    if site and any((site.settings.trials, site.settings.devices, site.settings.overrides)):
        tables = "The site file's tables of trials, devices and overrides are not read here."
        screen.draw([Notice(f"{tables} If they correct these files, use `kinelake predict` with `--site`.")])
    imus = [] if site else _remembered("imus", files, lambda: imus_in(contents))
    placements = [_placement(number, files, *imu, imus) for number, imu in enumerate(imus, 1)]
    with st.container(horizontal=True, vertical_alignment="bottom"):
        mass_kg = st.number_input("Mass (kg)", value=None, step=0.5, format="%.1f", width=160)
        height_m, model = None, PRETRAINED
        if len(models) > 1:
            model = st.selectbox("Model", list(models), format_func=models.__getitem__)
        if model != PRETRAINED:
            height_m = st.number_input("Height (m), if the model uses it", value=None, step=0.01, width=220)
        clicked = st.button("Estimate", type="primary")
    asked = (files, tuple(placements), mass_kg, height_m, model)
    if not clicked and st.session_state.get("prediction", (None,))[0] != asked:
        return None
    if mass_kg is None or None in placements:
        raise UsageError("Give the person's mass." if mass_kg is None else "Say where each sensor was worn.")

    def estimate() -> Prediction:
        with st.spinner("Estimating"):
            trained, worn = saved_models.resolve(model, root), list(filter(None, placements))
            return predict_files(
                trained,
                list(contents),
                mass_kg=mass_kg,
                height_m=height_m,
                site=site,
                placements=worn,
                contents=contents,
            )

    return _remembered("prediction", asked, estimate)


def _unpacked(uploads: Sequence[UploadedFile]) -> tuple[dict[str, bytes], Site | None]:
    """The sensors' files by name, and the site file among them."""
    if (size_mb := sum(upload.size for upload in uploads) / 2**20) > MOST_MB:
        raise UsageError(f"These files have {size_mb:.1f} MB. {_LIMIT}")
    given = [upload.name for upload in uploads]
    if twice := sorted({name for name in given if given.count(name) > 1}):
        raise UsageError(f"Several files are called {listed(twice)}. Remove or rename one.")
    contents = {upload.name: upload.getvalue() for upload in uploads}
    sites = [name for name in given if name.lower().endswith(".toml")]
    if len(sites) > 1:
        raise UsageError(f"{listed(sites)} are all site files. Keep one.")
    site = load_site(sites[0], content=contents.pop(sites[0])) if sites else None
    return contents, site


def _placement(number: int, files: Hashable, file: str, label: str, imus: Sequence[tuple[str, str]]) -> str | None:
    """It starts as what the sensor's or its file's name spells out. Other files never inherit a choice."""
    alone = sum(other == file for other, _ in imus) == 1
    named = names.placement_in(label) or (names.placement_in(file.partition(".")[0]) if alone else None)
    options = [*names.PLACEMENTS, NOT_WORN]
    with st.container(horizontal=True, vertical_alignment="center"):
        chosen = st.selectbox(
            f"Placement of sensor {number}",
            options,
            index=options.index(named) if named else None,
            format_func=_in_words,
            key=f"placement-{number}-{hash(files)}",
            placeholder="Where was it worn?",
            label_visibility="collapsed",
            width=260,
        )
        screen.draw([Paragraph(file if alone else f"{file}: {label}")])
    return chosen


def _in_words(placement: str) -> str:
    if placement == NOT_WORN:
        return "Leave it out"
    part, side = names.split_placement(placement)
    unknown = ", side unknown" * (part in names.PAIRED)
    return sentence_case(f"{spaced(part)}{unknown}" if side == "unknown" else f"{side} {spaced(part)}")


def _remembered(name: str, inputs: Hashable, compute: Callable[[], T]) -> T:
    """The last result under that name, as long as its inputs are the same."""
    if st.session_state.get(name, (None,))[0] != inputs:
        st.session_state.pop(name, None)
        st.session_state[name] = inputs, compute()
    return cast(T, st.session_state[name][1])


def _result(prediction: Prediction) -> None:
    screen.draw([Heading("Result")])
    steps = prediction.steps.with_columns(pl.col(pl.Float64).round(6))
    downloads: dict[str, tuple[str, Callable[[], str]]] = {
        "Report, to print": ("report.html", lambda: person_report(prediction)),
        "Forces": ("forces.csv", lambda: text_as_text(prediction.forces).write_csv()),
        "Steps": ("forces_steps.csv", lambda: text_as_text(steps).write_csv()),
    }
    with st.container(horizontal=True):
        for label, (name, content) in downloads.items():
            st.download_button(label, content, name, on_click="ignore", icon=":material/download:")
    screen.draw(person_blocks(prediction))

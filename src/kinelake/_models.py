"""Trained models in the API. None of this needs a lake, or makes one, unless the model is in one."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from kinelake._output import StrPath, outside, replacing
from kinelake.lake.base.errors import UsageError

if TYPE_CHECKING:
    import polars as pl

    from kinelake.models.contract import Target
    from kinelake.models.trained.folder import TrainedModel
    from kinelake.models.trained.prediction import Prediction

_CSV_ROWS = 500_000


class Model:
    """A trained model, as `load_model` gives it. Its weights are read once, however many files it is then given."""

    def __init__(self, trained: TrainedModel, lake: StrPath | None = None) -> None:
        self._trained, self._lake = trained, lake
        self._found_by = trained.manifest.model_id

    def __repr__(self) -> str:
        return f"<kinelake.Model {self.model_id}>"

    @property
    def model_id(self) -> str:
        """Its id, which for `pretrained` is the fixed name, such as `pretrained-1`."""
        return self._trained.manifest.model_id

    @property
    def card(self) -> str:
        """What it was trained on, its errors and its limits, in Markdown."""
        from kinelake.models.trained.card import card

        return card(self._trained)

    def predict(
        self,
        *files: StrPath,
        mass_kg: float,
        height_m: float | None = None,
        site: StrPath | None = None,
        placements: Sequence[str] = (),
        sensors: str | None = None,
        target: Target | None = None,
        out: StrPath | None = None,
        plot: StrPath | None = None,
        report: StrPath | None = None,
    ) -> Prediction:
        """Forces and steps for one person's files.

        Args:
            files: Worn sensors' files: of one trial, or of several that have the same sensors.
            mass_kg: The person's mass.
            height_m: The person's height, for a model that uses it.
            site: A site file that says how to read them. Vendors' formats need none.
            placements: Where each IMU was worn, such as `shank_left`, in the files' order; `none` leaves one out.
            sensors: The set to use. By default the model's best of those that the files have; `pretrained` uses all.
            target: `plate` for each foot's force, `insole`, or `total`. By default the plate, but the total from a
                lone sensor on the pelvis or trunk.
            out: A .csv or .parquet file for the forces. The steps go beside it, with `_steps` in the name.
            plot: An HTML file for a plot of the forces.
            report: An HTML file for the person's report.

        Returns:
            The forces, steps, summary and warnings.

        Example:
            >>> model = kinelake.load_model("pretrained")
            >>> model.predict("left.csv", mass_kg=72, placements=["shank_left"]).steps
        """
        from kinelake.lake.sites.site import load_site
        from kinelake.pipelines.predict.files import predict_files

        paths = _outputs(self._lake, [*files, *filter(None, [site])], out, plot, report)
        prediction = predict_files(
            self._trained,
            [os.fspath(file) for file in files],
            mass_kg=mass_kg,
            height_m=height_m,
            site=None if site is None else load_site(site),
            placements=[placements] if isinstance(placements, str) else placements,
            sensors=sensors,
            target=target,
        )
        write({path: _content(prediction, kind) for kind, path in paths.items()})
        return prediction

    def export(self, out: StrPath, *, sensors: str | None = None, target: Target | None = None) -> list[Path]:
        """Write a folder that loads again, with the card, and with ONNX graphs if the method has them.

        Args:
            out: The folder. An earlier export there is replaced.
            sensors: The set that the graphs take; by default the model's best.
            target: What the graphs estimate; by default as in `predict`.

        Returns:
            The files that were written.
        """
        from kinelake.models.trained.export import export

        # The folder itself is made, with any that it lies in.
        outside(self._lake, next(path for path in (Path(out), *Path(out).parents) if path.resolve().parent.is_dir()))
        return export(self._trained, Path(out), sensors, target)


def load_model(model: StrPath | Model, *, lake: StrPath | None = None) -> Model:
    """A trained model.

    Args:
        model: `pretrained`, a fixed name such as `pretrained-1`, the path of a model's folder, or an id or a name in
            the lake.
        lake: Where to look for an id or a name; by default as in `open`.

    Returns:
        The model, with its files read and checked.

    Example:
        >>> print(kinelake.load_model("pretrained").card)
    """
    if isinstance(model, Model):
        return model
    from kinelake.models.trained import folder

    given = os.fspath(model)
    # A bare word may be both a folder here and a name in the lake, which `resolve` looks into.
    ambiguous = re.fullmatch(r"[\w-]+", given) and Path(given).is_dir()
    if ambiguous or (trained := folder.find(given)) is None:
        from kinelake.pipelines.saved_models import resolve  # With the lake's libraries.

        trained = resolve(given, lake)
    loaded = Model(trained, lake)
    if Path(given, folder.MANIFEST).is_file():
        loaded._found_by = given
    return loaded


def as_text(model: StrPath | Model) -> str:
    """What a job finds it by. For a loaded model that is its folder or its id, and never a name, which may move."""
    return model._found_by if isinstance(model, Model) else os.fspath(model)


def predict(
    model: StrPath | Model,
    *files: StrPath,
    mass_kg: float,
    height_m: float | None = None,
    site: StrPath | None = None,
    placements: Sequence[str] = (),
    sensors: str | None = None,
    target: Target | None = None,
    out: StrPath | None = None,
    plot: StrPath | None = None,
    report: StrPath | None = None,
) -> Prediction:
    """Forces and steps for one person's files, with no force plate and no lake.

    Args:
        model: What `load_model` takes or gives.
        files: Worn sensors' files: of one trial, or of several that have the same sensors.
        mass_kg: The person's mass.
        height_m, site, placements, sensors, target, out, plot, report: As in `Model.predict`.

    Returns:
        The forces, steps, summary and warnings. Nothing is written but `out`, `plot` and `report`.

    Example:
        >>> worn = ["shank_left", "shank_right"]
        >>> found = kinelake.predict("pretrained", "left.csv", "right.csv", mass_kg=72, placements=worn)
        >>> found.summary.filter(outcome="peak_v_bw")
    """
    return load_model(model).predict(
        *files,
        mass_kg=mass_kg,
        height_m=height_m,
        site=site,
        placements=placements,
        sensors=sensors,
        target=target,
        out=out,
        plot=plot,
        report=report,
    )


def methods() -> dict[str, str]:
    """What can be trained.

    Returns:
        A line on each method, by its name: the built-in ones, then those of installed packages.
    """
    from kinelake.models import registry

    return {name: registry.summary(name) for name in registry.names()}


def table_file(lake: StrPath | None, out: StrPath) -> Path:
    if Path(out).suffix.lower() not in (".csv", ".parquet"):
        raise UsageError(f"{out}: --out writes .csv or .parquet. Give the name one of these endings.")
    return outside(lake, out)


def page_file(lake: StrPath | None, out: StrPath) -> Path:
    if Path(out).suffix.lower() in (".jpeg", ".jpg", ".pdf", ".png", ".svg"):
        raise UsageError(f"{out}: this is written as a web page, which a browser can print. End the name with .html.")
    return outside(lake, out)


def steps_file(out: StrPath) -> Path:
    return Path(out).with_stem(f"{Path(out).stem}_steps")


def write(contents: Mapping[Path, pl.DataFrame | str]) -> None:
    """No file is replaced until all are whole, so that new forces never lie beside old steps."""
    import polars as pl

    from kinelake.lake.base.spreadsheets import text_as_text

    with ExitStack() as stack:
        for path, content in contents.items():
            with stack.enter_context(replacing(path)).open("wb") as file:
                if isinstance(content, str):
                    file.write(content.encode())
                elif path.suffix.lower() == ".csv":
                    # In parts, since escaping copies the text of every row.
                    for first in range(0, content.height or 1, _CSV_ROWS):
                        text_as_text(content.slice(first, _CSV_ROWS)).write_csv(file, include_header=first == 0)
                else:
                    try:
                        content.write_parquet(file)
                    except pl.exceptions.ComputeError as error:  # How Polars reports a write that failed.
                        raise OSError("the disk may be full") from error


def _outputs(
    lake: StrPath | None, inputs: Sequence[StrPath], out: StrPath | None, plot: StrPath | None, report: StrPath | None
) -> dict[str, Path]:
    """Checked before the work begins."""
    paths = {"forces": table_file(lake, out), "steps": steps_file(out)} if out else {}
    paths |= {kind: page_file(lake, path) for kind, path in (("plot", plot), ("report", report)) if path}
    taken = [Path(file).resolve() for file in inputs]
    for kind, path in paths.items():
        if path.resolve() in taken:
            flag = "out" if kind in ("forces", "steps") else kind
            raise UsageError(f"{path} is one of the inputs, or would be written twice. Give --{flag} another name.")
        taken.append(path.resolve())
    return paths


def _content(prediction: Prediction, kind: str) -> pl.DataFrame | str:
    import polars as pl

    if kind == "plot":
        from kinelake.dashboards.html.force_plot import force_plot

        return force_plot(prediction)
    if kind == "report":
        from kinelake.dashboards.html.person import person_report

        return person_report(prediction)
    return prediction.forces if kind == "forces" else prediction.steps.with_columns(pl.col(pl.Float64).round(6))

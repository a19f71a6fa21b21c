"""The Python API, which mirrors the commands. Each method imports what it needs, so that a quick one starts quickly."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO, TypeVar

from kinelake._models import Model, as_text, load_model, page_file, steps_file, table_file, write
from kinelake._output import StrPath, lenient, outside, replacing
from kinelake.lake.base.errors import UsageError

if TYPE_CHECKING:
    import polars as pl

    from kinelake.dashboards.notebook import RecordingView
    from kinelake.dashboards.text.sections import Section
    from kinelake.lake.cohorts import Cohort
    from kinelake.lake.sites.site import Site
    from kinelake.lake.store.snapshot import Snapshot
    from kinelake.lake.store.upkeep.damage import Verified
    from kinelake.lake.store.upkeep.forgetting import Forgotten
    from kinelake.lake.store.upkeep.status import Status
    from kinelake.lake.store.upkeep.sweeping import Vacuumed
    from kinelake.models.contract import Budget, Events, Target
    from kinelake.models.trained.prediction import Prediction
    from kinelake.pipelines.dataset import Dataset
    from kinelake.pipelines.ingest.job import Ingested
    from kinelake.pipelines.ingest.site_changes import Changes
    from kinelake.pipelines.predict.cohort import Estimated
    from kinelake.pipelines.steps import Ran
    from kinelake.pipelines.train.adaptation import Adapted
    from kinelake.pipelines.train.evaluation import Evaluated
    from kinelake.pipelines.train.job import Trained

Params = Sequence[Any] | Mapping[str, Any] | None
_Word = TypeVar("_Word", bound=str)

_TRAINED_MODELS = """
    SELECT model_id, cohort, cohort_version, sensors, targets, events, people, trained_at, parent, names
    FROM models WHERE fold IS NULL ORDER BY trained_at DESC"""


class Lake:
    """A lake in a folder or at an s3:// address. Each call sees all that has been published by then.

    Args:
        path: As in `open`, which is the usual way to get one.
    """

    def __init__(self, path: StrPath | None = None) -> None:
        from kinelake.lake.store.root import locate

        self._root = locate(path)
        self._last: Snapshot | None = None

    def __repr__(self) -> str:
        return f"kinelake.open({self.path!r})"

    def __fspath__(self) -> str:
        return self.path

    @property
    def path(self) -> str:
        """Its absolute path, or its s3:// address."""
        return self._root.url

    def exists(self) -> bool:
        """Whether the lake has been made, which the first ingest does."""
        from kinelake.lake.store.root import MARKER

        return (self._root / MARKER).exists()

    def sql(self, query: str, params: Params = None) -> pl.DataFrame:
        """Query the views.

        Args:
            query: One SELECT, in DuckDB's SQL. `SHOW TABLES` lists the views.
            params: Values for its `?` or `$name`, which keeps them from being read as SQL.

        Returns:
            The rows.

        Example:
            >>> lake.sql("SELECT subject, mass_kg FROM subjects WHERE site = ?", ["lyon"])
        """
        return self._snapshot().sql(query, params)

    def write_sql(
        self, query: str, out: StrPath | None = None, params: Params = None, *, format: str | None = None
    ) -> None:
        """Write a query's rows, which need not fit in memory unless they are a table.

        Args:
            query: As in `sql`.
            out: A file, which is replaced only once the new one is whole. By default, standard output.
            params: As in `sql`.
            format: `table`, `csv`, `json` or `parquet`. By default as the file's name ends, else `table`.
        """
        from kinelake import _queries

        path = outside(self.path, out) if out else None
        ending = path.suffix.lower().removeprefix(".") if path else ""
        format = format or (ending if ending in _queries.FORMATS else "table")
        if format not in _queries.FORMATS:
            raise UsageError(f"There is no format {format!r}. Use {', '.join(_queries.FORMATS)}.")
        if format == "parquet" and path is None:
            raise UsageError("Parquet is not text, so it needs a file. Add --out FILE.parquet.")
        with self._snapshot().execute(query, params) as result:
            if path is None:
                with lenient(sys.stdout) as stream:
                    _queries.to_stream(result, format, stream)
                return
            with replacing(path) as aside:
                _queries.to_file(result, format, aside)

    def recording(self, id: str) -> RecordingView:
        """One recording's signals, forces and stances, as NumPy arrays on one clock.

        Args:
            id: As in the view `recordings`.

        Returns:
            The recording, which can also plot itself.

        Example:
            >>> walk = lake.recording("lyon-P07_walk_01")
            >>> walk["shank_left"].acc_mps2
            >>> walk.plot()
        """
        from kinelake.dashboards.notebook import recording

        return recording(self._snapshot(), id)

    def dataset(
        self,
        cohort: str,
        sensors: str,
        target: Target,
        *,
        stances: bool = False,
        points: int = 101,
        mirror: bool = False,
    ) -> Dataset:
        """What the models see, by fold, as NumPy arrays that PyTorch's `DataLoader` takes as they are.

        Args:
            cohort: A frozen cohort. People of a locked test set are left out.
            sensors: A sensor set, such as `shank:acc`.
            target: The reference: `plate`, `insole` or `total`.
            stances: Give each whole stance, time-normalised, in place of each recording and foot at 100 Hz.
            points: The instants of a stance, from initial contact to toe-off.
            mirror: Mirror the left foot's items, so that all read as a right foot's.

        Returns:
            The items, in memory, and each fold's training and test parts.

        Example:
            >>> for train, test in lake.dataset("runs", "shank:acc", "plate", stances=True).folds:
            ...     batches = DataLoader(train, batch_size=32, shuffle=True)
        """
        from kinelake.pipelines.dataset import dataset

        return dataset(self._snapshot(), cohort, sensors, target, points=points if stances else None, mirror=mirror)

    def run(self, study: StrPath) -> Ran:
        """Ingest, freeze, train, predict and score, as a Prefect flow. What is already done is reused.

        Args:
            study: The study file that says what to do.

        Returns:
            What each step did.
        """
        from kinelake.pipelines import steps
        from kinelake.pipelines.study import load_study

        steps.check(load_study(study))
        from kinelake.pipelines.prefect import flows

        return flows.call(flows.run_study, self.path, os.path.abspath(study))

    def schedule(self, study: StrPath) -> None:
        """Ingest and retrain at set times, until the process is stopped.

        Args:
            study: A study file with a `[schedule]`.
        """
        from kinelake.pipelines.prefect.schedule import serve

        serve(self._root, os.fspath(study))

    def ingest(self, *sites: StrPath, root: StrPath | None = None) -> list[Ingested]:
        """Bring in what is new or changed. The first ingest makes the lake.

        Args:
            sites: Site files.
            root: A folder to read in place of the one site's own.

        Returns:
            For each site, what was added, replaced and rejected. A rejected recording raises nothing.

        Example:
            >>> (lyon,) = lake.ingest("lyon.toml")
            >>> print(lyon.account())
        """
        from kinelake.pipelines.ingest.job import ingest

        loaded = _sites(sites, root)
        if not _orchestrated():
            return ingest(self._root, loaded)
        from kinelake.pipelines.prefect import flows

        folder = None if root is None else os.fspath(root)
        return flows.call(flows.ingest_flow, self.path, [os.fspath(site) for site in sites], folder)

    def preview(self, *sites: StrPath, root: StrPath | None = None) -> list[Changes]:
        """What `ingest` would do. It writes nothing.

        Args:
            sites: Site files.
            root: A folder to read in place of the one site's own.

        Returns:
            For each site, the recordings to read, those unchanged or gone, and the files that match no pattern.
        """
        from kinelake.pipelines.ingest.job import preview

        return preview(self._root, _sites(sites, root))

    def cohort(
        self, name: str, where: str = "true", split: str = "loso", *, test: str | None = None, locked: bool = False
    ) -> Cohort:
        """Freeze the usable recordings that meet a condition, and their folds.

        Args:
            name: The cohort's name. Freezing it again with other recordings or folds makes a new version.
            where: A SQL condition on the view `recordings`.
            split: `loso` (leave one subject out), `kfold:K`, `site`, `within:F`, `personal:SECONDS`, or `none`.
            test: A SQL condition that chooses the people who are tested; the others always train.
            locked: Make it a test set, whose people are in no training in this lake.

        Returns:
            Its version, members and folds.

        Example:
            >>> lake.cohort("runs", "movement = 'run'", "kfold:5")
        """
        from kinelake.lake.cohorts import freeze
        from kinelake.lake.store.publishing import Writer

        with Writer(self._snapshot().root) as writer:
            return freeze(writer, name, where, split, test=test, locked=locked)

    def train(
        self,
        *,
        cohort: str | Sequence[str],
        model: str | Sequence[str],
        sensors: str | Sequence[str],
        target: Target | Sequence[Target],
        events: Events | None = None,
        budget: Budget = "quick",
        seed: int = 0,
        settings: Mapping[str, Any] | None = None,
    ) -> Trained:
        """Cross-validate each model, with the baselines, then fit it on the whole cohort.

        Args:
            cohort: One or more frozen cohorts.
            model: One or more of `methods()`, `module:Class` for your own, or `all`.
            sensors: One or more sensor sets, such as `foot:acc` or `shanks+feet`.
            target: The reference: `plate`, `insole` or `total`, or several.
            events: Where stance times come from: `reference`, `estimated` or `none`. By default as the method prefers.
            budget: `quick`, or `paper` to train for as long as the method's paper did.
            seed: For all that is random.
            settings: Changes to each named model's settings. A list of values is chosen from within each fold.

        Returns:
            The run's id, and how many fits were made, reused or failed. A failed fold raises nothing.

        Example:
            >>> trained = lake.train(cohort="runs", model="kinenet", sensors="shank:acc", target="plate")
            >>> kinelake.show(lake.report(trained.run))
        """
        from kinelake.pipelines.study import study_of
        from kinelake.pipelines.train.job import train

        names = _several(model)
        if settings and "all" in names:
            raise UsageError("Each method has its own settings, so --set cannot go with `all`. Name the models.")
        asked = {"cohorts": cohort, "models": model, "sensors": sensors, "targets": target, "events": events}
        variants = {name: {"settings": dict(settings)} for name in names} if settings else {}
        study = study_of({"train": [asked], "models": variants, "budget": budget, "seed": seed})
        if not _orchestrated():
            return train(self._root, study)
        from kinelake.pipelines.prefect import flows

        return flows.call(flows.train_flow, self.path, study)

    def adapt(
        self,
        model: StrPath | Model,
        *,
        cohort: str,
        sensors: str | Sequence[str],
        target: Target | Sequence[Target] = "plate",
        name: str | None = None,
        settings: Mapping[str, Any] | None = None,
        seed: int = 0,
    ) -> Adapted:
        """Fit a trained model to a lab or a person. It checks itself on data that it holds back.

        Args:
            model: Where to start: what `load_model` takes or gives.
            cohort: A frozen cohort, all of which is used; its split may be `none`.
            sensors: One or more sensor sets.
            target: The reference: `plate`, `insole` or `total`, or several.
            name: A name to point at the new model, as `name` does.
            settings: Changes to the adaptation's settings.
            seed: For all that is random.

        Returns:
            The new model's id, and the error before and after.

        Example:
            >>> print(lake.adapt("pretrained", cohort="lab", sensors="shanks", name="lab"))
        """
        from kinelake.pipelines import naming
        from kinelake.pipelines.train.adaptation import adapt

        if name is not None:
            naming.check_name(name)
        adapted = adapt(self._root, as_text(model), cohort, _several(sensors), _several(target), settings or {}, seed)
        if name is not None:
            naming.set_name(self._root, name, adapted.model_id, f"Adapted from {adapted.parent_id} on {cohort}.")
        return adapted

    def evaluate(
        self,
        model: StrPath | Model,
        *,
        cohort: str,
        sensors: str | Sequence[str] | None = None,
        target: Target | Sequence[Target] | None = None,
    ) -> Evaluated:
        """Score a trained model on a cohort, with no training. People whom it was trained on are kept apart.

        Args:
            model: What `load_model` takes or gives.
            cohort: A frozen cohort; its split may be `none`.
            sensors: One or more sensor sets; by default those that the model was trained for.
            target: One or more references; likewise.

        Returns:
            The run's id, for `report`, and how many of the people were new to the model.

        Example:
            >>> evaluated = lake.evaluate("pretrained", cohort="lab", sensors="shanks", target="plate")
            >>> kinelake.show(lake.report(evaluated.run))
        """
        from kinelake.pipelines.train.evaluation import evaluate

        return evaluate(self._root, as_text(model), cohort, _several(sensors), _several(target))

    def report(
        self, run: str | None = None, *, by: str | None = None, span: str = "stance", details: bool = False
    ) -> list[Section]:
        """Accuracy tables. `kinelake.models.analysis` has the same figures as frames.

        Args:
            run: A run's id; by default the newest result of each experiment.
            by: `speed`, `movement`, `sensors`, `side`, or any column or attribute of `recordings` and `subjects`.
            span: `stance`, or `all` samples.
            details: Every axis and analysis.

        Returns:
            Sections of sentences and tables, which `show` prints.
        """
        from kinelake.dashboards.text.reports import report

        return report(self._snapshot(), run, by=by, span=span, details=details)

    def write_report(
        self, out: StrPath, run: str | None = None, *, by: str | None = None, span: str = "stance"
    ) -> None:
        """Write the report as one HTML page that needs no other file.

        Args:
            out: The file.
            run, by, span: As in `report`.
        """
        from kinelake.dashboards.html.report import html_report

        write({page_file(self.path, out): html_report(self._snapshot(), run, span=span, by=by)})

    def write_note(self, site: str, out: StrPath) -> None:
        """Write one HTML page that tells a site what to send again or correct. It names nobody of another site.

        Args:
            site: The site's name.
            out: The file.
        """
        from kinelake.dashboards.html.site_note import site_note

        write({page_file(self.path, out): site_note(self._snapshot(), site)})

    def compare(self, run: str | None = None, *, span: str = "stance", details: bool = False) -> list[Section]:
        """Which differences between models and sensor sets hold up across people.

        Args:
            run, span, details: As in `report`.

        Returns:
            Sections of sentences and tables, which `show` prints.
        """
        from kinelake.dashboards.text.reports import comparison

        return comparison(self._snapshot(), run, span=span, details=details)

    def dashboard(self, *, port: int = 8501, host: str | None = None) -> None:
        """Serve the dashboard until Ctrl-C, which ends the process.

        Args:
            port: The port to listen on.
            host: The address to listen on; by default loopback. The app has no login.
        """
        from kinelake.dashboards.app.server import serve

        serve(self._root, port=port, host=host)

    def models(self) -> pl.DataFrame:
        """The fits on whole cohorts. The view `runs` has those of the folds too.

        Returns:
            A row for each, newest first, with its `model_id`, cohort, sensor sets, targets, `parent` and `names`.
        """
        return self.sql(_TRAINED_MODELS)

    def name(
        self, name: str, model: StrPath | Model | None = None, *, back: bool = False, remove: bool = False
    ) -> pl.DataFrame:
        """Point a name at a model, or with the name alone, give its history. A named model is never dropped.

        Args:
            name: Letters, digits, dashes and underscores. It then stands for its model wherever one is asked for.
            model: An id from `models`, `pretrained`, or another name. The name stays with the model that this is now.
            back: Return to the model before.
            remove: Leave it pointing at nothing, which lets its models be dropped. Its history stays.

        Returns:
            Its rows of the view `model_names`, oldest first. The last one's `model_id` is where it points.

        Example:
            >>> lake.name("clinic", lake.models()["model_id"][0])
            >>> lake.name("clinic", back=True)
        """
        from kinelake.pipelines import naming

        if (model is not None) + back + remove > 1:
            raise UsageError("Give only one of a model, --back and --remove.")
        if model is not None:
            naming.set_name(self._root, name, as_text(model))
        elif back or remove:
            (naming.roll_back if back else naming.remove_name)(self._root, name)
        naming.known_history(self._snapshot(), name)
        return self.sql("FROM model_names WHERE name = ? ORDER BY entry", [name])

    def predict(
        self,
        model_id: StrPath | Model,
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
        """Forces and steps for one person's new files. Nothing is stored in the lake.

        Args:
            model_id: An id from `models`, or whatever else `load_model` takes.
            files, mass_kg, height_m, site, placements, sensors, target, out, plot, report: As in `Model.predict`.

        Returns:
            The forces, steps, summary and warnings.
        """
        return load_model(model_id, lake=self.path).predict(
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

    def predict_cohort(
        self,
        model_id: StrPath | Model,
        cohort: str,
        *,
        sensors: str | None = None,
        target: Target | None = None,
        out: StrPath | None = None,
    ) -> Estimated:
        """Forces and steps for a cohort's recordings, into the views `estimates` and `steps`. They are never scored.

        What the model has already estimated is kept.

        Args:
            model_id: An id from `models`, a name, `pretrained`, or a model's folder.
            cohort: A frozen cohort.
            sensors, target: As in `Model.predict`.
            out: A .csv or .parquet file for a copy of the forces. The steps go beside it, with `_steps` in the name.

        Returns:
            How many recordings were estimated, which lack the sensors, and the warnings.
        """
        from kinelake.pipelines.predict.cohort import predict_cohort, queries

        paths = [table_file(self.path, out), steps_file(out)] if out else []
        estimated = predict_cohort(self._root, as_text(model_id), cohort, sensors, target)
        for path, (query, params) in zip(paths, queries(estimated), strict=False):
            self.write_sql(query, path, params)
        return estimated

    def export(
        self, model_id: StrPath | Model, out: StrPath, *, sensors: str | None = None, target: Target | None = None
    ) -> list[Path]:
        """Write a folder that loads with no lake, with the model's card, and with ONNX graphs if the method has them.

        Args:
            model_id: An id from `models`, or whatever else `load_model` takes.
            out, sensors, target: As in `Model.export`.

        Returns:
            The files that were written.
        """
        return load_model(model_id, lake=self.path).export(out, sensors=sensors, target=target)

    def status(self) -> Status:
        """The lake's health and last runs.

        Returns:
            What needs a person, a summary, and why each rejected recording was rejected.
        """
        from kinelake.lake.store.upkeep.status import status

        return status(self._root)

    def verify(self, *, repair: bool = False) -> Verified:
        """Look for missing, cut or altered files.

        Args:
            repair: Withdraw what the damage touches, so that later jobs make it again.

        Returns:
            The damaged files, and what each touches.
        """
        from kinelake.lake.store.upkeep import damage, repairing

        return repairing.repair(self._root) if repair else damage.verify(self._root)

    def vacuum(self, *, keep_versions: int | None = None, dry_run: bool = False) -> Vacuumed:
        """Delete what is neither current nor frozen in a cohort.

        Args:
            keep_versions: First `drop` all but so many of each cohort's last versions, unless pinned or named.
            dry_run: Only say what would go.

        Returns:
            The files and bytes that were freed.
        """
        from kinelake.lake.store.upkeep.sweeping import vacuum

        return vacuum(self._root, keep_versions=keep_versions, dry_run=dry_run)

    def drop(self, cohort: str, version: int, *, dry_run: bool = False) -> Vacuumed:
        """Delete an old version of a cohort with its models and predictions, without asking. Its scores stay.

        Args:
            cohort: The cohort's name.
            version: Its version.
            dry_run: Only say what would go.

        Returns:
            The files and bytes that were freed.
        """
        from kinelake.lake.store.upkeep.sweeping import drop

        return drop(self._root, cohort, version, dry_run=dry_run)

    def pin(self, cohort: str, version: int, *, undo: bool = False) -> None:
        """Keep a version of a cohort, whatever `vacuum` is told.

        Args:
            cohort: The cohort's name.
            version: Its version.
            undo: Take the pin off.
        """
        from kinelake.lake.store.upkeep.retention import pin

        pin(self._root, cohort, version, undo=undo)

    def forget(self, subject: str, *, dry_run: bool = False) -> Forgotten:
        """Erase a person and the models that rest on them, without asking.

        Args:
            subject: Their id, such as `lyon-P07`.
            dry_run: Only list what would go.

        Returns:
            Their recordings, cohorts and models, and the names that are left with no model.
        """
        from kinelake.lake.store.upkeep.forgetting import forget

        return forget(self._root, subject, dry_run=dry_run)

    def _snapshot(self) -> Snapshot:
        from kinelake.lake.store.snapshot import Snapshot

        if self._last is None or not self._last.is_current():
            self._last = Snapshot(self._root)
        return self._last


def open(path: StrPath | None = None) -> Lake:
    """A lake. Nothing is made until the first ingest.

    Args:
        path: A folder or an s3:// address; by default `KINELAKE_LAKE`, else `./kinelake-data`.

    Returns:
        The lake.

    Example:
        >>> lake = kinelake.open("kinelake-data")
        >>> lake.sql("SELECT movement, count(*) FROM recordings GROUP BY ALL")
    """
    return Lake(path)


def inspect(file: StrPath) -> dict[str, Any]:
    """What a data file holds, as it states it.

    Args:
        file: Its path or s3:// address.

    Returns:
        Its `format`, `warnings` and `streams`: each one's kind, samples, rate, channels, units and ranges.

    Example:
        >>> kinelake.inspect("walk_01.c3d")["streams"][0]["rate_hz"]
    """
    from kinelake.lake.base.limits import check_file_size
    from kinelake.lake.base.locations import Location
    from kinelake.lake.formats import read, sidecars
    from kinelake.lake.formats.inspection import describe

    name, location = os.fspath(file), Location.of(file)
    try:
        check_file_size(name, location.size())
        data = location.read()
        beside = {path: Location.of(path).read() for path in sidecars(name) if Location.of(path).exists()}
    except OSError as error:
        raise UsageError(f"{name}: {error.strerror or error}. Give the path of one data file.") from error
    return describe(read(data, name, sidecars=beside))


def init(folder: StrPath) -> str:
    """Draft a site file.

    Args:
        folder: A site's exports.

    Returns:
        TOML with comments, in which each GUESS is to be settled.
    """
    from kinelake.lake.base.locations import Location
    from kinelake.lake.sites.draft.draft import draft

    return draft(Location.of(folder))


def write_demo(folder: StrPath) -> Path:
    """Simulate three sites, with a few faults that real sites have.

    Args:
        folder: A new or empty folder, or that of an earlier demo.

    Returns:
        A study file on them, for `Lake.run`.
    """
    from kinelake.pipelines import demo

    return demo.write_demo(Path(folder))


def show(sections: Iterable[Section], file: TextIO | None = None) -> None:
    """Print a report.

    Args:
        sections: From `Lake.report` or `Lake.compare`.
        file: By default, standard output.
    """
    from kinelake.dashboards.text.sections import render

    with lenient(file or sys.stdout) as stream:
        render(sections, stream)


def _sites(files: Sequence[StrPath], root: StrPath | None) -> list[Site]:
    from kinelake.lake.sites.site import load_site

    if root and len(files) > 1:
        raise UsageError("--root names one site's folder. Ingest the sites one at a time.")
    return [load_site(file, None if root is None else os.fspath(root)) for file in files]


def _several(given: _Word | Sequence[_Word] | None) -> Sequence[_Word]:
    return [given] if isinstance(given, str) else given or ()


def _orchestrated() -> bool:
    """Prefect's embedded server takes ten seconds to start, which a single step is not worth."""
    return bool(os.environ.get("PREFECT_API_URL"))

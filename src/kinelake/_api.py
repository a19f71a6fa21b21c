"""The Python API, which mirrors the commands. Each method imports what it needs, so that a quick one starts quickly."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kinelake.lake.base.errors import UsageError

if TYPE_CHECKING:
    import polars as pl

    from kinelake.dashboards.text.sections import Section
    from kinelake.lake.cohorts import Cohort
    from kinelake.lake.store.snapshot import Snapshot
    from kinelake.lake.store.upkeep.damage import Verified
    from kinelake.lake.store.upkeep.forgetting import Forgotten
    from kinelake.lake.store.upkeep.sweeping import Vacuumed
    from kinelake.models.contract import Budget, Events, Target
    from kinelake.pipelines.ingest.job import Ingested
    from kinelake.pipelines.predict.cohort import Estimated
    from kinelake.pipelines.predict.files import Prediction
    from kinelake.pipelines.steps import Ran
    from kinelake.pipelines.train.job import Trained

StrPath = str | os.PathLike[str]


class Lake:
    """A lake in a folder or at an s3:// address. Each call sees all that has been published by then."""

    def __init__(self, path: StrPath | None = None) -> None:
        from kinelake.lake.store.root import locate

        self._root = locate(path)
        self._last: Snapshot | None = None

    def __repr__(self) -> str:
        return f"kinelake.open({self.path!r})"

    @property
    def path(self) -> str:
        return self._root.url

    def sql(self, query: str, params: Sequence[Any] | Mapping[str, Any] | None = None) -> pl.DataFrame:
        """One SELECT over the views, in DuckDB's SQL. Pass values as `params`, for `?` or `$name`."""
        return self._snapshot().sql(query, params)

    def run(self, study: StrPath) -> Ran:
        """Ingest, freeze, train, predict and score as a study file says, as a Prefect flow."""
        from kinelake.pipelines import steps
        from kinelake.pipelines.study import load_study

        steps.check(load_study(study))
        from kinelake.pipelines.prefect import flows

        return flows.call(flows.run_study, self.path, os.path.abspath(study))

    def ingest(self, *sites: StrPath, root: StrPath | None = None) -> list[Ingested]:
        """Bring in what is new or changed at these site files. `root` stands in for the site's own folder."""
        from kinelake.lake.sites.site import load_site
        from kinelake.pipelines.ingest.job import ingest

        folder = None if root is None else os.fspath(root)
        if folder and len(sites) > 1:
            raise UsageError("--root names one site's folder. Ingest the sites one at a time.")
        loaded = [load_site(site, folder) for site in sites]
        if not _orchestrated():
            return ingest(self._root, loaded)
        from kinelake.pipelines.prefect import flows

        return flows.call(flows.ingest_flow, self.path, [os.fspath(site) for site in sites], folder)

    def cohort(self, name: str, where: str = "true", split: str = "loso") -> Cohort:
        """Freeze the usable recordings that meet a SQL condition on `recordings`, and their folds."""
        from kinelake.lake.cohorts import freeze
        from kinelake.lake.store.publishing import Writer

        with Writer(self._snapshot().root) as writer:
            return freeze(writer, name, where, split)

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
    ) -> Trained:
        """Cross-validate each model, with the baselines, then fit it on the whole cohort."""
        from kinelake.pipelines.study import study_of
        from kinelake.pipelines.train.job import train

        asked = {"cohorts": cohort, "models": model, "sensors": sensors, "targets": target, "events": events}
        study = study_of({"train": [asked], "budget": budget, "seed": seed})
        if not _orchestrated():
            return train(self._root, study)
        from kinelake.pipelines.prefect import flows

        return flows.call(flows.train_flow, self.path, study)

    def report(
        self, run: str | None = None, *, by: str | None = None, span: str = "stance", details: bool = False
    ) -> list[Section]:
        """Accuracy of one run, or of the newest results. `kinelake.models.analysis` has the figures as frames."""
        from kinelake.dashboards.text.reports import report

        return report(self._snapshot(), run, by=by, span=span, details=details)

    def compare(self, run: str | None = None, *, span: str = "stance", details: bool = False) -> list[Section]:
        """Which differences between models and sensor sets hold up across people."""
        from kinelake.dashboards.text.reports import comparison

        return comparison(self._snapshot(), run, span=span, details=details)

    def models(self) -> pl.DataFrame:
        """The fits on whole cohorts, newest first. The view `runs` has those of the folds too."""
        return self.sql(TRAINED_MODELS)

    def predict(
        self,
        model_id: str,
        *files: StrPath,
        mass_kg: float,
        height_m: float | None = None,
        site: StrPath | None = None,
        placements: Sequence[str] = (),
        sensors: str | None = None,
        target: Target | None = None,
    ) -> Prediction:
        """Forces and steps for one person's new files. Nothing is stored."""
        from kinelake.lake.sites.site import load_site
        from kinelake.pipelines.predict.files import predict_files
        from kinelake.pipelines.saved_models import resolve

        return predict_files(
            resolve(model_id, self._root),
            [os.fspath(file) for file in files],
            mass_kg=mass_kg,
            height_m=height_m,
            site=None if site is None else load_site(site),
            placements=placements,
            sensors=sensors,
            target=target,
        )

    def predict_cohort(
        self, model_id: str, cohort: str, *, sensors: str | None = None, target: Target | None = None
    ) -> Estimated:
        """Forces for a cohort's recordings, into the view `estimates`."""
        from kinelake.pipelines.predict.cohort import predict_cohort

        return predict_cohort(self._root, model_id, cohort, sensors, target)

    def export(
        self, model_id: str, out: StrPath, *, sensors: str | None = None, target: Target | None = None
    ) -> list[Path]:
        """Write the model as ONNX, with a model card, and return the files."""
        from kinelake.models.trained.export import export
        from kinelake.pipelines.saved_models import resolve

        return export(resolve(model_id, self._root), Path(out), sensors, target)

    def verify(self, *, repair: bool = False) -> Verified:
        """The damaged files, and what each touches. `repair` withdraws that, so that later jobs make it again."""
        from kinelake.lake.store.upkeep import damage, repairing

        return repairing.repair(self._root) if repair else damage.verify(self._root)

    def vacuum(self) -> Vacuumed:
        """Delete what is neither current nor pinned by a cohort."""
        from kinelake.lake.store.upkeep.sweeping import vacuum

        return vacuum(self._root)

    def forget(self, subject: str, *, dry_run: bool = False) -> Forgotten:
        """Erase a person and the models that rest on them, without asking. `dry_run` only lists what would go."""
        from kinelake.lake.store.upkeep.forgetting import forget

        return forget(self._root, subject, dry_run=dry_run)

    def _snapshot(self) -> Snapshot:
        from kinelake.lake.store.snapshot import Snapshot

        if self._last is None or not self._last.is_current():
            self._last = Snapshot(self._root)
        return self._last


TRAINED_MODELS = """
    SELECT model_id, cohort, cohort_version, list_sort(list(DISTINCT sensors)) AS sensors,
           list_sort(list(DISTINCT target)) AS targets, events, len(trained_on) AS people, started_at AS trained_at
    FROM runs WHERE fold IS NULL AND status = 'done' GROUP BY ALL ORDER BY trained_at DESC"""


def open(path: StrPath | None = None) -> Lake:
    """The lake at `path`, else at `KINELAKE_LAKE`, else `./kinelake-data`. The first ingest makes it."""
    return Lake(path)


def inspect(file: StrPath) -> dict[str, Any]:
    """A file's format, and each stream's kind, samples, rate, channels, units and ranges."""
    from kinelake.lake.base.limits import check_file_size
    from kinelake.lake.base.locations import Location
    from kinelake.lake.formats import read
    from kinelake.lake.formats.inspection import describe

    name, location = os.fspath(file), Location.of(file)
    try:
        check_file_size(name, location.size())
        data = location.read()
    except OSError as error:
        raise UsageError(f"{name}: {error.strerror or error}. Give the path of one data file.") from error
    return describe(read(data, name))


def init(folder: StrPath) -> str:
    """A commented draft of a site file for what is in the folder."""
    from kinelake.lake.base.locations import Location
    from kinelake.lake.sites.draft.draft import draft

    return draft(Location.of(folder))


def _orchestrated() -> bool:
    """Prefect's embedded server takes ten seconds to start, which a single step is not worth."""
    return bool(os.environ.get("PREFECT_API_URL"))

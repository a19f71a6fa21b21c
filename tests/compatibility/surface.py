"""All that a program can depend on, a line each. `python -m tests.compatibility.surface` adds new ones."""

import dataclasses
import inspect
import typing
from argparse import _SubParsersAction
from pathlib import Path

from pydantic import BaseModel

import kinelake
from kinelake.cli.parser import build_parser
from kinelake.dashboards.notebook import RecordingView
from kinelake.dashboards.text.sections import Section
from kinelake.lake.cohorts import Cohort
from kinelake.lake.formats import FORMATS
from kinelake.lake.quality.codes import CODES
from kinelake.lake.sites.schema import SiteFile
from kinelake.lake.store.upkeep.damage import Verified
from kinelake.lake.store.upkeep.forgetting import Forgotten
from kinelake.lake.store.upkeep.status import Status
from kinelake.lake.store.upkeep.sweeping import Vacuumed
from kinelake.lake.store.views import VIEWS
from kinelake.models import analysis, contract, mirror, registry, saving
from kinelake.models.analysis.t_maps import TMap
from kinelake.models.trained.prediction import Prediction
from kinelake.pipelines.dataset import Dataset, Fold
from kinelake.pipelines.ingest.job import Ingested
from kinelake.pipelines.predict.cohort import Estimated
from kinelake.pipelines.steps import Ran
from kinelake.pipelines.study import Study
from kinelake.pipelines.train.adaptation import Adapted
from kinelake.pipelines.train.evaluation import Evaluated
from kinelake.pipelines.train.job import Trained

SNAPSHOT = Path(__file__).with_name("surface.txt")
# A program never sees what the help calls a positional argument.
_EARLIER_METAVARS = {f"command {name} MODEL": f"command {name} MODEL_ID" for name in ("export", "predict")}
RESULTS = (
    *(Adapted, Cohort, Dataset, Estimated, Evaluated, Fold, Forgotten, Ingested, Prediction, Ran, RecordingView),
    *(Section, Status, TMap, Trained, Vacuumed, Verified),
)


def python(name, thing):
    yield f"python {name}"
    if inspect.isfunction(thing):
        for place, parameter in enumerate(inspect.signature(thing).parameters.values()):
            position = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
            default = parameter.default if isinstance(parameter.default, str | int | float | None) else "…"
            yield f"python {name}({parameter.name}) at {position}" + (
                f" = {default!r}" * (parameter.default is not parameter.empty)
            )
    elif inspect.isclass(thing):
        fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        for member in sorted({*fields, *vars(thing)}):
            if not member.startswith("_"):
                yield from python(f"{name}.{member}", vars(thing).get(member))


def keys(name, annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        for key, field in annotation.model_fields.items():
            yield f"{name}.{field.alias or key}"
            yield from keys(f"{name}.{field.alias or key}", field.annotation)
    for inner in typing.get_args(annotation):
        yield from keys(name, inner)


def commands():
    (parsers,) = (action for action in build_parser()._actions if isinstance(action, _SubParsersAction))
    earlier = sorted(promised())
    for name, parser in parsers.choices.items():
        for action in parser._actions:
            flag = f"command {name} {action.option_strings[-1] if action.option_strings else action.metavar}"
            yield from (flag, *(f"{flag} {choice}" for choice in action.choices or ()))
            if action.choices is None:  # It takes any value, so also each that it once listed.
                yield from (line for line in earlier if line.startswith(f"{flag} "))
            if flag in _EARLIER_METAVARS:
                yield _EARLIER_METAVARS[flag]


def surface():
    modules = {"kinelake": kinelake, "analysis": analysis, "contract": contract, "mirror": mirror, "saving": saving}
    lines = set(commands()) | set(keys("site", SiteFile)) | set(keys("study", Study))
    for prefix, module in modules.items():
        own = [name for name, thing in vars(module).items() if getattr(thing, "__module__", "") == module.__name__]
        for name in getattr(module, "__all__", [name for name in own if not name.startswith("_")]):
            lines.update(python(f"{prefix}.{name}", getattr(module, name)))
    lines.update(line for result in RESULTS for line in python(result.__name__, result))
    lines.update(f"view {view.name}.{column.name} {column.type}" for view in VIEWS.values() for column in view.columns)
    lines.update(
        f"model {name} {key}" for name in registry.names() for key in ("", *registry.method(name).settings("quick"))
    )
    lines.update(f"code {code}" for code in CODES)
    lines.update(f"format {name}" for name in FORMATS)
    lines.update(f"outcome {name}" for name in analysis.OUTCOMES)
    return {line.strip() for line in lines}


def promised():
    return set(SNAPSHOT.read_text(encoding="utf-8").splitlines())


if __name__ == "__main__":
    SNAPSHOT.write_text("\n".join(sorted(promised() | surface())) + "\n", encoding="utf-8")

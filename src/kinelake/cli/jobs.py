"""The commands that add to a lake."""

import tomllib
from argparse import Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING

import kinelake
from kinelake.cli.output import counted, plain, print_table, say, with_lake

if TYPE_CHECKING:
    from kinelake.pipelines.ingest.job import Ingested
    from kinelake.pipelines.train.evaluation import Evaluated
    from kinelake.pipelines.train.job import Trained

_FAILED, _REJECTED = 1, 3
_TUNED = """SELECT model, chosen, count(DISTINCT model_id), cohort FROM runs WHERE run = ? AND chosen NOT NULL
            GROUP BY ALL ORDER BY model, cohort, chosen"""
_WITHOUT_FOLDS = """SELECT model_id, cohort, sensors, target FROM runs WHERE run = ?
                    QUALIFY bool_and(split = 'none' AND fold IS NULL) OVER () AND model_id NOT NULL ORDER BY ALL"""


def run(arguments: Namespace) -> int:
    lake = kinelake.open(arguments.lake)
    ran = lake.run(arguments.study)
    return _show_training(lake, ran.training) or _ingest_status(ran.sites)


def schedule(arguments: Namespace) -> None:
    kinelake.open(arguments.lake).schedule(arguments.study)


def ingest(arguments: Namespace) -> int:
    if arguments.dry_run:
        return _dry_run(arguments)
    sites = kinelake.open(arguments.lake).ingest(*arguments.sites, root=arguments.root)
    for site in sites:
        print(site.account())
    if any(site.warnings for site in sites):
        say(
            with_lake(
                'To see the warnings: `kinelake sql "SELECT recording, code, message FROM quality"`', arguments.lake
            )
        )
    return _ingest_status(sites)


def cohort(arguments: Namespace) -> None:
    lake = kinelake.open(arguments.lake)
    print(lake.cohort(arguments.name, arguments.where, arguments.split, test=arguments.test, locked=arguments.locked))


def train(arguments: Namespace) -> int:
    lake = kinelake.open(arguments.lake)
    names = ("cohort", "model", "sensors", "target", "events", "budget", "seed")
    asked = {name: getattr(arguments, name) for name in names}
    return _show_training(lake, lake.train(**asked, settings=dict(map(_setting, arguments.set))))


def adapt(arguments: Namespace) -> None:
    asked = {name: getattr(arguments, name) for name in ("cohort", "sensors", "name", "seed")}
    asked |= {"target": arguments.target or "plate", "settings": dict(map(_setting, arguments.set))}
    print(adapted := kinelake.open(arguments.lake).adapt(arguments.model_id, **asked))
    if arguments.name:
        print(f"The name {arguments.name} points at {adapted.model_id}.")


def evaluate(arguments: Namespace) -> int:
    lake = kinelake.open(arguments.lake)
    asked = {name: getattr(arguments, name) for name in ("cohort", "sensors", "target")}
    return _show_training(lake, lake.evaluate(arguments.model_id, **asked))


def _setting(text: str) -> tuple[str, object]:
    key, equals, value = text.partition("=")
    if not equals:
        raise kinelake.UsageError(f"--set {text}: write KEY=VALUE, such as steps=500.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:  # A word needs no quotes.
        return key.strip(), value


def say_outcome(trained: "Trained | Evaluated") -> int:
    """Returns the exit status."""
    say(str(trained))
    for failure in trained.failures:
        say(f"  Failed: {failure}")
    return _FAILED if trained.failures else 0


def _show_training(lake: kinelake.Lake, trained: "Trained | Evaluated | None") -> int:
    if trained is None:
        return 0
    status = say_outcome(trained)
    for model, chosen, fits, name in lake.sql(_TUNED, [trained.run]).rows():
        say(f"  {model} chose {chosen} in {counted(fits, 'fit')} on {name}")
    if (made := lake.sql(_WITHOUT_FOLDS, [trained.run])).is_empty():
        kinelake.show(lake.report(trained.run))
    else:
        print_table(made.columns, made.rows())
        say("With the split none, nothing is scored. `kinelake evaluate` scores a model on other people.")
    return status


def _ingest_status(sites: "Sequence[Ingested]") -> int:
    return _REJECTED if any(site.rejected for site in sites) else 0


def _dry_run(arguments: Namespace) -> int:
    status = 0
    for site in kinelake.open(arguments.lake).preview(*arguments.sites, root=arguments.root):
        lines = [f"{site.site}: {len(site.to_read):,} to read, {len(site.unchanged):,} unchanged"]
        for plan in site.to_read:
            files = ", ".join(file.path for file in plan.files)
            if plan.recipe.problem and not plan.excluded:
                lines.append(f"  reject     {plan.recording}: {plan.recipe.problem[0]}")
                status = _REJECTED
            else:
                lines.append(
                    f"  {'exclude' if plan.excluded else 'read':<9}  {plan.recording} of {plan.subject}: {files}"
                )
        lines += [f"  withdraw   {entry.key}" for entry in site.dropped if entry.status == "done"]
        lines += [f"  {'note' if key is None else 'wait':<9}  {finding.message}" for key, finding in site.held]
        lines += [f"  gone       {finding.message}" for finding in site.gone.values()]
        lines += [f"  unmatched  {path}" for path in site.unmatched]
        print("\n".join(map(plain, lines)))
    return status

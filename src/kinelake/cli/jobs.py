"""The commands that add to a lake."""

import os
import shlex
import shutil
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import kinelake
from kinelake.cli.output import plain
from kinelake.pipelines.progress import say

if TYPE_CHECKING:
    from kinelake.pipelines.ingest.job import Ingested
    from kinelake.pipelines.train.job import Trained

_FAILED, _REJECTED = 1, 3


def demo(arguments: Namespace) -> int:
    from kinelake.pipelines.demo import write_demo

    folder = Path(arguments.folder)
    # Simulated people stay out of the default lake, where a real study would meet them in its cohorts.
    path = arguments.lake or str(folder / "lake")
    say(f"Simulating three sites in {folder}, with a few faults that real sites have.")
    study = write_demo(folder)
    lake = kinelake.open(path)
    status = _show_training(lake, lake.run(study).training)
    say("\nThese people are simulated: the figures show how Kinelake works, not how well. See them in the dashboard:")
    say(f"  {_program()} dashboard --lake {shlex.quote(path)}")
    return status


def run(arguments: Namespace) -> int:
    lake = kinelake.open(arguments.lake)
    ran = lake.run(arguments.study)
    return _show_training(lake, ran.training) or _ingest_status(ran.sites)


def ingest(arguments: Namespace) -> int:
    if arguments.dry_run:
        return _dry_run(arguments)
    sites = kinelake.open(arguments.lake).ingest(*arguments.sites, root=arguments.root)
    for site in sites:
        print(site.account())
    if any(site.warnings for site in sites):
        say('To see the warnings: kinelake sql "SELECT recording, code, message FROM quality"')
    return _ingest_status(sites)


def cohort(arguments: Namespace) -> None:
    print(kinelake.open(arguments.lake).cohort(arguments.name, arguments.where, arguments.split))


def train(arguments: Namespace) -> int:
    lake = kinelake.open(arguments.lake)
    names = ("cohort", "model", "sensors", "target", "events", "budget", "seed")
    return _show_training(lake, lake.train(**{name: getattr(arguments, name) for name in names}))


def _show_training(lake: kinelake.Lake, trained: "Trained | None") -> int:
    from kinelake.cli.results import show

    if trained is None:
        return 0
    say(str(trained))
    for failure in trained.failures:
        say(f"  Failed: {failure}")
    show(lake.report(trained.run))
    return _FAILED if trained.failures else 0


def _ingest_status(sites: "Sequence[Ingested]") -> int:
    return _REJECTED if any(site.rejected for site in sites) else 0


def _dry_run(arguments: Namespace) -> int:
    from kinelake.lake.sites.site import load_site
    from kinelake.lake.store.root import locate
    from kinelake.pipelines.ingest.job import preview

    status = 0
    for site in preview(locate(arguments.lake), [load_site(file, arguments.root) for file in arguments.sites]):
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


def _program() -> str:
    """How the user can call this program, whose environment may not be active."""

    script = Path(sys.executable).with_name("kinelake")
    return "kinelake" if shutil.which("kinelake") == str(script) else shlex.quote(os.path.relpath(script))

"""The commands that show results."""

import sys
from argparse import Namespace
from collections.abc import Sequence

import kinelake
from kinelake.cli.output import opened, outside
from kinelake.dashboards.text.sections import Section, render
from kinelake.lake.store.root import locate
from kinelake.lake.store.snapshot import Snapshot
from kinelake.pipelines.progress import say


def show(sections: Sequence[Section]) -> None:
    render(sections, sys.stdout)


def report(arguments: Namespace) -> None:
    if not arguments.html:
        lake = kinelake.open(arguments.lake)
        show(lake.report(arguments.run, by=arguments.by, span=arguments.span, details=arguments.details))
        return
    from kinelake.dashboards.html.report import html_report

    root = locate(arguments.lake)
    with opened(outside(root, arguments.html)) as file:
        file.write(html_report(Snapshot(root), arguments.run, span=arguments.span))
    say(f"Wrote {arguments.html}")


def compare(arguments: Namespace) -> None:
    show(kinelake.open(arguments.lake).compare(arguments.run, span=arguments.span, details=arguments.details))


def dashboard(arguments: Namespace) -> None:
    from kinelake.dashboards.app.server import serve

    serve(locate(arguments.lake), port=arguments.port, host=arguments.host)

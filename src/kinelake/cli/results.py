"""The commands that show results."""

from argparse import Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

import kinelake
from kinelake.cli.output import say, with_lake

if TYPE_CHECKING:
    from kinelake.dashboards.text.sections import Section


def report(arguments: Namespace) -> None:
    lake = kinelake.open(arguments.lake)
    if arguments.html:
        lake.write_report(arguments.html, arguments.run, by=arguments.by, span=arguments.span)
        say(f"Wrote {arguments.html}")
    else:
        _show(lake.report(arguments.run, by=arguments.by, span=arguments.span, details=arguments.details), arguments)


def compare(arguments: Namespace) -> None:
    lake = kinelake.open(arguments.lake)
    _show(lake.compare(arguments.run, span=arguments.span, details=arguments.details), arguments)


def note(arguments: Namespace) -> None:
    kinelake.open(arguments.lake).write_note(arguments.site, arguments.out)
    say(f"Wrote {arguments.out}")


def dashboard(arguments: Namespace) -> None:
    kinelake.open(arguments.lake).dashboard(port=arguments.port, host=arguments.host)


def _show(sections: "list[Section]", arguments: Namespace) -> None:
    def hinted(sentences: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(with_lake(each, arguments.lake) for each in sentences)

    kinelake.show(replace(each, answer=hinted(each.answer), notes=hinted(each.notes)) for each in sections)

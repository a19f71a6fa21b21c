"""The commands that show results."""

from argparse import Namespace

import kinelake
from kinelake.cli.output import say


def report(arguments: Namespace) -> None:
    lake = kinelake.open(arguments.lake)
    if arguments.html:
        lake.write_report(arguments.html, arguments.run, by=arguments.by, span=arguments.span)
        say(f"Wrote {arguments.html}")
    else:
        kinelake.show(lake.report(arguments.run, by=arguments.by, span=arguments.span, details=arguments.details))


def compare(arguments: Namespace) -> None:
    kinelake.show(kinelake.open(arguments.lake).compare(arguments.run, span=arguments.span, details=arguments.details))


def note(arguments: Namespace) -> None:
    kinelake.open(arguments.lake).write_note(arguments.site, arguments.out)
    say(f"Wrote {arguments.out}")


def dashboard(arguments: Namespace) -> None:
    kinelake.open(arguments.lake).dashboard(port=arguments.port, host=arguments.host)

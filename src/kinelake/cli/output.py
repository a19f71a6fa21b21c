"""What the commands say."""

import re
import sys

from kinelake._output import as_typed, counted, plain, print_table

__all__ = ["as_typed", "counted", "plain", "print_table", "say", "with_lake"]

_HINT = re.compile(r"`(kinelake (?!demo|init|inspect)\w[^`]*)`")


def say(message: str) -> None:
    """On standard error, which leaves standard output to results."""
    print(message, file=sys.stderr, flush=True)


def with_lake(message: str, lake: str | None) -> str:
    """With the `--lake` that was given in each command that the message suggests, so that it can be pasted."""
    return _HINT.sub(lambda hint: f"`{hint[1]} --lake {as_typed(lake)}`", message) if lake else message

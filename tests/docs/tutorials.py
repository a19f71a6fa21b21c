"""Follows a tutorial in the current folder. `python -m tests.docs.tutorials PAGE` shows what it prints today."""

import io
import re
import shlex
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

from kinelake.cli import main

_BLOCK = re.compile(r"(?ms)(?:(Save this as|Add this to)\s`(\S+)`[^`]*?)?^```(\w+)\n(.*?)^```")
_SERVERS = ("dashboard", "schedule")


class Step(NamedTuple):
    commands: str
    statuses: list[int]
    printed: str
    shown: list[str]
    """The `text` blocks that follow the commands on the page."""


def follow(page: str) -> list[Step]:
    steps = []
    for verb, file, language, block in _BLOCK.findall(page):
        if file:
            with open(file, "w" if verb == "Save this as" else "a", encoding="utf-8") as opened:
                opened.write(block)
        elif language == "sh":
            steps.append(_run(block))
        elif language == "text" and steps[-1].statuses:
            steps[-1].shown.append(block)
    return steps


def _run(block: str) -> Step:
    statuses, printed = [], io.StringIO()
    for command in re.findall(r"(?m)^kinelake ((?:.|\n )*)", block.replace("\\\n", "")):
        words, results = shlex.split(command, comments=True), printed
        if words[0] in _SERVERS:
            continue
        if ">" in words:
            *words, _, file = words
            results = io.StringIO()
        with redirect_stdout(results), redirect_stderr(printed):
            statuses.append(main(words))
        if results is not printed:
            Path(file).write_text(results.getvalue(), encoding="utf-8")
            printed.write(results.getvalue())
    return Step(block, statuses, printed.getvalue(), [])


def not_printed(step: Step) -> list[str]:
    """The lines that the page shows and the commands did not print. `...` stands for any others."""
    printed, lines = _without_figures(step.printed), "".join(step.shown).splitlines()
    return [line for line in lines if line != "..." and _without_figures(line) not in printed]


def _without_figures(text: str) -> str:
    """They differ between processors, and ids between runs. A table's rules follow their widths."""
    return " ".join(re.sub(r"[-─]{2,}|[-\w]*\d[\w.]*(?<!\.)", "#", text).split())


def _show(page: Path) -> bool:
    """Whether every command worked, and printed what the page shows. Rejected recordings are no failure."""
    steps = follow(page.read_text(encoding="utf-8"))
    for step in steps:
        print(step.commands, step.printed, f"Exit: {step.statuses}. Not printed: {not_printed(step)}\n", sep="\n")
    return all(set(step.statuses) <= {0, 3} and not not_printed(step) for step in steps)


if __name__ == "__main__":
    sys.exit(not _show(Path(sys.argv[1])))

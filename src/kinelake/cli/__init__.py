"""The command line. Results go to standard output, and all else to standard error."""

import gc
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module
from typing import TextIO

from kinelake import KinelakeError
from kinelake._output import lenient
from kinelake.cli.output import say, with_lake
from kinelake.cli.parser import parse

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """0 done, 1 failed, 2 wrong usage or configuration, 3 done but some recordings were rejected."""
    with lenient(sys.stdout, _encoding(sys.stdout)), lenient(sys.stderr, _encoding(sys.stderr)):
        return _run(parse(argv))


def _encoding(stream: TextIO) -> str | None:
    """A terminal keeps its own. A file or a pipe gets UTF-8, where Windows would give it a code page."""
    return None if stream.isatty() or os.environ.get("PYTHONIOENCODING") else "utf-8"


def _run(arguments: Namespace) -> int:
    # Imports and discovery make many lasting objects, which the default would search for cycles again and again.
    gc.set_threshold(50_000)
    if arguments.debug:
        os.environ["KINELAKE_DEBUG"] = "1"
    # A service manager's stop ends the job as Ctrl-C does, so that the engines are shut down.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    module, function = arguments.command.split(":")
    try:
        status = getattr(import_module(f"kinelake.cli.{module}"), function)(arguments)
        sys.stdout.flush()
        return int(status or 0)
    except KeyboardInterrupt:
        say("Stopped. What was finished is kept; the same command does the rest.")
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        if arguments.debug:
            raise
        say(f"kinelake: {with_lake(_message(error), arguments.lake)}")
        return error.exit_status if isinstance(error, KinelakeError) else 1
    finally:
        signal.signal(signal.SIGTERM, before)


def _message(error: Exception) -> str:
    if isinstance(error, KinelakeError):
        return str(error)
    if isinstance(error, OSError):
        file = str(error.filename).replace("\\\\?\\UNC", "\\").removeprefix("\\\\?\\")  # Windows's form of a long path.
        cause = f"{file}: {error.strerror}" if error.filename else str(error)
        return f"{cause}. Nothing in the lake is lost; mend this and run the command again."
    return f"unexpected {type(error).__name__}: {error}. Run again with --debug for the traceback."

"""The commands that look at files and touch no lake."""

import json
from argparse import Namespace
from typing import Any

import kinelake
from kinelake.cli.output import counted, plain, print_table, say


def inspect(arguments: Namespace) -> None:
    found = kinelake.inspect(arguments.file)
    if arguments.json:
        print(json.dumps(found, indent=1))
        return
    print(f"{plain(arguments.file)}: {found['format']}, {counted(len(found['streams']), 'stream')}")
    for stream in found["streams"]:
        print(f"\n{plain(_headline(stream))}")
        for quantity, limits in stream["physical_ranges"].items():
            print(f"{quantity} runs from {limits['min']:.4g} to {limits['max']:.4g} {limits['unit']}")
        rows = [(name, stream["units"][name], *(stream["ranges"][name] or (None, None))) for name in stream["channels"]]
        print_table(("channel", "unit", "least", "most"), rows)
    for warning in found["warnings"]:
        say(f"Warning: {plain(warning['message'])}")


def init(arguments: Namespace) -> None:
    print(kinelake.init(arguments.folder), end="")
    say(
        "Save this as <site>.toml and settle each GUESS. `kinelake ingest <site>.toml --dry-run` then shows the result."
    )


def _headline(stream: dict[str, Any]) -> str:
    facts = [stream["kind"], counted(stream["samples"], "sample")]
    facts.append(f"{stream['rate_hz']:.6g} Hz" if stream["rate_hz"] else "rate not stated")
    facts += [f"{stream['duration_s']:.6g} s"] if stream["duration_s"] else []
    facts += [f"{key} {stream[key]}" for key in ("side", "serial", "trial") if stream[key] not in (None, "unknown")]
    return f"{stream['name']}: {', '.join(facts)}"

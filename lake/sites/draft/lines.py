"""The lines of a draft. It is written by hand, since its comments are half of what it says."""

import json
import re
import textwrap
from collections.abc import Iterable, Mapping

_WIDTH = 118


def line(key: str, value: object, guess: str | None = None) -> str:
    """A line of TOML. `guess` marks it, with what the guess rests on."""
    marked = "" if guess is None else f"  # GUESS{': ' * bool(guess)}{_printable(guess)}"
    return f"{_key(key)} = {_toml(value)}{marked}"


def comment(text: str) -> list[str]:
    return textwrap.wrap(
        _printable(text),
        _WIDTH,
        initial_indent="# ",
        subsequent_indent="#   ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def listing(title: str, entries: Iterable[str]) -> list[str]:
    """A comment that names each entry once, and breaks its lines only between them. None if there are no entries."""
    joined = ", ".join(_printable(entry).replace(" ", "\N{NO-BREAK SPACE}") for entry in dict.fromkeys(entries))
    return [each.replace("\N{NO-BREAK SPACE}", " ") for each in comment(f"{title}: {joined}")] if joined else []


def commented_out(lines: Iterable[str]) -> list[str]:
    return [each if each.startswith("#") else f"# {each}".rstrip() for each in lines]


def _printable(text: str) -> str:
    """A file's name or heading may hold a line break, which would end a comment."""
    return re.sub(r"[\x00-\x1f\x7f]", " ", text)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_]+", key) else _toml(key)


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(line(key, each) for key, each in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)

"""Counts, lists and numbers as they stand in a sentence or a table."""

from collections.abc import Sequence

MISSING = "–"


def counted(n: int, noun: str) -> str:
    """ "1 step", "1,200 steps", "3 people"."""
    plural = "people" if noun == "person" else f"{noun}s"
    return f"{n:,} {noun if n == 1 else plural}"


def listed(names: Sequence[str], most: int = 6) -> str:
    """ "a, b, c", or "a, b and 5 more" beyond `most`."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def number(value: float | None, digits: int = 3) -> str:
    """With that many decimals and never "-0.0"; a dash if it is unknown."""
    return MISSING if value is None else f"{value:z.{digits}f}"


def interval(low: float | None, high: float | None, digits: int = 3) -> str:
    """ "0.041 to 0.069"; a dash if an end is unknown."""
    return MISSING if low is None or high is None else f"{number(low, digits)} to {number(high, digits)}"


def p_value(p: float | None) -> str:
    return "<0.001" if p is not None and p < 0.001 else number(p)

"""How much one file may hold. The limits lie well above real use, and refuse a runaway file before it fills memory."""

from kinelake.lake.base.errors import InputError

MAX_FILE_BYTES = 16 * 2**30
"""A day of eight IMUs at 100 Hz is about 4 GiB of text."""
MAX_DECOMPRESSED_BYTES = 16 * 2**30
MAX_CHANNELS = 20_000
MAX_DURATION_S = 31 * 86_400.0

_SPLIT = "Split it, or export only what is needed."


def check_file_size(name: str, size_bytes: int) -> None:
    """Call this before reading the file."""
    if size_bytes > MAX_FILE_BYTES:
        limit = _gib(MAX_FILE_BYTES)
        raise too_large(name, f"is {_over(_gib(size_bytes), limit)}", limit, _SPLIT)


def check_decompressed_size(name: str, size_bytes: int) -> None:
    if size_bytes > MAX_DECOMPRESSED_BYTES:
        limit = _gib(MAX_DECOMPRESSED_BYTES)
        raise too_large(name, f"unpacks to {_over(_gib(size_bytes), limit)}", limit, _SPLIT)


def check_channels(name: str, channels: int) -> None:
    if channels > MAX_CHANNELS:
        remedy = "Export only the channels that are needed, with one row per sample."
        raise too_large(name, f"has {channels:,} channels", f"{MAX_CHANNELS:,}", remedy)


def check_duration(name: str, duration_s: float) -> None:
    if duration_s > MAX_DURATION_S:
        remedy = "Check the unit of its time column, or split it."
        days, limit = (f"{each / 86_400:,.0f}" for each in (duration_s, MAX_DURATION_S))
        raise too_large(name, f"spans {_over(days, limit)} days", limit, remedy)


def too_large(name: str, fact: str, limit: str, remedy: str) -> InputError:
    return InputError(f"{name}: the file {fact}, and the limit is {limit}. {remedy}", "too_large")


def _gib(size_bytes: int) -> str:
    return f"{size_bytes / 2**30:,.1f} GiB"


def _over(amount: str, limit: str) -> str:
    """Rounding must not make an excess read the same as the limit."""
    return f"just over {amount}" if amount == limit else amount

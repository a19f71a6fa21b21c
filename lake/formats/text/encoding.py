"""Bytes to text, whichever editor or system saved them."""

import codecs
import re

from charset_normalizer import from_bytes

from kinelake.lake.base.errors import InputError

# With all code pages to choose from, the ² of m/s² among digits is taken for a letter of another script.
_USUAL = ["utf_8", "utf_16", "utf_16_le", "utf_32", "cp1252", "mac_roman"]
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]+")
"""Counted by runs, since some headers fill their empty fields with zeros."""
_HEAD_BYTES = 4096
_NO_TEXT = (
    "the file is neither a binary format that Kinelake reads, nor text in a usual encoding. "
    "Export it as CSV in UTF-8, or set its encoding."
)


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text, without a byte-order mark and with `\\n` for every line end."""
    return to_utf8(data, name, encoding).decode().replace("\r\n", "\n").replace("\r", "\n")


def to_utf8(data: bytes, name: str, encoding: str | None = None) -> bytes:
    """UTF-8 whose lines end in LF or CRLF. Bytes that are so already are not copied."""
    data = _recoded(data, name, check_encoding(encoding, name) if encoding else _encoding_of(data, name))
    # Files that were joined have a mark each. Loggers pad their files, and DOS marks their end.
    data = data.replace(codecs.BOM_UTF8, b"").rstrip(b"\x00\x1a")
    head = data[:_HEAD_BYTES]
    if len(_CONTROL.findall(head)) > 1 + len(head) // 100:
        raise InputError(f"{name}: {_NO_TEXT}")
    if re.search(rb"\r[^\n]", head) or b"\n" not in head:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def check_encoding(encoding: str, name: str) -> str:
    """The encoding, if it is one."""
    try:
        b"a".decode(encoding, "replace")
    except (LookupError, ValueError):
        raise InputError(f'{name}: "{encoding}" is no known encoding. Try "utf-8" or "cp1252".') from None
    return encoding


def _encoding_of(data: bytes, name: str) -> str:
    # The library looks for words, and takes rows of numbers for garble. So it judges by the first few characters.
    if (match := from_bytes(data, steps=1, chunk_size=16, cp_isolation=_USUAL).best()) is None:
        raise InputError(f"{name}: {_NO_TEXT}")
    return match.encoding


def _recoded(data: bytes, name: str, encoding: str) -> bytes:
    try:
        text = data.decode(encoding)
        return data if codecs.lookup(encoding).name == "utf-8" else text.encode()
    except UnicodeError as error:
        above = data[: getattr(error, "start", 0)].decode(encoding, "ignore").count("\n")
        raise InputError(
            f"{name}, line {above + 1}: the file is not valid {encoding}. Save it again as UTF-8."
        ) from None

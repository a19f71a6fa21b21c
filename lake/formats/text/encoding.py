"""Bytes to text, whichever editor or system saved them."""

import codecs
import re
from collections.abc import Iterator

from kinelake.lake.base.errors import InputError
from kinelake.lake.formats.text.pieces import end_before, holds, pieces, rewritten

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WESTERN = ("cp1252", "mac_roman", "cp850")
_USUAL = frozenset("àáâãäåæçèéêëìíîïñòóôõöøùúûüßÄÅÉÖØÜ°²³µ©±·–’\N{NO-BREAK SPACE}")
_ASCII = bytes(range(128))
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_PROBE_BYTES = 4096


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text, without a byte-order mark and with `\\n` for every line end."""
    return to_utf8(data, name, encoding)[:].decode().replace("\r\n", "\n").replace("\r", "\n")


def to_utf8(data: bytes, name: str, encoding: str | None = None) -> bytes:
    """UTF-8 whose lines end in LF or CRLF. ASCII that is so already is not copied."""
    probe = data[:_PROBE_BYTES]
    encoding = next((known for mark, known in _MARKS if probe.startswith(mark)), encoding) or _unmarked_utf16(probe)
    if encoding:
        data = b"".join(_recoded(data, name, encoding))
    elif not all(piece.isascii() for piece in pieces(data)):
        try:
            data = b"".join(_recoded(data, name, "utf-8"))
        except InputError:
            data = b"".join(_recoded(data, name, _guess(data), "replace"))
    if (end := end_before(data, b"\x00\x1a")) < len(data):  # Loggers pad their files, and DOS marks their end.
        data = b"".join(pieces(data, 0, end))
    probe = data[:_PROBE_BYTES]
    if len(_CONTROL.findall(probe)) > len(probe) // 100:
        raise InputError(f"{name}: the file is neither text nor a binary format that Kinelake reads. Export it as CSV.")
    if re.search(rb"\r[^\n]", probe) or (b"\n" not in probe and holds(data, b"\r")):
        data = rewritten(data, lambda lines: re.sub(rb"\r+\n|\r", b"\n", lines))
    return data


def _recoded(data: bytes, name: str, encoding: str, errors: str = "strict") -> Iterator[bytes]:
    try:
        "".encode(encoding)  # Refuses codecs that are not for text, too.
        codec = codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise InputError(f'{name}: "{encoding}" is no known encoding. Try "utf-8" or "cp1252".') from None
    codec += "-le" if codec in ("utf-16", "utf-32") else ""  # It has no mark, or that would have named the order.
    line = 1
    try:
        for text in codecs.iterdecode(pieces(data), codec, errors):
            yield text.replace("\N{ZERO WIDTH NO-BREAK SPACE}", "").encode()
            line += text.count("\n")
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].decode(codec, "ignore").count("\n")
        raise InputError(f"{name}, line {line}: the file is not valid {encoding}. Save it again as UTF-8.") from None


def _unmarked_utf16(data: bytes) -> str | None:
    probe = data[:200]
    even, odd = probe[0::2].count(0), probe[1::2].count(0)
    if max(even, odd) > len(probe) // 3 and min(even, odd) <= len(probe) // 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guess(data: bytes) -> str:
    # Whole words outside ASCII mean another script. Statistics find that, but misjudge a few accents among digits.
    if words := re.findall(rb"[^\n]{0,40}[\x80-\xff]{4}[^\n]{0,200}", data[: 16 * _PROBE_BYTES]):
        from charset_normalizer import from_bytes

        if match := from_bytes(b"\n".join(words)).best():
            return match.encoding
    unusual = b"".join(piece.translate(None, _ASCII)[:_PROBE_BYTES] for piece in pieces(data))[:_PROBE_BYTES]
    return max(_WESTERN, key=lambda encoding: sum(c in _USUAL for c in unusual.decode(encoding, "replace")))

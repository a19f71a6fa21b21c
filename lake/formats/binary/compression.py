"""Any file may come packed by gzip."""

import gzip
import io
import zlib

from kinelake.lake.base.errors import InputError
from kinelake.lake.base.limits import check_decompressed_size, check_file_size

_GZIP = b"\x1f\x8b\x08"
_STEP_BYTES = 2**24


def unpacked(data: bytes, name: str) -> bytes:
    """A file's content, if it is within the limits."""
    check_file_size(name, len(data))
    if not data.startswith(_GZIP):
        return data
    content = io.BytesIO()
    try:
        with gzip.open(io.BytesIO(data)) as file:
            while content.write(file.read(_STEP_BYTES)):
                check_decompressed_size(name, content.tell())
    except (EOFError, OSError, zlib.error):
        raise InputError(f"{name}: the gzip file is damaged or cut short. Pack or copy it again.") from None
    return content.getvalue()

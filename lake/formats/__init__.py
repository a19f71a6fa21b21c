"""Readers: a file's bytes to named channels, or to the rows of a lab's table. They know nothing of sites."""

from kinelake.lake.formats.document import Block, Channel, Document, ReadOptions, ReadWarning
from kinelake.lake.formats.registry import FORMATS, read, sidecars
from kinelake.lake.formats.rows import Row, Rows, read_rows
from kinelake.lake.formats.text.encoding import decode

__all__ = [
    "FORMATS",
    "Block",
    "Channel",
    "Document",
    "ReadOptions",
    "ReadWarning",
    "Row",
    "Rows",
    "decode",
    "read",
    "read_rows",
    "sidecars",
]

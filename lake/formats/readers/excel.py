"""Workbooks. A sheet is turned into text, so that every text reader also reads an export that was saved from Excel."""

import io
import zipfile
from dataclasses import replace

from kinelake.lake.base.errors import InputError
from kinelake.lake.base.limits import check_decompressed_size
from kinelake.lake.formats.binary.isolation import isolated
from kinelake.lake.formats.document import ReadOptions
from kinelake.lake.formats.text.lines import Text

_ZIP = b"PK\x03\x04"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"


def recognises(data: bytes) -> bool:
    return data[:8].startswith((_ZIP, _OLD_WORKBOOK))


def as_text(data: bytes, name: str, options: ReadOptions) -> Text:
    """One line per row of the sheet, so that a message's line is the row's number."""
    sheet = isolated(_sheet, data, name, options.sheet, name=name, what="a workbook", size_bytes=len(data))
    return Text.of(sheet, name, replace(options, delimiter="\t", encoding="utf-8"))


def _sheet(data: bytes, name: str, wanted: str | int | None) -> bytes:
    import fastexcel
    import polars as pl

    if data.startswith(_ZIP):
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        check_decompressed_size(name, sum(member.file_size for member in members))
        if not any(member.filename.startswith(("xl/", "content.xml")) for member in members):
            raise InputError(f"{name}: the file is a ZIP archive, not a workbook. Unpack it.")
    book = fastexcel.read_excel(data)
    titles = book.sheet_names
    if wanted is not None:
        titles = [t for i, t in enumerate(titles, 1) if wanted == i or str(wanted).casefold() == t.casefold()]
        if not titles:
            raise InputError(
                f'{name}: there is no sheet "{wanted}". Set sheet to one of: {", ".join(book.sheet_names)}.'
            )
    sheets = [book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string") for title in titles]
    # A cover or a sheet of notes has a single column.
    shown = [sheet for sheet in sheets if sheet.height and (wanted is not None or sheet.visible == "visible")]
    tables = [sheet for sheet in shown if sheet.width > 1] or shown
    if len(tables) > 1:
        listed = ", ".join(sheet.name for sheet in tables)
        raise InputError(f"{name}: several sheets hold a table. Set sheet to one of: {listed}.")
    if not tables:
        return b""
    cells = pl.DataFrame(tables[0]).select(pl.all().str.replace_all(r"\s+", " ").replace("", None))
    return cells.write_csv(include_header=False, separator="\t").encode()

"""A report as plain text in sections, and how it is printed. Nothing in a section is markup."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import polars as pl
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from kinelake.lake.base.wording import MISSING, interval, number

Row = Mapping[str, Any]
_PROSE_WIDTH = 100
_PIPED_WIDTH = 1000


class ReportColumn(NamedTuple):
    header: str
    cells: tuple[str, ...]
    numeric: bool = True


@dataclass(frozen=True)
class Section:
    title: str
    answer: tuple[str, ...] = ()
    """Sentences that say what the table shows."""
    columns: tuple[ReportColumn, ...] = ()
    notes: tuple[str, ...] = ()
    breaks: tuple[int, ...] = ()
    """The rows that begin a new block."""
    keys: int = 0
    """How many of the first columns name the block. A terminal shows them as its heading, to save width."""


class Field(NamedTuple):
    """How to make a column from a frame's rows."""

    header: str
    cell: Callable[[Row], str]
    numeric: bool = True


def text(header: str, name: str) -> Field:
    return Field(header, lambda row: str(row[name]), numeric=False)


def figure(header: str, name: str, digits: int = 3) -> Field:
    return Field(header, lambda row: number(row[name], digits))


def bounds(header: str, low: str, high: str, digits: int = 3) -> Field:
    return Field(header, lambda row: interval(row[low], row[high], digits))


def columns(rows: pl.DataFrame, fields: Iterable[Field]) -> tuple[ReportColumn, ...]:
    """Those with nothing to show are left out."""
    named = rows.to_dicts()
    made = (ReportColumn(field.header, tuple(map(field.cell, named)), field.numeric) for field in fields)
    return tuple(column for column in made if set(column.cells) - {"", MISSING})


def breaks(rows: pl.DataFrame, keys: Sequence[str]) -> tuple[int, ...]:
    """Where the keys change, unless every block would be a single row."""
    values = rows.select(keys).rows()
    changes = tuple(i for i in range(1, len(values)) if values[i] != values[i - 1])
    return changes if len(changes) < len(values) - 1 else ()


def render(sections: Iterable[Section], file: IO[str]) -> None:
    """Tables wrap to fit a terminal; in a pipe or a file each row stays on one line."""
    console = Console(file=file, highlight=False)
    prose = min(console.width, _PROSE_WIDTH) if console.is_terminal else _PROSE_WIDTH
    if not console.is_terminal:
        console.width = _PIPED_WIDTH

    def say(sentence: str, style: str = "") -> None:
        indent = " " * (len(sentence) - len(sentence.lstrip(" ")))
        for line in _plain(sentence.strip(), console, style).wrap(console, prose - len(indent)):
            line.rstrip()
            console.print(Text(indent) + line)

    for index, section in enumerate(sections):
        if index:
            console.line()
        say(section.title, "bold")
        for sentence in section.answer:
            say(sentence)
        if section.columns:
            console.line()
            with console.capture() as table:
                console.print(_table(section, console), crop=False)
            file.writelines(f"{line.rstrip()}\n" for line in table.get().splitlines())
            console.line(bool(section.notes))
        for note in section.notes:
            say(note, "dim")


def _table(section: Section, console: Console) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    keys = section.keys if console.is_terminal and section.breaks else 0
    for column in section.columns[keys:]:
        # A name may be folded, but a number that is broken over two lines reads as another number.
        words = [word for cell in (column.header, *column.cells) for word in cell.split()]
        table.add_column(
            _plain(column.header, console),
            justify="right" if column.numeric else "left",
            overflow="fold",
            min_width=max(map(len, words)) if column.numeric else None,
        )
    for index, cells in enumerate(zip(*(column.cells for column in section.columns), strict=True)):
        if index in section.breaks:
            table.add_row()
        if keys and index in (0, *section.breaks):
            table.add_row(_plain(", ".join(cells[:keys]), console, "bold"))
        table.add_row(*(_plain(cell, console) for cell in cells[keys:]))
    return table


def _plain(words: str, console: Console, style: str = "") -> Text:
    """Names come from users' files: none may steer the terminal, nor be more than its encoding can write."""
    shown = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in words)
    return Text(shown.encode(console.encoding, "replace").decode(console.encoding), style)

"""A report's blocks as plain text in sections, and how those are printed. Nothing in a section is markup."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import IO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from kinelake.dashboards.blocks import Answer, Block, Heading, Notes, Notice, Paragraph, TableBlock
from kinelake.dashboards.blocks.fields import ReportColumn, breaks, columns

_PROSE_WIDTH = 100
_PIPED_WIDTH = 1000


@dataclass(frozen=True)
class Section:
    """One part of what `Lake.report` or `Lake.compare` returns, as plain text.

    Attributes:
        title: Which results these are, with their marks.
        answer: Sentences that say what the table shows.
        columns: The table. Each column has a `header`, its `cells` as text, and whether it is `numeric`.
        notes: What else a reader must know, such as the samples that were left out.
        breaks: The rows that begin a new group of rows.
        keys: How many of the first columns name such a group. A terminal shows them as its heading, to save width.

    Example:
        >>> for section in lake.report(by="movement"):
        ...     print(section.title, *section.answer, {column.header: column.cells for column in section.columns})
    """

    title: str
    answer: tuple[str, ...] = ()
    columns: tuple[ReportColumn, ...] = ()
    notes: tuple[str, ...] = ()
    breaks: tuple[int, ...] = ()
    keys: int = 0


def sections(blocks: Iterable[Block]) -> list[Section]:
    """A section for each heading, with the one table under it. Charts and controls have no form as text."""
    made: list[Section] = []
    for block in blocks:
        match block:
            case Heading(title):
                made.append(Section(title))
            case Answer(lead, more):
                made[-1] = replace(made[-1], answer=(*made[-1].answer, lead, *more))
            case Notice(text) | Paragraph(text):
                made[-1] = replace(made[-1], answer=(*made[-1].answer, text))
            case Notes(sentences):
                made[-1] = replace(made[-1], notes=(*made[-1].notes, *sentences))
            case TableBlock(rows=rows):
                table = columns(rows, block.fields)
                made[-1] = replace(made[-1], columns=table, breaks=breaks(rows, block.grouped_by), keys=block.keys)
    return made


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

"""What every report is made of, whether a terminal, a file or the app shows it.

All text in a block is plain: whatever shows it escapes it.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import polars as pl

from kinelake.dashboards.blocks.fields import Field

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Answer:
    """A headline, and the sentences that qualify it."""

    lead: str
    more: Sequence[str] = ()
    scope: str | None = None
    """The filters under which it holds, such as "Running only"."""


@dataclass(frozen=True)
class Notice:
    """A caution, or what to do next. Commands stand between backticks."""

    text: str


@dataclass(frozen=True)
class Notes:
    sentences: Sequence[str]


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True, eq=False)
class Chart:
    name: str
    """Of its files; unique on the page."""
    figure: "Figure"
    rows: pl.DataFrame
    """What it draws, as the reader downloads it."""
    caption: str = ""
    """Whose results these are. It is drawn in the figure and written in the CSV, so that the marks travel with them."""
    detail: str = ""
    """Which of those results, where the figure does not name it."""


@dataclass(frozen=True, eq=False)
class TableBlock:
    name: str
    rows: pl.DataFrame
    fields: Sequence[Field]
    folded: str = ""
    """The words under which it is tucked away; it lies open without them."""
    linked: bool = False
    """Whether each row's first cell leads to the row's `recording`, with any `experiment` or `finding` of the row."""
    caption: str = ""
    detail: str = ""
    grouped_by: Sequence[str] = ()
    """The columns of `rows` whose values set groups of rows apart."""
    keys: int = 0
    """How many of the first fields name such a group."""


@dataclass(frozen=True)
class Choice:
    key: str
    """Its name in the URL."""
    label: str
    options: Mapping[str, str]
    """From what stands in the URL to what the reader sees."""
    asked: tuple[str, ...]
    default: tuple[str, ...]
    many: bool = False
    buttons: bool = False
    """Buttons read Markdown, so they are for our own words alone."""

    @property
    def values(self) -> tuple[str, ...]:
        return tuple(value for value in self.asked if value in self.options) or self.default

    @property
    def value(self) -> str:
        return self.values[0]


@dataclass(frozen=True)
class Controls:
    choices: Sequence[Choice]


Prose = Heading | Answer | Notice | Notes | Paragraph
Block = Prose | Chart | TableBlock | Controls


def about(caption: str, blocks: Iterable[Block], scope: str = "") -> Iterator[Block]:
    """The blocks, with that caption on each chart and table, and that scope on each answer, that has none."""
    for block in blocks:
        if isinstance(block, Chart | TableBlock):
            yield replace(block, caption=block.caption or caption)
        elif isinstance(block, Answer) and block.scope is None:
            yield replace(block, scope=scope)
        else:
            yield block

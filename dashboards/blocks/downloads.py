"""The data behind a chart or a table, as a file."""

import polars as pl

from kinelake.dashboards.blocks import Chart, TableBlock
from kinelake.dashboards.blocks.fields import columns
from kinelake.lake.base.spreadsheets import text_as_text


def csv(block: Chart | TableBlock) -> str:
    """The columns that it shows, then whose results they are."""
    rows = block.rows if isinstance(block, Chart) else _shown(block)
    # An experiment's id means nothing to a reader; its name is in the rows or in the captions.
    rows = rows.drop("hover", "experiment", strict=False)
    rows = rows.with_columns(pl.col(pl.List(pl.String)).list.join("; "), pl.col(pl.Enum).cast(pl.String))
    captions = {"results": block.caption, "shown": block.detail}
    return text_as_text(rows.with_columns(**{key: pl.lit(text) for key, text in captions.items() if text})).write_csv()


def _shown(table: TableBlock) -> pl.DataFrame:
    shown: dict[str, pl.Series] = {}
    for field in table.fields:
        for column in columns(table.rows, [field]):
            if len(field.values) == 2:
                shown |= {
                    f"{field.header}, {end}": table.rows[name]
                    for end, name in zip(("low", "high"), field.values, strict=True)
                }
            else:
                shown[field.header] = table.rows[field.values[0]] if field.values else pl.Series(column.cells)
    return pl.DataFrame(shown)

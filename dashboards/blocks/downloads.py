"""The data behind a chart or a table, as a file."""

import polars as pl

from kinelake.dashboards.blocks import Chart, TableBlock
from kinelake.lake.base.spreadsheets import text_as_text


def csv(block: Chart | TableBlock) -> str:
    lists = pl.col(pl.List(pl.String)).list.join("; ")
    rows = block.rows.with_columns(lists, pl.col(pl.Enum).cast(pl.String)).drop("hover", strict=False)
    captions = {"results": block.caption, "shown": block.detail if isinstance(block, Chart) else ""}
    return text_as_text(rows.with_columns(**{key: pl.lit(text) for key, text in captions.items() if text})).write_csv()

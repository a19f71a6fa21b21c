"""The check after `forget`: where a person's ids still stand."""

from collections.abc import Iterator, Sequence, Set
from urllib.parse import unquote

from kinelake.lake.base.locations import Location
from kinelake.lake.store import tables
from kinelake.lake.store.people import without_forgotten
from kinelake.lake.store.root import State, listing
from kinelake.lake.store.schema import Table
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.statements import literal
from kinelake.lake.store.upkeep.data_subject import DataSubject

_AS_TEXTS = {"VARCHAR": '["{}"]', "VARCHAR[]": '"{}"', "MAP": '["{}"::VARCHAR]'}


def remains(root: Location, person: DataSubject, state: State) -> Iterator[str]:
    """Search the names of all files, and all text of the small tables. A sample file is one person's, by its path."""
    snapshot = Snapshot(root)
    present = snapshot.rows("SELECT DISTINCT key, subject, site FROM stored.ledger WHERE kind = 'recording'")
    sites = person.sites | {row["site"] for row in present if row["site"]}
    others = {row[name] for row in present for name in ("key", "subject")} - {*person.ids, *person.recordings}
    hints = [each.lower() for each in person.bare_ids or person.ids]

    def names_them(text: str, of: Set[str]) -> bool:
        return text not in others and without_forgotten(text, state, sites, of) != text

    for table in (table for table in tables.TABLES.values() if not table.partitioned):
        # A cohort's name or condition may mean somebody by the id that only their own site knows them by.
        is_typed = table in (tables.COHORTS, tables.EXPERIMENTS, tables.MODEL_NAMES)
        found = snapshot.rows(_texts_with(hints, table))
        if any(names_them(row["text"], person.sites if is_typed else {row["site"]} - {None}) for row in found):
            yield f"the table {table.name}"
    folders = {f"subject={each}" for each in person.ids}
    yield from (file.path for file in listing(root) if not folders.isdisjoint(map(unquote, file.path.split("/"))))


def _texts_with(hints: Sequence[str], table: Table) -> str:
    """A query for the table's texts that hold one of the hints, which spares reading all others into Python."""
    site = "site" if "site" in (column.name for column in table.columns) else "NULL"
    lists = ", ".join(
        _AS_TEXTS[column.type].format(column.name) for column in table.columns if column.type in _AS_TEXTS
    )
    hinted = " OR ".join(f"contains(lower(text), {literal(hint)})" for hint in hints)
    return f"""SELECT DISTINCT * FROM (SELECT unnest(list_concat({lists})) AS text, {site} AS site
               FROM stored.{table.name}) WHERE {hinted}"""

"""The tables that labs keep, and which of their rows apply to a recording."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from itertools import combinations, product
from typing import NamedTuple

from kinelake.lake.base import units
from kinelake.lake.base.errors import InputError, UsageError
from kinelake.lake.formats import Rows, read_rows
from kinelake.lake.sites import names, schema
from kinelake.lake.sites.fields import Fields, Value, blank
from kinelake.lake.sites.site import Site

Known = Mapping[str, Collection[str]]
"""By key field, the spellings (as `key` gives them) by which a table may refer to a recording."""

_SYNONYMS = {
    "weight_kg": "mass_kg",
    "body_mass_kg": "mass_kg",
    "weight_lb": "mass_lb",
    "gender": "sex",
    "speed_m_s": "speed_mps",
    "speed_km_h": "speed_kmh",
}
_REQUIRED = {
    "subjects": ("subject",),
    "devices": ("serial", "placement"),
    "segments": ("start_s", "end_s", "task"),
    "overrides": ("reason",),
}
CORRECTIONS = frozenset(("exclude", "swap", "side", "offset_s", "accept"))
"""The columns of the overrides table that change something."""
_OF_OVERRIDES = (*names.KEYS, *sorted(CORRECTIONS), "device", "contact_s", "reason")


def key(field: str, text: str) -> str:
    """Spreadsheets turn trial `01` into `1`. People's ids keep their zeros, since `07` and `7` may be two people."""
    text = names.fold(text)
    return (text.lstrip("0") or "0") if field in ("trial", "visit") and text.isdigit() else text


def field_of(heading: str) -> str:
    return _SYNONYMS.get(names.word(heading), names.word(heading))


class SiteRow(NamedTuple):
    cells: Fields
    """Without the empty ones."""
    keys: tuple[str, ...]
    """The key fields in which it was matched: the more, the more specific."""


class SiteTable:
    """One of a site's tables. It remembers which rows have applied to a recording."""

    def __init__(self, file: str = "", fields: Mapping[str, str] | None = None, rows: Sequence[Fields] = ()) -> None:
        self.file = file
        self.fields = fields or {}
        """By the word of each column's heading."""
        self.rows = rows
        self._used: set[int] = set()
        self._indexes: dict[tuple[str, ...], dict[tuple[str, ...], dict[tuple[str, ...], list[int]]]] = {}

    def matching(self, known: Known, *, wholly: bool = False) -> list[SiteRow]:
        """The rows that agree with a recording in each key that both have; the most specific first.

        `wholly` leaves out the rows that have a key which the recording lacks.
        """
        found = []
        for keys, index in self._index(tuple(known)).items():
            for spelling in product(*(known[field] for field in keys)):
                for position in index.get(spelling, ()):
                    if wholly and len(self.rows[position].keys() & names.KEYS) > len(keys):
                        continue
                    self._used.add(position)
                    found.append(SiteRow(self.rows[position], keys))
        return sorted(found, key=_specificity, reverse=True)

    def _index(self, fields: tuple[str, ...]) -> dict[tuple[str, ...], dict[tuple[str, ...], list[int]]]:
        if fields not in self._indexes:
            index = self._indexes[fields] = defaultdict(dict)
            for position, row in enumerate(self.rows):
                keys = tuple(field for field in fields if field in row)
                # A row that is only about keys which the recording lacks is not about this recording.
                if keys or not any(field in row for field in names.KEYS) or not fields:
                    index[keys].setdefault(tuple(key(field, row[field].text) for field in keys), []).append(position)
        return self._indexes[fields]

    def unused(self) -> list[Fields]:
        return [row for position, row in enumerate(self.rows) if position not in self._used]

    def unused_exceptions(self) -> list[Fields]:
        """Unused rows that narrow a used one, which then stands in for them. Others may await their recordings."""
        used = {frozenset(_about(self.rows[position])) for position in self._used}
        return [
            row
            for row in self.unused()
            if any(frozenset(wider) in used for n in range(len(_about(row))) for wider in combinations(_about(row), n))
        ]


def _about(row: Fields) -> list[tuple[str, str]]:
    return [(field, key(field, row[field].text)) for field in (*names.KEYS, "serial") if field in row]


def _specificity(row: SiteRow) -> int:
    """A row about one trial beats one about a task, a visit or a person."""
    return sum({"subject": 1, "visit": 2, "task": 4, "trial": 8, "recording": 16}[field] for field in row.keys)


def merged(rows: Sequence[SiteRow], about: str) -> Fields:
    """The most specific value of each field. Rows that are equally specific must agree."""
    result: dict[str, tuple[Value, int]] = {}
    for row in sorted(rows, key=_specificity, reverse=True):
        rank = _specificity(row)
        for field, value in row.cells.items():
            first, first_rank = result.setdefault(field, (value, rank))
            if first_rank == rank and field not in row.keys and key(field, first.text) != key(field, value.text):
                raise InputError(
                    f'{value.origin}: two rows for {about} disagree, with "{first.text}" and "{value.text}". '
                    "Remove one, or tell them apart by a key such as visit that the files' paths have too.",
                    "bad_field",
                )
    return {field: value for field, (value, _) in result.items()}


def load_table(site: Site, name: str, listing: Mapping[str, str]) -> SiteTable:
    """`listing` has the site's files by their folded paths."""
    spec: schema.TableSpec | None = getattr(site.settings, name)
    if spec is None:
        return SiteTable()
    where = f"{site.file}: {name}"
    if (path := listing.get(names.fold(spec.file))) is None:
        if spec.optional:
            return SiteTable(spec.file)
        remedy = "Give its path relative to `root`, or set optional = true if the site can do without it."
        raise UsageError(f"{where}.file: there is no {spec.file} in {site.root}. {remedy}")
    try:
        rows = read_rows((site.root / path).read(), path, options=spec.read_options)
    except InputError as error:
        raise UsageError(str(error)) from None
    except OSError as error:
        raise UsageError(f"{where}.file: {path} cannot be read: {error.strerror or error}.") from None
    fields = _fields(rows.columns, spec, name, where)
    cells = []
    for row in rows:
        texts = ((heading, field, _text(row[heading], field, rows)) for heading, field in fields.items())
        filled = {field: Value(text, f"{spec.file}, column {heading}") for heading, field, text in texts if text}
        cells.append({field: v for field, v in filled.items() if field not in _OPTIONAL or not blank(v.text)})
    if name == "subjects":
        cells = [row for row in cells if "subject" in row]  # Such as a row of means at the foot.
    elif keys := set(names.KEYS).intersection(fields.values()) if name == "trials" else None:
        cells = [row for row in cells if keys.intersection(row)]
    return SiteTable(path, {names.word(heading): field for heading, field in fields.items()}, list(filter(None, cells)))


_OPTIONAL = frozenset(
    (
        *names.BODY_FIELDS,
        *names.TRIAL_FIELDS,
        "rate_hz",
        "offset_s",
        "up",
        "forward",
        "swap",
        "side",
        "contact_s",
        "accept",
    )
)
_NUMBERS = frozenset(("rate_hz", "offset_s", "start_s", "end_s", "contact_s")).union(*names.MEASURES.values())


def _text(cell: str, field: str, rows: Rows) -> str:
    """A number is rewritten with a decimal point, since only the whole table can tell what its marks mean."""
    grouped = rows.notation.groups and field in _NUMBERS
    if field not in (*names.KEYS, "serial") and re.fullmatch(r"[-+]?[\d.,]+", cell) and ("," in cell or grouped):
        with suppress(ValueError):
            return repr(rows.notation.parse(cell))
    return names.tidy(cell)


def _fields(headings: Sequence[str], spec: schema.TableSpec, name: str, where: str) -> dict[str, str]:
    """By heading, the field that its column gives."""
    has = f"{spec.file} has the columns {', '.join(headings)}"
    fields = {}
    for field, wanted in spec.columns.items():
        found = [each for each in headings if names.fold(each) == names.fold(wanted)]
        found = found or [each for each in headings if names.word(each) == names.word(wanted)]
        if len(found) != 1:
            raise UsageError(f'{where}.columns.{field}: no single column is called "{wanted}". {has}.')
        _check_unit(field, found[0], where)
        fields[found[0]] = field
    mapped = set(fields.values())
    for heading in headings:
        field = field_of(heading)
        if heading in fields or not field or field in mapped:
            continue
        if field in fields.values():
            raise UsageError(f'{where}: two columns of {spec.file} are called "{field}". Rename one.')
        fields[heading] = field
    for field in _REQUIRED.get(name, ()):
        if field not in fields.values():
            raise UsageError(f'{where}: no column gives {field}. {has}. Name it: columns = {{ {field} = "…" }}.')
    if name in ("trials", "overrides") and not set(names.KEYS).intersection(fields.values()):
        raise UsageError(f"{where}: no column says which recording a row is about ({', '.join(names.KEYS)}). {has}.")
    for heading, field in fields.items() if name == "overrides" else ():
        if field not in _OF_OVERRIDES and not field.startswith(("note", "remark", "comment")):
            raise UsageError(
                f'{where}: the column "{heading}" of {spec.file} would be ignored. Call it one of '
                f'{", ".join(_OF_OVERRIDES)}, or name it under `columns`. If it is for people, start it with "note".'
            )
    return fields


def _check_unit(field: str, heading: str, where: str) -> None:
    stated = re.search(r"[(\[_ ]([^(\[_ )\]]+)[)\]]?$", heading)
    for quantity, by_field in names.MEASURES.items():
        if field in by_field and stated and units.measures(stated[1], quantity):
            fitting = [other for other, unit in by_field.items() if unit == units.canonical(stated[1])]
            if fitting != [field]:
                remedy = f"Use {' or '.join(fitting or by_field)}."
                raise UsageError(f'{where}.columns.{field}: the column "{heading}" is in another unit. {remedy}')

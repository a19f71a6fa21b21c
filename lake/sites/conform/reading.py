"""One file as its source describes it: columns by name, in SI units, with true times."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from kinelake.lake import formats
from kinelake.lake.base import limits, units
from kinelake.lake.base.arrays import Array
from kinelake.lake.base.errors import InputError
from kinelake.lake.formats.conventions.clocks import nominal_rate, split_epoch
from kinelake.lake.formats.document import Block, Channel, Document
from kinelake.lake.quality.codes import finding
from kinelake.lake.recording import Finding
from kinelake.lake.sites import names
from kinelake.lake.sites.conform.timelines import Timeline, rising
from kinelake.lake.sites.fields import Lookup, Value, number
from kinelake.lake.sites.plan import PlannedFile

_UNCALIBRATED = frozenset(("raw", "counts", "adc", "bits", "lsb", "v", "mv", "no_units"))
_PACKET_NUMBERS = 2**16
_RATE_TOLERANCE = 0.05
_LIKELY_RATES_HZ = (2.0, 50_000.0)


class SourceColumn(NamedTuple):
    block: Block
    channel: Channel
    sign: float = 1.0


def parse(part: PlannedFile, data: bytes) -> Document:
    source = part.source
    options = replace(source.read_options, array_axes=source.array_axes)
    # Sidecars would give the columns other names.
    sidecars = {} if source.numbers_columns else part.sidecars
    return formats.read(data, part.path, format=source.format, options=options, sidecars=sidecars)


class Sheet:
    """A file's blocks for one trial. What is worth a remark is added to `findings`."""

    def __init__(
        self, part: PlannedFile, document: Document, fields: dict[str, Value], findings: list[Finding]
    ) -> None:
        self.part, self.source, self.path = part, part.source, part.path
        self.format = document.format
        self.blocks = _blocks_of_trial(part, document, fields)
        self.facts = {
            names.word(name): Value(fact if isinstance(fact, str) else f"{fact:.15g}", f"{part.path}, {name}")
            for block in reversed(self.blocks)
            for name, fact in block.facts.items()
        }
        self.lookup = Lookup(fields, self.facts)
        self.mass_kg: float | None = None
        """Once it is set, forces may be in body weights."""
        self._findings = findings
        self._timelines: dict[tuple[int, int], Timeline] = {}
        for code, message in (warning for block in self.blocks for warning in block.warnings):
            self.note(code, message)

    def note(self, code: str, message: str, stream: str | None = None) -> None:
        noted = finding(code, f"{self.path}: {message}", source_file=self.path, stream=stream)
        if noted not in self._findings:
            self._findings.append(noted)

    def error(self, code: str, message: str) -> InputError:
        return InputError(f"{self.path}: {message}", code)

    @cached_property
    def columns(self) -> dict[str, list[SourceColumn]]:
        """By folded name. Vendors repeat names, once for each sensor or plate."""
        found = defaultdict(list)
        for block in self.blocks:
            for channel in block.channels:
                found[names.fold(channel.name)].append(SourceColumn(block, channel))
        return dict(found)

    def named(self, name: str) -> list[SourceColumn]:
        """A minus before a name turns the column's sign, unless its reader has done so already."""
        folded = names.fold(name)
        if folded not in self.columns and folded.startswith("-"):
            found = self.columns.get(folded[1:].strip(), ())
            return [column._replace(sign=1.0 if column.channel.negated else -1.0) for column in found]
        return self.columns.get(folded, [])

    def scale(self, channel: Channel, quantity: str, declared: str | None, key: str) -> float:
        """The one factor to SI. The file and the site file may both state the unit, but must then agree."""
        try:
            return _scale(channel.unit, quantity, declared, key, self.mass_kg)
        except ValueError as error:
            raise self.error("wrong_unit", f"{channel.name} {error}") from None

    def values(
        self, columns: Sequence[SourceColumn], quantity: str | None, declared: str | None = None, key: str = ""
    ) -> Array:
        """(n, columns) in SI units, on the timeline of the first column. A quantity of None is taken as it is."""
        first = columns[0].block
        table = np.empty((len(columns), first.samples))
        for row, (block, channel, sign) in zip(table, columns, strict=True):
            if block is not first and not self.same_rows(block, first):
                raise self.error(
                    "missing_signal", f"{channel.name} and {columns[0].channel.name} have different times."
                )
            scale = self.scale(channel, quantity, declared, key) if quantity else 1.0
            np.multiply(channel.values, sign * scale, out=row, dtype=np.float64)
            row[np.isinf(row)] = np.nan
        # Each column stays together in memory, which makes sums and ranges by column many times faster.
        return table.T[self.timeline(first).rows]

    @staticmethod
    def same_rows(one: Block, other: Block) -> bool:
        if one.t_s is None or other.t_s is None or one.t_s is other.t_s:
            return one.samples == other.samples
        return np.array_equal(one.t_s, other.t_s, equal_nan=True)

    def timeline(self, block: Block) -> Timeline:
        column = self._time_column(block)
        times = column.values if column else block.t_s
        key = (id(times), block.samples) if times is not None else (id(block), 0)
        if key not in self._timelines:
            self._timelines[key] = self._timeline(block, column)
        return self._timelines[key]

    def _time_column(self, block: Block) -> Channel | None:
        found = self.named(self.source.time) if self.source.time else []
        own = [column for column in found if column.block is block]
        return next((each.channel for each in own or found if each.block.samples == block.samples), None)

    def _timeline(self, block: Block, column: Channel | None) -> Timeline:
        if block.samples < 2:
            raise self.error("missing_signal", f"it holds {block.samples} samples. Export it again.")
        stated_hz = self._stated_rate_hz()
        epoch_s, wraps_s = block.epoch_s, None if column else block.wraps_s
        if column:
            scale = self.scale(column, "time", self.source.time_unit, "time_unit")
            t_s, epoch_s = split_epoch(column.values.astype(np.float64) * scale)
        elif block.t_s is not None:
            t_s = np.asarray(block.t_s, dtype=np.float64)
        else:
            fallback = self.lookup.get("rate_hz")
            rate_hz = block.rate_hz or stated_hz or (number(fallback) if fallback else None)
            if not rate_hz or rate_hz < 0:
                lacks = f"it has no column {self.source.time}" if self.source.time else "it has no times"
                remedy = "Give its source a `time` or rate_hz in the site file, or its rate in the [trials] table."
                raise self.error("bad_clock", f"{lacks}, and no rate is known. {remedy}")
            t_s = (np.arange(block.samples) if block.counter is None else block.counter) / rate_hz
            wraps_s = None if block.counter is None else _PACKET_NUMBERS / rate_hz
        alike = [each for each in self.blocks if each.t_s is block.t_s and each.samples == block.samples]
        t_s, rows, changes = rising(t_s, [channel.values for each in alike for channel in each.channels], self.path)
        if changes:
            self.note("times_mended", f"{'; '.join(changes)}.")
        rate_hz = self._checked_rate_hz(t_s, None if column else block.rate_hz, stated_hz)
        limits.check_duration(self.path, float(t_s[-1] - t_s[0]))
        return Timeline(t_s, rows, rate_hz, epoch_s, wraps_s)

    def _stated_rate_hz(self) -> float | None:
        value = self.lookup.resolve(self.source.rate_hz, "rate_hz") if self.source.rate_hz else None
        return number(value) if value else None

    def _checked_rate_hz(self, t_s: Array, nominal_hz: float | None, stated_hz: float | None) -> float:
        rate_hz = nominal_hz or nominal_rate(t_s) or 0
        if not _LIKELY_RATES_HZ[0] <= rate_hz <= _LIKELY_RATES_HZ[1]:
            raise self.error("bad_clock", f"its times give {rate_hz:.3g} Hz. Check the source's time_unit or rate_hz.")
        mean_hz = (len(t_s) - 1) / float(t_s[-1] - t_s[0])
        if stated_hz and min(abs(stated_hz / hz - 1) for hz in (rate_hz, mean_hz)) > _RATE_TOLERANCE:
            cause = f"the file gives {rate_hz:.5g} Hz, but rate_hz says {stated_hz:g}."
            raise self.error("bad_clock", f"{cause} Remove rate_hz, or correct time_unit.")
        return round(stated_hz or rate_hz, 6)


@lru_cache(maxsize=256)
def _scale(stated: str | None, quantity: str, declared: str | None, key: str, mass_kg: float | None) -> float:
    choices = ", ".join(units.FACTORS[quantity])
    try:
        factor = units.factor(stated or "", quantity, mass_kg)
    except ValueError:
        # A heading that a tool has mangled, such as `_kg_cm___`, may seem to end in a length. That contradicts nothing.
        other = any(units.measures(stated, each) for each in ("acc", "gyr", "force", "pressure"))
        if stated and (not declared or other or names.word(stated) in _UNCALIBRATED):
            raise ValueError(
                f'is in "{stated}", not in one of {choices}. Export it calibrated, or name another.'
            ) from None
        if not declared:
            raise ValueError(f"has no unit in the file. Set {key} in the site file, to one of {choices}.") from None
        return units.factor(declared, quantity, mass_kg)
    if declared and units.factor(declared, quantity, mass_kg) != factor:
        remedy = f"Remove {key} if the file is right, and correct the file's heading if it is not."
        raise ValueError(f'is in {stated} by the file\'s own account, but {key} says "{declared}". {remedy}')
    return factor


def _blocks_of_trial(part: PlannedFile, document: Document, fields: dict[str, Value]) -> tuple[Block, ...]:
    held = {block.trial for block in document.blocks} - {None}
    if not part.source.many_trials:
        if len(held) > 1:
            cause = f"it holds {len(held)} trials. Set many_trials = true, and list them in a [trials] table."
            raise InputError(f"{part.path}: {cause}", "missing_signal")
        return document.blocks
    trial = fields["trial"]
    wanted = int(trial.text) if re.fullmatch(r"[0-9]{1,9}", trial.text) else 0
    if wanted not in (held or {1}):
        cause = (
            f"it holds trials 1 to {len(held) or 1}, but {trial.origin} lists trial {trial.text}. Correct the table."
        )
        raise InputError(f"{part.path}: {cause}", "missing_signal")
    return tuple(block for block in document.blocks if block.trial in (wanted, None))


def time_span_s(part: PlannedFile, data: bytes) -> tuple[float, float]:
    """When the file was recorded, in Unix time if it tells."""
    sheet = Sheet(part, parse(part, data), {}, [])
    timed = [block for block in sheet.blocks if block.t_s is not None or sheet.named(part.source.time or "")]
    line = sheet.timeline(max(timed, key=lambda block: block.samples)) if timed else None
    if line is None or (line.wraps_s and line.epoch_s is None):
        raise sheet.error("bad_clock", 'it does not tell when it was recorded, which group_by = "overlap" needs.')
    return (line.epoch_s or 0) + float(line.t_s[0]), (line.epoch_s or 0) + float(line.t_s[-1])

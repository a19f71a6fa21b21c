"""What `kinelake inspect` says of a file."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from kinelake.lake.base import units
from kinelake.lake.base.arrays import Array
from kinelake.lake.formats.document import Block, Document

_PHYSICAL_UNITS = {
    "acc": "m/s2",
    "free_acc": "m/s2",
    "gyr": "rad/s",
    "force": "N",
    "free_moment": "Nm",
    "pressure": "kPa",
}


def describe(document: Document) -> dict[str, Any]:
    """Plain values that `json.dumps` accepts as they are; whatever is unknown is None."""
    warnings = dict.fromkeys(warning for block in document.blocks for warning in block.warnings)
    return {
        "format": document.format,
        "streams": [_stream(block) for block in document.blocks],
        "warnings": [warning._asdict() for warning in warnings],
    }


def _stream(block: Block) -> dict[str, Any]:
    span = None if block.t_s is None else _range(block.t_s)
    return {
        "kind": block.kind,
        "name": block.name,
        "side": block.side,
        "serial": block.serial,
        "trial": block.trial,
        "samples": block.samples,
        "rate_hz": block.rate_hz,
        "duration_s": _rounded(span[1] - span[0]) if span else None,
        "channels": [channel.name for channel in block.channels],
        "units": {channel.name: channel.unit for channel in block.channels},
        "ranges": {channel.name: _range(channel.values) for channel in block.channels},
        "physical_ranges": _physical_ranges(block),
        "facts": {key: fact if isinstance(fact, str) else _rounded(fact) for key, fact in block.facts.items()},
    }


def _physical_ranges(block: Block) -> dict[str, dict[str, Any]]:
    """By quantity and in the lake's units, where a wrong unit shows at a glance."""
    ends: dict[str, list[float]] = defaultdict(list)
    for channel in block.channels:
        known = channel.quantity and channel.unit and units.measures(channel.unit, channel.quantity)
        if known and (span := _range(channel.values)):
            ends[str(channel.quantity)] += [
                end * units.factor(str(channel.unit), str(channel.quantity)) for end in span
            ]
    return {
        quantity: {"unit": _PHYSICAL_UNITS.get(quantity, "m"), "min": _rounded(min(found)), "max": _rounded(max(found))}
        for quantity, found in ends.items()
    }


def _range(values: Array) -> list[float] | None:
    known = values[np.isfinite(values)]
    # Through text, so that a float32 0.1 is not shown as 0.10000000149.
    return [float(str(known.min())), float(str(known.max()))] if len(known) else None


def _rounded(value: float) -> float | None:
    return float(f"{value:.10g}") if math.isfinite(value) and abs(value) < 1e300 else None

"""An estimate held against its reference. The reference alone fixes the samples; a model can only abstain."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from kinelake.lake.assembly.alignment import FITTED_TO_FORCE
from kinelake.lake.base.arrays import Array, Indices, Mask
from kinelake.lake.recording import OTHER_SIDE, Imu, Recording, Side, Span, Stance
from kinelake.lake.signals.outcomes import stance_outcomes
from kinelake.models.contract import AXES, RATE_HZ, Estimate, Events, Example, Target
from kinelake.models.inputs.examples import input_streams
from kinelake.models.inputs.grid import grid_over, in_spans
from kinelake.models.inputs.reference import on_ground, reference_bw, reference_streams
from kinelake.models.phases import rows_of

VERSION = 1
"""Rises whenever the same estimate and reference would give other scores or outcomes."""

SUPPORTS = ("flight", "single", "other", "double")


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
    """One foot of one recording on the reference's own stretch of the grid."""

    t_s: Array
    reference_bw: Array
    estimate_bw: Array
    lower_bw: Array
    upper_bw: Array
    in_stance: Mask
    stances: dict[int, Span]
    """The whole contacts, by their number in the recording."""
    landings_s: Array
    """Of every contact, whole or not."""
    support: Indices
    """Into `SUPPORTS`; −1 where the other foot's state is unknown."""
    force_aligned: bool
    told_events: bool
    reference_rate_hz: float
    input_rate_hz: float
    unfamiliar: Mask | None = None
    """Where the input is unlike the model's training data; None if that was not judged."""


def compare(
    recording: Recording,
    example: Example,
    estimate: Estimate,
    axes: tuple[str, ...],
    events: Events,
    unfamiliar: Mask | None = None,
) -> Comparison:
    """Set an estimate against the recording's reference, on the `axes` that its method estimates."""
    streams = reference_streams(recording, example.target, example.side)
    t_s = grid_over(streams)
    reference = reference_bw(recording, example.target, example.side, t_s)
    if example.target == "total":
        # A stride is one foot's, so the total has no initial contacts to time it by.
        contacts, landings_s, in_stance = _lone_contacts(recording, t_s, reference), [], on_ground(reference)
    else:
        contacts = _contacts(recording, example.target, example.side)
        landings_s, in_stance = [s.start_s for s in contacts.values()], _in_clean_contact(t_s, contacts.values())
    reference[:, [axis not in axes for axis in AXES]] = np.nan
    available = input_streams(recording, example.origin)
    given = {stream for key in example.inputs for stream in available[key]}
    clocks = {stream.clock for stream in (*given, *streams)}
    curves = [_onto(t_s, example.t_s, values) for values in (estimate.force_bw, estimate.lower_bw, estimate.upper_bw)]
    # As in `predict`, a model has no estimate while one of its sensors is not worn.
    withheld = [span for stream in given if isinstance(stream, Imu) for span in stream.unworn]
    if events == "reference":
        # The model was told of whole contacts only, so it takes the others for swing: that is no estimate.
        withheld += [stance.span for stance in contacts.values() if not stance.valid]
    for values in curves:
        values[in_spans(t_s, withheld)] = np.nan
    return Comparison(
        t_s=t_s,
        reference_bw=reference,
        estimate_bw=curves[0],
        lower_bw=curves[1],
        upper_bw=curves[2],
        in_stance=in_stance,
        stances={number: stance.span for number, stance in contacts.items() if stance.valid},
        landings_s=np.sort(landings_s),
        support=_support(recording, example, t_s),
        force_aligned=len(clocks) > 1 and any(clock.method in FITTED_TO_FORCE for clock in clocks),
        told_events=events == "reference",
        reference_rate_hz=min(stream.rate_hz for stream in streams),
        input_rate_hz=min(example.rates_hz.values()),
        unfamiliar=None if unfamiliar is None else np.isin(_ticks(t_s), _ticks(example.t_s[unfamiliar])),
    )


def score_rows(comparison: Comparison) -> list[dict[str, Any]]:
    """Sums from which any pooled figure follows exactly."""
    rows = []
    for column, axis in enumerate(AXES):
        known = np.isfinite(comparison.reference_bw[:, column])
        for span, wanted in (("all", known), ("stance", known & comparison.in_stance)):
            if wanted.any():
                rows.append({"span": span, "axis": axis, **_sums(comparison, column, wanted)})
    return rows


def outcome_rows(comparison: Comparison) -> list[dict[str, Any]]:
    """Each outcome of each whole contact, measured and estimated."""
    rows = []
    for number, span in comparison.stances.items():
        stride_s = _stride_s(comparison, span)
        outcomes = partial(stance_outcomes, comparison.t_s, stance=span, stride_s=stride_s)
        measured = outcomes(comparison.reference_bw, rate_hz=comparison.reference_rate_hz)
        estimated = outcomes(
            comparison.estimate_bw, rate_hz=comparison.input_rate_hz, told_events=comparison.told_events
        )
        rows += [
            {"stance": number, "outcome": name, "measured": _known(value), "estimated": _known(estimated[name])}
            for name, value in measured.items()
            if np.isfinite(value)
        ]
    return rows


def _stride_s(comparison: Comparison, stance: Span) -> float | None:
    """To this foot's next landing, if the reference shows that there was none in between."""
    following = np.searchsorted(comparison.landings_s, stance.start_s, "right")
    if following == len(comparison.landings_s):
        return None
    next_s = float(comparison.landings_s[following])
    between = slice(*np.searchsorted(comparison.t_s, [stance.start_s, next_s]))
    return next_s - stance.start_s if np.isfinite(comparison.reference_bw[between, 2]).all() else None


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _onto(t_s: Array, from_t_s: Array, values: Array | None) -> Array:
    """Both are stretches of one grid, so this copies and never interpolates."""
    moved = np.full((len(t_s), len(AXES)), np.nan, np.float32)
    if values is not None:
        if values.shape != (len(from_t_s), len(AXES)):
            raise ValueError(f"The model gave an array of shape {values.shape}, not {(len(from_t_s), len(AXES))}")
        _, here, there = np.intersect1d(_ticks(t_s), _ticks(from_t_s), assume_unique=True, return_indices=True)
        moved[here] = values[there]
    if np.isinf(moved).any():
        raise ValueError("The model gave an infinite force")
    return moved


def _ticks(t_s: Array) -> Indices:
    return np.asarray(np.rint(t_s * RATE_HZ), np.int64)


def _contacts(recording: Recording, target: Target, side: Side) -> dict[int, Stance]:
    return {number: s for number, s in enumerate(recording.stances, 1) if (s.source, s.side) == (target, side)}


def _lone_contacts(recording: Recording, t_s: Array, total_bw: Array) -> dict[int, Stance]:
    """The plates' whole contacts during which the total is that foot's force alone, as in running."""
    contacts = {number: s for number, s in enumerate(recording.stances, 1) if s.source == "plate"}
    feet_down = np.zeros(len(t_s), int)
    rows = {number: rows_of(t_s, stance.span) for number, stance in contacts.items()}
    for each in rows.values():
        feet_down[each] += 1
    alone = (feet_down == 1) & np.isfinite(total_bw[:, 2])
    return {number: stance for number, stance in contacts.items() if stance.valid and alone[rows[number]].all()}


def _in_clean_contact(t_s: Array, contacts: Iterable[Stance]) -> Mask:
    """A contact that only the recording's edge cuts is clean too: in a squat there is no other kind."""
    return in_spans(t_s, (stance.span for stance in contacts if stance.reason in (None, "cut_off")))


def _support(recording: Recording, example: Example, t_s: Array) -> Indices:
    other_side = OTHER_SIDE[example.side]
    if other_side == example.side or not reference_streams(recording, example.target, other_side):
        return np.full(len(t_s), -1)
    own_on, other_on = (
        in_spans(t_s, (stance.span for stance in _contacts(recording, example.target, side).values()))
        for side in (example.side, other_side)
    )
    other_known = np.isfinite(reference_bw(recording, example.target, other_side, t_s)[:, 2])
    return np.where(other_known, own_on + 2 * other_on, -1)


def _sums(comparison: Comparison, column: int, wanted: Mask) -> dict[str, Any]:
    scored = wanted & np.isfinite(comparison.estimate_bw[:, column])
    arrays = (comparison.reference_bw, comparison.estimate_bw, comparison.lower_bw, comparison.upper_bw)
    reference, estimate, lower, upper = (values[scored, column].astype(np.float64) for values in arrays)
    bounded = np.isfinite(lower) & np.isfinite(upper)
    return {
        "n": len(reference),
        "n_abstained": int(wanted.sum()) - len(reference),
        "samples_hash": (len(reference) << 32) | zlib.crc32(_ticks(comparison.t_s[scored]).tobytes()),
        "sum_sq_error": float(np.sum((estimate - reference) ** 2)),
        "sum_abs_error": float(np.sum(np.abs(estimate - reference))),
        "sum_ref": float(reference.sum()),
        "sum_est": float(estimate.sum()),
        "sum_sq_ref": float(np.sum(reference**2)),
        "sum_sq_est": float(np.sum(estimate**2)),
        "sum_ref_est": float(np.sum(reference * estimate)),
        "min_ref_bw": float(reference.min()) if len(reference) else None,
        "max_ref_bw": float(reference.max()) if len(reference) else None,
        "n_interval": int(bounded.sum()),
        "n_covered": int(np.sum((lower <= reference) & (reference <= upper))),
        "sum_width_bw": float(np.sum(upper[bounded] - lower[bounded])),
    } | ({} if comparison.unfamiliar is None else {"n_unfamiliar": int(comparison.unfamiliar[scored].sum())})

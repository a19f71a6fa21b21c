"""What is read off one foot contact: peaks and their timing, loading rate, impulse and contact time."""

from itertools import pairwise
from math import isnan, nan
from typing import NamedTuple

import numpy as np
import polars as pl

from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.recording import Side, Span
from kinelake.lake.signals.contacts import contacts, is_whole, rows_in
from kinelake.lake.signals.runs import runs

CONTACT_BW = 0.05
"""Higher than a plate's usual 20 N, because an estimate is noisier in swing than a plate is."""
LOADED_BW = 0.3
LOADING_RATE_MIN_HZ = 95.0
"""A nominal 100 Hz, less what an uneven clock loses."""
SHORTEST_SWING_S = 0.1
_LONGEST_SWING_S = 1.5
_LONGEST_CONTACT_S = 1.0
_EDGE_S = 0.3
_STEP_BW = 0.6
"""More than one foot of a standing person bears, so that a countermovement is not taken for a swing."""
_IMPACT_BW = 1.0
"""Above the transient of a heel in walking, which some steps have and others lack."""
_IMPACT_BWPS = 15.0


class Outcome(NamedTuple):
    """How an outcome is named and defined for a reader."""

    label: str
    unit: str
    definition: str


OUTCOMES = {
    "peak_v_bw": Outcome("Vertical peak", "BW", "The largest vertical force in the stance."),
    "first_peak_bw": Outcome("First peak", "BW", "The largest vertical force in the first half: weight acceptance."),
    "second_peak_bw": Outcome("Second peak", "BW", "The largest vertical force in the second half: push-off."),
    "first_peak_stance_pct": Outcome("First peak time", "% stance", "From initial contact to it, over the stance."),
    "second_peak_stance_pct": Outcome("Second peak time", "% stance", "The same for the second peak."),
    "first_peak_cycle_pct": Outcome("First peak time", "% cycle", "From initial contact to it, over the stride."),
    "second_peak_cycle_pct": Outcome("Second peak time", "% cycle", "The same for the second peak."),
    "braking_peak_bw": Outcome("Braking peak", "BW", "The largest backward force, as a positive number."),
    "propulsive_peak_bw": Outcome("Propulsive peak", "BW", "The largest forward force."),
    "loading_rate_bwps": Outcome("Loading rate", "BW/s", "The mean slope from 20 to 80 % of the impact or first peak."),
    "impulse_bws": Outcome("Impulse", "BW·s", "The vertical force integrated over the stance."),
    "contact_time_s": Outcome("Contact time", "s", f"How long the curve itself stays above {CONTACT_BW} BW."),
}
SYMMETRY = {
    "peak_v_bw": "peak_symmetry_pct",
    "loading_rate_bwps": "loading_rate_symmetry_pct",
    "impulse_bws": "impulse_symmetry_pct",
    "contact_time_s": "contact_time_symmetry_pct",
}
CADENCE_SPM = 120 / pl.col("stride_s")
"""Of a table of steps. A stride is two steps."""
_OF_INITIAL_CONTACT = ("peak_v_bw", "loading_rate_bwps")
_MERGED = "all: these are several steps, between which the force stays up"
_STANDING = "all but the peak and the loading rate: the step ends in standing"


def stance_outcomes(
    t_s: Array,
    force_bw: Array,
    stance: Span,
    *,
    rate_hz: float,
    stride_s: float | None = None,
    told_events: bool = False,
) -> dict[str, float]:
    """Every outcome of an evenly sampled (n, 3) curve over one stance; NaN where the curve cannot tell.

    `rate_hz` is that of the slowest stream behind the curve. A curve that was `told_events` has no contact time of
    its own.
    """
    found = dict.fromkeys(OUTCOMES, nan)
    duration_s = stance.end_s - stance.start_s
    near = rows_in(t_s, Span(stance.start_s - duration_s / 2, stance.end_s + duration_s / 2))
    t, forward, up = t_s[near], force_bw[near, 0].astype(float), force_bw[near, 2].astype(float)
    inside = rows_in(t, stance)
    if not _covers(t[inside], stance):
        return found
    if np.isfinite(forward[inside]).all():
        found |= {"braking_peak_bw": -forward[inside].min(), "propulsive_peak_bw": forward[inside].max()}
    if np.isfinite(up[inside]).all():
        middle = int(t.searchsorted(stance.start_s + duration_s / 2))
        first = inside.start + int(up[inside.start : middle].argmax())
        second = middle + int(up[middle : inside.stop].argmax())
        for name, at in (("first", first), ("second", second)):
            found[f"{name}_peak_bw"] = up[at]
            found[f"{name}_peak_stance_pct"] = 100 * (t[at] - stance.start_s) / duration_s
            found[f"{name}_peak_cycle_pct"] = 100 * (t[at] - stance.start_s) / (stride_s or nan)
        found["peak_v_bw"] = max(up[first], up[second])
        found["impulse_bws"] = float(np.trapezoid(up[inside], t[inside]))
        if rate_hz >= LOADING_RATE_MIN_HZ:
            found["loading_rate_bwps"] = _loading_rate(t, up, inside.start, _impact(t, up, inside.start, first))
        if not told_events:
            found["contact_time_s"] = _contact_time(t, up, inside)
    return {name: float(value) for name, value in found.items()}


def steps(
    t_s: Array, force_bw: Array, *, rate_hz: float, side: Side, told_events: bool = False, resting: Mask | None = None
) -> pl.DataFrame:
    """One row per contact that the curve shows: its times, every outcome, and why any is empty.

    A `merged` contact is several steps between which the curve never came down; it has times alone. Standing is no
    step, and one that ends in standing has only the outcomes of its initial contact. `resting` says where the person
    is still. The total (`side` is `both`) shows steps only where there is flight between them.
    """
    up = force_bw[:, 2]
    still = np.zeros(len(t_s), bool) if resting is None else resting
    merged = {span: _merged(t_s, up, span) for span in contacts(t_s, up, on_n=CONTACT_BW, loaded_n=LOADED_BW)}
    spans = [span for span in merged if merged[span] or not (_cut_off(t_s, up, span) or _stand(t_s, still, span))]
    strides_s = np.array([*(_stride(t_s, up, still, *pair) for pair in pairwise(spans)), nan])
    if side == "both":
        merged |= {span: True for span in spans if span.end_s - span.start_s > _LONGEST_CONTACT_S}
        # The contacts are those of either foot in turn, so a stride takes two of them.
        strides_s[:-1] += strides_s[1:]
        strides_s[[i for i in range(len(spans)) if any(merged[span] for span in spans[i : i + 3])]] = nan
    rows = []
    for number, (span, stride_s) in enumerate(zip(spans, strides_s.tolist(), strict=False), 1):
        row = {"side": side, "step": number, "merged": merged[span], **span._asdict()}
        if merged[span]:
            rows.append(row | {"empty_because": _MERGED})
            continue
        found = stance_outcomes(t_s, force_bw, span, rate_hz=rate_hz, stride_s=stride_s, told_events=told_events)
        if still[rows_in(t_s, span)].any():
            rows.append(row | {name: found[name] for name in _OF_INITIAL_CONTACT} | {"empty_because": _STANDING})
        else:
            found["stride_s"] = stride_s
            rows.append(row | found | {"empty_because": _why_empty(found, rate_hz)})
    numbers = dict.fromkeys(("start_s", "end_s", "stride_s", *OUTCOMES), pl.Float64)
    schema = {"side": pl.String, "step": pl.Int64, "merged": pl.Boolean, **numbers, "empty_because": pl.String}
    return pl.DataFrame({name: [row.get(name) for row in rows] for name in schema}, schema).fill_nan(None)


def with_symmetry(steps: pl.DataFrame) -> pl.DataFrame:
    """One recording's steps in order of time, each with 100 · (left − right) / their mean.

    A step is set against the other foot's nearest one; the indices are null where that foot took none.
    """
    steps = steps.sort("start_s", "side")
    others = steps.filter(pl.col("side").is_in(["left", "right"])).select(
        "start_s", *SYMMETRY, side=pl.col("side").replace({"left": "right", "right": "left"}), paired=True
    )
    paired = steps.join_asof(
        others, on="start_s", by="side", strategy="nearest", tolerance=_LONGEST_SWING_S, check_sortedness=False
    )
    sign = pl.when(pl.col("side") == "left").then(1).otherwise(-1)
    indices = {
        index: 200 * sign * (pl.col(name) - pl.col(f"{name}_right")) / (pl.col(name) + pl.col(f"{name}_right"))
        for name, index in SYMMETRY.items()
    }
    lacking = pl.any_horizontal(pl.col(name).is_not_null() & pl.col(f"{name}_right").is_null() for name in SYMMETRY)
    reason = (
        pl.when(pl.col("paired").is_null())
        .then(pl.lit("symmetry: the other foot has no step near it"))
        .when(lacking)
        .then(pl.lit("symmetry: the other foot's step lacks the outcome"))
    )
    because = pl.concat_str("empty_because", reason, separator="; ", ignore_nulls=True).replace("", None)
    return paired.with_columns(empty_because=because).select(*steps.columns, **indices)


def _why_empty(found: dict[str, float], rate_hz: float) -> str | None:
    if isnan(found["peak_v_bw"]):
        return "all: the contact is too short, or has a gap"
    slow = f"a sensor was recorded at {rate_hz:.0f} Hz, and it takes 100 Hz"
    reasons = {
        "stride_s": "stride, cadence and % of cycle: no next step was seen",
        "braking_peak_bw": "braking and propulsion: the model gives no forward force",
        "loading_rate_bwps": f"loading rate: {slow if rate_hz < LOADING_RATE_MIN_HZ else 'its rise was not seen'}",
        "contact_time_s": "contact time: the model is given the stance's times, or gives no force beside it",
    }
    return "; ".join(reason for name, reason in reasons.items() if isnan(found[name])) or None


def _stand(t_s: Array, resting: Mask, span: Span) -> bool:
    """Whether a contact begins at rest, or is a long one at the very start, where an estimate may rise from zero."""
    at_start = span.start_s - t_s[0] < _EDGE_S and span.end_s - span.start_s > _LONGEST_CONTACT_S
    return bool(resting[min(int(t_s.searchsorted(span.start_s)), len(t_s) - 1)] or at_start)


def _covers(t_s: Array, stance: Span) -> bool:
    """Whether the samples run from initial contact to toe-off with none missing."""
    if len(t_s) < 4:
        return False
    gaps_s = t_s[1:] - t_s[:-1]
    return bool(max(t_s[0] - stance.start_s, gaps_s.max(), stance.end_s - t_s[-1]) < 1.5 * gaps_s.min())


def _cut_off(t_s: Array, up_bw: Array, span: Span) -> bool:
    """Whether the foot is loaded where the curve begins or ends. A per-stance curve ends on a light foot."""
    return not is_whole(span, t_s, up_bw, on_n=LOADED_BW)


def _merged(t_s: Array, up_bw: Array, span: Span) -> bool:
    """Whether the foot is light for as long as a swing, between two loads of a step's size."""
    inside = rows_in(t_s, span)
    t, up = t_s[inside], up_bw[inside]
    heavy = (up > _STEP_BW).nonzero()[0]
    between = slice(heavy[0], heavy[-1]) if len(heavy) else slice(0)
    t, light = t[between], up[between] < LOADED_BW
    return any(t[run.stop - 1] - t[run.start] >= SHORTEST_SWING_S for run in runs(light))


def _stride(t_s: Array, up_bw: Array, resting: Mask, span: Span, following: Span) -> float:
    # Across a stretch with no estimate, the next contact that shows may not be the next one.
    swing = rows_in(t_s, Span(span.end_s, following.start_s))
    seen = np.isfinite(up_bw[swing]).all() and not resting[swing].any()
    return following.start_s - span.start_s if seen and following.start_s - span.end_s <= _LONGEST_SWING_S else nan


def _crossing(t_s: Array, up_bw: Array, level_bw: float, start: int, way: int) -> float:
    """When the curve, followed backwards (−1) or forwards from a sample above the level, comes down to it."""
    t, up = t_s[start::way], up_bw[start::way]
    below = int((up > level_bw).argmin())
    if below == 0 or isnan(up[below]):
        return nan
    return float((t[below - 1] - t[below]) / (up[below - 1] - up[below]) * (level_bw - up[below]) + t[below])


def _impact(t_s: Array, up_bw: Array, landing: int, first_peak: int) -> int:
    """Where a steep rise first eases, at a peak or a shoulder. A landing that has none rises to its first peak."""
    t, up = t_s[landing : first_peak + 1], up_bw[landing : first_peak + 1]
    steep = up[1:] - up[:-1] >= _IMPACT_BWPS * (t[1:] - t[:-1])
    tops = (landing + run.stop for run in runs(steep))
    return next((top for top in tops if up_bw[top] >= _IMPACT_BW), first_peak)


def _loading_rate(t_s: Array, up_bw: Array, landing: int, peak: int) -> float:
    if up_bw[peak] < LOADED_BW:
        return nan
    low_bw, high_bw = 0.2 * up_bw[peak], 0.8 * up_bw[peak]
    risen = landing + int((up_bw[landing:] > high_bw).argmax())
    rise_s = _crossing(t_s, up_bw, high_bw, risen, -1) - _crossing(t_s, up_bw, low_bw, risen, -1)
    return float((high_bw - low_bw) / rise_s)


def _contact_time(t_s: Array, up_bw: Array, inside: slice) -> float:
    # A curve that exists only inside the stance has its length from there, however low its ends are.
    if inside.start == 0 or inside.stop == len(t_s) or isnan(up_bw[inside.start - 1] + up_bw[inside.stop]):
        return nan
    peak = inside.start + int(up_bw[inside].argmax())
    return _crossing(t_s, up_bw, CONTACT_BW, peak, 1) - _crossing(t_s, up_bw, CONTACT_BW, peak, -1)

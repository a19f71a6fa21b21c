"""Lima's ranking of sensor placements: how closely each one's resultant acceleration follows the force."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from kinelake.lake.base.arrays import Array
from kinelake.lake.recording import Span
from kinelake.lake.signals.filters import lowpass
from kinelake.lake.signals.resampling import grid, resample
from kinelake.models.analysis.groups import Group
from kinelake.models.analysis.inference import across_subjects
from kinelake.models.analysis.queries import Params, Queryable
from kinelake.models.analysis.samples import FOOT, on_common_items
from kinelake.models.contract import RATE_HZ

Stream = dict[str, Any]
"""A row of `_signals`."""

_CUTOFF_HZ = 10.0
_SHORTEST_S = 2.0
"""Over less, some lag fits almost any signal."""
_RECORDINGS_PER_QUERY = 50
_FORCES = {"insole": ("insole", "force_n"), "plate": ("force", "f_v_n"), "total": ("force", "f_v_n")}
_SCHEMA = {**dict.fromkeys(("recording", "side", "placement"), pl.String), "r": pl.Float64, "uncentred": pl.Float64}


def placement_ranking(
    lake: Queryable, group: Group, *, max_lag_s: float = 1.0, max_recordings: int | None = None
) -> pl.DataFrame:
    """Lima's ranking of placements, on the group's recordings, target and origin. No model is involved.

    Args:
        lake: The lake that holds the results.
        group: One of the groups that `select` gave.
        max_lag_s: How far acceleration and force may be shifted against each other.
        max_recordings: Take only this many, spread evenly over the people.

    Returns:
        For each `site` and `placement`, the largest |r| between resultant acceleration and force. `r` is the mean over
        people; `r_recordings` and `sd_recordings` are over recordings and feet, as the paper has them. `uncentred` is
        as `r_recordings` without taking the means off.
    """
    trials = group.own_scores.select("site", "subject", "recording", "pinned").unique()
    # Ordered by a hash, since by name a subject's first recordings are all of one task.
    trials = trials.sort(pl.col("recording").hash()).sort(pl.int_range(pl.len()).over("subject"), "subject")
    trials = trials.head(max_recordings or len(trials)).sort("subject", "recording")
    found = [
        row
        for batch in trials.iter_slices(_RECORDINGS_PER_QUERY)
        for row in _correlations(lake, group, batch, max_lag_s)
    ]
    rows = pl.DataFrame(found, schema=_SCHEMA, orient="row").fill_nan(None).drop_nulls()
    # Against the total, both legs' sensors stand for one placement.
    rows = rows.group_by(*FOOT, "placement", maintain_order=True).mean()
    rows = on_common_items(rows.join(trials, on="recording"), "placement", list(FOOT), within="site")
    cell = ["site", "placement"]
    spread = rows.group_by(cell).agg(
        pl.col("common").first(),
        recordings=pl.col("recording").n_unique(),
        r_recordings=pl.col("r").mean(),
        sd_recordings=pl.col("r").std(),
        uncentred=pl.col("uncentred").mean(),
    )
    means = across_subjects(rows.group_by(*cell, "subject").agg(pl.col("r").mean()), cell, ["r"])
    return means.join(spread, on=cell).sort("site", "common", "r", descending=[False, True, True])


def best_correlation(a: Array, b: Array, max_lag: int, fewest: int, *, centred: bool = True) -> float:
    """The largest absolute Pearson correlation over lags, each on the samples that both know there."""
    from scipy.signal import correlation_lags, fftconvolve

    def powers(values: Array) -> Array:
        known = np.isfinite(values)
        filled = np.where(known, values, 0)
        filled /= np.abs(filled).max() or 1
        return np.array([known, filled, filled**2])

    sums = fftconvolve(powers(a)[[0, 1, 0, 2, 0, 1]], powers(b)[[0, 0, 1, 0, 2, 1], ::-1], axes=1)
    sums = sums[:, np.abs(correlation_lags(len(a), len(b))) <= max_lag]
    # Half the best overlap at least, or a long lag would win on a scrap of the recording.
    n, sum_a, sum_b, sum_aa, sum_bb, sum_ab = sums[:, sums[0] + 0.5 >= max(fewest, sums[0].max() / 2)]
    if not centred:
        sum_a = sum_b = np.zeros(len(n))
    var_a, var_b = sum_aa - sum_a**2 / n, sum_bb - sum_b**2 / n
    varied = np.minimum(var_a, var_b) > 1e-9 * n
    r = (sum_ab - sum_a * sum_b / n)[varied] / np.sqrt((var_a * var_b)[varied])
    return float(np.abs(r).max()) if len(r) else np.nan


def _correlations(
    lake: Queryable, group: Group, trials: pl.DataFrame, max_lag_s: float
) -> Iterator[tuple[str, str, str, float, float]]:
    view, column = _FORCES[group.best.target]
    best = partial(best_correlation, max_lag=round(max_lag_s * RATE_HZ), fewest=round(_SHORTEST_S * RATE_HZ))
    resultant = "sqrt(acc_x_mps2 ** 2 + acc_y_mps2 ** 2 + acc_z_mps2 ** 2)"
    imus = _signals(lake, trials, "imu", resultant, group.best.origin)
    for (recording,), forces in _signals(lake, trials, view, column).group_by("recording"):
        t_s = grid(*_extent(forces), RATE_HZ)
        worn = [(imu, _smoothed(imu, t_s)) for imu in imus.filter(recording=recording).iter_rows(named=True)]
        feet = [(force, _smoothed(force, t_s)) for force in forces.iter_rows(named=True)]
        for force, force_n in _total(feet) if group.best.target == "total" else feet:
            for imu, acc_mps2 in worn:
                place = imu["placement"].removesuffix(f"_{imu['side']}")
                same_leg = force["side"] in (imu["side"], "both") or place in ("sacrum", "trunk")
                if same_leg and imu["clock"] == force["clock"]:
                    r, uncentred = (best(acc_mps2, force_n, centred=centred) for centred in (True, False))
                    yield str(recording), force["side"], place, r, uncentred


def _total(feet: list[tuple[Stream, Array]]) -> list[tuple[Stream, Array]]:
    """A plate that bore both feet, or else the sum of the two; nothing if a foot is missing."""
    by_side = {force["side"]: (force, force_n) for force, force_n in feet}
    if "both" in by_side:
        return [by_side["both"]]
    if {"left", "right"} <= by_side.keys():
        return [(by_side["left"][0] | {"side": "both"}, by_side["left"][1] + by_side["right"][1])]
    return []


def _signals(lake: Queryable, trials: pl.DataFrame, view: str, value: str, origin: str | None = None) -> pl.DataFrame:
    """One row per stream, with its samples as lists. Streams with the same `clock` may be set against each other."""
    bind = Params()
    key = "stream" if view == "imu" else "side"
    return lake.sql(
        f"""SELECT recording, side, placement, if(trusted, '', device) AS clock, t_s, value
            FROM (SELECT revision, {key}, list(t_s) AS t_s, list(coalesce({value}, 'nan')::DOUBLE) AS value
                  FROM stored.{view}
                  WHERE {bind.one_of("subject", trials["subject"])} AND {bind.one_of("recording", trials["recording"])}
                    AND {bind.one_of("revision", trials["pinned"])}
                    AND {bind.one_of("origin", [origin] if origin else [])}
                  GROUP BY ALL)
            JOIN stored.streams USING (revision, {key}) WHERE kind = '{view}'""",
        bind,
    )


def _extent(streams: pl.DataFrame) -> Span:
    return Span(min(streams["t_s"].list.min()), max(streams["t_s"].list.max()))


def _smoothed(stream: Stream, t_s: Array) -> Array:
    order = np.argsort(stream["t_s"])
    values = resample(np.array(stream["t_s"])[order], np.array(stream["value"])[order], t_s)
    return lowpass(values, RATE_HZ, _CUTOFF_HZ, 4)

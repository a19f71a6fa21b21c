"""Faults of single channels: dead, clipped or interrupted."""

from collections.abc import Iterator

import numpy as np

from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.base.wording import counted
from kinelake.lake.capture import GAITS, Capture, Plate
from kinelake.lake.quality.reporting import about, measured_acc
from kinelake.lake.recording import Finding, Imu, Insole
from kinelake.lake.signals.resampling import gap_limit_s

# No sensor's range is smaller than these, so a flat top below them is rest or rounding.
_LEAST_RANGE = {"acc": 1.45 * GRAVITY_MPS2, "gyr": 2.0}
_MOVING_RANGE = {"acc": 1.0, "gyr": 0.3}


def dead_channels(capture: Capture) -> Iterator[Finding]:
    """A channel that is empty, or that never changes while the sensor's others do."""
    gait = capture.trial.movement in GAITS
    for imu in capture.imus:
        spreads = {signal: _spread(values) for signal, values in _signals(imu)}
        moves = gait or any(max(spread) > _MOVING_RANGE[signal] for signal, spread in spreads.items())
        for signal, values in _signals(imu):
            spread = spreads[signal]
            axes = [axis for axis in "xyz" if signal == "gyr" or axis not in imu.absent_axes]
            if dead := [axis for axis, s in zip(axes, spread, strict=True) if s < 0 or (s == 0 and moves)]:
                yield _dead(imu, ", ".join(f"{signal}_{axis}" for axis in dead))
            elif moves and imu.to_segment is not None and _flat(values):
                yield _dead(imu, f"one axis of {signal}")
    for insole in capture.insoles:
        values = insole.force_n[:, None] if insole.cells_kpa is None else insole.cells_kpa
        force_spread = _spread(insole.force_n[:, None])[0]
        if max(_spread(values)) < 0 or (gait and (force_spread == 0 or max(_spread(values)) == 0)):
            yield _dead(insole, "the force")


def stuck_cells(capture: Capture) -> Iterator[Finding]:
    """Under the arch a sound cell may never be pressed, so only one that holds a pressure counts."""
    for insole in capture.insoles:
        if insole.cells_kpa is not None and capture.trial.movement in GAITS:
            highest = np.fmax.reduce(insole.cells_kpa)
            stuck = (highest == np.fmin.reduce(insole.cells_kpa)) & (highest > 0.05 * np.fmax.reduce(highest))
            if stuck.any() and not stuck.all():
                cells = ", ".join(str(cell + 1) for cell in np.flatnonzero(stuck))
                yield about(insole, "stuck_cell", f"the pressure of cell {cells} never changes. Replace the insole.")


def clipping(capture: Capture) -> Iterator[Finding]:
    """A channel that reaches exactly the same extreme again and again has met the end of its range."""
    for imu in capture.imus:
        for signal, values in _signals(imu):
            if count := _clipped(values, _LEAST_RANGE[signal]):
                unit, scale = ("g", 1 / GRAVITY_MPS2) if signal == "acc" else ("deg/s", 180 / np.pi)
                yield _clipping(imu, f"{signal} is", f"{np.nanmax(np.abs(values)) * scale:.3g} {unit}", count)
    forces_n: list[tuple[Insole | Plate, Array]] = [(insole, insole.force_n[:, None]) for insole in capture.insoles]
    for stream, force_n in (*forces_n, *((plate, plate.force_n[:, 2:]) for plate in capture.plates)):
        # Rounded forces meet their peak a few times by chance, and standing ones all the time.
        count = _clipped(force_n, 0.8 * capture.body.weight_n)
        if count > max(8, 0.01 * len(force_n)) and np.nanmin(force_n) < 0.5 * np.nanmax(force_n):
            yield _clipping(stream, "the force is", f"{np.nanmax(force_n):.0f} N", count)


def gaps(capture: Capture) -> Iterator[Finding]:
    streams: tuple[Imu | Insole | Plate, ...] = (*capture.imus, *capture.insoles, *capture.plates)
    for stream in streams:
        known = _known(stream)
        t_s = stream.t_s if known.all() else stream.t_s[known]
        steps_s = t_s[1:] - t_s[:-1]
        if len(t_s) < 2 or steps_s.max() < 1.75 / stream.rate_hz:
            continue
        long = steps_s > gap_limit_s(stream.t_s)
        if long.any():
            message = (
                f"{steps_s[long].sum():.2f} s are missing in {counted(int(long.sum()), 'gap')}, and stay unknown. "
                f"The longest lasts {steps_s.max():.2f} s."
            )
            at = int(steps_s.argmax())
            yield about(stream, "gap", message, (t_s[at], t_s[at + 1]))


def _known(stream: Imu | Insole | Plate) -> Mask:
    if isinstance(stream, Imu):
        return np.asarray(np.all([np.isfinite(values).all(axis=1) for _, values in _signals(stream)], axis=0))
    if isinstance(stream, Plate):
        return np.isfinite(stream.force_n[:, 2])
    return np.isfinite(stream.force_n if stream.cells_kpa is None else stream.cells_kpa.T.sum(axis=0))


def _signals(imu: Imu) -> list[tuple[str, Array]]:
    return [("acc", measured_acc(imu))] + ([] if imu.gyr_radps is None else [("gyr", imu.gyr_radps)])


def _spread(values: Array) -> list[float]:
    """Each column's range; -1 for an empty one."""
    return [spread if spread >= 0 else -1.0 for spread in (np.fmax.reduce(values) - np.fmin.reduce(values)).tolist()]


def _flat(values: Array) -> bool:
    """Whether the samples lie in one plane, as a dead axis leaves them after the site's turn has mixed it in."""
    known = np.isfinite(values.T.sum(axis=0))
    axes = (values if known.all() else values[known]).T
    if axes.shape[1] <= 10:
        return False
    centred = axes - axes.mean(axis=1, keepdims=True, dtype=np.float64)
    variances = np.linalg.eigvalsh(np.vecdot(centred[:, None], centred))
    return bool(variances[0] < 1e-12 * variances[-1])


def _clipped(values: Array, least_range: float) -> int:
    """How many samples sit at the end of the range. Calibration gives each axis and direction a limit of its own."""
    count = 0
    for column, *extremes in zip(values.T, np.fmax.reduce(values), np.fmin.reduce(values), strict=True):
        for extreme in extremes:
            if abs(extreme) > least_range and (hits := np.count_nonzero(column == extreme)) >= 3:
                distance = np.abs(column - extreme)
                # Rounding repeats every level, the extreme least of all; a limit repeats far more than the next level.
                next_level = distance == distance.min(where=distance > 0, initial=np.inf)
                count += int(hits) if next_level.any() and hits >= 3 * np.count_nonzero(next_level) else 0
    return count


def _dead(stream: Imu | Insole, channels: str) -> Finding:
    message = f"{channels} is empty or never changes, so the stream is left out. Check the sensor and its columns."
    return about(stream, "dead_channel", message)


def _clipping(stream: Imu | Insole | Plate, subject: str, limit: str, count: int) -> Finding:
    message = f"{subject} cut off near {limit} in {count} samples, so its peaks are too low. Record with a wider range."
    return about(stream, "clipping", message)

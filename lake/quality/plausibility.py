"""Readings that physics rules out: a wrong unit, or a mass that the force contradicts."""

from collections.abc import Iterator

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.capture import GAITS, Capture
from kinelake.lake.quality.codes import finding
from kinelake.lake.quality.reporting import about, measured_acc, sample_of
from kinelake.lake.recording import Finding, Force, Insole, Recording
from kinelake.lake.signals.contacts import contacts, is_whole

# Root mean square angular speed that a sprinter stays under. A slow walker's, in deg/s, lies above.
_FASTEST_RADPS = {"foot": 20, "insole_imu": 20, "shank": 16, "thigh": 11, "sacrum": 7, "trunk": 7}
# Insoles are calibrated far less well than plates.
_MASS_TOLERANCE = {"plates": 0.07, "insoles": 0.25}


def acceleration_unit(capture: Capture) -> Iterator[Finding]:
    """However a sensor moves, the size of its reading averages at least 1 g."""
    most_g = 4.0 if capture.trial.movement in ("walk", "stand", "squat", "sit_to_stand") else 8.5
    for imu in capture.imus:
        acc = sample_of(measured_acc(imu))
        # Gravity may escape a sensor with fewer axes while it lies somewhere.
        acc = _while_moving(acc) if imu.absent_axes and acc.size else acc
        mean_g = float(np.sqrt((acc * acc).sum(axis=0)).mean()) / GRAVITY_MPS2 if acc.size else 1.0
        if mean_g < 0.6 and not ("z" in imu.absent_axes and imu.to_segment is not None):
            remedy = 'If the file is in g, correct its heading or set acc_unit = "g". Else export it with gravity.'
            remedy += " If none of its axes points up, state `up` and `forward`." if imu.absent_axes else ""
        elif mean_g > most_g:
            remedy = 'If the file is in m/s², correct its heading or set acc_unit = "m/s2". Else look up its unit.'
        else:
            continue
        yield about(imu, "wrong_unit", f"acceleration averages {mean_g:.3g} g, which gravity rules out. {remedy}")


def _while_moving(acc: Array) -> Array:
    change = np.abs(np.diff(acc, append=acc[:, :1])).sum(axis=0)
    return acc[:, change >= 0.1 * np.quantile(change, 0.99)]


def angular_velocity_unit(capture: Capture) -> Iterator[Finding]:
    for imu in capture.imus:
        if imu.gyr_radps is None or not (gyr := sample_of(imu.gyr_radps)).size:
            continue
        speed_radps = float(np.sqrt((gyr * gyr).sum() / gyr.shape[1]))
        if speed_radps > _FASTEST_RADPS[imu.segment]:
            message = 'which no body segment does. If the file is in deg/s, set gyr_unit = "deg/s".'
            yield about(imu, "wrong_unit", f"it turns at {speed_radps:.3g} rad/s (RMS), {message}")
        elif (
            speed_radps < 0.25 and imu.segment not in ("sacrum", "trunk") and (acc := sample_of(measured_acc(imu))).size
        ):
            # A leg cannot be shaken without turning: it takes about 0.2 rad/s for each m/s².
            shaking_mps2 = float(np.sqrt(acc.var(axis=1).sum()))
            if shaking_mps2 > 1.5 and speed_radps < 0.015 * shaking_mps2:
                message = 'too little for its acceleration. If the file is in rad/s, set gyr_unit = "rad/s".'
                yield about(imu, "wrong_unit", f"it turns at {speed_radps:.3g} rad/s (RMS), {message}")


def force_unit(capture: Capture) -> Iterator[Finding]:
    """A plate in a walkway may never be stepped on, so only insoles and treadmills can read too little."""
    weight_n, gait = capture.body.weight_n, capture.trial.movement in GAITS
    for streams, forces_n, loaded in (
        (capture.insoles, [insole.force_n for insole in capture.insoles], gait),
        (capture.plates, [plate.force_n[:, 2] for plate in capture.plates], gait and capture.lab.treadmill),
    ):
        samples = [sample for force_n in forces_n if (sample := sample_of(force_n[:, None])[0]).size]
        # The top twentieth, since a landing may rightly pass any limit for an instant; or the top, for too little.
        high_bw = max((np.sort(sample)[int(0.95 * len(sample))] for sample in samples), default=0) / weight_n
        top_bw = max((np.fmax.reduce(force_n) for force_n in forces_n), default=0) / weight_n
        if high_bw > 7 or (loaded and samples and top_bw < 0.35):
            message = (
                f"the force peaks at {top_bw:.3g} times the weight of {capture.body.mass_kg:g} kg. "
                "Check force_unit in the site file, and the unit of the mass."
            )
            yield about(streams[0], "wrong_unit", message)


def mass(recording: Recording) -> Iterator[Finding]:
    """Over whole strides each foot carries half the weight, and in standing or squatting both carry all of it."""
    weight_n = recording.body.weight_n
    feet = tuple(force for force in recording.forces if force.side != "both")
    for source, streams in (("plates", feet), ("insoles", recording.insoles)):
        if recording.trial.movement in GAITS:
            means_n = [mean for stream in streams if (mean := _stride_mean_n(stream, weight_n)) is not None]
            total_n = 2 * float(np.mean(means_n)) if means_n else None
        else:
            total_n = _standing_mean_n(streams) if recording.trial.movement in ("stand", "squat") else None
        if total_n is not None and abs(total_n / weight_n - 1) > _MASS_TOLERANCE[source]:
            yield finding(
                "mass_mismatch",
                f"The {source} weigh the person at {total_n / GRAVITY_MPS2:.1f} kg, but the site states "
                f"{recording.body.mass_kg:g} kg. Check the mass at this visit, and the calibration of the {source}.",
            )


def _vertical_n(stream: Force | Insole) -> Array:
    return stream.force_n[:, 2] if isinstance(stream, Force) else stream.force_n


def _stride_mean_n(stream: Force | Insole, weight_n: float) -> float | None:
    """The median over strides that were measured from landing to landing; None for fewer than three."""
    t_s, force_n = stream.t_s, _vertical_n(stream)
    on_n = 0.15 * weight_n
    spans = contacts(t_s, force_n, on_n=on_n, loaded_n=2 * on_n)
    landings = np.searchsorted(t_s, [span.start_s for span in spans])
    if spans and not is_whole(spans[0], t_s, force_n, on_n=on_n):
        landings = landings[1:]
    if len(landings) < 4:
        return None
    means_n = np.add.reduceat(force_n, landings)[:-1] / np.diff(landings)
    means_n = means_n[np.isfinite(means_n) & (np.diff(t_s[landings]) < 2.0)]
    return float(np.median(means_n)) if len(means_n) >= 3 else None


def _standing_mean_n(streams: tuple[Force, ...] | tuple[Insole, ...]) -> float | None:
    forces_n = [_vertical_n(stream) for stream in streams]
    if len(streams) != 2 or any(np.isfinite(force_n).mean() < 0.95 for force_n in forces_n):
        return None
    # In less time, a squat that is cut off half way would move the mean.
    return float(sum(map(np.nanmean, forces_n))) if streams[0].t_s[-1] - streams[0].t_s[0] >= 3 else None

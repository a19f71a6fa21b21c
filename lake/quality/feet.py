"""Faults that show in the rhythm of gait: feet that are swapped, and insoles that drift."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.capture import GAITS
from kinelake.lake.quality.reporting import about
from kinelake.lake.recording import Finding, Force, Imu, Insole, Recording
from kinelake.lake.signals.baseline import unloaded_level
from kinelake.lake.signals.resampling import stretches

# A segment pitches forwards while its foot is loaded, and back in swing, about this much later than the load.
_DELAY_S = {"thigh": -0.04, "shank": 0.05, "foot": 0.1, "insole_imu": 0.1}
_CLEAR = 0.3
_DRIFT_BW = 0.06
_JUMP_S = 5.0

_Kind = list[Imu | Insole | Force]


def swapped_feet(recording: Recording) -> Iterator[Finding]:
    """Each kind of sensor tells which foot is down. Those that most others contradict are on the wrong side."""
    kinds = _kinds(recording)
    if recording.trial.movement not in GAITS or len(kinds) < 2:
        return
    # Instants, not a stretch, so that the cost is the same for a day as for a minute.
    start_s, end_s = np.median([_longest_stretch_s(streams[0].t_s) for streams in kinds.values()], axis=0)
    t_s = np.linspace(start_s, end_s, int(np.clip(30 * (end_s - start_s), 300, 3000)))
    rhythms = {kind: _rhythm(streams, t_s) for kind, streams in kinds.items()}
    votes = dict.fromkeys(kinds, 0.0)
    for one, other in combinations(kinds, 2):
        agreement = _agreement(rhythms[one], rhythms[other])
        if abs(agreement) > _CLEAR:
            votes[one] += np.sign(agreement) * _authority(other)
            votes[other] += np.sign(agreement) * _authority(one)
    for kind, streams in kinds.items():
        if votes[kind] + _authority(kind) < 0:
            message = (
                "it moves with the other foot, so it is not combined with the other streams. "
                "Swap left and right for this trial in the site's overrides."
            )
            yield from (about(stream, "swapped_feet", message) for stream in streams)


def insole_drift(recording: Recording) -> Iterator[Finding]:
    """A foot in the air bears no load."""
    weight_n = recording.body.weight_n
    for insole in recording.insoles if recording.trial.movement in GAITS else ():
        level_n = unloaded_level(insole.t_s, insole.force_n, 0.6 * weight_n)[1]
        ends_n = [float(np.median(part)) for part in np.array_split(level_n, 4) if len(part)]
        if ends_n and max(map(abs, ends_n)) > _DRIFT_BW * weight_n:
            message = (
                f"in swing it reads {ends_n[0]:.0f} N at first and {ends_n[-1]:.0f} N at last, not zero. "
                "Let the insole warm up in the shoe, and zero it with the foot lifted."
            )
            yield about(insole, "insole_drift", message)


def _kinds(recording: Recording) -> Mapping[str, _Kind]:
    """Both sides' streams of each kind that can be compared with the rest."""
    kinds: dict[str, _Kind] = {}
    for stream in recording.streams:
        if stream.side not in ("left", "right") or not stream.clock.trusted:
            continue
        if not isinstance(stream, Imu):
            kinds.setdefault("force" if isinstance(stream, Force) else "insole", []).append(stream)
        elif stream.frame == "segment" and stream.gyr_radps is not None and stream.segment in _DELAY_S:
            kinds.setdefault(f"{stream.segment}@{stream.origin}", []).append(stream)
    return kinds


def _longest_stretch_s(t_s: Array) -> Array:
    """Across a jump of the clock there is no rhythm to compare."""
    return t_s[max(stretches(t_s, _JUMP_S), key=lambda rows: rows.stop - rows.start)][[0, -1]]


def _authority(kind: str) -> float:
    """Breaks ties: the plates are believed before IMUs, and IMUs before an insole and its own IMU together."""
    return 1.2 if kind == "force" else 0.45 if kind.startswith("insole") else 1.0


def _rhythm(streams: _Kind, t_s: Array) -> Array:
    """(2, n), left and right: positive about stance, negative about swing, and zero where unknown."""
    rows = np.full((2, len(t_s)), np.nan)
    for stream in streams:
        if isinstance(stream, Imu) and stream.gyr_radps is not None:
            at_s, values = t_s + _DELAY_S[stream.segment], stream.gyr_radps[:, 1]
        elif not isinstance(stream, Imu):
            at_s, values = t_s, stream.force_n if stream.force_n.ndim == 1 else stream.force_n[:, 2]
        rows[int(stream.side == "right")] = np.interp(at_s, stream.t_s, values, left=np.nan, right=np.nan)
    known = np.isfinite(rows)
    return np.where(known, rows - rows[known].mean(), 0) if known.any() else np.zeros_like(rows)


def _agreement(one: Array, other: Array) -> float:
    """From 1 if the sides agree to -1 if they agree when crossed."""
    correlations = []
    for rows in (other, other[::-1]):
        both = (one != 0) & (rows != 0)
        if np.count_nonzero(both) >= 30:
            a, b = one[both], rows[both]
            correlations.append(float(a @ b / np.sqrt((a @ a) * (b @ b))))
        else:
            correlations.append(0.0)
    return (correlations[0] - correlations[1]) / 2

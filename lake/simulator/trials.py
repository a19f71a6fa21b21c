"""Simulate one trial, and see it as a finished recording or as a capture that is still to be assembled."""

from kinelake.lake.base.errors import UsageError
from kinelake.lake.capture import Capture
from kinelake.lake.recording import Clock, Force, Recording, Side, Span, Stance, Trial
from kinelake.lake.simulator import exercises, wearables
from kinelake.lake.simulator.body import pose_body
from kinelake.lake.simulator.curves import grid
from kinelake.lake.simulator.gait import gait
from kinelake.lake.simulator.motion import MARGIN_S, Motion, seeded
from kinelake.lake.simulator.people import Person
from kinelake.lake.simulator.rigs import Rig, record
from kinelake.lake.simulator.styles import running, walking

MOVEMENTS = ("walk", "run", "stand", "squat", "jump")
# The style, and its slowest, usual and fastest speed.
_GAITS = {"walk": (walking, 0.6, 1.3, 2.0), "run": (running, 2.0, 3.0, 5.5)}


def simulate(
    person: Person,
    movement: str,
    *,
    speed_mps: float | None = None,
    duration_s: float = 10.0,
    seed: int = 0,
    variability: float = 0.02,
    left_share: float = 0.5,
) -> Motion:
    """Simulate one person's movement.

    Args:
        person: One of `people(...)`.
        movement: `walk`, `run`, `stand`, `squat` or `jump`.
        speed_mps: 0.6 to 2 for a walk, 2 to 5.5 for a run; by default, a usual one.
        duration_s: The trial's length.
        seed: Another seed gives another trial of the same person.
        variability: The stride time's coefficient of variation. It scales all else that differs between strides.
        left_share: The left foot's share of the load at the bottom of a squat.

    Returns:
        The true motion and forces, for `as_recording` or `as_capture`.

    Example:
        >>> motion = simulate(Person(), "run", speed_mps=3.5, duration_s=10)
        >>> contacts = motion.stances("left")
    """
    if movement not in MOVEMENTS:
        raise UsageError(f"The simulator has no movement {movement!r}. Use {', '.join(MOVEMENTS)}.")
    _require("duration_s", duration_s, 0.1, 3600)
    _require("variability", variability, 0, 0.05)
    _require("left_share", left_share, 0.1, 0.9)
    span = Span(-MARGIN_S, duration_s + MARGIN_S)
    rng = seeded(seed, person, movement, speed_mps)
    if movement in _GAITS:
        style, slowest, usual, fastest = _GAITS[movement]
        speed_mps = usual if speed_mps is None else speed_mps
        _require(f"speed_mps of a {movement}", speed_mps, slowest, fastest)
        plan = gait(person, style(person, speed_mps), span, variability, rng)
    elif speed_mps is not None:
        raise UsageError(f"A {movement} stays on the spot. Leave out speed_mps.")
    elif movement == "squat":
        plan = exercises.squat(person, span, variability, left_share, rng)
    elif movement == "jump":
        plan = exercises.jump(person, span, variability, rng)
    else:
        plan = exercises.stand(person, span, rng)
    return Motion(
        person=person,
        movement=movement,
        speed_mps=speed_mps,
        duration_s=duration_s,
        seed=seed,
        t_s=plan.t_s,
        segments=pose_body(person, plan),
        feet=plan.feet,
    )


def as_recording(
    motion: Motion, *, site: str = "sim", task: str | None = None, rate_hz: float = 100.0, noise: float = 1.0
) -> Recording:
    """See a motion as a finished recording.

    Args:
        motion: From `simulate`.
        site: The site's name, which begins the ids.
        task: The task's name; by default, the movement and its speed.
        rate_hz: The rate of every stream.
        noise: The sensors' noise, as a multiple of a consumer device's.

    Returns:
        Every IMU in its segment's frame, both insoles and both feet's true force, on one clock, with true stances.
    """
    t_s, clock = grid(0, motion.duration_s, rate_hz)[:-1], Clock("simulator")
    stances = tuple(
        Stance(source, side, *span, peak_v_bw=_peak_bw(motion, side, span))
        for source in ("plate", "insole")
        for side in motion.feet
        for span in motion.stances(side)
    )
    return Recording(
        trial=_trial(motion, site, task),
        body=motion.person.body,
        imus=tuple(wearables.imu(motion, placement, t_s, clock, noise=noise) for placement in wearables.PLACES),
        insoles=tuple(wearables.insole(motion, side, t_s, clock, noise=noise) for side in motion.feet),
        forces=tuple(
            Force(t_s=t_s, rate_hz=rate_hz, clock=clock, side=side, force_n=motion.force_n(side, t_s))
            for side in motion.feet
        ),
        stances=stances,
    )


def as_capture(motion: Motion, rig: Rig | None = None, *, site: str = "sim", task: str | None = None) -> Capture:
    """See a motion as instruments would.

    Args:
        motion: From `simulate`.
        rig: The instruments; by default, every worn sensor and a split-belt treadmill.
        site: The site's name, which begins the ids.
        task: The task's name; by default, the movement and its speed.

    Returns:
        What they read, each on its own clock and strapped on a little askew.
    """
    rig = rig or Rig()
    _require("jitter", rig.jitter, 0, 0.45)
    _require("insole_lag_s", rig.insole_lag_s, -MARGIN_S, MARGIN_S)
    _require("lab_start_s", rig.lab_start_s, -MARGIN_S, motion.duration_s - 0.1)
    return record(motion, rig, _trial(motion, site, task))


def _peak_bw(motion: Motion, side: Side, span: Span) -> float:
    first, last = motion.t_s.searchsorted(span)
    return float(motion.feet[side].force_bw[first:last, 2].max())


def _trial(motion: Motion, site: str, task: str | None) -> Trial:
    subject = f"{site}-{motion.person.name}"
    task = task or motion.movement + (f"_{motion.speed_mps:g}" if motion.speed_mps else "")
    return Trial(
        site=site,
        subject=subject,
        recording=f"{subject}_{task}_{motion.seed}",
        task=task,
        movement=motion.movement,
        speed_mps=motion.speed_mps,
        speed_source="stated" if motion.speed_mps else None,
        synthetic=True,
    )


def _require(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise UsageError(f"The simulator's {name} is {value:g}. Give a value from {least:g} to {most:g}.")

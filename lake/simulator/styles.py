"""How one person walks or runs at one speed. The figures are typical of healthy adults, and fitted to no data set."""

from dataclasses import dataclass

from kinelake.lake.simulator.people import Person


@dataclass(frozen=True, kw_only=True)
class GaitStyle:
    """The timing, the shape of the force and the path of the foot in one stride."""

    speed_mps: float
    stride_s: float
    duty: float
    """Stance as a share of the stride."""

    dip: float
    """The vertical force's third harmonic, which makes walking's two humps."""
    skew: float
    """Its second harmonic, which brings the peak forward."""
    impact: float
    """The height of the landing's jolt, as a share of the first harmonic."""
    braking_bw: float
    inward: float
    """The sideways force as a share of the vertical."""
    cop_path: tuple[float, ...]
    """The centre of pressure from heel (0) to toe (1), at 0, 20, 60, 85 and 100 % of stance."""

    footprint_at: float
    """The share of stance at which the centre of mass passes the ankle's footprint."""
    half_width_m: float
    landing_rad: float
    """The foot's pitch as it lands: negative on the heel."""
    landing_mps: tuple[float, float]
    """The ankle's speed forward and down as it lands."""
    flat: tuple[float, float]
    """The shares of stance between which the foot lies flat."""
    heel_rise: float
    """The share of `push_rad` that is reached at 80 % of stance."""
    push_rad: float
    """The foot's pitch as it leaves the floor."""
    push_rate: float
    """The rate of that pitch, in `push_rad` per stance."""

    kick_at: float
    """The share of swing at which the heel is highest: `lift_m` and `kick_rad` beyond lift-off."""
    kick_rad: float
    lift_m: float
    clearance_m: float
    """How far above its landing the ankle comes in."""
    halfway: float
    """The share of its way that the ankle has gone in half the swing."""
    whip: float
    """Its speed then, as a multiple of its mean."""

    lean_rad: float
    pelvis_turn_rad: float


def walking(person: Person, speed_mps: float) -> GaitStyle:
    pace = speed_mps / 1.3
    stride_m = 1.38 * person.size**0.6 * pace**0.52 / person.cadence
    reach = stride_m / (1.38 * person.size)
    return GaitStyle(
        speed_mps=speed_mps,
        stride_s=stride_m / speed_mps,
        duty=0.675 - 0.06 * pace,
        dip=(0.06 + 0.28 * pace) * person.bounce**0.5,
        skew=0.0,
        impact=0.12 * pace * person.impact,
        braking_bw=0.17 * pace * person.bounce,
        inward=0.05 * person.sway,
        cop_path=(0.1, 0.25, 0.62, 0.8, 0.9),
        footprint_at=0.385 - 0.02 * pace,
        half_width_m=0.055 * person.sway,
        landing_rad=-0.38 * reach,
        landing_mps=(0.45 * pace, 0.3 * pace * person.impact),
        flat=(0.14, 0.66 - 0.16 * pace),
        heel_rise=0.21 * pace**0.6,
        push_rad=0.86 * reach**0.8,
        push_rate=7.2,
        kick_at=0.22,
        kick_rad=0.42 * reach**0.5,
        lift_m=0.055 * person.size * reach**0.5,
        clearance_m=0.029 * person.size,
        halfway=0.47,
        whip=1.42,
        lean_rad=0.03,
        pelvis_turn_rad=0.08 * reach * person.sway,
    )


def running(person: Person, speed_mps: float) -> GaitStyle:
    pace = speed_mps / 3
    rearfoot = person.strike == "rearfoot"
    return GaitStyle(
        speed_mps=speed_mps,
        stride_s=(0.82 - 0.1 * pace) * person.size**0.5 / person.cadence,
        duty=0.345 * pace**-0.52 / person.bounce**0.3 * (1 if rearfoot else 0.94),
        dip=-0.04,
        skew=0.13 if rearfoot else 0.06,
        impact=(0.36 if rearfoot else 0.05) * person.impact,
        braking_bw=0.29 * pace**0.8 * person.bounce,
        inward=0.025 * person.sway,
        cop_path=(0.12, 0.42, 0.72, 0.82, 0.9) if rearfoot else (0.72, 0.62, 0.74, 0.82, 0.9),
        footprint_at=(0.3 if rearfoot else 0.26) / pace**0.2,
        half_width_m=0.035 * person.sway,
        landing_rad=-0.28 if rearfoot else 0.12,
        landing_mps=(0.9 * pace, 0.7 * pace**0.5 * person.impact),
        flat=(0.2, 0.42),
        heel_rise=0.4,
        push_rad=0.85 * pace**0.3,
        push_rate=3.6,
        kick_at=0.32,
        kick_rad=0.85 * pace**0.8,
        lift_m=0.22 * pace**1.3 * person.size,
        clearance_m=0.09 * pace**0.9,
        halfway=0.5,
        whip=1.36 / pace**0.2,
        lean_rad=0.08 + 0.05 * pace,
        pelvis_turn_rad=0.06 * person.sway,
    )

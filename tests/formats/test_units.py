import math

import pytest
from scipy import constants

from kinelake.lake.base.units import canonical, factor


@pytest.mark.parametrize(
    ("unit", "quantity", "expected"),
    [
        ("G", "acc", constants.g),
        ("m/(s^2)", "acc", 1),
        ("m·s⁻²", "acc", 1),
        ("°/s", "gyr", math.radians(1)),
        ("dps", "gyr", math.radians(1)),
        ("lbs", "force", constants.pound_force),
        ("N/cm²", "pressure", 10),
        ("PSI", "pressure", constants.psi / 1000),
        ("µs", "time", 1e-6),
        ("km/h", "speed", constants.kmh),
        ("inches", "cop", constants.inch),
        ("N·mm", "moment", 0.001),
        ("lb", "mass", constants.pound),
        ("cm^2", "area", 1e-4),
    ],
)
def test_a_unit_has_its_size_in_any_spelling(unit, quantity, expected):
    assert factor(unit, quantity) == pytest.approx(expected)


@pytest.mark.parametrize("unit", ["", "nm", "mPa", "uS", "raw"])
def test_a_lookalike_is_no_unit(unit):
    assert canonical(unit) is None


def test_a_unit_of_another_quantity_is_refused_with_the_allowed_ones():
    with pytest.raises(ValueError, match="rad/s, deg/s"):
        factor("g", "gyr")

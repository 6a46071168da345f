"""How fast a clock runs, against clocks at rest on the geoid. A rate is a fraction: positive for a clock that gains."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from protocol.records.systems import SPEED_OF_LIGHT_M_S
from receiver.models.geodesy import EQUATORIAL_RADIUS_M

# WGS 84.
GM_M3_S2 = 3.986004418e14
EARTH_RATE_RAD_S = 7.292115e-5
J2 = 1.08263e-3
C_SQUARED_M2_S2 = SPEED_OF_LIGHT_M_S**2


def gravitational_potential_m2_s2(radius_m: ArrayLike, latitude_deg: ArrayLike = 0.0) -> Any:
    """The Earth's potential with its oblateness, at a distance from its centre and a geocentric latitude."""
    radius_m = np.asarray(radius_m, float)
    legendre = (3 * np.sin(np.radians(latitude_deg)) ** 2 - 1) / 2
    return -GM_M3_S2 / radius_m * (1 - J2 * (EQUATORIAL_RADIUS_M / radius_m) ** 2 * legendre)


def geoid_potential_m2_s2() -> float:
    """Gravity's potential and that of the Earth's rotation, on the geoid. It is the same everywhere on it."""
    return float(gravitational_potential_m2_s2(EQUATORIAL_RADIUS_M)) - (EARTH_RATE_RAD_S * EQUATORIAL_RADIUS_M) ** 2 / 2


def clock_rate(radius_m: ArrayLike, speed_m_s: ArrayLike, latitude_deg: ArrayLike = 0.0) -> Any:
    """The rate of a clock at any place. The speed is that in the frame that does not turn with the Earth."""
    potential_m2_s2 = gravitational_potential_m2_s2(radius_m, latitude_deg) - geoid_potential_m2_s2()
    return (potential_m2_s2 - np.square(speed_m_s) / 2) / C_SQUARED_M2_S2


def orbit_clock_rate(semi_major_axis_m: ArrayLike) -> Any:
    """The mean rate of a clock in orbit. A satellite's oscillator is set low by this much before launch."""
    return (-1.5 * GM_M3_S2 / np.asarray(semi_major_axis_m, float) - geoid_potential_m2_s2()) / C_SQUARED_M2_S2

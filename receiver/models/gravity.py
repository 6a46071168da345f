"""Free fall, as seen from the turning Earth."""

import numpy as np

from protocol.arrays import Floats
from receiver.models.geodesy import EQUATORIAL_RADIUS_M, dot
from receiver.models.proper_time import EARTH_RATE_RAD_S, GM_M3_S2, J2


def free_fall_m_s2(position_m: Floats, velocity_m_s: Floats) -> Floats:
    """Gravity with the Earth's oblateness, and the centrifugal and Coriolis terms. It is good to 1 mm/s² in orbit."""
    (x, y, z), radius_m2 = position_m, dot(position_m, position_m)
    central, oblate = -GM_M3_S2 / radius_m2**1.5, 1.5 * J2 * EQUATORIAL_RADIUS_M**2 / radius_m2
    along_axis = central * (1 + oblate * (3 - 5 * z * z / radius_m2))
    from_axis = along_axis - 2 * central * oblate + EARTH_RATE_RAD_S**2
    turn = 2 * EARTH_RATE_RAD_S
    return np.array([from_axis * x + turn * velocity_m_s[1], from_axis * y - turn * velocity_m_s[0], along_axis * z])


def fallen(position_m: Floats, velocity_m_s: Floats, span_s: float) -> tuple[Floats, Floats]:
    """Position and velocity a little later, by Nyström's Runge-Kutta step. Over 10 s it errs by under 1 mm."""
    first = free_fall_m_s2(position_m, velocity_m_s)
    halfway_m = position_m + span_s / 2 * velocity_m_s + span_s**2 / 8 * first
    second = free_fall_m_s2(halfway_m, velocity_m_s + span_s / 2 * first)
    third = free_fall_m_s2(halfway_m, velocity_m_s + span_s / 2 * second)
    last = free_fall_m_s2(position_m + span_s * velocity_m_s + span_s**2 / 2 * third, velocity_m_s + span_s * third)
    return (
        position_m + span_s * velocity_m_s + span_s**2 / 6 * (first + second + third),
        velocity_m_s + span_s / 6 * (first + 2 * second + 2 * third + last),
    )

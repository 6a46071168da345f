"""The true path of each signal.

It is worked out differently from the receiver's models, so that the two check each other: the light time is solved
in a frame that does not turn, with no Sagnac term, and the clock's periodic part comes from position and velocity.
"""

from dataclasses import dataclass

import numpy as np

from protocol.arrays import Floats
from protocol.records.navigation import KeplerEphemeris
from protocol.records.systems import GPS, SPEED_OF_LIGHT_M_S
from receiver.models import orbit
from receiver.models.geodesy import dot, length

_USUAL_FLIGHT_S = 0.08
# Each round gains a factor of the satellite's speed over that of light.
_LIGHT_TIME_ROUNDS = 3


@dataclass(frozen=True)
class Paths:
    """The signals' true paths, by epoch and satellite. Clock terms are the satellite's clock offset, times c."""

    distance_m: Floats
    rate_m_s: Floats
    direction: Floats
    """From the receiver, in the Earth-fixed frame."""
    clock_m: Floats
    clock_rate_m_s: Floats
    periodic_m: Floats
    periodic_rate_m_s: Floats


def trace(
    ephemerides: list[KeplerEphemeris], origin_s: int, since_s: Floats, position_m: Floats, velocity_m_s: Floats
) -> Paths:
    """The signals that reach a receiver `since_s` after GPS time `origin_s`, when the two frames coincide."""
    since_s, rate = since_s[:, None], np.array(GPS.earth_rate_rad_s)
    receiver_m, receiver_m_s = orbit.turn_about_pole(
        position_m[..., None], velocity_m_s[..., None], rate * since_s, rate
    )
    orbits = orbit.KeplerOrbits.of(ephemerides)
    toe_s, toc_s = np.array([(one.reference_s, one.clock_reference_s) for one in ephemerides]).T - origin_s
    af0, af1, af2 = np.array([(one.af0, one.af1, one.af2) for one in ephemerides]).T
    age_s = since_s - _USUAL_FLIGHT_S - toe_s
    fixed = orbit.kepler_state(orbits, age_s, *orbit.eccentric_anomaly(orbits, age_s))
    near_m, satellite_m_s = orbit.turn_about_pole(*fixed, rate * (since_s - _USUAL_FLIGHT_S), rate)

    # In the few milliseconds by which the guess is off, the orbit bends by less than 0.1 mm.
    flight_s = np.full(age_s.shape, _USUAL_FLIGHT_S)
    for _ in range(_LIGHT_TIME_ROUNDS):
        satellite_m = near_m + satellite_m_s * (_USUAL_FLIGHT_S - flight_s)
        flight_s = length(satellite_m - receiver_m) / SPEED_OF_LIGHT_M_S
    distance_m = flight_s * SPEED_OF_LIGHT_M_S
    direction = (satellite_m - receiver_m) / distance_m
    clock_age_s = since_s - flight_s - toc_s
    return Paths(
        distance_m,
        dot(direction, satellite_m_s - receiver_m_s) / (1 + dot(direction, satellite_m_s) / SPEED_OF_LIGHT_M_S),
        orbit.turn_about_pole(direction, direction, -rate * since_s, rate)[0],
        SPEED_OF_LIGHT_M_S * (af0 + af1 * clock_age_s + af2 * clock_age_s**2),
        SPEED_OF_LIGHT_M_S * (af1 + 2 * af2 * clock_age_s),
        -2 * dot(satellite_m, satellite_m_s) / SPEED_OF_LIGHT_M_S,
        -2 * (dot(satellite_m_s, satellite_m_s) - orbits.gm / length(satellite_m)) / SPEED_OF_LIGHT_M_S,
    )

"""A simulated receiver in orbit.

It is worked out differently from the receiver's filter, so that the two check each other: in a frame that does not
turn, by scipy's integrator, with gravity as the slope of the potential.
"""

import math
from typing import Any

import numpy as np

from protocol.arrays import Floats
from receiver.models import geodesy, orbit
from receiver.models.proper_time import EARTH_RATE_RAD_S, GM_M3_S2, gravitational_potential_m2_s2
from receiver.simulator.scenario import Orbit

_STRETCH_S = 1800
# A difference over this span has neither the potential's rounding in it nor its curvature.
_STEPS_M = 100 * np.hstack([np.eye(3), -np.eye(3)])


def _rates(time_s: float, state: Floats) -> Floats:
    around_m = state[:3, None] + _STEPS_M
    radius_m = geodesy.length(around_m)
    potential = gravitational_potential_m2_s2(radius_m, np.degrees(np.arcsin(around_m[2] / radius_m)))
    return np.concatenate([state[3:], (potential[3:] - potential[:3]) / (2 * _STEPS_M[0, 0])])


def _first_state(elements: Orbit) -> Floats:
    from scipy.spatial.transform import Rotation

    near_m, far_m = (geodesy.EQUATORIAL_RADIUS_M + height_m for height_m in (elements.perigee_m, elements.apogee_m))
    eccentricity, latus_m = (far_m - near_m) / (far_m + near_m), 2 * near_m * far_m / (far_m + near_m)
    cosine, sine = math.cos(math.radians(elements.anomaly_deg)), math.sin(math.radians(elements.anomaly_deg))
    position_m = latus_m / (1 + eccentricity * cosine) * np.array([cosine, sine, 0])
    velocity_m_s = math.sqrt(GM_M3_S2 / latus_m) * np.array([-sine, eccentricity + cosine, 0])
    turn = Rotation.from_euler("ZXZ", [elements.node_deg, elements.inclination_deg, elements.perigee_deg], degrees=True)
    return np.concatenate([turn.apply(position_m), turn.apply(velocity_m_s)])


class Orbiting:
    """Like `Motion`, but with no end. The elements hold at the start; the Earth's oblateness then changes them."""

    duration_s = None

    def __init__(self, elements: Orbit) -> None:
        self._starts = [_first_state(elements)]
        self._latest: tuple[int, Any] = -1, None

    def state(self, time_s: Floats) -> tuple[Floats, Floats]:
        """Earth-fixed position and velocity at some times from the start, in order."""
        stretches = (np.maximum(time_s, 0) // _STRETCH_S).astype(int)
        states = np.hstack(
            [self._stretch(number)(time_s[stretches == number]) for number in np.unique(stretches).tolist()]
        )
        rate = np.array(-EARTH_RATE_RAD_S)
        return orbit.turn_about_pole(states[:3], states[3:], rate * time_s, rate)

    def _stretch(self, number: int) -> Any:
        from scipy.integrate import solve_ivp

        while self._latest[0] != number:
            known = min(number, len(self._starts) - 1)
            span_s = known * _STRETCH_S, (known + 1) * _STRETCH_S
            solved = solve_ivp(_rates, span_s, self._starts[known], "DOP853", dense_output=True, rtol=1e-11, atol=1e-6)
            self._starts[known + 1 : known + 2] = [solved.y[:, -1]]
            self._latest = known, solved.sol
        return self._latest[1]

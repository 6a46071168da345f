"""Interpolates tabulated orbits and clocks, and judges from the table itself how well that goes."""

import math

import numpy as np

from protocol.arrays import Bools, Floats

DEGREE = 9
"""Follows an orbit to millimetres from samples 15 minutes apart. A higher one swings more near the ends."""
FEWEST_SAMPLES = DEGREE + 1

# The square of a normal variable at 4 standard deviations, over its median square.
_MOST_OVER_MEDIAN = 35
# A caesium clock's, for an arc too short to show its own: about 1 ns in 15 minutes.
_USUAL_WANDER_S2_S = 1e-21


def orbit_polynomials(time_s: Floats, position_m: Floats) -> tuple[Floats, Floats]:
    """The pieces of a spline through positions (sample, 3), and how far each may be off.

    The pieces are (power, 3, interval), in the time since the interval's middle. The error is the distance there from
    a spline of lower degree, which grows near the ends, with coarse sampling, and around a sample that is wrong.
    """
    # It takes longer to import than a short replay takes to run.
    from scipy.interpolate import make_interp_spline

    since_s = time_s - time_s[0]
    middle_s = (since_s[:-1] + since_s[1:]) / 2
    spline, cruder = (make_interp_spline(since_s, position_m, k=degree) for degree in (DEGREE, DEGREE - 2))
    pieces = np.array([spline(middle_s, power).T / math.factorial(power) for power in range(DEGREE + 1)])
    return pieces, np.linalg.norm(pieces[0] - cruder(middle_s).T, axis=0)


def polynomial_state(pieces: Floats, since_s: Floats) -> tuple[Floats, Floats, Floats]:
    """Position, velocity and acceleration from pieces (power, 3, satellite), by Horner's scheme."""
    position_m = pieces[-1]
    velocity_m_s = acceleration_m_s2 = np.zeros_like(position_m)
    for coefficient in pieces[-2::-1]:
        acceleration_m_s2 = acceleration_m_s2 * since_s + 2 * velocity_m_s
        velocity_m_s = velocity_m_s * since_s + position_m
        position_m = position_m * since_s + coefficient
    return position_m, velocity_m_s, acceleration_m_s2


def clock_wander_s2_s(length_s: Floats, rate: Floats, has_clock: Bools) -> float:
    """How fast the variance of a clock's random walk grows, from how its rate differs between neighbouring intervals.

    The largest differences are clipped, since a clock may step where two files meet.
    """
    wander_s2_s = (np.diff(rate) ** 2 / (1 / length_s[:-1] + 1 / length_s[1:]))[has_clock[:-1] & has_clock[1:]]
    if not len(wander_s2_s):
        return _USUAL_WANDER_S2_S
    return float(np.minimum(wander_s2_s, _MOST_OVER_MEDIAN * np.median(wander_s2_s)).mean())


def clock_variance_s2(wander_s2_s: Floats, length_s: Floats, since_middle_s: Floats) -> Floats:
    """The variance of a random walk about the straight line between two known ends: a Brownian bridge."""
    variance_s2: Floats = wander_s2_s * np.maximum(length_s / 4 - since_middle_s**2 / length_s, 0)
    return variance_s2

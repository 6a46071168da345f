"""What builds up along a path. A path is an array of points, a row each, in metres from the Earth's centre."""

import numpy as np
from numpy.typing import ArrayLike

from protocol.arrays import Floats
from receiver.models.geodesy import length
from receiver.models.proper_time import C_SQUARED_M2_S2, EARTH_RATE_RAD_S, clock_rate


def _points(path_m: ArrayLike) -> Floats:
    points_m = np.asarray(path_m, float)
    if points_m.ndim != 2 or points_m.shape[1] != 3 or len(points_m) < 2:
        raise ValueError(f"a path is two or more rows of x, y and z, not an array of shape {points_m.shape}")
    return points_m.T


def proper_time_offset_s(time_s: ArrayLike, path_m: ArrayLike, *, inertial: bool = False) -> float:
    """How much a clock carried along a path gains on clocks at rest on the geoid.

    Its proper time is the time elapsed plus this. The points are Earth-fixed unless `inertial`; a spline joins them.
    """
    from scipy.integrate import simpson
    from scipy.interpolate import CubicSpline

    times_s, position_m = np.asarray(time_s, float), _points(path_m)
    velocity_m_s = CubicSpline(times_s, position_m.T)(times_s, 1).T
    if not inertial:
        velocity_m_s += EARTH_RATE_RAD_S * np.array([-position_m[1], position_m[0], np.zeros(len(times_s))])
    radius_m = length(position_m)
    rate = clock_rate(radius_m, length(velocity_m_s), np.degrees(np.arcsin(position_m[2] / radius_m)))
    return float(simpson(rate, x=times_s))


def sagnac_delay_s(path_m: ArrayLike) -> float:
    """How much longer light takes along an Earth-fixed path because the Earth turns; negative for a westward one.

    It is 2 omega / c^2 times the area that the path sweeps, as seen from above the north pole.
    """
    x, y, _ = _points(path_m)
    return float(EARTH_RATE_RAD_S / C_SQUARED_M2_S2 * np.sum(x[:-1] * y[1:] - y[:-1] * x[1:]))

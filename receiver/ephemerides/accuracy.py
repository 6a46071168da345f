"""How far a broadcast orbit and clock are trusted, as one standard deviation of range."""

import math

import numpy as np

from protocol.arrays import Floats
from protocol.records.navigation import ALMANAC, Ephemeris, GlonassEphemeris
from protocol.records.systems import BY_LETTER

# The accuracy that satellites announce when all is well; only what exceeds it is news.
_ROUTINE_ACCURACY_M = 3.2
# A prediction's variance has doubled this long after its reference time.
_AGEING_S = 5400


def broadcast_error_m(ephemeris: Ephemeris) -> float:
    """The error of a fresh orbit and clock. It is infinite if the satellite is unhealthy, or announces no accuracy."""
    system = BY_LETTER[ephemeris.satellite[0]]
    if ephemeris.health & system.health_mask or ephemeris.message == ALMANAC:
        return math.inf
    if isinstance(ephemeris, GlonassEphemeris):
        return system.range_error_m
    if ephemeris.accuracy_m is None:
        return math.inf
    last_older, older_error_m = system.older_generation
    usual_m = older_error_m if int(ephemeris.satellite[1:]) <= last_older else system.range_error_m
    return math.hypot(usual_m, max(ephemeris.accuracy_m - _ROUTINE_ACCURACY_M, 0) / 2)


def aged_variance_m2(error_m: Floats, age_s: Floats) -> Floats:
    """The variance of orbit and clock some time after their reference time."""
    variance_m2: Floats = error_m**2 * (1 + (np.maximum(age_s, 0) / _AGEING_S) ** 2)
    return variance_m2

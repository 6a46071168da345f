"""Each satellite's position, velocity and clock at the moment its signal left."""

import math
from dataclasses import dataclass

import numpy as np

from protocol.arrays import Bools, Floats, Ints
from protocol.records.navigation import ALMANAC, Ephemeris, GlonassEphemeris
from protocol.records.systems import BANDS, BY_LETTER, CODES, SPEED_OF_LIGHT_M_S
from protocol.time.scales import NS
from receiver.ephemerides import accuracy
from receiver.models import clock, orbit

_SERIAL, _REFERENCE, _CLOCK_REFERENCE, _AF0, _AF1, _AF2, _ERROR, _IS_KEPLER, _DELAYS = range(9)
_ORBIT = _DELAYS + BANDS
_ROW_LENGTH = _ORBIT + len(orbit.KeplerOrbits._fields)
# Where satellites without an ephemeris are put, so that sums over a row stay finite.
_NOWHERE_M = 1e8


@dataclass(frozen=True, eq=False)
class SatelliteStates:
    """Clock terms are in metres: the speed of light times how far the satellite's clock is ahead."""

    is_known: Bools
    position_m: Floats
    velocity_m_s: Floats
    clock_m: Floats
    clock_rate_m_s: Floats
    eccentricity_m: Floats
    eccentricity_rate_m_s: Floats
    group_delay_m: Floats
    """For the first and the second band."""
    variance_m2: Floats
    """Of orbit and clock; infinite where the satellite must not be used."""
    issue: Floats
    """Changes when the ephemeris does."""


def ephemeris_row(ephemeris: Ephemeris, serial: int) -> Floats:
    """An ephemeris as the numbers that `satellite_states` works on."""
    system = BY_LETTER[ephemeris.satellite[0]]
    if isinstance(ephemeris, GlonassEphemeris):
        error_m = system.range_error_m
        polynomial = [ephemeris.reference_s, -ephemeris.tau_n, ephemeris.gamma_n, 0]
        elements = [*ephemeris.position_m, *ephemeris.velocity_m_s, *ephemeris.acceleration_m_s2]
    else:
        error_m = accuracy.broadcast_error_m(ephemeris.satellite, ephemeris.accuracy_m)
        polynomial = [ephemeris.clock_reference_s, ephemeris.af0, ephemeris.af1, ephemeris.af2]
        elements = orbit.KeplerOrbits.row(ephemeris)
    if ephemeris.health & system.health_mask or ephemeris.message == ALMANAC:
        error_m = math.inf
    is_kepler = not isinstance(ephemeris, GlonassEphemeris)
    row = [serial, ephemeris.reference_s, *polynomial, error_m, is_kepler, *clock.group_delays_s(ephemeris), *elements]
    return np.array(row + [0] * (_ROW_LENGTH - len(row)), float)


def satellite_states(table: Floats, choice: Ints, time_ns: Ints, signal: Ints, range_m: Floats) -> SatelliteStates:
    """Evaluate, for each epoch and satellite, the chosen column of a table of `ephemeris_row`s.

    `signal` has an axis in front for the two bands, and `range_m` is the first band's.
    """
    is_known = (choice >= 0) & (signal[0] != 0)
    tables = np.zeros((14, choice.size))
    position_m, velocity_m_s, delays_m = tables[:3], tables[3:6], tables[6:8]
    clock_m, clock_rate_m_s, eccentricity_m, eccentricity_rate_m_s, variance_m2, issue = tables[8:]
    position_m[2], variance_m2[:], issue[:] = _NOWHERE_M, np.inf, np.nan
    whole_s, fraction_ns = np.divmod(time_ns, NS)
    # A pseudorange is the receiver's clock less the satellite's, so this is what the satellite's clock read.
    fraction_s = fraction_ns[:, None] / NS - range_m / SPEED_OF_LIGHT_M_S

    for is_kepler in (True, False) if table.size else ():
        cells = np.flatnonzero(is_known & (table[_IS_KEPLER] == is_kepler)[choice])
        if not len(cells):
            continue
        columns = choice.ravel()[cells]
        serial, reference_s, toc_s, af0, af1, af2, error_m = table[:_IS_KEPLER].take(columns, axis=1)
        whole, fraction = whole_s[cells // choice.shape[1]], fraction_s.ravel()[cells]
        since_toc_s = whole - toc_s + fraction
        since_toc_s -= clock.polynomial_offset_s(af0, af1, af2, since_toc_s)
        offset_s = clock.polynomial_offset_s(af0, af1, af2, since_toc_s)
        age_s = whole - reference_s + fraction - offset_s
        elements = table[_ORBIT:].take(columns, axis=1)
        if is_kepler:
            orbits = orbit.KeplerOrbits(*elements)
            sin_e, cos_e = orbit.eccentric_anomaly(orbits, age_s)
            motion = orbit.kepler_state(orbits, age_s, sin_e, cos_e)
            eccentricity_m[cells] = SPEED_OF_LIGHT_M_S * clock.eccentricity_offset_s(orbits, sin_e)
            eccentricity_rate_m_s[cells] = SPEED_OF_LIGHT_M_S * clock.eccentricity_rate(orbits, cos_e)
        else:
            motion = orbit.glonass_state(elements, age_s)
        clock_m[cells] = SPEED_OF_LIGHT_M_S * offset_s
        clock_rate_m_s[cells] = SPEED_OF_LIGHT_M_S * (af1 + 2 * af2 * since_toc_s)
        bands = signal.reshape(2, -1).take(cells, axis=1) // CODES
        delays_s = table.take((_DELAYS + bands) * table.shape[1] + columns)
        # Row by row is several times quicker than one index over all rows.
        for row, values in zip(
            [*position_m, *velocity_m_s, *delays_m],
            [*motion[0], *motion[1], *SPEED_OF_LIGHT_M_S * delays_s],
            strict=True,
        ):
            row[cells] = values
        variance_m2[cells], issue[cells] = accuracy.aged_variance_m2(error_m, age_s), serial

    def shaped(flat: Floats) -> Floats:
        return flat.reshape(*flat.shape[:-1], *choice.shape)

    states = position_m, velocity_m_s, clock_m, clock_rate_m_s, eccentricity_m, eccentricity_rate_m_s, delays_m
    return SatelliteStates(is_known, *map(shaped, (*states, variance_m2, issue)))

"""The kinds of orbit behind one interface. A new kind is a row of numbers, its motion, and an entry in ORBIT_KINDS."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from protocol.arrays import Floats
from protocol.records.navigation import Ephemeris, GlonassEphemeris, KeplerEphemeris, PreciseArc
from protocol.records.systems import SPEED_OF_LIGHT_M_S
from receiver.ephemerides import interpolation
from receiver.models import clock, orbit


@dataclass(frozen=True)
class Description:
    """What a record says of its satellite, as plain numbers."""

    toc_s: float
    """GPS time."""
    af0: float
    af1: float
    af2: float
    elements: list[float]
    """Whatever the kind's `motion` needs."""


@dataclass(frozen=True, eq=False)
class Motion:
    """Where satellites are in the Earth-fixed frame, and what their motion adds to their clocks' polynomials."""

    position_m: Floats
    """(3, satellite)"""
    velocity_m_s: Floats
    """(3, satellite)"""
    eccentricity_s: Floats
    eccentricity_rate: Floats
    interpolation_m2: Floats | float = 0.0
    """What interpolating a table adds to the variance of a range."""


@dataclass(frozen=True)
class OrbitKind:
    """How one type of record gives a satellite's motion."""

    element_count: int
    motion: Callable[[Floats, Floats], Motion]
    """From the elements (element, satellite), and the time since each record's reference time."""


def _describe_kepler(ephemeris: KeplerEphemeris) -> Description:
    return Description(
        toc_s=ephemeris.clock_reference_s,
        af0=ephemeris.af0,
        af1=ephemeris.af1,
        af2=ephemeris.af2,
        elements=orbit.KeplerOrbits.row(ephemeris),
    )


def _kepler_motion(elements: Floats, since_toe_s: Floats) -> Motion:
    orbits = orbit.KeplerOrbits(*elements)
    sin_e, cos_e = orbit.eccentric_anomaly(orbits, since_toe_s)
    position_m, velocity_m_s = orbit.kepler_state(orbits, since_toe_s, sin_e, cos_e)
    return Motion(
        position_m=position_m,
        velocity_m_s=velocity_m_s,
        eccentricity_s=clock.eccentricity_offset_s(orbits, sin_e),
        eccentricity_rate=clock.eccentricity_rate(orbits, cos_e),
    )


def _describe_glonass(ephemeris: GlonassEphemeris) -> Description:
    return Description(
        toc_s=ephemeris.reference_s,
        af0=-ephemeris.tau_n,
        af1=ephemeris.gamma_n,
        af2=0.0,
        elements=[*ephemeris.position_m, *ephemeris.velocity_m_s, *ephemeris.acceleration_m_s2],
    )


def _glonass_motion(elements: Floats, since_tb_s: Floats) -> Motion:
    position_m, velocity_m_s = orbit.glonass_state(elements, since_tb_s)
    # The broadcast clock includes the eccentricity term.
    nothing = np.zeros_like(since_tb_s)
    return Motion(position_m=position_m, velocity_m_s=velocity_m_s, eccentricity_s=nothing, eccentricity_rate=nothing)


def _precise_motion(elements: Floats, since_middle_s: Floats) -> Motion:
    """The elements are an interval's length, its clock's wander, and its piece of the orbit's spline."""
    length_s, wander_s2_s, pieces = elements[0], elements[1], elements[2:].reshape(interpolation.DEGREE + 1, 3, -1)
    position_m, velocity_m_s, acceleration_m_s2 = interpolation.polynomial_state(pieces, since_middle_s)
    return Motion(
        position_m=position_m,
        velocity_m_s=velocity_m_s,
        eccentricity_s=clock.state_eccentricity_offset_s(position_m, velocity_m_s),
        eccentricity_rate=clock.state_eccentricity_rate(position_m, velocity_m_s, acceleration_m_s2),
        interpolation_m2=SPEED_OF_LIGHT_M_S**2 * interpolation.clock_variance_s2(wander_s2_s, length_s, since_middle_s),
    )


def describe(ephemeris: Ephemeris) -> Description:
    """The numbers of a broadcast ephemeris."""
    return _describe_kepler(ephemeris) if isinstance(ephemeris, KeplerEphemeris) else _describe_glonass(ephemeris)


ORBIT_KINDS: dict[type, OrbitKind] = {
    KeplerEphemeris: OrbitKind(element_count=len(orbit.KeplerOrbits._fields), motion=_kepler_motion),
    GlonassEphemeris: OrbitKind(element_count=9, motion=_glonass_motion),
    PreciseArc: OrbitKind(element_count=2 + 3 * (interpolation.DEGREE + 1), motion=_precise_motion),
}

"""The kinds of orbit behind one interface. A new kind is two functions, and an entry in ORBIT_KINDS."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from protocol.arrays import Floats
from protocol.records.navigation import GlonassEphemeris, KeplerEphemeris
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


@dataclass(frozen=True)
class OrbitKind:
    """How one type of record gives a satellite's motion."""

    element_count: int
    describe: Callable[[Any], Description]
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


ORBIT_KINDS: dict[type, OrbitKind] = {
    KeplerEphemeris: OrbitKind(
        element_count=len(orbit.KeplerOrbits._fields), describe=_describe_kepler, motion=_kepler_motion
    ),
    GlonassEphemeris: OrbitKind(element_count=9, describe=_describe_glonass, motion=_glonass_motion),
}

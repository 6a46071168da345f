"""The constants of relativity in GPS, and its nine largest effects, computed."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from protocol.records.systems import SPEED_OF_LIGHT_M_S
from protocol.time.scales import DAY_S
from receiver.models.geodesy import EQUATORIAL_RADIUS_M
from receiver.models.proper_time import (
    C_SQUARED_M2_S2,
    EARTH_RATE_RAD_S,
    GM_M3_S2,
    geoid_potential_m2_s2,
    gravitational_potential_m2_s2,
    orbit_clock_rate,
)

GPS_OSCILLATOR_HZ = 10.23e6


@dataclass(frozen=True)
class Situation:
    """The receiver and the satellite's orbit. The defaults: an airliner at 600 mph over the equator, and GPS."""

    altitude_m: float = 10_000.0
    speed_m_s: float = 268.224
    latitude_deg: float = 0.0
    radius_m: float = 26_561_750.0
    eccentricity: float = 0.01486


class Figure(NamedTuple):
    """A value, with its key in JSON and how it is printed."""

    key: str
    label: str
    value: float
    form: str = ""


def constants(situation: Situation) -> list[Figure]:
    """The numbers that a receiver's designers need."""
    geoid, rate = geoid_potential_m2_s2() / C_SQUARED_M2_S2, float(orbit_clock_rate(situation.radius_m))
    f_s = 2 * math.sqrt(GM_M3_S2) / C_SQUARED_M2_S2
    sagnac_s_m2 = 2 * EARTH_RATE_RAD_S / C_SQUARED_M2_S2
    amplitude_m = SPEED_OF_LIGHT_M_S * f_s * situation.eccentricity * math.sqrt(situation.radius_m)
    factory_mhz = GPS_OSCILLATOR_HZ * (1 - rate) / 1e6
    cancelling_km = -1.5e-3 * GM_M3_S2 / geoid_potential_m2_s2()
    gap_ns = sagnac_s_m2 * math.pi * EQUATORIAL_RADIUS_M**2 * 1e9
    amplitude_label = f"Eccentricity amplitude at e = {situation.eccentricity:g}"
    return [
        Figure("geoid_potential", "Potential on the geoid, over c^2", geoid, "{:.4e}"),
        Figure("quadrupole_part", "  its quadrupole part", _oblateness_m2_s2(0) / C_SQUARED_M2_S2, "{:.2e}"),
        Figure("constant_rate", "Constant rate to be taken off the orbiting clock", -rate, "{:.3e}"),
        Figure("daily_gain_us", "  what it would gain in a day", rate * DAY_S * 1e6, "{:.1f} us"),
        Figure("factory_frequency_mhz", "Factory setting of the 10.23 MHz oscillator", factory_mhz, "{:.11f} MHz"),
        Figure("cancelling_radius_km", "Orbit radius where the two rate effects cancel", cancelling_km, "{:.1f} km"),
        Figure("f_s_per_sqrt_m", "Size of F in the eccentricity term", f_s, "{:.4e} s/sqrt(m)"),
        Figure("eccentricity_amplitude_m", amplitude_label, amplitude_m, "{:.1f} m"),
        Figure("sagnac_s_per_m2", "Sagnac factor, 2 omega / c^2", sagnac_s_m2, "{:.4e} s/m^2"),
        Figure("equator_gap_ns", "Synchronisation gap once around the equator", gap_ns, "{:.1f} ns"),
    ]


def _oblateness_m2_s2(latitude_deg: float) -> float:
    return abs(float(gravitational_potential_m2_s2(EQUATORIAL_RADIUS_M, latitude_deg)) + GM_M3_S2 / EQUATORIAL_RADIUS_M)


def effects(situation: Situation) -> list[Figure]:
    """The size of each effect as a range error after a day without correction. The two Sagnac ones do not build up."""
    day_m = DAY_S / SPEED_OF_LIGHT_M_S
    from_axis_m = EQUATORIAL_RADIUS_M * math.cos(math.radians(situation.latitude_deg))
    surface_m2_s2, orbit_m2_s2 = GM_M3_S2 / EQUATORIAL_RADIUS_M, GM_M3_S2 / situation.radius_m
    lifted_m2_s2 = abs(surface_m2_s2 - GM_M3_S2 / (EQUATORIAL_RADIUS_M + situation.altitude_m))
    turn_per_m = EARTH_RATE_RAD_S / SPEED_OF_LIGHT_M_S
    rotation_m = day_m * (EARTH_RATE_RAD_S * from_axis_m) ** 2 / 2
    speed_m = day_m * situation.speed_m_s**2 / 2
    synchronisation_m = 2 * turn_per_m * math.pi * from_axis_m**2
    signal_m = turn_per_m * situation.radius_m * from_axis_m
    on_receiver, on_satellite = "receiver's clock: ", "satellite's clock: "
    return [
        Figure("receiver_gravity_m", on_receiver + "Earth's gravity", day_m * surface_m2_s2),
        Figure("receiver_oblateness_m", on_receiver + "oblateness", day_m * _oblateness_m2_s2(situation.latitude_deg)),
        Figure("receiver_altitude_m", f"{on_receiver}altitude of {situation.altitude_m:g} m", day_m * lifted_m2_s2),
        Figure("receiver_rotation_m", f"{on_receiver}rotation, at latitude {situation.latitude_deg:g}", rotation_m),
        Figure("receiver_speed_m", f"{on_receiver}speed of {situation.speed_m_s * 3.6:.0f} km/h", speed_m),
        Figure("synchronisation_m", on_receiver + "Sagnac synchronisation", synchronisation_m, "up to "),
        Figure("satellite_gravity_m", on_satellite + "Earth's gravity", day_m * orbit_m2_s2),
        Figure("satellite_speed_m", on_satellite + "orbital speed", day_m * orbit_m2_s2 / 2),
        Figure("signal_rotation_m", "signal: Earth's rotation", signal_m, "up to "),
    ]


CAVEAT = (
    "These are errors of range. What all satellites share goes into the receiver's clock, so uncorrected satellite "
    'clocks spoil the time but move the position far less than kilometres. The two marked "up to" do not build up.'
)

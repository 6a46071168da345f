"""Where a satellite is and how it moves, in the Earth-fixed frame, from its broadcast ephemeris."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats
from protocol.records import KeplerEphemeris
from protocol.systems import BY_LETTER, GLONASS, is_geostationary_beidou
from receiver.models.geodesy import dot

# Newton's method gains too little from a fourth round to show in a range, up to an eccentricity of 0.3.
_KEPLER_ROUNDS = 3
_GEOSTATIONARY_TILT_RAD = np.radians(-5)

# PZ-90 (GLONASS ICD, table 3.2).
_GLONASS_J2 = 1.0826257e-3
_GLONASS_RADIUS_M = 6_378_136.0
# A fixed count makes each satellite's result independent of the others'. The error stays under 1 cm.
_GLONASS_STEPS = 8


class KeplerOrbits(NamedTuple):
    """Broadcast elements, an array of each."""

    sqrt_a: Floats
    e: Floats
    i0: Floats
    omega0: Floats
    omega: Floats
    m0: Floats
    delta_n: Floats
    omega_dot: Floats
    idot: Floats
    cuc: Floats
    cus: Floats
    crc: Floats
    crs: Floats
    cic: Floats
    cis: Floats
    toe: Floats
    gm: Floats
    earth_rate: Floats
    is_tilted: Floats

    @staticmethod
    def row(ephemeris: KeplerEphemeris) -> list[float]:
        """One ephemeris as numbers, in the order of the fields."""
        system = BY_LETTER[ephemeris.satellite[0]]
        elements = [getattr(ephemeris, name) for name in KeplerOrbits._fields[:-3]]
        return [*elements, system.gm_m3_s2, system.earth_rate_rad_s, is_geostationary_beidou(ephemeris.satellite)]

    @staticmethod
    def of(ephemerides: Sequence[KeplerEphemeris]) -> "KeplerOrbits":
        """The elements of several ephemerides."""
        return KeplerOrbits(*np.array([KeplerOrbits.row(ephemeris) for ephemeris in ephemerides]).T)


def mean_motion_rad_s(orbit: KeplerOrbits) -> Floats:
    """The mean angular speed along the orbit."""
    return np.sqrt(orbit.gm) / (orbit.sqrt_a * orbit.sqrt_a * orbit.sqrt_a) + orbit.delta_n


def eccentric_anomaly_rad(orbit: KeplerOrbits, since_toe_s: Floats) -> Floats:
    """The solution E of Kepler's equation, E - e sin E = M."""
    mean_rad = orbit.m0 + mean_motion_rad_s(orbit) * since_toe_s
    anomaly_rad = mean_rad
    for _ in range(_KEPLER_ROUNDS):
        anomaly_rad = anomaly_rad - (anomaly_rad - orbit.e * np.sin(anomaly_rad) - mean_rad) / (
            1 - orbit.e * np.cos(anomaly_rad)
        )
    return anomaly_rad


def kepler_state(orbit: KeplerOrbits, since_toe_s: Floats, anomaly_rad: Floats) -> tuple[Floats, Floats]:
    """Position and velocity (IS-GPS-200, table 20-IV)."""
    sin_e, cos_e = np.sin(anomaly_rad), np.cos(anomaly_rad)
    axis_m, nearness, flatness = orbit.sqrt_a**2, 1 / (1 - orbit.e * cos_e), np.sqrt(1 - orbit.e**2)
    anomaly_rate = mean_motion_rad_s(orbit) * nearness
    true_rate = anomaly_rate * flatness * nearness
    from_node_rad = np.arctan2(flatness * sin_e, cos_e - orbit.e) + orbit.omega
    sin_2, cos_2 = np.sin(2 * from_node_rad), np.cos(2 * from_node_rad)

    def harmonic(sine: Floats, cosine: Floats) -> tuple[Floats, Floats]:
        return sine * sin_2 + cosine * cos_2, 2 * true_rate * (sine * cos_2 - cosine * sin_2)

    along, along_rate = harmonic(orbit.cus, orbit.cuc)
    radial, radial_rate = harmonic(orbit.crs, orbit.crc)
    across, across_rate = harmonic(orbit.cis, orbit.cic)
    radius_m, radius_rate = axis_m / nearness + radial, axis_m * orbit.e * sin_e * anomaly_rate + radial_rate
    cos_u, sin_u, u_rate = np.cos(from_node_rad + along), np.sin(from_node_rad + along), true_rate + along_rate
    inclination_rad, inclination_rate = orbit.i0 + orbit.idot * since_toe_s + across, orbit.idot + across_rate
    cos_i, sin_i = np.cos(inclination_rad), np.sin(inclination_rad)

    # In a frame whose x axis points at the ascending node.
    x, in_plane = radius_m * cos_u, radius_m * sin_u
    x_rate, in_plane_rate = radius_rate * cos_u - in_plane * u_rate, radius_rate * sin_u + x * u_rate
    y, z = in_plane * cos_i, in_plane * sin_i
    position_m = np.array([x, y, z])
    velocity_m_s = np.array(
        [x_rate, in_plane_rate * cos_i - z * inclination_rate, in_plane_rate * sin_i + y * inclination_rate]
    )
    node_rate = orbit.omega_dot - orbit.earth_rate * (1 - orbit.is_tilted)
    node_rad = orbit.omega0 - orbit.earth_rate * orbit.toe + node_rate * since_toe_s
    position_m, velocity_m_s = turn_about_pole(position_m, velocity_m_s, node_rad, node_rate)

    if (tilted := orbit.is_tilted != 0).any():
        cosine, sine = np.cos(_GEOSTATIONARY_TILT_RAD), np.sin(_GEOSTATIONARY_TILT_RAD)
        untilt = np.array([[1, 0, 0], [0, cosine, sine], [0, -sine, cosine]])
        rate = -orbit.earth_rate[tilted]
        position_m[:, tilted], velocity_m_s[:, tilted] = turn_about_pole(
            untilt @ position_m[:, tilted], untilt @ velocity_m_s[:, tilted], rate * since_toe_s[tilted], rate
        )
    return position_m, velocity_m_s


def turn_about_pole(
    position_m: Floats, velocity_m_s: Floats, angle_rad: Floats, rate_rad_s: Floats
) -> tuple[Floats, Floats]:
    """A state turned eastward by an angle that grows at the given rate."""
    cosine, sine = np.cos(angle_rad), np.sin(angle_rad)
    x, y = position_m[0] * cosine - position_m[1] * sine, position_m[0] * sine + position_m[1] * cosine
    x_rate = velocity_m_s[0] * cosine - velocity_m_s[1] * sine - rate_rad_s * y
    y_rate = velocity_m_s[0] * sine + velocity_m_s[1] * cosine + rate_rad_s * x
    return np.array([x, y, position_m[2]]), np.array([x_rate, y_rate, velocity_m_s[2]])


def _glonass_rates(state: Floats, lunisolar_m_s2: Floats) -> Floats:
    """The equations of motion in the turning frame (GLONASS ICD, A.3.1.2)."""
    position_m, rate = state[:3], GLONASS.earth_rate_rad_s
    inverse_square = 1 / dot(position_m, position_m)
    central = -GLONASS.gm_m3_s2 * inverse_square * np.sqrt(inverse_square)
    oblate = 1.5 * _GLONASS_J2 * _GLONASS_RADIUS_M**2 * inverse_square * central
    pull = central + oblate * (1 - 5 * inverse_square * state[2] ** 2)
    acceleration = position_m * pull + lunisolar_m_s2
    acceleration[0] += rate * (rate * state[0] + 2 * state[4])
    acceleration[1] += rate * (rate * state[1] - 2 * state[3])
    acceleration[2] += 2 * oblate * state[2]
    return np.concatenate([state[3:], acceleration])


def glonass_state(broadcast: Floats, since_tb_s: Floats) -> tuple[Floats, Floats]:
    """Position and velocity by Runge-Kutta integration. `broadcast` has rows position, velocity, acceleration."""
    state, lunisolar_m_s2 = broadcast[:6], broadcast[6:9]
    step_s = since_tb_s / _GLONASS_STEPS
    half_s, sixth_s = step_s / 2, step_s / 6
    for _ in range(_GLONASS_STEPS):
        first = _glonass_rates(state, lunisolar_m_s2)
        second = _glonass_rates(state + half_s * first, lunisolar_m_s2)
        third = _glonass_rates(state + half_s * second, lunisolar_m_s2)
        fourth = _glonass_rates(state + step_s * third, lunisolar_m_s2)
        state = state + sixth_s * (first + 2 * (second + third) + fourth)
    return state[:3], state[3:]

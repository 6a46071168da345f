"""The published figures are Neil Ashby's."""

import json

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson

from protocol.records.systems import SPEED_OF_LIGHT_M_S
from receiver import relativity
from receiver.models import clock, orbit
from receiver.models.sagnac import sagnac_range_m
from receiver.simulator.scenario import Errors, Event
from tests import rig
from tools import judges
from tools.make_captures import GPS

EARTH_M, GPS_M, GM = 6_378_137, 26_561_750, 3.986004418e14
# Each figure, and the unit of its last printed digit.
CONSTANTS = {
    "geoid_potential": (-6.9693e-10, 1e-14),
    "quadrupole_part": (3.76e-13, 1e-15),
    "constant_rate": (-4.465e-10, 1e-13),
    "daily_gain_us": (38.6, 0.1),
    "factory_frequency_mhz": (10.22999999543, 1e-11),
    # Published as "about 9545", which is 9545.5 cut off.
    "cancelling_radius_km": (9545.5, 1),
    "f_s_per_sqrt_m": (4.4428e-10, 1e-14),
    "eccentricity_amplitude_m": (10.2, 0.1),
    "sagnac_s_per_m2": (1.6227e-21, 1e-25),
    "equator_gap_ns": (207.4, 0.1),
}
EFFECTS = [(18e3, 1e3), (9.7, 0.1), (28, 1), (31, 1), (10.4, 0.1), (62, 1), (4300, 100), (2200, 100), (41, 1)]


def measured(*arguments, **options):
    return json.loads(rig.sagnac("relativity", *arguments, "--json", **options).stdout)


def test_every_published_figure_is_reproduced():
    found = measured()
    assert found["constants"] == {
        name: pytest.approx(value, abs=unit / 2, rel=0) for name, (value, unit) in CONSTANTS.items()
    }
    assert list(found["effects"].values()) == [pytest.approx(value, abs=unit / 2) for value, unit in EFFECTS]
    text = " ".join(rig.sagnac("relativity").stdout.decode().split())
    assert "10.22999999543 MHz" in text
    assert "move the position far less than kilometres" in text


def test_the_options_change_the_figures():
    found = measured(
        "--speed", 600 / 3.6, "--latitude", 90, "--altitude", 0, "--radius", 9_545_500, "--eccentricity", 0
    )
    effects, constants = found["effects"], found["constants"]
    assert (
        effects["receiver_speed_m"],
        effects["receiver_rotation_m"],
        effects["receiver_altitude_m"],
    ) == pytest.approx((4.0, 0, 0), abs=0.05)
    assert (constants["constant_rate"] * 1e12, constants["eccentricity_amplitude_m"]) == pytest.approx((0, 0), abs=0.01)


def test_a_satellite_on_the_horizon_has_a_sagnac_term_of_40_m():
    receiver_m, satellite_m = np.array([EARTH_M, 0, 0.0]), np.array([EARTH_M, -np.sqrt(GPS_M**2 - EARTH_M**2), 0])
    assert relativity.sagnac_delay_s([satellite_m, receiver_m]) * SPEED_OF_LIGHT_M_S == pytest.approx(40.0, abs=0.05)
    assert sagnac_range_m(satellite_m, receiver_m) == pytest.approx(40.0, abs=0.05)
    assert sagnac_range_m(np.array([1.0, 0, 0]), np.array([0, EARTH_M, 0])) == pytest.approx(1.55e-6, abs=5e-9)


def test_once_around_the_equator_light_and_a_slowly_carried_clock_differ_by_207_ns():
    turn = np.linspace(0, 2 * np.pi, 4001)
    eastward_m = EARTH_M * np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    assert [relativity.sagnac_delay_s(path) * 1e9 for path in (eastward_m, eastward_m[::-1])] == pytest.approx(
        [207.4, -207.4], abs=0.05
    )
    assert relativity.proper_time_offset_s(turn * 1e9, eastward_m) * 1e9 == pytest.approx(-207.4, abs=0.05)


def test_clocks_on_the_geoid_agree_and_a_gps_clock_gains():
    assert relativity.clock_rate([EARTH_M, 6_356_752.3], [465.101, 0], [0, 90]) == pytest.approx([0, 0], abs=1e-14)
    assert relativity.orbit_clock_rate(GPS_M) * 1e12 == pytest.approx(446.5, abs=0.05)


@pytest.mark.parametrize("eccentricity", [0.01486, 0.16])
def test_the_closed_eccentricity_formula_is_the_integral_of_the_clock_rate(eccentricity):
    plain = dict.fromkeys(("cuc", "cus", "crc", "crs", "cic", "cis", "delta_n", "omega_dot", "idot", "m0"), 0.0)
    orbits = orbit.KeplerOrbits.of([type(GPS)(**vars(GPS) | plain | {"e": eccentricity})])._replace(
        earth_rate=np.zeros(1), gm=np.array([GM])
    )
    time_s = np.linspace(0, 43_000, 2001)
    sine, cosine = orbit.eccentric_anomaly(orbits, time_s)
    position_m, velocity_m_s = orbit.kepler_state(orbits, time_s, sine, cosine)
    closed_s = clock.eccentricity_offset_s(orbits, sine) + relativity.orbit_clock_rate(GPS.sqrt_a**2) * time_s
    # The formula is for a point mass. Oblateness drops out at the latitude where its Legendre polynomial is zero.
    rate = relativity.clock_rate(
        np.linalg.norm(position_m, axis=0), np.linalg.norm(velocity_m_s, axis=0), np.degrees(np.arcsin(3**-0.5))
    )
    assert cumulative_simpson(rate, x=time_s, initial=0) == pytest.approx(closed_s, abs=1e-14, rel=0)
    assert relativity.proper_time_offset_s(time_s[:501], position_m.T[:501], inertial=True) == pytest.approx(
        closed_s[500], abs=1e-10
    )


@pytest.mark.parametrize("is_given", [False, True])
def test_a_real_day_gives_a_ratio_within_2_percent_of_1(is_given):
    capture, antenna_m = rig.real(judges.ESBC), np.array(judges.references()[judges.ESBC]["ecef"])
    latitude, longitude, height = rig.geodesy.to_geodetic(antenna_m)
    found = measured(
        capture,
        *judges.nav_options(judges.ESBC),
        *["--at", f"{np.degrees(latitude)},{np.degrees(longitude)},{height}"] * is_given,
    )
    assert found["eccentricity_ratio"] == pytest.approx(1, abs=0.02)
    assert abs(found["eccentricity_ratio"] - 1) / 2 < found["eccentricity_ratio_uncertainty"] < 0.025
    assert np.linalg.norm(rig.place(*list(found["antenna"].values())[:3])[:, 0] - antenna_m) < 0.5
    assert 20 < found["fix_moves_without"]["sagnac"]["east_m"] < 25


def hours(**options):
    return rig.simulated(duration_s=3 * 3600, rate_hz=0.05, **options)


def test_clocks_without_the_eccentricity_effect_give_a_ratio_near_0():
    assert measured("-", stdin=hours(events=(Event("no-eccentricity"),)))["eccentricity_ratio"] == pytest.approx(
        0, abs=0.05
    )


def test_clocks_without_the_factory_offset_are_fast_by_the_predicted_rate():
    assert measured("-", stdin=rig.sagnac("simulate", "--scenario", "1977").stdout)["clock_rate"] == pytest.approx(
        446.5e-12, rel=0.01, abs=0
    )


def test_one_such_clock_is_measured_against_the_others_whatever_the_receivers_drift():
    events = Event("no-factory-offset", satellites=("G06",)), Event("clock-jump", 999, milliseconds=1)
    found = measured("-", stdin=hours(events=events, errors=Errors(clock_drift=2e-7)))
    rates = {entry["satellite"]: entry["clock_rate"] or 0 for entry in found["satellites"]}
    assert rates.pop("G06") == pytest.approx(446.5e-12, rel=0.01, abs=0)
    assert max(map(abs, rates.values())) < 10e-12
    assert found["clock_rate"] == pytest.approx(-2e-7, rel=1e-3)


@pytest.mark.parametrize(("data", "reason"), [(rig.simulated, "too short"), (rig.CITY.read_bytes, "moves too much")])
def test_a_capture_that_cannot_tell_gets_its_terms_but_no_ratio(data, reason):
    found = measured("-", stdin=data())
    assert (found["eccentricity_ratio"], reason in found["reason"]) == (None, True)
    assert all(abs(entry["sagnac_m"]) < 41 and abs(entry["eccentricity_m"]) < 16 for entry in found["satellites"])
    text = " ".join(rig.sagnac("relativity", "-", stdin=data()).stdout.decode().split())
    assert reason in text
    assert "m east and" in text

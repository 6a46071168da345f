"""The names and arguments that release de2c807 added for programs. These tests are never loosened.

Those that release 53c0ad3 already had are in test_library.py.
"""

import dataclasses
import datetime
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from receiver import Fix, InputError, Receiver, replay

HERE = Path(__file__).resolve().parent
CITY, ORBIT = HERE.parents[1] / "captures" / "city.ubx", HERE / "stored" / "scenario-version-2.toml"
SETTINGS = {"nav": (), "systems": "GRECJ", "without": (), "date": None, "dead_reckoning": False, "platform": "ground"}
VIRTUAL = dict.fromkeys(("at", "route", "scenario", "rate_hz", "nmea"))
VIRTUAL |= {"port": "pty", "device": "mediatek", "nav": (), "start": "hot", "speed": 1, "now": False}
# Under each module and name: the arguments that may be given by position, and the defaults.
SIGNATURES = {
    "receiver:replay": ("capture", SETTINGS | {"start": "cold", "fixes": None}),
    "receiver:Receiver": ("", SETTINGS),
    "protocol:decode": ("data", {"ephemerides": False, "date": None}),
    "receiver.testing:VirtualGps": ("capture", VIRTUAL | {"capture": None}),
    "receiver.testing:assert_decodes_as": ("capture expected", {"ephemerides": False, "date": None, "rewrite": False}),
    "receiver.relativity:geoid_potential_m2_s2": ("", {}),
    "receiver.relativity:clock_rate": ("radius_m speed_m_s latitude_deg", {"latitude_deg": 0}),
    "receiver.relativity:orbit_clock_rate": ("semi_major_axis_m", {}),
    "receiver.relativity:proper_time_offset_s": ("time_s path_m", {"inertial": False}),
    "receiver.relativity:sagnac_delay_s": ("path_m", {}),
    # The table of equations in docs/relativity.md names these by their files.
    "receiver.solver.locating:Locator": ("without platform", {}),
    "receiver.models.proper_time:gravitational_potential_m2_s2": ("radius_m latitude_deg", {"latitude_deg": 0}),
    "receiver.models.proper_time:geoid_potential_m2_s2": ("", {}),
    "receiver.models.proper_time:clock_rate": ("radius_m speed_m_s latitude_deg", {"latitude_deg": 0}),
    "receiver.models.proper_time:orbit_clock_rate": ("semi_major_axis_m", {}),
    "receiver.models.orbit:eccentric_anomaly": ("orbit since_toe_s", {}),
    "receiver.models.clock:eccentricity_offset_s": ("orbit sin_e", {}),
    "receiver.simulator.propagation:trace": ("ephemerides origin_s since_s position_m velocity_m_s", {}),
    "receiver.models.sagnac:sagnac_range_m": ("satellite_m receiver_m", {}),
    "receiver.relativity.paths:sagnac_delay_s": ("path_m", {}),
    "receiver.relativity.paths:proper_time_offset_s": ("time_s path_m", {"inertial": False}),
}


def named(path):
    module, name = path.split(":")
    return getattr(importlib.import_module(module), name)


@pytest.mark.parametrize("path", SIGNATURES)
def test_a_name_keeps_its_arguments_and_their_defaults(path):
    signature, names, defaults = inspect.signature(named(path)), SIGNATURES[path][0].split(), SIGNATURES[path][1]
    assert signature.bind(*names).arguments == {name: name for name in names}
    signature.bind(**dict.fromkeys([*names, *defaults]))
    assert {name: signature.parameters[name].default for name in defaults} == defaults


def test_the_potential_and_the_sagnac_term_keep_their_units():
    potential = named("receiver.models.proper_time:gravitational_potential_m2_s2")
    assert potential(26_561_750) == pytest.approx(-3.986004418e14 / 26_561_750, rel=1e-4)
    satellite_m, receiver_m = np.array([2e7, 0, 0]), np.array([0, 6e6, 0])
    assert named("receiver.models.sagnac:sagnac_range_m")(satellite_m, receiver_m) == pytest.approx(29.189, abs=1e-3)


def test_replay_and_a_receiver_reckon_through_a_gap():
    receiver = Receiver(dead_reckoning=True, platform="ground")
    fed = receiver.feed(CITY.read_bytes()) + receiver.finish()
    for fixes in (fed, list(replay(CITY, dead_reckoning=True, platform="ground", fixes="computed"))):
        assert (sum(fix.mode == 1 for fix in fixes), {fix.source for fix in fixes}) == (10, {"computed"})


def test_replay_and_a_receiver_fix_in_orbit(tmp_path):
    capture = tmp_path / "orbit.ubx"
    arguments = ["simulate", "--scenario", ORBIT, "--duration", "50", "-o", capture]
    subprocess.run([sys.executable, "-m", "receiver", *arguments], check=True)
    receiver = Receiver(platform="orbit")
    fed = receiver.feed(capture.read_bytes()) + receiver.finish()
    for fixes in (fed, list(replay(capture, start="hot", platform="orbit"))):
        assert 400_000 < fixes[0].height_m < 500_000


def test_a_recorded_fix_has_none_for_what_it_lacks(tmp_path):
    log = tmp_path / "log"
    log.write_text("$GPRMC,090000.00,A,4730.000,N,00815.000,E,0.0,,140326,,,A*77\r\n")
    (fix,) = replay(log, fixes="recorded")
    assert (fix.time, fix.source) == (datetime.datetime(2026, 3, 14, 9, tzinfo=datetime.UTC), "recorded")
    assert (fix.latitude, fix.longitude) == pytest.approx((47.5, 8.25))
    assert (fix.height_m, fix.pdop, fix.horizontal_error_m) == (None, None, None)
    with pytest.raises(InputError):
        list(replay(log, fixes="computed"))


def test_a_fix_is_made_from_its_fields():
    fix = next(replay(CITY))
    names = "time latitude longitude height_m altitude_m mode speed_m_s course_deg climb_m_s horizontal_error_m"
    names += " vertical_error_m pdop hdop vdop satellites excluded corrections_m leap_second source"
    assert Fix(**{name: getattr(fix, name) for name in names.split()}) == fix
    assert dataclasses.replace(fix, source="recorded").source == "recorded"

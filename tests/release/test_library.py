"""Every name and argument that release 53c0ad3 offered to programs. These tests are never loosened."""

import dataclasses
import datetime
import logging
import math
import socket
from pathlib import Path

import numpy as np
import pytest
import serial

import protocol
from receiver import Fix, InputError, Receiver, relativity, replay
from receiver.testing import VirtualGps, assert_decodes_as

CAPTURES = Path(__file__).resolve().parents[2] / "captures"
CITY, LNAV = CAPTURES / "city.ubx", CAPTURES / "messages" / "gps-lnav.ubx"
DAY = datetime.date(2026, 3, 14)
SWITCHES = ("eccentricity", "sagnac", "ionosphere", "troposphere", "group-delay", "smoothing", "integrity")
NUMBERS = (
    *("latitude", "longitude", "height_m", "altitude_m", "speed_m_s", "course_deg", "climb_m_s"),
    *("horizontal_error_m", "vertical_error_m", "pdop", "hdop", "vdop"),
)
FIELDS = ("time", *NUMBERS, "mode", "satellites", "excluded", "corrections_m", "leap_second")


def test_replay_takes_every_argument():
    fixes = list(replay(capture=CITY, nav=[str(CITY)], start="hot", systems="GE", without=["ionosphere"], date=DAY))
    assert (len(fixes), round(fixes[0].latitude, 3), round(fixes[0].longitude, 3)) == (259, 47.367, 8.541)
    assert len(list(replay(str(CITY)))) == len(list(replay(CITY, start="cold"))) == 241
    assert {name[0] for name in next(replay(CITY, systems="E", nav=CITY, without="sagnac")).satellites} == {"E"}
    assert next(replay(CITY, without=SWITCHES)).mode == 3


def test_a_fix_is_a_frozen_record_with_these_fields():
    fix = next(replay(CITY))
    assert all(isinstance(getattr(fix, name), float) for name in NUMBERS)
    assert (fix.time.date(), fix.time.tzinfo, fix.mode, fix.leap_second) == (DAY, datetime.UTC, 3, False)
    assert (type(fix.satellites), len(fix.satellites[0]), fix.excluded) == (tuple, 3, ())
    assert {name: len(shift) for name, shift in fix.corrections_m.items()} == dict.fromkeys(SWITCHES[:5], 3)
    assert {Fix(**{name: getattr(fix, name) for name in FIELDS})} == {fix}
    with pytest.raises(dataclasses.FrozenInstanceError):
        fix.latitude = 0


def test_a_leap_second_repeats_second_59():
    (leap,) = [fix for fix in replay(CAPTURES / "leap-second.ubx") if fix.leap_second]
    assert round(leap.time.timestamp()) % 60 == 59


def test_a_receiver_takes_every_argument_and_is_fed_in_pieces():
    receiver, data = Receiver(nav=[CITY], systems="G", without=["troposphere"], date=DAY), CITY.read_bytes()
    fixes = receiver.feed(data[:5000]) + receiver.feed(data=data[5000:]) + receiver.finish()
    assert (len(fixes), receiver.warnings) == (259, [])
    idle = Receiver()
    assert idle.feed(LNAV.read_bytes()) + idle.finish() == []
    assert "No fix" in idle.warnings[-1]


def test_errors_and_warnings(tmp_path, caplog):
    assert protocol.InputError is InputError
    for capture in (tmp_path / "absent", LNAV):
        with pytest.raises(InputError):
            list(replay(capture))
    with pytest.raises(InputError):
        list(protocol.decode(b"nothing of the kind"))
    (tmp_path / "cut").write_bytes(CITY.read_bytes()[:100_000])
    list(replay(tmp_path / "cut"))
    assert [(record.name, record.levelno) for record in caplog.records] == [("sagnac", logging.WARNING)]


def test_decode_takes_every_argument():
    data = LNAV.read_bytes()
    messages = list(protocol.decode(data))
    assert messages == list(protocol.decode(data=[data[:33], data[33:]], ephemerides=False, date=None))
    assert [messages[1][key] for key in ("format", "type", "satellite")] == ["UBX", "RXM-SFRBX", "G06"]
    assert [record["satellite"] for record in protocol.decode(data, ephemerides=True, date=DAY)] == ["G06"]


def test_the_functions_of_relativity():
    assert relativity.geoid_potential_m2_s2() / 299_792_458**2 == pytest.approx(-6.9693e-10, abs=1e-14)
    assert relativity.orbit_clock_rate(semi_major_axis_m=26_561_750) == pytest.approx(4.465e-10, abs=1e-13)
    assert relativity.clock_rate(6_378_137, 465.1) == pytest.approx(0, abs=1e-15)
    assert relativity.clock_rate(radius_m=6_356_752, speed_m_s=0, latitude_deg=90) == pytest.approx(0, abs=1e-14)
    turn = np.linspace(0, math.tau, 2001)
    equator_m = 6_378_137 * np.array([np.cos(turn), np.sin(turn), 0 * turn]).T
    assert relativity.sagnac_delay_s(path_m=equator_m) == pytest.approx(207.4e-9, abs=1e-10)
    time_s = turn / 7.292115e-5
    assert relativity.proper_time_offset_s(time_s=time_s, path_m=equator_m, inertial=True) == pytest.approx(
        0, abs=1e-11
    )
    assert relativity.proper_time_offset_s(time_s, equator_m) < -200e-9


def first_rmc(stream):
    return next(line for line in stream if line[3:6] == b"RMC").decode().split(",")


@pytest.mark.parametrize("is_fixture", [True, False])
def test_a_virtual_receiver_takes_every_argument(is_fixture, virtual_gps):
    start = virtual_gps if is_fixture else VirtualGps
    with start(capture=CITY, port="pty", nav=[CITY], start="cold", speed=20, now=False, nmea="4.11") as gps:
        assert (isinstance(gps, VirtualGps), gps.url, gps.address) == (True, gps.path, None)
        with serial.serial_for_url(gps.url, timeout=20) as port:
            fields = first_rmc(port)
            port.write(b"$PMTK000*32\r\n")
            assert b"$PMTK001,0,3*30\r\n" in iter(port.readline, b"")
        assert (fields[0], fields[2], fields[9]) == ("$GNRMC", "A", "140326")
    gps = start(at=(-33.5, 151.25, 40), port="tcp", start="hot", rate_hz=5, speed=5, now=True, nmea="2.3")
    assert (gps.path, gps.url) == (None, f"socket://127.0.0.1:{gps.address[1]}")
    with socket.create_connection(gps.address, 20) as client, client.makefile("rb") as stream:
        first, second = first_rmc(stream), first_rmc(stream)
    gps.close()
    assert (first[0], first[2], float(first[3]), first[4]) == ("$GPRMC", "A", pytest.approx(3330, abs=0.01), "S")
    assert round(float(second[1][6:]) - float(first[1][6:]), 2) % 1 == pytest.approx(0.2)
    assert abs(datetime.datetime.strptime(first[9], "%d%m%y").date() - datetime.date.today()).days <= 1


def test_a_virtual_receiver_raises_the_packages_own_errors(virtual_gps, tmp_path):
    with pytest.raises(InputError):
        virtual_gps(tmp_path / "absent")
    with pytest.raises(ValueError, match="at"):
        virtual_gps()


def test_expected_decoding_takes_every_argument(expect_decoding, tmp_path):
    with pytest.raises(AssertionError):
        expect_decoding(LNAV, tmp_path / "expected")
    assert_decodes_as(capture=LNAV, expected=tmp_path / "expected", ephemerides=True, date=DAY, rewrite=True)
    assert_decodes_as(LNAV, tmp_path / "expected")
    expect_decoding(capture=str(LNAV), expected=tmp_path / "expected", ephemerides=True, date=DAY)
    with pytest.raises(AssertionError, match="satellite"):
        expect_decoding(LNAV.with_name("galileo-inav.ubx"), tmp_path / "expected")


def test_pytest_rewrites_expected_decoding_on_request(pytester):
    pytester.makepyfile(f"def test_it(expect_decoding): expect_decoding({str(LNAV)!r}, 'expected.jsonl')")
    pytester.runpytest_subprocess("--rewrite-decoding").assert_outcomes(passed=1)
    assert_decodes_as(LNAV, pytester.path / "expected.jsonl")

"""The commands jam, spoof and satellites, and what a u-blox makes of them as pyubx2 reads it."""

import contextlib
import datetime
import time

import pytest
import serial
from pyubx2 import POLL, UBXMessage, UBXReader

from pytest_sagnac.remote import Child
from tests import rig

QUIET = {"jam_loss_db": 0, "spoofed": False, "most_satellites": None, "frozen": False}


def drills(gps):
    status = gps.status()
    return {key: status[key] for key in QUIET if status[key] != QUIET[key]}


def place(gps):
    fix = gps.status()["fix"]
    return pytest.approx((fix["latitude"], fix["longitude"]), abs=1e-4)


def poll(line, name):
    line.reset_input_buffer()
    line.write(UBXMessage(name[:3], name, POLL).serialize())
    return next(one for _, one in UBXReader(line, protfilter=2) if one.identity == name)


@contextlib.contextmanager
def in_a_child():
    with contextlib.closing(Child()) as child, child.testing.VirtualGps(at=rig.HOME, port="tcp", speed=20) as gps:
        yield gps


@pytest.mark.parametrize("is_apart", [False, True], ids=["in process", "in a child"])
def test_each_drill_shows_at_once_and_ends(virtual_gps, is_apart):
    with in_a_child() if is_apart else virtual_gps(at=rig.HOME, speed=20) as gps:
        assert drills(gps) == {}
        gps.satellites(3)
        assert (drills(gps), gps.status()["fix"]["mode"]) == ({"most_satellites": 3}, 2)
        gps.satellites(None)
        gps.jam(40)
        assert (drills(gps), gps.status()["has_fix"]) == ({"jam_loss_db": 40}, False)
        gps.jam(0)
        gps.spoof(-33.86, 151.21)
        assert (drills(gps), place(gps)) == ({"spoofed": True}, (-33.86, 151.21))
        gps.spoof()
        assert (drills(gps), place(gps)) == ({}, (47, 8))
        gps.spoof(drift_m_s=2, course_deg=270)
        rig.wait_for(lambda: gps.status()["fix"]["longitude"] < 8 - 2e-4)
        assert gps.status()["fix"]["speed_m_s"] == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("now", [False, True])
def test_a_shift_of_time_changes_the_stamps_and_not_the_pace(virtual_gps, now):
    def zero():
        status = gps.status()
        return datetime.datetime.fromisoformat(status["fix"]["time"]).timestamp() - status["at_s"]

    gps = virtual_gps(at=rig.HOME, rate_hz=10, now=now)
    before, began_s = zero(), time.monotonic()
    for shift_s in (200, -86_400, None):
        gps.spoof(time_shift_s=shift_s)
        assert zero() - before == pytest.approx(shift_s or 0, abs=0.02)
    assert time.monotonic() - began_s < 100


def test_a_command_ends_the_event_under_way_and_leaves_later_ones(virtual_gps, tmp_path):
    (tmp_path / "drills.toml").write_text(
        "waypoints = [[47, 8], [48, 8]]\nevent = [{kind = 'jam', duration_s = 3000, loss_db = 5}, "
        "{kind = 'jam', at_s = 3000, loss_db = 9}, {kind = 'freeze', duration_s = 3000}]"
    )
    gps = virtual_gps(scenario=tmp_path / "drills.toml", speed=20)
    assert drills(gps) == {"jam_loss_db": 5, "frozen": True}
    frozen = place(gps)
    gps.jam(0)
    gps.freeze(False)
    assert drills(gps) == {} and place(gps) != frozen.expected
    gps.seek(3000)
    assert drills(gps) == {"jam_loss_db": 9}
    gps.jam(2)
    gps.seek(10)
    assert drills(gps) == {"jam_loss_db": 2, "frozen": True}


def test_wrong_drills_are_refused_and_change_nothing(virtual_gps):
    gps = virtual_gps(at=rig.HOME, speed=20)
    for wrong, words in (
        (lambda: gps.jam(-1), "loss_db should be a number from 0 to 60"),
        (lambda: gps.jam(float("nan")), "loss_db should be"),
        (lambda: gps.satellites(True), "most should be a whole number"),
        (lambda: gps.satellites(3.5), "most should be a whole number"),
        (lambda: gps.spoof(47), "needs both latitude and longitude"),
        (lambda: gps.spoof(91, 0), "latitude should be"),
        (lambda: gps.spoof(drift_m_s=1), "needs both drift_m_s and course_deg"),
        (lambda: gps.spoof(47, 8, drift_m_s=1, course_deg=0), "either"),
        (lambda: gps.spoof(time_shift_s=-9e8), "leads to 1997-.* before Galileo"),
    ):
        with pytest.raises(ValueError, match=words):
            wrong()
    assert drills(gps) == {}
    with pytest.raises(ValueError, match="in orbit cannot be spoofed to stand still"):
        virtual_gps(scenario="orbit", speed=20).spoof(47, 8)


def test_a_recording_refuses_them_and_its_ublox_claims_no_check(virtual_gps):
    gps = virtual_gps(rig.CITY, device="ublox-m8", port="tcp", speed=20)
    for drill in (lambda: gps.jam(10), lambda: gps.spoof(47, 8), lambda: gps.satellites(3)):
        with pytest.raises(ValueError, match="acts on simulated signals, and a recording has none"):
            drill()
    assert drills(gps) == {}
    with serial.serial_for_url(gps.url, timeout=10) as line:
        assert poll(line, "MON-HW").jammingState == poll(line, "NAV-STATUS").spoofDetState == 0


@pytest.mark.parametrize(("device", "name", "block"), [("ublox-m8", "MON-HW", ""), ("ublox-f9", "MON-RF", "_01")])
def test_a_ublox_tells_a_jammer_from_a_lost_sky(virtual_gps, device, name, block):
    def radio():
        message = poll(line, name)
        return [getattr(message, field + block) for field in ("jammingState", "jamInd", "noisePerMS", "agcCnt")]

    gps = virtual_gps(at=rig.HOME, device=device, port="tcp", speed=20)
    with serial.serial_for_url(gps.url, timeout=10) as line:
        readings = []
        for loss_db in (0, 10, 40):
            gps.jam(loss_db)
            readings.append(radio())
        states, indicators, noises, gains = zip(*readings, strict=True)
        assert (states, indicators) == ((1, 2, 3), (0, 80, 255))
        assert noises[0] < noises[1] < noises[2] and gains[0] > gains[1] > gains[2]
        gps.jam(0)
        gps.satellites(0)
        assert radio() == readings[0]


@pytest.mark.parametrize(
    ("keys", "state"),
    [
        ({"latitude": 47.01, "longitude": 8}, 2),
        ({"time_shift_s": -1}, 2),
        ({"latitude": 0, "longitude": 0, "time_shift_s": 3600}, 3),
        ({"drift_m_s": 1, "course_deg": 90}, 1),
    ],
)
def test_a_ublox_flags_a_jump_but_not_a_drag(virtual_gps, keys, state):
    gps = virtual_gps(at=rig.HOME, device="ublox-f9", port="tcp", rate_hz=10)
    with serial.serial_for_url(gps.url, timeout=10) as line:
        gps.status()
        gps.spoof(**keys)
        assert poll(line, "NAV-STATUS").spoofDetState == state


def test_the_users_own_moves_are_no_spoof(virtual_gps):
    gps = virtual_gps(scenario="city", device="ublox-m8", port="tcp", rate_hz=10)
    with serial.serial_for_url(gps.url, timeout=10) as line:
        gps.status()
        for move in (
            lambda: gps.seek(150),
            lambda: gps.freeze(True),
            lambda: gps.move_to(-33, 151),
            lambda: gps.freeze(False),
            lambda: gps.without(["sagnac"]),
            lambda: gps.steer(speed_m_s=2000),
            lambda: gps.steer(speed_m_s=0),
        ):
            move()
            assert poll(line, "NAV-STATUS").spoofDetState == 1

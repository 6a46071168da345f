"""The control channel and the fixture of release de2c807. These tests are never loosened."""

import json
import re
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
import serial

from receiver.testing import VirtualGps

CITY = Path(__file__).resolve().parents[2] / "captures" / "city.ubx"
STATUS = {"fix", "has_fix", "at_s", "paused", "signal", "quality"}
GGA_QUALITIES = {"dgps": b"2", "rtk-float": b"5", "rtk-fixed": b"4", "dead-reckoning": b"6", "standalone": b"1"}
PATIENCE_S = 20


class Remote:
    """A client of a running Sagnac's control channel and of its port."""

    def __init__(self, control, port):
        self.control, self.port = control, port

    def ask(self, do, **keys):
        self.control.write(json.dumps({"do": do} | keys).encode() + b"\n")
        self.control.flush()
        return json.loads(self.control.readline())

    def do(self, do, **keys):
        assert self.ask(do, **keys)["ok"] is True

    def wait_for(self, condition):
        deadline_s = time.monotonic() + PATIENCE_S
        while not condition(status := self.ask("status")):
            assert time.monotonic() < deadline_s, status
            time.sleep(0.01)
        return status

    def hear(self, pattern):
        deadline_s = time.monotonic() + PATIENCE_S
        while not re.match(pattern, line := self.port.readline()):
            assert line and time.monotonic() < deadline_s, pattern


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def connected(port):
    deadline_s = time.monotonic() + PATIENCE_S
    while True:
        try:
            link = socket.create_connection(("127.0.0.1", port), PATIENCE_S)
            break
        except ConnectionRefusedError:
            assert time.monotonic() < deadline_s
            time.sleep(0.02)
    with link, link.makefile("rwb") as stream:
        yield stream


@contextmanager
def running(*arguments, host=""):
    control = free_port()
    options = ["--speed", "20", "--sentences", "GGA", "--to", "tcp:0", "--control", f"tcp:{host}{control}"]
    with subprocess.Popen([sys.executable, "-m", "receiver", *arguments, *options], stderr=subprocess.PIPE) as process:
        try:
            port = int(process.stderr.readline().rpartition(b":")[2])
            with connected(control) as channel, connected(port) as output:
                yield Remote(channel, output)
        finally:
            process.terminate()


def obeys_the_commands_of_both(remote):
    status = remote.wait_for(lambda status: status["has_fix"])
    assert status.keys() >= STATUS
    assert [status[key] for key in ("ok", "paused", "signal", "quality")] == [True, False, True, None]
    assert status["fix"]["latitude"] == pytest.approx(47.37, abs=0.02)
    for fix, digit in GGA_QUALITIES.items():
        remote.do("quality", fix=fix)
        remote.hear(rb"\$G.GGA(,[^,]*){5}," + digit)
        assert remote.ask("status")["quality"] == fix
    remote.do("signal", on=False)
    assert remote.wait_for(lambda status: not status["has_fix"])["signal"] is False
    remote.do("signal", on=True)
    remote.wait_for(lambda status: status["has_fix"])
    remote.do("send", sentence="PMTK000")
    remote.hear(rb"\$PMTK000\*32\r\n")
    remote.do("pause")
    paused = remote.ask("status")
    time.sleep(0.2)
    assert (paused["paused"], remote.ask("status")["at_s"]) == (True, paused["at_s"])
    remote.do("seek", to_s=220)
    assert remote.ask("status")["at_s"] == pytest.approx(220, abs=1)
    remote.do("resume")
    remote.wait_for(lambda status: not status["paused"] and status["has_fix"] and status["fix"]["latitude"] > 47.383)
    for wrong in (remote.ask("no such command"), remote.ask("seek"), remote.ask("signal", on="perhaps")):
        assert (wrong["ok"], type(wrong["error"])) == (False, str)


def test_replay_obeys_its_commands():
    with running("replay", CITY, "--start", "hot", "--loop", host="127.0.0.1:") as remote:
        obeys_the_commands_of_both(remote)
        assert remote.ask("move_to", latitude=1, longitude=2)["ok"] is False


def test_serve_obeys_its_commands():
    def has(**wanted):
        return lambda status: all(status["fix"][key] == value for key, value in wanted.items())

    with running("serve", "--scenario", "city", "--duration", "3600", "--device", "mediatek") as remote:
        obeys_the_commands_of_both(remote)
        remote.do("move_to", latitude=48.85, longitude=2.35, height_m=900)
        remote.wait_for(has(latitude=pytest.approx(48.85, abs=1e-3), height_m=pytest.approx(900, abs=20)))
        remote.do("move_to", latitude=48, longitude=3)
        remote.wait_for(has(longitude=pytest.approx(3, abs=1e-3), height_m=pytest.approx(900, abs=20)))
        remote.do("steer", course_deg=90, speed_m_s=14, climb_m_s=2)
        remote.wait_for(has(speed_m_s=pytest.approx(14, abs=0.5), climb_m_s=pytest.approx(2, abs=0.5)))
        remote.do("steer", course_deg=180)
        remote.wait_for(has(speed_m_s=pytest.approx(14, abs=0.5), course_deg=pytest.approx(180, abs=3)))


@pytest.mark.parametrize("is_fixture", [True, False])
def test_a_virtual_receiver_has_a_method_for_each_command(is_fixture, virtual_gps, tmp_path):
    (tmp_path / "route.csv").write_text("lat,lon\n47,8\n47.1,8\n")
    start = virtual_gps if is_fixture else VirtualGps
    with start(route=tmp_path / "route.csv", port="tcp", speed=20, rate_hz=1, device="mediatek", nmea="4.0") as gps:
        assert gps.status().keys() >= STATUS
        gps.pause()
        gps.seek(to_s=400)
        assert (gps.status()["paused"], gps.status()["at_s"]) == (True, pytest.approx(400, abs=1))
        gps.resume()
        assert 47.049 < gps.status()["fix"]["latitude"] < 47.09
        gps.move_to(latitude=48.85, longitude=2.35, height_m=900)
        gps.move_to(48, 3)
        fix = gps.status()["fix"]
        assert (fix["longitude"], fix["height_m"]) == (pytest.approx(3, abs=1e-3), pytest.approx(900, abs=20))
        gps.steer(course_deg=90, speed_m_s=14, climb_m_s=0)
        assert gps.status()["fix"]["speed_m_s"] == pytest.approx(14, abs=1)
        gps.signal(on=False)
        assert not gps.status()["has_fix"]
        gps.signal(True)
        gps.quality(fix="rtk-fixed")
        assert (gps.status()["has_fix"], gps.status()["quality"]) == (True, "rtk-fixed")
        with pytest.raises(ValueError, match="fix"):
            gps.quality("splendid")
        with serial.serial_for_url(gps.url, timeout=PATIENCE_S) as port:
            port.write(b"$PMTK000*32\r\n")
            Remote(None, port).hear(rb"\$PMTK001,0,3\*30")
            gps.send(sentence="GPTXT,hello")
            Remote(None, port).hear(rb"\$GPTXT,hello\*")
        assert [command.strip() for command in gps.commands] == [b"$PMTK000*32"]


@pytest.mark.parametrize(("device", "name"), [("ublox-m8", b"NEO-M8N"), ("ublox-f9", b"ZED-F9P")])
def test_a_virtual_receiver_is_either_ublox(device, name, virtual_gps):
    poll_mon_ver = bytes.fromhex("b5620a0400000e34")
    gps = virtual_gps(scenario="city", device=device, speed=20)
    with serial.Serial(gps.path, timeout=PATIENCE_S) as port:
        port.write(poll_mon_ver)
        assert port.read_until(name).endswith(name)
    assert gps.commands == [poll_mon_ver]


def test_a_plain_virtual_receiver_seeks_in_a_capture_and_cannot_be_steered(virtual_gps):
    gps = virtual_gps(CITY, device="plain", nmea=None, speed=20)
    gps.seek(220)
    assert gps.status()["at_s"] >= 220
    with pytest.raises(ValueError, match="steer"):
        gps.steer(speed_m_s=1)

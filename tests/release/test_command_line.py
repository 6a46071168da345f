"""Every command and flag of release 53c0ad3. These tests are never loosened."""

import csv
import datetime
import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

CITY = Path(__file__).resolve().parents[2] / "captures" / "city.ubx"
COLUMNS = "time,latitude,longitude,height_m,altitude_m,mode,speed_m_s,course_deg,climb_m_s,horizontal_error_m"
COLUMNS += ",vertical_error_m,pdop,hdop,vdop,satellites,excluded"


def command(line):
    return [sys.executable, "-m", "receiver", *(word.replace("CITY", str(CITY)) for word in line.split())]


@pytest.fixture
def sagnac(tmp_path):
    def run(line, status=0, stdin=b""):
        done = subprocess.run(command(line), input=stdin, capture_output=True, cwd=tmp_path)
        assert done.returncode == status, done.stderr
        return done.stdout.decode("latin-1")

    return run


def test_help_version_and_exit_status(sagnac):
    assert "replay" in sagnac("-h")
    assert "--nav" in sagnac("replay --help")
    assert "version" in sagnac("--version")
    assert sagnac("replay absent", status=1) == sagnac("replay CITY --speed never", status=2) == ""


def test_replay_to_files(sagnac, tmp_path):
    without = "eccentricity sagnac ionosphere troposphere group-delay smoothing integrity".replace(" ", " --without ")
    text = sagnac(
        f"replay - --nav CITY --nav CITY --start hot --systems G --without {without} --date 2026-03-14 --speed max "
        "--format csv --to - --to out.csv --state state.json",
        stdin=CITY.read_bytes(),
    )
    assert text.startswith(COLUMNS)
    assert (tmp_path / "out.csv").read_text() == text
    assert len(text.splitlines()) >= 260
    assert {name[0] for name in next(csv.DictReader(text.splitlines()))["satellites"].split()} == {"G"}
    assert json.loads((tmp_path / "state.json").read_text())["format"] == "sagnac-state"
    first = json.loads(sagnac("replay CITY --start cold --format jsonl").splitlines()[0])
    assert list(first)[:17] == [*COLUMNS.split(","), "corrections_m"]
    assert sagnac("replay CITY --format gpx").count("<trkpt ") == 241


def test_the_choice_of_sentences(sagnac):
    kinds = [line[3:6] for line in sagnac("replay CITY --format nmea --nmea 4.11").splitlines()]
    assert list(dict.fromkeys(kinds)) == ["GGA", "RMC", "GSA", "GSV", "VTG", "GLL", "ZDA", "GST"]
    lines = sagnac("replay CITY --nmea 2.3 --sentences RMC,GGA --baud 4800").splitlines()
    assert [line[:6] for line in lines] == ["$GPGGA", "$GPRMC"] * 299


def test_replay_to_every_kind_of_port(tmp_path):
    master, slave = os.openpty()
    with socket.socket(type=socket.SOCK_DGRAM) as udp, os.fdopen(master, "rb") as cable:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(30)
        line = f"replay CITY --loop --now --speed 50 --sentences RMC --to tcp:127.0.0.1:0 --to pty:{tmp_path}/gps"
        line += f" --to udp:127.0.0.1:{udp.getsockname()[1]} --to serial:{os.ttyname(slave)}@115200 --to pty --to tcp:0"
        with subprocess.Popen(command(line), stderr=subprocess.PIPE) as process:
            try:
                port = int(process.stderr.readline().rpartition(b":")[2])
                heard = [udp.recv(200), cable.readline()]
                with socket.create_connection(("127.0.0.1", port), 30) as client, (tmp_path / "gps").open("rb") as pty:
                    heard += [client.makefile("rb").readline(), pty.readline()]
            finally:
                process.terminate()
        assert process.returncode == 0
    os.close(slave)
    for line in heard:
        day = datetime.datetime.strptime(line.decode().split(",")[9], "%d%m%y").date()
        assert (line[:6], abs(day - datetime.date.today()).days <= 1) == (b"$GNRMC", True)


def test_replay_from_a_live_input():
    with socket.create_server(("127.0.0.1", 0)) as server:
        line = f"replay tcp:127.0.0.1:{server.getsockname()[1]} --format jsonl"
        with subprocess.Popen(command(line), stdout=subprocess.PIPE) as process, server.accept()[0] as link:
            link.sendall(CITY.read_bytes()[:60_000])
            first = json.loads(process.stdout.readline())
            process.kill()
    assert first["latitude"] == pytest.approx(47.37, abs=0.01)


def test_inspect_and_decode(sagnac):
    found = json.loads(sagnac("inspect CITY --nav CITY --date 2026-03-14 --json"))
    wanted = {"formats": ["UBX"], "epochs": 299, "interval_s": 1, "fixes": 259, "can_fix": True, "time_scale": "GPS"}
    assert {key: found[key] for key in wanted} == wanted
    assert {"input", "messages", "first", "last", "systems", "damaged_frames", "damaged_bytes"} < found.keys()
    assert {"passed_over", "warnings", "verdict"} < found.keys()
    assert json.loads(sagnac("decode -", stdin=CITY.read_bytes()[:2000]).splitlines()[0])["type"] == "RXM-RAWX"
    assert "sqrt_a" in json.loads(sagnac("decode CITY --ephemerides --date 2026-03-14").splitlines()[0])


def test_simulate(sagnac, tmp_path):
    sagnac(
        "simulate --at 47.37,8.54,450 --time 2026-03-14T09:01 --duration 4 --rate 2 --systems G --seed 3 --ideal "
        "--nav CITY --truth truth.csv -o at.ubx"
    )
    truth = (tmp_path / "truth.csv").read_text().splitlines()
    assert truth[0] == "time,latitude,longitude,height_m,east_m_s,north_m_s,up_m_s"
    assert (len(truth), truth[2][:38]) == (9, "2026-03-14T09:01:00.500Z,47.3700000000")
    (tmp_path / "route.csv").write_text("lat,lon\n47,8\n47.001,8\n")
    sagnac("simulate --route route.csv --route-speed 10 --time now --output route.ubx")
    assert (tmp_path / "route.ubx").read_bytes().count(b"\xb5\x62\x02\x15") == 12
    assert sagnac("simulate --scenario rollover --duration 2").startswith("\xb5\x62")


def test_relativity_and_report(sagnac, tmp_path):
    line = "relativity --altitude 0 --speed 0 --latitude 47 --radius 29600000 --eccentricity 0.16 --json"
    assert json.loads(sagnac(line))["effects"]["receiver_speed_m"] == 0
    found = json.loads(sagnac("relativity CITY --nav CITY --at 47.37,8.54,450 --systems G --date 2026-03-14 --json"))
    assert (found["eccentricity_ratio"], found["eccentricity_ratio_uncertainty"]) == (None, None)
    assert {"input", "satellites", "fix_moves_without", "reason", "antenna", "clock_rate"} < found.keys()
    sagnac("report CITY --nav CITY --systems GE --date 2026-03-14 -o one.html")
    assert "<html" in (tmp_path / "one.html").read_text()
    assert "--output" in sagnac("report --help")

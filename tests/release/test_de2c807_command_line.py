"""Every command and flag of release de2c807. These tests are never loosened.

The flags that release 53c0ad3 already had are run in test_command_line.py.
"""

import csv
import datetime
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from protocol import decode

HERE = Path(__file__).resolve().parent
FILES = {"CITY": HERE.parents[1] / "captures" / "city.ubx", "ORBIT": HERE / "stored" / "scenario-version-2.toml"}
FIELDS = "time latitude longitude height_m altitude_m mode speed_m_s course_deg climb_m_s horizontal_error_m"
FIELDS += " vertical_error_m pdop hdop vdop satellites excluded corrections_m source"

OUTPUT = """--start cold hot --loop --to --speed --device mediatek ublox-m8 ublox-f9 plain --format nmea ubx csv jsonl
    gpx raw --baud --nmea 2.3 4.0 4.11 --talker --sentences --control --now --state"""
SIMULATION = "--at --route --route-speed --track --time --duration --rate --systems --seed --ideal --nav --scenario"
CAPTURE = "--nav --date --platform ground orbit"
OFFERED = {
    "replay": f"""{CAPTURE} {OUTPUT} --fixes computed recorded --systems --dead-reckoning --without eccentricity sagnac
        ionosphere troposphere group-delay smoothing integrity""",
    "serve": f"{SIMULATION} {OUTPUT}",
    "simulate": f"{SIMULATION} --truth -o --output 1977 city faults flight leap-second orbit rollover",
    "inspect": f"{CAPTURE} --json",
    "decode": "--ephemerides --date",
    "relativity": f"{CAPTURE} --at --systems --altitude --speed --latitude --radius --eccentricity --json",
    "report": f"{CAPTURE} --fixes computed recorded --systems -o --output",
}
TWO_TRACKS = """<gpx>
<trk><name>south</name><trkseg><trkpt lat="-33" lon="151"/><trkpt lat="-33.001" lon="151"/></trkseg></trk>
<trk><name>north</name><trkseg><trkpt lat="47" lon="8"/><trkpt lat="47.001" lon="8"/></trkseg></trk>
</gpx>"""


@pytest.fixture
def sagnac(tmp_path):
    def run(line, stdin=b""):
        command = [sys.executable, "-m", "receiver", *(FILES.get(word, word) for word in line.split())]
        done = subprocess.run(command, input=stdin, capture_output=True, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def json_lines(data):
    return [json.loads(line) for line in data.splitlines()]


def types(data):
    return {message["type"] for message in decode(data)}


@pytest.mark.parametrize("command", OFFERED)
def test_each_command_still_offers_its_options_and_choices(command, sagnac):
    text = re.sub(r"(?<=\w-)\n +", "", sagnac(f"{command} -h").decode())
    assert {"--help", *OFFERED[command].split()} <= set(re.findall(r"[\w-]+(?:\.\d+)?", text))


def test_replay_reckons_through_a_gap_and_names_the_source(sagnac):
    fixes = json_lines(sagnac("replay CITY --fixes computed --platform ground --dead-reckoning --format jsonl"))
    assert list(fixes[0])[:18] == FIELDS.split()
    assert {fix["source"] for fix in fixes} == {"computed"}
    assert sum(fix["mode"] == 1 for fix in fixes) == 10


def test_replay_plays_a_devices_own_fixes_and_its_raw_bytes(sagnac, tmp_path):
    log = sagnac("serve --at 47.37N,8.54E --time 2026-03-14T09:00 --duration 3 --format ubx --to -")
    assert types(log) == {"NAV-PVT", "NAV-DOP", "NAV-SAT"}
    (tmp_path / "log").write_bytes(log)
    header, *rows = csv.reader(sagnac("replay log --fixes recorded --format csv").decode().splitlines())
    assert header[:17] == FIELDS.replace(" corrections_m", "").split()
    assert [(round(float(row[1]), 3), row[16]) for row in rows] == [(47.37, "recorded")] * 3
    assert sagnac("replay - --format raw", stdin=log) == log
    sagnac("report log --fixes recorded --platform ground --output log.html")
    assert "<html" in (tmp_path / "log.html").read_text()


def test_replay_takes_every_sentence_and_a_talker(sagnac):
    kinds = ["GGA", "RMC", "GNS", "GSA", "GSV", "VTG", "HDT", "GLL", "GBS", "GST", "ZDA"]
    lines = sagnac(f"replay CITY --device plain --nmea 4.0 --talker II --sentences {','.join(kinds)}").decode().split()
    assert ({line[3:6] for line in lines}, lines[0][:6]) == (set(kinds), "$IIGGA")


def test_serve_takes_every_option_of_a_route(sagnac, tmp_path):
    (tmp_path / "route.gpx").write_text(TWO_TRACKS)
    line = "serve --route route.gpx --track north --route-speed 36km/h --loop --time 2026-03-14T09:01 --duration 15"
    line += " --rate 2 --systems G --seed 3 --ideal --nav CITY --start hot --speed max --format jsonl --to - --to out"
    fixes = json_lines(sagnac(f"{line} --state state.json"))
    assert fixes == json_lines((tmp_path / "out").read_bytes())
    assert (len(fixes), {name[0] for name in fixes[0]["satellites"]}) == (30, {"G"})
    assert fixes[10]["latitude"] == pytest.approx(47.00045, abs=1e-4)
    assert fixes[10]["speed_m_s"] == pytest.approx(10, abs=0.3)
    assert fixes[-1]["latitude"] < fixes[20]["latitude"]
    assert json.loads((tmp_path / "state.json").read_text())["format"] == "sagnac-state"


def test_serve_takes_every_option_of_a_device(sagnac):
    line = "serve --at geo:47.37,8.54 --duration 45 --start cold --device ublox-m8 --format nmea --nmea 2.3"
    lines = sagnac(f"{line} --talker GN --sentences RMC --baud 115200 --now --time 2026-03-14T09:00 --to -").split()
    fields = lines[-1].decode().split(",")
    assert (len(lines), fields[0], lines[0].split(b",")[2], fields[2]) == (45, "$GNRMC", b"V", "A")
    assert abs(datetime.datetime.strptime(fields[9], "%d%m%y").date() - datetime.date.today()).days <= 1


def test_a_track_is_chosen_by_its_number_or_by_a_scenario(sagnac, tmp_path):
    (tmp_path / "route.gpx").write_text(TWO_TRACKS)
    (tmp_path / "drive.toml").write_text('version = 2\nroute = "route.gpx"\ntrack = "north"\nduration_s = 2\n')
    sagnac("simulate --route route.gpx --track 2 --route-speed 20kn --duration 2 --truth truth.csv")
    assert round(float((tmp_path / "truth.csv").read_text().splitlines()[1].split(",")[1])) == 47
    assert re.search(rb'<trkpt lat="4[67]\.', sagnac("serve --scenario drive.toml --format gpx --to -"))


def test_each_command_takes_the_platform_orbit(sagnac, tmp_path):
    capture = sagnac("serve --scenario ORBIT --duration 50 --format raw --to -")
    assert types(capture) == {"RXM-RAWX", "RXM-SFRBX"}
    (tmp_path / "orbit").write_bytes(capture)
    assert json_lines(sagnac("replay orbit --platform orbit --start hot --format jsonl"))[0]["height_m"] > 400_000
    assert json.loads(sagnac("inspect orbit --platform orbit --json"))["can_fix"]
    assert "receiver_clock" in json.loads(sagnac("relativity orbit --nav orbit --platform orbit --json"))

"""Real programs at the other end."""

import datetime

import adafruit_gps
import gpxpy
import pytest
import serial

from protocol.nmea.sentences import sentence
from tests import rig


@pytest.mark.parametrize("destination", ["pty", "tcp:0"])
def test_gpsd_reports_a_3d_fix_a_sky_view_and_todays_date_after_its_probing(destination):
    rig.program("gpsd")
    with rig.running(
        "replay", rig.real("lea4t-2008.ubx"), "--start", "hot", "--now", "--speed", 4, "--to", destination
    ) as process:
        device = process.stderr.readline().split()[-1].decode().replace("tcp:", "tcp://")
        fixes, skies = {}, []
        with rig.gpsd_reports(device) as reports:
            for report in reports:
                if report["class"] == "TPV" and report["mode"] == 3 and "altHAE" in report and "time" in report:
                    fixes[report["time"]] = report
                elif report["class"] == "SKY" and report.get("satellites"):
                    skies.append(report["satellites"])
                if len(fixes) == 25:
                    break
    last, expected = list(fixes.values())[-1], rig.real_fixes("lea4t-2008.ubx")[-1]
    assert rig.distances([expected], rig.place(last["lat"], last["lon"], last["altHAE"])) < 10
    assert abs(
        datetime.datetime.fromisoformat(last["time"]) - datetime.datetime.now(datetime.UTC)
    ) < datetime.timedelta(minutes=5)
    assert sorted(one["PRN"] for one in skies[-1] if one["used"]) == [int(name[1:]) for name in expected.satellites]


def test_gpsd_takes_it_for_a_mediatek_and_sees_every_system():
    rig.program("gpsd")
    with rig.running(
        "replay", rig.real("f9p-2023.ubx"), "--start", "hot", "--loop", "--now", "--speed", 4, "--to", "pty"
    ) as process:
        drivers, systems, times = set(), set(), set()
        with rig.gpsd_reports(process.stderr.readline().split()[-1].decode()) as reports:
            for report in reports:
                drivers |= {one.get("driver") for one in report.get("devices", [report])}
                systems |= {one["gnssid"] for one in report.get("satellites", [])}
                times |= {report.get("time")} if report.get("mode") == 3 and "MTK-3301" in drivers else set()
                if len(times) == 25:
                    break
    assert len(times) == 25
    assert systems >= {0, 2, 3, 6}


@pytest.mark.parametrize("version", ["2.3", "4.11"])
def test_gpsbabel_makes_a_track_of_the_output(version):
    nmea = rig.sagnac("replay", rig.real("f9p-2023.ubx"), "--start", "hot", "--nmea", version).stdout
    with rig.running(
        "-i", "nmea", "-f", "-", "-o", "gpx", "-F", "-", command=[rig.program("gpsbabel")], stdin=-1
    ) as process:
        points = gpxpy.parse(process.communicate(nmea)[0].decode()).tracks[0].segments[0].points
    for point, fix in zip(points, rig.real_fixes("f9p-2023.ubx"), strict=True):
        assert (point.latitude, point.longitude, point.elevation * 1e-6) == pytest.approx(
            (fix.latitude, fix.longitude, fix.altitude_m * 1e-6), abs=1e-7
        )
        assert abs((point.time - fix.time).total_seconds()) < 0.01


def test_adafruits_driver_sets_rate_and_sentences_and_reads_the_fix(virtual_gps):
    with serial.Serial(virtual_gps(at=rig.HOME, rate_hz=10).path, 9600, timeout=10) as port:
        driver = adafruit_gps.GPS(port)
        driver.send_command(b"PMTK314,0,1,0,1,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0")
        driver.send_command(b"PMTK220,500")
        rig.wait_for(lambda: driver.readline() == sentence("PMTK001,220,3"))
        heard = []
        while len(heard) < 6:
            rig.wait_for(driver.update)
            heard.append(driver.nmea_sentence.split(",")[:2])
    assert [address for address, _ in heard] == ["$GNGGA", "$GNRMC"] * 3
    assert float(heard[4][1]) - float(heard[0][1]) == pytest.approx(1)
    assert driver.has_fix
    assert (driver.latitude, driver.longitude) == pytest.approx(rig.HOME[:2], abs=1e-4)


@pytest.mark.parametrize("port", ["pty", "tcp"])
def test_after_pmtk103_the_fix_goes_and_comes_back(virtual_gps, port):
    with serial.serial_for_url(virtual_gps(at=rig.HOME, port=port, speed=15).url, timeout=10) as line:

        def wait_for_status(status):
            rig.wait_for(
                lambda: (text := line.read_until(b"$GNVTG")) and f".00,{status},".encode() in text.rpartition(b"RMC")[2]
            )

        wait_for_status("A")
        line.write(b"x" * 3000 + sentence("PMTK103"))
        assert line.read_until(sentence("PMTK001,103,3")).endswith(sentence("PMTK001,103,3"))
        wait_for_status("V")
        wait_for_status("A")

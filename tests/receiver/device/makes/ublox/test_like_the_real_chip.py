"""The habits that drivers rely on, as real chips and their logs show them."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from pynmeagps import NMEAReader
from pyubx2 import SET, UBXMessage, UBXReader

from protocol.nmea.sentences import sentence
from protocol.ubx.messages import frame
from protocol.ubx.names import IDENTITIES
from receiver import replay
from receiver.addresses import Address
from receiver.device.line import Line
from receiver.device.makes.make import Dialect
from receiver.device.makes.ublox.chip import UbloxM8
from receiver.device.makes.ublox.nav import NavMessages
from receiver.firmware.core import Firmware, Settings
from receiver.ports.network import TcpServer
from receiver.ports.port import Port
from tests import rig
from tests.made_fixes import one_fix
from tests.receiver.device.makes.ublox.test_commands import MODELS, Chip, by_key, names, poll, rate, setting


def asked(name):
    return frame(IDENTITIES[name], b"")


def parsed(data, name):
    return [UBXReader.parse(one) for one in rig.frames(data) if one[2:4] == IDENTITIES[name]]


def order(data):
    kinds = [kind for kind, _ in groupby(names(data))]
    return kinds[kinds.index("RMC") :][:6]


@pytest.mark.parametrize(
    ("device", "identity", "is_taken"),
    [("ublox-m8", "0143", False), ("ublox-m8", "f505", False), ("ublox-f9", "0143", True), ("ublox-f9", "0131", False)],
)
def test_each_model_has_its_own_messages(device, identity, is_taken):
    assert Chip(device).takes(rate(identity, 1)) == is_taken


@pytest.mark.parametrize(
    ("device", "command", "words"),
    [
        ("ublox-m8", rate("0134", 1), "NAV-ORB, which Sagnac does not make"),
        ("ublox-m8", asked("NAV-SIG"), "NAV-SIG, which this model does not have"),
        ("ublox-f9", by_key(MSGOUT_UBX_MON_SPAN_UART1=1), "MON-SPAN, which"),
        ("ublox-f9", "PUBX,40,GRS,0,1,0,0,0,0", "GRS, which"),
        ("ublox-f9", "PUBX,03", "PUBX,03, which"),
        ("mediatek", "PMTK314,0,1,0,0,0,0,1", "sentence 7 of PMTK314, which"),
    ],
    ids=range(6),
)
def test_a_message_that_will_not_come_is_named_once(play, capsys, device, command, words):
    play(rig.simulated(duration_s=2), [(0, command), (0.5, command)], device=device)
    assert capsys.readouterr().out.count(f"a host asked for {words}") == 1


@pytest.mark.parametrize(("interval_ms", "warnings"), [(200, 1), (1000, 0)])
def test_a_rate_that_the_recording_lacks_gets_a_warning(play, capsys, interval_ms, warnings):
    play(rig.simulated(duration_s=12), [(at_s, by_key(RATE_MEAS=interval_ms)) for at_s in (0, 6)], device="ublox-f9")
    assert capsys.readouterr().out.count("serve --route LOG") == warnings


@pytest.mark.parametrize(("given", "is_socket_slow"), [(None, False), (115_200, True)])
def test_a_hosts_baud_rate_slows_a_socket_only_if_the_user_gave_one(given, is_socket_slow):
    make, server, wire, sent = (
        UbloxM8(Dialect(baud=given), print),
        TcpServer(Address("tcp", "127.0.0.1", 0)),
        Port(),
        {},
    )
    server.send, wire.send = (lambda data, name=name: sent.setdefault(name, data) for name in ("socket", "wire"))
    line = Line(make, [server, wire], True, print, print, False)
    make.obey(setting("PRT", portID=1, baudRate=4800, inUBX=1, outUBX=1))
    line.serve(0)
    line.send(bytes(480), 0)
    line.serve(0.5)
    server.close()
    assert (len(sent["socket"]), len(sent["wire"])) == (240 if is_socket_slow else 480, 240)
    assert UBXReader.parse(make.obey(poll("CFG-PRT"))[:28]).baudRate == 4800


@pytest.mark.parametrize("device", MODELS)
def test_sentences_come_in_a_real_chips_order_with_five_decimals_or_seven(play, device):
    precise = setting("NMEA", nmeaVersion=0x40, highPrec=1, version=1)
    data = play(rig.simulated(duration_s=40), [(38.5, precise)], device=device).data
    assert order(data) == ["RMC", "VTG", "GGA", "GSA", "GSV", "GLL"]
    latitudes = [one.split(b",")[2] for one in rig.frames(data) if one[3:6] == b"GGA"]
    assert [len(one.partition(b".")[2]) for one in latitudes[-2:]] == [5, 7]


def test_the_m8_speaks_nmea_4_0_and_each_satellite_keeps_its_system(play, tmp_path):
    capture = rig.simulated(duration_s=40)
    data = play(capture, speed=20, device="ublox-m8").data
    lines = [one.partition(b"*")[0].split(b",") for one in rig.frames(data)]
    assert {(one[0], len(one)) for one in lines if one[0][3:] in (b"GSA", b"RMC")} == {(b"$GNGSA", 18), (b"$GNRMC", 13)}
    (tmp_path / "m8").write_bytes(data)
    *_, want = replay(tmp_path / "capture")
    assert list(replay(tmp_path / "m8"))[-1].satellites == want.satellites


def test_the_m8_hears_one_band(play):
    def signals(device):
        data = play(rig.simulated(duration_s=2), device=device, nmea_version="4.11").data
        return {one.partition(b"*")[0][-1:] for one in rig.frames(data) if one.startswith(b"$GPGSV")}

    assert signals("ublox-m8") == {b"1"} < signals("ublox-f9")


def sleep(duration_ms, **wakers):
    return UBXMessage("RXM", "RXM-PMREQ", SET, version=0, duration=duration_ms, backup=1, **wakers).serialize()


@pytest.mark.parametrize(
    ("script", "seconds"),
    [
        ([(1.5, sleep(4000))], [0, 1, 6, 7]),
        ([(1.5, sleep(0, uartrx=1)), (4.5, b"\xff")], [0, 1, 6, 7]),
        ([(1.5, frame(b"\2\x41", bytes.fromhex("0000000002000000"))), (4.5, b"\xff")], [0, 1, 6, 7]),
        ([(1.5, sleep(0, extint0=1)), (5.5, asked("MON-VER"))], [0, 1]),
    ],
)
def test_it_sleeps_until_its_time_is_up_or_it_is_woken(play, capsys, script, seconds):
    host = play(rig.simulated(duration_s=8), script, device="ublox-m8")
    assert np.rint(host.times("RMC") - host.times("RMC")[0]).tolist() == seconds
    assert capsys.readouterr().out.count("hot restart") == (len(seconds) > 2)


@pytest.mark.parametrize("device", MODELS)
def test_polls_agree_with_nav_pvt(play, device):
    polls = ["NAV-PVT", "NAV-HPPOSLLH", "NAV-TIMEGPS", "TIM-TP", "SEC-UNIQID", "NAV-HPPOSECEF", "NAV-ODO", "MON-HW2"]
    script = [(38.5, b"".join(map(asked, polls)) + sentence("PUBX,00") + sentence("PUBX,04"))]
    data = play(rig.simulated(duration_s=40), script, device=device).data
    (pvt,), (fine,), (gps,), (pulse,), (chip,), (ecef,), (odometer,), (radio,) = (parsed(data, name) for name in polls)
    place, clock = (NMEAReader.parse(one.strip() + b"\r\n") for one in rig.frames(data) if one.startswith(b"$PUBX"))
    assert (place.navStat, place.numSVs, place.time.second, clock.time) == ("G3", pvt.numSV, pvt.second, place.time)
    assert (place.lat, place.lon) == pytest.approx((pvt.lat, pvt.lon), abs=2e-7)
    assert (place.altRef, place.hAcc) == pytest.approx((pvt.height / 1000, pvt.hAcc / 1000), abs=0.006)
    assert (clock.date.day, int(clock.utcWk), float(clock.utcTow)) == (pvt.day, gps.week, pvt.iTOW / 1000 - 18)
    assert (pulse.towMS, pulse.week, pulse.timeBase) == (pvt.iTOW + 1000, gps.week, 0)
    truth_m = rig.place(fine.lat, fine.lon, fine.height / 1000)[:, 0]
    assert np.array([ecef.ecefX, ecef.ecefY, ecef.ecefZ]) / 100 == pytest.approx(truth_m, abs=3e-4)
    assert (odometer.iTOW, chip.version, radio.cfgSource) == (pvt.iTOW, 1, 102)


def test_the_odometer_adds_up_the_way_and_can_be_reset():
    chip, moving = Chip(), one_fix(velocity=(3.0, 4.0, 0.0))
    for second in range(10):
        chip.make.see(moving, 0, second, 1.0)
        assert second != 5 or chip.takes(asked("NAV-RESETODO"))
    (odometer,) = chip.ask(asked("NAV-ODO"))
    assert (odometer.distance, odometer.totalDistance) == (20, 50)


def test_the_m8s_protocol_masks_read_as_written():
    chip = Chip("ublox-m8")
    assert chip.ask(poll("CFG-PRT"))[0].payload[12:16].hex() == "07000300"
    for masks in ("01000100", "07000300", "23002100"):
        assert chip.takes(frame(b"\6\0", bytes.fromhex(f"01000000c008000080250000{masks}00000000")))
        assert chip.ask(poll("CFG-PRT"))[0].payload[12:16].hex() == masks


def test_a_hosts_least_elevation_takes_effect(play):
    assert [Chip(device).ask(poll("CFG-NAV5"))[0].minElev for device in MODELS] == [5, 10]
    script = [(0, setting("NAV5", minEl=1, minElev=30) + rate("0135", 1))]
    sky = parsed(play(rig.simulated(duration_s=40), script, device="ublox-m8").data, "NAV-SAT")[-1]
    rows = [(getattr(sky, f"elev_{row:02}"), getattr(sky, f"svUsed_{row:02}")) for row in range(1, sky.numSvs + 1)]
    assert any(10 < elevation < 30 for elevation, _ in rows)
    assert all(is_used == (elevation > 30) for elevation, is_used in rows if elevation != 30)


def test_navx5_changes_only_the_flagged_fields():
    chip = Chip("ublox-m8")
    assert chip.takes(setting("NAVX5", version=2, ackAid=1, ackAiding=1, minCNO=30))
    read = chip.ask(poll("CFG-NAVX5"))[0]
    assert (read.ackAiding, read.minSVs, read.maxSVs, read.minCNO) == (1, 3, 32, 6)


def test_the_default_rate_stays_when_a_simulation_follows_the_hosts():
    chip = Chip()
    chip.make.see(one_fix(), 0, 0, 1.0)
    assert chip.takes(by_key(RATE_MEAS=200))
    chip.make.see(one_fix(), 0, 0.2, 0.2)
    assert (chip.read("RATE_MEAS"), chip.read("RATE_MEAS", layer=7)) == (200, 1000)


@pytest.mark.parametrize("is_broadcast", [True, False])
def test_nav_sig_has_the_glonass_channels_that_a_real_chip_measured(is_broadcast):
    def channels(message, count):
        rows = (
            [getattr(message, f"{name}_{row + 1:02}") for name in ("gnssId", "svId", "freqId")] for row in range(count)
        )
        return {number: channel for system, number, channel in rows if system == 6}

    frames = rig.frames(rig.real("f9p-2023.ubx").read_bytes())
    real = UBXReader.parse([one for one in frames if one[2:4] == IDENTITIES["RXM-RAWX"]][-1])
    block = list(Firmware(Settings(rig.TODAY)).run([rig.real("f9p-2023.ubx").read_bytes()]))[-1].fixes
    block = block if is_broadcast else replace(block, sky=replace(block.sky, channels=None))
    made = UBXReader.parse(NavMessages(block).frames("NAV-SIG", slice(-1, None))[0])
    assert len(channels(made, made.numSigs)) >= 5
    assert channels(made, made.numSigs).items() <= channels(real, real.numMeas).items()


@pytest.mark.parametrize("name", ["ublox-m8-own-fixes.ubx", "ublox-4-own-fixes.ubx", "boat.nmea"])
def test_every_poll_of_recorded_fixes_is_survived_and_one_band_loses_no_satellite(play, name):
    unasked = [frame(identity, b"") for identity in IDENTITIES.values() if identity[0] != 6]
    polls = b"".join(unasked) + sentence("PUBX,00") + sentence("PUBX,04")
    script = [(0, rate("0135", 1) + polls), (0.01, polls)]
    m8, f9 = (play(rig.fault(name).read_bytes(), script, speed=20, device=device).data for device in MODELS)
    assert m8.count(b"$PUBX,00") == m8.count(b"$PUBX,04") == 2
    assert parsed(m8, "NAV-SAT")[-1].numSvs == parsed(f9, "NAV-SAT")[-1].numSvs

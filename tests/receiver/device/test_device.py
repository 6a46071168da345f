"""Pacing and commands, on a fake clock and a fake port."""

import datetime
import itertools
import math

import numpy as np
import pytest

from protocol.nmea.sentences import sentence
from tests import rig


def moments(host):
    return [
        datetime.datetime.strptime(fields[9] + fields[1], "%d%m%y%H%M%S.%f" if "." in fields[1] else "%d%m%y%H%M%S")
        for _, fields in host.lines("RMC")
    ]


def steps_s(host):
    return {(after - before).total_seconds() for before, after in itertools.pairwise(moments(host))}


@pytest.mark.parametrize(("rate_hz", "speed"), [(1, 1), (10, 1), (1, 25), (5, 0.5)])
def test_epochs_leave_on_time_without_drift(play, rate_hz, speed):
    times_s = play(rig.simulated(duration_s=40, rate_hz=rate_hz), speed=speed).times("RMC")
    assert times_s == pytest.approx(np.arange(40 * rate_hz) / rate_hz / speed, abs=0.002)


def test_a_splice_is_not_waited_out(play):
    other = rig.simulated(duration_s=40, time=datetime.datetime(2031, 1, 1, tzinfo=datetime.UTC))
    assert play(rig.simulated(duration_s=40) + other, speed=10).times("RMC")[-1] == pytest.approx(7.9, abs=0.01)


def test_a_loop_moves_time_forward_and_keeps_the_fix(play):
    host = play(rig.simulated(duration_s=40), speed=20, laps=100)
    assert (len(moments(host)), steps_s(host)) == (101, {1})
    assert {fields[2] for _, fields in host.lines("RMC")} == {"A"}


def test_now_restamps_to_the_present_and_sends_on_the_second(play):
    host = play(rig.simulated(duration_s=40), now=True)
    assert (moments(host)[0], steps_s(host)) == (datetime.datetime(2030, 12, 31, 23, 59, 58), {1})
    assert host.times("RMC")[0] == pytest.approx(0.75, abs=0.002)
    assert host.lines("ZDA")[2][1][1:5] == ["000000.00", "01", "01", "2031"]


def recorded(count):
    return b"".join(
        sentence(f"GPRMC,1200{second:02d},A,4221.4394,N,01321.9948,E,0,0,150305,,") + sentence("PGRME,1,M")
        for second in range(0, 2 * count, 2)
    )


def test_recorded_nmea_is_paced_by_its_own_times_and_can_loop_and_be_restamped(play):
    host = play(recorded(5))
    assert (host.data, host.times("RMC")) == (recorded(5), pytest.approx([0, 2, 4, 6, 8], abs=0.002))
    looped = play(recorded(5), laps=24)
    assert (moments(looped)[-1], steps_s(looped)) == (datetime.datetime(2005, 3, 15, 12, 0, 24), {2})
    assert moments(play(recorded(5), now=True))[-1] == datetime.datetime(2031, 1, 1, 0, 0, 6)


@pytest.mark.parametrize("baud", [4800, 9600])
def test_a_slow_line_thins_out_whole_sentences_and_never_falls_behind(play, baud):
    host = play(rig.simulated(duration_s=40), baud=baud)
    for kind in ("RMC", "GGA"):
        assert host.times(kind) == pytest.approx(np.arange(40) + 0.2, abs=0.25)
    times_s, sizes = np.array(host.sizes).T
    assert np.all(sizes <= baud / 10 * times_s + 1)
    assert np.diff(sizes).max() <= baud / 10 * 0.012
    views = [fields for _, fields in host.lines("GSV")]
    assert 30 < len(views) < len(play(rig.simulated(duration_s=40), speed=50).lines("GSV"))
    assert len({(fields[0], fields[-1]) for fields in views}) == 4
    assert [int(fields[2]) for fields in views] == [
        page for fields in views if fields[2] == "1" for page in range(1, int(fields[1]) + 1)
    ]


def test_a_line_too_slow_for_one_sentence_an_epoch_still_gives_some(play):
    host = play(rig.simulated(duration_s=40, rate_hz=10), baud=4800)
    assert min(len(host.lines("RMC")), len(host.lines("GGA"))) > 80
    assert host.sizes[-1][0] < 40.2


@pytest.mark.parametrize(
    ("command", "reply"),
    [
        ("PMTK000", "PMTK001,0,3"),
        ("PMTK220,1000", "PMTK001,220,3"),
        ("PMTK220,5", "PMTK001,220,2"),
        ("PMTK220,nan", "PMTK001,220,0"),
        ("PMTK220", "PMTK001,220,0"),
        ("PMTK300,200,0,0,0,0", "PMTK001,300,3"),
        ("PMTK251,1234", "PMTK001,251,2"),
        ("PMTK314,-1", "PMTK001,314,3"),
        ("PMTK314,9", "PMTK001,314,2"),
        ("PMTK869,1,1", "PMTK001,869,1"),
        ("PMTK605", "PMTK705,Sagnac_"),
        ("PSRF100,0,9600,8,1,0", ""),
    ],
)
def test_commands_get_mediateks_replies(play, command, reply):
    replies = [",".join(fields) for _, fields in play(recorded(3), [(0.5, command)]).lines("PMTK")]
    assert [text[: len(reply)] for text in replies] == [reply] * bool(reply)


def test_the_host_sets_rate_sentences_and_baud_and_a_factory_reset_undoes_them(play):
    script = [
        (1.05, "PMTK220,500"),
        (2.05, "PMTK314,0,1,0,2,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0"),
        (2.2, "PMTK251,57600"),
        (6.05, "PMTK104"),
    ]
    host = play(rig.simulated(duration_s=40, rate_hz=10)[:140_000], script, sentences=("RMC", "ZDA"), baud=115_200)
    between = [fields[0] for at_s, fields in host.lines("GN") if 2.5 < at_s < 6]
    assert (between.count("GNRMC"), between.count("GNGGA"), len(between)) == (7, 3, 10)
    assert host.bauds == [57_600, 115_200]
    assert [fields[0] for at_s, fields in host.lines("GN") if 6.95 < at_s < 7.95] == ["GNRMC", "GNZDA"] * 10


def fix_is_lost_for_s(host):
    return sum(fields[2] == "V" for _, fields in host.lines("RMC"))


@pytest.mark.parametrize(("number", "least_s", "most_s"), [(101, 0, 0), (102, 12, 36), (103, 12, 36), (104, 12, 36)])
def test_a_restart_loses_the_fix_until_the_ephemerides_are_decoded_again(play, number, least_s, most_s):
    host = play(rig.simulated(), [(3.25, f"PMTK{number}")], speed=10)
    assert least_s <= fix_is_lost_for_s(host) <= most_s
    assert host.lines("RMC")[-1][1][2] == "A"
    assert [",".join(fields) for _, fields in host.lines("PMTK")] == [
        f"PMTK001,{number},3",
        "PMTK011,MTKGPS",
        "PMTK010,001",
    ]


def test_ephemerides_from_a_file_return_half_a_minute_after_a_restart(play, tmp_path):
    (tmp_path / "nav").write_bytes(rig.simulated())
    bare = b"".join(frame for frame in rig.frames(rig.simulated()) if frame[3] == 0x15)
    assert fix_is_lost_for_s(play(bare, [(2.05, "PMTK103")], speed=10, nav=[str(tmp_path / "nav")])) == 30


def test_a_flood_of_commands_does_not_silence_the_fixes(play):
    host = play(rig.simulated(duration_s=40), [(index / 200, "PMTK000") for index in range(8000)], baud=9600)
    assert len(host.lines("RMC")) == 40


def test_at_full_speed_nothing_is_waited_for(play):
    host = play(rig.simulated(), speed=math.inf)
    assert (len(host.lines("RMC")), host.clock.now_s) == (90, 0)


def test_an_idle_device_waits_once_or_twice_an_epoch_and_answers_a_host_at_once(play):
    host = play(rig.simulated(duration_s=40), [(10.3, "PMTK000")])
    assert host.clock.waits <= 2 * 40
    assert host.times("PMTK") == pytest.approx([10.3], abs=0.001)


@pytest.mark.parametrize("kind", ["nmea", "raw"])
def test_a_seek_waits_neither_for_a_gap_nor_for_the_epochs_that_it_passes_over(play, kind):
    times = "0000", "0001", "0300", "0301", "0302", "0303", "0304"
    log = b"".join(sentence(f"GPRMC,12{time},A,4221.4394,N,01321.9948,E,0,0,150305,,") for time in times)
    host = play(log, seek=(1.5, 183), format=kind)
    assert [moment.second for moment in moments(host)] == [0, 1, 3, 4]
    assert host.times("RMC") == pytest.approx([0, 1, 2, 3], abs=0.002)

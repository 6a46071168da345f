"""Logs as real devices and their owners leave them: nothing in them is lost or misread in silence."""

import csv
import datetime
import functools
import io
import operator

import numpy as np
import pytest
from pyubx2 import UBXReader

from protocol.nmea.sentences import sentence
from protocol.stream.framing import Framer
from tests import rig

GGA = "{}GGA,{},5430.1000,N,01015.2000,E,{},09,0.9,2.0,M,40.1,M,,"
RMC = "{}RMC,{},{},5430.1000,N,01015.2000,E,5.4,0.0,{},,"
AIS = sentence("AIVDM,1,1,,A,1>pf7h@00l0fwl0O<ML3Q2l00000,0", b"!")


def table(path, *options):
    done = rig.sagnac("replay", path, "--format", "csv", *options)
    return list(csv.DictReader(io.StringIO(done.stdout.decode()))), done.stderr


def epochs(talker, first, count, day="140625"):
    times = [first + second for second in range(count)]
    return [body for time in times for body in (GGA.format(talker, time, 1), RMC.format(talker, time, "A", day))]


def tag(body):
    return b"\\%s*%02X\\" % (body.encode(), functools.reduce(operator.xor, body.encode()))


@pytest.fixture
def saved(tmp_path):
    def saved(bodies):
        (tmp_path / "log").write_bytes(bodies if isinstance(bodies, bytes) else b"".join(map(sentence, bodies)))
        return tmp_path / "log"

    return saved


@pytest.mark.parametrize(("name", "count"), [("gap-then-other-talker.nmea", 45), ("joined-other-talker.nmea", 15)])
def test_every_fix_keeps_its_date_where_the_talker_changes(name, count):
    lines = [line.split(",") for line in rig.fault(name).read_text().splitlines() if "RMC" in line]
    stated = [f"{datetime.datetime.strptime(line[9] + line[1], '%d%m%y%H%M%S.%f'):%FT%T}.000Z" for line in lines]
    rows, told = table(rig.fault(name))
    assert ([row["time"] for row in rows], len(rows), "passed over" in told) == (stated, count, False)


@pytest.mark.parametrize("count", [1, 2, 30])
@pytest.mark.parametrize("first", [101710, 140000, 100000])
def test_a_stint_of_another_talker_comes_out_however_short(saved, count, first):
    rows, _ = table(saved(epochs("GN", 101500, 3) + epochs("GP", first, count, "150625") + epochs("GN", 160000, 2)))
    assert [row["time"][8:10] for row in rows] == ["14"] * 3 + ["15"] * count + ["14"] * 2


def test_a_joined_log_that_begins_without_a_date_takes_its_own(saved):
    rows, _ = table(saved([*epochs("GP", 101500, 2), GGA.format("GP", 135959, 1), *epochs("GP", 140000, 2, "200625")]))
    assert [row["time"][8:10] for row in rows] == ["14", "14", "20", "20", "20"]


def test_a_second_receiver_with_another_clock_is_counted(saved):
    pairs = [
        (*epochs("GP", 101500 + second, 1), RMC.format("II", 121500 + second, "A", "150625")) for second in range(5)
    ]
    rows, told = table(saved([body for pair in pairs for body in pair]))
    assert [row["time"][8:19] for row in rows] == [f"14T10:15:0{second}" for second in range(5)]
    assert "passed over: 5 positions whose time disagrees" in told


def test_a_timing_receiver_has_its_surveyed_position():
    rows, _ = table(rig.fault("time-mode-with-gga.ubx"))
    assert [(row["mode"], float(row["latitude"]), float(row["height_m"])) for row in rows] == [("3", 47.37, 447)] * 3


@pytest.mark.parametrize("skipped", [0, 1])
def test_sentences_that_take_turns_keep_heights_and_speeds(saved, skipped):
    rows, _ = table(saved(b"".join(rig.fault("rmc-gga-alternate.nmea").read_bytes().splitlines(True)[skipped:])))
    assert [int(row["time"][17:19]) for row in rows] == list(range(skipped, 20))
    assert [float(row["altitude_m"]) for row in rows[skipped::2]] == [400] * (10 - skipped)
    assert [float(row["speed_m_s"]) for row in rows[1 - skipped :: 2]] == pytest.approx([1.852] * 10, abs=0.005)


def test_a_void_rmc_overrules_gga(saved):
    told = rig.sagnac("replay", rig.fault("void-rmc-good-gga.nmea"), "--format", "csv", status=1).stderr
    assert "3 positions that another message of their epoch calls invalid" in told
    demonstration = saved([GGA.format("GP", 101500, 8), RMC.format("GP", 101500, "V", "140625")])
    assert "quality 8" in rig.sagnac("replay", demonstration, "--format", "csv", status=1).stderr


@pytest.mark.parametrize(("talker", "quality", "mode"), [("II", 1, "3"), ("GP", 6, "1")])
def test_a_void_rmc_spares_another_devices_fix_and_dead_reckoning(saved, talker, quality, mode):
    rows, _ = table(saved([GGA.format("GP", 101500, quality), RMC.format(talker, 101500, "V", "140625")]))
    assert [row["mode"] for row in rows] == [mode]


@pytest.mark.parametrize("quality", [7, 8])
def test_a_position_that_was_not_measured_gets_a_note(saved, quality):
    rows, told = table(saved([GGA.format("GP", 101500, quality)]), "--date", "2025-06-14")
    assert (len(rows), f"In 1 epochs the device states quality {quality}" in told) == (1, True)


def test_a_time_that_the_device_calls_invalid_stays_so(saved):
    frames = rig.frames(rig.real("coldstart-2025.ubx").read_bytes()[:300_000])
    log = saved(b"".join(frame for frame in frames if frame[0] == 0xB5))
    sent = rig.frames(rig.sagnac("replay", log, "--fixes", "recorded", "--format", "ubx").stdout)
    theirs, ours = ([UBXReader.parse(one).validTime for one in each if one[2:4] == b"\1\7"] for each in (frames, sent))
    assert (ours[: len(theirs)], theirs[0], theirs[-1]) == (theirs, 0, 1)
    lines = rig.sagnac("replay", log, "--fixes", "recorded").stdout.splitlines()
    assert {line.split(b",")[1] for line in lines[:2]} == {b""}


@pytest.mark.parametrize(("options", "first"), [({"now": True}, 0), ({"laps": 16}, 5)])
def test_a_restamped_leap_second_is_an_ordinary_one(play, options, first):
    lines = play(rig.fault("leap-second.nmea").read_bytes(), **options).lines("RMC")[first:]
    stamps = [datetime.datetime.strptime(fields[9] + fields[1], "%d%m%y%H%M%S.%f") for _, fields in lines]
    assert {step.total_seconds() for step in np.diff(stamps)} == {1}


def test_the_date_picks_the_era_of_recorded_fixes():
    log = rig.fault("behind-1024-weeks.nmea")
    rows, told = table(log, "--date", "2024-05-01")
    assert ([row["time"][:10] for row in rows], "1024 weeks on" in told) == (["2024-05-01"] * 2, True)
    assert rig.sagnac("replay", log, "--date", "2023-01-01").stdout.count(b",010524,") == 2
    assert rig.sagnac("replay", log, "--date", "2005-01-01").stdout.count(b",150904,") == 2


def test_stale_checksums_are_named_and_renewed_on_request(saved):
    log = rig.fault("stale-checksums.nmea")
    assert "--new-checksums" in rig.refusal("replay", log)
    right = b"".join(sentence(line[1:-3]) for line in log.read_text().splitlines())
    assert rig.sagnac("replay", log, "--new-checksums").stdout == right
    assert "1 sentences have a wrong checksum" in table(saved(right.replace(b"6.8", b"7.8", 1)))[1]


@pytest.mark.parametrize("piece", [1, 7, 1000])
def test_tags_and_new_checksums_do_not_depend_on_the_cut(piece):
    data = (tag("c:1749896100") + AIS + b"\\s:x*00\\" + AIS[:-4] + b"00\r\n")[:-2]
    framer = Framer(renews_checksums=True)
    frames = [frame for at in range(0, len(data), piece) for frame in framer.feed(data[at : at + piece])]
    found = [frame.tag + frame for _, _, frame in frames + framer.finish()]
    assert found == [tag("c:1749896100") + AIS[:-2], tag("s:x") + AIS[:-2]]
    assert (framer.wrong_checksums, framer.stray_bytes, framer.damaged_frames) == (1, 0, 0)


@pytest.mark.parametrize(("name", "step_s"), [("tag-blocks.nmea", 1), ("ais-tag-times.nmea", 10)])
@pytest.mark.parametrize("format_", ["nmea", "raw"])
def test_tag_blocks_are_kept_and_pace_a_log_without_another_time(play, name, step_s, format_):
    lines = rig.fault(name).read_bytes().splitlines()
    host = play(rig.fault(name).read_bytes(), format=format_)
    assert host.data.splitlines() == lines
    assert host.sizes[-1][0] == pytest.approx(step_s * (len(lines) - 1), abs=0.01)


@pytest.mark.parametrize("unit", [1, 1000])
def test_tag_times_are_restamped_in_their_unit_and_may_be_out_of_order(play, unit):
    def feed(start_s):
        return b"".join(tag(f"s:a,c:{(start_s + second) * unit}") + AIS for second in (0, 5, 3, 6))

    host = play(feed(1749896100), now=True)
    assert host.data == feed(int(datetime.datetime(2030, 12, 31, 23, 59, 58, tzinfo=datetime.UTC).timestamp()))
    assert host.sizes[-1][0] - host.sizes[0][0] == pytest.approx(6, abs=0.01)

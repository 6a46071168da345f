import datetime
import json

import pytest
from pyubx2 import GET, UBXMessage

from protocol import decode
from protocol.nmea.sentences import sentence
from protocol.rtcm3 import messages
from protocol.time.dating import Calendar
from protocol.time.scales import WEEK_S
from protocol.time.week_vote import Witness
from receiver import Receiver, replay
from tests import rig

RMC = "GPRMC,231200.000,{},3426.40680,N,13224.88755,E,0.001,0.00,{},,,A"


def days(fixes):
    return list(dict.fromkeys(fix.time.date().isoformat() for fix in fixes))


def rtcm_frames(name, without=0):
    frames = rig.frames(rig.fault(name).read_bytes())
    return [frame for frame in frames if frame[0] == 0xD3 and messages.message_number(frame[3:]) != without]


def nav_pvt(is_valid):
    moment = {"year": 2022, "month": 3, "day": 26, "hour": 23, "min": 12}
    return UBXMessage("NAV", "NAV-PVT", GET, validDate=is_valid, validTime=1, **moment).serialize()


def station_time():
    day = (datetime.date(2022, 3, 26) - datetime.date(1858, 11, 17)).days
    fields = {"message_number": 1013, "modified_julian_day": day, "utc_of_day_s": 83_520, "leap_s": 18}
    return messages.frame((messages.STATION_TIME.build(fields) << 2).to_bytes(9))


def allystar_stating(message):
    frames = rtcm_frames("week-ahead-allystar.bin")
    return b"".join([*frames[:4], message, *frames[4:60]])


@pytest.mark.parametrize("start", ["cold", "hot"])
@pytest.mark.parametrize(
    ("name", "expected"),
    [("week-turn-beidou.rtcm3", ["2026-04-25", "2026-04-26"]), ("week-ahead-allystar.bin", ["2022-03-26"])],
)
def test_real_logs_from_saturday_night_get_their_date(name, expected, start, caplog):
    assert days(replay(rig.fault(name), start=start)) == expected
    assert "--date" not in caplog.text


def test_a_settled_week_outlasts_the_ephemerides_that_settled_it():
    calendar = Calendar(rig.TODAY)
    calendar.witness("G01", Witness(2300 * WEEK_S - 7200, False, may_be_week_of_sending=True))
    assert calendar.place(WEEK_S - 7201) == 2300 * WEEK_S - 7201
    calendar.witness("G01", Witness(2300 * WEEK_S, False, may_be_week_of_sending=True))
    assert calendar.place(WEEK_S - 7170) == 2300 * WEEK_S - 7170


@pytest.mark.parametrize(
    ("message", "day"),
    [
        pytest.param(sentence(RMC.format("A", "260322")), "2022-03-26", id="RMC"),
        pytest.param(sentence("GNZDA,231200.00,26,03,2022,00,00"), "2022-03-26", id="ZDA"),
        pytest.param(nav_pvt(True), "2022-03-26", id="NAV-PVT"),
        pytest.param(station_time(), "2022-03-26", id="1013"),
        pytest.param(sentence(RMC.format("V", "260322")), "2022-04-02", id="RMC without a fix"),
        pytest.param(sentence(RMC.format("A", "310222")), "2022-04-02", id="no such day"),
        pytest.param(sentence(RMC.format("A", "230322")), "2022-04-02", id="another weekday"),
        pytest.param(nav_pvt(False), "2022-04-02", id="NAV-PVT without a date"),
    ],
)
def test_a_stated_date_settles_a_doubtful_week_if_it_can_be_believed(message, day):
    assert days(rig.fixes_of(allystar_stating(message))) == [day]


def test_the_users_date_corrects_a_device_that_is_an_era_behind():
    data = allystar_stating(sentence(RMC.format("A", "100802")))
    assert days(rig.fixes_of(data, date=datetime.date(2022, 1, 1))) == ["2022-03-26"]


def test_a_stated_date_acts_alike_however_the_stream_is_cut():
    data, receiver = rig.fault("week-ahead-allystar.bin").read_bytes()[:20_000], Receiver()
    fixes = [fix for start in range(0, len(data), 97) for fix in receiver.feed(data[start : start + 97])]
    assert [fix.time for fix in fixes + receiver.finish()] == [fix.time for fix in rig.fixes_of(data)] != []


def test_nobody_looks_for_dates_in_nmea_alone_or_once_ephemerides_have_told_all():
    for data in (sentence(RMC.format("A", "260322")), rig.fault("week-turn-beidou.rtcm3").read_bytes()):
        assert not rig.decoded(data)[0].calendar.wants_date


def test_inspect_dates_a_stream_without_ephemerides_as_far_as_it_can():
    found = json.loads(rig.sagnac("inspect", rig.fault("no-ephemerides.rtcm3"), "--json").stdout)
    assert (found["first"], found["last"]) == ("2017-12-29T20:11:12", "2017-12-29T20:13:44")
    undated = b"".join(rtcm_frames("no-ephemerides.rtcm3", without=1013))
    assert b"Friday 20:11:12 to Friday 20:13:44 GPS, 152 s" in rig.sagnac("inspect", "-", stdin=undated).stdout


def test_a_stated_date_leaves_the_order_of_decoded_ephemerides_alone():
    data = rig.real("mixed-2025.log").read_bytes()
    frames = [frame for frame in rig.frames(data) if frame[0] == 0xD3 and messages.message_number(frame[3:]) != 1013]
    assert list(decode(data, ephemerides=True)) == list(decode(b"".join(frames), ephemerides=True))

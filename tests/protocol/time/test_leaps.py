"""Leap seconds that the built-in table lacks."""

import datetime

import numpy as np
import pytest

from protocol import decode
from protocol.records.navigation import GlonassEphemeris, LeapSeconds
from protocol.rtcm3 import messages
from protocol.time.leaps import Leaps
from protocol.time.scales import calendar_seconds
from receiver.ephemerides.store import NavigationStore
from tests import rig
from tests.protocol.rtcm3.test_rtcm3 import retagged

NEW_YEAR_S = calendar_seconds(datetime.date(2029, 1, 1))
STATE = (-1e-5, 0, 0), (25_500, 0, 0, 0), (0, 3.5, 0, 1), (0, 0, 0, 0)


def rinex(kind, leap_line, *lines):
    header = [(f"     3.04           {kind:<20}R", "RINEX VERSION / TYPE"), (leap_line, "LEAP SECONDS"), *lines]
    return "".join(f"{text:<60}{label}\n" for text, label in [*header, ("", "END OF HEADER")])


def glonass_record(moment):
    return f"R01 {moment}" + "\n    ".join("".join(f"{value:19.12E}" for value in line) for line in STATE) + "\n"


def test_a_count_holds_from_the_start_of_the_month_in_which_it_was_heard():
    leaps = Leaps()
    leaps.hear(NEW_YEAR_S + 1e6, 19, 19, 0)
    assert [leaps.gps_from_utc(NEW_YEAR_S + after_s) - NEW_YEAR_S for after_s in (-1, 0)] == [17, 19]


@pytest.mark.parametrize(
    ("leap_line", "seconds"),
    [
        ("    18", ["18", "18"]),
        ("    37", ["18", "18"]),
        ("    19", ["19", "19"]),
        ("    18    19  2556     1", ["18", "19"]),
        ("    18    19   252     1", ["18", "19"]),
        ("     4     5  1200     0BDS", ["18", "19"]),
    ],
)
def test_a_navigation_files_header_dates_glonass(leap_line, seconds):
    text = rinex("N", leap_line) + glonass_record("2028 12 31 23 45 00") + glonass_record("2029 01 01 00 15 00")
    assert [record["gps_time"][-2:] for record in decode(text.encode(), ephemerides=True)] == seconds


def test_an_observation_files_header_dates_its_epochs_in_utc():
    text = rinex("O", "    19", ("R    1 C1C", "SYS / # / OBS TYPES"))
    text += f"> 2029 01 02 00 00  0.0000000  0  1\nR01{2e7:14.3f}\n"
    assert [message["gps_time"] for message in decode(text.encode())] == ["2029-01-02T00:00:19"]


def test_a_glonass_record_moves_from_the_epoch_at_which_the_count_is_heard():
    def record(leap_s):
        return GlonassEphemeris("R01", NEW_YEAR_S + 900 + leap_s, (25.5e6, 0, 0), (0, 3500, 0), (0, 0, 0), *[0] * 6)

    def rows(*records):
        store = NavigationStore()
        for first_epoch, each in enumerate(records):
            store.add(each, first_epoch)
        table, choice = store.select(np.arange(2), NEW_YEAR_S + np.array([600, 601]), np.array([65]))
        return table.T[choice[:, 0]].tolist()

    assert rows(record(18), LeapSeconds(NEW_YEAR_S + 601, 19, 19)) == [rows(record(18))[0], rows(record(19))[1]]


@pytest.mark.parametrize(("leap_s", "glonass_early_ms"), [(19, 1000), (255, 0)])
def test_message_1013_gives_the_count_for_glonass_tags(leap_s, glonass_early_ms):
    fields = {"message_number": 1013, "modified_julian_day": 59_926, "utc_of_day_s": 4143, "leap_s": leap_s}
    notice = messages.frame((messages.STATION_TIME.build(fields) << 2).to_bytes(9))
    data = retagged("msm7-2022.rtcm3", 108, -glonass_early_ms)
    decoder, times, measurements, _ = rig.decoded(notice + data)
    _, true_times, true_measurements, _ = rig.decoded(rig.real("msm7-2022.rtcm3").read_bytes())
    assert (decoder.tally.warnings, len(times), times[-1]) == ([], len(true_times), true_times[-1])
    assert len(measurements.epoch) == len(true_measurements.epoch)

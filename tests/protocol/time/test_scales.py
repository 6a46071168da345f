from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.time import scales as time
from protocol.time.dating import Calendar

WEEK_S = time.WEEK_S


@pytest.mark.parametrize(
    ("day", "leap_s"),
    [
        (date(1981, 1, 1), 0),
        (date(2005, 4, 2), 13),
        (date(2008, 5, 26), 14),
        (date(2012, 10, 13), 16),
        (date(2025, 1, 1), 18),
    ],
)
def test_leap_seconds_are_those_of_the_date(day, leap_s):
    assert time.leap_seconds_at(time.calendar_seconds(day)) == leap_s


@given(
    st.one_of(
        st.integers(0, 4000 * WEEK_S),
        st.builds(
            int.__add__,
            st.sampled_from([*map(int, time.LEAP_MIDNIGHTS_S), 1024 * WEEK_S, 3072 * WEEK_S]),
            st.integers(-20, 20),
        ),
    )
)
def test_utc_converts_to_gps_time_and_back(utc_s):
    gps_s = time.gps_from_utc(utc_s)
    leap_s, is_inside = time.tabled_leaps(np.array([gps_s + 0.5]))
    assert (gps_s - leap_s[0], is_inside[0]) == (utc_s, False)
    moment = time.calendar_time(utc_s)
    assert time.calendar_seconds(moment.date(), 3600 * moment.hour + 60 * moment.minute + moment.second) == utc_s


def test_the_last_leap_second_began_17_seconds_into_week_1930():
    leap_s, is_inside = time.tabled_leaps(1930 * WEEK_S + np.array([16.5, 17.5, 18.5]))
    assert (leap_s.tolist(), is_inside.tolist()) == ([17, 18, 18], [False, True, False])


@given(st.integers(1024, 4000), st.integers(-500, 500))
def test_a_ten_bit_week_returns_to_its_era(week, error_weeks):
    day = time.calendar_time((week + error_weeks) * WEEK_S).date()
    assert Calendar(date(2026, 1, 1), day).full_week(week % 1024) == week
    told = Calendar(date(2026, 1, 1))
    told.tell((week + error_weeks) * WEEK_S)
    assert told.full_week(week % 1024) == week
    today = time.calendar_time((week + 2 * abs(error_weeks)) * WEEK_S).date()
    assert Calendar(today).full_week(week % 1024) == week

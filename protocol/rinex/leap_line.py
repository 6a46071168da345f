"""The header's LEAP SECONDS (RINEX 3.05, table A2)."""

from typing import NamedTuple

from protocol.records.navigation import LeapSeconds
from protocol.records.systems import BEIDOU
from protocol.stream.timeline import Timeline
from protocol.time.leaps import is_untabled
from protocol.time.scales import DAY_S, LATEST_LEAP_S, WEEK_S, nearest

# Satellites give the week in eight bits, and programs copy it so.
_WEEKS_TOLD = 256
_LONGEST_NOTICE_S = 366 * DAY_S


class LeapLine(NamedTuple):
    """A header's leap seconds, in GPS's terms: now, and after the end of a day (1 to 7) of a week. 0 is unknown."""

    current_s: int
    future_s: int
    week: int
    day: int

    @staticmethod
    def parse(text: str) -> "LeapLine":
        """From the line's first 60 columns."""
        current_s, future_s, week, day = (int(text[start : start + 6].strip() or 0) for start in range(0, 24, 6))
        if text[24:27] not in ("BDS", "BDT"):
            return LeapLine(current_s, future_s, week, day)
        behind_s = BEIDOU.behind_gps_s
        return LeapLine(current_s + behind_s, future_s + behind_s, week + BEIDOU.first_week, day + 1)

    def announce(self, timeline: Timeline, time_s: float) -> None:
        """Pass on what the built-in table lacks. The line bears no time, and gets that of a record near it."""
        change_utc_s = nearest(self.week, _WEEKS_TOLD, time_s / WEEK_S) * WEEK_S + self.day * DAY_S
        is_change = self.future_s == self.current_s + 1 and 1 <= self.day <= 7
        is_news = self.current_s == LATEST_LEAP_S or is_untabled(time_s, self.current_s)
        if is_change and is_news and abs(change_utc_s - time_s) < _LONGEST_NOTICE_S:
            timeline.announce(LeapSeconds(time_s, self.current_s, self.future_s, change_utc_s))
        else:
            timeline.note_leap_count(time_s, self.current_s)

"""The leap seconds that came after the built-in table, as far as a stream has told of them."""

from protocol.time.scales import (
    LATEST_LEAP_S,
    LEAP_STARTS_S,
    calendar_seconds,
    calendar_time,
    gps_from_utc,
    leap_seconds_at,
)

# A greater count is a mark for "unknown", or that of another time scale.
_MAX_UNTABLED_LEAPS = 10
_MAX_STEPS = 100


def is_untabled(gps_s: float, count_s: int) -> bool:
    """Whether a count of GPS time minus UTC shows that the table has gone out of date."""
    return gps_s > LEAP_STARTS_S[-1] and LATEST_LEAP_S < count_s <= LATEST_LEAP_S + _MAX_UNTABLED_LEAPS


class Leaps:
    """GPS time minus UTC: the table's, and from there on what has been heard."""

    def __init__(self) -> None:
        self._counts_s: dict[float, int] = {}
        """By the UTC midnight from which each holds, in order."""

    def hear(self, gps_s: float, current_s: int, future_s: int, change_utc_s: float) -> None:
        """Learn the count at some time, and a change if one is announced."""
        if current_s != future_s and change_utc_s > LEAP_STARTS_S[-1]:
            self._step(change_utc_s, future_s)
            if gps_s - future_s >= change_utc_s:
                return
        if is_untabled(gps_s, current_s) and current_s > self.at(gps_s):
            # UTC steps only between months.
            self._step(calendar_seconds(calendar_time(gps_s - LATEST_LEAP_S).date().replace(day=1)), current_s)

    def at(self, gps_s: float) -> int:
        """The count at a GPS time."""
        for midnight_s, count_s in reversed(self._counts_s.items()):
            if gps_s - count_s >= midnight_s:
                return count_s
        return leap_seconds_at(gps_s)

    def gps_from_utc(self, utc_s: float) -> float:
        """GPS time from UTC in calendar seconds."""
        for midnight_s, count_s in reversed(self._counts_s.items()):
            if utc_s >= midnight_s:
                return utc_s + count_s
        return gps_from_utc(utc_s)

    def _step(self, midnight_s: float, count_s: int) -> None:
        self._counts_s = dict(sorted((self._counts_s | {midnight_s: count_s}).items())[-_MAX_STEPS:])

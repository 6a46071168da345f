"""Gives the epochs of a recording their dates, which only some messages bear.

Up to 30 epochs after a jump in time take the date that follows them.
"""

import datetime

import numpy as np

from protocol.arrays import Bools, Floats
from protocol.time.scales import DAY_S, ERA_WEEKS, WEEK_S, calendar_seconds

# After a longer step forward, or any step back, the log may be another day's.
_LONGEST_STEP_S = 300
# So many epochs after such a jump take the date that follows them, and not the one before.
_MOST_BACKDATED = 30


class Dater:
    """The date of each epoch. `day` stands in where a log has none, and picks the era of those that it has."""

    def __init__(self, day: datetime.date | None) -> None:
        self._day_s = calendar_seconds(day) if day else None
        self._origin_s = self._last_s = np.nan

    @property
    def has_date(self) -> bool:
        """Whether the log has stated one."""
        return not np.isnan(self._origin_s)

    def awaits_date(self, time_of_day_s: Floats, midnight_s: Floats) -> bool:
        """Whether these epochs end soon after a jump in time, with no date since."""
        jumps, is_told = np.flatnonzero(self._jumps(time_of_day_s)), ~np.isnan(midnight_s)
        if not len(jumps) or not (self.has_date or is_told.any()):
            return False
        return bool(len(is_told) - jumps[-1] <= _MOST_BACKDATED and not is_told[jumps[-1] :].any())

    def origins_s(self, time_of_day_s: Floats, midnight_s: Floats, running_s: Floats) -> Floats:
        """What to add to the next epochs' running times, for the calendar seconds that the log states."""
        told_s = np.round((midnight_s + time_of_day_s - running_s) / DAY_S) * DAY_S
        jumps = np.flatnonzero(self._jumps(time_of_day_s)).tolist()
        for start, end in zip(jumps, [*jumps[1:], len(told_s)], strict=False):
            soon_s = told_s[start : min(end, start + _MOST_BACKDATED + 1)]
            told_s[start] = soon_s[np.isnan(soon_s).argmin()]
        self._last_s = time_of_day_s[-1]
        # Each date holds until the next, and the first also for what came before it.
        origins_s = np.append(self._origin_s, told_s)
        known = np.flatnonzero(~np.isnan(origins_s))
        if not len(known):
            return np.full(len(told_s), self._day_s or 0.0)
        latest = np.searchsorted(known, np.arange(1, len(origins_s)), "right") - 1
        origins_s = origins_s[known[np.maximum(latest, 0)]]
        self._origin_s = origins_s[-1]
        return origins_s

    def era_shifts_s(self, stated_s: Floats) -> Floats:
        """The multiples of 1024 weeks that bring dates nearest to `day`. GPS's first week stands for no date."""
        if self._day_s is None or not self.has_date:
            return np.zeros(len(stated_s))
        era_s = ERA_WEEKS * WEEK_S
        return np.where(stated_s < WEEK_S, 0, np.round((self._day_s - stated_s) / era_s) * era_s)

    def _jumps(self, time_of_day_s: Floats) -> Bools:
        return np.diff(time_of_day_s, prepend=self._last_s) % DAY_S > _LONGEST_STEP_S

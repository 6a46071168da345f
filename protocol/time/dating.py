"""Works out the date of a stream whose messages give only part of it."""

from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from protocol.time.leaps import Leaps
from protocol.time.scales import (
    DAY_S,
    ERA_WEEKS,
    LATEST_LEAP_S,
    WEEK_S,
    calendar_seconds,
    calendar_time,
    nearest,
)
from protocol.time.week_vote import WeekVote, Witness

LONGEST_STEP_BACK_S = 5
LONGEST_STEP_S = 600
MAX_STARTS = 1000
# A device that does not know the date yet states one near GPS's first day, or a century after it.
_BELIEVABLE_S = calendar_seconds(date(2000, 1, 1)), calendar_seconds(date(2080, 1, 1))


def is_break(step_s: float) -> bool:
    """Whether another recording may begin with a step of this size between two epochs."""
    return not -LONGEST_STEP_BACK_S < step_s < LONGEST_STEP_S


class Start(NamedTuple):
    """When an unbroken stretch of a stream begins, and how much of that the stream itself told."""

    time_s: float
    era_is_told: bool
    week_is_sure: bool


class Calendar:
    """The stream's present time.

    RTCM epochs carry only a time of week. Their week is the one that most satellites' ephemerides agree on.
    Where they leave a doubt, a date that the stream states settles it.
    The era of a ten-bit week comes from the stream, else from `day`, else it is the latest that is not after `today`.
    """

    def __init__(self, today: date, day: date | None = None) -> None:
        self.today, self.day = today, day
        self.leaps = Leaps()
        self.now_s: float | None = None
        self.time_of_week_s: float | None = None
        self.stretch = 0
        """Counts the breaks in the stream."""
        self.revision = 0
        """Counts the changes of mind about the week."""
        self.starts: list[Start] = []
        self.wants_date = False
        """Whether `state` could be of use. Looking for dates costs time."""
        self.waits_for_ephemerides = False
        """Whether a stated date may only choose among the weeks, and not date a stream that has no ephemeris yet."""
        self._era_is_told = self._week_is_settled = False
        self._foreknown: list[Start] = []
        self._vote = WeekVote()
        self._is_counted = True
        self._is_foreknown = False
        self._stretch_start_s: float | None = None
        self._about_s = None if day is None else calendar_seconds(day, DAY_S / 2)

    def follow(self, time_s: float) -> None:
        """Take another stream's present in place of `day`, as a base takes its rover's."""
        self._is_counted &= self._about_s is not None
        self.day, self._about_s = calendar_time(time_s).date(), time_s

    def foreknow(self, starts: Iterable[Start]) -> None:
        """Take over what an earlier pass over the same stream found."""
        self._foreknown = list(starts)

    def give(self, satellite: str, reference_s: float) -> None:
        """Note a fully dated ephemeris from outside the stream."""
        self._vote.give(satellite, reference_s)
        self._is_counted = False

    def witness(self, satellite: str, witness: Witness) -> None:
        """Note an ephemeris of the stream."""
        self._vote.witnesses[satellite] = witness
        self._is_counted = False

    def state(self, utc_s: float | None) -> None:
        """Note the present time as a message of the stream gives it, if it does."""
        if utc_s is None or not _BELIEVABLE_S[0] <= utc_s < _BELIEVABLE_S[1]:
            return
        known = self._vote.stated
        if known and not known.is_before_break and not is_break(utc_s - known.time_s):
            return
        fits_day = self.day is None or abs(utc_s - calendar_seconds(self.day)) < ERA_WEEKS * WEEK_S / 2
        self._vote.stated, self._is_counted = Witness(utc_s, tells_era=fits_day), False
        if self.wants_date and self.now_s is not None and self.time_of_week_s is not None:
            # At once, so that the ephemerides before the next epoch are dated rightly.
            self._count_votes(self.time_of_week_s)

    @property
    def reference_s(self) -> float | None:
        """The best idea of the present, good to some hours."""
        if self.now_s is not None:
            return self.now_s
        if self._vote.witnesses:
            times_s = sorted(witness.time_s for witness in self._vote.witnesses.values())
            return times_s[len(times_s) // 2]
        return self._about_s

    @property
    def leap_s(self) -> int:
        """GPS time minus UTC at present."""
        reference_s = self.reference_s
        return LATEST_LEAP_S if reference_s is None else self.leaps.at(reference_s)

    def may_miscount_leaps_by(self, error_s: float) -> bool:
        """Whether `leap_s` could be this far off before the date is known. An earlier pass narrows that down."""
        counts_s = {self.leaps.at(start.time_s) for start in self._foreknown}
        if not counts_s:
            return abs(error_s) <= LATEST_LEAP_S
        return error_s == 0 or any(abs(count_s - self.leap_s) == abs(error_s) for count_s in counts_s)

    @property
    def assumption(self) -> str | None:
        """A sentence for the user, where the stream left its date open."""
        start = next((start for start in self.starts if not (start.era_is_told and start.week_is_sure)), None)
        if start is None:
            return None
        assumed = f"assumed {calendar_time(start.time_s):%Y-%m-%d}"
        if not start.week_is_sure:
            return f"Near Saturday midnight the stream's date may be a week off; {assumed}. Pass --date to settle it."
        found = f"The stream leaves its date open by 19.6 years; {assumed}"
        if self.day:
            return f"{found}, the nearest to --date."
        return f"{found}, the latest that is not in the future. Pass --date to choose another."

    def full_week(self, ten_bit_week: int) -> int:
        """A GPS week from its last ten bits."""
        if self.now_s is not None and self._era_is_told:
            return int(nearest(ten_bit_week, ERA_WEEKS, self.now_s / WEEK_S))
        if self.day:
            return int(nearest(ten_bit_week, ERA_WEEKS, calendar_seconds(self.day) / WEEK_S))
        latest = int(calendar_seconds(self.today, 2 * DAY_S) // WEEK_S)
        return latest - (latest - ten_bit_week) % ERA_WEEKS

    def tell(self, time_s: float) -> None:
        """Move to an epoch that carries its full week."""
        if self.now_s is None or is_break(time_s - self.now_s):
            self.stretch += self.now_s is not None
            self._stretch_start_s = None
        self.now_s, self.time_of_week_s, self._era_is_told = time_s, time_s % WEEK_S, True
        self.wants_date = False

    def lose_time(self) -> None:
        """Move to an epoch of a device that has just been switched on."""
        self.stretch += self.now_s is not None
        self.now_s, self._era_is_told, self._stretch_start_s = None, False, None
        self.wants_date = False

    def follows_on(self, time_of_week_s: float) -> bool:
        """Whether the date is known, and an epoch at this time of week would be no break."""
        return self.now_s is not None and not is_break(nearest(time_of_week_s - self.now_s, WEEK_S, 0))

    def place(self, time_of_week_s: float) -> float | None:
        """Move to an epoch that carries only its time of week. Returns its time, if the week is known."""
        previous_s, self.time_of_week_s = self.time_of_week_s, time_of_week_s
        step_s = nearest(time_of_week_s - (previous_s or 0), WEEK_S, 0)
        if self._stretch_start_s is None or is_break(step_s):
            self._begin_stretch(time_of_week_s, previous_s is not None and is_break(step_s))
        elif self.now_s is not None:
            self.now_s = nearest(time_of_week_s, WEEK_S, self.now_s)
        if not self._is_counted and not self._is_foreknown:
            self._vote.mark_epoch(time_of_week_s)
            self._count_votes(time_of_week_s)
        return self.now_s

    def _begin_stretch(self, time_of_week_s: float, follows_break: bool) -> None:
        self._stretch_start_s, self._is_counted = time_of_week_s, False
        if follows_break:
            self.stretch += 1
            self.now_s, self._era_is_told, self._week_is_settled = None, False, False
            self._vote.mark_break()
        elif self.now_s is not None:
            self.now_s = nearest(time_of_week_s, WEEK_S, self.now_s)
        start = next((s for s in self._foreknown if abs(nearest(s.time_s - time_of_week_s, WEEK_S, 0)) < 20), None)
        self._is_foreknown, self.wants_date = start is not None, start is None
        if start is not None:
            self._settle(nearest(time_of_week_s, WEEK_S, start.time_s), start.era_is_told, start.week_is_sure)

    def _count_votes(self, time_of_week_s: float) -> None:
        self._is_counted = True
        if self.waits_for_ephemerides and not (self._vote.witnesses or self.day):
            return
        hinted = None if self._about_s is None else int(nearest(time_of_week_s, WEEK_S, self._about_s) // WEEK_S)
        present = None if self.now_s is None else int(self.now_s // WEEK_S)
        if result := self._vote.count(time_of_week_s, hinted, present, self._week_is_settled, self.full_week):
            self._week_is_settled, self.wants_date = result.is_settled, not result.is_beyond_doubt
            era_is_told = result.era_is_told or (self._era_is_told and result.week == present)
            self._settle(result.week * WEEK_S + time_of_week_s, era_is_told, result.is_sure)

    def _settle(self, now_s: float, era_is_told: bool, week_is_sure: bool) -> None:
        assert self._stretch_start_s is not None
        self.revision += self.now_s is None or abs(now_s - self.now_s) > 1
        self.now_s, self._era_is_told = now_s, era_is_told
        start_s = now_s - (now_s - self._stretch_start_s + LONGEST_STEP_BACK_S) % WEEK_S + LONGEST_STEP_BACK_S
        if self.starts and abs(nearest(self.starts[-1].time_s - start_s, WEEK_S, 0)) < 1:
            self.starts.pop()
        if len(self.starts) < MAX_STARTS:
            self.starts.append(Start(start_s, era_is_told, week_is_sure))

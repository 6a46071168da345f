"""Which week a time of week lies in, by the vote of ephemerides and of the date that the stream states."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

from protocol.time.scales import ERA_WEEKS, WEEK_S, nearest

REACH_S = 4 * 3600
"""An ephemeris further than this from the time of week is stale, and says nothing about the date."""

# What each voice weighs. Any one outweighs all of the next that there can be.
_HEARD, _STATED, _GIVEN, _SETTLED, _HINTED, _DOUBTFUL, _BEFORE_BREAK = 1.0, 0.5, 1e-3, 1e-4, 1e-5, 1e-8, 1e-12
_HOUR_S = 3600
# A toe this early in the week has been on the air since the week before.
_AT_THE_TURN_S = 60


class Witness(NamedTuple):
    """An ephemeris of the stream, or the date that it states."""

    time_s: float
    tells_era: bool
    may_be_week_of_sending: bool = False
    """Stations differ on whether the week number is that of `toe` or of sending. `time_s` takes it as the first."""
    is_before_break: bool = False
    heard_at_s: float | None = None
    """The time of week of the first epoch after it. What its week number means is judged as of then."""


class Result(NamedTuple):
    """The winning week, and how far to trust it."""

    week: int
    era_is_told: bool
    is_sure: bool
    is_settled: bool
    """Whether it rests on more than doubtful ephemerides, which then cannot overturn it."""
    is_beyond_doubt: bool
    """Whether a stated date could add nothing."""


def _week_by(time_s: float, time_of_week_s: float) -> int | None:
    implied_s = nearest(time_of_week_s, WEEK_S, time_s)
    return int(implied_s // WEEK_S) if abs(implied_s - time_s) < REACH_S else None


def _readings(witness: Witness, time_of_week_s: float) -> list[tuple[int, float]]:
    """The weeks that an ephemeris may stand for now, each with its weight, the likelier first."""
    week = _week_by(witness.time_s, time_of_week_s)
    if week is None:
        return []
    stated, toe_s = divmod(int(witness.time_s), WEEK_S)
    heard_at_s = time_of_week_s if witness.heard_at_s is None else witness.heard_at_s
    turns = stated - int(nearest(heard_at_s, WEEK_S, witness.time_s) // WEEK_S)
    if witness.may_be_week_of_sending and turns:
        # The turn of the week lay between toe and the sending. Most stations give the week of sending.
        return [(week + turns, 2 * _DOUBTFUL), (week, _DOUBTFUL)]
    if witness.may_be_week_of_sending and toe_s < _AT_THE_TURN_S:
        return [(week, 1.1 * _DOUBTFUL), (week + 1, _DOUBTFUL)]
    return [(week, _HEARD)]


class WeekVote:
    """A vote on the GPS week, among each satellite's latest ephemeris, those from files, and the stated date."""

    def __init__(self) -> None:
        self.witnesses: dict[str, Witness] = {}
        self.stated: Witness | None = None
        self._given_by_hour: dict[int, set[tuple[str, float]]] = defaultdict(set)

    def give(self, satellite: str, time_s: float) -> None:
        """Note a fully dated ephemeris from outside the stream."""
        self._given_by_hour[int(time_s % WEEK_S // _HOUR_S)].add((satellite, time_s // _HOUR_S * _HOUR_S))

    def mark_break(self) -> None:
        """After a dropout the old ephemerides still hold; after a splice any new one must outvote them all."""
        self.witnesses = {name: old._replace(is_before_break=True) for name, old in self.witnesses.items()}
        self.stated = self.stated and self.stated._replace(is_before_break=True)

    def mark_epoch(self, time_of_week_s: float) -> None:
        """Note when the ephemerides that have just come were heard."""
        self.witnesses |= {
            name: new._replace(heard_at_s=time_of_week_s)
            for name, new in self.witnesses.items()
            if new.heard_at_s is None
        }

    def count(
        self,
        time_of_week_s: float,
        hinted: int | None,
        present: int | None,
        is_settled: bool,
        full_week: Callable[[int], int],
    ) -> Result | None:
        """`hinted` is the week of the user's date, and `present` the one believed so far. Both only settle doubts."""
        votes: dict[int, float] = defaultdict(float)
        told: dict[int, int] = {}
        for week, weight, tells_era in self._ballots(time_of_week_s):
            if week is not None:
                votes[week % ERA_WEEKS] += weight
                told |= {week % ERA_WEEKS: week} if tells_era else {}
        if hinted is not None and (not votes or hinted % ERA_WEEKS in votes):
            votes[hinted % ERA_WEEKS] += _HINTED
        if present is not None and votes.get(present % ERA_WEEKS, 0) >= _DOUBTFUL:
            votes[present % ERA_WEEKS] = 1.2 * votes[present % ERA_WEEKS] + _SETTLED * is_settled
        if not votes:
            return None
        weight, week = max((weight, told.get(short) or full_week(short)) for short, weight in votes.items())
        era_is_told = week % ERA_WEEKS in told
        return Result(
            week=week,
            era_is_told=era_is_told,
            is_sure=weight >= _HINTED or len(votes) == 1,
            is_settled=weight >= _HINTED,
            is_beyond_doubt=weight >= _HEARD and era_is_told,
        )

    def _ballots(self, time_of_week_s: float) -> Iterator[tuple[int | None, float, bool]]:
        # First, so that any ephemeris has the last word on the era: old devices state dates 19.6 years early.
        if stated := self.stated:
            weight = _BEFORE_BREAK if stated.is_before_break else _STATED
            yield _week_by(stated.time_s, time_of_week_s), weight, stated.tells_era
        hours = range(int(time_of_week_s - REACH_S) // _HOUR_S, int(time_of_week_s + REACH_S) // _HOUR_S + 1)
        given = (pair for hour in hours for pair in self._given_by_hour.get(hour % (WEEK_S // _HOUR_S), ()))
        for _, week in {(satellite, _week_by(time_s, time_of_week_s)) for satellite, time_s in given}:
            yield week, _GIVEN, True
        for witness in self.witnesses.values():
            for week, weight in _readings(witness, time_of_week_s)[: 1 if witness.is_before_break else None]:
                yield week, _BEFORE_BREAK if witness.is_before_break else weight, witness.tells_era

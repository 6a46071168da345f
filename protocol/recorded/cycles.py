"""Cuts a log into the cycles in which its device spoke, by one clock.

The messages of one cycle may bear different times: ZDA a second ahead, another instrument's GLL in local time. So one
kind of message is chosen as the leader, and a new cycle begins only when the leader's time changes.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from protocol.recorded.clocks import OTHER, SENTENCE_FIX, Clocks
from protocol.time.scales import DAY_S, nearest

_MAX_MESSAGES = 2000
# Until any message bears a time, as in a log of AIS, a cycle is what a line of 9600 baud carries in a second.
_UNTIMED_BYTES = 960
_SAME_TIME_S = 0.006
# A clock that ticks on while the leader is silent takes over: at once if it brings positions and agrees with the
# leader to this; else after so many ticks.
_AGREEING_S, _TICKS_WITHOUT_A_FIX, _TICKS_OF_A_STRANGER = 30, 12, 25


@dataclass
class Cycle:
    """The messages of one epoch, in order."""

    time_of_day_s: float | None = None
    messages: list[bytes] = field(default_factory=list)


class Cutter:
    """A splitter of a log's messages into cycles. A cycle is complete when the next begins."""

    def __init__(self) -> None:
        self._clocks, self._open = Clocks(), Cycle()
        self._leader, self._rank = b"", 0
        self._ticks: list[tuple[int, bytes, float | None]] = []
        """Of the open cycle's messages with a clock: the place, the clock and its time."""
        self._heard_before: set[bytes] = set()
        """The clocks of the last cycle."""
        self._untimed_bytes = 0

    def feed(self, messages: Iterable[bytes]) -> list[Cycle]:
        """The cycles that these messages complete."""
        done: list[Cycle] = []
        for message in messages:
            if stamp := self._clocks.stamp(message):
                if self._begins_cycle(*stamp):
                    done.append(self._cut(stamp[2]))
                if stamp[0] == self._leader and stamp[2] is not None:
                    self._open.time_of_day_s = stamp[2]
                self._ticks.append((len(self._open.messages), stamp[0], stamp[2]))
            elif not self._leader:
                if self._untimed_bytes >= _UNTIMED_BYTES:
                    done += self.finish()
                self._untimed_bytes += len(message)
            if len(self._open.messages) >= _MAX_MESSAGES:
                done += self.finish()
            self._open.messages.append(message)
        return done

    def finish(self) -> list[Cycle]:
        """The cycle still open."""
        cycle, self._open, self._ticks, self._untimed_bytes = self._open, Cycle(), [], 0
        return [cycle] if cycle.messages else []

    def _begins_cycle(self, clock: bytes, rank: int, time_s: float | None) -> bool:
        """Whether a message with a clock is the first of a new cycle. Its clock may become the leader."""
        open_s = self._open.time_of_day_s
        if time_s is not None and open_s is not None and abs(time_s - open_s) < _SAME_TIME_S:
            if rank < self._rank:
                self._leader, self._rank = clock, rank
            return False
        if clock == self._leader and open_s is not None:
            return True
        earlier_s = [own_s for _, other, own_s in self._ticks if other == clock and (own_s != time_s or time_s is None)]
        if open_s is None:
            # While the device knows no time, its cycle starts again where a kind repeats.
            if not self._leader or (time_s is not None and rank <= self._rank) or (time_s is not None and earlier_s):
                self._leader, self._rank = clock, rank
            return bool(earlier_s)
        if time_s is None:
            return False
        is_agreeing = 0 < nearest(time_s - open_s, DAY_S, 0) < _AGREEING_S
        ticks_needed = _TICKS_OF_A_STRANGER if not is_agreeing else 1 if rank < OTHER else _TICKS_WITHOUT_A_FIX
        # A newcomer with a later fix is the same device under another name, as when GN turns into GP.
        is_newcomer = is_agreeing and rank <= SENTENCE_FIX and clock not in self._heard_before
        if rank >= self._rank and len(earlier_s) < ticks_needed and not is_newcomer:
            return False
        # A better clock that turns up only corrects the time, unless the cycle has its position already.
        begins = bool(earlier_s) or (self._rank < OTHER and is_agreeing)
        self._leader, self._rank = clock, rank
        return begins

    def _cut(self, time_s: float | None) -> Cycle:
        """Close the open cycle. Messages at its end that already bear the new time go with the new one."""
        leader_at = max((place for place, clock, _ in self._ticks if clock == self._leader), default=0)
        early = (
            place
            for place, _, own_s in self._ticks
            if place > leader_at and time_s is not None and own_s is not None and abs(own_s - time_s) < _SAME_TIME_S
        )
        done = self._open
        border = next(early, len(done.messages))
        self._open = Cycle(messages=done.messages[border:])
        self._heard_before = {clock for place, clock, _ in self._ticks if place < border}
        self._ticks = [(place - border, clock, own_s) for place, clock, own_s in self._ticks if place >= border]
        del done.messages[border:]
        return done

"""Puts an origin's fixes on one timeline: when each epoch is due, and which time it bears, lap after lap."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from protocol.arrays import Floats
from protocol.records.fixes import UNKNOWN_TIME, FixBlock, round_to_step
from protocol.time.scales import NS, WEEK_S
from receiver.firmware.stopwatch import Stopwatch
from receiver.inputs.origin import Origin


@dataclass(frozen=True)
class Run:
    """Some consecutive epochs, and how long after the start each is due."""

    elapsed_s: list[float]
    fixes: FixBlock


class _Span:
    """From the first of some times to the latest."""

    def __init__(self) -> None:
        self._first_s: float | None = None
        self.length_s = 0.0

    def add(self, time_s: Floats) -> None:
        if len(time_s):
            self._first_s = float(time_s[0]) if self._first_s is None else self._first_s
            self.length_s = max(self.length_s, float(time_s.max()) - self._first_s)


class Playlist:
    """With `loops`, it starts again at the end, with time moving on."""

    def __init__(self, origin: Origin, loops: bool = False) -> None:
        self.origin, self._loops = origin, loops
        self.stopwatch = Stopwatch()
        self.present_s: Callable[[], float] | None = None
        """If set, it returns the UTC that the first epoch is to bear, in calendar seconds."""
        self._start_s: float | None = None
        self._shift_s = 0.0

    def runs(self, piece_bytes: int | None = None) -> Iterator[Run | None]:
        """Play the origin. None says that it has nothing yet."""
        while True:
            # The dates may span a splice, which takes no time to play; and a log may have times but no date.
            dated, timed = _Span(), _Span()
            for fixes in self.origin.blocks(piece_bytes):
                if fixes is None:
                    yield None
                    continue
                elapsed_s = self.stopwatch.advance(fixes.receiver_ns / NS)
                dated.add(fixes.utc_ns[fixes.utc_ns > WEEK_S * NS] / NS)
                timed.add(elapsed_s[fixes.utc_ns != UNKNOWN_TIME])
                yield Run(elapsed_s.tolist(), self._restamped(fixes, elapsed_s))
            if not (self._loops and self.origin.has_played):
                return
            self._shift_s += round(max(dated.length_s, timed.length_s) + self.stopwatch.step_s, 2)
            self.origin.rewind()

    def _restamped(self, fixes: FixBlock, elapsed_s: Floats) -> FixBlock:
        if self.present_s:
            if self._start_s is None:
                self._start_s = self.present_s()
            utc_ns = round(self._start_s) * NS + round_to_step(np.rint(elapsed_s * NS).astype(np.int64))
        elif self._shift_s:
            shift_ns = round(self._shift_s * 100) * (NS // 100)
            utc_ns = np.where(fixes.utc_ns == UNKNOWN_TIME, UNKNOWN_TIME, fixes.utc_ns + shift_ns)
        else:
            return fixes
        # A leap second belongs to its own midnight.
        receiver_ns = fixes.receiver_ns + np.where(fixes.utc_ns == UNKNOWN_TIME, 0, utc_ns - fixes.utc_ns)
        return replace(fixes, receiver_ns=receiver_ns, utc_ns=utc_ns, in_leap_second=np.zeros(len(fixes), bool))

"""Puts an origin's fixes on one timeline: when each epoch is due, and which time it bears, lap after lap."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.records.fixes import UNKNOWN_TIME, FixBlock, round_to_step
from protocol.time.scales import NS, WEEK_S
from receiver.firmware.stopwatch import Stopwatch
from receiver.origins.origin import Origin

# Time tags jump by milliseconds.
_TOLERANCE_S = 0.02
_SEEKING_PIECE_BYTES = 1 << 16


@dataclass(frozen=True)
class Run:
    """Some consecutive epochs, and how long after the start each is due."""

    elapsed_s: list[float]
    fixes: FixBlock
    first: int = 0
    """The epochs before this one were passed over by a seek."""
    ahead_s: float = 0.0
    """What to add to `elapsed_s` for the time since the recording's start."""


def shifted(fixes: FixBlock, utc_ns: Ints) -> FixBlock:
    """The same fixes at other times."""
    receiver_ns = fixes.receiver_ns + np.where(fixes.utc_ns == UNKNOWN_TIME, 0, utc_ns - fixes.utc_ns)
    # A leap second belongs to its own midnight.
    return replace(fixes, receiver_ns=receiver_ns, utc_ns=utc_ns, in_leap_second=np.zeros(len(fixes), bool))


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
        self.seek_s: float | None = None
        """Set it to go on from this far into the recording. It is None again once there."""
        self.reached_s = -1.0
        """How far the recording has been read."""

    def runs(self, piece_bytes: int | None = None) -> Iterator[Run | None]:
        """Play the origin. None says that it has nothing yet."""
        while True:
            # The dates may span a splice, which takes no time to play; and a log may have times but no date.
            dated, timed, lap, self.reached_s = _Span(), _Span(), Stopwatch(), -1.0
            self.origin.piece_bytes = piece_bytes
            for fixes in self.origin.blocks():
                if self.must_rewind:
                    break
                run = None
                if fixes is not None:
                    place_s = lap.advance(fixes.receiver_ns / NS)
                    dated.add(fixes.utc_ns[fixes.utc_ns > WEEK_S * NS] / NS)
                    timed.add(place_s[fixes.utc_ns != UNKNOWN_TIME])
                    run = self._run(fixes, place_s)
                yield run
                self.origin.piece_bytes = piece_bytes if self.seek_s is None else _SEEKING_PIECE_BYTES
            if not self.must_rewind:
                if not (self._loops and self.origin.has_played):
                    return
                self.seek_s = None
            if self._loops:
                self._shift_s += round(max(dated.length_s, timed.length_s) + self.stopwatch.step_s, 2)
            self.origin.rewind()

    @property
    def must_rewind(self) -> bool:
        """Whether what is sought has been read already."""
        return self.seek_s is not None and self.seek_s <= self.reached_s

    def skip(self, span_s: int) -> None:
        """Have the epochs to come bear times that much later, where they are to bear the present's."""
        if self._start_s is not None:
            self._start_s += span_s

    def _run(self, fixes: FixBlock, place_s: Floats) -> Run | None:
        self.reached_s, first = float(place_s[-1]), 0
        if self.seek_s is not None:
            if (first := int(np.searchsorted(place_s, self.seek_s - _TOLERANCE_S))) == len(fixes):
                return None
            self.seek_s = None
            self.stopwatch.splice()
        elapsed_s = self.stopwatch.advance(fixes.receiver_ns[first:] / NS)
        elapsed_s = np.append(np.full(first, elapsed_s[0]), elapsed_s)
        return Run(elapsed_s.tolist(), self._restamped(fixes, elapsed_s), first, float(place_s[-1] - elapsed_s[-1]))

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
        return shifted(fixes, utc_ns)

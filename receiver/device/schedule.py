"""When each epoch is due."""

import math
from typing import Protocol

from protocol.time.scales import GPS_EPOCH

# Further behind than this, as after a suspend or a stalled source, the schedule starts afresh and does not rush.
_MAX_LATE_S = 2.0


class Clock(Protocol):
    """What the `time` module offers, so that tests can stand in for it."""

    def monotonic(self) -> float: ...

    def time(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


class Schedule:
    """Counted from the start and not from the last epoch, so that errors do not add up."""

    def __init__(self, speed: float, clock: Clock) -> None:
        self.speed, self.is_paced, self._clock = speed, speed < math.inf, clock
        self._start_s: float | None = None

    def start_at(self, utc_s: float) -> None:
        """Have the first epoch fall on a time by the wall clock, in calendar seconds."""
        self._start_s = self._clock.monotonic() + utc_s - self.present_s()

    def present_s(self) -> float:
        """The wall clock, in calendar seconds."""
        return self._clock.time() - GPS_EPOCH.timestamp()

    def due_s(self, elapsed_s: float) -> float:
        """By the monotonic clock."""
        now_s, offset_s = self._clock.monotonic(), elapsed_s / self.speed
        if self._start_s is None or now_s - (self._start_s + offset_s) > _MAX_LATE_S:
            self._start_s = now_s - offset_s
        return self._start_s + offset_s

    def delay(self, span_s: float) -> None:
        """Put off all that is to come."""
        if self._start_s is not None:
            self._start_s += span_s

    def set_speed(self, speed: float) -> None:
        """Go on from this moment at another finite speed."""
        if self._start_s is not None:
            now_s = self._clock.monotonic()
            self._start_s = now_s - (now_s - self._start_s) * self.speed / speed
        self.speed = speed

    def real_s(self, played_s: float) -> float:
        """How long a span takes to play; at full speed, as long as it did."""
        return played_s / self.speed if self.is_paced else played_s

"""Makes a receiver's time scale of the phone's clock.

TimeNanos counts the chip's oscillator, which Doppler and phase are measured against. FullBiasNanos is the chip's
latest estimate of that count less GPS time. Taking each new estimate would remove the oscillator's drift from the
ranges alone, and they would run away from the phase by up to some hundred metres a second. So one estimate is held
for as long as the oscillator runs.
"""

from dataclasses import dataclass

from protocol.time.scales import NS, WEEK_S

_MILLISECOND_NS = 1_000_000
# No chip's oscillator is 10 ppm off. A bias that moves faster shows a break which the log has not counted.
_MAX_DRIFT, _MAX_JITTER_NS = 1e-5, 10_000
_FIRST_NS, _LAST_NS = WEEK_S * NS, 10_000 * WEEK_S * NS


@dataclass(frozen=True, kw_only=True)
class Reading:
    """An epoch on the time scale."""

    time_ns: int
    run: int
    """Changes with each break. No phase carries over from one run to the next."""
    stepped_ns: int
    """How far the scale has been set forward during this run, which the phases have to follow."""


class PhoneClock:
    """The phone's receiver clock, kept within a millisecond of GPS time by jumps of whole milliseconds."""

    def __init__(self) -> None:
        self._run = 0
        self._breaks: int | None = None
        self._last_count_ns = self._last_bias_ns = self._first_bias_ns = self._held_bias_ns = 0

    def restart(self) -> None:
        """Note that another recording begins."""
        self._breaks = None

    def read(self, count_ns: int, bias_ns: int, breaks: int) -> Reading | None:
        """The next epoch, from its TimeNanos, its whole bias and its count of breaks. None if it has no date."""
        if not bias_ns or not _FIRST_NS < count_ns - bias_ns < _LAST_NS:
            self.restart()
            return None
        reach_ns = _MAX_JITTER_NS + _MAX_DRIFT * abs(count_ns - self._last_count_ns)
        if breaks != self._breaks or abs(bias_ns - self._last_bias_ns) > reach_ns:
            self._run += 1
            self._first_bias_ns = self._held_bias_ns = bias_ns
        self._held_bias_ns += int((bias_ns - self._held_bias_ns) / _MILLISECOND_NS) * _MILLISECOND_NS
        self._breaks, self._last_count_ns, self._last_bias_ns = breaks, count_ns, bias_ns
        return Reading(
            time_ns=count_ns - self._held_bias_ns, run=self._run, stepped_ns=self._first_bias_ns - self._held_bias_ns
        )

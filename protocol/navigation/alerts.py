"""Follows the marks of "do not use" that come and go apart from the ephemerides."""

from collections.abc import Callable

from protocol.records.navigation import Alert, Navigation
from protocol.time.dating import Calendar

# A standing alert is announced anew this often, long before it would lapse.
_RENEWAL_S = 900


class AlertWatch:
    """A monitor of "do not use" flags. It calls `announce` when a satellite raises one, or lifts one it raised."""

    def __init__(self, calendar: Calendar, announce: Callable[[Navigation], None]) -> None:
        self._calendar, self._announce = calendar, announce
        self.raised: dict[str, int | None] = {}
        """The marked satellites, each with the period of renewal in which that was last announced."""

    def forget(self) -> None:
        """Announce the standing alerts again when next heard. They stay known, so that they can still be lifted."""
        self.raised.update(dict.fromkeys(self.raised))

    def hear(self, satellite: str, is_raised: bool) -> None:
        """Take what a satellite says of itself now."""
        now_s = self._calendar.now_s
        if is_raised:
            period = int((now_s or 0) // _RENEWAL_S)
            if self.raised.get(satellite) != period:
                self.raised[satellite] = period
                self._announce(Alert(satellite, is_raised=True, reference_s=now_s))
        elif satellite in self.raised:
            del self.raised[satellite]
            self._announce(Alert(satellite, is_raised=False, reference_s=now_s))

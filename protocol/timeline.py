"""Where the readers of a stream put its epochs and records, in order."""

from datetime import date

from protocol.dating import LONGEST_STEP_BACK_S, Calendar
from protocol.gnss_time import NS, WEEK_S, nearest
from protocol.records import Batch, GlonassEphemeris, Navigation
from protocol.tally import Tally

# One device may log the same measurements in two formats. The first is kept until it has been silent for this long.
_FORMAT_SILENCE_S = 30


class Timeline:
    """The state that the formats of one stream share."""

    def __init__(self, today: date, day: date | None = None) -> None:
        self.calendar = Calendar(today, day)
        self.tally = Tally()
        self.batch = Batch()
        self.glonass_channels: dict[str, int] = {}
        self._last_ns: int | None = None
        self._format = ""

    def admits(self, format_name: str, time_of_week_s: float) -> bool:
        """Whether an epoch in this format is wanted."""
        if format_name == self._format:
            return True
        last_s = self.calendar.time_of_week_s
        if self._format and last_s is not None and abs(nearest(time_of_week_s - last_s, WEEK_S, 0)) < _FORMAT_SILENCE_S:
            self.tally.passed_over[f"{format_name} epochs that repeat {self._format}'s"] += 1
            return False
        self._format = format_name
        return True

    def add_epoch(self, time_ns: int) -> int | None:
        """Append an epoch, and return its place in the batch. One that is repeated or late is left out."""
        if self._last_ns is not None and 0 <= self._last_ns - time_ns < LONGEST_STEP_BACK_S * NS:
            self.tally.passed_over["epochs repeated or out of order"] += 1
            return None
        self._last_ns = time_ns
        self.batch.time_ns.append(time_ns)
        return len(self.batch.time_ns) - 1

    def announce(self, record: Navigation) -> None:
        """Make a record known to the epochs that follow, unless it is absurd."""
        if not record.is_plausible():
            self.tally.passed_over["navigation records with impossible values"] += 1
            return
        if isinstance(record, GlonassEphemeris):
            self.glonass_channels[record.satellite] = record.channel
        self.batch.navigation.append((len(self.batch.time_ns), record))

    def take_batch(self) -> Batch:
        """All that has been added since the last call."""
        batch, self.batch = self.batch, Batch()
        return batch

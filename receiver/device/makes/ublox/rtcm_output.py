"""The RTCM 3 that an F9 sends as a base station, at the rates that its host has set.

MSM needs no time mode. On a line that is too slow, an epoch's RTCM goes whole or not at all.
"""

from collections.abc import Callable, Collection

import numpy as np

from protocol.records.fixes import FixBlock, Observed
from protocol.records.systems import LETTERS, SLOTS
from protocol.rtcm3 import messages, msm, writing
from protocol.time.scales import NS
from receiver.device.makes.ublox.base_mode import BaseMode

_PLACE = 1005
# Time tags jump by milliseconds.
_TOLERANCE_S = 0.02


def _levels(numbers: Collection[int]) -> dict[str, int]:
    """By system, the level of MSM among some message numbers. Where there are two, MSM7 stands for both."""
    return {msm.SYSTEM_LETTERS[number]: number % 10 for number in sorted(numbers) if number in msm.SYSTEM_LETTERS}


class RtcmOutput:
    """Follows the carrier phase through every epoch, sent or not, so that lock times tell of each slip."""

    def __init__(self, mode: BaseMode, note: Callable[[str], None]) -> None:
        self._mode, self._note = mode, note
        self._writer: writing.MsmWriter | None = None
        self._letters, self._last_ns = "", 0
        self._unwritten: tuple[Observed, int] | None = None

    @property
    def warnings(self) -> list[str]:
        """What MSM could not hold."""
        lost = "; ".join(f"{count} {what}" for what, count in self._writer.left_out.items()) if self._writer else ""
        return [f"Left out of the RTCM: {lost}."] if lost else []

    def choose(self, numbers: Collection[int], systems: str) -> None:
        """Take the numbers of the messages that are on, and the letters of the systems that are."""
        self._letters = "".join(letter for letter in _levels(numbers) if letter in systems)
        if any(number % 10 == 4 and number + 3 in numbers for number in numbers):
            self._note("a host asked for both MSM4 and MSM7 of a system; where both are due, only MSM7 is sent")

    def see(self, fixes: FixBlock, row: int, step_s: float) -> None:
        """Take note of an epoch."""
        if not self._letters:
            self._unwritten = None
            return
        self._measurements({})
        if fixes.observed is None:
            self._note("a host asked for RTCM's MSM, which needs raw measurements, and the input's fixes are recorded")
        elif row in fixes.sky.signal_epoch:
            time_ns = int(fixes.observed.time_ns[row])
            if self._writer and abs((time_ns - self._last_ns) / NS - step_s) > _TOLERANCE_S:
                # Epochs have been passed over, and so have any slips in them.
                self._writer.restart()
            self._writer, self._last_ns = self._writer or writing.MsmWriter(0), time_ns
            self._unwritten = fixes.observed, row

    def frames(self, numbers: Collection[int], station: int) -> bytes:
        """The messages of these numbers for the latest epoch, as far as it has what they need."""
        frames = b""
        if _PLACE in numbers and self._mode.antenna_m is not None:
            frames += writing.station_frame(station, self._mode.antenna_m)
        elif _PLACE in numbers and not self._mode.is_surveying:
            self._note("a host asked for RTCM 1005, which waits until it sets survey-in or a fixed place")
        frames += self._measurements(_levels(numbers), station)
        return frames + (writing.biases_frame(station) if messages.GLONASS_BIASES in numbers else b"")

    def _measurements(self, levels: dict[str, int], station: int = 0) -> bytes:
        """The writer gets each epoch once. Without levels it only follows the phase."""
        if self._unwritten is None or self._writer is None:
            return b""
        (observed, row), self._unwritten, self._writer.number = self._unwritten, None, station
        measured = observed.measurements.take(slice(*observed.measurements.epoch.searchsorted([row, row + 1])))
        is_wanted = np.array([letter in self._letters for letter in LETTERS])[measured.satellite // SLOTS]
        wanted = measured.take(np.flatnonzero(is_wanted))
        return self._writer.epoch(int(observed.time_ns[row]), wanted, observed.channels, levels)

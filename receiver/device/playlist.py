"""Turns a source into the output of each epoch, with the time at which it is due."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from protocol.errors import InputError
from protocol.fixes import UNKNOWN_TIME, round_to_step
from protocol.gnss_time import NS
from protocol.nmea.recorded import EpochGrouper, RecordedEpoch, restamp
from protocol.records import Batch
from receiver.device.formats import Format
from receiver.device.sources import Source, without_waiting
from receiver.diagnosis import has_raw_formats, why_no_fix
from receiver.firmware import Firmware
from receiver.pipeline import Solution
from receiver.stopwatch import Stopwatch

# A stream that cannot be read ahead is taken for NMEA alone after this many epochs of nothing else.
_EPOCHS_TO_JUDGE = 3
_PATIENCE_S = 0.005


@dataclass(frozen=True)
class Run:
    """The output of some consecutive epochs. An empty one says that the source has nothing yet."""

    elapsed_s: list[float]
    data: list[bytes]
    solution: Solution | None = None


class Playlist:
    """`only_nmea` says whether the source is a log of NMEA alone; None leaves that to show itself."""

    def __init__(
        self,
        source: Source,
        firmware: Firmware,
        output_format: Format,
        only_nmea: bool | None,
        loops: bool = False,
    ) -> None:
        self.source, self.firmware, self.format = source, firmware, output_format
        self.stopwatch = Stopwatch()
        self.recorded_epochs = 0
        self.present_s: Callable[[], float] | None = None
        """If set, it returns the UTC that the first epoch is to bear, in calendar seconds."""
        self._only_nmea, self._loops = only_nmea, loops
        self._start_s: float | None = None
        self._shift_s = 0.0
        self._lap_span_s: tuple[float, float] | None = None
        self._grouper, self._held = EpochGrouper(), list[RecordedEpoch]()
        self._last_recorded_s = 0.0

    def runs(self, piece_bytes: int | None = None) -> Iterator[Run]:
        """Play the source. Small pieces keep the firmware close to the present, so that a restart acts at once."""
        while True:
            pieces = self.source.pieces()
            for piece in pieces if self.source.size is not None else without_waiting(pieces, _PATIENCE_S):
                size = piece_bytes or len(piece) or 1
                for start in range(0, len(piece), size):
                    yield from self._take(self.firmware.decoder.feed(piece[start : start + size]), is_last=False)
                    yield Run([], [])
                if not piece:
                    yield Run([], [])
            yield from self._take(self.firmware.decoder.finish(), is_last=True)
            if not self._loops or not (self.firmware.account.fixes or self.recorded_epochs):
                return
            first_s, last_s = self._lap_span_s or (0, 0)
            self._shift_s += round(last_s - first_s + self.stopwatch.step_s, 2)
            self._lap_span_s, self._grouper = None, EpochGrouper()
            self.firmware.rewind()

    def _take(self, batch: Batch, is_last: bool) -> Iterator[Run]:
        for solution in self.firmware.solve(batch):
            # Ephemerides never turn up among RINEX observations, so there is nothing to wait for.
            if self.firmware.decoder.sniffer.is_rinex and not self.firmware.has_ephemerides():
                raise InputError(why_no_fix(self.firmware))
            yield self._computed(solution)
        if self._only_nmea is False or not self.format.is_nmea:
            return
        if not self._only_nmea and has_raw_formats(self.firmware.decoder):
            self._only_nmea, self._held = False, []
            return
        self._held += self._grouper.feed(batch.sentences) + (self._grouper.finish() if is_last else [])
        if self._held and (self._only_nmea or self.recorded_epochs or len(self._held) >= _EPOCHS_TO_JUDGE or is_last):
            epochs, self._held = self._held, []
            yield self._recorded(epochs)

    def _start(self) -> float:
        assert self.present_s is not None
        if self._start_s is None:
            self._start_s = self.present_s()
        return self._start_s

    def _note_span(self, first_s: float, last_s: float) -> None:
        earliest_s, latest_s = self._lap_span_s or (first_s, last_s)
        self._lap_span_s = earliest_s, max(latest_s, last_s)

    def _computed(self, solution: Solution) -> Run:
        block = solution.fixes
        elapsed_s = self.stopwatch.advance(block.receiver_ns / NS)
        is_known = block.utc_ns != UNKNOWN_TIME
        if is_known.any():
            self._note_span(block.utc_ns[is_known][0] / NS, block.utc_ns[is_known].max() / NS)
        if self.present_s or self._shift_s:
            if self.present_s:
                utc_ns = round(self._start()) * NS + round_to_step(np.rint(elapsed_s * NS).astype(np.int64))
            else:
                # A leap second belongs to its own midnight, not to the later laps.
                utc_ns = np.where(is_known, block.utc_ns + round(self._shift_s * 100) * (NS // 100), UNKNOWN_TIME)
            solution = replace(solution, fixes=replace(block, utc_ns=utc_ns, in_leap_second=np.zeros(len(block), bool)))
        return Run(elapsed_s.tolist(), self.format.write(solution), solution)

    def _recorded(self, epochs: list[RecordedEpoch]) -> Run:
        self.recorded_epochs += len(epochs)
        times_s = []
        for epoch in epochs:
            self._last_recorded_s = (
                self._last_recorded_s + self.stopwatch.step_s if epoch.time_s is None else epoch.time_s
            )
            times_s.append(self._last_recorded_s)
            if epoch.time_s is not None:
                self._note_span(epoch.time_s, epoch.time_s)
        elapsed_s = self.stopwatch.advance(np.array(times_s)).tolist()
        data = []
        for epoch, time_s, played_s in zip(epochs, times_s, elapsed_s, strict=True):
            if self.present_s or self._shift_s:
                utc_s = (
                    self._start() + played_s
                    if self.present_s
                    else time_s + self._shift_s + (epoch.first_midnight_s or 0)
                )
                data.append(b"".join(restamp(text, utc_s) for text in epoch.sentences))
            else:
                data.append(b"\r\n".join([*epoch.sentences, b""]))
        return Run(elapsed_s, data)

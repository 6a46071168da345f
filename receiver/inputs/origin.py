"""The origin of a run's fixes: a source, and the firmware that reads it."""

from collections.abc import Iterable, Iterator

from protocol.errors import InputError
from protocol.nmea.recorded import EpochGrouper, RecordedEpoch, as_fixes
from protocol.records.batch import Batch
from protocol.records.fixes import FixBlock
from receiver.addresses import Warn
from receiver.firmware.core import Firmware, Settings
from receiver.firmware.diagnosis import has_raw_formats, why_no_fix
from receiver.inputs.boot import FilePath, boot, holds_only_nmea
from receiver.inputs.sources import Source, without_waiting

# A stream that cannot be read ahead is taken for NMEA alone after this many epochs of nothing else.
_EPOCHS_TO_JUDGE = 3
_PATIENCE_S = 0.005


class Origin:
    """`only_nmea` says whether the source is a log of NMEA alone; None leaves that to show itself."""

    def __init__(self, source: Source, firmware: Firmware, only_nmea: bool | None = False) -> None:
        self.source, self.firmware, self.only_nmea = source, firmware, only_nmea
        self.recorded_epochs = 0
        self._grouper, self._held = EpochGrouper(), list[RecordedEpoch]()
        self._last_s, self._step_s = 0.0, 1.0

    @property
    def has_played(self) -> bool:
        """Whether anything worth playing has come of it."""
        return bool(self.firmware.account.fixes or self.recorded_epochs)

    def blocks(self, piece_bytes: int | None = None) -> Iterator[FixBlock | None]:
        """Once through the source; None stands for a pause, in which ports can be served.

        Small pieces keep the firmware close to the present, so that a restart acts at once.
        """
        pieces = self.source.pieces()
        for piece in pieces if self.source.size is not None else without_waiting(pieces, _PATIENCE_S):
            size = piece_bytes or len(piece) or 1
            for start in range(0, len(piece), size):
                yield from self._take(self.firmware.decoder.feed(piece[start : start + size]), is_last=False)
                yield None
            if not piece:
                yield None
        yield from self._take(self.firmware.decoder.finish(), is_last=True)

    def rewind(self) -> None:
        """Get ready for another lap."""
        self._grouper = EpochGrouper()
        self.firmware.rewind()

    def _take(self, batch: Batch, is_last: bool) -> Iterator[FixBlock]:
        for solution in self.firmware.solve(batch):
            # Ephemerides never turn up among a text format's measurements, so there is nothing to wait for.
            if self.firmware.decoder.sniffer.text_format and not self.firmware.has_ephemerides():
                raise InputError(why_no_fix(self.firmware))
            yield solution.fixes
        if self.only_nmea is False:
            return
        if not self.only_nmea and has_raw_formats(self.firmware.decoder):
            self.only_nmea, self._held = False, []
            return
        self._held += self._grouper.feed(batch.sentences) + (self._grouper.finish() if is_last else [])
        if self._held and (self.only_nmea or self.recorded_epochs or len(self._held) >= _EPOCHS_TO_JUDGE or is_last):
            epochs, self._held = self._held, []
            self.recorded_epochs += len(epochs)
            yield as_fixes(epochs, [self._paced_s(epoch) for epoch in epochs])

    def _paced_s(self, epoch: RecordedEpoch) -> float:
        self._last_s = self._last_s + self._step_s if epoch.time_s is None else epoch.time_s
        return self._last_s


def open_origin(
    source: Source, settings: Settings, nav: FilePath | Iterable[FilePath], is_hot: bool, warn: Warn
) -> Origin:
    """An origin that is ready for the source's first byte."""
    only_nmea = holds_only_nmea(source, settings) if source.can_rewind else None
    return Origin(source, boot(source, settings, nav, is_hot and not only_nmea, warn), only_nmea)

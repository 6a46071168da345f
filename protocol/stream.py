"""The decoder: bytes of any supported format in, epochs and navigation records out."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING

from protocol import foreign
from protocol.errors import InputError
from protocol.framing import NMEA, RTCM3, UBX, Frame, Framer
from protocol.records import Batch, Ephemeris, GlonassEphemeris, Navigation
from protocol.rinex.header import FIRST_LABEL
from protocol.rtcm3.reader import RtcmReader
from protocol.text import Transcoder
from protocol.timeline import Timeline
from protocol.ubx.reader import UbxReader

if TYPE_CHECKING:
    from protocol.rinex.reader import RinexReader

MAX_BARREN_BYTES = 64 << 20
"""A stream that runs this long without a frame or a RINEX record is refused."""
MAX_LOSSES_IN_A_ROW = 200_000

# RINEX's first line, after whatever text stands above it. Any other control character shows a binary stream.
_RINEX_WITHIN_BYTES = 4096
_NOT_RINEX = re.compile(rb"[\0-\x08\x0e-\x1f]|\$[A-Z]{2}[A-Z0-9]+,|COMPACT RINEX")
_MAX_SENTENCE_TYPES = 200
# The framer's working arrays are many times the size of its input, and should stay in the processor's cache.
_SCAN_BYTES = 1 << 18


class FormatSniffer:
    """Holds back the start of a stream until it shows whether it is RINEX, and undoes text encodings."""

    def __init__(self) -> None:
        self.is_rinex: bool | None = None
        self.sample = b""
        self._transcoder = Transcoder()

    def feed(self, data: bytes, final: bool = False) -> bytes:
        """The bytes that can be passed on."""
        data = self._transcoder.feed(data, final)
        if self.is_rinex is not None:
            self.sample += data[: max(foreign.SAMPLE_BYTES - len(self.sample), 0)]
            return data
        data = self.sample + data
        self.sample = data[: foreign.SAMPLE_BYTES]
        if data.startswith(foreign.ZIP_MAGIC):
            raise self.refusal()
        label_at = data.find(FIRST_LABEL, 0, _RINEX_WITHIN_BYTES)
        if _NOT_RINEX.search(data, 0, label_at if label_at >= 0 else _RINEX_WITHIN_BYTES):
            self.is_rinex = False
        elif label_at >= 0 or final or len(data) >= _RINEX_WITHIN_BYTES:
            self.is_rinex = label_at >= 0
        return b"" if self.is_rinex is None else data

    def refusal(self) -> InputError:
        """The error for a stream in which nothing was found."""
        if not self.sample:
            return InputError("it is empty")
        unknown = "not a recognised format. Sagnac reads UBX, RTCM 3, RINEX and NMEA"
        return InputError(f"it is {foreign.identify(self.sample) or unknown}")


def check_barren(barren_bytes: int, sniffer: FormatSniffer, is_recognised: bool) -> None:
    """Refuse a stream that has run too long without a message."""
    if barren_bytes > MAX_BARREN_BYTES:
        if not is_recognised:
            raise sniffer.refusal()
        raise InputError(f"it runs for more than {MAX_BARREN_BYTES >> 20} MB without a message")


class Decoder:
    """Tells the format from the content. What it returns does not depend on how the stream is cut into pieces."""

    def __init__(self, today: date, day: date | None = None, with_measurements: bool = True) -> None:
        self._timeline = Timeline(today, day)
        self.tally, self.calendar = self._timeline.tally, self._timeline.calendar
        self.ubx_takeovers_s = self._timeline.ubx_takeovers_s
        self.sniffer, self.framer = FormatSniffer(), Framer()
        self._ubx = UbxReader(self._timeline, with_measurements)
        self._rtcm = RtcmReader(self._timeline, with_measurements)
        self._barren_bytes = self._losses_in_a_row = 0

    def assist(self, records: Iterable[Navigation]) -> None:
        """Learn dates and GLONASS's channels from navigation data that comes from elsewhere."""
        for record in records:
            if isinstance(record, Ephemeris):
                self.calendar.give(record.satellite, record.reference_s)
            if isinstance(record, GlonassEphemeris):
                self._timeline.glonass_channels[record.satellite] = record.channel

    def forget_navigation(self) -> None:
        """Drop what has been gathered, so that each record has to arrive anew."""
        self._ubx.collector.forget()
        self._rtcm.ephemerides.forget()

    def ephemeris_progress(self) -> dict[str, float]:
        """The share of each satellite's ephemeris that has arrived, where it comes in pieces."""
        return self._ubx.collector.progress()

    def feed(self, data: bytes) -> Batch:
        """What `data` completes."""
        self._take(self.sniffer.feed(data))
        return self._timeline.take_batch()

    def finish(self) -> Batch:
        """What was still waiting for a successor when the stream ended."""
        self._take(self.sniffer.feed(b"", final=True))
        if self.sniffer.is_rinex:
            self._rinex.finish()
        else:
            self._add_frames(self.framer.finish())
            self._rtcm.close_epoch()
            self._flush()
            if self.framer.cut_short and self.tally.messages:
                self.tally.warn("The input is cut short in the middle of a frame.")
        return self._timeline.take_batch()

    def batches(self, pieces: Iterable[bytes]) -> Iterator[Batch]:
        """Decode a whole stream."""
        yield from map(self.feed, pieces)
        yield self.finish()

    def losses(self) -> Counter[str]:
        """All that was passed over, by a plural noun phrase."""
        framing = {"damaged frames": self.framer.damaged_frames, "bytes outside any frame": self.framer.stray_bytes}
        return Counter(framing) + self.tally.passed_over

    @cached_property
    def _rinex(self) -> "RinexReader":
        from protocol.rinex.reader import RinexReader

        return RinexReader(self._timeline)

    def _take(self, data: bytes) -> None:
        if self.sniffer.is_rinex:
            found, lost = self.tally.messages.total(), self.tally.passed_over.total()
            self._rinex.feed(data)
            is_barren = self.tally.messages.total() == found
            self._barren_bytes = is_barren * (self._barren_bytes + len(data))
            self._losses_in_a_row = is_barren * (self._losses_in_a_row + self.tally.passed_over.total() - lost)
            if self._losses_in_a_row > MAX_LOSSES_IN_A_ROW:
                raise InputError(f"more than {MAX_LOSSES_IN_A_ROW} of its RINEX records in a row are of no use")
        else:
            for start in range(0, len(data), _SCAN_BYTES):
                self._add_frames(self.framer.feed(data[start : start + _SCAN_BYTES]))
            self._flush()
            self._barren_bytes = self.framer.bytes_since_frame
        check_barren(self._barren_bytes, self.sniffer, bool(self.tally.messages or self.sniffer.is_rinex))

    def _add_frames(self, frames: list[Frame]) -> None:
        if not frames:
            return
        sentences = self._timeline.batch.sentences
        add = {UBX: self._ubx.add, RTCM3: self._rtcm.add, NMEA: sentences.append}
        known = len(sentences)
        for kind, _, frame in frames:
            add[kind](frame)
        for address, count in Counter(sentence[1:8].partition(b",")[0] for sentence in sentences[known:]).items():
            name = f"NMEA {address.decode()}"
            is_listed = name in self.tally.messages or len(self.tally.messages) < _MAX_SENTENCE_TYPES
            self.tally.messages[name if is_listed else "NMEA other"] += count

    def _flush(self) -> None:
        self._ubx.flush()
        self._rtcm.flush()

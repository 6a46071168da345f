"""The decoder: bytes of any supported format in, epochs and navigation records out."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import date
from typing import Protocol

from protocol.errors import InputError
from protocol.records.batch import Batch
from protocol.records.navigation import Navigation
from protocol.records.stations import Equipment, Station
from protocol.rtcm3.reader import RtcmReader
from protocol.stream.framing import EMBEDDED_NMEA, NMEA, RTCM3, UBX, Frame, Framer
from protocol.stream.sniffing import ANDROID, SP3, FormatSniffer, TextFormat, check_barren
from protocol.stream.timeline import Timeline
from protocol.time.stated import utc_in_sentence_s
from protocol.ubx.dates import utc_in_frame_s
from protocol.ubx.reader import UbxReader

MAX_LOSSES_IN_A_ROW = 200_000

_MAX_SENTENCE_TYPES = 200
# The framer's working arrays are many times the size of its input, and should stay in the processor's cache.
_SCAN_BYTES = 1 << 18


class TextReader(Protocol):
    """A reader of a format made of lines, which puts what it reads on the timeline."""

    def feed(self, data: bytes) -> None:
        """Take the next piece of the text."""

    def finish(self) -> None:
        """Take the end of the text."""


def _text_reader(text_format: TextFormat, timeline: Timeline) -> TextReader:
    """Each reader is imported when needed, to keep the start quick."""
    if text_format is ANDROID:
        from protocol.android.reader import AndroidReader

        return AndroidReader(timeline)
    if text_format is SP3:
        from protocol.sp3.reader import Sp3Reader

        return Sp3Reader(timeline)
    from protocol.rinex.reader import RinexReader

    return RinexReader(timeline)


class Decoder:
    """The decoder of a stream in any format, which it detects. How the stream is cut up changes no result."""

    def __init__(
        self, today: date, day: date | None = None, with_measurements: bool = True, renews_checksums: bool = False
    ) -> None:
        self._timeline = Timeline(today, day)
        self.tally, self.calendar = self._timeline.tally, self._timeline.calendar
        self.ubx_takeovers_s = self._timeline.ubx_takeovers_s
        self.sniffer, self.framer = FormatSniffer(), Framer(renews_checksums)
        self._ubx = UbxReader(self._timeline, with_measurements)
        self._rtcm = RtcmReader(self._timeline, with_measurements)
        self._text: TextReader | None = None
        self._barren_bytes = self._losses_in_a_row = 0

    @property
    def text_format(self) -> TextFormat | None:
        """The stream's format, if it is one made of lines."""
        return self.sniffer.text_format

    @property
    def tells_time_of_week(self) -> bool:
        """Whether an undated epoch still has its true time of week, as RTCM's do. UBX's count from switching on."""
        return self._rtcm.has_given_epochs

    def keep_raw_frames(self) -> None:
        """Have each batch list UBX's raw data as it came."""
        self._ubx.keeps_frames = True

    def keep_half_cycles(self) -> None:
        """Have each batch list the phases that may be half a cycle off."""
        self._timeline.batch.half_cycles = []

    def equipment(self, station: Station) -> Equipment:
        """What the stream has said so far of a station's marker, receiver and antenna."""
        # RTCM's descriptions among UBX's measurements may be those of a base.
        is_described = self.text_format or self._rtcm.has_given_epochs
        return self._timeline.stations.equipment.get(station.number, Equipment()) if is_described else Equipment()

    def assist(self, records: Iterable[Navigation]) -> None:
        """Learn dates, leap seconds and GLONASS's channels from navigation data that comes from elsewhere."""
        for record in records:
            self._timeline.assist(record)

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
        if self._text is not None:
            self._text.finish()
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

    def _take(self, data: bytes) -> None:
        if text_format := self.sniffer.text_format:
            self._take_text(data, text_format)
        else:
            for start in range(0, len(data), _SCAN_BYTES):
                self._add_frames(self.framer.feed(data[start : start + _SCAN_BYTES]))
            self._flush()
            self._barren_bytes = self.framer.bytes_since_frame
        check_barren(self._barren_bytes, self.sniffer, bool(self.tally.messages or text_format))

    def _take_text(self, data: bytes, text_format: TextFormat) -> None:
        self._text = self._text or _text_reader(text_format, self._timeline)
        found, lost = self.tally.messages.total(), self.tally.passed_over.total()
        self._text.feed(data)
        is_barren = self.tally.messages.total() == found
        self._barren_bytes = is_barren * (self._barren_bytes + len(data))
        self._losses_in_a_row = is_barren * (self._losses_in_a_row + self.tally.passed_over.total() - lost)
        if self._losses_in_a_row > MAX_LOSSES_IN_A_ROW:
            raise InputError(
                f"more than {MAX_LOSSES_IN_A_ROW} of its {text_format.name} records in a row are of no use"
            )

    def _add_frames(self, frames: list[Frame]) -> None:
        if not frames:
            return
        own, calendar = self._timeline.batch.own, self.calendar
        add = {UBX: self._ubx.add, RTCM3: self._rtcm.add, NMEA: own.append, EMBEDDED_NMEA: own.append}
        for kind, _, frame in frames:
            add[kind](frame)
            if calendar.wants_date and kind != RTCM3:
                calendar.state(utc_in_frame_s(frame) if kind == UBX else utc_in_sentence_s(frame))
        starts = Counter([frame[1:8] for kind, _, frame in frames if kind >= NMEA])
        for start, count in starts.items():
            address = start.partition(b",")[0].partition(b"*")[0]
            name = f"NMEA {address.decode()}"
            is_listed = name in self.tally.messages or len(self.tally.messages) < _MAX_SENTENCE_TYPES
            self.tally.messages[name if is_listed else "NMEA other"] += count

    def _flush(self) -> None:
        self._ubx.flush()
        self._rtcm.flush()

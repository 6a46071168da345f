"""Every message of a stream as named fields in physical units, ready for JSON."""

import datetime
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from construct import ConstructError

from protocol.android.header import RAW, is_comment, kind_of
from protocol.android.losses import UNREADABLE
from protocol.android.reader import MAX_LINE_BYTES, AndroidReader
from protocol.decoder import Decoder
from protocol.errors import MALFORMED, PassedOverError
from protocol.layout import Fields, named_fields
from protocol.navigation import beidou, glonass, inav, lnav
from protocol.nmea.fields import split_fields
from protocol.nmea.naming import named_values
from protocol.records.batch import Batch
from protocol.records.measurements import Measurements
from protocol.records.navigation import Klobuchar, Navigation, OrbitSample, is_precise
from protocol.records.systems import SATELLITE_NAMES, signal_code
from protocol.rinex.header import LAST_LABEL
from protocol.rtcm3 import ephemerides as rtcm_ephemerides
from protocol.rtcm3 import legacy, msm
from protocol.rtcm3 import messages as rtcm
from protocol.stream.framing import EMBEDDED_NMEA, FORMAT_NAMES, NMEA, RTCM3, UBX
from protocol.stream.sniffing import ANDROID, RINEX, SP3, FormatSniffer, check_barren
from protocol.stream.text import LineSplitter
from protocol.stream.timeline import Timeline
from protocol.time.scales import NS, calendar_time
from protocol.ubx import messages as ubx
from protocol.ubx import subframes
from protocol.ubx.names import message_name
from protocol.ubx.solution import LAYOUTS

_PIECE_BYTES = 1 << 18
_LINE = re.compile(rb"[^\r\n]*[\r\n]*")
# Streams repeat an ephemeris within hours; remembering this many covers days of every system.
_MAX_REMEMBERED = 100_000
_MAX_WAITING_ROWS = 10_000
# What neither a line of the listing nor another warning tells of.
_UNLISTED_LOSSES = ("damaged frames", "navigation records with impossible values", "epochs repeated or out of order")


def decode(
    data: bytes | Iterable[bytes], *, ephemerides: bool = False, date: datetime.date | None = None
) -> Iterator[dict[str, Any]]:
    """A dictionary for each message in `data`, which may be a whole capture or its pieces.

    With `ephemerides`, one for each distinct ephemeris instead. `date` settles the era of ten-bit week numbers.
    Raises InputError if the data is in no supported format.
    """
    if isinstance(data, str | os.PathLike):
        raise TypeError("decode takes a capture's bytes, not its path")
    return listing(data, ephemerides, date, warn=lambda _: None)


def listing(
    data: bytes | Iterable[bytes], ephemerides: bool, date: datetime.date | None, warn: Callable[[str], None]
) -> Iterator[Fields]:
    """What `decode` gives. At the end, `warn` is told of what is missing from it."""
    chunks = [bytes(data)] if isinstance(data, bytes | bytearray | memoryview) else data
    pieces = (chunk[start : start + _PIECE_BYTES] for chunk in chunks for start in range(0, len(chunk), _PIECE_BYTES))
    decoder = Decoder(datetime.date.today(), date, with_measurements=not ephemerides)
    yield from map(_plain, (_ephemerides if ephemerides else _messages)(pieces, decoder))
    for warning in decoder.tally.warnings:
        warn(warning)
    if decoder.framer.cut_short and not ephemerides:
        warn("The input is cut short in the middle of a frame.")
    if losses := [f"{count} {name}" for name, count in decoder.losses().items() if name in _UNLISTED_LOSSES]:
        warn(f"Left out: {', '.join(losses)}.")


def _plain(value: Any) -> Any:
    """The same in JSON's types, which have no NaN."""
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in named_fields(value).items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _gps_time(seconds: float) -> str:
    return calendar_time(seconds).replace(tzinfo=None).isoformat()


def _record(record: Navigation) -> Fields:
    fields = asdict(record)
    fields.pop("reference_s", None)
    fields.pop("file_start_s", None)
    return fields | ({} if record.reference_s is None else {"gps_time": _gps_time(record.reference_s)})


def _ephemerides(pieces: Iterable[bytes], decoder: Decoder) -> Iterator[Fields]:
    seen: dict[Navigation, None] = {}
    # Stored decodings hold the order, in which GLONASS's records wait for the first ephemeris that tells the date.
    decoder.calendar.waits_for_ephemerides = True
    for batch in decoder.batches(pieces):
        for _, record in batch.navigation:
            if (is_precise(record) or isinstance(record, OrbitSample)) and record not in seen:
                seen[record] = None
                if len(seen) > _MAX_REMEMBERED:
                    del seen[next(iter(seen))]
                yield _record(record)
    if not decoder.tally.messages and decoder.sniffer.text_format is not ANDROID:
        raise decoder.sniffer.refusal()


def _messages(pieces: Iterable[bytes], decoder: Decoder) -> Iterator[Fields]:
    sniffer, framer, found, barren_bytes = FormatSniffer(), decoder.framer, False, 0
    listers = {
        RINEX: _RinexLister(decoder).feed,
        ANDROID: _AndroidLister(decoder.calendar.today).feed,
        SP3: _Sp3Lister(decoder).feed,
    }
    pieces = iter(pieces)
    while True:
        piece = next(pieces, None)
        data = sniffer.feed(piece or b"", final=piece is None)
        if sniffer.text_format:
            found = True
            barren_bytes += len(data)
            for message in listers[sniffer.text_format](data, piece is None):
                barren_bytes = 0
                yield message
        else:
            for kind, offset, frame in framer.feed(data) + (framer.finish() if piece is None else []):
                found = True
                yield {"offset": offset, "format": FORMAT_NAMES[kind]} | _frame(kind, frame)
            barren_bytes = framer.bytes_since_frame
        check_barren(barren_bytes, sniffer, found)
        if piece is None:
            break
    if not found:
        raise sniffer.refusal()


class _RinexLister:
    """A lister of RINEX records. It feeds the decoder line by line, to learn where each record began."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._offset = self._record_offset = self._closed = 0

    def feed(self, data: bytes, final: bool) -> Iterator[Fields]:
        tally = self._decoder.tally
        for line in _LINE.findall(data):
            yield from self._list(self._decoder.feed(line))
            closed = tally.messages.total() + tally.passed_over.total()
            if closed != self._closed:
                self._closed, self._record_offset = closed, self._offset
            self._offset += len(line)
            if line.rstrip().endswith(LAST_LABEL):
                self._record_offset = self._offset
        if final:
            yield from self._list(self._decoder.finish())

    def _list(self, batch: Batch) -> Iterator[Fields]:
        start = {"offset": self._record_offset, "format": "RINEX"}
        for _, record in batch.navigation:
            # Stored decodings count the lines, so a kind of record that a release passed over stays unlisted.
            if isinstance(record, Klobuchar) or is_precise(record):
                yield start | {"type": "ionosphere" if isinstance(record, Klobuchar) else "ephemeris"} | _record(record)
        yield from (start | epoch for epoch in _epochs(batch))


class _Sp3Lister:
    """A lister of SP3's position lines."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._offset = self._line_offset = 0

    def feed(self, data: bytes, final: bool) -> Iterator[Fields]:
        for text in _LINE.findall(data):
            for _, record in self._decoder.feed(text).navigation:
                yield {"offset": self._line_offset, "format": "SP3", "type": "position"} | _record(record)
            self._offset += len(text)
            if text.endswith((b"\r", b"\n")):
                self._line_offset = self._offset
        if final:
            self._decoder.finish()


class _AndroidLister:
    """A lister of GnssLogger rows: an epoch's `Raw` rows as one message, and each other row as it stands."""

    def __init__(self, today: datetime.date) -> None:
        self._timeline, self._splitter = Timeline(today), LineSplitter(MAX_LINE_BYTES)
        self._reader = AndroidReader(self._timeline)
        self._offset = self._line_offset = self._epoch_offset = self._line_number = 0
        # The rows that follow the start of an epoch wait for its end, so that offsets ascend.
        self._waiting: list[Fields] = []

    def feed(self, data: bytes, final: bool) -> Iterator[Fields]:
        for text in _LINE.findall(data):
            for line in self._splitter.feed(text):
                yield from self._list(line, is_last=False)
            self._offset += len(text)
            if text.endswith((b"\r", b"\n")):
                self._line_offset = self._offset
        if final:
            yield from self._list(self._splitter.finish(), is_last=True)

    def _list(self, line: bytes, is_last: bool) -> Iterator[Fields]:
        reader, tally = self._reader, self._timeline.tally
        was_open_ns, unreadable = reader.epochs.open_count_ns, tally.passed_over[UNREADABLE]
        self._line_number += 1
        if is_last:
            reader.end_with(line)
        else:
            reader.add([line])
        # The last line can both end an epoch and be one.
        offsets = (self._line_offset if was_open_ns is None else self._epoch_offset, self._line_offset)
        for offset, epoch in zip(offsets, _epochs(self._timeline.take_batch()), strict=False):
            self._waiting.append({"offset": offset, "format": ANDROID.name} | epoch)
        start = {"offset": self._line_offset, "format": ANDROID.name}
        if tally.passed_over[UNREADABLE] > unreadable:
            self._waiting.append(start | {"type": "row", "line": self._line_number, "passed_over": MALFORMED})
        elif not is_comment(line) and (kind := kind_of(line)) != RAW and kind in reader.header.columns:
            self._waiting.append(start | {"type": kind.decode(), "fields": reader.header.fields(line)})
        if reader.epochs.open_count_ns != was_open_ns:
            self._epoch_offset = self._line_offset
        elif was_open_ns is not None and len(self._waiting) < _MAX_WAITING_ROWS:
            return
        yield from sorted(self._waiting, key=lambda message: message["offset"])
        self._waiting = []


def _epochs(batch: Batch) -> Iterator[Fields]:
    if not batch.time_ns:
        return
    measurements = Measurements.join(batch.parts)
    for epoch, time_ns in enumerate(batch.time_ns):
        rows = _rows(measurements.take(np.flatnonzero(measurements.epoch == epoch)))
        yield {"type": "epoch", "gps_time": _gps_time(time_ns / NS), "measurements": rows}


def _rows(measurements: Measurements) -> list[Fields]:
    names = list(vars(measurements))[3:]
    columns = (column.tolist() for column in vars(measurements).values())
    return [
        {"satellite": SATELLITE_NAMES[satellite], "signal": signal_code(signal)} | dict(zip(names, values, strict=True))
        for _, satellite, signal, *values in zip(*columns, strict=True)
    ]


def frame_fields(kind: int, frame: bytes) -> Fields:
    """What `decode` says of one frame that a framer has found."""
    fields: Fields = _plain(_frame(kind, frame))
    return fields


def _frame(kind: int, frame: bytes) -> Fields:
    if kind in (NMEA, EMBEDDED_NMEA):
        address, *fields = (field.decode() for field in split_fields(frame))
        marks = {"is_encapsulated": frame.startswith(b"!"), "is_embedded": kind == EMBEDDED_NMEA}
        return {"type": address, "fields": fields} | named_values(frame) | {name: True for name in marks if marks[name]}
    payload = frame[3:-3] if kind == RTCM3 else frame[6:-2]
    message: Fields = {"type": message_name(frame[2:4]) if kind == UBX else str(rtcm.message_number(payload))}
    message["payload_bytes"] = len(payload)
    try:
        if kind == RTCM3:
            message |= _rtcm(payload)
        elif layout := LAYOUTS.get(message["type"]):
            if not layout.fits(len(payload)):
                raise PassedOverError(MALFORMED)
            message |= layout.parse(payload)
        elif (identity := frame[2:4]) in ubx.PAYLOADS:
            message |= _ubx(identity, payload)
            if identity in (ubx.SFRBX, ubx.SFRB):
                message |= _subframe(*(subframes.read_sfrbx if identity == ubx.SFRBX else subframes.read_sfrb)(payload))
    except ConstructError:
        message["passed_over"] = MALFORMED
    except PassedOverError as reason:
        message["passed_over"] = str(reason)
    return message


def _ubx(identity: bytes, payload: bytes) -> Fields:
    def with_names(fields: Fields) -> Fields:
        if "sv_id" not in fields:
            return fields
        gnss_id = fields.get("gnss_id", ubx.legacy_gnss_id(fields["sv_id"]))
        signal = ubx.SIGNAL_CODES.get(ubx.GNSS_LETTERS.get(gnss_id, ""), {}).get(fields.get("signal_id", 0))
        return {"satellite": ubx.SATELLITES.get((gnss_id, fields["sv_id"])), "signal": signal} | fields

    fields = with_names(named_fields(ubx.PAYLOADS[identity].parse(payload)))
    if "measurements" in fields:
        fields["measurements"] = [with_names(named_fields(record)) for record in fields["measurements"]]
    return fields


def _subframe(kind: str, satellite: str, bits: int, extra: int) -> Fields:
    if kind == subframes.LNAV:
        fields = lnav.parse(extra << lnav.BODY_BITS | bits, is_gps=satellite[0] == "G")
    elif kind == subframes.INAV:
        fields = inav.parse(bits)
    elif kind == subframes.BEIDOU:
        kind, fields = beidou.message_of(satellite).name, beidou.message_of(satellite).parse(bits)
    else:
        fields = glonass.parse(bits)
    return {"message": kind, "fields": fields}


def _rtcm(payload: bytes) -> Fields:
    number = rtcm.message_number(payload)
    if number in rtcm.EPHEMERIDES:
        return rtcm_ephemerides.parse(payload)
    if number == rtcm.SYSTEM_PARAMETERS:
        return rtcm.parse(rtcm.STATION_TIME, payload)
    if number in rtcm.STATIONS:
        return rtcm.parse(rtcm.STATIONS[number], payload)
    if number in msm.SYSTEM_LETTERS and number % 10 in msm.RECORDS:
        header = rtcm.parse(msm.HEADER, payload)
        measurements, malformed = msm.read(number % 10, [0], [payload])
    elif number in legacy.RECORDS:
        header = rtcm.parse(legacy.HEADERS[legacy.SYSTEM_LETTERS[number]], payload)
        measurements, malformed = legacy.read(number, [0], [payload])
    else:
        return {}
    if malformed:
        raise PassedOverError(MALFORMED)
    return header | {"measurements": _rows(measurements)}

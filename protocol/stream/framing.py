"""Finds checked UBX, RTCM 3 and NMEA frames in a mixed, noisy stream.

Every sync pattern is tested on its own, and a frame is handed over as soon as its last byte is in. A false header
therefore hides nothing and delays nothing, and the frames found do not depend on how the stream is cut.
The cost is linear in the input, and no more than the longest frame is kept between calls.
"""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from protocol.arrays import Bools, Bytes, Ints
from protocol.stream.checksums import crc24q_holds, crc24q_holds_in_a_row, fletcher_holds, nmea_checksum
from protocol.stream.tags import MAX_TAG_BYTES, Tagged, with_tag

UBX, RTCM3, NMEA, EMBEDDED_NMEA = range(4)
"""The last is a sentence that a logger has written more text after."""
FORMAT_NAMES = ("UBX", "RTCM 3", "NMEA", "NMEA")

# The largest RXM-RAWX has 8176 bytes of payload.
MAX_UBX_PAYLOAD_BYTES = 8192
# The standard allows 82, but high-precision and proprietary sentences run longer.
MAX_SENTENCE_BYTES = 512

_MAY_START_A_FRAME, _MAY_END_A_SENTENCE = re.compile(rb"[$!\xb5\xd3]"), re.compile(rb"[^ -#%-~]")
_WITH_CHECKSUM = re.compile(rb"([$!][A-Z][A-Z0-9]{3,9},[^*]*)\*[0-9A-Fa-f]{2}")
_HEX = np.full(256, 256)
_HEX[list(b"0123456789ABCDEFabcdef")] = [*range(16), *range(10, 16)]
# RTCM's messages are numbered from 1 to 100 (experimental), from 1001, and from 4001 (proprietary).
_STARTS_A_MESSAGE_NUMBER = np.array([not (100 < 16 * byte < 992 or 1600 < 16 * byte < 4000) for byte in range(256)])
# A look at a sentence's first seven characters clears nearly every dollar sign in binary data.
_MAY_FOLLOW_DOLLAR = np.zeros((7, 256), bool)
_MAY_FOLLOW_DOLLAR[:4, ord("A") : ord("Z") + 1] = _MAY_FOLLOW_DOLLAR[1:4, ord("0") : ord("9") + 1] = True
_MAY_FOLLOW_DOLLAR[4:, ord(" ") : ord("~") + 1] = True

_IS_LINE_END = np.zeros(256, bool)
_IS_LINE_END[list(b"\r\n")] = True

Frame = tuple[int, int, bytes]
"""A frame's format, its offset in the stream, and its bytes. A sentence comes without its line end."""


class _Candidates(NamedTuple):
    start: Ints
    end: Ints
    complete: Bools
    good: Bools
    text_end: Ints
    """Where the frame itself ends, before a logger's additions."""


def _joined(parts: Iterable[Any]) -> _Candidates:
    return _Candidates(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


class Framer:
    """A splitter of a stream into frames. It counts the bytes that lie between them.

    If it `renews_checksums`, a sentence with a wrong one is given the right one, and is not counted as damaged.
    """

    def __init__(self, renews_checksums: bool = False) -> None:
        self.renews_checksums = renews_checksums
        self.wrong_checksums = 0
        """Of sentences that are otherwise whole."""
        self._before = b""
        """What came just before the buffer, where a TAG block may be."""
        self.damaged_frames = 0
        self.stray_bytes = 0
        self.cut_short = False
        self._buffer = b""
        self._offset = 0
        self._scanned = 0
        self._wanted, self._news = 0, _MAY_START_A_FRAME
        """Nothing can change before the buffer is this long, or such a byte arrives."""
        self._covered_to = 0
        self._last_frame_end = 0

    @property
    def bytes_since_frame(self) -> int:
        """How long the stream has run without a frame."""
        return self._offset + len(self._buffer) - self._last_frame_end

    @property
    def stray_bytes_so_far(self) -> int:
        """With those that cannot start a frame, which `stray_bytes` counts only at the next scan."""
        waiting = b"" if _MAY_START_A_FRAME.search(self._buffer) else self._buffer
        return self.stray_bytes + len(waiting.translate(None, b"\r\n"))

    def feed(self, data: bytes) -> list[Frame]:
        """The frames that `data` completes."""
        self._buffer += data
        if len(self._buffer) < self._wanted and not self._news.search(data):
            return []
        return self._scan(final=False)

    def finish(self) -> list[Frame]:
        """The last sentence, if only its line end is missing."""
        return self._scan(final=True)

    def _scan(self, final: bool) -> list[Frame]:
        buffer, size = self._buffer, len(self._buffer)
        # The padding lets a header be read at the very end, and ends the last line of a finished stream.
        data = np.frombuffer(buffer + (b"\n" if final else b"\0") + bytes(7), np.uint8)
        found = _find_ubx(data, size), _find_rtcm3(data, size), _find_nmea(data, size)
        kind = np.repeat((UBX, RTCM3, NMEA), [len(candidates.start) for candidates in found])
        start, end, complete, good, text_end = candidates = _joined(found)
        stale = self._find_stale(candidates, np.flatnonzero((kind == NMEA) & ~good & (complete | final)))

        # A sentence is complete one byte after its end, at the line end.
        known_at = end + (kind == NMEA)
        kind[(text_end < end) | ((kind == NMEA) & ~_IS_LINE_END[data[np.minimum(end, size)]])] = EMBEDDED_NMEA
        new = np.flatnonzero(good & (known_at > self._scanned))
        new = new[np.argsort(known_at[new], kind="stable")]
        texts = [buffer[first:last] for first, last in zip(start[new].tolist(), text_end[new].tolist(), strict=True)]
        frames = list(zip(kind[new].tolist(), (self._offset + start[new]).tolist(), texts, strict=True))
        if stale or b"\\" in buffer or b"\\" in self._before:
            rows = np.flatnonzero(kind[new] >= NMEA)
            self._amend(frames, rows if stale else rows[_may_follow_a_tag(data, start[new[rows]])], stale)
        if frames:
            self._last_frame_end = self._offset + int(end[new[-1]])
        if final:
            self.cut_short = bool((~complete & (start >= self._last_frame_end - self._offset)).any())
        settled = size if final else int(start[~complete].min(initial=size))
        self._count_losses(data, settled, start[good], end[good], start[complete & ~good])
        self._wanted = int(end[~complete].min(initial=size + MAX_SENTENCE_BYTES)) - settled
        self._news = _MAY_START_A_FRAME if found[-1].complete.all() else _MAY_END_A_SENTENCE
        self._before = (self._before + buffer[max(settled - MAX_TAG_BYTES, 0) : settled])[-MAX_TAG_BYTES:]
        self._buffer, self._scanned = buffer[settled:], size - settled
        self._offset += settled
        return frames

    def _find_stale(self, found: _Candidates, failed: Ints) -> set[int]:
        """Count the failed sentences whose checksum alone is wrong. Accept those to renew, and return their starts."""
        starts = set()
        for row in failed.tolist():
            start, end = int(found.start[row]), min(int(found.end[row]), len(self._buffer))
            if match := _WITH_CHECKSUM.match(self._buffer, start, end):
                self.wrong_checksums += end >= self._scanned
                if self.renews_checksums:
                    found.good[row] = found.complete[row] = True
                    found.end[row], found.text_end[row] = end, match.end()
                    starts.add(start)
        return starts

    def _amend(self, frames: list[Frame], sentences: Ints, stale: set[int]) -> None:
        """Give new checksums to the sentences that start at `stale`, and to each sentence its TAG blocks."""
        text = self._before + self._buffer
        for row in sentences.tolist():
            kind, offset, frame = frames[row]
            if offset - self._offset in stale:
                frame = b"%s%02X" % (frame[:-2], nmea_checksum(frame[1:-3]))
            at = offset - self._offset + len(self._before)
            if b"\\" in text[max(at - 3, 0) : at]:
                frame = with_tag(frame, text[max(at - MAX_TAG_BYTES, 0) : at], self.renews_checksums)
                self.stray_bytes -= len(frame.tag) if isinstance(frame, Tagged) else 0
            frames[row] = kind, offset, frame

    def _count_losses(self, data: Bytes, settled: int, start: Ints, end: Ints, failed: Ints) -> None:
        """Count the bytes and failed headers before `settled` that no good frame covers."""
        order = np.argsort(start)
        order = order[start[order] < settled]
        gap_start = np.maximum.accumulate(np.append(self._covered_to, end[order]))
        gap_end = np.append(start[order], settled)
        self._covered_to = max(int(gap_start[-1]) - settled, 0)
        is_gap = gap_end > gap_start
        if not is_gap.any():
            return
        gap_start, gap_end = gap_start[is_gap], gap_end[is_gap]

        line_ends = np.flatnonzero((data == ord("\r")) | (data == ord("\n")))
        self.stray_bytes += int((gap_end - gap_start).sum()) - _count_within(line_ends, gap_start, gap_end)
        self.damaged_frames += _count_within(np.sort(failed), gap_start, gap_end)


def _may_follow_a_tag(data: Bytes, start: Ints) -> Bools:
    """Which sentences have a backslash among the three bytes before them, or begin too early to tell."""
    before = data.take(start - np.arange(1, 4)[:, None], mode="clip")
    may_follow: Bools = (before == ord("\\")).any(axis=0) | (start < 3)
    return may_follow


def _count_within(places: Ints, start: Ints, end: Ints) -> int:
    """How many of some sorted places lie in the spans, which do not overlap."""
    return int((places.searchsorted(end) - places.searchsorted(start)).sum())


def _end_to_end(data: Bytes, start: Ints, end: Ints) -> Bytes:
    """Some spans of the data, joined. Bytes are sliced several times as quickly as arrays."""
    whole = data.tobytes()
    spans = [whole[first:last] for first, last in zip(start.tolist(), end.tolist(), strict=True)]
    return np.frombuffer(b"".join(spans), np.uint8)


def _find_ubx(data: Bytes, size: int) -> _Candidates:
    start = np.flatnonzero(data[:size] == 0xB5)
    start = start[(data[start + 1] == 0x62) | (start + 1 == size)]
    length = np.where(start + 6 <= size, data[start + 4] + 256 * data[start + 5].astype(np.int64), -2)
    start, length = start[length <= MAX_UBX_PAYLOAD_BYTES], length[length <= MAX_UBX_PAYLOAD_BYTES]
    end = start + 8 + length
    complete = end <= size
    good = complete.copy()
    if complete.any():
        good[complete] = fletcher_holds(data, start[complete] + 2, end[complete] - 2)
    return _Candidates(start, end, complete, good, end)


def _find_rtcm3(data: Bytes, size: int) -> _Candidates:
    start = np.flatnonzero(data[:size] == 0xD3)
    start = start[(data[start + 1] < 4) | (start + 1 == size)]
    length = np.where(start + 3 <= size, 256 * data[start + 1].astype(np.int64) + data[start + 2], -3)
    end = start + 6 + length
    complete = end <= size
    good = complete.copy()
    # Most of a UBX stream's stray sync bytes fail here, and are spared the CRC.
    good &= (length == 0) | _STARTS_A_MESSAGE_NUMBER[data[start + 3]]
    tested = np.flatnonzero(good)
    sizes = length[tested] + 6
    if 2 * sizes.sum() > size:
        good[tested] = crc24q_holds(data, start[tested], end[tested])
    elif len(tested):
        # Few and far between, they are quicker to test laid end to end.
        good[tested] = crc24q_holds_in_a_row(_end_to_end(data, start[tested], end[tested]), sizes)
    return _Candidates(start, end, complete, good, end)


def _stretches_of_text(data: Bytes, start: Ints, size: int) -> tuple[Bytes, Ints, int, Ints]:
    """The data without what lies too far behind any start to matter, which in a log of raw data is most of it.

    Returns that, the starts and the size within it, and for each start how many bytes before it were left out.
    """
    reach = MAX_SENTENCE_BYTES + 8
    is_first = np.diff(start, prepend=-reach - 1) > reach
    firsts, lasts = start[is_first], start[np.append(is_first[1:], True)] + reach
    skipped = np.cumsum(firsts - np.append(0, lasts[:-1]))[np.cumsum(is_first) - 1]
    return _end_to_end(data, firsts, lasts), start - skipped, size - int(skipped[-1]), skipped


def _find_nmea(data: Bytes, size: int) -> _Candidates:
    start: Ints = np.flatnonzero((data[:size] == ord("$")) | (data[:size] == ord("!")))
    for place in range(1, 8):
        if not len(start):
            break
        letter = data[start + place]
        start = start[_MAY_FOLLOW_DOLLAR[place - 1].take(letter) | (start + place >= size)]
    if not len(start):
        return _Candidates(start, start, start > 0, start > 0, start)
    data, start, size, skipped = _stretches_of_text(data, start, size)
    stops = np.flatnonzero((data - np.uint8(32) >= 95) | (data == ord("$")))
    end = np.append(stops, len(data))[np.searchsorted(stops, start, side="right")]
    start, end = start[end - start <= MAX_SENTENCE_BYTES], end[end - start <= MAX_SENTENCE_BYTES]
    stars = np.append(np.flatnonzero(data == ord("*")), len(data))
    star = np.minimum(stars[np.searchsorted(stars, start)], end)
    at = np.minimum(star, len(data) - 3)
    # Every other span is the gap between two sentences.
    checksum = np.bitwise_xor.reduceat(data, np.column_stack([start + 1, at]).ravel())[::2]
    is_checked = (star + 3 <= end) & (checksum == 16 * _HEX[data[at + 1]] + _HEX[data[at + 2]])
    ends_line = _IS_LINE_END[data[np.minimum(end, len(data) - 1)]]
    # Before NMEA 2.0 the checksum was optional. Without one, only the line end shows that a sentence is whole.
    is_bare = (star == end) & (data[start] == ord("$")) & (data[start + 6] == ord(",")) & (end > start + 6)
    good = (is_checked & ((end < size) | ends_line)) | (is_bare & ends_line & (end < size))
    complete = (end < size) | good
    text_end = np.where(is_checked, star + 3, end)
    if (data[end - 1] == ord(" ")).any():
        # Blanks at the end of a line are no logger's text.
        written = np.flatnonzero(data != ord(" "))
        text_end = np.where(written[np.searchsorted(written, end) - 1] < text_end, end, text_end)
    end = np.where(complete, end, start + MAX_SENTENCE_BYTES + 1)
    return _Candidates(skipped + start, skipped + end, complete, good, skipped + np.where(good, text_end, end))

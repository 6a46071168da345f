"""Cuts any stream into the pieces in which it is to be sent again, byte for byte."""

import re
from collections import deque

from protocol.recorded.cycles import Cutter, Cycle
from protocol.stream.framing import Frame, Framer

_LEADING_COMMENTS = re.compile(rb"(?:#(?![A-Z0-9]+A,)[^\n\0]*\n)*")
# A stream without a time in this much of its start is of another format.
_JUDGED_WITHIN_BYTES = 1 << 16
_MAX_HELD_BYTES = 1 << 20
_BITS_A_BYTE, _PIECES_A_SECOND = 10, 10

Piece = tuple[float | None, bytes]
"""The time of day at which it is due, by any clock, or None for one step after the last; and the bytes."""


class Verbatim:
    """A splitter that paces UBX, RTCM and NMEA by their times, and all else by a baud rate. Leading comments go."""

    def __init__(self, baud: int) -> None:
        self._bytes_a_second = baud / _BITS_A_BYTE
        self._framer, self._cutter = Framer(), Cutter()
        self._start: bytes | None = b""
        self._held, self._sent_bytes = bytearray(), 0
        self._offsets: deque[int] = deque()
        self._cycles: list[Cycle] = []
        self._is_timed: bool | None = None

    def feed(self, data: bytes, final: bool = False) -> list[Piece]:
        """The pieces that these bytes complete."""
        data = self._without_comments(data, final)
        self._held += data
        if self._is_timed is not False:
            self._cut(self._framer.feed(data) + (self._framer.finish() if final else []), final)
        if self._is_timed is None:
            is_timed = any(cycle.time_of_day_s is not None for cycle in self._cycles)
            self._is_timed = is_timed if is_timed or final or len(self._held) > _JUDGED_WITHIN_BYTES else None
        if self._is_timed is None:
            return []
        return self._by_cycles(final) if self._is_timed else self._by_baud(final)

    def _without_comments(self, data: bytes, final: bool) -> bytes:
        if self._start is None:
            return data
        data = self._start + data
        comments = _LEADING_COMMENTS.match(data)
        data = data[comments.end() if comments else 0 :]
        may_go_on = data[:1] in (b"", b"#") and b"\n" not in data and len(data) < _JUDGED_WITHIN_BYTES and not final
        self._start = data if may_go_on else None
        return b"" if may_go_on else data

    def _cut(self, frames: list[Frame], final: bool) -> None:
        self._offsets += [offset for _, offset, _ in frames]
        self._cycles += self._cutter.feed(frame for _, _, frame in frames) + (self._cutter.finish() if final else [])

    def _by_cycles(self, final: bool) -> list[Piece]:
        pieces, cycles, self._cycles = [], self._cycles, []
        for cycle in cycles:
            for _ in cycle.messages:
                self._offsets.popleft()
            end = self._offsets[0] - self._sent_bytes if self._offsets else len(self._held)
            pieces.append((cycle.time_of_day_s, self._take(max(end, 0))))
        if self._held and (final or len(self._held) > _MAX_HELD_BYTES):
            pieces.append((None, self._take(len(self._held))))
        return pieces

    def _by_baud(self, final: bool) -> list[Piece]:
        size, pieces = max(int(self._bytes_a_second / _PIECES_A_SECOND), 1), list[Piece]()
        self._cycles = []
        while len(self._held) >= size or (final and self._held):
            pieces.append((self._sent_bytes / self._bytes_a_second, self._take(size)))
        return pieces

    def _take(self, size: int) -> bytes:
        data = bytes(self._held[:size])
        del self._held[:size]
        self._sent_bytes += len(data)
        return data

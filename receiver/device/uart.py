"""The pace of a serial line, and what a device leaves out when an epoch does not fit into it."""

from collections import deque
from itertools import groupby

from receiver.device.ports import Port

_BITS_A_BYTE = 10
_MAX_GROUPS = 1000
_LONGEST_SENTENCE_BYTES = 82
# Replies beyond this many seconds of the line are dropped, so that a flood of commands cannot silence the fixes.
_MAX_REPLIES_S = 0.25
_ESSENTIAL = (b"RMC", b"GGA")
# The most important first. Any other sentence comes after these, and GSV last.
_IMPORTANCE = (*_ESSENTIAL, b"GSA", b"VTG", b"GST", b"ZDA", b"GLL")


def sentence_type(line: bytes) -> bytes:
    """`GGA` of `$GPGGA,...`."""
    return line[3:6]


class Thinner:
    """Fits epochs into a budget of bytes. Sentences stay whole and in order, and so do groups of GSV.

    Position and time go in every epoch. The rest take turns, so that the sky view still arrives, only less often.
    """

    def __init__(self) -> None:
        self._last_sent: dict[bytes, int] = {}
        self._epoch = 0

    def fit(self, data: bytes, budget_bytes: float) -> bytes:
        """The most important sentences of an epoch that fit."""
        if len(data) <= budget_bytes:
            return data
        self._epoch += 1
        groups = [(key, b"".join(lines)) for key, lines in groupby(data.splitlines(keepends=True), self._group)]

        def urgency(index: int) -> tuple[bool, int]:
            key = groups[index][0]
            kind = sentence_type(key)
            rank = _IMPORTANCE.index(kind) if kind in _IMPORTANCE else len(_IMPORTANCE) + (kind == b"GSV")
            return kind not in _ESSENTIAL, rank - (self._epoch - self._last_sent.get(key, 0))

        kept = []
        for index in sorted(range(len(groups)), key=urgency):
            key, text = groups[index]
            if len(text) <= budget_bytes:
                budget_bytes -= len(text)
                kept.append(index)
                if len(self._last_sent) < _MAX_GROUPS or key in self._last_sent:
                    self._last_sent[key] = self._epoch
            elif sentence_type(key) in _ESSENTIAL:
                break
        return b"".join(groups[index][1] for index in sorted(kept))

    @staticmethod
    def _group(line: bytes) -> bytes:
        """Sentences of a type go or stay together, and GSV by talker and signal."""
        fields = line.partition(b"*")[0].split(b",")
        return fields[0][:6] + (fields[-1] if sentence_type(line) == b"GSV" and len(fields) % 4 == 1 else b"")


class Uart:
    """Hands bytes to the ports no faster than the line could carry them. Without a baud rate, at once."""

    def __init__(self, ports: list[Port], baud: int | None, is_paced: bool) -> None:
        self.baud, self._is_paced = baud, is_paced
        self._ports = ports
        self._thinner = Thinner()
        self._queue: deque[tuple[bytearray, list[Port]]] = deque()
        self._sent_until_s = 0.0
        self._credit_bytes = 0.0

    @property
    def queued_bytes(self) -> int:
        """What has yet to leave."""
        return sum(len(data) for data, _ in self._queue)

    def fit(self, data: bytes, interval_s: float) -> bytes:
        """As much of an epoch as will have left when the next is due.

        On a line too slow for a single sentence an epoch, what goes unspent adds up until one fits.
        """
        if self.baud is None:
            return data
        budget_bytes = self.baud / _BITS_A_BYTE * interval_s
        is_starved = budget_bytes < _LONGEST_SENTENCE_BYTES
        self._credit_bytes = min(
            self._credit_bytes * is_starved + budget_bytes, max(budget_bytes, _LONGEST_SENTENCE_BYTES)
        )
        data = self._thinner.fit(data, self._credit_bytes - self.queued_bytes)
        self._credit_bytes -= len(data)
        return data

    def put(self, data: bytes, now_s: float, port: Port | None = None) -> None:
        """Queue bytes for one port, or for all."""
        if not self._queue:
            self._sent_until_s = now_s
        replies_bytes = sum(len(queued) for queued, ports in self._queue if ports is not self._ports)
        if data and (
            port is None or replies_bytes <= _LONGEST_SENTENCE_BYTES + _MAX_REPLIES_S * (self.baud or 0) / _BITS_A_BYTE
        ):
            self._queue.append((bytearray(data), self._ports if port is None else [port]))
        self.run(now_s)

    def run(self, now_s: float) -> None:
        """Hand over the bytes that are due."""
        while self._queue:
            data, ports = self._queue[0]
            size = len(data)
            if self.baud is not None and self._is_paced:
                size = min(size, int((now_s - self._sent_until_s) * self.baud / _BITS_A_BYTE))
                self._sent_until_s += size * _BITS_A_BYTE / self.baud
            if size:
                for port in ports:
                    port.send(bytes(data[:size]))
                del data[:size]
            if data:
                return
            self._queue.popleft()

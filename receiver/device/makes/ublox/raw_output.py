"""Passes the input's own RXM-RAWX and RXM-SFRBX on to a host that asks for them."""

from collections import deque

from protocol.records.fixes import FixBlock
from protocol.ubx.messages import RAWX, SFRBX

_MOST_SUBFRAMES = 1000
_EPOCHS_TO_AWAIT = 5


class RawOutput:
    """The latest epoch's measurements, and the subframes that have not left yet."""

    def __init__(self) -> None:
        self._subframes: deque[bytes] = deque(maxlen=_MOST_SUBFRAMES)
        self._measurements, self._epochs_without = b"", 0

    @property
    def is_lacking(self) -> bool:
        """Whether the input has gone without raw data for so long that none will come."""
        return self._epochs_without >= _EPOCHS_TO_AWAIT

    def see(self, fixes: FixBlock, row: int, keeps_subframes: bool) -> None:
        """Take an epoch."""
        raw = fixes.raw[row] if fixes.raw else []
        self._subframes += [text for text in raw if text[2:4] == SFRBX and keeps_subframes]
        self._measurements = b"".join(text for text in raw if text[2:4] == RAWX)
        self._epochs_without = 0 if raw else self._epochs_without + 1

    def measurements(self) -> bytes:
        """RXM-RAWX."""
        return self._measurements

    def take_subframes(self) -> bytes:
        """RXM-SFRBX, each frame only once."""
        return b"".join(self._subframes.popleft() for _ in range(len(self._subframes)))

"""RXM-PMREQ, with which a tracker puts the chip to sleep."""

import math
from typing import NamedTuple

from protocol.ubx.configuration import SLEEP

_BACKUP, _BY_UART = 1 << 1, 1 << 3
_OLDER_BYTES = 8


class Sleep(NamedTuple):
    """When a sleep ends by itself, and whether any byte from a host ends it sooner."""

    until_s: float
    is_light: bool


def requested_sleep(payload: bytes, now_s: float) -> Sleep | None:
    """The sleep that a request asks for, if it does."""
    if len(payload) == _OLDER_BYTES:
        payload = bytes(4) + payload + _BY_UART.to_bytes(4, "little")
    if len(payload) != SLEEP.size or not (fields := SLEEP.parse(payload))["flags"] & _BACKUP:
        return None
    return Sleep(now_s + (fields["duration_ms"] / 1000 or math.inf), bool(fields["wakers"] & _BY_UART))

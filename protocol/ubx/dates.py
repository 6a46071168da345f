"""The date in NAV-PVT."""

from protocol.time.stated import utc_s
from protocol.ubx.names import IDENTITIES
from protocol.ubx.solution import DATE_IS_VALID, LAYOUTS, TIME_IS_VALID

_PARTS = ("year", "month", "day", "hour", "minute", "second")
_IS_VALID = DATE_IS_VALID | TIME_IS_VALID


def utc_in_frame_s(frame: bytes) -> float | None:
    """UTC in calendar seconds, if this is a NAV-PVT that vouches for it."""
    if frame[2:4] != IDENTITIES["NAV-PVT"] or not LAYOUTS["NAV-PVT"].fits(len(frame) - 8):
        return None
    fields = LAYOUTS["NAV-PVT"].parse(frame[6:-2])
    return utc_s(*(fields[part] for part in _PARTS)) if fields["valid"] & _IS_VALID == _IS_VALID else None

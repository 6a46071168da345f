"""The date in NAV-PVT."""

from construct import ConstructError, Struct

from protocol.time.stated import utc_s
from protocol.ubx import messages

_PARTS = ("year", "month", "day", "hour", "minute", "second")
_FIELDS = messages.POSITION_VELOCITY_TIME.subcons
_UP_TO_VALIDITY = Struct(*_FIELDS[: [field.name for field in _FIELDS].index("valid") + 1])
_DATE_AND_TIME_ARE_VALID = 0b11


def utc_in_frame_s(frame: bytes) -> float | None:
    """UTC in calendar seconds, if this is a NAV-PVT that vouches for it."""
    if frame[2:4] != messages.NAV_PVT:
        return None
    try:
        fields = _UP_TO_VALIDITY.parse(frame[6:-2])
    except ConstructError:
        return None
    is_valid = fields["valid"] & _DATE_AND_TIME_ARE_VALID == _DATE_AND_TIME_ARE_VALID
    return utc_s(*(fields[part] for part in _PARTS)) if is_valid else None

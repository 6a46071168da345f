"""The phone's own fixes, from the `Fix` rows."""

import math
import struct

import numpy as np

from protocol.android.header import Header
from protocol.records.readings import Messages, Readings
from protocol.time.scales import DAY_S, GPS_EPOCH

FIX = b"Fix"
# Each value's column in today's logs and in old ones, and the largest size that it can have.
_COLUMNS = {
    "unix_ms": ("UnixTimeMillis", "(UTC)TimeInMs", 5e12),
    "latitude_deg": ("LatitudeDegrees", "Latitude", 90),
    "longitude_deg": ("LongitudeDegrees", "Longitude", 180),
    "height_m": ("AltitudeMeters", "Altitude", 1e6),
    "speed_m_s": ("SpeedMps", "Speed", 1e5),
    "course_deg": ("BearingDegrees", "Bearing", 360),
    "across_m": ("AccuracyMeters", "Accuracy", 1e8),
    "upward_m": ("VerticalAccuracyMeters", "VerticalAccuracy", 1e8),
}
_PACKED = struct.Struct(f"<3s{len(_COLUMNS)}d")
# Android states the radius that holds 68 %, which in a round patch is this many standard deviations.
_CIRCLE_68 = 1.51


class FixRows:
    """A reader of the phone's own fixes. Network and fused fixes are used only until the GNSS chip has one."""

    def __init__(self) -> None:
        self._has_chip = False

    def pack(self, header: Header, row: bytes) -> bytes | None:
        """A row as a message that needs no header, or None if it is of no use. Raises ValueError."""
        fields = header.fields(row)
        if fields.keys().isdisjoint(_COLUMNS["unix_ms"][:2]):
            return None
        values = []
        for name, old_name, most in _COLUMNS.values():
            given = fields.get(name, fields.get(old_name))
            values.append(math.nan if given is None else float(given))
            if abs(values[-1]) > most:
                raise ValueError(name)
        if not values[0] > 1000 * GPS_EPOCH.timestamp() or math.isnan(values[1] + values[2]):
            raise ValueError(row)
        is_chips = str(fields.get("Provider", "gps")).lower() in ("gps", "gnss")
        self._has_chip |= is_chips
        return _PACKED.pack(FIX, *values) if is_chips or not self._has_chip else None


def time_of_day_s(message: bytes) -> float:
    """UTC."""
    unix_ms: float = _PACKED.unpack(message)[1]
    return unix_ms % (1000 * DAY_S) / 1000


def read(messages: Messages, readings: Readings) -> None:
    """Note what packed rows say."""
    columns = dict(zip(_COLUMNS, np.array([_PACKED.unpack(text)[1:] for text in messages.texts]).T, strict=True))
    utc_s, level_m2 = columns.pop("unix_ms") / 1000 - GPS_EPOCH.timestamp(), (columns.pop("across_m") / _CIRCLE_68) ** 2
    readings.put(
        messages.epoch,
        midnight_s=np.round((utc_s - readings.time_of_day_s[messages.epoch]) / DAY_S) * DAY_S,
        east_m2=level_m2,
        north_m2=level_m2,
        east_north_m2=0 * level_m2,
        up_m2=columns.pop("upward_m") ** 2,
        **columns,
    )

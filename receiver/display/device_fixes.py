"""The fixes that the recording device made itself, from NAV-PVT or else from its NMEA."""

import math
from collections.abc import Iterable

from construct import ConstructError

from protocol.nmea import recorded
from protocol.stream.framing import NMEA, UBX, Framer
from protocol.stream.sniffing import FormatSniffer
from protocol.ubx import messages

_FIX_IS_VALID = 1

DeviceFix = tuple[float, float, float, float, float]
"""UTC seconds of the day, latitude, longitude, height above the ellipsoid, and speed or NaN."""


def device_fixes(pieces: Iterable[bytes], most: int) -> list[DeviceFix]:
    """An even sample of at most `most` of them."""
    sniffer, framer = FormatSniffer(), Framer()
    kept: dict[int, list[bytes]] = {UBX: [], NMEA: []}
    seen, stride = dict.fromkeys(kept, 0), dict.fromkeys(kept, 1)
    for piece in pieces:
        data = sniffer.feed(piece)
        if sniffer.is_rinex:
            break
        for kind, _, frame in framer.feed(data):
            if (kind, frame[2:4]) == (UBX, messages.NAV_PVT) or (kind, frame[3:6]) == (NMEA, b"GGA"):
                if seen[kind] % stride[kind] == 0:
                    kept[kind].append(frame)
                seen[kind] += 1
                if len(kept[kind]) > most:
                    kept[kind], stride[kind] = kept[kind][::2], 2 * stride[kind]
    return list(filter(None, map(_from_pvt, kept[UBX]))) or list(filter(None, map(_from_gga, kept[NMEA])))


def _from_pvt(frame: bytes) -> DeviceFix | None:
    try:
        fix = messages.POSITION_VELOCITY_TIME.parse(frame[6:-2])
    except ConstructError:
        return None
    time_s = 3600 * fix.hour + 60 * fix.minute + fix.second + fix.fraction_s
    return (
        (time_s, fix.latitude_deg, fix.longitude_deg, fix.height_m, fix.speed_m_s)
        if fix.flags & _FIX_IS_VALID
        else None
    )


def _from_gga(sentence: bytes) -> DeviceFix | None:
    fields = recorded.split_fields(sentence)
    place, time_s = recorded.position(fields), recorded.time_of_day_s(fields)
    return None if place is None or time_s is None else (time_s, *place, math.nan)

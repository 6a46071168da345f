"""The time that each message bears."""

import struct

from protocol.android import fixes as android
from protocol.nmea.fields import TIME_FIELDS, time_of_day_s
from protocol.rtcm3 import legacy, messages, msm
from protocol.time.scales import DAY_S, LATEST_LEAP_S, WEEK_S, leap_seconds_at, nearest
from protocol.ubx import solution
from protocol.ubx.messages import RAW, RAWX
from protocol.ubx.names import IDENTITIES

Stamp = tuple[bytes, int, float | None]
"""Which clock, how well it serves to pace a log (0 is best), and its UTC time of day, if it has one yet."""

_UBX, _RTCM, _DOLLAR, _PROPRIETARY = b"\xb5\xd3$P"
_FULL_FIX, _POSITION, SENTENCE_FIX, _SENTENCE_POSITION, OTHER, TAG = range(6)
_SENTENCE_RANKS = dict.fromkeys((b"GGA", b"RMC", b"GNS"), SENTENCE_FIX) | {b"GLL": _SENTENCE_POSITION}
_UBX_RANKS = {"NAV-PVT": _FULL_FIX} | dict.fromkeys(("NAV-SOL", "NAV-POSLLH", "NAV-HPPOSLLH", "NAV-POSECEF"), _POSITION)
_NAV = {IDENTITIES[name]: (name, layout, _UBX_RANKS.get(name, OTHER)) for name, layout in solution.LAYOUTS.items()}
_MOST_LEAP_S = 60


class Clocks:
    """A reader of each message's time of day. UBX counts GPS time, so it follows the log's leap seconds."""

    def __init__(self) -> None:
        self._leap_s = LATEST_LEAP_S

    def stamp(self, message: bytes) -> Stamp | None:
        """None for a message of a kind that bears no time."""
        first = message[0]
        if first == _DOLLAR:
            field = TIME_FIELDS.get(message[3:6])
            if field is None or message[1] == _PROPRIETARY or message[6:7] != b",":
                return None
            fields = message.split(b",", field + 1)
            time_s = time_of_day_s(fields[field].partition(b"*")[0]) if field < len(fields) else None
            return message[1:6], _SENTENCE_RANKS.get(message[3:6], OTHER), time_s
        if first == _UBX:
            return self._ubx_stamp(message[2:4], message[6:-2])
        if first == _RTCM:
            return _rtcm_stamp(message[3:-3])
        return (android.FIX, _FULL_FIX, android.time_of_day_s(message)) if message.startswith(android.FIX) else None

    def _ubx_stamp(self, identity: bytes, payload: bytes) -> Stamp | None:
        if identity in (RAWX, RAW) and len(payload) >= 8:
            gps_s = (
                struct.unpack_from("<d", payload)[0]
                if identity == RAWX
                else int.from_bytes(payload[:4], "little") / 1000
            )
            return (identity, _POSITION, (round(gps_s, 2) - self._leap_s) % DAY_S) if 0 <= gps_s <= WEEK_S else None
        if identity not in _NAV or not _NAV[identity][1].fits(len(payload)):
            return None
        name, layout, rank = _NAV[identity]

        def raw(field: str) -> int:
            start = layout.offset(field)
            return int.from_bytes(payload[start : start + layout.dtype[field].itemsize], "little")

        gps_ms = raw("time_of_week_s")
        utc_flag = {"NAV-PVT": solution.TIME_IS_VALID, "NAV-TIMEUTC": solution.UTC_IS_VALID}.get(name)
        if utc_flag and raw("valid") & utc_flag:
            second = raw("second")
            fraction_s = nearest(raw("fraction_s"), 1 << 32, 0) / 1e9
            utc_s = 3600 * raw("hour") + 60 * raw("minute") + second + fraction_s
            if second < 60 and 0 <= (leap_s := round(nearest(gps_ms / 1000 - utc_s, DAY_S, 0))) <= _MOST_LEAP_S:
                self._leap_s = leap_s
            # Its own UTC holds also where the time of week is another system's, and in a leap second.
            return identity, rank, round(utc_s, 3) if second == 60 else round(utc_s, 3) % DAY_S
        if name == "NAV-TIMEGPS" and raw("valid") & solution.LEAP_IS_VALID:
            self._leap_s = raw("leap_s")
        elif name in ("NAV-SOL", "NAV-TIMEGPS") and raw("week") and self._leap_s == LATEST_LEAP_S:
            self._leap_s = leap_seconds_at(raw("week") * WEEK_S + gps_ms / 1000)
        return identity, rank, (gps_ms - 1000 * self._leap_s) % (1000 * DAY_S) / 1000


def _rtcm_stamp(payload: bytes) -> Stamp | None:
    """Each system's observations are a clock of their own, so its offset from UTC does not matter."""
    number = messages.message_number(payload)
    letter = msm.SYSTEM_LETTERS.get(number) or legacy.SYSTEM_LETTERS.get(number)
    if letter is None:
        return None
    header = msm.HEADER if number in msm.SYSTEM_LETTERS else legacy.HEADERS[letter]
    if 8 * len(payload) < header.bits:
        return None
    time_ms = header.parse_start(payload)["time_ms"]
    return b"%d" % number, OTHER, (time_ms % (1 << 27) if letter == "R" else time_ms) / 1000 % DAY_S

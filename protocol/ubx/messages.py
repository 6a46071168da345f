"""UBX layouts (u-blox interface descriptions), and u-blox's numbering of systems and signals."""

from construct import (
    Array,
    Float32l,
    Float64l,
    Int8sl,
    Int8ul,
    Int16sl,
    Int16ul,
    Int32sl,
    Int32ul,
    Padding,
    Struct,
    this,
)

from protocol.layout import Scaled, record_dtype
from protocol.stream.checksums import fletcher

RAW, SFRB, SFRBX, RAWX, NAV_PVT = b"\x02\x10", b"\x02\x11", b"\x02\x13", b"\x02\x15", b"\x01\x07"
_NAMES = {
    RAW: "RXM-RAW",
    SFRB: "RXM-SFRB",
    SFRBX: "RXM-SFRBX",
    RAWX: "RXM-RAWX",
    NAV_PVT: "NAV-PVT",
    b"\x01\x01": "NAV-POSECEF",
    b"\x01\x02": "NAV-POSLLH",
    b"\x01\x03": "NAV-STATUS",
    b"\x01\x04": "NAV-DOP",
    b"\x01\x20": "NAV-TIMEGPS",
    b"\x01\x35": "NAV-SAT",
    b"\x01\x43": "NAV-SIG",
    b"\x02\x14": "RXM-MEASX",
}
_CLASSES = {1: "NAV", 2: "RXM", 4: "INF", 5: "ACK", 6: "CFG", 10: "MON", 11: "AID", 13: "TIM", 16: "ESF", 39: "SEC"}

RAWX_HEADER = Struct(
    "time_of_week_s" / Float64l,
    "week" / Int16ul,
    "leap_s" / Int8sl,
    "count" / Int8ul,
    "receiver_status" / Int8ul,
    "version" / Int8ul,
    Padding(2),
)
RAWX_MEASUREMENT = Struct(
    "range_m" / Float64l,
    "phase_cycles" / Float64l,
    "doppler_hz" / Float32l,
    "gnss_id" / Int8ul,
    "sv_id" / Int8ul,
    "signal_id" / Int8ul,
    "frequency_id" / Int8ul,
    "lock_ms" / Int16ul,
    "cn0_dbhz" / Int8ul,
    "range_sigma_index" / Int8ul,
    "phase_sigma_index" / Int8ul,
    "doppler_sigma_index" / Int8ul,
    "tracking_status" / Int8ul,
    Padding(1),
)
LEAP_IS_KNOWN = 1
RANGE_IS_VALID, PHASE_IS_VALID, HALF_CYCLE_IS_RESOLVED = 1, 2, 4
FREQUENCY_ID_OF_CHANNEL_0 = 7

RAW_HEADER = Struct("time_of_week_ms" / Int32sl, "week" / Int16sl, "count" / Int8ul, Padding(1))
RAW_MEASUREMENT = Struct(
    "phase_cycles" / Float64l,
    "range_m" / Float64l,
    "doppler_hz" / Float32l,
    "sv_id" / Int8ul,
    "quality" / Int8sl,
    "cn0_dbhz" / Int8sl,
    "loss_of_lock" / Int8ul,
)
QUALITY_WITH_RANGE, QUALITY_WITH_PHASE = 4, 6

SFRBX_HEADER = Struct(
    "gnss_id" / Int8ul,
    "sv_id" / Int8ul,
    "signal_id" / Int8ul,
    "frequency_id" / Int8ul,
    "count" / Int8ul,
    "channel" / Int8ul,
    "version" / Int8ul,
    Padding(1),
)
SFRB_HEADER = Struct("channel" / Int8ul, "sv_id" / Int8ul)

POSITION_VELOCITY_TIME = Struct(
    "time_of_week_s" / Scaled(Int32ul, 1e-3),
    "year" / Int16ul,
    "month" / Int8ul,
    "day" / Int8ul,
    "hour" / Int8ul,
    "minute" / Int8ul,
    "second" / Int8ul,
    "valid" / Int8ul,
    "time_error_s" / Scaled(Int32ul, 1e-9),
    "fraction_s" / Scaled(Int32sl, 1e-9),
    "fix_type" / Int8ul,
    "flags" / Int8ul,
    Padding(1),
    "satellites" / Int8ul,
    "longitude_deg" / Scaled(Int32sl, 1e-7),
    "latitude_deg" / Scaled(Int32sl, 1e-7),
    "height_m" / Scaled(Int32sl, 1e-3),
    "altitude_m" / Scaled(Int32sl, 1e-3),
    "horizontal_error_m" / Scaled(Int32ul, 1e-3),
    "vertical_error_m" / Scaled(Int32ul, 1e-3),
    "north_m_s" / Scaled(Int32sl, 1e-3),
    "east_m_s" / Scaled(Int32sl, 1e-3),
    "down_m_s" / Scaled(Int32sl, 1e-3),
    "speed_m_s" / Scaled(Int32sl, 1e-3),
    "course_deg" / Scaled(Int32sl, 1e-5),
)

PAYLOADS = {
    RAWX: Struct(*RAWX_HEADER.subcons, "measurements" / Array(this.count, RAWX_MEASUREMENT)),
    RAW: Struct(*RAW_HEADER.subcons, "measurements" / Array(this.count, RAW_MEASUREMENT)),
    SFRBX: Struct(*SFRBX_HEADER.subcons, "words" / Array(this.count, Int32ul)),
    SFRB: Struct(*SFRB_HEADER.subcons, "words" / Array(10, Int32ul)),
    NAV_PVT: POSITION_VELOCITY_TIME,
}
RAWX_DTYPE, RAW_DTYPE = record_dtype(RAWX_MEASUREMENT), record_dtype(RAW_MEASUREMENT)

GNSS_LETTERS = {0: "G", 1: "S", 2: "E", 3: "C", 5: "J", 6: "R", 7: "I"}
SIGNAL_CODES = {
    "G": {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"},
    "S": {0: "1C"},
    "E": {0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C", 10: "6A"},
    "C": {0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 10: "6I", 5: "1P", 6: "1D", 7: "5P", 8: "5D"},
    "J": {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q", 12: "1E"},
    "R": {0: "1C", 2: "2C"},
    "I": {0: "5A"},
}
_HIGHEST_NUMBER = {"G": 32, "S": 58, "E": 36, "C": 63, "J": 10, "R": 32, "I": 14}
SATELLITES = {
    (gnss_id, number + 100 * (letter == "S")): f"{letter}{number:02d}"
    for gnss_id, letter in GNSS_LETTERS.items()
    for number in range(1, _HIGHEST_NUMBER[letter] + 1)
}
"""Names by `gnss_id` and `sv_id`. GLONASS's 255, a satellite not yet identified, has none."""


def legacy_gnss_id(sv_id: int) -> int:
    """RXM-RAW and RXM-SFRB know only GPS and SBAS, and tell them apart by number."""
    return int(sv_id > 100)


def message_name(identity: bytes) -> str:
    """The name for a class and ID."""
    return _NAMES.get(identity) or f"{_CLASSES.get(identity[0], f'0x{identity[0]:02X}')}-0x{identity[1]:02X}"


def frame(identity: bytes, payload: bytes) -> bytes:
    """A payload with its sync bytes, length and checksum."""
    checked = identity + len(payload).to_bytes(2, "little") + payload
    return b"\xb5\x62" + checked + fletcher(checked)

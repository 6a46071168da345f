"""The layouts of UBX's raw data (u-blox interface descriptions), and u-blox's numbering of systems and signals."""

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

from protocol.layout import record_dtype
from protocol.stream.checksums import fletcher

RAW, SFRB, SFRBX, RAWX = b"\x02\x10", b"\x02\x11", b"\x02\x13", b"\x02\x15"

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

PAYLOADS = {
    RAWX: Struct(*RAWX_HEADER.subcons, "measurements" / Array(this.count, RAWX_MEASUREMENT)),
    RAW: Struct(*RAW_HEADER.subcons, "measurements" / Array(this.count, RAW_MEASUREMENT)),
    SFRBX: Struct(*SFRBX_HEADER.subcons, "words" / Array(this.count, Int32ul)),
    SFRB: Struct(*SFRB_HEADER.subcons, "words" / Array(10, Int32ul)),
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


def frame(identity: bytes, payload: bytes) -> bytes:
    """A payload with its sync bytes, length and checksum."""
    checked = identity + len(payload).to_bytes(2, "little") + payload
    return b"\xb5\x62" + checked + fletcher(checked)

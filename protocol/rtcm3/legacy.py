"""RTCM's observation messages from before MSM: 1002 and 1004 for GPS, 1010 and 1012 for GLONASS."""

import numpy as np

from protocol.arrays import Floats, Ints, expand
from protocol.layout import BitLayout, BitSource, signed, unsigned
from protocol.records.measurements import Channels, Measurements, stated_channels
from protocol.records.systems import LETTERS, LIGHT_MILLISECOND_M, SLOTS, signal_id
from protocol.rtcm3.messages import FREQUENCY_ID_OF_CHANNEL_0, NUMBER, STATION_ID

# 1001, 1003, 1009 and 1011 leave out the whole milliseconds of range; they only mark the ends of epochs.
SYSTEM_LETTERS = dict.fromkeys(range(1001, 1005), "G") | dict.fromkeys(range(1009, 1013), "R")

HEADERS = {
    letter: BitLayout(
        NUMBER,
        STATION_ID,
        "time_ms" / unsigned(time_bits),
        "more_follow" / unsigned(1),
        "count" / unsigned(5),
        "divergence_free" / unsigned(1),
        "smoothing_interval" / unsigned(3),
    )
    for letter, time_bits in (("G", 30), ("R", 27))
}
_IDENTITY = ("number" / unsigned(6), "l1_code" / unsigned(1))
_L1_PHASE = ("l1_phase_excess_m" / signed(20, 0.0005), "l1_lock" / unsigned(7))
_L1_STRENGTH = "l1_cn0_dbhz" / unsigned(8, 0.25)
_GPS_L1 = (
    *_IDENTITY,
    "l1_range_m" / unsigned(24, 0.02),
    *_L1_PHASE,
    "whole_range_m" / unsigned(8, LIGHT_MILLISECOND_M),
    _L1_STRENGTH,
)
_GLONASS_L1 = (
    *_IDENTITY,
    "frequency_id" / unsigned(5),
    "l1_range_m" / unsigned(25, 0.02),
    *_L1_PHASE,
    "whole_range_m" / unsigned(7, 2 * LIGHT_MILLISECOND_M),
    _L1_STRENGTH,
)
_L2 = (
    "l2_code" / unsigned(2),
    "l2_range_excess_m" / signed(14, 0.02),
    "l2_phase_excess_m" / signed(20, 0.0005),
    "l2_lock" / unsigned(7),
    "l2_cn0_dbhz" / unsigned(8, 0.25),
)
RECORDS = {
    1002: BitLayout(*_GPS_L1),
    1004: BitLayout(*_GPS_L1, *_L2),
    1010: BitLayout(*_GLONASS_L1),
    1012: BitLayout(*_GLONASS_L1, *_L2),
}
_CODES = {("G", 1): "1C 1P", ("G", 2): "2X 2P 2D 2W", ("R", 1): "1C 1P", ("R", 2): "2C 2P 2P 2P"}
# Just above the fields' most negative values, which mean that nothing was measured.
_NO_PHASE_M, _NO_RANGE_M = -262.1438, -163.83
# GPS's L1 range (DF011) has a mark of its own, and then serves only as the base of L2's.
_NO_L1_RANGE_M = 0x80000 * 0.02
_FIRST_SBAS_NUMBER, _SBAS_NUMBER_EXCESS = 40, 20


def _lock_s(indicator: Ints) -> Floats:
    """The step doubles after each 24 values."""
    doublings, steps = np.divmod(indicator, 24)
    lock_s: Floats = (24 + steps) * 2.0**doublings - 24
    return lock_s


def read(
    message_number: int, epochs: list[int], payloads: list[bytes], channels: Channels | None = None
) -> tuple[Measurements, int]:
    """The measurements of many messages of one number, and how many messages were too short for their count.

    The channels that they state are entered in `channels`.
    """
    letter, layout = SYSTEM_LETTERS[message_number], RECORDS[message_number]
    size = 8 * np.array([len(payload) for payload in payloads])
    start = np.cumsum(size) - size
    source = BitSource(b"".join(payloads))
    count = HEADERS[letter].read(source, start)["count"]
    is_whole = HEADERS[letter].bits + count * layout.bits <= size
    message, place = expand(count * is_whole)
    fields = layout.read(source, start[message] + HEADERS[letter].bits + place * layout.bits)

    number = fields["number"]
    as_sbas = LETTERS.index("S") * SLOTS + number - _SBAS_NUMBER_EXCESS
    satellite = np.where(number < _FIRST_SBAS_NUMBER, LETTERS.index(letter) * SLOTS + number, as_sbas)
    if channels is not None and "frequency_id" in fields:
        channels |= stated_channels(satellite, fields["frequency_id"] - FREQUENCY_ID_OF_CHANNEL_0)
    l1_range_m = fields["whole_range_m"] + fields["l1_range_m"]
    parts = []
    for band in (1, 2) if "l2_code" in fields else (1,):
        range_excess_m, phase_excess_m = fields.get(f"l{band}_range_excess_m", 0), fields[f"l{band}_phase_excess_m"]
        is_marked = (fields["l1_range_m"] == _NO_L1_RANGE_M) & ((letter, band) == ("G", 1))
        base_m = np.where(is_marked, np.nan, l1_range_m)
        part = Measurements(
            np.array(epochs)[message],
            satellite,
            np.array([signal_id(code) for code in _CODES[letter, band].split()])[fields[f"l{band}_code"]],
            np.where(range_excess_m > _NO_RANGE_M, base_m + range_excess_m, np.nan),
            np.where(phase_excess_m > _NO_PHASE_M, base_m + phase_excess_m, np.nan),
            np.full(len(message), np.nan),
            np.where(fields[f"l{band}_cn0_dbhz"], fields[f"l{band}_cn0_dbhz"], np.nan),
            _lock_s(fields[f"l{band}_lock"]),
        )
        is_measured = (number > 0) & ~(np.isnan(part.range_m) & np.isnan(part.phase_m))
        if band == 2:
            # SBAS has no L2. Some stations fill an untracked L2 with zeros, which would read as a copy of L1's range.
            has_values = np.any([value != 0 for name, value in fields.items() if name.startswith("l2_")], axis=0)
            is_measured &= (number < _FIRST_SBAS_NUMBER) & has_values
        parts.append(part.take(np.flatnonzero(is_measured)))
    return Measurements.join(parts), int((~is_whole).sum())

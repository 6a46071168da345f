"""RTCM's Multiple Signal Messages, MSM4 to MSM7."""

import numpy as np

from protocol.arrays import Bytes, Floats, Ints, expand
from protocol.layout import BitLayout, BitSource, signed, spare, unsigned
from protocol.records.measurements import Channels, Measurements, stated_channels
from protocol.records.systems import LETTERS, LIGHT_MILLISECOND_M, SLOTS, signal_id
from protocol.rtcm3.messages import FREQUENCY_ID_OF_CHANNEL_0, NUMBER, STATION_ID

HEADER = BitLayout(
    NUMBER,
    STATION_ID,
    "time_ms" / unsigned(30),
    "more_follow" / unsigned(1),
    "station_issue" / unsigned(3),
    spare(7),
    "clock_steering" / unsigned(2),
    "external_clock" / unsigned(2),
    "divergence_free" / unsigned(1),
    "smoothing_interval" / unsigned(3),
    "satellite_mask_high" / unsigned(32),
    "satellite_mask_low" / unsigned(32),
    "signal_mask" / unsigned(32),
)
MAX_CELLS = 64

_WHOLE, _FRACTION = "whole_ms" / unsigned(8), "fraction_ms" / unsigned(10, 2**-10)
_SATELLITE = BitLayout(_WHOLE, _FRACTION)
_SATELLITE_WITH_RATE = BitLayout(_WHOLE, "extended_info" / unsigned(4), _FRACTION, "rough_rate_m_s" / signed(14))
_CELL = (
    "range_ms" / signed(15, 2**-24),
    "phase_ms" / signed(22, 2**-29),
    "lock" / unsigned(4),
    "half_cycle" / unsigned(1),
    "cn0_dbhz" / unsigned(6),
)
_FINE_CELL = (
    "range_ms" / signed(20, 2**-29),
    "phase_ms" / signed(24, 2**-31),
    "lock" / unsigned(10),
    "half_cycle" / unsigned(1),
    "cn0_dbhz" / unsigned(10, 2**-4),
)
_RATE = "rate_m_s" / signed(15, 1e-4)
# The satellite and the cell record of each level. Records are stored field by field.
RECORDS = {
    4: (_SATELLITE, BitLayout(*_CELL)),
    5: (_SATELLITE_WITH_RATE, BitLayout(*_CELL, _RATE)),
    6: (_SATELLITE, BitLayout(*_FINE_CELL)),
    7: (_SATELLITE_WITH_RATE, BitLayout(*_FINE_CELL, _RATE)),
}
LEVELS_WITH_RATES = (5, 7)
# The most negative value of a signed field, and 255 whole milliseconds, mean that nothing was measured.
NO_WHOLE_MS, _NO_RANGE_MS, _NO_PHASE_MS, _NO_ROUGH_RATE_M_S, _NO_RATE_M_S = 255, -(2**-10), -(2**-8), -8192, -1.63835

_GROUPS = {107: "G", 108: "R", 109: "E", 110: "S", 111: "J", 112: "C", 113: "I"}
SYSTEM_LETTERS = {10 * group + level: letter for group, letter in _GROUPS.items() for level in range(1, 8)}
# RINEX codes by place in the signal mask, from 1.
_SIGNALS = {
    "G": {2: "1C 1P 1W", 8: "2C 2P 2W", 15: "2S 2L 2X", 22: "5I 5Q 5X", 30: "1S 1L 1X"},
    "R": {2: "1C 1P", 8: "2C 2P"},
    "E": {2: "1C 1A 1B 1X 1Z", 8: "6C 6A 6B 6X 6Z", 14: "7I 7Q 7X", 18: "8I 8Q 8X", 22: "5I 5Q 5X"},
    "S": {2: "1C", 22: "5I 5Q 5X"},
    "J": {2: "1C 1E", 6: "1Z", 9: "6S 6L 6X", 15: "2S 2L 2X", 22: "5I 5Q 5X", 30: "1S 1L 1X"},
    "C": {2: "2I 2Q 2X", 8: "6I 6Q 6X", 14: "7I 7Q 7X", 22: "5D 5P 5X 7D", 30: "1D 1P 1X"},
    "I": {8: "9A", 22: "5A"},
}
SIGNAL_IDS = np.zeros((len(LETTERS), 32), np.int64)
for _letter, _runs in _SIGNALS.items():
    for _first, _codes in _runs.items():
        _ids = [signal_id(code) for code in _codes.split()]
        SIGNAL_IDS[LETTERS.index(_letter), _first - 1 : _first - 1 + len(_ids)] = _ids
_SYSTEM_OF_GROUP = np.array([LETTERS.index(letter) for letter in _GROUPS.values()])
FIRST_NUMBER = np.array([20 if letter == "S" else 1 for letter in LETTERS])


def _mask_bits(*words: Ints) -> Bytes:
    return np.unpackbits(np.array(words).T.astype(">u4", order="C").view(np.uint8), axis=1)


def _lock_s(indicator: Ints, level: int) -> Floats:
    if level < 6:
        return np.where(indicator, 2.0 ** (indicator + 4), 0) / 1000
    doublings = np.maximum(indicator // 32 - 1, 0)
    lock_s: Floats = (indicator - 32 * doublings) * 2.0**doublings / 1000
    return lock_s


def read(
    level: int,
    epochs: list[int],
    payloads: list[bytes],
    channels: Channels | None = None,
    half_cycles: list[Measurements] | None = None,
) -> tuple[Measurements, int]:
    """The measurements of many messages of one level, and how many messages were too short for their masks.

    The channels that they state are entered in `channels`, and phases that may be half a cycle off in `half_cycles`.
    """
    satellite_layout, cell_layout = RECORDS[level]
    size = 8 * np.array([len(payload) for payload in payloads])
    start = np.cumsum(size) - size
    source = BitSource(b"".join(payloads) + bytes(MAX_CELLS // 8))
    header = HEADER.read(source, start)
    has_satellite = _mask_bits(header["satellite_mask_high"], header["satellite_mask_low"])
    has_signal = _mask_bits(header["signal_mask"])
    satellites, signals = has_satellite.sum(axis=1, dtype=np.int64), has_signal.sum(axis=1, dtype=np.int64)
    mask_start, mask_bits = start + HEADER.bits, satellites * signals
    has_cell = _mask_bits(source.take(mask_start, 32), source.take(mask_start + 32, 32))
    has_cell &= np.arange(MAX_CELLS) < mask_bits[:, None]
    cells = has_cell.sum(axis=1, dtype=np.int64)
    satellite_start = mask_start + mask_bits
    cell_start = satellite_start + satellites * satellite_layout.bits
    is_whole = (mask_bits <= MAX_CELLS) & (cell_start + cells * cell_layout.bits <= start + size)

    message, cell_place = expand(cells * is_whole)
    satellite_place, signal_place = np.divmod(np.nonzero(has_cell * is_whole[:, None])[1], signals[message])
    rough = satellite_layout.read(source, satellite_start[message], satellites[message], satellite_place)
    fine = cell_layout.read(source, cell_start[message], cells[message], cell_place)

    system = _SYSTEM_OF_GROUP[header["message_number"] // 10 - min(_GROUPS)][message]
    number = np.nonzero(has_satellite)[1][(np.cumsum(satellites) - satellites)[message] + satellite_place]
    number += FIRST_NUMBER[system]
    signal = SIGNAL_IDS[system, np.nonzero(has_signal)[1][(np.cumsum(signals) - signals)[message] + signal_place]]
    rough_ms = np.where(rough["whole_ms"] == NO_WHOLE_MS, np.nan, rough["whole_ms"] + rough["fraction_ms"])
    has_phase = (fine["phase_ms"] != _NO_PHASE_MS) & (fine["half_cycle"] == 0)
    rate_m_s = np.full(len(message), np.nan)
    if "rate_m_s" in fine:
        has_rate = (rough["rough_rate_m_s"] != _NO_ROUGH_RATE_M_S) & (fine["rate_m_s"] > _NO_RATE_M_S)
        rate_m_s[has_rate] = (rough["rough_rate_m_s"] + fine["rate_m_s"])[has_rate]
    measurements = Measurements(
        np.array(epochs)[message],
        system * SLOTS + number,
        signal,
        np.where(fine["range_ms"] != _NO_RANGE_MS, rough_ms + fine["range_ms"], np.nan) * LIGHT_MILLISECOND_M,
        np.where(has_phase, rough_ms + fine["phase_ms"], np.nan) * LIGHT_MILLISECOND_M,
        rate_m_s,
        np.where(fine["cn0_dbhz"], fine["cn0_dbhz"], np.nan),
        _lock_s(fine["lock"], level),
    )
    kept = np.flatnonzero((signal != 0) & (number < SLOTS))
    if half_cycles is not None:
        is_half = (fine["phase_ms"] != _NO_PHASE_MS) & ~has_phase & (signal != 0) & (number < SLOTS)
        half_cycles.append(measurements.with_phases((rough_ms + fine["phase_ms"]) * LIGHT_MILLISECOND_M, is_half))
    if channels is not None and "extended_info" in rough:
        channels |= stated_channels(
            measurements.satellite[kept], rough["extended_info"][kept] - FREQUENCY_ID_OF_CHANNEL_0
        )
    return measurements.take(kept), int((~is_whole).sum())

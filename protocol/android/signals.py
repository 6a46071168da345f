"""Which satellite and signal a `Raw` row is of. The numbers are those of `android.location.GnssStatus`."""

from typing import NamedTuple

import numpy as np

from protocol.android.raw import RawRows
from protocol.arrays import Bools, Ints
from protocol.records.measurements import Channels, stated_channels
from protocol.records.systems import (
    BEIDOU,
    CHANNEL_STEP_HZ,
    FREQUENCY_HZ,
    GALILEO,
    GLONASS,
    GPS,
    NAVIC,
    QZSS,
    SBAS,
    SLOTS,
    SYSTEMS,
    System,
    signal_id,
)


class _Constellation(NamedTuple):
    system: System
    svids: range
    svid_before_first: int
    usual_signals: str
    """For each band, what a phone tracks there if it does not say. The first is meant where it names no band."""


_GLONASS_TYPE = 3
_BY_TYPE = {
    1: _Constellation(GPS, range(1, 33), 0, "1C 2L 5Q"),
    2: _Constellation(SBAS, range(120, 159), 100, "1C 5I"),
    _GLONASS_TYPE: _Constellation(GLONASS, range(1, 33), 0, "1C 2C"),
    4: _Constellation(QZSS, range(193, 203), 192, "1C 2L 5Q"),
    5: _Constellation(BEIDOU, range(1, 64), 0, "2I 1P 5P 6I 7I"),
    6: _Constellation(GALILEO, range(1, 37), 0, "1C 5Q 6C 7Q 8Q"),
    7: _Constellation(NAVIC, range(1, 15), 0, "5A 1P 9A"),
}
# A phone that does not know a GLONASS satellite's slot gives 100 plus its channel.
_FIRST_CHANNEL_SVID, _LAST_CHANNEL_SVID = 93, 106
# GLONASS's channels lie within 4 MHz of their band's centre, and no two bands within 14 MHz of each other.
_BAND_REACH_MHZ = 5


def names_only_a_channel(rows: RawRows) -> Bools:
    """Which rows are of a GLONASS channel. Two satellites share each, so it does not tell which was heard."""
    is_channel: Bools = (rows["Svid"] >= _FIRST_CHANNEL_SVID) & (rows["Svid"] <= _LAST_CHANNEL_SVID)
    is_channel &= rows["ConstellationType"] == _GLONASS_TYPE
    return is_channel


def identify(rows: RawRows) -> tuple[Ints, Ints]:
    """Each row's satellite and signal. The signal is 0 where either is unknown."""
    satellite, signal = np.zeros((2, len(rows)), np.int64)
    svid = rows["Svid"]
    for number, (system, svids, before_first, usual_signals) in _BY_TYPE.items():
        own = np.flatnonzero((rows["ConstellationType"] == number) & (svid >= svids.start) & (svid < svids.stop))
        if len(own):
            satellite[own] = SYSTEMS.index(system) * SLOTS + svid[own] - before_first
            signal[own] = _signals(rows[["CarrierFrequencyHz", "CodeType"]][own], system, usual_signals.split())
    return satellite, signal


def channels(rows: RawRows, satellite: Ints) -> Channels:
    """GLONASS's channels, from the frequencies on L1."""
    on_l1 = SYSTEMS.index(GLONASS), 1
    steps = (rows["CarrierFrequencyHz"] - FREQUENCY_HZ[on_l1]) / CHANNEL_STEP_HZ[on_l1]
    near = np.flatnonzero(np.abs(steps) < 10)
    return stated_channels(satellite[near], np.round(steps[near]).astype(np.int64))


def _signals(rows: RawRows, system: System, usual_signals: list[str]) -> Ints:
    frequency_mhz = rows["CarrierFrequencyHz"] / 1e6
    signal = np.where(frequency_mhz == 0, signal_id(usual_signals[0]), 0)
    for usual in usual_signals:
        on_band = np.abs(frequency_mhz - system.bands_mhz[int(usual[0])]) < _BAND_REACH_MHZ
        if not on_band.any():
            continue
        signal[on_band] = signal_id(usual)
        # CodeType is RINEX's letter. One that the band does not have is taken for the usual signal.
        for code in system.signals.split():
            if code[0] == usual[0]:
                signal[on_band & (rows["CodeType"] == code[1].encode())] = signal_id(code)
    return signal

"""Tells the sign of MSM's Doppler from the pseudoranges. The standard means range rate; some send its negative."""

from dataclasses import replace

import numpy as np

from protocol.arrays import Floats, Ints, is_first
from protocol.records.measurements import Measurements
from protocol.records.systems import SATELLITE_NAMES, SLOTS, SYSTEMS
from protocol.stream.tally import Tally
from protocol.time.scales import NS

# Over a longer step than this, a range's mean rate says too little of its present one.
_LONGEST_STEP_S = 300
# A sign is believed if this many satellites fit it this many times better than the other, which misses by this much.
# Satellites' rates differ by hundreds of metres a second, so real epochs pass by far, and damaged ones decide nothing.
_LEAST_SATELLITES, _LEAST_RATIO, _LEAST_RESIDUAL_M_S = 3, 5, 50
# Each system is a group, and all together are the last.
_IS_IN_GROUP = np.column_stack([np.eye(len(SYSTEMS)), np.ones(len(SYSTEMS))])
_WARNING = "Its Doppler has the opposite sign to the change of its ranges; corrected."


def _evidence(change_m_s: Floats, rate_m_s: Floats, satellites: Ints) -> Ints:
    """From tables of (epoch, satellite), the sign that each (epoch, group) shows: 1, -1, or 0 for none.

    Only differences between satellites count, since the receiver's clock may jump or be steered in the ranges alone.
    """
    is_in_group = _IS_IN_GROUP[satellites // SLOTS]
    residual_m_s = np.array([change_m_s - rate_m_s, change_m_s + rate_m_s])
    is_measured = ~np.isnan(residual_m_s[0])
    residual_m_s = np.where(is_measured, residual_m_s, 0)
    count = np.maximum(is_measured @ is_in_group, 1)
    variance = residual_m_s**2 @ is_in_group / count - (residual_m_s @ is_in_group / count) ** 2
    as_sent, turned = variance
    better, worse = variance.min(axis=0), variance.max(axis=0)
    is_clear = (count >= _LEAST_SATELLITES) & (worse > _LEAST_RATIO**2 * better) & (worse > _LEAST_RESIDUAL_M_S**2)
    return np.where(is_clear, np.where(as_sent < turned, 1, -1), 0)


class DopplerSign:
    """A check of Doppler's sign against the change of the pseudoranges. The first epoch is taken as sent."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._last_ns = 0
        self._last_range_m = np.full(len(SATELLITE_NAMES), np.nan)
        self._last_signs = np.zeros(_IS_IN_GROUP.shape[1], np.int64)

    def upright(self, measurements: Measurements, time_ns: list[int]) -> Measurements:
        """The stream's next measurements, in the order of their epochs, with the rates that the standard means."""
        if not len(measurements.epoch):
            return measurements
        starts_epoch = is_first(measurements.epoch)
        row = np.cumsum(starts_epoch) - 1
        is_present = np.bincount(measurements.satellite) > 0
        satellites, column = np.flatnonzero(is_present), (np.cumsum(is_present) - 1)[measurements.satellite]
        # Any one of a satellite's signals will do.
        has_both = ~np.isnan(measurements.range_m + measurements.rate_m_s)
        cells = (row * len(satellites) + column)[has_both]
        range_m, rate_m_s = np.full((2, row[-1] + 1, len(satellites)), np.nan)
        range_m.put(cells, measurements.range_m[has_both])
        rate_m_s.put(cells, measurements.rate_m_s[has_both])

        change_m_s = self._change_m_s(range_m, np.array(time_ns)[measurements.epoch[starts_epoch]], satellites)
        signs = self._latest(_evidence(change_m_s, rate_m_s, satellites))
        # A system with too few satellites to have shown its own sign goes with the rest.
        is_turned = np.where(signs[:, :-1] != 0, signs[:, :-1], signs[:, -1:]) < 0
        if not is_turned.any():
            return measurements
        self._tally.warn(_WARNING)
        is_turned = is_turned[row, measurements.satellite // SLOTS]
        return replace(measurements, rate_m_s=np.where(is_turned, -measurements.rate_m_s, measurements.rate_m_s))

    def _change_m_s(self, range_m: Floats, time_ns: Ints, satellites: Ints) -> Floats:
        """How fast each range of (epoch, satellite) has changed since the epoch before."""
        step_s = (time_ns - np.append(self._last_ns, time_ns[:-1])) / NS
        change_m = range_m - np.concatenate([self._last_range_m[None, satellites], range_m[:-1]])
        self._last_ns = int(time_ns[-1])
        self._last_range_m[:] = np.nan
        self._last_range_m[satellites] = range_m[-1]
        change_m_s: Floats = change_m / np.where((step_s > 0) & (step_s <= _LONGEST_STEP_S), step_s, np.nan)[:, None]
        return change_m_s

    def _latest(self, evidence: Ints) -> Ints:
        """For each (epoch, group), the last sign shown so far."""
        shown = np.concatenate([self._last_signs[None], evidence])
        last_row = np.maximum.accumulate(np.where(shown != 0, np.arange(len(shown))[:, None], 0))
        signs: Ints = shown[last_row[1:], np.arange(shown.shape[1])]
        self._last_signs = signs[-1]
        return signs

"""How far each range has changed since the last epoch, by the carrier: from phase, or Doppler where phase fails."""

from dataclasses import dataclass

import numpy as np

from protocol.arrays import Bools, Floats
from protocol.records.systems import LIGHT_MILLISECOND_M, SPEED_OF_LIGHT_M_S
from receiver.solver import weights
from receiver.solver.signals import Signals
from receiver.solver.tables import Carry, median_by_epoch

# Over longer gaps a slip could hide behind the ionosphere's own change.
LONGEST_PHASE_STEP_S = 120
# Over longer gaps the mean of two Dopplers says little about the motion between them.
LONGEST_DOPPLER_STEP_S = 5
# The two bands' phases part by 5 cm or more in a slip; the ionosphere parts them slowly.
_SLIP_M, _IONOSPHERE_RATE_M_S = 0.04, 0.002
_SLIP_SIGMAS, _UNCHECKED_SLIP_M = 4, 10


@dataclass(frozen=True, eq=False)
class CarrierSteps:
    """Changes since the last epoch; NaN where the carrier gives none."""

    interval_s: Floats
    range_m: Floats
    """Of the first band's phase, or its Doppler, with the receiver's clock jumping as it does in the code."""
    variance_m2: Floats
    manoeuvre_m2: Floats
    """The part of the variance that comes from a sudden change of motion."""
    is_phase: Bools
    ionosphere_m: Floats
    """Of the delay on L1, where both bands' phases give it."""
    code_m: Floats
    """Of the raw ranges on both bands."""


def _whole_milliseconds_m(difference_m: Floats) -> Floats:
    """The clock jump that all satellites share. Receivers put it in the code, the phase, or both."""
    if not (np.abs(difference_m) > LIGHT_MILLISECOND_M / 2).any():
        return np.zeros((len(difference_m), 1))
    jump_m = np.round(median_by_epoch(difference_m) / LIGHT_MILLISECOND_M) * LIGHT_MILLISECOND_M
    return np.where(jump_m == jump_m, jump_m, 0)


def carrier_steps(signals: Signals, weak: Floats, interval_s: Floats, carry: Carry) -> CarrierSteps:
    """Difference the carrier, and leave out each step that may hold a cycle slip."""
    now = np.concatenate(
        [
            signals.range_m,
            signals.phase_m,
            signals.lock_s,
            signals.code_signal,
            signals.phase_signal,
            [signals.rate_m_s],
        ]
    )
    before = carry.previous("signals", now, signals.satellites)
    interval_s = np.where((interval_s > 0) & (interval_s <= LONGEST_PHASE_STEP_S), interval_s, np.nan)
    code_m = np.where(signals.code_signal == before[6:8], signals.range_m - before[0:2], np.nan)
    # RTCM rounds lock times down by up to half.
    is_locked = (signals.lock_s >= before[4:6]) & (2 * signals.lock_s >= interval_s)
    phase_m = np.where(is_locked & (signals.phase_signal == before[8:10]), signals.phase_m - before[2:4], np.nan)
    phase_m += _whole_milliseconds_m(code_m[0] - phase_m[0])

    mean_rate_m_s = np.where(interval_s <= LONGEST_DOPPLER_STEP_S, (signals.rate_m_s + before[10]) / 2, np.nan)
    jump_m = _whole_milliseconds_m(code_m[0] - mean_rate_m_s * interval_s)
    doppler_m = mean_rate_m_s * (interval_s - jump_m / SPEED_OF_LIGHT_M_S) + jump_m
    # The oscillator's jitter shows differently in phase and in Doppler, but alike for all satellites.
    common_m = median_by_epoch(phase_m[0] - doppler_m)
    doppler_m += np.where(common_m == common_m, common_m, 0)
    # The mean of two rates is exact under steady acceleration. It is a change of acceleration that it misses.
    rate_change_m_s = signals.rate_m_s - before[10]
    rate_change_m_s -= median_by_epoch(rate_change_m_s)
    bend_m_s = carry.change("acceleration", rate_change_m_s, signals.satellites)
    manoeuvre_m2 = (np.where(bend_m_s == bend_m_s, bend_m_s, rate_change_m_s) * interval_s) ** 2 / 12
    doppler_variance_m2 = weights.doppler_variance_m2_s2(weak) * interval_s**2 + manoeuvre_m2

    parting_m = phase_m[0] - phase_m[1]
    is_confirmed = np.abs(parting_m) <= _SLIP_M + _IONOSPHERE_RATE_M_S * interval_s
    phase_variance_m2 = weights.phase_step_variance_m2(weak, interval_s)
    contradicts_doppler = (phase_m[0] - doppler_m) ** 2 > _SLIP_SIGMAS**2 * (doppler_variance_m2 + phase_variance_m2)
    is_phase = is_confirmed | ((phase_m[0] == phase_m[0]) & np.isnan(parting_m) & ~contradicts_doppler)
    is_checked = is_confirmed | (doppler_m == doppler_m)
    if (is_phase & ~is_checked).any():
        # The code is then the only check. RTCM's 1002 and 1004 slip by 1500 cycles to keep within their field.
        apart_m = code_m[0] - phase_m[0]
        apart_m2 = (apart_m - median_by_epoch(apart_m)) ** 2
        is_phase &= is_checked | ~(
            apart_m2 > np.maximum(_UNCHECKED_SLIP_M**2, 2 * _SLIP_SIGMAS**2 * weights.code_variance_m2(weak))
        )
    scale = signals.ionosphere_scale
    return CarrierSteps(
        interval_s,
        np.where(is_phase, phase_m[0], doppler_m),
        np.where(is_phase, phase_variance_m2, doppler_variance_m2 + phase_variance_m2),
        np.where(is_phase | np.isnan(manoeuvre_m2), 0, manoeuvre_m2),
        is_phase,
        np.where(is_confirmed, parting_m / (scale[1] - scale[0]), np.nan),
        code_m,
    )

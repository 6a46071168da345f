"""Carrier smoothing: each range is averaged with its past, which the carrier moves to the present."""

from dataclasses import dataclass

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.records.systems import SLOTS
from receiver.solver import weights
from receiver.solver.carrier import CarrierSteps
from receiver.solver.least_squares import system_clocks
from receiver.solver.signals import Signals
from receiver.solver.tables import Carry, is_near_median, sum_by_epoch

# How long the past is remembered. With one band, the ionosphere drives code and phase apart; Doppler's noise adds up.
_TWO_BAND_MEMORY_S, _ONE_BAND_MEMORY_S, _DOPPLER_MEMORY_S = 7200, 100, 20
# Multipath changes this slowly, so faster sampling averages no more of it away.
_MULTIPATH_TIME_S = 30
# The scatter expected from the signal's strength counts as much as this long a measurement of it.
_PRIOR_TIME_S, _RECEIVER_PRIOR_TIME_S = 60, 120
# A range that jumps this far against its carrier starts a new average. A lesser jump is the range's own error.
_JUMP_M, _JUMP_SIGMAS = 50, 6
# Code and carrier that have parted by more than this, on all satellites together, run on different clocks.
_DRIFT_M, _DRIFT_SIGMAS = 1.5, 4


@dataclass(frozen=True, eq=False)
class Ranges:
    """The ranges on the first and the second band, and their variance from noise, multipath and signal bias."""

    satellites: Ints
    signal: Ints
    ionosphere_scale: Floats
    range_m: Floats
    variance_m2: Floats


def _ranges(signals: Signals, range_m: Floats, variance_m2: Floats) -> Ranges:
    bias_m2 = weights.signal_bias_variance_m2(signals.satellites // SLOTS, signals.code_signal)
    return Ranges(signals.satellites, signals.code_signal, signals.ionosphere_scale, range_m, variance_m2 + bias_m2)


def raw_ranges(signals: Signals, weak: Floats) -> Ranges:
    """The ranges as measured."""
    return _ranges(signals, signals.range_m, weights.code_variance_m2(weak))


def _clock_drift_m(
    surprise_m: Floats, expected_m2: Floats, memory_s: Floats, interval_s: Floats, satellites: Ints, carry: Carry
) -> Floats:
    """How far each system's codes have moved together against their carriers, if the receiver lets them.

    A repeater or a frequency converter shifts the carriers alone. Averaging would then lag, each arc by its own age.
    """
    is_typical = is_near_median(surprise_m, _JUMP_M)
    surprise_m = np.where(is_typical, surprise_m, 0)
    longest_s = np.where(is_typical, memory_s, 1).max(axis=1, keepdims=True)
    telling = is_typical & (memory_s == longest_s)
    count = np.maximum(sum_by_epoch(telling), 1)
    parted_m = carry.recur("drift", np.exp(-interval_s / longest_s), np.vecdot(surprise_m, telling)[:, None] / count)
    noise_m = np.sqrt(np.vecdot(expected_m2, telling)[:, None]) / count
    is_drifting = np.abs(parted_m) > _DRIFT_M + _DRIFT_SIGMAS * noise_m
    if not is_drifting.any():
        return np.zeros_like(interval_s)
    clocks = system_clocks(satellites)
    drift_m: Floats = is_drifting * (surprise_m @ clocks / np.maximum(is_typical @ clocks, 1)) @ clocks.T
    return drift_m


def smoothed_ranges(signals: Signals, weak: Floats, steps: CarrierSteps, carry: Carry) -> Ranges:
    """The ranges averaged along each unbroken arc of carrier."""
    expected_m2, scale, satellites = weights.code_variance_m2(weak), signals.ionosphere_scale, signals.satellites
    has_two_bands = steps.ionosphere_m == steps.ionosphere_m
    # The ionosphere delays the code by as much as it advances the phase.
    predicted_m = steps.range_m + np.where(has_two_bands, (scale[0] + scale) * steps.ionosphere_m, 0)
    interval_s = np.where(steps.interval_s > 0, steps.interval_s, 1)
    memory_s = np.where(
        has_two_bands, _TWO_BAND_MEMORY_S, np.where(steps.is_phase, _ONE_BAND_MEMORY_S, _DOPPLER_MEMORY_S)
    )
    surprise_m = steps.code_m - predicted_m
    surprise_m -= _clock_drift_m(surprise_m[0], expected_m2[0], memory_s, interval_s, satellites, carry)
    continues = surprise_m**2 < np.maximum(_JUMP_M**2, 2 * _JUMP_SIGMAS**2 * expected_m2)
    # After a manoeuvre that Doppler could not follow, the past is worth no more than the step from it.
    doubt_m2 = steps.manoeuvre_m2 * (_DOPPLER_MEMORY_S / interval_s)
    kept = continues * np.exp(-interval_s / memory_s) * expected_m2 / (expected_m2 + doubt_m2)

    # The first epoch of an arc brings no time, and a later one no more than multipath allows.
    added_s = continues * np.minimum(interval_s, _MULTIPATH_TIME_S)
    weight, arc_s, samples = carry.recur(
        "arc", kept, np.array([1 / expected_m2, added_s, np.ones_like(kept)]), satellites
    )
    past_share = continues * (1 - 1 / (expected_m2 * weight))
    correction_m = carry.recur("correction", past_share, np.where(continues, -past_share * surprise_m, 0), satellites)
    # A young arc's average follows slow multipath, so only part of the scatter shows in it.
    shown_s = added_s * arc_s / (arc_s + _MULTIPATH_TIME_S)
    scatter_m2_s, watched_s = carry.recur("scatter", kept, np.array([correction_m**2 * added_s, shown_s]), satellites)

    # All satellites together soon show how noisy this receiver and antenna are; each then shows its own multipath.
    typical_m2 = samples / weight
    pooled_s = sum_by_epoch(scatter_m2_s / typical_m2) + _RECEIVER_PRIOR_TIME_S
    receiver_factor = pooled_s / (sum_by_epoch(watched_s) + _RECEIVER_PRIOR_TIME_S)
    noise_m2 = (receiver_factor * typical_m2 * _PRIOR_TIME_S + scatter_m2_s) / (_PRIOR_TIME_S + watched_s)
    return _ranges(signals, signals.range_m + correction_m, noise_m2 / (1 + arc_s / _MULTIPATH_TIME_S))

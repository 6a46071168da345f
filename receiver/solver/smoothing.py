"""Carrier smoothing: each range is averaged with its past, which the carrier moves to the present."""

from dataclasses import dataclass

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.systems import SLOTS
from receiver.solver import weights
from receiver.solver.carrier import CarrierSteps
from receiver.solver.signals import Signals
from receiver.solver.tables import Carry

# How long the past is remembered. With one band, the ionosphere drives code and phase apart; Doppler's noise adds up.
_TWO_BAND_MEMORY_S, _ONE_BAND_MEMORY_S, _DOPPLER_MEMORY_S = 7200, 100, 20
# Multipath changes this slowly, so faster sampling averages no more of it away.
_MULTIPATH_TIME_S = 30
# The scatter expected from the signal's strength counts as much as this long a measurement of it.
_PRIOR_TIME_S = 60
# A range that jumps against its carrier by more than both of these starts a new average.
_JUMP_M, _JUMP_SIGMAS = 10, 6


@dataclass(frozen=True)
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


def smoothed_ranges(signals: Signals, weak: Floats, steps: CarrierSteps, carry: Carry) -> Ranges:
    """The ranges averaged along each unbroken arc of carrier."""
    expected_m2, scale, satellites = weights.code_variance_m2(weak), signals.ionosphere_scale, signals.satellites
    has_two_bands = steps.ionosphere_m == steps.ionosphere_m
    # The ionosphere delays the code by as much as it advances the phase.
    predicted_m = steps.range_m + np.where(has_two_bands, (scale[0] + scale) * steps.ionosphere_m, 0)
    surprise_m = steps.code_m - predicted_m
    continues = surprise_m**2 < np.maximum(_JUMP_M**2, 2 * _JUMP_SIGMAS**2 * expected_m2)
    interval_s = np.where(steps.interval_s > 0, steps.interval_s, 1)
    memory_s = np.where(
        has_two_bands, _TWO_BAND_MEMORY_S, np.where(steps.is_phase, _ONE_BAND_MEMORY_S, _DOPPLER_MEMORY_S)
    )
    kept = continues * np.exp(-interval_s / memory_s)

    # The first epoch of an arc brings no time, and a later one no more than multipath allows.
    added_s = continues * np.minimum(interval_s, _MULTIPATH_TIME_S)
    weight, arc_s, samples = carry.recur(
        "arc", kept, np.array([1 / expected_m2, added_s, np.ones_like(kept)]), satellites
    )
    past_share = continues * (1 - 1 / (expected_m2 * weight))
    correction_m = carry.recur("correction", past_share, np.where(continues, -past_share * surprise_m, 0), satellites)
    scatter_m2_s = carry.recur("scatter", kept, correction_m**2 * added_s, satellites)

    noise_m2 = (samples / weight * _PRIOR_TIME_S + scatter_m2_s) / (_PRIOR_TIME_S + arc_s)
    return _ranges(signals, signals.range_m + correction_m, noise_m2 / (1 + arc_s / _MULTIPATH_TIME_S))

"""Blends the ionosphere model with what a second band measures, each by its estimated error."""

import numpy as np

from protocol.arrays import Bools, Floats
from protocol.systems import BANDS, CODES, SLOTS, SYSTEMS
from receiver.solver.smoothing import Ranges
from receiver.solver.tables import median_by_epoch

_SIGNALS = BANDS * CODES
# A receiver delays its bands differently by about this much, where nothing has measured it.
_RECEIVER_BIAS_M = 3.0
# Two bands that part by this much more than the other satellites' do hold a fault, not an ionosphere.
_FAULT_M = 50
_MAIN_BANDS = np.array([int(system.signals[:1] or 0) for system in SYSTEMS])


def blend(
    ranges: Ranges, group_delay_m: Floats, model_m: Floats, model_variance_m2: Floats, is_usable: Bools
) -> tuple[Floats, Floats]:
    """The ionosphere's delay of the first band's range, and the variance of that range once it is taken off.

    The receiver's own delay between two signals is unknown. It is taken as the mean by which the satellites that
    share the pair differ from the model, so a second band corrects only how a satellite differs from that mean.
    """
    (first_scale, second_scale), (first_m2, second_m2) = ranges.ionosphere_scale, ranges.variance_m2
    delay_m, model_m2 = first_scale * model_m, first_scale**2 * model_variance_m2
    variance_m2 = first_m2 + model_m2
    system = ranges.satellites // SLOTS
    same_system = system[:, None] == system
    is_off_band = is_usable & (ranges.signal[0] // CODES != _MAIN_BANDS[system])
    # Where a whole system is on another band, its clock takes up the difference.
    is_odd = is_off_band & ((is_usable & ~is_off_band) @ same_system) if is_off_band.any() else is_off_band
    has_pair = is_usable & (ranges.signal[1] != 0)
    if has_pair.any():
        gain = first_scale / (second_scale - first_scale)
        parting_m = np.diff(ranges.range_m - group_delay_m, axis=0)[0]
        excess_m = gain * parting_m - delay_m
        excess_m2 = model_m2 + gain**2 * (first_m2 + second_m2)
        share = (model_m2 - gain * first_m2) / excess_m2
        blended_m2 = first_m2 * (1 + share * gain) ** 2 + second_m2 * (share * gain) ** 2 + model_m2 * (1 - share) ** 2
        pair = (system * _SIGNALS + ranges.signal[0]) * _SIGNALS + ranges.signal[1]
        for key in np.unique(pair[has_pair]).tolist():
            own = slice(*np.searchsorted(system, [key // _SIGNALS**2, key // _SIGNALS**2 + 1]))
            is_member = has_pair[:, own] & (pair[:, own] == key)
            member_m = np.where(is_member, excess_m[:, own], np.nan)
            is_member &= np.abs(member_m - median_by_epoch(member_m)) < _FAULT_M
            weight = np.where(is_member, 1 / excess_m2[:, own], 0)
            total = weight.sum(axis=1, keepdims=True)
            mean_m = np.where(is_member, weight * member_m, 0).sum(axis=1, keepdims=True) / total
            # The mean's error goes into the system's clock only as far as the whole system shares it.
            outside = 1 - is_member.sum(axis=1, keepdims=True) / is_usable[:, own].sum(axis=1, keepdims=True)
            np.copyto(variance_m2[:, own], blended_m2[:, own] + share[:, own] ** 2 * outside / total, where=is_member)
            np.add(delay_m[:, own], share[:, own] * (member_m - mean_m), out=delay_m[:, own], where=is_member)

            # A satellite that has only the pair's second signal carries the receiver's delay between the two.
            is_measured = is_odd[:, own] & (ranges.signal[0, :, own] == key % _SIGNALS) & (total > 0)
            if is_measured.any() and key // _SIGNALS % _SIGNALS // CODES == _MAIN_BANDS[key // _SIGNALS**2]:
                pair_gain = np.where(is_member, gain[:, own], -np.inf).max(axis=1, keepdims=True)
                np.add(delay_m[:, own], mean_m / pair_gain, out=delay_m[:, own], where=is_measured)
                is_odd[:, own] &= ~is_measured
    return delay_m, variance_m2 + _RECEIVER_BIAS_M**2 * is_odd

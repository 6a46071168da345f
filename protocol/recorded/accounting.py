"""Counts the valid positions of a log that do not come out as fixes, by their reason.

Positions in UBX's ECEF messages are not counted, nor are sentences that go out as they are.
"""

from collections import Counter

import numpy as np

from protocol.arrays import Bools
from protocol.records.readings import SAME_EPOCH_S, SAME_TIME_S, Positions, Readings

UNTIMED = "positions without a time"
OTHER_CLOCK = "positions whose time disagrees with the messages around them"
VOIDED = "positions that another message of their epoch calls invalid"
REPEATED = "positions that repeat their epoch's time"
OUTRANKED = "positions that differ from the one taken for their epoch"

# Some instruments repeat a position to a hundredth of a minute.
_ROUNDING_DEG = 0.01 / 60
_SAME_PLACE_DEG = 1e-7


def lost_positions(positions: Positions, readings: Readings, has_fix: Bools) -> Counter[str]:
    """Of one kind of message. One that only confirms its epoch's fix is not lost."""
    epoch, offset_s = positions.epoch, np.abs(positions.offset_s)
    is_valid = has_fix[epoch] if positions.is_valid is None else positions.is_valid
    is_valid = is_valid & ~np.isnan(positions.latitude_deg + positions.longitude_deg)
    own = np.flatnonzero(is_valid & ~(offset_s > SAME_EPOCH_S))
    is_repeated = np.zeros(len(epoch), bool)
    is_repeated[own[:-1]] = np.diff(epoch[own]) == 0
    apart_deg = np.maximum(
        np.abs(positions.latitude_deg - readings.columns["latitude_deg"][epoch]),
        np.abs(positions.longitude_deg - readings.columns["longitude_deg"][epoch]),
    )
    reasons = {
        UNTIMED: np.isnan(readings.time_of_day_s[epoch]),
        OTHER_CLOCK: offset_s > SAME_EPOCH_S,
        VOIDED: ~has_fix[epoch],
        REPEATED: is_repeated,
        OUTRANKED: apart_deg > np.where(offset_s > SAME_TIME_S, _SAME_PLACE_DEG, _ROUNDING_DEG),
    }
    lost = Counter[str]()
    for reason, applies in reasons.items():
        lost[reason] = int(np.count_nonzero(is_valid & applies))
        is_valid = is_valid & ~applies
    return +lost

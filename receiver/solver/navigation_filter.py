"""A Kalman filter over the snapshot positions, moved from epoch to epoch by the carrier.

It has no model of motion, so it cannot lag on a turn. Its state is the offset from the snapshot position.
"""

import math

import numpy as np

from protocol.arrays import Bools, Floats
from receiver.solver.motion import Estimate
from receiver.solver.snapshot import Snapshot

# A snapshot's error changes this slowly, so all the epochs within this time count as one measurement.
_CORRELATION_S = 60.0
# A snapshot this far from where the carrier leads, in standard deviations plus metres, contradicts it.
_GATE_SIGMAS, _GATE_M = 4.0, 5.0
# A snapshot overrules the carrier only with this many spare satellites, and one more for each that it has excluded.
_TRUSTED_REDUNDANCY = 2
# The filter may be the one that is wrong. Each epoch that agreed with it lets it withhold only this many others.
_PATIENCE = 10


class NavigationFilter:
    """East and north share a variance, and up has its own."""

    def __init__(self) -> None:
        self._state = (0.0, 0.0, 0.0, math.inf, math.inf, 0)

    def run(self, snapshot: Snapshot, unseen: Estimate, interval_s: Floats) -> tuple[Floats, Bools]:
        """The offsets east, north and up, and the epochs whose snapshot is contradicted and must be withheld."""
        covariance_m2 = snapshot.covariance_m2
        level_m2, upright_m2 = (covariance_m2[0, 0] + covariance_m2[1, 1]) / 2, covariance_m2[2, 2]
        repeats = np.fmax(_CORRELATION_S / interval_s, 1)
        steps_m2 = np.array([(unseen.variance[0] + unseen.variance[1]) / 2, unseen.variance[2]])
        # A step that is as doubtful as the snapshot hands over to it at once, however often the snapshot repeats.
        steps_m2 *= 1 + repeats * steps_m2 / (steps_m2 + np.array([level_m2, upright_m2]))
        columns = (
            *unseen.value,
            *steps_m2,
            level_m2,
            upright_m2,
            repeats,
            (_GATE_SIGMAS * np.sqrt(2 * level_m2 + upright_m2) + _GATE_M) ** 2,
            snapshot.redundancy - snapshot.is_excluded.sum(axis=1, keepdims=True),
        )
        east, north, up, level, upright, support = self._state
        offsets: list[float] = []
        contradicted = np.zeros(interval_s.shape, bool)
        for row, inputs in enumerate(zip(*(column[:, 0].tolist() for column in columns), strict=True)):
            to_east, to_north, to_up, level_step, upright_step, level_error, upright_error, repeat, gate, spare = inputs
            east, north, up = east + to_east, north + to_north, up + to_up
            # A restart leaves negative variances, as the interval to come decides what the first epoch is worth.
            if level < 0:
                level, upright = -level * repeat, -upright * repeat
            level, upright = level + level_step, upright + upright_step
            apart = east * east + north * north + up * up
            if apart <= gate and level < math.inf:
                level_kept = level_error * repeat / (level + level_error * repeat)
                upright_kept = upright_error * repeat / (upright + upright_error * repeat)
                east, north, up = east * level_kept, north * level_kept, up * upright_kept
                level, upright = level * level_kept, upright * upright_kept
                support += _PATIENCE
            elif (
                support
                and spare < _TRUSTED_REDUNDANCY
                and apart > gate + _GATE_SIGMAS**2 * (2 * level + upright) / repeat
            ):
                contradicted[row], support = True, support - 1
            else:
                east, north, up, level, upright = 0.0, 0.0, 0.0, -level_error, -upright_error
                support = 0
            offsets += east, north, up
        self._state = east, north, up, level, upright, support
        return np.array(offsets).reshape(-1, 3).T[..., None], contradicted

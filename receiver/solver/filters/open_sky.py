"""The filter under open sky: a Kalman filter whose whole measurement is the snapshot, moved by the carrier.

It has no model of motion, so it cannot lag on a turn. Its state is the offset from the snapshot; east and north share a
variance, and up has its own. That leaves a few scalar operations for each epoch.
"""

import math
from collections.abc import Iterator

import numpy as np

from receiver.solver.filters.motion import Motion
from receiver.solver.snapshot.single_point import Snapshot
from receiver.solver.tables import EAST, NORTH, UP, ByEpoch, horizontal_variance

# A snapshot's error changes this slowly, so all the epochs within this time count as one measurement.
_CORRELATION_S = 60.0
# A snapshot this far from where the carrier leads, in standard deviations plus metres, contradicts it.
_GATE_SIGMAS, _GATE_M = 4.0, 5.0

Inputs = tuple[float, ...]
"""One epoch's numbers, in the order in which `OpenSkyFilter.step` names them."""


def inputs_by_epoch(snapshot: Snapshot, motion: Motion, interval_s: ByEpoch) -> Iterator[Inputs]:
    """All that can be worked out for a whole block at once."""
    level_m2, upright_m2 = horizontal_variance(snapshot.covariance_m2) / 2, snapshot.covariance_m2[UP, UP]
    repeats, unseen_m2 = np.fmax(_CORRELATION_S / interval_s, 1), motion.unseen_variance_m2
    steps_m2 = np.array([(unseen_m2[EAST] + unseen_m2[NORTH]) / 2, unseen_m2[UP]])
    # A step that is as doubtful as the snapshot hands over to it at once, however often the snapshot repeats.
    steps_m2 *= 1 + repeats * steps_m2 / (steps_m2 + np.array([level_m2, upright_m2]))
    gate_m2 = (_GATE_SIGMAS * np.sqrt(2 * level_m2 + upright_m2) + _GATE_M) ** 2
    columns = (*motion.unseen_m, *steps_m2, level_m2, upright_m2, repeats, gate_m2)
    return zip(*(column[:, 0].tolist() for column in columns), strict=True)


class OpenSkyFilter:
    """`offset_m` is east, north and up from the last snapshot."""

    def __init__(self) -> None:
        self.resume((0.0, 0.0, 0.0), math.inf, math.inf)

    def resume(self, offset_m: tuple[float, float, float], level_m2: float, upright_m2: float) -> None:
        """Go on from another filter's fix."""
        self.offset_m, self._variances_m2, self._is_new = offset_m, (level_m2, upright_m2), False

    def restart(self, inputs: Inputs) -> None:
        """Believe the snapshot."""
        _, _, _, _, _, level_error, upright_error, _, _ = inputs
        self.offset_m, self._variances_m2, self._is_new = (0.0, 0.0, 0.0), (level_error, upright_error), True

    def step(self, inputs: Inputs) -> bool | None:
        """Take an epoch. Returns whether its snapshot agrees with the carrier, or None if nothing tells."""
        to_east, to_north, to_up, level_step, upright_step, level_error, upright_error, repeats, gate = inputs
        (east, north, up), (level, upright) = self.offset_m, self._variances_m2
        east, north, up = east + to_east, north + to_north, up + to_up
        if self._is_new:
            # Only the interval after it shows what the first epoch was worth.
            level, upright, self._is_new = level * repeats, upright * repeats, False
        level, upright = level + level_step, upright + upright_step
        apart = east * east + north * north + up * up
        if not (apart <= gate and level < math.inf):
            return False if apart > gate + _GATE_SIGMAS**2 * (2 * level + upright) / repeats else None
        level_kept = level_error * repeats / (level + level_error * repeats)
        upright_kept = upright_error * repeats / (upright + upright_error * repeats)
        self.offset_m = east * level_kept, north * level_kept, up * upright_kept
        self._variances_m2 = level * level_kept, upright * upright_kept
        return True

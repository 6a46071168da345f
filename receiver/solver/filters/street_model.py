"""The street filter's state, and how it moves and is measured.

NumPy's overhead on small arrays is most of the filter's time. So what does not depend on the state is worked out here,
for many epochs at once or for each interval only once.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.records.systems import SLOTS, USABLE_LETTERS
from receiver.solver.filters.observations import RANGE, RATE, TDCP, Observations
from receiver.solver.tables import is_set

# The state: Earth-fixed position, velocity and last position; the clock's drift and its change in the TDCP; and the
# clock against each system.
POSITION, VELOCITY, EARLIER, DRIFT, PHASE_CLOCK = slice(0, 3), slice(3, 6), slice(6, 9), 9, 10
MOTION, CLOCKS = slice(0, 9), slice(11, None)
SIZE = CLOCKS.start + len(USABLE_LETTERS)

_EPOCHS_AT_ONCE = 64


class Measured(NamedTuple):
    """One epoch's measurements, a row each: first the pseudoranges, then the range rates, then TDCP."""

    design: Floats
    prefit: Floats
    variance: Floats
    kind: Ints
    column: Ints
    """Each one's satellite, as a column of the block's tables."""
    range_count: int
    tdcp_start: int

    def without_tdcp(self) -> "Measured":
        """For an epoch that has none before it."""
        rows = slice(self.tdcp_start)
        tables = self.design[rows], self.prefit[rows], self.variance[rows], self.kind[rows], self.column[rows]
        return Measured(*tables, self.range_count, self.tdcp_start)


def measured_from(seen: Observations, first_row: int) -> dict[int, Measured]:
    """Some epochs' measurements with their design matrices, by row."""
    equations, rows = seen.equations, slice(first_row, first_row + _EPOCHS_AT_ONCE)
    is_seen = is_set(seen.prefit[:, rows]).swapaxes(0, 1)
    epoch, kind, column = is_seen.nonzero()
    row, each = first_row + epoch, np.arange(len(kind))
    axes = equations.axes[:, :, rows, 0].transpose(2, 0, 1)
    toward, earlier = (slope[:, rows].transpose(1, 2, 0) @ axes for slope in (equations.slope, seen.earlier_slope))
    design, is_tdcp = np.zeros((len(kind), SIZE)), kind == TDCP
    design[each[:, None], np.where(kind == RATE, VELOCITY.start, POSITION.start)[:, None] + np.arange(3)] = -toward[
        epoch, column
    ]
    design[is_tdcp, EARLIER] = earlier[epoch[is_tdcp], column[is_tdcp]]
    clock = np.choose(kind, [CLOCKS.start + equations.satellites[column] // SLOTS, DRIFT, PHASE_CLOCK])
    design[each, clock] = 1
    prefit, variance, counts = seen.prefit[kind, row, column], seen.variance[kind, row, column], is_seen.sum(axis=2)
    spans = (slice(*span) for span in pairwise([0, *counts.sum(axis=1).cumsum().tolist()]))
    return {
        first_row + number: Measured(
            design[own], prefit[own], variance[own], kind[own], column[own], count[RANGE], count[RANGE] + count[RATE]
        )
        for number, (own, count) in enumerate(zip(spans, counts.tolist(), strict=True))
    }


@lru_cache(maxsize=16)
def transition(interval_s: float) -> Floats:
    """Constant velocity. The last position is kept, for TDCP (stochastic cloning)."""
    matrix = np.eye(SIZE)
    matrix[POSITION, VELOCITY] = interval_s * np.eye(3)
    matrix[EARLIER] = np.eye(3, SIZE)
    matrix[PHASE_CLOCK] = 0
    return matrix

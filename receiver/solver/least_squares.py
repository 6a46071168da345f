"""Weighted least squares for three coordinates and one clock per system, for many epochs at once."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from protocol.arrays import Bools, Floats, Ints
from protocol.lean import lean_record
from protocol.records.systems import SLOTS
from receiver.models.geodesy import dot, length
from receiver.solver.tables import (
    ByEpoch,
    BySatellite,
    CountByEpoch,
    MatrixByEpoch,
    VectorByEpoch,
    VectorBySatellite,
    sum_by_epoch,
)

# Each cofactor of a flattened 3 by 3 matrix is the product of the first two of these entries, less that of the others.
_COFACTORS = np.array(
    [
        [[(row + down) % 3 * 3 + (column + right) % 3 for column in range(3)] for row in range(3)]
        for down, right in ((1, 1), (2, 2), (1, 2), (2, 1))
    ]
)
# Below this share of a well-spread sky's determinant, the satellites do not fix a point.
_LEAST_DETERMINANT = 1e-12
# The error after a step is about its square over twice the range: under a millimetre after one of this size.
_CONVERGED_M = 100
_MAX_ITERATIONS = 10


@lean_record
class Fit:
    """A least-squares solution of: prefit residual = clock - direction . step, with direction toward the satellite."""

    step: VectorByEpoch
    clock: Floats
    """(epoch, clock); NaN for one that no satellite measures."""
    residual: BySatellite
    weight: BySatellite
    covariance: MatrixByEpoch
    centred: VectorBySatellite
    """Each direction less the weighted mean of those that share its clock."""
    clock_variance: BySatellite
    """For each satellite, one over the weight of all that share its clock."""
    redundancy: CountByEpoch
    """Satellites beyond the number of unknowns; negative where there is no solution."""

    @property
    def gain(self) -> VectorBySatellite:
        """How far the solution moves for each metre added to a satellite's prefit residual."""
        return -dot(self.covariance, self.centred[:, None]) * self.weight

    @property
    def variance_factor(self) -> ByEpoch:
        """The a posteriori variance of unit weight: the postfit residuals' variance over the expected one."""
        factor: Floats = np.vecdot(self.weight * self.residual, self.residual)[:, None] / np.maximum(self.redundancy, 1)
        return factor


def system_clocks(satellites: Ints) -> Floats:
    """A row for each satellite and a column for each system present, with 1 where the satellite belongs."""
    system = satellites // SLOTS
    membership: Floats = (system[:, None] == np.flatnonzero(np.bincount(system))).astype(float)
    return membership


def one_clock(satellites: Ints) -> Floats:
    """The same for a single clock, as in rates, where the systems do not differ."""
    return np.ones((len(satellites), 1))


def _by_satellite(by_clock: Floats, clocks: Floats) -> Floats:
    return by_clock if clocks.shape[1] == 1 else by_clock @ clocks.T


def inner_products(first: Floats, second: Floats) -> Floats:
    """For each epoch, the sum over its satellites of each of the first tables times each of the second."""
    products: Floats = np.vecdot(first[:, None], second)[..., None]
    return products


def invert(normal: Floats) -> tuple[Floats, Bools]:
    """The inverses of symmetric 3 by 3 matrices, zero where there is none, and where there is one."""
    factors = normal.reshape(9, *normal.shape[2:]).take(_COFACTORS, axis=0)
    cofactors = factors[0] * factors[1] - factors[2] * factors[3]
    determinant = (normal[0] * cofactors[0]).sum(axis=0)
    is_regular = determinant > _LEAST_DETERMINANT * normal.trace() ** 3
    return cofactors / np.where(is_regular, determinant, np.inf), is_regular


def fit(
    direction: VectorBySatellite,
    prefit: BySatellite,
    weight: BySatellite,
    clocks: Floats,
    hold: VectorByEpoch | None = None,
) -> Fit:
    """One linear step. `hold` is a soft constraint: a direction in which not to move, over its standard deviation.

    Taking each clock's weighted mean off its satellites removes the clocks, and leaves three equations.
    """
    is_used = weight > 0
    totals = weight @ clocks
    is_measured = totals > 0
    inverse = 1 / np.where(is_measured, totals, np.inf)
    # The prefit residual rides along as a fourth coordinate.
    table = np.concatenate([direction, np.where(is_used, prefit, 0)[None]])
    sums = np.vecdot(table, weight)[..., None] if clocks.shape[1] == 1 else (table * weight) @ clocks
    means = sums * inverse
    table -= _by_satellite(means, clocks)
    centred = table[:3]
    products = inner_products(centred * weight, table)
    normal = products[:, :3]
    if hold is not None:
        normal += hold[:, None] * hold
    covariance, is_regular = invert(normal)
    redundancy = (sum_by_epoch(is_used) - sum_by_epoch(is_measured)).astype(int) - (3 - (hold is not None))
    is_solvable = (redundancy >= 0) & is_regular
    covariance = np.where(is_solvable, covariance, 0)
    step = -(covariance * products[:, 3:]).sum(axis=0)
    return Fit(
        step=step,
        clock=np.where(is_measured, means[3] + (means[:3] * step).sum(axis=0), np.nan),
        residual=np.where(is_used, table[3] + dot(centred, step), 0),
        weight=weight,
        covariance=covariance,
        centred=centred,
        clock_variance=_by_satellite(inverse, clocks),
        redundancy=np.where(is_solvable, redundancy, -1),
    )


def sight_lines(satellite_m: Floats, receiver_m: Floats) -> tuple[Floats, Floats]:
    """Distances, and unit vectors from the receiver to the satellites."""
    offset_m = satellite_m - receiver_m
    distance_m = length(offset_m)
    return distance_m, offset_m / distance_m


def iterate(start_m: Floats, step_from: Callable[[Floats], Fit]) -> Fit:
    """Gauss-Newton: repeat linear steps until each epoch has converged. The result's `step` is the position itself."""
    position_m = start_m
    is_moving: Bools = np.ones(start_m.shape[1:], bool)
    for _ in range(_MAX_ITERATIONS):
        solution = step_from(position_m)
        is_moving = length(solution.step) > _CONVERGED_M
        if not is_moving.any():
            break
        # An epoch that has converged stays put, so that its result does not depend on the others in its block.
        position_m = position_m + np.where(is_moving, solution.step, 0)
    return replace(solution, step=position_m + solution.step, redundancy=np.where(is_moving, -1, solution.redundancy))

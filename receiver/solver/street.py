"""The filter among reflections: a Kalman filter over position and velocity that weighs each measurement on its own.

It is an M-estimator, solved by iteratively reweighted least squares with Cauchy's loss, so a measurement counts the
less the further it lies from what the prediction and the others say. It takes raw ranges, because smoothing would
carry a reflection on after it has ended; the carrier comes in as Doppler and as steps of phase.
"""

import math
from dataclasses import dataclass

import numpy as np

from protocol.arrays import Bools, Floats, Ints
from protocol.records.systems import SLOTS, USABLE_LETTERS
from receiver.solver.motion import Motion
from receiver.solver.ranging import RangeEquations
from receiver.solver.tables import UP, BySatellite, filled, is_set
from receiver.solver.weights import USUAL_DBHZ

# The state: Earth-fixed position, velocity and last position; the clock's drift and its step in the phase; and the
# clock against each system.
_POSITION, _VELOCITY, _EARLIER, _DRIFT, _PHASE_CLOCK = slice(0, 3), slice(3, 6), slice(6, 9), 9, 10
_MOTION, _CLOCKS = slice(0, 9), slice(11, None)
_SIZE = _CLOCKS.start + len(USABLE_LETTERS)
_RANGE, _RATE, _STEP = range(3)

# Reflected signals are weak. Each kind's error is a floor and a part that grows tenfold in variance for so many dB.
_REFERENCE_DBHZ = 45
_FLOORS = np.array([0.8, 0.05, 0.015])[:, None, None]
_AT_REFERENCE = np.array([0.8, 0.12, 0.015])[:, None, None]
_TENFOLD_DB = np.array([8, 10, 10])[:, None, None]
# The loss's scale, in standard deviations. A reflection can only lengthen a range, so a long one is doubted sooner.
_LONG_SCALES, _SHORT_SCALES = np.array([1.5, 1, 1]), np.array([4.0, 1, 1])
# The scale starts as wide as the prediction's doubt and narrows by this share a round (graduated non-convexity).
_NARROWING, _ROUNDS, _FIRST_ROUNDS = 0.2, 6, 12
# A range this many standard deviations off has next to no weight, and is listed as excluded.
_EXCLUDED_SIGMAS = 6.0

# Spectral densities of acceleration, level and upward. A road turns and brakes far more than it climbs.
_LEVEL_M2_S3, _UPWARD_M2_S3 = 2.0, 0.05
# Reflected Doppler errs the same way for a while, which adds this to the position's variance; less of it upward.
_SLIP_M2_S, _SLIP_M2_A_METRE, _UPWARD_SLIP_SHARE = 0.01, 0.015, 0.3
_DRIFT_M2_S3, _SYSTEM_OFFSET_M2_S = 0.1, 0.001
# A reflection changes with the place. So ranges are news once a second on the move, and at rest only this often.
_MOVING_CORRELATION_S, _RESTING_CORRELATION_S, _CREEPING_M_S = 1.0, 15.0, 1.0
# Where the ranges keep pulling one way, the prediction is wrong: each second adds this share of the pull's square.
_PULL_TIME_S, _PULL_SHARE = 5.0, 0.001
_FREE_M2, _UNKNOWN_OFFSET_M2, _UNKNOWN_SPEED_M2_S2 = 100.0**2, 30.0**2, 30.0**2
# Beyond these, a system's clock or the drift has jumped.
_CLOCK_JUMP_M, _DRIFT_JUMP_M_S = 300.0, 15.0

# The filter's covariance takes errors for independent, and reflections are not. The stated one is that of a single
# epoch's ranges, averaged over this time and raised by their residuals, plus a multiple of the filter's own.
_BOUND_TIME_S, _RANGES_SHARE, _OWN_SHARE = 10.0, 0.7, 4.0
# Reflections all lengthen, which shifts the height most.
_HEIGHT_FACTOR = 1.3


@dataclass(frozen=True, eq=False)
class Observations:
    """A block's measurements. Tables are (kind, epoch, satellite), for range, rate and step of phase."""

    equations: RangeEquations
    earlier_slope: Floats
    misfit: Floats
    """NaN where there is none."""
    variance: Floats

    @staticmethod
    def of(equations: RangeEquations, motion: Motion, cn0_dbhz: BySatellite) -> "Observations":
        """With the errors that signals of these strengths have in a street."""
        variance = _FLOORS**2 + _AT_REFERENCE**2 * 10 ** (
            (_REFERENCE_DBHZ - filled(cn0_dbhz, USUAL_DBHZ)) / _TENFOLD_DB
        )
        variance[_RANGE] += equations.model_variance_m2 + equations.allowance_m2
        misfit = np.array([equations.raw_misfit_m, motion.rate_misfit_m_s, motion.phase_misfit_m])
        misfit = np.where(equations.is_eligible & is_set(variance), misfit, np.nan)
        return Observations(equations=equations, earlier_slope=motion.earlier_slope, misfit=misfit, variance=variance)


@dataclass(frozen=True, eq=False)
class Estimate:
    """One epoch's result. Vectors are east, north and up."""

    offset_m: Floats
    """From the viewpoint."""
    velocity_m_s: Floats
    covariance_m2: Floats
    weight: Floats
    """For each satellite; zero where its range was not used."""


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = values.argsort()
    running = weights[order].cumsum()
    return float(values[order[running.searchsorted(running[-1] / 2)]])


def _level_and_upward(level: float, upward: float, up: Floats) -> Floats:
    matrix: Floats = level * np.eye(3) + (upward - level) * up[:, None] * up
    return matrix


class StreetFilter:
    """It starts from a fix, in the Earth-fixed frame, which was modelled from `viewpoint_m`."""

    def __init__(self, position_m: Floats, covariance_m2: Floats, velocity_m_s: Floats, viewpoint_m: Floats) -> None:
        self._state, self._covariance = np.zeros(_SIZE), _UNKNOWN_OFFSET_M2 * np.eye(_SIZE)
        self._state[_POSITION], self._state[_VELOCITY] = position_m, filled(velocity_m_s, 0)
        self._covariance[_POSITION, _POSITION] = covariance_m2
        self._covariance[_VELOCITY, _VELOCITY] = np.eye(3) * (1 if is_set(velocity_m_s).all() else _UNKNOWN_SPEED_M2_S2)
        self._viewpoint_m, self._rounds = viewpoint_m, _FIRST_ROUNDS
        self._pull_m, self._information, self._surplus, self._averaged = np.zeros(3), np.zeros((3, 3)), 0.0, 0.0

    def step(self, seen: Observations, row: int, interval_s: float) -> Estimate:
        """Take an epoch. With an interval of 0 it is the one that the filter started from."""
        axes, viewpoint_m = seen.equations.axes[:, :, row, 0], seen.equations.viewpoint_m[:, row, 0]
        is_seen = is_set(seen.misfit[:, row])
        if interval_s:
            self._predict(interval_s, axes[UP])
        else:
            is_seen[_STEP] = False
        kind, column = is_seen.nonzero()
        weight = np.zeros(is_seen.shape[1])
        if len(kind):
            design, variance = self._design(seen, row, kind, column), seen.variance[kind, row, column]
            origin = np.zeros(_SIZE)
            origin[_POSITION], origin[_EARLIER] = viewpoint_m, self._viewpoint_m
            innovation = seen.misfit[kind, row, column] - design @ (self._state - origin)
            innovation -= design @ self._free_clocks(design, innovation, variance, kind)
            residual, robust = self._update(design, innovation, variance, kind, interval_s)
            ranges = kind == _RANGE
            self._judge_ranges(
                design[ranges, _POSITION], residual[ranges], robust[ranges], variance[ranges], interval_s
            )
            is_used = ranges & (residual**2 < _EXCLUDED_SIGMAS**2 * variance)
            weight[column[is_used]] = robust[is_used]
        self._viewpoint_m = viewpoint_m
        stretched = axes * [[1], [1], [_HEIGHT_FACTOR]]
        return Estimate(
            offset_m=axes @ (self._state[_POSITION] - viewpoint_m),
            velocity_m_s=axes @ self._state[_VELOCITY],
            covariance_m2=stretched @ self._stated_covariance_m2() @ stretched.T,
            weight=weight,
        )

    def _predict(self, interval_s: float, up: Floats) -> None:
        """The model of white-noise acceleration. The last position is kept, for the steps of phase."""
        slip_m2 = (_SLIP_M2_S + _SLIP_M2_A_METRE * self._speed_m_s()) * interval_s
        self._covariance[_POSITION, _POSITION] += _level_and_upward(slip_m2, _UPWARD_SLIP_SHARE * slip_m2, up)
        self._covariance[_POSITION, _POSITION] += _PULL_SHARE * interval_s * self._pull_m[:, None] * self._pull_m
        transition = np.eye(_SIZE)
        transition[_POSITION, _VELOCITY] = interval_s * np.eye(3)
        transition[_EARLIER] = np.eye(3, _SIZE)
        transition[_PHASE_CLOCK] = 0
        self._state = transition @ self._state
        covariance = self._covariance = transition @ self._covariance @ transition.T
        density = _level_and_upward(_LEVEL_M2_S3, _UPWARD_M2_S3, up)
        covariance[_POSITION, _POSITION] += density * (interval_s**3 / 3)
        covariance[_POSITION, _VELOCITY] += density * (interval_s**2 / 2)
        covariance[_VELOCITY, _POSITION] += density * (interval_s**2 / 2)
        covariance[_VELOCITY, _VELOCITY] += density * interval_s
        covariance[_DRIFT, _DRIFT] += _DRIFT_M2_S3 * interval_s
        covariance[_PHASE_CLOCK, _PHASE_CLOCK] = _UNKNOWN_OFFSET_M2
        covariance[_CLOCKS, _CLOCKS] += _SYSTEM_OFFSET_M2_S * interval_s * np.eye(len(USABLE_LETTERS))

    def _speed_m_s(self) -> float:
        return math.hypot(*self._state[_VELOCITY].tolist())

    @staticmethod
    def _design(seen: Observations, row: int, kind: Ints, column: Ints) -> Floats:
        """How each measurement depends on the state."""
        equations = seen.equations
        axes, count = equations.axes[:, :, row, 0], len(equations.satellites)
        away = -equations.slope[:, row].T @ axes
        design = np.zeros((3, count, _SIZE))
        design[_RANGE, :, _POSITION] = design[_RATE, :, _VELOCITY] = design[_STEP, :, _POSITION] = away
        design[_STEP, :, _EARLIER] = seen.earlier_slope[:, row].T @ axes
        design[_RATE, :, _DRIFT] = design[_STEP, :, _PHASE_CLOCK] = 1
        design[_RANGE, np.arange(count), _CLOCKS.start + equations.satellites // SLOTS] = 1
        return design[kind, column]

    def _free_clocks(self, design: Floats, innovation: Floats, variance: Floats, kind: Ints) -> Floats:
        """Move the clocks to the middle of their measurements, and return by how much.

        Receivers step and steer their clocks at will, so only the drift and the offsets between systems are predicted.
        """

        def middle(rows: Bools) -> float:
            return _weighted_median(innovation[rows], 1 / variance[rows]) if rows.any() else 0.0

        moved = np.zeros(_SIZE)
        moved[_CLOCKS], moved[_PHASE_CLOCK] = middle(kind == _RANGE), middle(kind == _STEP)
        if abs(drift_m_s := middle(kind == _RATE)) > _DRIFT_JUMP_M_S:
            moved[_DRIFT] = drift_m_s
            self._covariance[_DRIFT, _DRIFT] += _UNKNOWN_SPEED_M2_S2
        if (np.abs(innovation[kind == _RANGE] - moved[-1]) > _CLOCK_JUMP_M).any():
            for clock in range(_CLOCKS.start, _SIZE):
                own = design[:, clock] > 0
                if own.any() and (np.abs(innovation[own] - moved[clock]) > _CLOCK_JUMP_M).all():
                    moved[clock] = middle(own)
                    self._covariance[clock, clock] += _UNKNOWN_OFFSET_M2
        self._covariance[_CLOCKS, _CLOCKS] += _FREE_M2
        self._state += moved
        return moved

    def _update(
        self, design: Floats, innovation: Floats, variance: Floats, kind: Ints, interval_s: float
    ) -> tuple[Floats, Floats]:
        """The measurement update in information form. Returns each measurement's residual and final weight."""
        resting = 1 / (1 + (self._speed_m_s() / _CREEPING_M_S) ** 2)
        correlation_s = _MOVING_CORRELATION_S + _RESTING_CORRELATION_S * resting
        share = np.where(kind == _RANGE, min(interval_s / correlation_s, 1) if interval_s else 1, 1)
        long_scale, short_scale = _LONG_SCALES[kind] ** 2, _SHORT_SCALES[kind] ** 2
        prior, residual = np.linalg.inv(self._covariance), innovation
        doubt = np.vecdot(design[:, _MOTION] @ self._covariance[_MOTION, _MOTION], design[:, _MOTION])
        for _ in range(self._rounds):
            scale = np.where(residual > 0, long_scale, short_scale) * (variance + doubt)
            weight = 1 / (variance * (1 + residual**2 / scale))
            weighted = design.T * (weight * share)
            information = prior + weighted @ design
            correction = np.linalg.solve(information, weighted @ innovation)
            residual, doubt = innovation - design @ correction, doubt * _NARROWING
        covariance = np.linalg.inv(information)
        self._state, self._covariance, self._rounds = self._state + correction, (covariance + covariance.T) / 2, _ROUNDS
        return residual, weight

    def _judge_ranges(
        self, away: Floats, residual_m: Floats, weight: Floats, variance_m2: Floats, interval_s: float
    ) -> None:
        """Average what this epoch's ranges alone know of the position, where they would move it, and their scatter."""
        if len(weight) < 4:
            return
        centred = away - weight @ away / weight.sum()
        information = (centred.T * weight) @ centred
        pull_m = np.linalg.solve(information + np.eye(3) / _UNKNOWN_OFFSET_M2, centred.T @ (weight * residual_m))
        self._pull_m += -math.expm1(-interval_s / _PULL_TIME_S) * (pull_m - self._pull_m)
        self._averaged = 1 + self._averaged * math.exp(-interval_s / _BOUND_TIME_S)
        self._information += (information - self._information) / self._averaged
        # The geometric mean of what the loss has taken from the weights, which one wild range cannot dominate.
        self._surplus += (-np.log(weight * variance_m2).mean() - self._surplus) / self._averaged

    def _stated_covariance_m2(self) -> Floats:
        own_m2 = _OWN_SHARE * self._covariance[_POSITION, _POSITION] + self._pull_m[:, None] * self._pull_m
        if not self._averaged:
            return own_m2
        ranges_m2 = np.linalg.inv(self._information + np.eye(3) / _FREE_M2) * math.exp(self._surplus)
        stated_m2: Floats = own_m2 + _RANGES_SHARE * ranges_m2
        return stated_m2

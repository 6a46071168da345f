"""The filter for urban canyons: a robust Kalman filter, against multipath and non-line-of-sight (NLOS) signals.

It is an M-estimator with Cauchy's loss, solved by iteratively reweighted least squares (IRLS): the larger a
measurement's residual, the less it counts. It takes raw pseudoranges, because smoothing would carry an NLOS error on
after it has ended. The carrier comes in as Doppler and as time-differenced carrier phase (TDCP).
"""

import math
from dataclasses import dataclass

import numpy as np

from protocol.arrays import Bools, Floats, Ints
from protocol.records.systems import SLOTS, USABLE_LETTERS
from receiver.solver.filters.multipath import MultipathMonitor
from receiver.solver.filters.observations import LONG_SCALES, RANGE, RATE, SHORT_SCALES, TDCP, Observations
from receiver.solver.tables import UP, filled, is_set

# The state: Earth-fixed position, velocity and last position; the clock's drift and its change in the TDCP; and the
# clock against each system.
_POSITION, _VELOCITY, _EARLIER, _DRIFT, _PHASE_CLOCK = slice(0, 3), slice(3, 6), slice(6, 9), 9, 10
_MOTION, _CLOCKS = slice(0, 9), slice(11, None)
_SIZE = _CLOCKS.start + len(USABLE_LETTERS)

# Noise is symmetric, so the loss's asymmetry applies in full only where errors are at least this correlated in time.
_NLOS_PERSISTENCE = 0.3
# The scale starts as wide as the prediction's variance and narrows by this share a round (graduated non-convexity).
_NARROWING, _ROUNDS, _ROUNDS_IN_DOUBT = 0.2, 6, 12
# A range this many standard deviations off has next to no weight, and is listed as excluded.
_EXCLUDED_SIGMAS = 6.0

# Spectral densities of acceleration, level and upward. A road turns and brakes far more than it climbs.
_LEVEL_M2_S3, _UPWARD_M2_S3 = 2.0, 0.05
_LEAST_UNEVENNESS = 0.01
# An aircraft pulling up exceeds those. Where enough measurements of motion have a mean loss above the usual, this
# density is tried instead, and is believed if it leaves only this share of their loss.
_MANOEUVRE_M2_S3, _MANOEUVRE_LOSS_SHARE, _USUAL_LOSS, _LEAST_TO_SHOW_A_MANOEUVRE = 100.0, 0.5, 1.5, 7
# NLOS Doppler stays biased for a while, which is modelled as this random walk of the position; less of it upward.
_WALK_M2_S, _WALK_M2_A_METRE, _UPWARD_WALK_SHARE = 0.01, 0.015, 0.3
_DRIFT_M2_S3, _SYSTEM_OFFSET_M2_S = 10.0, 0.001
# Multipath changes with the place, so pseudoranges decorrelate in a second on the move, and this slowly at rest.
_MOVING_CORRELATION_S, _RESTING_CORRELATION_S, _CREEPING_M_S = 1.0, 15.0, 1.0
# A velocity less certain than this has no measurement to spare, and its error lasts this long.
_CHECKED_M_S, _RATE_CORRELATION_S = 2.5, 15.0
# On the move, a signal is ever likelier to have turned NLOS between two epochs. TDCP's variance grows with this power
# of their interval beyond a second.
_TDCP_POWER = 4
# A filter that is found to be off may have drifted there in this time.
_ASTRAY_S = 10.0
# Any pseudorange may be this far off, so no single strong one decides the clock's median.
_MULTIPATH_M2 = 5.0**2
_FREE_M2, _UNKNOWN_OFFSET_M2, _UNKNOWN_SPEED_M2_S2 = 100.0**2, 30.0**2, 30.0**2
_KNOWN_OFFSET_M2 = 1.0
# Beyond these, a system's clock or the drift has jumped.
_CLOCK_JUMP_M, _CLOCK_JUMP_S, _DRIFT_JUMP_M_S = 300.0, 20.0, 15.0

# NLOS errors are all positive, which biases the height most. Its stated error is raised by this factor.
_HEIGHT_FACTOR = 1.3


@dataclass(frozen=True, eq=False)
class Estimate:
    """One epoch's result. Vectors are east, north and up."""

    offset_m: Floats
    """From the linearisation point."""
    velocity_m_s: Floats
    covariance_m2: Floats
    weight: Floats
    """For each satellite; zero where its range was not used."""
    residual_m: Floats
    """Of each satellite's pseudorange; NaN where it has none."""


@dataclass(frozen=True, eq=False)
class _Update:
    correction: Floats
    covariance: Floats
    residual: Floats
    weight: Floats
    loss: float
    """Cauchy's loss, summed over the Doppler and TDCP residuals."""


def _resting(speed_m_s: float) -> float:
    """From 1 at rest to 0 on the move."""
    return 1 / (1 + (speed_m_s / _CREEPING_M_S) ** 2)


def _misses_motion(update: _Update, kind: Ints) -> bool:
    """Whether the Doppler and TDCP fit so badly that the prediction may have held the filter back."""
    count = np.count_nonzero(kind != RANGE)
    return bool(count >= _LEAST_TO_SHOW_A_MANOEUVRE and update.loss > _USUAL_LOSS * count)


def _acceleration_noise(density: Floats, interval_s: float, unevenness: float) -> Floats:
    """What white-noise acceleration adds to the state's covariance."""
    noise = np.zeros((_SIZE, _SIZE))
    noise[_POSITION, _POSITION] = density * (interval_s**3 * (1 / 4 + unevenness / 12))
    noise[_POSITION, _VELOCITY] = noise[_VELOCITY, _POSITION] = density * (interval_s**2 / 2)
    noise[_VELOCITY, _VELOCITY] = density * interval_s
    return noise


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = values.argsort()
    running = weights[order].cumsum()
    return float(values[order[running.searchsorted(running[-1] / 2)]])


def _level_and_upward(level: float, upward: float, up: Floats) -> Floats:
    matrix: Floats = level * np.eye(3) + (upward - level) * up[:, None] * up
    return matrix


class StreetFilter:
    """A tightly coupled Kalman filter. The inter-system biases and the receiver's noise are kept across a reset."""

    def __init__(self) -> None:
        self._state: Floats = np.zeros(_SIZE)
        self._covariance: Floats = _UNKNOWN_OFFSET_M2 * np.eye(_SIZE)
        self._apriori_m: Floats = np.zeros(3)
        self._multipath = MultipathMonitor()
        self._jumped_s = np.full(len(USABLE_LETTERS), np.inf)

    def start(self, position_m: Floats, covariance_m2: Floats, velocity_m_s: Floats, apriori_m: Floats) -> None:
        """Start from a fix in the Earth-fixed frame, which was linearised at `apriori_m`."""
        self._state[_POSITION], self._state[_VELOCITY] = position_m, filled(velocity_m_s, 0)
        self._covariance[_MOTION] = self._covariance[:, _MOTION] = 0
        self._covariance[_MOTION, _MOTION] = np.eye(9) * (1 if is_set(velocity_m_s).all() else _UNKNOWN_SPEED_M2_S2)
        self._covariance[_POSITION, _POSITION] = covariance_m2
        self._apriori_m = apriori_m
        self._multipath.forget_place()

    def yield_by(self, doubt_m2: Floats) -> None:
        """Allow for an error of position with this Earth-fixed covariance, and for a velocity that has led to it."""
        self._covariance[_POSITION, _POSITION] += doubt_m2
        per_s2 = min(1 / _ASTRAY_S**2, _UNKNOWN_SPEED_M2_S2 / (doubt_m2.trace() + 1))
        self._covariance[_VELOCITY, _VELOCITY] += per_s2 * doubt_m2

    def learn_clocks(self, satellites: Ints, clock_m: Floats) -> None:
        """Take over each satellite's system's clock, where a fix under open sky has measured it."""
        for clock, value_m in zip((_CLOCKS.start + satellites // SLOTS).tolist(), clock_m.tolist(), strict=True):
            if not math.isnan(value_m):
                self._covariance[clock] = self._covariance[:, clock] = 0
                self._state[clock], self._covariance[clock, clock] = value_m, _KNOWN_OFFSET_M2

    def step(self, seen: Observations, row: int, interval_s: float) -> Estimate:
        """Take an epoch. With an interval of 0 it is the one that the filter started from."""
        axes, apriori_m = seen.equations.axes[:, :, row, 0], seen.equations.apriori_m[:, row, 0]
        is_seen = is_set(seen.prefit[:, row])
        if interval_s:
            self._predict(interval_s, axes[UP])
        else:
            is_seen[TDCP] = False
        kind, column = is_seen.nonzero()
        weight, residual_m = np.zeros(is_seen.shape[1]), np.full(is_seen.shape[1], np.nan)
        if len(kind):
            design, variance = self._design(seen, row, kind, column), seen.variance[kind, row, column]
            moving = max(1 - self._resting(), 1 - _resting(seen.speed_m_s[row, 0]))
            variance[kind == TDCP] *= max(interval_s, 1) ** (_TDCP_POWER * moving)
            origin = np.zeros(_SIZE)
            origin[_POSITION], origin[_EARLIER] = apriori_m, self._apriori_m
            innovation = seen.prefit[kind, row, column] - design @ (self._state - origin)
            innovation -= design @ self._free_clocks(design, innovation, variance, kind, interval_s)
            update = self._update(self._covariance, design, innovation, variance, kind, interval_s)
            if interval_s and _misses_motion(update, kind):
                agile = self._covariance + _acceleration_noise(_MANOEUVRE_M2_S3 * np.eye(3), interval_s, 1)
                other = self._update(agile, design, innovation, variance, kind, interval_s)
                update = other if other.loss < _MANOEUVRE_LOSS_SHARE * update.loss else update
            self._state, self._covariance = self._state + update.correction, update.covariance
            ranges = kind == RANGE
            if not ranges.all():
                self._allow_for_biased_rates(interval_s)
            column, residual, robust = column[ranges], update.residual[ranges], update.weight[ranges]
            satellites, variance = seen.equations.satellites[column], variance[ranges]
            is_used = residual**2 < _EXCLUDED_SIGMAS**2 * variance
            if np.count_nonzero(is_used) > 3:
                self._multipath.update(satellites, design[ranges, _POSITION], residual, robust, variance, interval_s)
            weight[column[is_used]], residual_m[column] = robust[is_used], residual
        self._apriori_m = apriori_m
        stretched = axes * [[1], [1], [_HEIGHT_FACTOR]]
        stated_m2 = self._multipath.stated_covariance_m2(self._covariance[_POSITION, _POSITION])
        knows_velocity = self._covariance[_VELOCITY, _VELOCITY].trace() < 2 * _UNKNOWN_SPEED_M2_S2
        return Estimate(
            offset_m=axes @ (self._state[_POSITION] - apriori_m),
            velocity_m_s=axes @ self._state[_VELOCITY] if knows_velocity else np.full(3, np.nan),
            covariance_m2=stretched @ stated_m2 @ stretched.T,
            weight=weight,
            residual_m=residual_m,
        )

    def _predict(self, interval_s: float, up: Floats) -> None:
        """The model of white-noise acceleration. The last position is kept, for TDCP (stochastic cloning)."""
        walk_m2 = (_WALK_M2_S + _WALK_M2_A_METRE * self._speed_m_s()) * interval_s
        self._covariance[_POSITION, _POSITION] += _level_and_upward(walk_m2, _UPWARD_WALK_SHARE * walk_m2, up)
        transition = np.eye(_SIZE)
        transition[_POSITION, _VELOCITY] = interval_s * np.eye(3)
        transition[_EARLIER] = np.eye(3, _SIZE)
        transition[_PHASE_CLOCK] = 0
        self._state = transition @ self._state
        covariance = self._covariance = transition @ self._covariance @ transition.T
        # What the two velocities do not tell of the way between them. A receiver that stands has next to none.
        unevenness = max(1 - self._resting(), _LEAST_UNEVENNESS if interval_s <= _MOVING_CORRELATION_S * 2 else 1)
        covariance += _acceleration_noise(_level_and_upward(_LEVEL_M2_S3, _UPWARD_M2_S3, up), interval_s, unevenness)
        covariance[_DRIFT, _DRIFT] += _DRIFT_M2_S3 * interval_s
        covariance[_PHASE_CLOCK, _PHASE_CLOCK] = _UNKNOWN_OFFSET_M2
        covariance[_CLOCKS, _CLOCKS] += _SYSTEM_OFFSET_M2_S * interval_s * np.eye(len(USABLE_LETTERS))

    def _allow_for_biased_rates(self, interval_s: float) -> None:
        """Where Doppler and TDCP barely fix the velocity, nothing checks them, and their errors add up to a drift."""
        velocity_m2_s2 = self._covariance[_VELOCITY, _VELOCITY]
        unchecked = (1 - self._resting()) / (1 + (_CHECKED_M_S**2 / velocity_m2_s2.trace()) ** 2)
        self._covariance[_POSITION, _POSITION] += velocity_m2_s2 * (
            unchecked * _RATE_CORRELATION_S * min(interval_s, 1)
        )

    def _speed_m_s(self) -> float:
        return math.hypot(*self._state[_VELOCITY].tolist())

    def _resting(self) -> float:
        return _resting(self._speed_m_s())

    @staticmethod
    def _design(seen: Observations, row: int, kind: Ints, column: Ints) -> Floats:
        """The design matrix: how each measurement depends on the state."""
        equations = seen.equations
        axes, count = equations.axes[:, :, row, 0], len(equations.satellites)
        away = -equations.slope[:, row].T @ axes
        design = np.zeros((3, count, _SIZE))
        design[RANGE, :, _POSITION] = design[RATE, :, _VELOCITY] = design[TDCP, :, _POSITION] = away
        design[TDCP, :, _EARLIER] = seen.earlier_slope[:, row].T @ axes
        design[RATE, :, _DRIFT] = design[TDCP, :, _PHASE_CLOCK] = 1
        design[RANGE, np.arange(count), _CLOCKS.start + equations.satellites // SLOTS] = 1
        return design[kind, column]

    def _free_clocks(
        self, design: Floats, innovation: Floats, variance: Floats, kind: Ints, interval_s: float
    ) -> Floats:
        """Move the clocks to the weighted median of their measurements, and return by how much.

        Receivers step and steer their clocks at will, so only the drift and the inter-system biases are predicted.
        """

        weight = 1 / (variance + _MULTIPATH_M2 * (kind == RANGE))

        def middle(rows: Bools) -> float:
            return _weighted_median(innovation[rows], weight[rows]) if rows.any() else 0.0

        moved = np.zeros(_SIZE)
        moved[_CLOCKS], moved[_PHASE_CLOCK] = middle(kind == RANGE), middle(kind == TDCP)
        if abs(drift_m_s := middle(kind == RATE)) > _DRIFT_JUMP_M_S:
            moved[_DRIFT] = drift_m_s
            self._covariance[_DRIFT, _DRIFT] += _UNKNOWN_SPEED_M2_S2
        # A system whose ranges are all far off is new, has stepped its own clock, or will be right again in a moment.
        is_own = design[:, _CLOCKS] > 0
        is_near = np.abs(innovation - moved[-1]) < _CLOCK_JUMP_M
        has_jumped = is_own.any(axis=0) & ~(is_near @ is_own)
        self._jumped_s[is_near @ is_own] = 0
        self._jumped_s[has_jumped] += interval_s
        for system in np.flatnonzero(has_jumped & (self._jumped_s > _CLOCK_JUMP_S)).tolist():
            clock = _CLOCKS.start + system
            moved[clock] = middle(is_own[:, system])
            self._covariance[clock, clock] += _UNKNOWN_OFFSET_M2
        self._covariance[_CLOCKS, _CLOCKS] += _FREE_M2
        self._state += moved
        return moved

    def _update(
        self, covariance: Floats, design: Floats, innovation: Floats, variance: Floats, kind: Ints, interval_s: float
    ) -> _Update:
        """The measurement update by IRLS in information form, for a prediction of this covariance."""
        persistence = self._multipath.persistence
        correlation_s = _MOVING_CORRELATION_S + _RESTING_CORRELATION_S * self._resting() * persistence
        share = np.where(kind == RANGE, min((interval_s or _MOVING_CORRELATION_S) / correlation_s, 1), 1)
        short_scale = SHORT_SCALES[kind] ** 2
        long_scale = short_scale * (LONG_SCALES[kind] ** 2 / short_scale) ** min(persistence / _NLOS_PERSISTENCE, 1)
        prior, residual = np.linalg.inv(covariance), innovation
        uncertainty = np.vecdot(design[:, _MOTION] @ covariance[_MOTION, _MOTION], design[:, _MOTION])
        for _ in range(_ROUNDS if uncertainty.max() < _UNKNOWN_OFFSET_M2 / 4 else _ROUNDS_IN_DOUBT):
            scale = np.where(residual > 0, long_scale, short_scale) * (variance + uncertainty)
            weight = 1 / (variance * (1 + residual**2 / scale))
            weighted = design.T * (weight * share)
            information = prior + weighted @ design
            correction = np.linalg.solve(information, weighted @ innovation)
            residual, uncertainty = innovation - design @ correction, uncertainty * _NARROWING
        covariance = np.linalg.inv(information)
        loss = float(np.log1p(residual**2 / variance)[kind != RANGE].sum())
        return _Update(correction, (covariance + covariance.T) / 2, residual, weight, loss)

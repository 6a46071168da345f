"""Estimates multipath and non-line-of-sight (NLOS) error from the street filter's postfit pseudorange residuals.

Noise is white and averages away, but multipath is correlated in time. A Kalman filter takes all errors to be white,
so its formal covariance is far too small in a street. The stated covariance adds the correlated part.
"""

import math

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.records.systems import SATELLITE_NAMES

# How long each average looks back.
_PULL_TIME_S, _GEOMETRY_TIME_S, _PERSISTENCE_TIME_S = 5.0, 10.0, 60.0
# Residuals are compared this far apart, in standard deviations up to a limit, so that no wild one dominates.
_LAG_S, _CLIP_SIGMAS = 0.95, 3.0
# Until residuals tell otherwise, errors are taken to persist; that belief weighs as much as this many of them.
_PRIOR_RESIDUALS = 5.0
_LEAST_PERSISTENCE = 0.02
# The prior variance of the position, which bounds the directions that a poor geometry does not observe.
_PRIOR_M2 = 30.0**2
# The stated covariance's parts: a single epoch's ranges, and the filter's own.
_RANGES_SHARE, _OWN_SHARE, _LEAST_OWN_SHARE = 0.7, 4.0, 2.0


class MultipathMonitor:
    """Running estimates of the size and the time correlation of the pseudoranges' errors. Vectors are Earth-fixed."""

    def __init__(self) -> None:
        self.persistence = 1.0
        """The time-correlated share of the variance: the square of the residuals' autocorrelation over a second."""
        self._earlier, self._since_s = np.full(len(SATELLITE_NAMES), np.nan), math.inf
        self._products = self._squares = _PRIOR_RESIDUALS
        self.forget_place()

    def forget_place(self) -> None:
        """Forget the surroundings, and keep what has been learnt of the receiver's noise."""
        self.pull_m = np.zeros(3)
        """The recent mean of the position correction that the pseudorange residuals alone would give."""
        self._information, self._surplus, self._epochs = np.zeros((3, 3)), 0.0, 0.0

    def update(
        self, satellites: Ints, away: Floats, residual_m: Floats, weight: Floats, variance_m2: Floats, interval_s: float
    ) -> None:
        """Take an epoch's residuals, with (range, 3) directions away from the satellites, and their robust weights."""
        if len(weight) < 4:
            return
        centred = away - weight @ away / weight.sum()
        information = (centred.T * weight) @ centred
        pull_m = np.linalg.solve(information + np.eye(3) / _PRIOR_M2, centred.T @ (weight * residual_m))
        self.pull_m += -math.expm1(-interval_s / _PULL_TIME_S) * (pull_m - self.pull_m)
        self._epochs = 1 + self._epochs * math.exp(-interval_s / _GEOMETRY_TIME_S)
        self._information += (information - self._information) / self._epochs
        # The geometric mean of what the loss has taken from the weights.
        self._surplus += (-np.log(weight * variance_m2).mean() - self._surplus) / self._epochs
        self._since_s += interval_s
        if self._since_s >= _LAG_S:
            self._correlate(satellites, np.clip(residual_m / np.sqrt(variance_m2), -_CLIP_SIGMAS, _CLIP_SIGMAS))

    def _correlate(self, satellites: Ints, sigmas: Floats) -> None:
        earlier, kept = self._earlier[satellites], math.exp(-min(self._since_s, 2 * _LAG_S) / _PERSISTENCE_TIME_S)
        is_paired = ~np.isnan(earlier)
        now, earlier = sigmas[is_paired], earlier[is_paired]
        self._products = kept * self._products + float(now @ earlier)
        self._squares = kept * self._squares + float(now @ now + earlier @ earlier) / 2
        self.persistence = max(max(self._products / self._squares, 0) ** 2, _LEAST_PERSISTENCE)
        self._earlier.fill(np.nan)
        self._earlier[satellites], self._since_s = sigmas, 0.0

    def stated_covariance_m2(self, own_m2: Floats) -> Floats:
        """The position's covariance, given the filter's own."""
        share = _LEAST_OWN_SHARE + (_OWN_SHARE - _LEAST_OWN_SHARE) * self.persistence
        stated_m2: Floats = share * own_m2 + self.persistence * self.pull_m[:, None] * self.pull_m
        if self._epochs:
            ranges_m2 = np.linalg.inv(self._information + np.eye(3) / _PRIOR_M2) * math.exp(self._surplus)
            stated_m2 += _RANGES_SHARE * self.persistence * ranges_m2
        return stated_m2

"""Velocity from Doppler, and the displacement between epochs from the carrier."""

from dataclasses import dataclass

import numpy as np

from protocol.arrays import Floats, Ints
from receiver.ephemerides.satellites import SatelliteStates
from receiver.models import geodesy
from receiver.models.sagnac import sagnac_range_m
from receiver.solver import integrity, weights
from receiver.solver.carrier import CarrierSteps
from receiver.solver.least_squares import Fit, fit, one_clock
from receiver.solver.signals import Signals
from receiver.solver.snapshot import Snapshot
from receiver.solver.tables import Carry

_HARMLESS_M_S, _HARMLESS_M = 1.0, 0.5
# Faster than anything that flies below 100 km.
_MAX_SPEED_M_S = 10_000


@dataclass(frozen=True, eq=False)
class Estimate:
    """A vector east, north and up, and each part's variance; NaN where there is none."""

    value: Floats
    variance: Floats


def _estimate(
    snapshot: Snapshot, misfit: Floats, variance: Floats, satellites: Ints, harmless: float, hold: Floats | None
) -> Estimate:
    is_usable = snapshot.is_valid & (snapshot.weight > 0) & (misfit == misfit)
    if not is_usable.any():
        return Estimate(*np.full((2, *snapshot.position_m.shape), np.nan))
    clock = one_clock(satellites)

    def solve(rows: Ints | slice, weight: Floats) -> Fit:
        return fit(snapshot.direction[:, rows], misfit[rows], weight, clock, None if hold is None else hold[:, rows])

    limit = np.full(snapshot.is_valid.shape, integrity.FAULT_SIGMAS)
    verdict = integrity.isolate(solve, np.where(is_usable, 1 / variance, 0), clock, limit, harmless)
    spread = verdict.fit.covariance[[0, 1, 2], [0, 1, 2]] * np.maximum(verdict.fit.variance_factor, 1)
    return Estimate(np.where(verdict.is_sound, verdict.fit.step, np.nan), spread)


def doppler_velocity(
    snapshot: Snapshot,
    states: SatelliteStates,
    signals: Signals,
    weak: Floats,
    without: frozenset[str],
    is_level: bool = False,
) -> Estimate:
    """The velocity. A 2D fix is taken to move level."""
    expected_m_s = (
        geodesy.dot(snapshot.direction, geodesy.to_local(snapshot.axes, states.velocity_m_s)) - states.clock_rate_m_s
    )
    if "eccentricity" not in without:
        expected_m_s -= states.eccentricity_rate_m_s
    if "sagnac" not in without:
        expected_m_s += sagnac_range_m(states.velocity_m_s, snapshot.position_m)
    hold = np.array([0, 0, 10])[:, None, None] * np.ones(snapshot.is_valid.shape) if is_level else None
    variance = weights.doppler_variance_m2_s2(weak)
    velocity = _estimate(snapshot, signals.rate_m_s - expected_m_s, variance, signals.satellites, _HARMLESS_M_S, hold)
    return Estimate(
        np.where(geodesy.length(velocity.value) < _MAX_SPEED_M_S, velocity.value, np.nan), velocity.variance
    )


def unseen_displacement(
    snapshot: Snapshot, states: SatelliteStates, signals: Signals, steps: CarrierSteps, carry: Carry
) -> Estimate:
    """How much further the receiver has moved since the last epoch than its snapshot position has."""
    now = np.array(
        [np.where(snapshot.is_valid, snapshot.carrier_model_m, np.nan), snapshot.ionosphere_model_m, states.issue]
    )
    model_m, ionosphere_model_m, issue = carry.change("models", now, signals.satellites)
    ionosphere_m = np.where(steps.ionosphere_m == steps.ionosphere_m, steps.ionosphere_m, ionosphere_model_m)
    # A new ephemeris moves the modelled range by more than the phase's error.
    misfit_m = np.where(issue == 0, steps.range_m + signals.ionosphere_scale[0] * ionosphere_m - model_m, np.nan)
    return _estimate(snapshot, misfit_m, steps.variance_m2, signals.satellites, _HARMLESS_M, None)

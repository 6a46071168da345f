"""Velocity from Doppler, and the displacement between epochs from the carrier (time-differenced carrier phase)."""

from dataclasses import dataclass, replace

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.records.systems import SPEED_OF_LIGHT_M_S
from receiver.ephemerides.satellites import SatelliteStates
from receiver.models import geodesy
from receiver.models.gravity import free_fall_m_s2
from receiver.models.sagnac import sagnac_range_m
from receiver.solver import weights
from receiver.solver.least_squares import Fit, fit, one_clock
from receiver.solver.measurements.carrier import CarrierSteps
from receiver.solver.measurements.signals import Signals
from receiver.solver.platforms import Platform
from receiver.solver.snapshot import raim
from receiver.solver.snapshot.ranging import RangeEquations
from receiver.solver.snapshot.single_point import Snapshot
from receiver.solver.tables import (
    ByEpoch,
    BySatellite,
    FlagBySatellite,
    Previous,
    VectorByEpoch,
    VectorBySatellite,
    filled,
    is_set,
)

_HARMLESS_M_S, _HARMLESS_M = 1.0, 0.5
# An antenna in the hand makes the carrier this much noisier than its strength tells. A slip still stands out.
_ROUGHEST = 4.0
# Faster than anything that stays near the Earth.
_MAX_SPEED_M_S = 12_000


@dataclass(frozen=True, eq=False)
class Motion:
    """What the carrier says of the receiver's movement. Vectors are east, north and up."""

    rate_misfit_m_s: BySatellite
    """Doppler less what a receiver at rest would see: drift - slope . velocity."""
    phase_misfit_m: BySatellite
    """The phase's step less what a receiver at both epochs' viewpoints would see."""
    earlier_slope: VectorBySatellite
    velocity_m_s: VectorByEpoch
    """By least squares, like the next three; NaN where there is none."""
    velocity_variance: VectorByEpoch
    unseen_m: VectorByEpoch
    """How much further the receiver has moved since the last epoch than its snapshot has."""
    unseen_variance_m2: VectorByEpoch


def _estimate(
    equations: RangeEquations, misfit: BySatellite, variance: BySatellite, is_usable: FlagBySatellite, harmless: float
) -> tuple[VectorByEpoch, VectorByEpoch]:
    """A vector by least squares with faults excluded, and each part's variance."""
    is_usable = is_usable & is_set(misfit)
    if not is_usable.any():
        return np.full_like(equations.viewpoint_m, np.nan), np.full_like(equations.viewpoint_m, np.nan)
    # A third of the satellites tracked may be too low, or lack an ephemeris.
    columns = np.flatnonzero(is_usable.any(axis=0))
    slope, misfit, clock = equations.slope.take(columns, -1), misfit.take(columns, -1), one_clock(columns)

    def solve(rows: Ints | slice, weight: Floats) -> Fit:
        return fit(slope[:, rows], misfit[rows], weight, clock)

    limit = np.full(equations.height_m.shape, raim.FAULT_SIGMAS)
    verdict = raim.isolate(
        solve, np.where(is_usable, 1 / variance, 0).take(columns, -1), clock, limit, harmless, _ROUGHEST
    )
    spread = np.einsum("ii...->i...", verdict.fit.covariance) * np.maximum(verdict.fit.variance_factor, 1)
    return np.where(verdict.is_sound, verdict.fit.step, np.nan), spread


def _rate_at_rest_m_s(equations: RangeEquations, states: SatelliteStates, without: frozenset[str]) -> BySatellite:
    rate_m_s = (
        geodesy.dot(equations.direction, geodesy.to_local(equations.axes, states.velocity_m_s)) - states.clock_rate_m_s
    )
    if "eccentricity" not in without:
        rate_m_s -= states.eccentricity_rate_m_s
    if "sagnac" not in without:
        rate_m_s += sagnac_range_m(states.velocity_m_s, equations.viewpoint_m)
    return rate_m_s


def _at_orbital_speed(
    equations: RangeEquations, states: SatelliteStates, rate_m_s: BySatellite, misfit_m_s: BySatellite
) -> tuple[RangeEquations, BySatellite]:
    """Two terms of up to 0.1 m/s in a rate: the change of the signal's flight time, and of the Sagnac term."""
    receding_m_s = geodesy.dot(equations.direction, geodesy.to_local(equations.axes, states.velocity_m_s))
    sagnac_slope = np.array([sagnac_range_m(states.position_m, axis) for axis in equations.axes])
    return replace(
        equations, slope=equations.slope - sagnac_slope
    ), misfit_m_s + rate_m_s * receding_m_s / SPEED_OF_LIGHT_M_S


def _fallen_to_m_s(
    equations: RangeEquations, position_m: VectorByEpoch, mean_m_s: VectorByEpoch, interval_s: ByEpoch
) -> VectorByEpoch:
    """The velocity at the end of an interval of free fall, from its mean. The pull a third back gives it best."""
    mean_m_s, third_s = geodesy.from_local(equations.axes, mean_m_s), interval_s / 3
    pull_m_s2 = free_fall_m_s2(position_m, mean_m_s)
    earlier_m = position_m - third_s * mean_m_s - 0.75 * third_s**2 * pull_m_s2
    pull_m_s2 = free_fall_m_s2(earlier_m, mean_m_s + third_s / 2 * pull_m_s2)
    return geodesy.to_local(equations.axes, mean_m_s + interval_s / 2 * pull_m_s2)


class Odometer:
    """Remembers the last epoch's models."""

    def __init__(self, without: frozenset[str], platform: Platform) -> None:
        self._without, self._is_in_orbit = without, platform.is_in_orbit
        self._models, self._slope, self._position = Previous(), Previous(), Previous()

    def measure(
        self,
        equations: RangeEquations,
        snapshot: Snapshot,
        states: SatelliteStates,
        signals: Signals,
        weak: BySatellite,
        steps: CarrierSteps,
    ) -> Motion:
        """The next block's motion. Without Doppler, the velocity is the mean since the last epoch."""
        is_usable = snapshot.is_valid & (snapshot.weight > 0)
        rate_misfit_m_s: BySatellite = signals.rate_m_s - _rate_at_rest_m_s(equations, states, self._without)
        by_rate = equations
        if self._is_in_orbit:
            by_rate, rate_misfit_m_s = _at_orbital_speed(equations, states, signals.rate_m_s, rate_misfit_m_s)
        doppler_m_s, doppler_variance = _estimate(
            by_rate, rate_misfit_m_s, weights.doppler_variance_m2_s2(weak), is_usable, _HARMLESS_M_S
        )
        doppler_m_s = np.where(geodesy.length(doppler_m_s) < _MAX_SPEED_M_S, doppler_m_s, np.nan)

        step_misfit_m, approach_m = self._step_misfit_m(equations, snapshot, states, signals, steps)
        unseen_m, unseen_m2 = _estimate(
            equations, step_misfit_m + approach_m, steps.variance_m2, is_usable, _HARMLESS_M
        )
        position_m = equations.viewpoint_m + geodesy.from_local(equations.axes, snapshot.offset_m)
        moved_m = geodesy.to_local(equations.axes, self._position.change(position_m)) + unseen_m
        mean_m_s: VectorByEpoch = moved_m / steps.interval_s
        if self._is_in_orbit:
            mean_m_s = _fallen_to_m_s(equations, position_m, mean_m_s, steps.interval_s)
        return Motion(
            rate_misfit_m_s=rate_misfit_m_s,
            phase_misfit_m=np.where(steps.is_phase, step_misfit_m, np.nan),
            earlier_slope=self._slope.of(equations.slope, equations.satellites),
            velocity_m_s=filled(doppler_m_s, mean_m_s),
            velocity_variance=np.where(is_set(doppler_m_s), doppler_variance, unseen_m2 / steps.interval_s**2),
            unseen_m=unseen_m,
            unseen_variance_m2=unseen_m2,
        )

    def _step_misfit_m(
        self,
        equations: RangeEquations,
        snapshot: Snapshot,
        states: SatelliteStates,
        signals: Signals,
        steps: CarrierSteps,
    ) -> tuple[BySatellite, BySatellite]:
        """Each step less the change of its model between the viewpoints, and the change of the snapshot's approach."""
        now = [
            np.where(equations.is_eligible, equations.carrier_model_m, np.nan),
            equations.ionosphere_model_m,
            states.issue,
            np.where(snapshot.is_valid, snapshot.approach_m, np.nan),
        ]
        model_m, ionosphere_m, issue, approach_m = self._models.change(np.array(now), equations.satellites)
        misfit_m = steps.range_m + signals.ionosphere_scale[0] * filled(steps.ionosphere_m, ionosphere_m) - model_m
        # A new ephemeris moves the modelled range by more than the phase's error.
        return np.where(issue == 0, misfit_m, np.nan), approach_m

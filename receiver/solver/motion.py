"""Velocity from Doppler, and the displacement between epochs from the carrier (time-differenced carrier phase)."""

from dataclasses import dataclass

import numpy as np

from protocol.arrays import Floats, Ints
from receiver.ephemerides.satellites import SatelliteStates
from receiver.models import geodesy
from receiver.models.sagnac import sagnac_range_m
from receiver.solver import integrity, weights
from receiver.solver.carrier import CarrierSteps
from receiver.solver.least_squares import Fit, fit, one_clock
from receiver.solver.ranging import RangeEquations
from receiver.solver.signals import Signals
from receiver.solver.snapshot import Snapshot
from receiver.solver.tables import (
    BySatellite,
    FlagBySatellite,
    Previous,
    VectorByEpoch,
    VectorBySatellite,
    filled,
    is_set,
)

_HARMLESS_M_S, _HARMLESS_M = 1.0, 0.5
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
    """By least squares, like the next two; NaN where there is none."""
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
    clock = one_clock(equations.satellites)

    def solve(rows: Ints | slice, weight: Floats) -> Fit:
        return fit(equations.slope[:, rows], misfit[rows], weight, clock)

    limit = np.full(equations.height_m.shape, integrity.FAULT_SIGMAS)
    verdict = integrity.isolate(solve, np.where(is_usable, 1 / variance, 0), clock, limit, harmless)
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


class Odometer:
    """Remembers the last epoch's models."""

    def __init__(self, without: frozenset[str]) -> None:
        self._without = without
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
        rate_misfit_m_s = signals.rate_m_s - _rate_at_rest_m_s(equations, states, self._without)
        doppler_m_s, _ = _estimate(
            equations, rate_misfit_m_s, weights.doppler_variance_m2_s2(weak), is_usable, _HARMLESS_M_S
        )
        doppler_m_s = np.where(geodesy.length(doppler_m_s) < _MAX_SPEED_M_S, doppler_m_s, np.nan)

        step_misfit_m, approach_m = self._step_misfit_m(equations, snapshot, states, signals, steps)
        unseen_m, unseen_m2 = _estimate(
            equations, step_misfit_m + approach_m, steps.variance_m2, is_usable, _HARMLESS_M
        )
        position_m = equations.viewpoint_m + geodesy.from_local(equations.axes, snapshot.offset_m)
        moved_m = geodesy.to_local(equations.axes, self._position.change(position_m)) + unseen_m
        return Motion(
            rate_misfit_m_s=rate_misfit_m_s,
            phase_misfit_m=np.where(steps.is_phase, step_misfit_m, np.nan),
            earlier_slope=self._slope.of(equations.slope, equations.satellites),
            velocity_m_s=filled(doppler_m_s, moved_m / steps.interval_s),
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

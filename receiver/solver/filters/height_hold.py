"""The 2D fix: three satellites and the height of the last 3D fix (altitude aiding)."""

import numpy as np

from protocol.records.fixes import FIX_2D, FIX_3D, NO_FIX
from protocol.records.systems import SLOTS, SYSTEMS
from receiver.models import geodesy
from receiver.solver.filters.motion import Motion
from receiver.solver.least_squares import fit, one_clock
from receiver.solver.snapshot.raim import FAULT_SIGMAS
from receiver.solver.snapshot.ranging import RangeEquations
from receiver.solver.snapshot.single_point import MAX_PDOP
from receiver.solver.snapshot.track import MAX_HORIZONTAL_ERROR_M, Track, aided_geometry, receiver_clock_m
from receiver.solver.tables import (
    UP,
    ByEpoch,
    BySatellite,
    Latest,
    filled,
    horizontal_variance,
    is_set,
    put_epochs,
    take_epochs,
)

# On the ground the height may change this fast unnoticed. The 2D fix ends once the height may be this far off.
_UNNOTICED_CLIMB_M_S, _STALE_HEIGHT_M = 0.1, 40.0
# Further from the linearisation point, the Earth's curve would put the linear solution metres off.
_REACH_M = 4000.0
_LEVEL_M_S = 0.1
# Where the street filter has withheld its fix from the same three ranges, they have to fix a point this well alone.
_MOST_AFTER_FILTER_M = 25.0


class HeightHold:
    """Altitude hold. It remembers the last 3D fix's height, and the inter-system biases of the receiver's clock."""

    def __init__(self) -> None:
        self._last_fix, self._last_clocks = Latest(), Latest()

    def run(
        self, track: Track, equations: RangeEquations, motion: Motion, clock_m: BySatellite, time_s: ByEpoch
    ) -> bool:
        """Solve the epochs that have too few satellites for a 3D fix. Returns whether the track has changed."""
        is_3d, system = track.mode == FIX_3D, equations.satellites // SLOTS
        known = [equations.height_m + track.offset_m[UP], track.covariance_m2[UP, UP], track.velocity_m_s[UP], time_s]
        height_m, variance_m2, climb_m_s, then_s = self._last_fix.of(np.array(known), is_3d)
        by_system_m = np.full((len(SYSTEMS), *time_s.shape), np.nan)
        by_system_m[system] = clock_m.T[..., None]
        by_system_m = self._last_clocks.of(by_system_m, is_3d)[..., 0].T
        if is_3d.all():
            return False

        error_m = np.sqrt(variance_m2) + (_UNNOTICED_CLIMB_M_S + filled(np.abs(climb_m_s), 0)) * (time_s - then_s)
        is_fresh = (time_s > then_s) & (error_m < _STALE_HEIGHT_M)
        is_wanted = (track.mode == NO_FIX) & ~equations.is_located & is_fresh
        rows = np.flatnonzero(is_wanted & (np.count_nonzero(equations.weight, axis=1, keepdims=True) >= 3))
        if len(rows):
            clock_offset_m = (by_system_m - receiver_clock_m(by_system_m))[rows][:, system]
            rise_m = (height_m - equations.height_m)[rows]
            few, rate_m_s = take_epochs(equations, rows), motion.rate_prefit_m_s[rows]
            is_judged = np.count_nonzero(track.weight[rows], axis=1, keepdims=True) >= 3
            limit_m = np.where(is_judged, _MOST_AFTER_FILTER_M, MAX_HORIZONTAL_ERROR_M)
            put_epochs(track, rows, _solve(few, rate_m_s, clock_offset_m, rise_m, error_m[rows], limit_m))
        # The filter's own 2D fixes get the same height, and end with it too.
        is_2d = track.mode == FIX_2D
        bulge_m = (track.offset_m[:UP] ** 2).sum(axis=0) / (2 * geodesy.EQUATORIAL_RADIUS_M)
        np.copyto(track.offset_m[UP], height_m - equations.height_m - bulge_m, where=is_2d & is_fresh)
        np.copyto(track.covariance_m2[UP, UP], np.fmax(track.covariance_m2[UP, UP], error_m**2), where=is_2d)
        track.mode[is_2d & ~is_fresh] = NO_FIX
        return bool(is_2d.any())


def _solve(
    equations: RangeEquations,
    rate_m_s: BySatellite,
    clock_offset_m: BySatellite,
    rise_m: ByEpoch,
    error_m: ByEpoch,
    limit_m: ByEpoch,
) -> Track:
    """Least squares with one clock, at `rise_m` above the linearisation point. Motion is taken to be level."""
    clock, upward = one_clock(equations.satellites), np.zeros_like(equations.apriori_m)
    upward[UP] = 1
    prefit_m = equations.prefit_m - clock_offset_m + equations.slope[UP] * rise_m
    weight = np.where(is_set(prefit_m), equations.weight, 0)
    level = fit(equations.slope, prefit_m, weight, clock, upward / error_m)
    moving = fit(equations.slope, rate_m_s, np.where(is_set(rate_m_s), weight, 0), clock, upward / _LEVEL_M_S)
    covariance_m2 = level.covariance * np.maximum(level.variance_factor, 1)
    gain, dop = aided_geometry(equations, weight)
    is_valid = (level.redundancy >= 0) & (dop[0] < MAX_PDOP) & (geodesy.length(level.step) < _REACH_M)
    is_valid &= horizontal_variance(covariance_m2) < limit_m**2
    is_valid &= level.variance_factor * level.redundancy < FAULT_SIGMAS**2
    return Track(
        mode=np.where(is_valid, FIX_2D, NO_FIX),
        offset_m=level.step,
        covariance_m2=covariance_m2,
        velocity_m_s=np.where(moving.redundancy >= 0, moving.step, np.nan),
        weight=weight,
        gain=gain,
        dop=dop,
    )

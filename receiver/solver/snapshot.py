"""Each epoch's position from that epoch's ranges alone."""

from dataclasses import dataclass, replace

import numpy as np

from protocol.arrays import Bools, Floats, Ints
from receiver.ephemerides.satellites import SatelliteStates
from receiver.models import geodesy, ionosphere, troposphere
from receiver.models.sagnac import sagnac_range_m
from receiver.solver import integrity, two_bands, weights
from receiver.solver.least_squares import Fit, fit, inner_products, iterate, one_clock, sight_lines, system_clocks
from receiver.solver.smoothing import Ranges

CORRECTIONS = ("eccentricity", "sagnac", "ionosphere", "troposphere", "group-delay")
"""The terms of a range that can be switched off, in the order in which tables hold them."""
ECCENTRICITY, SAGNAC, IONOSPHERE, TROPOSPHERE, GROUP_DELAY = range(len(CORRECTIONS))

ELEVATION_MASK_RAD = np.radians(10)
# Before the sky is known the atmosphere cannot be modelled, and a range is trusted only this far.
_COARSE_ERROR_M = 100.0
# A guess further than this from the point beneath the satellites belongs to another place.
_USEFUL_GUESS_M = 4e6
_HEIGHT_STEPS_M = np.array([0, 10])[:, None, None]
# A doubt about which satellite is at fault may move the fix this far before the fix is withheld.
_HARMLESS_M = 10.0
# A fix expected to be further off than this, as RMS distance, is withheld.
_MAX_HORIZONTAL_ERROR_M, _MAX_VERTICAL_ERROR_M = 25.0, 40.0
# Beyond this, a range that is a couple of metres worse than expected puts the fix 50 m off.
_MAX_PDOP = 20
_LOWEST_M, _HIGHEST_M = -1500.0, 100_000.0


@dataclass(frozen=True, eq=False)
class Conditions:
    """What the models need to know of each epoch."""

    time_s: Floats
    klobuchar: Floats
    klobuchar_is_broadcast: Bools
    guess_m: Floats
    """An earlier fix, or NaN. It only saves iterations."""


@dataclass(frozen=True, eq=False)
class Anchor:
    """What a 2D fix takes over from the last 3D fix."""

    position_m: Floats
    height_error_m: Floats
    clock_offset_m: Floats
    """For each satellite, its system's clock less the receiver's; NaN where unknown."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The solution, and the working that later stages and reports build on."""

    is_valid: Bools
    position_m: Floats
    axes: Floats
    clock_m: Floats
    """For each satellite, the receiver's clock against the satellite's system."""
    covariance_m2: Floats
    """East, north and up."""
    dop: Floats
    """PDOP, HDOP and VDOP."""
    redundancy: Ints
    weight: Floats
    """Zero for satellites that were not used."""
    is_excluded: Bools
    direction: Floats
    """East, north and up."""
    corrections_m: Floats
    """What each of CORRECTIONS adds to a range, whether applied or not."""
    shifts_m: Floats
    """How far each of CORRECTIONS moves the fix east, north and up."""
    carrier_model_m: Floats
    """The range as the carrier should see it from `position_m`, but for the ionosphere and the receiver's clock."""
    ionosphere_model_m: Floats
    residual_m: Floats
    """Also for satellites that were excluded."""


def _total_m(is_counted: Floats, corrections_m: Floats) -> Floats:
    total_m: Floats = (is_counted @ corrections_m.reshape(len(is_counted), -1)).reshape(corrections_m.shape[1:])
    return total_m


def _locate(
    states: SatelliteStates,
    range_m: Floats,
    weight: Floats,
    clocks: Floats,
    guess_m: Floats,
    without: frozenset[str],
    anchor: Anchor | None,
) -> integrity.Verdict:
    """A position good to tens of metres, from nothing. Ranges that are wrong by kilometres go out here."""
    sagnac = "sagnac" not in without

    def solve(rows: Ints | slice, kept: Floats) -> Fit:
        satellite_m, measured_m = states.position_m[:, rows], range_m[rows]
        hold = None
        if anchor is None:
            # The satellites in view stand, on the whole, overhead.
            overhead_m = np.vecdot(satellite_m, kept)[..., None]
            start_m = overhead_m * geodesy.EQUATORIAL_RADIUS_M / np.maximum(geodesy.length(overhead_m), 1e-9)
            start_m = np.where(geodesy.length(guess_m[:, rows] - start_m) < _USEFUL_GUESS_M, guess_m[:, rows], start_m)
        else:
            start_m = anchor.position_m[:, rows]
            hold = geodesy.local_axes(*geodesy.to_geodetic(start_m)[:2])[2] / anchor.height_error_m[rows]

        def step_from(position_m: Floats) -> Fit:
            distance_m, direction = sight_lines(satellite_m, position_m)
            return fit(
                direction,
                measured_m - distance_m - sagnac * sagnac_range_m(satellite_m, position_m),
                kept,
                clocks,
                hold,
            )

        return iterate(start_m, step_from)

    limit = np.full((len(weight), 1), np.inf if "integrity" in without else integrity.FAULT_SIGMAS)
    return integrity.isolate_or_drop_system(solve, weight, clocks, limit, _COARSE_ERROR_M)


def solve_snapshot(
    states: SatelliteStates,
    ranges: Ranges,
    conditions: Conditions,
    without: frozenset[str],
    anchor: Anchor | None = None,
) -> Snapshot:
    """Locate the receiver, model the atmosphere from there, and refine with honest weights."""
    ranges = replace(ranges, variance_m2=ranges.variance_m2 + states.group_delay_variance_m2)
    is_applied = np.array([name not in without for name in CORRECTIONS], float)
    range_m = ranges.range_m[0] + states.clock_m - (0 if anchor is None else anchor.clock_offset_m)
    is_healthy = (states.variance_m2 < np.inf) & (range_m == range_m)
    clocks = (system_clocks if anchor is None else one_clock)(ranges.satellites)
    coarse = _locate(
        states,
        range_m + states.eccentricity_m,
        is_healthy / _COARSE_ERROR_M**2,
        clocks,
        conditions.guess_m,
        without,
        anchor,
    )

    start_m = np.where(coarse.is_sound, coarse.fit.step, geodesy.POLAR_RADIUS_M / 3**0.5)
    if anchor is not None:
        # Steps at right angles to the old vertical rise above the curved surface.
        start_m = geodesy.to_ecef(*geodesy.to_geodetic(start_m)[:2], geodesy.to_geodetic(anchor.position_m)[2])
    latitude_rad, longitude_rad, height_m = geodesy.to_geodetic(start_m)
    axes = geodesy.local_axes(latitude_rad, longitude_rad)
    distance_m, direction = sight_lines(states.position_m, start_m)
    direction = geodesy.to_local(axes, direction)
    elevation_rad = geodesy.elevation_rad(direction)
    is_eligible = is_healthy & coarse.is_sound & (elevation_rad >= ELEVATION_MASK_RAD)
    is_usable = is_eligible & (coarse.fit.weight > 0)

    model_m = ionosphere.klobuchar_delay_m(
        conditions.klobuchar, conditions.time_s, latitude_rad, longitude_rad, direction, elevation_rad
    )
    errors = weights.ionosphere_errors(
        model_m, ionosphere.obliquity(elevation_rad), direction, conditions.klobuchar_is_broadcast
    )
    ionosphere_m, variance_m2 = two_bands.blend(
        ranges, states.group_delay_m, two_bands.IonosphereModel(model_m, *errors), is_usable
    )
    slant = troposphere.slant_factor(direction[2])
    zenith_m, higher_m = troposphere.zenith_delay_m(conditions.time_s, latitude_rad, height_m + _HEIGHT_STEPS_M)
    # Moving up shortens a range by the thinning of the troposphere too, which spares a second iteration.
    thinning = slant * ((zenith_m - higher_m) / _HEIGHT_STEPS_M[1])
    sensed = direction.copy()
    sensed[2] += is_applied[TROPOSPHERE] * thinning
    corrections_m = np.array(
        [
            -states.eccentricity_m,
            sagnac_range_m(states.position_m, start_m),
            np.where(states.is_known, ionosphere_m, 0),
            slant * zenith_m,
            states.group_delay_m[0],
        ]
    )
    misfit_m = range_m - distance_m - _total_m(is_applied, corrections_m)
    weight = np.where(is_usable, 1 / (variance_m2 + states.variance_m2 + weights.troposphere_variance_m2(slant)), 0)
    hold = None if anchor is None else np.array([0, 0, 1])[:, None, None] / anchor.height_error_m

    def refine(rows: Ints | slice, kept: Floats) -> Fit:
        return fit(sensed[:, rows], misfit_m[rows], kept, clocks, None if hold is None else hold[:, rows])

    limit = np.full(height_m.shape, np.inf if "integrity" in without else integrity.FAULT_SIGMAS)
    if not is_applied.all():
        # An error that the user asked for is no fault.
        omitted_m = _total_m(1 - is_applied, corrections_m)
        limit += np.sqrt(np.vecdot(weight, omitted_m**2))[:, None]
    verdict = integrity.isolate_or_drop_system(refine, weight, clocks, limit, _HARMLESS_M)

    final = verdict.fit
    height_m = height_m + final.step[2]
    covariance_m2 = final.covariance * weights.calibration(final.variance_factor, final.redundancy)
    expected_m2 = final.covariance if without & {"integrity", *CORRECTIONS} else covariance_m2
    is_valid = verdict.is_sound & (final.redundancy >= 0) & (height_m > _LOWEST_M) & (height_m < _HIGHEST_M)
    is_valid &= expected_m2[0, 0] + expected_m2[1, 1] < _MAX_HORIZONTAL_ERROR_M**2
    is_valid &= expected_m2[2, 2] < _MAX_VERTICAL_ERROR_M**2
    is_used = (final.weight > 0).astype(float)
    shape = fit(direction, is_used, is_used, clocks, None if hold is None else 100 * np.sign(hold)).covariance
    dop = np.sqrt([shape.trace(), shape[0, 0] + shape[1, 1], shape[2, 2]])
    is_valid &= dop[0] < _MAX_PDOP
    clock_m = final.clock[:, clocks.argmax(axis=1)]
    approach_m = geodesy.dot(sensed, final.step)
    non_dispersive = is_applied * [1, 1, 0, 1, 0]
    return Snapshot(
        is_valid,
        start_m + geodesy.from_local(axes, final.step),
        axes,
        clock_m,
        covariance_m2,
        dop,
        final.redundancy,
        final.weight,
        is_eligible & (final.weight == 0),
        direction,
        corrections_m,
        -inner_products(corrections_m, final.gain),
        distance_m - approach_m - states.clock_m + _total_m(non_dispersive, corrections_m),
        model_m * is_applied[IONOSPHERE],
        np.where(is_eligible, misfit_m + approach_m - clock_m, np.nan),
    )

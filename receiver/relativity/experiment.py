"""Measures relativity from a capture that was solved with the eccentricity term left out."""

import math
from dataclasses import dataclass, field

import numpy as np

from protocol.arrays import Bools, Floats, Ints
from protocol.errors import InputError
from protocol.records.fixes import FIX_3D
from protocol.records.systems import LIGHT_MILLISECOND_M, SATELLITE_NAMES, SLOTS, SPEED_OF_LIGHT_M_S, SYSTEMS
from receiver.firmware.sampling import Columns, select
from receiver.models import geodesy, troposphere
from receiver.solver.ranging import ECCENTRICITY, SAGNAC

MOST_EPOCHS = 6000
# In less time the term barely changes, and cannot be told from each satellite's own bias.
_SHORTEST_SPAN_S = 1800
_LARGEST_UNCERTAINTY = 0.2
_FEWEST_SATELLITES = 5
# Leaving the term out makes a fixed antenna's position wander by some metres, but not its Doppler speed.
_MAX_SPEED_M_S, _MAX_WANDER_M = 0.3, 40
_SHORTEST_ARC_S = 1200


@dataclass(frozen=True)
class Outcome:
    """`ratio` is measured over predicted; where it is None, `reason` says why."""

    reason: str = ""
    ratio: float | None = None
    uncertainty: float | None = None
    """One standard deviation, taking all of a satellite's errors to be correlated."""
    position_m: Floats | None = None
    clock_rate: float | None = None
    """The satellites' clocks together against the receiver's, beyond what they broadcast."""
    clock_rates: dict[str, float] = field(default_factory=dict)
    """Each satellite's against the others'."""
    points: Columns = field(default_factory=dict)
    """`satellite`, `epoch`, `predicted_m` and `measured_m`."""


def terms_by_satellite(satellites: Columns) -> list[dict[str, str | float]]:
    """What the two corrections add to each satellite's range: at the last epoch, and at their extremes."""
    used, terms = select(satellites, satellites["used"] | satellites["excluded"]), []
    for satellite in np.unique(used["satellite"]).tolist():
        entry: dict[str, str | float] = {"satellite": SATELLITE_NAMES[satellite]}
        for name, index in (("eccentricity", ECCENTRICITY), ("sagnac", SAGNAC)):
            own_m = used["corrections_m"][index, used["satellite"] == satellite]
            entry |= {
                f"{name}{suffix}_m": round(float(value), 3) + 0
                for suffix, value in (("", own_m[-1]), ("_min", own_m.min()), ("_max", own_m.max()))
            }
        terms.append(entry)
    return terms


def shifts_without(epochs: Columns) -> dict[str, dict[str, float]]:
    """How the fix moves when each correction is left out: the mean east, north and up, and the RMS distance."""
    shifts = {}
    for name, index in (("eccentricity", ECCENTRICITY), ("sagnac", SAGNAC)):
        moved_m = -epochs["shifts_m"][index]
        values = [*np.nanmean(moved_m, axis=1).tolist(), math.sqrt(np.nanmean(geodesy.dot(moved_m, moved_m)))]
        shifts[name] = {
            key: round(value, 3) for key, value in zip(("east_m", "north_m", "up_m", "rms_m"), values, strict=True)
        }
    return shifts


def run_experiment(epochs: Columns, satellites: Columns, antenna_m: Floats | None = None) -> Outcome:
    """Fit the ranges' residuals to the predicted term, beside a clock for each epoch and system."""
    is_fixed = epochs["mode"] == FIX_3D
    if not is_fixed.any():
        return Outcome("the capture gives no 3D fix")
    fixed = select(epochs, is_fixed)
    centre_m = np.median(fixed["position_m"], axis=1)
    wander_m = np.percentile(geodesy.length(fixed["position_m"] - centre_m[:, None]), 95)
    if wander_m > _MAX_WANDER_M or np.percentile(np.nan_to_num(fixed["speed_m_s"]), 90) > _MAX_SPEED_M_S:
        return Outcome("the antenna moves too much to tell; the experiment needs one at rest")
    if antenna_m is not None and (apart_m := math.dist(antenna_m, centre_m)) > _MAX_WANDER_M:
        raise InputError(
            f"its fixes lie {apart_m:.0f} m from the position given. Check --at, whose height is above the ellipsoid"
        )
    if (span_s := float(np.ptp(fixed["time_s"]))) < _SHORTEST_SPAN_S:
        return Outcome(
            f"the capture is too short to tell: {span_s / 60:.0f} minutes, where {_SHORTEST_SPAN_S // 60} are the least"
        )

    origin_m = centre_m if antenna_m is None else antenna_m
    axes = geodesy.local_axes(*geodesy.to_geodetic(origin_m[:, None])[:2])
    seen = select(satellites, is_fixed[satellites["epoch"]] & np.isfinite(satellites["residual_m"]))
    seen["misfit_m"] = seen["residual_m"] + geodesy.dot(
        seen["direction"], geodesy.to_local(axes, origin_m[:, None] - epochs["position_m"][:, seen["epoch"]])
    )
    # GLONASS has the term in its broadcast clock, so it has nothing to say.
    used = select(seen, seen["used"] & (seen["corrections_m"][ECCENTRICITY] != 0))
    if len(np.unique(used["satellite"])) < _FEWEST_SATELLITES:
        return Outcome(f"fewer than {_FEWEST_SATELLITES} satellites of GPS, Galileo, BeiDou or QZSS are in use")

    predicted_m = used["corrections_m"][ECCENTRICITY]
    nuisances = [troposphere.slant_factor(used["direction"][2]), *(-used["direction"] if antenna_m is None else ())]
    clock = np.unique(used["epoch"] * len(SYSTEMS) + used["satellite"] // SLOTS, return_inverse=True)[1]
    root_weight = np.sqrt(used["weight"])
    misfit, *design = (
        root_weight * _centred(column, used["weight"], clock) for column in (used["misfit_m"], predicted_m, *nuisances)
    )
    regressors = np.array(design).T
    amounts = np.linalg.lstsq(regressors, misfit)[0]
    left = misfit - regressors @ amounts
    uncertainty = _jackknife(regressors, left, used["satellite"])
    if not uncertainty <= _LARGEST_UNCERTAINTY:
        return Outcome(
            f"the capture is too short or too noisy to tell: the ratio would be uncertain by {uncertainty:.2f}"
        )

    ratio, step_m = float(amounts[0]), amounts[2:] if antenna_m is None else np.zeros(3)
    seen["misfit_m"] += geodesy.dot(seen["direction"], step_m) - ratio * seen["corrections_m"][ECCENTRICITY]
    common_rate, rates = _clock_rates(epochs, seen, is_fixed)
    points = {
        "satellite": used["satellite"],
        "epoch": used["epoch"],
        "predicted_m": predicted_m,
        "measured_m": ratio * predicted_m + left / root_weight,
    }
    return Outcome(
        "", ratio, uncertainty, origin_m + geodesy.from_local(axes, step_m[:, None])[:, 0], common_rate, rates, points
    )


def _centred(values: Floats, weight: Floats, group: Ints) -> Floats:
    centred: Floats = values - (np.bincount(group, weight * values) / np.bincount(group, weight))[group]
    return centred


def _jackknife(regressors: Floats, left: Floats, satellite: Ints) -> float:
    """The first amount's uncertainty, from how it changes as each satellite in turn is left out altogether."""
    normal, changes = regressors.T @ regressors, []
    for own in (satellite == one for one in np.unique(satellite)):
        changes.append(
            np.linalg.lstsq(normal - regressors[own].T @ regressors[own], regressors[own].T @ left[own])[0][0]
        )
    return float(np.std(changes) * math.sqrt(len(changes) - 1))


def _clock_rates(epochs: Columns, seen: Columns, is_fixed: Bools) -> tuple[float | None, dict[str, float]]:
    """A satellite's clock that gains makes its ranges shrink."""
    clock_m = np.zeros(len(is_fixed))
    # A receiver sets its clock by whole milliseconds, which is no drift.
    clock_m[is_fixed] = np.unwrap(epochs["clock_m"][is_fixed], period=LIGHT_MILLISECOND_M)
    time_s = epochs["time_s"] - epochs["time_s"][is_fixed][0]

    def rate(when_s: Floats, range_m: Floats) -> float:
        return float(-np.polyfit(when_s, range_m, 1)[0] / SPEED_OF_LIGHT_M_S)

    rates = {}
    for satellite in np.unique(seen["satellite"]).tolist():
        own = seen["satellite"] == satellite
        if np.ptp(when_s := time_s[seen["epoch"][own]]) >= _SHORTEST_ARC_S:
            rates[SATELLITE_NAMES[satellite]] = rate(when_s, seen["misfit_m"][own])
    if not rates:
        return None, rates
    usual = float(np.median(list(rates.values())))
    return rate(time_s[is_fixed], clock_m[is_fixed]) + usual, {name: own - usual for name, own in rates.items()}

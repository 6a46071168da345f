"""Measures relativity from a capture that was solved with the eccentricity term left out."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from protocol.arrays import Bools, Floats, Ints
from protocol.errors import InputError
from protocol.records.fixes import FIX_3D
from protocol.records.systems import LIGHT_MILLISECOND_M, SATELLITE_NAMES, SLOTS, SPEED_OF_LIGHT_M_S
from receiver.firmware.sampling import Columns, select
from receiver.models import geodesy, troposphere
from receiver.models.proper_time import EARTH_RATE_RAD_S, clock_rate
from receiver.solver.platforms import GROUND
from receiver.solver.snapshot.ranging import ECCENTRICITY, SAGNAC

MOST_EPOCHS = 6000
# In less time the term barely changes, and cannot be told from each satellite's own bias.
_SHORTEST_SPAN_S = 1800
_LARGEST_UNCERTAINTY = 0.2
_FEWEST_SATELLITES = 5
# Leaving the term out makes a fixed antenna's position wander by some metres, but not its Doppler speed.
_MAX_SPEED_M_S, _MAX_WANDER_M = 0.3, 40
_SHORTEST_ARC_S = 1200
# A clock that keeps GPS time to this share of what relativity predicts for it is being steered.
_STEERED_SHARE = 0.1


@dataclass(frozen=True)
class ReceiverClock:
    """The rate of a receiver's clock in orbit, against GPS time."""

    predicted_rate: float
    rate: float | None
    """None where the clock is steered. It includes the oscillator's own error."""
    is_steered: bool


@dataclass(frozen=True)
class Outcome:
    """The experiment's result. `ratio` is measured over predicted; where it is None, `reason` says why."""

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
    receiver_clock: ReceiverClock | None = None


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
        means_m = dict(zip(("east_m", "north_m", "up_m"), np.nanmean(moved_m, axis=1).tolist(), strict=True))
        rms_m = math.sqrt(np.nanmean(geodesy.dot(moved_m, moved_m)))
        shifts[name] = {key: round(value, 3) for key, value in (means_m | {"rms_m": rms_m}).items()}
    return shifts


def run_experiment(epochs: Columns, satellites: Columns, antenna_m: Floats | None = None) -> Outcome:
    """Fit the pseudorange residuals to the predicted term, beside a clock for each epoch and system.

    At rest, one position is fitted with it unless it is given. In orbit, each epoch has its own.
    """
    is_fixed = epochs["mode"] == FIX_3D
    if not is_fixed.any():
        return Outcome("the capture gives no 3D fix")
    fixed = select(epochs, is_fixed)
    is_in_orbit, centre_m = np.median(fixed["height_m"]) > GROUND.highest_m, np.median(fixed["position_m"], axis=1)
    wander_m = np.percentile(geodesy.length(fixed["position_m"] - centre_m[:, None]), 95)
    is_moving = wander_m > _MAX_WANDER_M or np.percentile(np.nan_to_num(fixed["speed_m_s"]), 90) > _MAX_SPEED_M_S
    if is_moving and not is_in_orbit:
        return Outcome("the antenna moves too much to tell; the experiment needs one at rest")
    if antenna_m is not None and (apart_m := math.dist(antenna_m, centre_m)) > _MAX_WANDER_M:
        raise InputError(
            f"its fixes lie {apart_m:.0f} m from the position given. Check --at, whose height is above the ellipsoid"
        )
    if (span_s := float(np.ptp(fixed["time_s"]))) < _SHORTEST_SPAN_S:
        return Outcome(
            f"the capture is too short to tell: it spans {span_s / 60:.0f} min, and needs {_SHORTEST_SPAN_S // 60} min"
        )
    seen = select(satellites, is_fixed[satellites["epoch"]] & np.isfinite(satellites["residual_m"]))
    if len(np.unique(_informative(seen)["satellite"])) < _FEWEST_SATELLITES:
        return Outcome(f"fewer than {_FEWEST_SATELLITES} satellites of GPS, Galileo, BeiDou or QZSS are in use")
    if is_in_orbit:
        return replace(_in_orbit(_informative(seen)), receiver_clock=_receiver_clock(fixed))
    return _at_rest(epochs, seen, centre_m if antenna_m is None else antenna_m, is_known=antenna_m is not None)


def _informative(seen: Columns) -> Columns:
    """The pseudoranges in use that depend on the term. GLONASS's do not, since its broadcast clock includes it."""
    return select(seen, seen["used"] & (seen["corrections_m"][ECCENTRICITY] != 0))


def _at_rest(epochs: Columns, seen: Columns, origin_m: Floats, is_known: bool) -> Outcome:
    axes = geodesy.local_axes(*geodesy.to_geodetic(origin_m[:, None])[:2])
    offset_m = geodesy.to_local(axes, origin_m[:, None] - epochs["position_m"][:, seen["epoch"]])
    seen["prefit_m"] = seen["residual_m"] + geodesy.dot(seen["direction"], offset_m)
    used = _informative(seen)
    nuisances = [troposphere.slant_factor(used["direction"][2]), *(() if is_known else -used["direction"])]
    columns = np.array([used["prefit_m"], used["corrections_m"][ECCENTRICITY], *nuisances])
    outcome, amounts = _fit(used, _projected(_clocks(used), columns, used))
    if outcome.ratio is None:
        return outcome
    step_m = np.zeros(3) if is_known else amounts[2:]
    seen["prefit_m"] += geodesy.dot(seen["direction"], step_m) - outcome.ratio * seen["corrections_m"][ECCENTRICITY]
    common_rate, rates = _clock_rates(epochs, seen, epochs["mode"] == FIX_3D)
    position_m = origin_m + geodesy.from_local(axes, step_m[:, None])[:, 0]
    return replace(outcome, position_m=position_m, clock_rate=common_rate, clock_rates=rates)


def _in_orbit(used: Columns) -> Outcome:
    """Fit the term to the residuals that each epoch's position cannot absorb, which takes five satellites."""
    columns = np.array([used["residual_m"], used["corrections_m"][ECCENTRICITY]])
    return _fit(used, _projected(np.vstack([_clocks(used), used["direction"]]), columns, used))[0]


def _clocks(used: Columns) -> Floats:
    system = used["satellite"] // SLOTS
    is_own: Floats = (system == np.unique(system)[:, None]).astype(float)
    return is_own


def _projected(design: Floats, columns: Floats, used: Columns) -> Floats:
    """Each column's weighted residuals, once each epoch's nuisance parameters in `design` are projected out."""
    design, columns = design * np.sqrt(used["weight"]), columns * np.sqrt(used["weight"])
    _, starts, epoch = np.unique(used["epoch"], return_index=True, return_inverse=True)
    normal, right = (np.add.reduceat(design.T[:, :, None] * other.T[:, None], starts) for other in (design, columns))
    postfit: Floats = columns - np.einsum("kn,nkc->cn", design, (np.linalg.pinv(normal, 1e-10) @ right)[epoch])
    return postfit


def _fit(used: Columns, columns: Floats) -> tuple[Outcome, Floats]:
    """Regress the first column on the others, the predicted term first. Returns the outcome and coefficients."""
    prefit, regressors = columns[0], columns[1:].T
    amounts = np.linalg.lstsq(regressors, prefit)[0]
    postfit = prefit - regressors @ amounts
    uncertainty = _jackknife(regressors, postfit, used["satellite"])
    if not uncertainty <= _LARGEST_UNCERTAINTY:
        reason = f"the capture is too short or too noisy to tell: the ratio would be uncertain by {uncertainty:.2f}"
        return Outcome(reason), amounts
    ratio, predicted_m = float(amounts[0]), used["corrections_m"][ECCENTRICITY]
    points = {
        "satellite": used["satellite"],
        "epoch": used["epoch"],
        "predicted_m": predicted_m,
        "measured_m": ratio * predicted_m + postfit / np.sqrt(used["weight"]),
    }
    return Outcome(ratio=ratio, uncertainty=uncertainty, points=points), amounts


def _receiver_clock(fixed: Columns) -> ReceiverClock | None:
    """Each rate is the slope of a line through the clock's offsets, so that an eccentric orbit's swing cancels."""
    fixed = select(fixed, np.isfinite(fixed["velocity_m_s"][0] + fixed["clock_m"]))
    time_s, (x_m, y_m, _) = fixed["time_s"] - fixed["time_s"][:1], fixed["position_m"]
    if len(time_s) < 2 or (np.diff(time_s) <= 0).any():
        return None
    velocity_m_s = fixed["velocity_m_s"] + [[EARTH_RATE_RAD_S], [0], [0]] * np.hypot(x_m, y_m)
    rates = clock_rate(geodesy.length(fixed["position_m"]), geodesy.length(velocity_m_s), fixed["latitude_deg"])
    predicted_s = np.append(0, np.cumsum(np.diff(time_s) * (rates[1:] + rates[:-1]) / 2))
    measured_s = np.unwrap(fixed["clock_m"], period=LIGHT_MILLISECOND_M) / SPEED_OF_LIGHT_M_S
    predicted, measured = (float(np.polyfit(time_s, offsets_s, 1)[0]) for offsets_s in (predicted_s, measured_s))
    is_steered = abs(measured) < _STEERED_SHARE * abs(predicted)
    return ReceiverClock(predicted_rate=predicted, rate=None if is_steered else measured, is_steered=is_steered)


def _jackknife(regressors: Floats, postfit: Floats, satellite: Ints) -> float:
    """The first coefficient's standard deviation, by the jackknife: each satellite in turn is left out."""
    normal, changes = regressors.T @ regressors, []
    for own in (satellite == one for one in np.unique(satellite)):
        normal_of_rest = normal - regressors[own].T @ regressors[own]
        changes.append(np.linalg.lstsq(normal_of_rest, regressors[own].T @ postfit[own])[0][0])
    return float(np.std(changes) * math.sqrt(len(changes) - 1))


def _clock_rates(epochs: Columns, seen: Columns, is_fixed: Bools) -> tuple[float | None, dict[str, float]]:
    """The clocks' rates, from the trend of the residuals. A satellite clock that gains shortens its pseudoranges."""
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
            rates[SATELLITE_NAMES[satellite]] = rate(when_s, seen["prefit_m"][own])
    if not rates:
        return None, rates
    usual = float(np.median(list(rates.values())))
    return rate(time_s[is_fixed], clock_m[is_fixed]) + usual, {name: own - usual for name, own in rates.items()}

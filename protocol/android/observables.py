"""Range, phase and Doppler from `Raw` rows, as `android.location.GnssMeasurement` defines their fields.

Each is NaN where the row's state or uncertainty says that it may not be used.
"""

import numpy as np

from protocol.android.raw import RawRows
from protocol.arrays import Bools, Floats, Ints
from protocol.records.systems import GLONASS, LETTERS, SPEED_OF_LIGHT_M_S, SYSTEMS
from protocol.time.scales import DAY_S, MOSCOW_AHEAD_S, NS, WEEK_S, tabled_leaps

LIGHT_NANOSECOND_M = SPEED_OF_LIGHT_M_S / NS

# The bits of State.
_CODE_LOCK = 1 << 0
_SUBFRAME_SYNC = 1 << 2
_TOW_DECODED = 1 << 3
_MSEC_AMBIGUOUS = 1 << 4
_GLO_STRING_SYNC = 1 << 6
_GLO_TOD_DECODED = 1 << 7
_BDS_D2_SUBFRAME_SYNC = 1 << 9
_GAL_E1BC_CODE_LOCK = 1 << 10
_GAL_E1C_2ND_CODE_LOCK = 1 << 11
_SBAS_SYNC = 1 << 13
_TOW_KNOWN = 1 << 14
_GLO_TOD_KNOWN = 1 << 15

# The bits of AccumulatedDeltaRangeState.
_VALID, _RESET, _CYCLE_SLIP, _HALF_CYCLE_RESOLVED, _HALF_CYCLE_REPORTED = 1, 2, 4, 8, 16

# ReceivedSvTimeNanos is known modulo a period that grows as the chip locks on: the systems, the bits that show it,
# and the period, shortest first. Periods under 100 ms are left out, since times of travel differ by more than those.
_PERIODS_NS = (
    ("E", _GAL_E1C_2ND_CODE_LOCK, NS // 10),
    ("C", _BDS_D2_SUBFRAME_SYNC, 6 * NS // 10),
    ("S", _SBAS_SYNC, NS),
    ("R", _GLO_STRING_SYNC, 2 * NS),
    ("GJC", _SUBFRAME_SYNC, 6 * NS),
    ("R", _GLO_TOD_DECODED | _GLO_TOD_KNOWN, DAY_S * NS),
    ("GJCEI", _TOW_DECODED | _TOW_KNOWN, WEEK_S * NS),
)
_APPLIES = np.array([[letter in letters for letter in LETTERS] for letters, _, _ in _PERIODS_NS])
_BEHIND_GPS_S = np.array([system.behind_gps_s for system in SYSTEMS])

# Signals travel for 65 to 140 ms. One that seems to have taken far more or less has the wrong time.
_USUAL_TRAVEL_NS, _TRAVEL_REACH_NS = 85_000_000, 250_000_000
# The phone's clock settles the whole periods, so it has to be this many times surer than one of them.
_PERIOD_SIGMAS = 20
# Chips mark a lost signal with an absurd uncertainty. A weak one that is still of use stays below these.
_MAX_TIME_SIGMA_NS, _MAX_RATE_SIGMA_M_S, _MAX_PHASE_SIGMA_M = 500, 10, 1
_MAX_UNTABLED_LEAPS = 10


def ranges_m(rows: RawRows, system: Ints, time_ns: Ints) -> Floats:
    """The pseudoranges, from the time of each row's epoch and the time that its satellite's signal showed."""
    state, sent_ns = rows["State"], rows["ReceivedSvTimeNanos"]
    period_ns = np.ones(len(rows), np.int64)
    for applies, (_, bits, length_ns) in zip(_APPLIES, _PERIODS_NS, strict=True):
        period_ns[applies[system] & (state & bits != 0)] = length_ns
    # Wrapping around the usual time of travel also mends the turn of the week, and of GLONASS's day.
    excess_ns = _system_time_ns(rows, system, time_ns) - sent_ns - _USUAL_TRAVEL_NS
    excess_ns = (excess_ns + period_ns // 2) % period_ns - period_ns // 2
    is_usable = (state & (_CODE_LOCK | _GAL_E1BC_CODE_LOCK) != 0) & (state & _MSEC_AMBIGUOUS == 0) & (sent_ns > 0)
    is_usable &= (period_ns > 1) & ~(rows["BiasUncertaintyNanos"] > period_ns / _PERIOD_SIGMAS)
    is_usable &= (rows["ReceivedSvTimeUncertaintyNanos"] <= _MAX_TIME_SIGMA_NS) & (np.abs(excess_ns) < _TRAVEL_REACH_NS)
    travel_ns = _USUAL_TRAVEL_NS + excess_ns + rows["TimeOffsetNanos"]
    return np.where(is_usable, travel_ns * LIGHT_NANOSECOND_M, np.nan)


def _system_time_ns(rows: RawRows, system: Ints, time_ns: Ints) -> Ints:
    """GPS time on each system's own scale. GLONASS keeps Moscow's, with leap seconds."""
    tabled_s, _ = tabled_leaps(time_ns / NS)
    # The phone may know of later leap seconds than the table does. Any other value is a placeholder.
    is_later = (rows["LeapSecond"] > tabled_s) & (rows["LeapSecond"] <= tabled_s + _MAX_UNTABLED_LEAPS)
    leap_s = np.where(is_later, rows["LeapSecond"], tabled_s).astype(np.int64)
    behind_s: Ints = np.where(system == SYSTEMS.index(GLONASS), leap_s - MOSCOW_AHEAD_S, _BEHIND_GPS_S[system])
    return time_ns - NS * behind_s


def rates_m_s(rows: RawRows) -> Floats:
    """The pseudoranges' rates, from Doppler."""
    rate_m_s = rows["PseudorangeRateMetersPerSecond"]
    is_usable = (rate_m_s != 0) & (rows["PseudorangeRateUncertaintyMetersPerSecond"] <= _MAX_RATE_SIGMA_M_S)
    return np.where(is_usable, rate_m_s, np.nan)


def phases_m(rows: RawRows, half_off: bool = False) -> Floats:
    """The carrier phases, each from a start of its own. With `half_off`, only those that may be half a cycle off."""
    state, phase_m = rows["AccumulatedDeltaRangeState"], rows["AccumulatedDeltaRangeMeters"]
    may_be_half_off = state & (_HALF_CYCLE_REPORTED | _HALF_CYCLE_RESOLVED) == _HALF_CYCLE_REPORTED
    is_usable = (state & _VALID != 0) & (may_be_half_off == half_off) & (phase_m != 0)
    return np.where(is_usable & (rows["AccumulatedDeltaRangeUncertaintyMeters"] <= _MAX_PHASE_SIGMA_M), phase_m, np.nan)


def has_slipped(rows: RawRows) -> Bools:
    """Which phases do not follow on from the last epoch's."""
    slipped: Bools = rows["AccumulatedDeltaRangeState"] & (_RESET | _CYCLE_SLIP) != 0
    return slipped

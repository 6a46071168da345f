"""The 2D fix: three satellites and the height of the last 3D fix."""

import numpy as np

from protocol.arrays import Bools, Floats, Ints
from protocol.records.systems import SLOTS, SYSTEMS
from receiver.solver.snapshot import Anchor, Snapshot
from receiver.solver.tables import Carry

# On the ground the height may change this fast unnoticed; its error then spoils the position, and ends the 2D fix.
_UNNOTICED_CLIMB_M_S = 0.1


def anchors(
    snapshot: Snapshot, is_fixed: Bools, climb_m_s: Floats, time_s: Floats, satellites: Ints, usable: Ints, carry: Carry
) -> tuple[Ints, Anchor | None]:
    """The epochs that have too few satellites for a 3D fix but may give a 2D one, and what each takes over."""
    system = satellites // SLOTS
    system_clock_m = np.full((len(SYSTEMS), *time_s.shape), np.nan)
    system_clock_m[system] = snapshot.clock_m.T[..., None]
    known = np.concatenate([snapshot.position_m, [time_s, snapshot.covariance_m2[2, 2], climb_m_s], system_clock_m])
    last = carry.latest("last 3D fix", known, is_fixed)
    age_s = time_s - last[3]
    rows = np.flatnonzero(~is_fixed & (snapshot.redundancy < 0) & (usable >= 3) & (age_s > 0))
    if not len(rows):
        return rows, None
    last, age_s = last[:, rows], age_s[rows]
    error_m = np.sqrt(last[4]) + (_UNNOTICED_CLIMB_M_S + np.nan_to_num(np.abs(last[5]))) * age_s
    offsets_m = last[6:] - receiver_clock_m(last[6:, :, 0].T)
    return rows, Anchor(last[:3], error_m, offsets_m[system, :, 0].T)


def receiver_clock_m(clock_m: Floats) -> Floats:
    """Of each epoch's clocks, that against the first system in use."""
    return clock_m[np.arange(len(clock_m)), (clock_m == clock_m).argmax(axis=1), None]

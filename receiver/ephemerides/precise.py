"""Precise orbits in the store: which interval of which arc holds, and what the broadcast still adds to it."""

from functools import cached_property

import numpy as np

from protocol.arrays import Bools, Floats, Ints
from protocol.records.navigation import PreciseArc
from protocol.records.systems import SATELLITE_IDS
from receiver.ephemerides.satellites import arc_table, barred, widened, with_broadcast_delays

# How long before its epoch a signal may have left: from a receiver in low orbit under a satellite, to a geostationary
# satellite on the horizon, with 20 ms for the receiver's clock.
_SHORTEST_FLIGHT_S, _USUAL_FLIGHT_S, _LONGEST_FLIGHT_S = 0.03, 0.075, 0.18


class HeldArc:
    """A precise orbit's arc in the store. It is interpolated when its satellite is first seen."""

    def __init__(self, arc: PreciseArc, serial: int) -> None:
        self._arc, self._serial = arc, serial
        self.satellite = SATELLITE_IDS[arc.satellite]
        self._is_covered = np.pad(arc.has_clock, 1)

    @cached_property
    def table(self) -> Floats:
        """A column for each interval between two samples."""
        return arc_table(self._arc, self._serial)

    def intervals(self, time_s: Floats) -> Ints:
        """For each epoch, the interval in which the signal left, or -1 if it may have left outside what is covered."""
        flights_s = [[_SHORTEST_FLIGHT_S], [_USUAL_FLIGHT_S], [_LONGEST_FLIGHT_S]]
        places = np.searchsorted(self._arc.time_s, time_s - flights_s)
        return np.where(self._is_covered[places].all(axis=0), places[1] - 1, -1)


def overlay(
    table: Floats, choice: Ints, arcs: list[tuple[int, HeldArc]], time_s: Floats, is_ephemeris: Bools, is_alerted: Bools
) -> Floats:
    """Have `choice` name precise orbits wherever they hold, and return the broadcast table with their columns added.

    Each arc comes with its satellite's column in `choice`. The flags are (epoch, satellite), and say where the choice
    was a broadcast ephemeris, which then lends its health and its group delays, and where an alert is raised.
    """
    parts, count = [widened(table)], table.shape[-1]
    for column, arc in arcs:
        interval = arc.intervals(time_s)
        if not len(epochs := np.flatnonzero(interval >= 0)):
            continue
        lender = np.where(is_ephemeris[epochs, column], choice[epochs, column], -1)
        cases = interval[epochs], lender, is_alerted[epochs, column]
        begins_case = np.concatenate([[True], np.diff(cases).any(axis=0)])
        interval, lender, has_alert = (values[begins_case] for values in cases)
        part = arc.table[:, interval]
        if (borrows := lender >= 0).any():
            part[:, borrows] = with_broadcast_delays(part[:, borrows], table[:, lender[borrows]], arc.satellite)
        part[:, has_alert] = barred(part[:, has_alert])
        choice[epochs, column] = count + np.cumsum(begins_case) - 1
        parts.append(part)
        count += len(interval)
    return np.concatenate(parts, axis=1) if len(parts) > 1 else table

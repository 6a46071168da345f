"""Gathers `Raw` rows into epochs, and puts them on the timeline."""

import numpy as np

from protocol.android import losses, observables, raw, signals
from protocol.android.clock import PhoneClock
from protocol.android.raw import RawRows
from protocol.arrays import Bools, Ints, expand, is_first
from protocol.records.measurements import Measurements
from protocol.records.systems import SLOTS
from protocol.stream.timeline import Timeline
from protocol.time.scales import NS

MAX_EPOCH_ROWS = 1000

_LEFT_OUT = -1


class EpochReader:
    """A reader of `Raw` rows. An epoch's rows share their TimeNanos, so it is complete when the next begins."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._clock = timeline, PhoneClock()
        self._open: RawRows = np.empty(0, raw.DTYPE)
        self._run = 0

    @property
    def open_count_ns(self) -> int | None:
        """The TimeNanos of the epoch that is still being gathered."""
        return int(self._open["TimeNanos"][0]) if len(self._open) else None

    def add(self, rows: RawRows) -> None:
        """Take the next rows."""
        rows = np.concatenate([self._open, rows], dtype=raw.DTYPE)
        last_start = np.flatnonzero(is_first(rows["TimeNanos"])).max(initial=0)
        self._open = rows[last_start : last_start + MAX_EPOCH_ROWS].copy()
        self._publish(rows[:last_start])

    def end_recording(self, is_whole: bool = True) -> None:
        """Close the last epoch. It is left out if some of its rows may be missing."""
        if is_whole:
            self._publish(self._open)
        self._open = self._open[:0]
        self._clock.restart()

    def _publish(self, rows: RawRows) -> None:
        if not len(rows):
            return
        starts = np.flatnonzero(is_first(rows["TimeNanos"]))
        group, place = expand(np.diff(starts, append=len(rows)))
        epoch, time_ns, stepped_ns, follows_break = self._place(rows[starts])[:, group]
        satellite, signal = signals.identify(rows)
        is_placed = (epoch != _LEFT_OUT) & (place < MAX_EPOCH_ROWS)
        is_channel = signals.names_only_a_channel(rows)
        self._pass_over(losses.ONLY_A_CHANNEL, is_placed & is_channel)
        self._pass_over(losses.UNKNOWN_SIGNAL, is_placed & ~is_channel & (signal == 0))

        system = satellite // SLOTS
        # A damaged row can hold any number, infinity included.
        with np.errstate(all="ignore"):
            rate_m_s = observables.rates_m_s(rows)
            # A row is measured TimeOffsetNanos after its epoch.
            moved_m = np.where(np.isnan(rate_m_s), 0, rate_m_s) * (rows["TimeOffsetNanos"] / NS)
            shift_m = stepped_ns * observables.LIGHT_NANOSECOND_M - moved_m
            measurements = Measurements(
                epoch=epoch,
                satellite=satellite,
                signal=signal,
                range_m=observables.ranges_m(rows, system, time_ns) - moved_m,
                phase_m=observables.phases_m(rows) + shift_m,
                rate_m_s=rate_m_s,
                cn0_dbhz=np.where((rows["Cn0DbHz"] > 0) & (rows["Cn0DbHz"] < 100), rows["Cn0DbHz"], np.nan),
                lock_s=np.where(observables.has_slipped(rows) | (follows_break != 0), 0, np.inf),
            )
        is_kept = is_placed & (signal != 0)
        has_range = np.logical_or.reduceat(is_kept & ~np.isnan(measurements.range_m), starts)
        self._pass_over(losses.RANGELESS, is_placed[starts] & ~has_range)
        batch = self._timeline.batch
        batch.parts.append(measurements.take(np.flatnonzero(is_kept)))
        batch.channels |= signals.channels(rows, satellite)
        if batch.half_cycles is not None:
            with np.errstate(all="ignore"):
                phase_m = observables.phases_m(rows, half_off=True) + shift_m
            batch.half_cycles.append(measurements.with_phases(phase_m, is_kept & ~np.isnan(phase_m)))

    def _place(self, first_rows: RawRows) -> Ints:
        """For each epoch a column: its place in the batch, its time, the clock's steps, and 1 after a clock break."""
        placed = np.full((4, len(first_rows)), _LEFT_OUT)
        clocks = first_rows[["TimeNanos", "FullBiasNanos", "BiasNanos", "HardwareClockDiscontinuityCount"]]
        for column, (count_ns, full_bias_ns, bias_ns, breaks) in enumerate(clocks.tolist()):
            reading = self._clock.read(count_ns, full_bias_ns + (round(bias_ns) if abs(bias_ns) < NS else 0), breaks)
            if reading is None:
                self._timeline.tally.passed_over[losses.UNDATED] += 1
            elif (epoch := self._timeline.add_epoch(reading.time_ns)) is not None:
                self._timeline.calendar.tell(reading.time_ns / NS)
                placed[:, column] = epoch, reading.time_ns, reading.stepped_ns, reading.run != self._run
                self._run = reading.run
        return placed

    def _pass_over(self, what: str, which: Bools) -> None:
        if which.any():
            self._timeline.tally.passed_over[what] += int(which.sum())

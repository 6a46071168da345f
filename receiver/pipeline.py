"""The receiver's core: epochs and navigation records in, fixes out. It does no I/O and reads no clock."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.records.batch import Batch
from protocol.records.fixes import FIX_2D, FIX_3D, NO_FIX, UNKNOWN_TIME, FixBlock, SkyView, round_to_step
from protocol.records.measurements import Measurements
from protocol.records.systems import LETTERS, SLOTS, SPEED_OF_LIGHT_M_S, USABLE_LETTERS
from protocol.time.scales import NS, WEEK_S
from receiver.ephemerides.satellites import SatelliteStates, satellite_states
from receiver.ephemerides.store import NavigationStore
from receiver.models import geodesy
from receiver.models.geoid import geoid_height_m
from receiver.solver import height_hold, motion, smoothing, weights
from receiver.solver.carrier import carrier_steps
from receiver.solver.least_squares import sight_lines
from receiver.solver.navigation_filter import NavigationFilter
from receiver.solver.signals import tabulate
from receiver.solver.snapshot import CORRECTIONS, Conditions, Snapshot, solve_snapshot
from receiver.solver.tables import Carry, put_epochs, take_epochs

SWITCHES = (*CORRECTIONS, "smoothing", "integrity")

# Large enough to spread NumPy's overhead, small enough to keep the tables within some tens of megabytes.
_BLOCK_MEASUREMENTS = 72_000
_BLOCK_EPOCHS = 4096


@dataclass(frozen=True, eq=False)
class Solution:
    """A block of fixes, and the working behind it."""

    fixes: FixBlock
    working: Snapshot
    time_s: Floats
    """GPS time."""


class Pipeline:
    """Keeps what carries over from epoch to epoch."""

    def __init__(self, systems: str = USABLE_LETTERS, without: frozenset[str] = frozenset()) -> None:
        self.store = NavigationStore()
        self.last_position_m: Floats | None = None
        """For drawing the sky while there is no fix, and as a first guess. No result depends on it."""
        self._is_wanted = np.array([letter in systems for letter in LETTERS])
        self._without = without
        self._epochs_seen = 0
        self._carry, self._filter = Carry(), NavigationFilter()

    def restart(self) -> None:
        """Lose track of the carriers and of the last fix."""
        self._carry, self._filter = Carry(), NavigationFilter()

    def process(self, batch: Batch) -> Iterator[Solution]:
        """Solve a batch, a block at a time. The iterator has to be run to its end."""
        for epoch, record in batch.navigation:
            self.store.add(record, self._epochs_seen + epoch)
        if batch.time_ns:
            measurements = Measurements.join(batch.parts)
            is_wanted = self._is_wanted[measurements.satellite // SLOTS]
            if not is_wanted.all():
                measurements = measurements.take(np.flatnonzero(is_wanted))
            time_ns = np.array(batch.time_ns)
            blocks = max(-(-len(measurements.epoch) // _BLOCK_MEASUREMENTS), -(-len(time_ns) // _BLOCK_EPOCHS))
            borders = sorted({len(time_ns) * index // blocks for index in range(blocks + 1)})
            rows = np.searchsorted(measurements.epoch, borders)
            for first, last, first_row, last_row in zip(borders, borders[1:], rows, rows[1:], strict=False):
                block = measurements.take(slice(first_row, last_row))
                block.epoch[:] -= first
                # Missing values are NaN, and epochs without a solution run through the same arithmetic.
                with np.errstate(all="ignore"):
                    solution = self._solve(time_ns[first:last], block)
                yield solution
        self.store.tidy()

    def _solve(self, time_ns: Ints, measurements: Measurements) -> Solution:
        carry, without = self._carry, self._without
        epochs, time_s = self._epochs_seen + np.arange(len(time_ns)), time_ns / NS
        self._epochs_seen += len(time_ns)
        whole_s, fraction_ns = np.divmod(time_ns[:, None], NS)
        interval_s = carry.change("time", np.array([whole_s, fraction_ns / NS])).sum(axis=0)

        signals, columns = tabulate(measurements, len(time_ns))
        states = satellite_states(
            *self.store.select(epochs, time_s, signals.satellites), time_ns, signals.code_signal, signals.range_m[0]
        )
        klobuchar, is_broadcast = self.store.ionosphere(epochs, time_s)
        guess_m = np.empty((3, len(time_ns), 1))
        guess_m[..., 0].T[:] = np.nan if self.last_position_m is None else self.last_position_m
        conditions = Conditions(time_s[:, None], klobuchar[..., None], is_broadcast[:, None], guess_m)

        weak = weights.weakness(signals.cn0_dbhz)
        steps = carrier_steps(signals, weak[0], interval_s, carry)
        if "smoothing" in without:
            ranges = smoothing.raw_ranges(signals, weak)
        else:
            ranges = smoothing.smoothed_ranges(signals, weak, steps, carry)
        snapshot = solve_snapshot(states, ranges, conditions, without)

        unseen = motion.unseen_displacement(snapshot, states, signals, steps, carry)
        moved_m = geodesy.to_local(snapshot.axes, carry.change("position", snapshot.position_m)) + unseen.value
        velocity_m_s = motion.doppler_velocity(snapshot, states, signals, weak[0], without).value
        velocity_m_s = np.where(velocity_m_s == velocity_m_s, velocity_m_s, moved_m / steps.interval_s)
        is_fixed = snapshot.is_valid.copy()
        if "smoothing" not in without:
            offset_m, is_contradicted = self._filter.run(snapshot, unseen, steps.interval_s)
            snapshot.position_m[:] += geodesy.from_local(snapshot.axes, offset_m)
            snapshot.residual_m[:] += geodesy.dot(snapshot.direction, offset_m)
            is_fixed &= ~is_contradicted | ("integrity" in without)

        mode = np.where(is_fixed[:, 0], FIX_3D, NO_FIX)
        usable = np.count_nonzero(states.variance_m2 < np.inf, axis=1, keepdims=True)
        rows, anchor = height_hold.anchors(
            snapshot, is_fixed, velocity_m_s[2], conditions.time_s, signals.satellites, usable, carry
        )
        if anchor is not None:
            some_states = take_epochs(states, rows)
            level = solve_snapshot(
                some_states, take_epochs(ranges, rows), take_epochs(conditions, rows), without, anchor
            )
            put_epochs(snapshot, rows, level)
            mode[rows[level.is_valid[:, 0]]] = FIX_2D
            velocity = motion.doppler_velocity(
                level, some_states, take_epochs(signals, rows), weak[0, rows], without, is_level=True
            )
            velocity_m_s[:, rows] = velocity.value

        sky = self._sky(snapshot, states, mode, signals.satellites, measurements, columns)
        clock_m = carry.latest("clock", height_hold.receiver_clock_m(snapshot.clock_m), mode[:, None] != NO_FIX)
        true_ns = time_ns - np.nan_to_num(clock_m[:, 0] * (NS / SPEED_OF_LIGHT_M_S)).astype(np.int64)
        return Solution(
            self._fixes(epochs, time_ns, true_ns, mode, snapshot, velocity_m_s, sky), snapshot, true_ns / NS
        )

    def _sky(
        self,
        snapshot: Snapshot,
        states: SatelliteStates,
        mode: Ints,
        satellites: Ints,
        measurements: Measurements,
        columns: Ints,
    ) -> SkyView:
        has_fix = mode[:, None] != NO_FIX
        direction = snapshot.direction
        viewpoint_m = self._carry.latest("viewpoint", snapshot.position_m, has_fix)
        if not has_fix.all():
            if self.last_position_m is not None:
                viewpoint_m = np.where(viewpoint_m == viewpoint_m, viewpoint_m, self.last_position_m[:, None, None])
            axes = geodesy.local_axes(*geodesy.to_geodetic(viewpoint_m)[:2])
            direction = np.where(
                has_fix, direction, geodesy.to_local(axes, sight_lines(states.position_m, viewpoint_m)[1])
            )
        if has_fix.any():
            self.last_position_m = viewpoint_m[:, -1, 0]
        azimuth_rad, elevation_rad = geodesy.look_angles_rad(np.where(states.is_known, direction, np.nan))
        return SkyView(
            satellites,
            has_fix & (snapshot.weight > 0),
            has_fix & snapshot.is_excluded,
            states.variance_m2 < np.inf,
            np.degrees(azimuth_rad) + 360 * (azimuth_rad < 0),
            np.degrees(elevation_rad),
            measurements.epoch,
            columns,
            measurements.signal,
            measurements.cn0_dbhz,
        )

    def _fixes(
        self,
        epochs: Ints,
        time_ns: Ints,
        true_ns: Ints,
        mode: Ints,
        snapshot: Snapshot,
        velocity_m_s: Floats,
        sky: SkyView,
    ) -> FixBlock:
        # Looked up at NMEA's precision, so that rounding cannot carry a time across a leap second.
        rounded_ns = round_to_step(true_ns)
        leap_s, in_leap_second = self.store.leap_seconds(epochs, rounded_ns / NS)
        has_fix = mode != NO_FIX

        def where_fixed(table: Floats) -> Floats:
            return np.where(has_fix, table[..., 0], np.nan)

        latitude_rad, longitude_rad, height_m = geodesy.to_geodetic(snapshot.position_m)
        latitude_deg, longitude_deg = np.degrees(latitude_rad), np.degrees(longitude_rad)
        geoid_m = geoid_height_m(*np.where(has_fix[:, None], [latitude_deg, longitude_deg], 0))
        squares_m2 = np.where(sky.used, snapshot.residual_m**2, 0).sum(axis=1, keepdims=True)
        return FixBlock(
            receiver_ns=time_ns,
            utc_ns=np.where(time_ns < WEEK_S * NS, UNKNOWN_TIME, true_ns - leap_s * NS),
            in_leap_second=in_leap_second,
            mode=mode,
            latitude_deg=where_fixed(latitude_deg),
            longitude_deg=where_fixed(longitude_deg),
            height_m=where_fixed(height_m),
            geoid_m=where_fixed(geoid_m),
            velocity_m_s=where_fixed(velocity_m_s),
            variance_m2=where_fixed(snapshot.covariance_m2[[0, 1, 2, 0], [0, 1, 2, 1]]),
            dop=where_fixed(snapshot.dop),
            residual_rms_m=where_fixed(np.sqrt(squares_m2 / sky.used.sum(axis=1, keepdims=True))),
            sky=sky,
            corrections_m=dict(zip(CORRECTIONS, snapshot.shifts_m[..., 0], strict=True)),
        )

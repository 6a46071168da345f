"""A simulation as an origin: each epoch is made when it is wanted, so that it can be steered while it runs."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from protocol.arrays import Floats
from protocol.records.fixes import FixBlock
from protocol.time.scales import NS
from receiver.firmware.core import Firmware, Settings
from receiver.firmware.overrides import with_quality
from receiver.inputs.sources import Source
from receiver.models.geoid import geoid_height_m
from receiver.origins.origin import CommandError, Origin
from receiver.routes.waypoints import HIGHEST_M, LOWEST_M
from receiver.simulator import broadcast, limits
from receiver.simulator.bench import BLOCK_EPOCHS, Bench, Recorder
from receiver.simulator.helm import Helm

_SAME_TIME_S = 1e-6
# No vehicle changes its velocity by more at once, and the receiver would take it for a fault.
_GREATEST_JOLT_M_S = 3.0


class Served(Origin):
    """It is its own pilot. The route and the events run by a clock that `seek`, `skip` and each lap set anew."""

    def __init__(self, bench: Bench, settings: Settings, is_hot: bool, loops: bool, duration_s: float | None) -> None:
        platform = "orbit" if bench.scenario.orbit else "ground"
        super().__init__(Source("the simulation"), Firmware(replace(settings, platform=platform)))
        self.pilot, self.bench, self._is_hot = self, bench, is_hot
        self._lap_s = (bench.route_s or bench.scenario.duration_s) if loops else None
        self._end_s = duration_s or limits.MAX_DURATION_S
        self._recorder = Recorder(bench)
        self.step_s = 1 / bench.scenario.rate_hz
        self.epochs_at_once = BLOCK_EPOCHS
        self._last_s: float | None = None
        """The last epoch's time, from the start."""
        self._lag_s = 0.0
        """How far the route's clock is behind that."""
        self._helm: Helm | None = None
        self._has_jumped = True

    def start_at(self, gps_s: float) -> None:
        """Set the time of the first epoch, once it is known when that can leave."""
        self.bench.start_s = gps_s
        self._recorder = Recorder(self.bench)

    @property
    def place_s(self) -> float:
        return (self._last_s or 0) - self._lag_s

    @property
    def until_next_s(self) -> float:
        return self._next_step() * self.step_s - (self._last_s or 0)

    def set_interval(self, interval_s: float) -> None:
        # Never slower than the scenario, which a file beside the port is to keep.
        rate_hz = self.bench.scenario.rate_hz
        self.step_s = interval_s / math.ceil(interval_s * rate_hz - _SAME_TIME_S) if interval_s else 1 / rate_hz

    def move_to(self, latitude_deg: float, longitude_deg: float, height_m: float | None) -> None:
        self._refuse_in_orbit()
        old = self._steered()
        if height_m is None:
            places_deg = np.array(
                [
                    np.degrees([old.latitude_rad, math.remainder(old.longitude_rad, math.tau)]),
                    [latitude_deg, longitude_deg],
                ]
            )
            height_m = min(max(old.height_m + np.diff(geoid_height_m(*places_deg.T)).item(), LOWEST_M), HIGHEST_M)
        if not LOWEST_M <= height_m <= HIGHEST_M:
            raise CommandError(f"height_m should be a number from {LOWEST_M} to {HIGHEST_M}")
        place_rad = {"latitude_rad": math.radians(latitude_deg), "longitude_rad": math.radians(longitude_deg)}
        self._helm, self._has_jumped = Helm(**place_rad, height_m=height_m, course_deg=old.course_deg), True

    def steer(self, **values: float) -> dict[str, float]:
        old = self._steered()
        if values:
            self._refuse_in_orbit()
            self._helm = replace(old, **values)
            before_m_s, after_m_s = (replace(helm).advance(np.zeros(1))[1] for helm in (old, self._helm))
            if np.linalg.norm(after_m_s - before_m_s) > _GREATEST_JOLT_M_S:
                self.firmware.restart("hot")
        return {name: getattr(self._helm or old, name) for name in ("course_deg", "speed_m_s", "climb_m_s")}

    def seek(self, to_s: float) -> None:
        if self.bench.route_s is None:
            raise CommandError("there is no route to seek in. Use move_to")
        if to_s > self.bench.route_s:
            raise CommandError(f"the route ends after {self.bench.route_s:.1f} s")
        self._helm = None
        self._set_lag(self._next_step() * self.step_s - to_s)

    def skip(self, span_s: float) -> None:
        self._last_s, self._end_s = (self._last_s or 0) + span_s, self._end_s + span_s
        self._set_lag(self._lag_s + span_s)

    def blocks(self) -> Iterator[FixBlock | None]:
        if self.needs_raw_data:
            self.firmware.decoder.keep_raw_frames()
        while len(since_s := self._next_times_s()):
            if self._has_jumped:
                self._start_afresh(since_s[0])
            steps_s = np.diff(since_s, prepend=self._last_s or 0)
            state = self._helm.advance(steps_s) if self._helm else self._on_route(since_s - self._lag_s)
            self._last_s, lag_s = float(since_s[-1]), self._lag_s
            for fixes in self._take(self.firmware.decoder.feed(self._recorder.block(since_s, *state).data)):
                yield self._with_events(fixes, lag_s)
            yield None

    def _refuse_in_orbit(self) -> None:
        if self.bench.scenario.orbit:
            raise CommandError("a receiver in orbit goes where gravity takes it")

    def _steered(self) -> Helm:
        return self._helm or Helm.taken_over(*self._on_route(np.array([max(self.place_s, 0)])))

    def _next_step(self) -> int:
        return 0 if self._last_s is None else math.floor(self._last_s / self.step_s + _SAME_TIME_S) + 1

    def _next_times_s(self) -> Floats:
        since_s = self.bench.within_a_slot(
            (self._next_step() + np.arange(min(self.epochs_at_once, BLOCK_EPOCHS))) * self.step_s
        )
        if self._lap_s and not self._helm:
            if since_s[0] - self._lag_s > self._lap_s:
                self._set_lag(since_s[0])
            since_s = since_s[since_s - self._lag_s <= self._lap_s]
        return since_s[since_s < self._end_s - _SAME_TIME_S]

    def _on_route(self, place_s: Floats) -> tuple[Floats, Floats]:
        end_s = self.bench.route_s or math.inf
        position_m, velocity_m_s = self.bench.state(np.minimum(place_s, end_s))
        return position_m, np.where(place_s <= end_s, velocity_m_s, 0)

    def _set_lag(self, lag_s: float) -> None:
        scenario, self._lag_s, self._has_jumped = self.bench.scenario, lag_s, True
        events = tuple(replace(event, at_s=event.at_s + lag_s) for event in scenario.events)
        self._recorder.follow(replace(scenario, events=events))

    def _start_afresh(self, since_s: float) -> None:
        """After a jump nothing of the past holds. A hot receiver knows the sky of its new place."""
        self._has_jumped = False
        self._recorder.tracker.lose_lock()
        self.firmware.restart("hot")
        if self._is_hot:
            slot_s = self.bench.slot_s(since_s)
            known = [broadcast.as_received(ephemeris) for ephemeris in self.bench.on_air(slot_s)]
            self.firmware.remember([*known, self.bench.leap_notice(slot_s)])

    def _with_events(self, fixes: FixBlock, lag_s: float) -> FixBlock:
        place_s = np.round(fixes.receiver_ns / NS - self.bench.start_s, 2) - lag_s
        for event in self.bench.scenario.of_kind("quality"):
            fixes = with_quality(fixes, event.fix, event.is_on(place_s))
        return fixes
